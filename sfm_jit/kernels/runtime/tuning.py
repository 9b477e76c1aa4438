"""Every number of the cut and TV routes that was set by measuring. None changes a certified answer, only its time.

Each gives its unit, and the benchmark in `asv_benchmarks/` whose inputs depend on it most.
Code reads them as `tuning.NAME`, so that a test can change one. A kernel keeps the value that it was compiled with.
"""

# Routes

# Nodes from which primal-dual steps repay the cost of setting them up. Set by core.Cut.
STEPS_SIZE = 512
# Nodes below which one kernel runs all stages of a grid's cut, as Python would be most of the time. Set by core.Cut.
PATCH_SIZE = 16_384
# The share of the nodes with a cost below which paths are long, and pseudoflow is the quickest. Set by cliffs.Cliffs.
SEEDED_SHARE = 0.02
# Nodes from which a graph is numbered breadth first, as it then leaves the first caches. Set by core.DenoiseGraph.
RENUMBERING_SIZE = 4096
# The share of a grid below which a mask's cut is a list of edges, as the whole grid is still solved. Set by core.Cut.
SPARSE_MASK_SHARE = 1 / 8
# The share of its bounding box below which `denoise_tv` solves a domain by itself, as a graph. Set by core.Denoise.
SPARSE_DOMAIN_SHARE = 1 / 4

# Minimum cuts

# Turns of steps and search, before pseudoflow takes over. Set by core.Cut.
CUT_ATTEMPTS = 4
# Steps on a graph that cost about half of what pseudoflow takes from no flow. Set by cliffs.Cliffs.
GRAPH_CUT_STEPS = 64
# Work that a search gets before it gives up: for each arc and node, and in all. Set by core.Cut.
SEARCH_PATIENCE = 2
LEAST_SEARCH_PATIENCE = 30_000
# Steps before a search that earn it one more unit for each arc and node. Set by core.Cut.
STEPS_PER_PATIENCE = 100
# Members of a concave region for each bend, from which a cut with extra nodes beats IBFS. Set by cliffs.Cliffs.
LONG_STRAIGHT = 150
# Nodes of a grid whose flows and capacities are not read if no border of the cut passes there. Set by core.Cut.
BORDER_RUN = 256

# Exact TV

# Samples of a long signal that one thread scans. Set by core.Denoise.
SCAN_PIECE = 65_536
# Samples up to which the frames of a batch are solved together, which bounds the workspace. Set by core.Memory.
FRAME_GROUP_SIZE = 2**19

# Pseudoflow

# Arcs after which a push stops at a lower label. Set by core.Networks.
LONGEST_PUSH = 64
# Steps of its breadth-first search that share a label, from the second round on. Set by core.Networks.
ARCS_PER_LABEL = 4
# The share of all movable excess from which an arc's room is so wide that it is no step. Set by core.Networks.
WIDE_ARC_SHARE = 1 / 32
# That room over all smaller capacities, at least, or the wide arcs are only the top of one range. Set by core.Networks.
WIDE_ARC_RATIO = 16
# Work for each node and arc, after which its labels are searched for again. Set by core.Networks.
ROUND_WORK = 16
# Labels by which a tree may rise in the first round, and by how many more in each later one. Set by core.Networks.
FIRST_RISE = 32

# Weakest cuts

# The share of the nodes that a scan may leave, before flows get a turn. Set by core.WeakestCut.
SLOW_CONTRACTION = 0.5
# Nodes that their searches may then reach, for each node of the graph. Set by core.WeakestCut.
CORE_WORK = 64

# Push-relabel

# Times that a node may be relabelled between two global relabellings, so that an excess without a path cannot
# hold up the others. Set by core.Denoise.
RELABELS_PER_ROUND = 8

# Arcs above which a node is a hub, which is too dear to scan from its first arc each time. Set by core.DenoiseGraph.
HUB_DEGREE = 32

# Global relabelling

