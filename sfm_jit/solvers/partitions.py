"""Local searches for a piecewise-constant fit: ℓ0 cut pursuit (Landrieu and Obozinski 2017, section 3)."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..functions.energy import Energy
from ..kernels.plateaus import label_plateaus
from ..kernels.types import Floats
from .border_cuts import BorderCuts
from .pieces import Pieces
from .protocol import Iterate, PartitionProblem
from .warm_prox import WarmProx

LARGE = 16_384  # from this size "auto" guesses its splits, and stops at DEFAULT_TOL
DEFAULT_TOL = 0.02
BAND = 10  # the most edges by which one cut moves a border
EQUAL = 2.0**-80  # a factor on the weights at which only pieces of equal value merge
UNIT = 0.6  # of jumps, in roots of a typical weight
SOFTNESS, REWEIGHTINGS = 1e-3, 20  # ε of the penalty √(ε + t), and the most rounds on it


def _iterate(current: Pieces, done: bool, calls: int) -> Iterate:
    least = current.problem.min_size
    if (merged := current.merged(0.0, least) if least > 1 else current) is not current:
        current = merged.merged()
    state = {"values": current.values, "graph": current.graph}
    return Iterate(current.labels, None, current.value, np.nan, done, state, calls)


def _start(problem: PartitionProblem) -> Pieces:
    whole = Pieces.of(problem, None)
    if problem.start is None:
        return whole
    return min(Pieces.of(problem, problem.start), whole, key=lambda pieces: pieces.value)


def _descend(current: Pieces, cuts: BorderCuts, advance: Callable[[Pieces], Pieces]) -> Iterator[Iterate]:
    """Take rounds while they gain more than `tol` of the value."""
    while True:
        trial = advance(current)
        gain = current.value - trial.value
        done = gain <= max(current.problem.tol or 0.0, 2.0**-40) * current.value
        current = trial if gain > 0 else current
        yield _iterate(current, done, cuts.calls)


def forward(problem: PartitionProblem) -> Iterator[Iterate]:
    cuts = BorderCuts(problem)
    return _descend(_start(problem), cuts, lambda current: cuts.split(current).merged(EQUAL))


def merge(problem: PartitionProblem) -> Iterator[Iterate]:
    """Algorithm 5."""
    cuts = BorderCuts(problem)
    return _descend(_start(problem), cuts, lambda current: cuts.split(current).merged())


def resplit(problem: PartitionProblem) -> Iterator[Iterate]:
    """Algorithm 6. Plain merges go first, as they leave fewer pairs to cut."""
    cuts = BorderCuts(problem)
    return _descend(_start(problem), cuts, lambda current: cuts.resplit(cuts.split(current).merged()).merged())


def fused_resplit(problem: PartitionProblem) -> Iterator[Iterate]:
    """Algorithm 6 from pieces grown out of single nodes, with each resplit kept to a band around its border."""
    size = len(problem.y)
    if size >= LARGE and problem.tol is None:
        problem = replace(problem, tol=DEFAULT_TOL)
    cuts = BorderCuts(problem)

    def straighten(current: Pieces) -> Pieces:
        return cuts.resplit_bands(current, BAND).merged()

    def advance(current: Pieces) -> Pieces:
        return straighten(cuts.split(current, rough=size >= LARGE).merged())

    current = _start(problem)
    if problem.start is None:
        starts = [current, straighten(Pieces.singletons(problem).fused())]
        if size < LARGE:  # there is time to try from the top as well
            while (trial := advance(current)).value < current.value:
                starts.append(current := trial)
        current = min(starts, key=lambda pieces: pieces.value)
        yield _iterate(current, False, cuts.calls)
    yield from _descend(current, cuts, advance)


def reweighted_tv(problem: PartitionProblem) -> Iterator[Iterate]:
    """Section 3.2.1: penalise a jump t by √(ε + t), through one weighted TV problem for each tangent.

    The answer is the best plateaus seen, at their means.
    """
    best, edges, size = _start(problem), problem.cut.edges(), len(problem.y)
    if not edges.forward.any():
        yield _iterate(best, True, 0)
        return
    channels, mass = problem.y.T.copy(), problem.mass
    unit = UNIT * np.sqrt(np.median(edges.forward[edges.forward > 0]) / mass.mean())
    x: Floats = best.values[best.labels].T.copy()
    jumps: Floats | float = 0.25
    earlier, states = None, [{} for _ in channels]  # type: ignore[var-annotated]
    for count in range(1, REWEIGHTINGS + 1):
        weights = edges.forward / (2 * unit * np.sqrt(SOFTNESS + jumps))
        cut, keys = replace(edges, forward=weights, backward=weights), np.zeros(size, np.int32)
        for k, y in enumerate(channels):
            prox, labels = WarmProx(Energy(np.zeros(size), (cut,)), states[k]), np.empty(size, np.int32)
            x[k], states[k] = prox(y, mass, x[k]), prox.state
            label_plateaus(cut.network, x[k], y, labels)
            keys = np.unique(keys * np.int64(size) + labels, return_inverse=True)[1].astype(np.int32) if k else labels
        current = Pieces.of(problem, keys).merged(EQUAL)
        best = current if current.value < best.value else best
        settled = earlier is not None and abs(current.value - earlier) <= (problem.tol or 1e-4) * current.value
        yield _iterate(best, settled or count == REWEIGHTINGS, count * len(channels))
        earlier, jumps = current.value, np.linalg.norm(x[:, edges.tails] - x[:, edges.heads], axis=0) / unit
