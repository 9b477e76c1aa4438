"""Local searches for a piecewise-constant fit: ℓ0 cut pursuit (Landrieu and Obozinski 2017, section 3)."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ...functions.energy import Energy
from ...kernels.partitions.losses import ABSOLUTE
from ...kernels.runtime.tolerances import PROGRESS
from ...kernels.runtime.types import Floats
from ...kernels.tv.plateau_labels import label_plateaus
from ...states import COLD
from ..protocol import MOST_ITERATIONS, Iterate, PartitionProblem
from ..warm_prox import WarmProx
from .border_cuts import BAND, EXACT, ROUGH, BorderCuts, Effort
from .coarse_start import coarse_start
from .limits import allowed
from .partition import Pieces, best_of, common_keys, iterate_of

LARGE = 16_384  # nodes from which "auto" starts on a coarse graph, and only approximates its cuts
DEFAULT_TOL = 0.02  # there
NEXT_GAIN_SHARE = 0.2  # about the most that a round gains, over what straightening the coarse borders did
UNMERGED_SHARE = 0.5  # pieces for each node, above which noise may have stopped the fusion at its start
HEAVIER = 2.0, 4.0  # factors on the weights. The more neighbours a node has, the higher one it takes
EQUAL = 2.0**-80  # a factor on the weights at which only pieces of equal value merge
UNIT = 0.6  # of jumps, in roots of a typical weight
SOFTNESS, REWEIGHTINGS = 1e-3, 100  # ε of the penalty √(ε + t), and the default max_iter of its rounds


def _effort_for(problem: PartitionProblem) -> Effort:
    return ROUGH if len(problem.y) >= LARGE else EXACT


def _start(problem: PartitionProblem) -> Pieces:
    whole = Pieces.of(problem, None)
    if problem.start is None:
        return whole
    return best_of(Pieces.of(problem, problem.start), whole)


def _descend(current: Pieces, cuts: BorderCuts, advance: Callable[[Pieces], Pieces]) -> Iterator[Iterate]:
    """Take rounds while they gain more than `tol` of the value."""
    for _ in range(MOST_ITERATIONS):
        trial = advance(current)
        gain, size = trial.gain_on(current)
        current = trial if gain > 0 else current
        if not gain > max(current.problem.tol or 0.0, PROGRESS) * size:
            yield from _finish(current, cuts)
            return
        yield iterate_of(allowed(current), False, cuts.calls)


def _finish(free: Pieces, cuts: BorderCuts) -> Iterator[Iterate]:
    """The last iterates, once the search without `min_size` and `n_pieces` has ended."""
    if free.problem.min_size == 1 and free.problem.n_pieces is None:
        yield iterate_of(free, True, cuts.calls)
    else:
        yield from _within_limits(free, cuts)


def _within_limits(free: Pieces, cuts: BorderCuts) -> Iterator[Iterate]:
    """Meet `min_size` and `n_pieces`, and then move borders and split pieces while they stay met."""
    current, problem = allowed(free), free.problem
    cuts.effort = _effort_for(problem)
    if problem.start is not None:
        current = best_of(current, allowed(Pieces.of(problem, problem.start)))
    for _ in range(MOST_ITERATIONS):
        before = current
        cuts.saturated.clear()
        current = best_of(current, allowed(cuts.resplit_bands(current, BAND)))
        current = best_of(current, allowed(cuts.split(current)))
        current = best_of(current, allowed(cuts.resplit_bands(current, 0)))
        gain, size = current.gain_on(before)
        yield iterate_of(current, not gain > max(problem.tol or 0.0, PROGRESS) * size, cuts.calls)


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


def _best_start(problem: PartitionProblem, cuts: BorderCuts) -> Pieces:
    """For a small problem: pieces grown out of single nodes, or those split off from the top, whichever are better."""
    fused = cuts.straightened(Pieces.singletons(problem).fused())
    current = fused.joined(np.ones(fused.graph.forward.size, np.bool_))
    for _ in range(MOST_ITERATIONS):
        if not (trial := cuts.round(current)).beats(current):
            break
        current = trial
    return best_of(fused, current)


def _best_of_heavier_fusions(current: Pieces) -> Pieces:
    """These pieces, or their fusion under heavier weights if that is better under the true ones.

    Merges go by pairs, and noise can hold all pairs apart where many pieces together would gain. It does so in many
    channels, and between medians, whose loss by a merge is only bounded.
    """
    problem, best = current.problem, current
    if problem.loss == ABSOLUTE or current.count > UNMERGED_SHARE * len(problem.y):
        for factor in HEAVIER:
            current = current.roughly_fused(factor)
            best = best_of(best, current)
    return best


def fused_resplit(problem: PartitionProblem) -> Iterator[Iterate]:
    """Algorithm 6 from pieces grown out of single nodes. A large problem may need no rounds but on a coarse graph."""
    is_large = len(problem.y) >= LARGE
    has_tol = problem.tol is not None
    if is_large and not has_tol:
        problem = replace(problem, tol=DEFAULT_TOL)
    cuts = BorderCuts(problem, _effort_for(problem))
    if problem.start is not None:
        yield from _descend(_start(problem), cuts, cuts.round)
        return
    if is_large:
        coarse, hidden = coarse_start(problem)
        straight = cuts.straightened(coarse)
        gain, size = straight.gain_on(coarse)
        current = _best_of_heavier_fusions(straight)
        may_gain = current is not straight or NEXT_GAIN_SHARE * gain + hidden > DEFAULT_TOL * size
        if not (has_tol or may_gain):
            yield from _finish(current, cuts)
            return
    else:
        current = _best_start(problem, cuts)
    yield iterate_of(allowed(current), False, cuts.calls)
    yield from _descend(current, cuts, cuts.round)


def reweighted_tv(problem: PartitionProblem) -> Iterator[Iterate]:
    """Section 3.2.1: penalise a jump t by √(ε + t), through one weighted TV problem for each tangent.

    The answer is the best plateaus seen, at their means.
    """
    best, edges, size = _start(problem), problem.cut.edges(), len(problem.y)
    if not (edges.forward.any() and problem.mass.any()):
        yield iterate_of(allowed(best), True, 0)
        return
    channels, weighed = (
        problem.y.T.copy(),
        np.broadcast_to(problem.mass, (len(problem.mass), problem.y.shape[1])).T.copy(),
    )
    unit = UNIT * np.sqrt(np.median(edges.forward[edges.forward > 0]) / np.median(problem.mass[problem.mass > 0]))
    x: Floats = best.values[best.labels].T.copy()
    jumps: Floats | float = 0.25
    earlier, states = None, [COLD] * len(channels)
    for count in range(1, MOST_ITERATIONS):
        weights = edges.forward / (2 * unit * np.sqrt(SOFTNESS + jumps))
        cut, keys = replace(edges, forward=weights, backward=weights), np.zeros(size, np.int32)
        for k, (y, mass) in enumerate(zip(channels, weighed, strict=True)):
            prox = WarmProx(Energy(np.zeros(size), (cut,)), states[k])
            x[k], states[k] = prox(y, mass, x[k]), prox.state
            labels = label_plateaus(cut.network, x[k], y)
            keys = common_keys(keys, labels) if k else labels
        current = Pieces.of(problem, keys).merged(EQUAL)
        best, (change, scale) = best_of(best, current), current.gain_on(earlier or current)
        settled = earlier is not None and abs(change) <= (problem.tol or 1e-4) * scale
        yield iterate_of(allowed(best), settled, count * len(channels))
        earlier, jumps = current, np.linalg.norm(x[:, edges.tails] - x[:, edges.heads], axis=0) / unit