# Once the search has found every excess, it labels one more node for so many that it has labelled, and then the
# margin in nodes, so that a blocked excess has room to go round. Set by core.Denoise.
LABELS_PER_EXTRA_LABEL = 2
LABEL_MARGIN = 64

# Nodes from which a search that reads the flows mostly waits for memory, and follows marks instead. Set by core.Scale.
MARKING_SIZE = 1_000_000
# A search that has labelled one node in so many is likely to go on, and to repay marking them all. Set by core.Scale.
NODES_PER_LABEL_TO_MARK = 8
# Places in the queue from the prefetch of a node's marks to their use. Set by core.Scale.
MARK_PREFETCH_DISTANCE = 12

# The share of its capacity that a thin arc has left, at most. Set by core.Denoise.
THIN_CAPACITY_SHARE = 0.15

# Cuts of patches

# Times the mean cost: the largest cost or capacity that float32 steps still resolve the others beside. Set by core.Cut.
PATCH_SPREAD = 2.0**12

# Half of the costs must be less than this many times below their mean, or a few nodes dominate. Set by core.Cut.
PATCH_COST_RATIO = 64

# Components and segments of exact TV

# Nodes up to which a component is tiny: sorted by its size, so that the processor predicts the loops over it, and
# listed without prefetching. Set by core.Denoise.
TINY_COMPONENT_SIZE = 4

# Nodes from which a segment of a grid keeps the order of the memory, which then saves more than a breadth-first
# order would. Set by core.Denoise.
LARGE_SEGMENT_SIZE = 4096

# Rows of a grid from the prefetch of a node to its listing. Set by core.Scale.
LISTING_PREFETCH_ROWS = 2

# Nodes from which a task repays handing it to another thread. Set by core.Threads.
SHARED_TASK_SIZE = 2048

# Nodes of a segment for each that its sweep may scan for detours, which spare most segments push-relabel. More would be
# wasted on one that is about to split. Set by core.Scale.
NODES_PER_DETOUR_NODE = 10
# Nodes that it may scan besides, so that a small segment can be searched whole. Set by core.Denoise.
LEAST_DETOUR_NODES = 256

# Nodes that one vectorised test clears of edges to thaw. Longer runs are seldom clear. Set by core.Denoise.
THAW_RUN = 64

# Nodes that stage 2 passes over in the time that its search takes for one. Set by core.Denoise.
NODES_PER_SEARCHED = 16

# Rounds of thawing, from which plateaus without mass move one neighbour at a time. Few solves take so many, and no
# benchmark does.
LANDING_ROUND = 10

# Push-relabel on a segment of exact TV

# Rounds that move the commoner sign, before the two take turns. Set by core.Denoise.
MAJORITY_ROUNDS = 6

# Rounds that gather the excesses at the largest deficit, whose labels cannot go stale. Set by core.Denoise.
GATHERING_ROUNDS = 2
# The share of the largest deficit from which another gathers too. Set by core.Denoise.
GATHERING_SHARE = 0.99

# Rounds whose labels lead round thin arcs, of which each round would fill only a few. Set by core.Denoise.
THIN_ROUNDS = 32
# The residual of a thin arc, at most, as a share of the largest excess or deficit. Set by core.Denoise.
THIN_EXCESS_SHARE = 0.4

# Nodes from which labels cost far more than pushes, and one sink cannot take in the excess. Set by core.Scale.
GIANT_SIZE = 16_384
# Nodes for each excess from which such a segment is likely a plateau, so that long pushes pay. Set by core.Scale.
GIANT_NODES_PER_EXCESS = 100

# Times that a node may be relabelled in the first round. Few, as they are wasted on a segment that is about to
# split. Set by core.Denoise.
FIRST_RELABELS = 3
# That limit grows by the square of the round over this, for the segments that prove hard. Set by core.Denoise.
SQUARED_ROUNDS_PER_RELABEL = 32

# Expansion moves

# Bytes for the networks that are kept, one for each label, so that a move starts from its last flow.
# Set by models.Labels.
KEPT_NETWORK_BYTES = 2**31

