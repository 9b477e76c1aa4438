"""The numbers of the flow engines that were set by measuring. `tuning.py` says how to read them."""

# Push-relabel

# Times that a node may be relabelled between two global relabellings, so that an excess without a path cannot
# hold up the others. Set by core.MaxFlow.
RELABELS_PER_ROUND = 8

# Arcs above which a node is a hub, which is too dear to scan from its first arc at each visit. Set by core.MaxFlow.
HUB_DEGREE = 32

# Times the largest capacity: the most that one node's excess counts when the sign to push is chosen, as a seed
# cannot send more than its arcs carry. Set by core.Cut.
COUNTED_EXCESS = 8

# Global relabelling

# Units of work, each the visit of an arc, that labelling one node costs. Set by core.MaxFlow.
LABELLING_WORK = 4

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

# Units of work, each the visit of an arc, that the passes over a segment cost for each node. Set by core.Scale.
SEGMENT_WORK = 8

# Arcs that a sweep may take a blocked excess along, which spares most segments push-relabel. Set by core.Denoise.
DETOUR_LENGTH = 16

# Nodes that one vectorised test clears of edges to thaw. Longer runs are seldom clear. Set by core.Denoise.
THAW_RUN = 64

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
