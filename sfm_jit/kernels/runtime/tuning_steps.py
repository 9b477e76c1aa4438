"""The numbers of the primal-dual steps that were set by measuring. Code reads them as `tuning_steps.NAME`.

A *pace* p gives step k, counted from 1, the primal step size p / k. The *age* of a start is the k at which it enters
that schedule. *Unrest* is how much may still change between two checks when the steps end.
"""

# Step sizes

# The pace that settles the saturated edges soonest. Set by core.Denoise.
STEP_PACE = 3.0
# The pace that settles the signs of x soonest on a grid. Set by core.Cut.
GRID_CUT_PACE = 2.4
# tau * sigma * half the Laplacian's largest eigenvalue. The steps are stable below 2. Set by core.Denoise.
STEP_PRODUCT = 1.8
# Offsets up to which a stencil is taken to have no diagonals, so that its degree is a tight bound. Set by core.Cut.
AXIAL_OFFSETS = 3
# Slices from which a grid is large enough to repay a transform for its eigenvalues. Set by core.Cut.
SPECTRUM_SLICES = 16

# The scaling of the steps

# The largest unit of a cut, in typical capacities. Costs far above them only decide their own nodes. Set by core.Cut.
LARGEST_CUT_UNIT = 2.0**8
# Units to which a cut's costs are clipped, so that seeds do not drown their neighbours' digits. Set by core.Cut.
LARGEST_CUT_COST = 2.0**12
# Units of which a cut's flows are multiples, so that they add to integer costs without rounding. Set by core.Cut.
WHOLE_GRAIN = 2.0**-16
# Values whose median is the centre of each rough prox. Few, as it is taken at every call. Set by pursuit.Deblur.
ROUGH_CENTRE_SAMPLE = 101

# The steps in memory and on threads

# Nodes from which it pays to look for capacities that repeat. Set by core.Denoise.
PERIODIC_SIZE = 4096
# Periods that a grid must exceed for that to save memory traffic. Set by core.Denoise.
LEAST_PERIODS = 4
# Nodes in a run with constant capacities that is worth a loop of its own. Set by core.Denoise.
LEAST_STEADY_RUN = 128
# Steps in one visit to a tile, and to a band. More save memory traffic, until they leave the cache. Set by core.Scale.
TILE_DEPTH = 16
BANDED_DEPTH = 8
# Bytes that the steps on a band may span: about a core's own cache. Set by core.Denoise.
BAND_CACHE = 1_000_000
# Blocks of a grid for each thread, so that one has work while a seam is filled in. Set by core.Threads.
BLOCKS_PER_THREAD = 3
# Slices of a grid for each thread, below which the seams would be most of the work. Set by core.Threads.
LEAST_SLICES_PER_THREAD = 8
# Parts of a step on a graph for each thread, so that a fast one can relieve a slow one. Set by core.DenoiseGraph.
STEP_PARTS_PER_THREAD = 4
# Steps in one call of a kernel, or a multiple: enough to fill several visits. Set by core.Scale.
STEPS_PER_CALL = 48
# Steps on a grid's node that count as one unit of `jit.WORK_BUDGET`. Set by core.Scale.
NODE_STEPS_PER_WORK = 12

# How many steps to take

# The cost of a step on a graph's arc, in steps on a grid's. Set by core.DenoiseGraph.
GRAPH_STEP_COST = 4
# Steps between two checks at the least, as a check costs about as much as a step. Set by core.Cut.
LEAST_STEP_RUN = 8
# Steps for each edge of the extent, by which flows have crossed the network several times. Set by core.Denoise.
STEPS_PER_EXTENT = 8
# Steps after which push-relabel carries a flow further for the same time. Set by core.Denoise.
MOST_STEPS = 1200
# Steps for each edge of the extent that a volume gets even so, as push-relabel leaves the cache. Set by core.Cut.
VOLUME_STEPS_PER_EXTENT = 2.5

# Steps towards a minimum cut

# The steps so far, over those until the next check. Set by core.Cut.
CUT_RUN_DIVISOR = 4
# The share of a grid's nodes that may still change sides when the search starts. Set by core.Cut.
CUT_UNREST = 0.004

# Stage 1 of exact TV: the checks