# The share of the nodes that may have changed, for a search from them alone to beat a whole cut. Set by models.Labels.
LOCAL_SEARCH_SHARE = 0.25
# Units of work for each arc, after which such a search gives way to the whole cut. Set by models.Labels.
LOCAL_SEARCH_PATIENCE = 3

# Nodes that are priced together, so that they stay in the cache for all of a grid's offsets. Set by models.Labels.
PRICING_TILE = 1024

# Step sizes. The glossary explains pace, age and unrest.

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

# The steps in memory and on threads

# Nodes from which it pays to look for capacities that repeat. Set by core.Denoise.
PERIODIC_SIZE = 4096
# Nodes in a run with constant capacities that is worth a loop of its own. Set by core.Denoise.
LEAST_STEADY_RUN = 128
# Steps in one visit to a tile or a band. More save memory traffic, until they leave the cache. Set by core.Scale.
VISIT_DEPTH = 8
# The most where whole slices fit. Beyond that, seams grow by more than traffic falls. Set by core.Scale.
DEEPEST_VISIT = 16
# Bytes that the steps on a band may span: about a core's own cache. Set by core.Denoise.
BAND_CACHE = 1_000_000
# Parts of a step for each thread, so that one has work while another is slow. Set by core.Threads.
PARTS_PER_THREAD = 3
# Slices of a grid for each thread, below which the seams would be most of the work. Set by core.Threads.
LEAST_SLICES_PER_THREAD = 8
# Steps in one call of a kernel, or a multiple: enough to fill several visits. Set by core.Scale.
STEPS_PER_CALL = 48
# Steps on a grid's node that count as one unit of `jit.WORK_BUDGET`. Set by core.Scale.
NODE_STEPS_PER_WORK = 12

# How many steps to take

# The cost of a step on a graph's arc, in steps on a grid's. Set by core.DenoiseGraph.
GRAPH_STEP_COST = 4
# Steps between two checks at the least, as a check costs about as much as a step. Set by core.Cut.
LEAST_STEP_RUN = 8
# The steps so far, over those until the next check. Set by core.Denoise.
RUN_DIVISOR = 3
# Steps for each edge of the extent, by which flows have crossed the network several times. Set by core.Denoise.
STEPS_PER_EXTENT = 8
# Steps after which push-relabel carries a flow further for the same time. Set by core.Denoise.
MOST_STEPS = 1200
# Steps for each edge of the extent that a volume gets even so, as push-relabel leaves the cache. Set by core.Cut.
VOLUME_STEPS_PER_EXTENT = 2.5
# The same for exact TV on any grid, for each node on the side of a cube of its size. A giant plateau also takes more
# rounds of push-relabel than a small one. With this number a large cube gets about its extent in steps after a coarse
# start, and grids up to a million nodes keep MOST_STEPS. Set by core.Scale.
TV_STEPS_PER_CUBE_SIDE = 11.5

# Steps towards a minimum cut

# The share of a grid's nodes that may still change sides when the search starts. Set by core.Cut.
CUT_UNREST = 0.004

# Stage 1 of exact TV: the checks

# The age of a warm or coarse start. It errs most at short range, which early steps correct. Set by pursuit.Path.
TV_START_AGE = 12
# Steps after which few saturated edges show that the plateaus are wide. Set by core.Denoise.
# A cold start must have a check at exactly this count, which LEAST_STEP_RUN and RUN_DIVISOR decide.
TV_TRIAL_STEPS = 56
# About the most arcs that a check looks at. Set by core.Scale.
TV_WATCHED_ARCS = 2**16

# Stage 1 of exact TV: when it ends

