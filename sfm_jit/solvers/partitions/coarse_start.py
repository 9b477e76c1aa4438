"""A partition of a large graph, found on a coarse one whose nodes are small pieces.

Under the squared loss and the divergence, a piece that stays whole pays as much as one sample with its mass and its
mean, but for a constant. Under the absolute loss that is only a guess. A cut on the coarse graph moves many nodes
for the price of one, and sees through their noise.
"""

import numpy as np

from ...kernels.partitions.samples import SIZE
from ...kernels.runtime.types import Mask
from ..protocol import PartitionProblem
from .border_cuts import CAREFUL, BorderCuts
from .first_merges import first_merges
from .partition import Pieces, masses, tabulate

FINAL_SHARE = 0.5  # of the small pieces. If fusion leaves more, most are final, and no cut on their graph would gain
LARGEST_SMALL = 1000  # nodes. Where samples are equal, a piece grows larger at once, and may then hide a border
SPARSE_SHARE = 0.75  # of a small piece's samples, missing. At a half, the rims of holes ask for needless rounds


def _too_coarse(small: Pieces) -> Mask:
    """The large pieces, and those that lack most samples: a sample alone has a far shorter border than its piece."""
    sizes, mass = small.table[:, SIZE], small.problem.mass
    missing = 0 if mass.all() else np.bincount(small.labels, np.broadcast_to(~mass.any(1), small.labels.shape))
    return (sizes > LARGEST_SMALL) | (missing > SPARSE_SHARE * sizes)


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
    is_coarse = _too_coarse(small)
    hidden = float(small.misfits_at(found.values[found.labels])[is_coarse].sum()) if is_coarse.any() else 0.0
    return Pieces(problem, labels, tabulate(problem, labels, found.count), found.graph), hidden