# The age of a warm or coarse start. It errs most at short range, which early steps correct. Set by pursuit.Path.
TV_START_AGE = 12
# Steps from such a start until the first check, in which the long early steps die down. Set by pursuit.Path.
TV_STARTED_FIRST_RUN = 32
# The steps so far, over those until the next check. Set by core.Denoise.
TV_RUN_DIVISOR = 3
# Steps after which few saturated edges show that the plateaus are wide. Set by core.Denoise.
# A cold start must have a check at exactly this count, which LEAST_STEP_RUN and TV_RUN_DIVISOR decide.
TV_TRIAL_STEPS = 56
# Arcs below which a check looks at all, and about the most that it looks at. Set by core.Scale.
TV_WATCH_ALL_ARCS = 2**17
TV_WATCHED_ARCS = 2**18
# Runs of arcs of which it otherwise looks at one, at the least. Set by core.Denoise.
TV_LEAST_WATCH_STRIDE = 7

# Stage 1 of exact TV: when it ends

# Arcs for each node that may still change, from a cold start. Set by core.Denoise.
TV_COLD_UNREST = 0.012
# The same from a warm start. Set by pursuit.Path.
TV_WARM_UNREST = 0.02
# The same from a coarse grid. Set by core.Denoise.
TV_COARSE_UNREST = 0.036
# More arcs for each node that may change by the end of the longest run, as steps gain ever less. Set by core.Denoise.
TV_LATE_UNREST = 0.048
# Saturated arcs for each that may change from a cold start: after the trial steps, and in them. Set by core.Denoise.
TV_SATURATED_PER_CHANGE = 3
TV_EARLY_SATURATED_PER_CHANGE = 12
# Arcs for each change that is taken off that in the trial steps, lest wide plateaus end them. Set by core.Denoise.
TV_EARLY_ARCS_PER_CHANGE = 500
# The share of the saturated arcs that may change from a warm start, and more by MOST_STEPS. Set by pursuit.Path.
TV_WARM_CHANGING_SHARE = 0.07
TV_WARM_LATE_SHARE = 0.5
# The share of the arcs that counts as hardly any, of those that change or are saturated. Set by core.Denoise.
TV_CALM_SHARE = 0.01
# The least primal step once hardly any change. It damps the waves within plateaus. Set by core.Denoise.
TV_DAMPING = 0.012
# Nodes over a graph's `span`, below which all nodes are taken to be a few edges apart. Set by core.DenoiseGraph.
TV_SHALLOW_SPANS = 8

# Stage 1 of exact TV: the start from a coarse grid

# Nodes from which a coarse copy repays building it. Set by core.Denoise.
COARSE_START_SIZE = 4096
# The share of saturated arcs below which plateaus are wide. A volume's copy is cheaper. Set by core.Denoise.
COARSE_IMAGE_SATURATION = 0.06
COARSE_VOLUME_SATURATION = 0.2
# Steps that follow it at the least, as its errors are slow to show. Set by core.Denoise.
COARSE_IMAGE_STEPS = 200
COARSE_VOLUME_STEPS = 490
# Edges of the extent for each further one. Set by core.Denoise.
COARSE_EXTENT_PER_STEP = 6
# The share of `most_steps` that this least number does not exceed. Set by core.Denoise.
COARSE_STEPS_SHARE = 0.25

# Stage 1 of exact TV: holes, which are regions without samples

# Edges from a sample beyond which a node is deep in a hole, and such nodes in a wide one. Set by cliffs.Cliffs.
HOLE_DEPTH = 2
WIDE_HOLE_SIZE = 256
# Edges around those nodes within which the steps are not trusted either. Set by cliffs.Cliffs.
HOLE_RIM = 4
# Arcs for each node of a wide hole that may go on changing, and the steps after which they may. Set by cliffs.Cliffs.
HOLE_UNREST = 0.3
HOLE_PATIENCE = 168

# TV to a tolerance. No benchmark passes a `tol`: these suit the inputs of core.Denoise with one.

# The least relative gap that float32 reaches. Set by core.Denoise.
LEAST_TOL = 1e-6
# The pace that closes the gap soonest. Set by core.Denoise.
APPROACH_PACE = 5.5
# The age of a warm start. Set by core.Denoise.
APPROACH_WARM_AGE = 48
# Steps before the first estimate of the gap. Set by core.Denoise.
APPROACH_FIRST_RUN = 12
# The share of `most_steps` beyond which an exact solve is quicker. Set by core.Denoise.
APPROACH_STEPS_SHARE = 0.5
# Nodes from which the gap is estimated. Set by core.Denoise.
GAP_SAMPLE = 4096
# The share of the tolerance that the estimate must reach, which allows for its error. Set by core.Denoise.
GAP_MARGIN = 0.88
# The steps grow as this power of the gap's fall, which is faster than 1 / steps². Set by core.Denoise.
GAP_EXPONENT = 0.38
# Steps added to a predicted run, so that it seldom falls just short. Set by core.Denoise.
SPARE_STEPS = 2
# The factor by which the estimate must fall after a certificate has failed. Set by core.Denoise.
GAP_RETRY_FALL = 1.5
# The most by which an estimate counts as below its goal in that. Set by core.Denoise.
GAP_MOST_OVERSHOOT = 4