# Arcs for each node that may still change. Set by core.Denoise.
TV_UNREST = 0.02
# More arcs for each node that may change by the end of the longest run, as steps gain ever less. Set by core.Denoise.
TV_LATE_UNREST = 0.048
# Saturated arcs for each that may change from a cold start: after the trial steps, and in them. Set by core.Denoise.
TV_SATURATED_PER_CHANGE = 3
TV_EARLY_SATURATED_PER_CHANGE = 12
# The share of the saturated arcs that may change from a warm start, and more by MOST_STEPS. Set by pursuit.Path.
TV_WARM_CHANGING_SHARE = 0.07
TV_WARM_LATE_SHARE = 0.5
# The share of the arcs that counts as hardly any, of those that are saturated. Set by core.Denoise.
TV_CALM_SHARE = 0.01
# Nodes over a graph's `span`, below which all nodes are taken to be a few edges apart. Set by core.DenoiseGraph.
TV_SHALLOW_SPANS = 8

# Stage 1 of exact TV: the start from a coarse grid

# Nodes from which a coarse copy repays building it. Set by core.Denoise.
COARSE_START_SIZE = 4096
# The share of saturated arcs below which plateaus are wide. A volume's copy is cheaper. Set by core.Denoise.
COARSE_IMAGE_SATURATION = 0.06
COARSE_VOLUME_SATURATION = 0.2
# The share of the most steps that follows it at the least, as its errors are slow to show. Set by core.Denoise.
COARSE_STEPS_SHARE = 0.25
# Saturated arcs for each that may change then. With fewer, wide plateaus have yet to part. Set by core.Denoise.
COARSE_SATURATED_PER_CHANGE = 5

# Stage 1 of exact TV: holes, which are regions without samples

# The share of the mean mass up to which a node counts as one without a sample. Set by cliffs.Cliffs.
FAINT_MASS_SHARE = 1 / 32
# Steps across the samples' spread, times the missing share, beyond which the pace grows. Set by cliffs.Cliffs.
HOLE_STEPS_ACROSS = 4.0
# Edges from a sample beyond which a node is in a hole, and such nodes that are worth the care. Set by cliffs.Cliffs.
HOLE_DEPTH = 2
LEAST_HOLE_SIZE = 256
# The levels to which x is rounded there. More leave less to divide, and more to thaw. Set by cliffs.Cliffs.
HOLE_LEVELS = 512
# Gaps between sorted values, of which the widest becomes the border between two levels. Set by cliffs.Cliffs.
HOLE_BORDER_CHOICES = 32
# Edges from a sample at which a hole is wide. Set by cliffs.Cliffs.
WIDE_HOLE_DEPTH = 12
# That depth in spacings of the samples, at least, which no gap between random ones reaches. Set by cliffs.Cliffs.
WIDE_HOLE_SPACINGS = 4
# The least depth of a cell's centre in such a hole, over the cell's side. Set by cliffs.Cliffs.
CELL_DEPTH_RATIO = 3
# Edges from such a hole, within which nodes are solved along with its cells. Set by cliffs.Cliffs.
CELL_MARGIN = 12
# The most cells that are quicker than leaving a hole to the steps: for each node, and more for each sample.
# Set by cliffs.Cliffs.
CELLS_PER_NODE = 0.1
CELLS_PER_SAMPLE = 0.5

# TV to a tolerance. No benchmark passes a `tol`: these suit the inputs of core.Denoise with one.

# The least relative gap that float32 reaches. Set by core.Denoise.
LEAST_TOL = 1e-6
# The pace that closes the gap soonest. Set by core.Denoise.
APPROACH_PACE = 5.5
# The age of a warm start. Set by core.Denoise.
APPROACH_WARM_AGE = 48
# The share of `most_steps` beyond which an exact solve is quicker. Set by core.Denoise.
APPROACH_STEPS_SHARE = 0.5
# Nodes from which the gap is estimated. Set by core.Denoise.
GAP_SAMPLE = 4096
# The share of the tolerance that the estimate must reach, which allows for its error. Set by core.Denoise.
GAP_MARGIN = 0.88
# The steps grow as this power of the gap's fall, which is faster than 1 / steps². Set by core.Denoise.
GAP_EXPONENT = 0.38
# The factor by which the estimate must fall after a certificate has failed. Set by core.Denoise.
GAP_RETRY_FALL = 1.5
# The most by which an estimate counts as below its goal in that. Set by core.Denoise.
GAP_MOST_OVERSHOOT = 4

