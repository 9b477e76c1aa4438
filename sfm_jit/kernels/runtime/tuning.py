"""Every number of the cut and TV routes that was set by measuring. None changes a certified answer, only its time.

Each gives its unit, and the benchmark in `asv_benchmarks/` whose inputs depend on it most.
Code reads them as `tuning.NAME`, so that a test can change one. A kernel keeps the value that it was compiled with.
"""

# Routes

# Nodes from which primal-dual steps repay the cost of setting them up. Set by core.Cut.
STEPS_SIZE = 512
# Nodes below which a search goes before any steps, as an easy one ends sooner than they start. Set by core.Cut.
SEARCH_FIRST_SIZE = 4096
# Nodes below which one kernel runs all stages of a grid's cut, as Python would be most of the time. Set by core.Cut.
PATCH_SIZE = 16_384
# The share of the nodes with a cost below which paths are long, and push-relabel is the quickest. Set by cliffs.Cliffs.
SEEDED_SHARE = 0.02
# Nodes from which a graph is numbered breadth first, as it then leaves the first caches. Set by core.DenoiseGraph.
RENUMBERING_SIZE = 4096
# The share of a grid below which a mask's cut is a list of edges, as the whole grid is still solved. Set by core.Cut.
SPARSE_MASK_SHARE = 1 / 8
# The share of its bounding box below which `denoise_tv` solves a domain by itself, as a graph. Set by core.Denoise.
SPARSE_DOMAIN_SHARE = 1 / 4

# Minimum cuts

# Turns of steps and search, before push-relabel takes over. Set by core.Cut.
CUT_ATTEMPTS = 4
# Work that a search gets before it gives up: for each arc and node, and in all. Set by core.MaxFlow.
SEARCH_PATIENCE = 2
LEAST_SEARCH_PATIENCE = 30_000
# Primal-dual steps on a grid's arc that cost as much as one unit of a search's work. Set by core.Cut.
STEPS_PER_WORK = 32

# Exact TV

# Samples of a long signal that one thread scans. Set by core.Denoise.
SCAN_PIECE = 65_536
# Samples up to which the frames of a batch are solved together, which bounds the workspace. Set by core.Memory.
FRAME_GROUP_SIZE = 2**19
