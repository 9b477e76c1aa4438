"""Every number that was set by measuring. None changes a certified answer, only the time to reach it.

Each gives its unit, and after "Set by" the benchmark in `asv_benchmarks/` that is most sensitive to it.
Code reads them as `tuning.NAME`, so that a test can change one. A kernel keeps the value that it was compiled with.
"""

# Routes

# Nodes from which primal-dual steps repay the cost of setting them up.
STEPS_SIZE = 512
# Nodes below which a search goes before any steps, as an easy one ends sooner than they start.
SEARCH_FIRST_SIZE = 4096
# Nodes below which one kernel runs all the stages of a grid's cut, since Python would be most of the time.
PATCH_SIZE = 16_384
# The share of the nodes with a cost below which paths are long, and push-relabel beats steps and searches.
SEEDED_SHARE = 0.02
# Nodes from which a graph is numbered breadth first, as its arrays then leave the first caches.
RENUMBERING_SIZE = 4096

# Minimum cuts

# Turns of steps and search, before push-relabel takes over.
CUT_ATTEMPTS = 4
# Work that a search gets before it gives up: for each arc and node, and in all.
SEARCH_PATIENCE = 2
LEAST_SEARCH_PATIENCE = 30_000
# Primal-dual steps on a grid's arc that cost one unit of a search's work.
STEPS_PER_WORK = 32

# Exact TV

# Samples of a long signal that one thread scans.
SCAN_PIECE = 65_536