# TV with the absolute loss

# The pace of the steps, on ranks from 0 to 1. Set by models.Absolute.
HINGE_PACE = 2.0
# The work of all rounds over that of the first, from which one that freezes nothing is quicker. Set by models.Absolute.
HINGE_SOLVES = 5

# Isotropic TV

# The pace that closes the gap soonest. Set by models.Isotropic.
ISOTROPIC_PACE = 4.0
# Steps between two certificates: the most, at first, and the most with missing samples. Set by models.Isotropic.
ISOTROPIC_MOST_RUN = 192
ISOTROPIC_FIRST_RUN = 48
ISOTROPIC_HOLE_RUN = 384
# The relative gap after the first run from which a start on a coarse grid pays. Set by models.HeavyIsotropic.
ISOTROPIC_COARSE_GAP = 0.03
# The most runs on that grid. It only gives a start, for which half as many do as well. Set by models.HeavyIsotropic.
ISOTROPIC_COARSE_RUNS = 16
# The share of its edges that a mask must leave whole. Set by models.HeavyIsotropic.
ISOTROPIC_COARSE_EDGES = 0.85
# The share of a predicted run that is taken, as the gap falls faster than predicted. Set by models.Isotropic.
ISOTROPIC_RUN_SHARE = 0.9
# The share of the gap left by twice the steps that shows a stall. A quarter is usual. Set by models.Isotropic.
ISOTROPIC_STALL = 0.5
# The least primal step after a stall under an ℓ1 term, as no mass damps what that holds at 0. Set by models.Isotropic.
ISOTROPIC_L1_STEP = 0.05
# The least relative gap that float32 steps reach. Set by models.Isotropic.
ISOTROPIC_SINGLE_TOL = 2e-5
# The largest range of y, in weights, that they resolve. Set by models.Isotropic.
ISOTROPIC_SINGLE_RANGE = 2.0**12
# The largest weight, in ranges of y, at which their rounding adds no variation. Set by models.Isotropic.
ISOTROPIC_SINGLE_WEIGHT = 16.0

# The floor on the primal step with missing samples

# Its first value, as a share of the step that crosses the range of the data. Set by cliffs.Cliffs.
HOLE_FIRST_STEP = 0.1
# The power of the gap's imbalance by which it changes. Set by cliffs.Cliffs.
HOLE_RESPONSE = 0.15
# The steps so far, over those until it changes again. Set by cliffs.Cliffs.
HOLE_RUN_DIVISOR = 8

# Isotropic TV with missing samples

# The least floor. The schedule itself stays above it for tens of thousands of steps. Set by cliffs.Cliffs.
ISOTROPIC_HOLE_TAU = 1e-4
# The gap at the missing samples, over the rest, at which their sum falls soonest. Set by cliffs.Cliffs.
ISOTROPIC_HOLE_BALANCE = 4.0
# The mass that ties a missing sample to its last x, times the sum of a run's primal steps. Set by cliffs.Cliffs.
ISOTROPIC_HOLE_TIE = 1.0
# Times the estimated jitter of float32, within which a stall is put down to that. Set by cliffs.Cliffs.
ISOTROPIC_STALL_JITTERS = 64

# Steps within other methods

