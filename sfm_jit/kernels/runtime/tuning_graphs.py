"""Numbers of graphs, vectors, chains and chunks that were set by measuring. See `tuning.py`."""

# Vectors

# Values that stand for all. It is a prime, so that a sample seldom follows one column of a grid. Set by core.Denoise.
SAMPLE_SIZE = 1021
# One in this many values counts as small: a low quantile, which a few tiny values do not move. Set by cliffs.Cliffs.
SMALL_ONE_IN = 16
# Entries from which zeros are written out, as page faults then cost more than writing. Set by core.Denoise.
WRITTEN_ZEROS_SIZE = 2**14
# Entries up to which `argmin` is quicker than `min`, which is slow to start. Set by core.Denoise.
ARGMIN_SIZE = 2048

# Sorting

# Entries that are sorted by insertion before merging starts. Set by sums.Projections.
INSERTION_RUN = 8
# Bits that one pass of the radix sort orders. Their counts fit the first cache; at most 10. Set by general.Wolfe.
RADIX_BITS = 10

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
# Edges from which that share is estimated: enough to come within a few percent. Set by core.Cut.
SCATTERED_SAMPLE_SIZE = 251

# Chains

# Samples that the scan may visit for each that it has solved, before the funnel is cheaper. Set by core.Denoise.
SCAN_VISITS = 8
# Passes over a chain's head that it may make besides, so that a slow start does not end it. Set by core.Denoise.
SCAN_HEAD_PASSES = 2
# Samples of that head. Set by core.Denoise.
SCAN_HEAD_SIZE = 1024

# Clusters of values

# The width of an empty range of values, in typical radii, from which it is closed up. Set by cliffs.Cliffs.
OFFSET_GAP = 2.0**13
# Values that are searched for such a range before all are sorted. Set by cliffs.Cliffs.
OFFSET_SAMPLE_SIZE = 253
# The share of their range that it must take up, as a sample also has gaps that the whole has not. Set by cliffs.Cliffs.
OFFSET_GAP_SHARE = 1 / 16

# Chunks

# The primal step size, times the number of steps so far. Set by chunked.ZarrToZarr.
CHUNK_PACE = 10.0
# Layers that a halo may have, and so steps in a round: enough to repay an exchange. Set by chunked.ZarrToZarr.
HALO_DEPTHS = range(8, 65)
# The most that a halo may multiply a chunk's size by. Deeper halos need fewer rounds. Set by chunked.ZarrToZarr.
HALO_GROWTH = 2
# Samples that are packed at a time, which bounds the temporary arrays. Set by chunked.ZarrToZarr.
PACKING_BATCH = 2**16

# Chunks with missing samples

# The least primal step size. A missing sample moves only as far as these add up to. Set by chunked.ZarrToZarr.
HOLE_LEAST_TAU = 0.1
# The first primal steps cross the range of the data. Each round multiplies them by this. Set by chunked.ZarrToZarr.
HOLE_TAU_DECAY = 0.8
# The share of those first steps at which the decay stops, so that large holes keep moving. Set by chunked.ZarrToZarr.
HOLE_FINAL_TAU_SHARE = 3e-3
# A missing sample's mass, times the sum of a round's primal steps. It damps waves. Set by chunked.ZarrToZarr.
HOLE_DAMPING = 2.0