# Isotropic TV

# The pace that closes the gap soonest. Set by models.Isotropic.
ISOTROPIC_PACE = 4.0
# Steps between two certificates: the fewest, the most, at first, and with missing samples. Set by models.Isotropic.
ISOTROPIC_LEAST_RUN = 12
ISOTROPIC_MOST_RUN = 192
ISOTROPIC_FIRST_RUN = 48
ISOTROPIC_HOLE_RUN = 24
# The share of a predicted run that is taken, as the gap falls faster than predicted. Set by models.Isotropic.
ISOTROPIC_RUN_SHARE = 0.9
# The share of the gap left by twice the steps that shows a stall. A quarter is usual. Set by models.Isotropic.
ISOTROPIC_STALL = 0.5
# The least relative gap that float32 steps reach. Set by models.Isotropic.
ISOTROPIC_SINGLE_TOL = 2e-5
# The largest range of y, in weights, that they resolve. Set by models.Isotropic.
ISOTROPIC_SINGLE_RANGE = 2.0**12
# The largest weight, in ranges of y, at which their rounding adds no variation. Set by models.Isotropic.
ISOTROPIC_SINGLE_WEIGHT = 16.0

# Isotropic TV with missing samples. No benchmark has any: these suit the input of models.Isotropic with some.

# The least primal step, since nothing else moves or damps x at such a node. Set by models.Isotropic.
ISOTROPIC_HOLE_STEP = 0.05
# The largest factor on it, with which x crosses the range of the data at first. Set by models.Isotropic.
ISOTROPIC_MOST_CROSSING = 1e3
# The share of that factor that is left after each ISOTROPIC_HOLE_RUN steps. Set by models.Isotropic.
ISOTROPIC_CROSSING_DECAY = 0.8
# The mass that ties such a node to its last x, times the sum of a run's primal steps. Set by models.Isotropic.
ISOTROPIC_HOLE_TIE = 1.0

# Steps within other methods

# The steps of a rough prox, over the age at which each call starts them. Set by pursuit.Deblur.
ROUGH_AGE_DIVISOR = 4
# Nodes from which a cut plus groups gains from sweeps before its search. Set by sums.HigherOrder.
ALTERNATION_SIZE = 512
# Steps on the cut between two sweeps over the groups. Set by sums.HigherOrder.
ALTERNATION_STEPS = 24
# Sweeps before a search gets its turn. Set by sums.HigherOrder.
ALTERNATION_MOST_SWEEPS = 24
# The share of the nodes that may still change sides then, and in how many sweeps in a row. Set by sums.HigherOrder.
ALTERNATION_UNREST = 0.002
ALTERNATION_CALM_SWEEPS = 2
# The cost of a sweep in a search's work, for each member of a group and for each node. Set by sums.HigherOrder.
SWEEP_WORK_PER_MEMBER = 4
SWEEP_WORK_PER_NODE = 2
# Sweeps over the regions before each attempt at a proof. Set by sums.ProxWithRegions.
REGION_SWEEPS = (40, 40, 60, 60, 80, 80)
# Steps on the cut between two of them. With few, the momentum piles up their errors. Set by sums.ProxWithRegions.
REGION_STEPS = 96
# Exact alternations in which the error must halve, or x is taken to be wrong. Set by sums.ProxWithRegions.
REGION_HALVING_SWEEPS = 10
# Nodes of frames that a thread solves between two chances of Ctrl-C. Set by sums.Frames.
LARGEST_FRAME_TASK = 2**20

# Steepest cuts of cut pursuit

# Nodes from which steps replace the search. Set by pursuit.Deblur.
PURSUIT_STEPS_SIZE = 1024
# Steps in a run: the fewest, the most, and in between for each edge that a flow must cross. Set by pursuit.Deblur.
PURSUIT_LEAST_RUN = 96
PURSUIT_MOST_RUN = 600
PURSUIT_RUN_PER_EXTENT = 0.6
# Longest runs in a row, before a search. Set by pursuit.Deblur.
PURSUIT_PATIENCE = 6
# Ratios of the two bounds on the steepest slope, from which runs get longer, and go on. Set by pursuit.Deblur.
PURSUIT_LOOSE_RATIO = 1.1
PURSUIT_USELESS_RATIO = 30.0
# The least primal step, times the extent. It damps the waves that cross the whole graph. Set by pursuit.Deblur.
PURSUIT_DAMPING = 4.0