# The steps of a rough prox, over the age at which each call starts them. Set by pursuit.Deblur.
ROUGH_AGE_DIVISOR = 4
# The sum of the primal steps in an isotropic prox within FISTA. x keeps e^-6 of its error. Set by pursuit.SlowProblems.
ISOTROPIC_PROX_TRAVEL = 6.0
# Nodes from which a cut plus groups gains from sweeps before its search. Set by sums.HigherOrder.
ALTERNATION_SIZE = 512
# Steps on the cut between two sweeps over the groups. Set by sums.HigherOrder.
ALTERNATION_STEPS = 24
# Sweeps before a search gets its turn. Set by sums.HigherOrder.
ALTERNATION_MOST_SWEEPS = 24
# The share of the nodes that may still change sides then. Set by sums.HigherOrder.
ALTERNATION_UNREST = 0.002
# Sweeps that, with their searches, cost about as much as the method that "auto" then turns to. Set by sums.FarFlows.
IBFS_MOST_SWEEPS = 24
# The cost of a sweep in a search's work, for each member of a group and for each node. Set by sums.HigherOrder.
SWEEP_WORK_PER_MEMBER = 4
SWEEP_WORK_PER_NODE = 2
# Sweeps over the regions that start the prox of a cut with regions. Set by sums.ProxWithRegions.
REGION_SWEEPS = 40
# Steps on the cut between two of them. With few, the momentum piles up their errors. Set by sums.ProxWithRegions.
REGION_STEPS = 96
# The shares of a region at which its chords start and end at first. Set by sums.ProxWithRegions.
FIRST_KNOTS = (0, 1 / 8, 1 / 2, 7 / 8, 1)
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
# Mean speeds from which nodes are split off by speed. Noise would shatter the slower ones. Set by pursuit.SlowProblems.
PURSUIT_GRADED_SPEED = 2

# The Gram matrix of a convolution between pieces

# Pairs of runs for each position that cost as much as the transforms of one reduced solve. Set by pursuit.Deblur.
GRAM_PAIRS = 32
# Its entries for each position, at which a product costs as much as the transforms. Set by pursuit.Deblur.
GRAM_ENTRIES = 8
# The share of the largest curvature by which it may exceed the true one, for a smaller kernel. Set by pursuit.Deblur.
GRAM_TAIL_SHARE = 1e-4

# Vectors

# Values that stand for all. It is a prime, so that a sample seldom follows one column of a grid. Set by core.Denoise.
SAMPLE_SIZE = 1021
# One in this many values counts as small: a low quantile, which a few tiny values do not move. Set by cliffs.Cliffs.
SMALL_ONE_IN = 16
# Entries up to which a call's own cost counts: `argmin` and `np.zeros` start sooner. Set by core.Denoise.
SHORT_VECTOR = 4096

# Sorting

# Entries that are sorted by insertion before merging starts. Set by sums.Projections.
INSERTION_RUN = 8
# Bits that one pass of the radix sort orders. Their counts fit the first cache; at most 10. Set by general.Wolfe.
RADIX_BITS = 10
# Entries from which a radix sort repays clearing and summing its counts. Set by sums.ProxWithRegions.
RADIX_SIZE = 128

# Networks

# Nodes of a grid whose divergence stays in the first cache while all offsets add to it. Set by core.Cut.
DIVERGENCE_TILE = 1024
# The least width of a thread's block, in reaches of an edge, so that seams are a small part of it. Set by core.Cut.
BLOCK_REACHES = 8
# Edges ahead of the one being placed whose arcs are prefetched, to cover a cache miss. Set by core.DenoiseGraph.
PLACING_LOOKAHEAD = 12

# Breadth-first order

# Nodes ahead in the queue whose arcs are prefetched, to cover a cache miss. Set by core.DenoiseGraph.
QUEUE_ARCS_LOOKAHEAD = 12
# Arcs past a node's first that are prefetched too, as its arcs often span two cache lines. Set by core.DenoiseGraph.
QUEUE_SECOND_ARC = 5
# Nodes ahead in the queue whose neighbours are prefetched. Their arcs have arrived by then. Set by core.DenoiseGraph.
QUEUE_NEIGHBOURS_LOOKAHEAD = 4

# Order by clusters

# Nodes from which a graph may be clustered. Fewer all stay in the cache. Set by core.Cut.
CLUSTERING_SIZE = 2**15
# Each round looks at one edge in so many. Larger clusters have more edges to spare. Set by core.Cut.
CLUSTERING_STRIDES = (1, 3, 9)
# The difference between two nodes' indices up to which an edge costs no cache miss. Set by core.Cut.
NEAR_INDICES = 2**12
# The share of the edges that must be longer than that for clustering to repay its cost. Set by core.Cut.
SCATTERED_SHARE = 0.75

