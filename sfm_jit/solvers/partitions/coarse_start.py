"""A partition of a large graph, found on a coarse one whose nodes are small pieces.

Under the squared loss and the divergence, a piece that stays whole pays as much as one sample with its mass and its
mean, but for a constant. Under the absolute loss that is only a guess. A cut on the coarse graph moves many nodes
for the price of one, and sees through their noise.
"""

from ..protocol import PartitionProblem
from .border_cuts import CAREFUL, BorderCuts
from .first_merges import first_merges
from .partition import Pieces, masses, tabulate

FINAL_SHARE = 0.5  # of the small pieces. If fusion leaves more, most are final, and no cut on their graph would gain


def coarse_start(problem: PartitionProblem) -> Pieces:
    """Its borders are yet to be straightened. It ignores `min_size` and `n_pieces`."""
    small = first_merges(problem)
    coarse = PartitionProblem(small.graph, small.values, masses(small.table).copy(), problem.loss)
    found = Pieces.singletons(coarse).fused()
    if found.count <= FINAL_SHARE * small.count:
        cuts = BorderCuts(coarse, CAREFUL)
        found = cuts.round(cuts.straightened(found))
    labels = found.labels.take(small.labels)
    return Pieces(problem, labels, tabulate(problem, labels, found.count), found.graph)
