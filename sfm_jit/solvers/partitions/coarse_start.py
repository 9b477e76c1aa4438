"""A partition of a large graph, found on a coarse one whose nodes are small pieces.

Under the squared loss and the divergence, a piece that stays whole pays as much as one sample with its mass and its
mean, but for a constant. Under the absolute loss that is only a guess. A cut on the coarse graph moves many nodes
for the price of one, and sees through their noise.
"""

from ...kernels.partitions.samples import SIZE
from ..protocol import PartitionProblem
from .border_cuts import CAREFUL, BorderCuts
from .first_merges import first_merges
from .partition import Pieces, masses, tabulate

FINAL_SHARE = 0.5  # of the small pieces. If fusion leaves more, most are final, and no cut on their graph would gain
# Nodes. Where samples are equal or missing, a piece grows larger at once, and may then hide a border.
LARGEST_SMALL = 1000


def coarse_start(problem: PartitionProblem) -> tuple[Pieces, float]:
    """Pieces whose borders are yet to be straightened, and their misfit where the coarse graph is too coarse.

    It ignores `min_size` and `n_pieces`.
    """
    small = first_merges(problem)
    coarse = PartitionProblem(small.graph, small.values, masses(small.table).copy(), problem.loss)
    found = Pieces.singletons(coarse).fused()
    if found.count <= FINAL_SHARE * small.count:
        cuts = BorderCuts(coarse, CAREFUL)
        found = cuts.round(cuts.straightened(found))
    labels = found.labels.take(small.labels)
    is_large = small.table[:, SIZE] > LARGEST_SMALL
    hidden = float(small.misfits_at(found.values[found.labels])[is_large].sum()) if is_large.any() else 0.0
    return Pieces(problem, labels, tabulate(problem, labels, found.count), found.graph), hidden