# Chains

# Samples that the scan may visit for each that it has solved, before the funnel is cheaper. Set by core.Denoise.
SCAN_VISITS = 8
# Passes over a chain's head that it may make besides, so that a slow start does not end it. Set by core.Denoise.
SCAN_HEAD_PASSES = 2
# Samples of that head. Set by core.Denoise.
SCAN_HEAD_SIZE = 1024

# Change points

# Blocks that later ends may pass, for each of a frontier, before it is listed afresh. Set by models.LongPieces.
FRONTIER_LIFE = 4

# Clusters of values

# The width of an empty range of values, in typical radii, from which it is closed up. Set by cliffs.Cliffs.
OFFSET_GAP = 2.0**13
# The share of their range that it must take up, as a sample also has gaps that the whole has not. Set by cliffs.Cliffs.
OFFSET_GAP_SHARE = 1 / 16

# Chunks

# Voxels up to which chunks are merged, and a thread's memory for each of them. Set by chunked.ZarrToZarr.
MERGED_CHUNK_SIZE = 2**21
MERGED_CHUNK_BYTES = 800
# Chunks that must remain for each thread, so that none waits long for the last. Set by chunked.ZarrToZarr.
CHUNKS_PER_THREAD = 4

# Cuts in chunks

# Open voxels that a group of chunks may have at first, if a chunk has fewer. Set by chunked.CutZarrToZarr.
GROUP_SIZE = 2**20
# The share of the open voxels that a round may leave, before groups get all the room. Set by chunked.CutZarrToZarr.
SLOW_ROUND_SHARE = 1 / 2
# The share that such groups may leave, before the problem counts as not local. Set by chunked.CutZarrToZarr.
STALLED_ROUND_SHARE = 15 / 16
# Bytes that solving a group takes at its peak, for each open voxel and for each axis. Set by chunked.CutZarrToZarr.
GROUP_BYTES_PER_AXIS = 160
# The share of a worker's memory for that, as Dask lets its own data fill 60%. Set by chunked.CutZarrToZarr.
GROUP_MEMORY_SHARE = 1 / 4

# TV in chunks

# The pace of the steps. Set by chunked.ZarrToZarr.
CHUNK_PACE = 10.0
# Layers that a halo may have, and so steps in a round: enough to repay an exchange. Set by chunked.ZarrToZarr.
HALO_DEPTHS = range(8, 65)
# The most that a halo may multiply a chunk's size by. Deeper halos need fewer rounds. Set by chunked.ZarrToZarr.
HALO_GROWTH = 1.66
# The largest sample, in sums of the weights and in ranges of y, for a start in float32. Set by chunked.ZarrToZarr.
CHUNK_SINGLE_RANGE = 2.0**10
# Steps that add one rounding to the jitter of x in float32, at most. Set by chunked.ZarrToZarr.
CHUNK_STEPS_PER_JITTER = 100
# Steps after which the jitter grows faster than that. Set by chunked.ZarrToZarr.
CHUNK_MOST_SINGLE_STEPS = 3000
# The relative gap below which the flows are stored in float64 too. Set by chunked.ZarrToZarr.
CHUNK_SINGLE_FLOWS_GAP = 2.0**-21
# Samples that are packed at a time, which bounds the temporary arrays. Set by chunked.ZarrToZarr.
PACKING_BATCH = 2**16

# Chunks with missing samples. No benchmark has any: these suit the input of chunked.ZarrToZarr with some.

# The least floor on the primal step. Shorter steps damp the waves of anisotropic TV less. Set by chunked.ZarrToZarr.
CHUNK_HOLE_TAU = 0.1
# The gap at the missing samples, over the rest, at which their sum falls soonest. Set by chunked.ZarrToZarr.
CHUNK_HOLE_BALANCE = 32.0
# A missing sample's mass, times the sum of a round's primal steps. It damps waves. Set by chunked.ZarrToZarr.
HOLE_DAMPING = 2.0
