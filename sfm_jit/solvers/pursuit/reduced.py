"""The reduced problem of cut pursuit: one value for each piece, on the graph of the pieces."""

import numpy as np

from ...functions.cut import EdgeCut
from ...functions.energy import Energy
from ...kernels.runtime.tolerances import FAINT, PROGRESS
from ...kernels.runtime.types import Floats
from ...kernels.tv.plateau_labels import label_plateaus
from ...losses.smooth import Gram, Smooth
from ..warm_prox import NearProx
from .fista import Descent

MOST_STEPS = 500  # of one reduced solve; the next iteration goes on from there
NEWTON_WORK = 2**26  # the cubes of the number of pieces, over the Newton steps in a row


def _newton_step(loss: Gram, costs: Floats, graph: EdgeCut, bounds: tuple[float, float], x: Floats) -> bool:
    """While x keeps its plateaus and their order, the objective is quadratic. Move towards its minimum.

    Returns whether two plateaus, or one and a bound, met on the way.
    """
    labels = label_plateaus(graph.network, x, x)
    free = np.flatnonzero((bounds[0] < x) & (x < bounds[1]))
    kept, plateau = np.unique(labels[free], return_inverse=True)
    pairs = (plateau[:, None] * kept.size + plateau).ravel()
    hessian = np.bincount(pairs, loss.matrix[free][:, free].ravel(), kept.size**2).reshape(kept.size, kept.size)
    move, drop = np.zeros(x.size), x[graph.tails] - x[graph.heads]
    if not hessian.any():
        return False
    pull = np.where(drop != 0, np.copysign(graph.forward, drop), 0.0)
    force = (
        loss.evaluate(x)[1] + costs + np.bincount(graph.tails, pull, x.size) - np.bincount(graph.heads, pull, x.size)
    )
    # With the ridge, a direction that the loss does not see runs on until something meets.
    # The columns of a plateau may cancel, and leave only their rounding, so it goes by their own sizes too.
    sizes = np.maximum(hessian.diagonal(), np.bincount(plateau, loss.matrix.diagonal()[free]))
    ridge = PROGRESS * np.maximum(sizes, FAINT * sizes.max())
    move[free] = -np.linalg.solve(hessian + np.diag(ridge), np.bincount(plateau, force[free]))[plateau]
    rooms = np.r_[drop, x - bounds[0], bounds[1] - x]
    speeds = np.r_[move[graph.heads] - move[graph.tails], -move, move]
    closing = np.flatnonzero(np.sign(rooms) * speeds > np.abs(rooms))
    if not closing.size:
        x += move
        return False
    first = closing[np.argmin(rooms[closing] / speeds[closing])]
    x += rooms[first] / speeds[first] * move
    if first < drop.size:
        x[labels == labels[graph.heads[first]]] = x[graph.tails[first]]
    else:
        side, node = divmod(first - drop.size, x.size)
        x[labels == labels[node]] = bounds[side]
    np.clip(x, *bounds, out=x)
    return True


def solve_reduced(
    loss: Smooth, costs: Floats, graph: EdgeCut, bounds: tuple[float, float], x: Floats, slope: float
) -> tuple[Floats, float]:
    """Descend from x until the steepest slope is at most `slope`. Returns x, and the slope that rounding causes.

    The steps are FISTA's, in a diagonal metric. With a Gram matrix, Newton steps finish what they begin.
    """
    descent = Descent(loss, NearProx(Energy(costs, (graph,))), bounds, x)
    for count in range(1, MOST_STEPS + 1):
        descent.step()
        if descent.slope <= slope * (not isinstance(loss, Gram) or count > 8) + descent.rounding():
            break
        if isinstance(loss, Gram) and count % 8 == 0:
            x = descent.x.copy()
            for _ in range(min(count, max(1, NEWTON_WORK // x.size**3))):
                if not _newton_step(loss, costs, graph, bounds, x):
                    break
            descent.restart(x)
    return descent.x, descent.rounding()
