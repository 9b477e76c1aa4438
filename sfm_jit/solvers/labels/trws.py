"""A lower bound for any table, and labels to go with it, by TRW-S (Kolmogorov 2006)."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ...kernels.cuts.network import Csr, Network
from ...kernels.labels.messages import Messages, decode, pass_messages
from ...kernels.runtime import jit
from ...kernels.runtime.lanes import WIDTH, aligned
from ...kernels.runtime.tolerances import OUTLIER, ROUNDING
from ...kernels.runtime.types import Indices
from ...kernels.runtime.vectors import small_size
from ..protocol import MOST_ITERATIONS, Iterate, LabelProblem
from .moves import Search

LANES = WIDTH // 8  # float64 entries
MEMORY_CAP = 2**32  # bytes, for the messages
MEANINGFUL_GAP = 0.025  # of the value, at which "auto" stops. Each halving costs about as many passes again
AUTO_PASSES = 32  # which cost about as much as the moves did
AT_REST = 1e-3  # the share of the gap that a sweep must close, for the method to go on


def _rows_of_arcs(net: Network) -> Indices:
    if not isinstance(net, Csr):
        return np.arange(net.capacity.size, dtype=np.int32)
    is_first = np.arange(net.sisters.size) < net.sisters
    rows = np.cumsum(is_first, dtype=np.int32) - np.int32(1)
    return np.where(is_first, rows, rows[net.sisters])


def too_large(problem: LabelProblem) -> str | None:
    net, count = problem.cut.network, len(problem.table)
    size = 8 * (count + -count % LANES) * net.capacity.size // (2 if isinstance(net, Csr) else 1)
    return f"{size} bytes for its messages, which is past the limit of {MEMORY_CAP}" if size > MEMORY_CAP else None


class Passes:
    """The messages, on the nodes of a search."""

    def __init__(self, search: Search) -> None:
        self.search, self.way = search, 1
        net, count = search.net, len(search.field.table)
        shift = float(search.field.table.min())
        table = search.field.table - shift
        largest = float(table.max())
        radius = int(np.abs(np.subtract(*np.nonzero(table < largest))).max(initial=0))
        width = count + -count % LANES
        band = np.full((2 * radius + 1, width), largest)
        for k in range(-radius, radius + 1):
            band[radius + k, max(-k, 0) : count - max(k, 0)] = table.diagonal(k)
        # Lighter edges give a lower bound too, and keep the rounding of heavy ones from swamping it.
        heaviest = OUTLIER * (small_size(net.capacity) or small_size(search.field.costs.ravel()) or 1.0)
        row_of = _rows_of_arcs(net)
        rows = aligned((int(row_of.max(initial=0)) + 1) * width, np.float64)
        rows[:] = 0.0
        belief, offer = np.full(width, np.inf), np.full(width + 2 * radius, np.inf)
        self.messages = Messages(rows, row_of, width, band.ravel(), radius, largest, heaviest, belief, offer)
        arcs_per_edge = 2 if isinstance(net, Csr) else 1
        self.constant = shift * float(net.capacity.sum()) / arcs_per_edge if shift else 0.0
        self.rounding = ROUNDING * (largest * float(np.minimum(net.capacity, heaviest).sum()) - self.constant)

    def bound(self) -> float:
        """Make a pass. Return a lower bound on the value, less the nodes' least costs."""
        search, messages = self.search, self.messages
        size = search.net.size
        work = (search.net.capacity.size // max(size, 1) + 1) * messages.band.size // LANES
        run = jit.WORK_BUDGET // work + 1
        total = 0.0
        for start in range(0, size, run):
            stop = min(start + run, size)
            total += pass_messages(search.net, messages, search.field.costs, search.least_costs, self.way, start, stop)
        self.way = -self.way
        return total + self.constant - self.rounding - ROUNDING * abs(total)

    def offer_labels(self) -> float:
        """Let the search take the messages' labels if they are better. Return its gain."""
        search, field = self.search, self.search.field
        labels = np.empty_like(field.labels)
        # This goes node by node, which tears a heavy set that it enters at two places.
        decode(search.net, self.messages, field.costs, field.table, self.way, labels)
        return search.take(np.arange(labels.size, dtype=np.int32), labels) + search.take_mended(labels)


def trws(problem: LabelProblem, tol: float | None) -> Iterator[Iterate]:
    """An iteration is a pass each way. Its labels are kept if they are the best so far."""
    search = Search(problem)
    passes = Passes(search)
    bound = -np.inf
    for _ in range(MOST_ITERATIONS):
        before, bound = bound, max(passes.bound(), passes.bound())
        gain = passes.offer_labels()
        search.moves += 1
        step = search.iterate(None, False)
        gap = max(search.above_least() - bound, 0.0)
        is_at_rest = not gain and bound - before <= AT_REST * gap + passes.rounding
        step = replace(step, gap=gap if passes.constant else min(gap, step.gap), is_local=not tol)
        yield replace(step, optimal=is_at_rest or step.gap <= 4 * passes.rounding, rounding=4 * passes.rounding)


def _is_loose(step: Iterate) -> bool:
    return step.gap > MEANINGFUL_GAP * abs(step.value)


def _bounded(step: Iterate, above_least: float, bound: float) -> Iterate:
    return replace(step, gap=min(step.gap, max(above_least - bound, 0.0)))


def with_tight_gap(moves: Callable[[Search], Iterator[Iterate]], problem: LabelProblem) -> Iterator[Iterate]:
    """A local search, whose last gap comes from a few passes. If that stays loose, it tries their labels too."""
    search = Search(problem)
    for step in moves(search):
        if step.optimal and _is_loose(step) and not too_large(problem):
            break
        yield step
    passes, above_least, bound = Passes(search), search.above_least(), -np.inf
    for _ in range(AUTO_PASSES):
        bound = max(bound, passes.bound())
        step = _bounded(step, above_least, bound)
        if not _is_loose(step):
            break
    if _is_loose(step) and passes.offer_labels():
        del passes  # to lower the peak of memory
        yield from (_bounded(later, search.above_least(), bound) for later in moves(search))
    else:
        yield step
