"""The steps of a partition that are minimum cuts (Landrieu and Obozinski 2017, section 3.1)."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...kernels.cuts.network import clipped, no_flow, with_capacity
from ...kernels.partitions import merging, samples
from ...kernels.runtime.threads import in_slices, in_threads, workers
from ...kernels.runtime.tolerances import PROGRESS
from ...kernels.runtime.types import Floats, Indices, Longs
from ...kernels.runtime.vectors import typical
from ..cuts.engines import source_side
from ..cuts.min_cut import maximise_flow
from ..cuts.primal_dual import approximate_side, step_cost
from ..protocol import PartitionProblem
from .halves import Guess, guesses_for
from .partition import Pieces, masses, means, samples_of, tabulate

BAND = 10  # the most edges by which one cut moves a border
ROUGH_UNREST = 0.002  # the share of the nodes with an offer that may still change sides, if the steps end sooner
ROUGH_SPREAD = 64  # the heaviest edge, in typical ones, that a rough cut may cut by mistake
CROWDED = 0.8  # the share of the nodes with an offer, from which primal-dual steps pay


class Effort(NamedTuple):
    """How well the cuts are solved."""

    steps: int  # the most primal-dual steps that approximate one on a grid; 0 for an exact cut
    alternations: int  # of cuts and means in a split


EXACT = Effort(0, 3)
ROUGH = Effort(96, 1)  # the value is then within about 0.3% of that from exact cuts
CAREFUL = Effort(384, 2)  # for a coarse graph, where it is cheap. With one alternation, a split can miss a faint object


class BorderCuts:
    """Remembers the pieces that no split improves, and the pairs that have been resplit."""

    def __init__(self, problem: PartitionProblem, effort: Effort = EXACT) -> None:
        self.problem, self.net, self.calls = problem, problem.cut.network, 0
        self.effort = effort
        self.saturated: dict[Guess, Longs] = {}
        self.tried = np.empty(0, np.int64)
        self.data = samples_of(problem)
        self.capacities = np.empty(self.net.capacity.size)
        self.flow = np.empty(0)  # of the last exact cut

    @cached_property
    def _has_heavy_edge(self) -> bool:
        return self.problem.cut.heaviest() > ROUGH_SPREAD * typical(self.net.capacity)

    @property
    def steps(self) -> int:
        """Those of the effort, or none: a heavy edge that is cut by mistake can outweigh a whole split."""
        return 0 if self.effort.steps and self._has_heavy_edge else self.effort.steps

    def _choose(self, values: Floats, labels: Indices, offers: Indices, steps: int = 0, warm: bool = False) -> Indices:
        """The best labels, if each node may take its offer. One search, by all threads, serves all pieces.

        With `steps`, at most so many vectorised steps approximate them instead.
        """
        capacities, (costs, excess) = self.capacities, np.empty((2, labels.size))
        in_slices(np.ndarray.fill, capacities, 0)
        choice = samples.Offers(values, labels, offers, capacities, costs)
        in_threads(samples.price_offers, workers(labels.size), self.net, self.data, choice)
        net = with_capacity(self.net, capacities)
        offered = int(np.count_nonzero(labels != offers))
        self.calls += 1
        if steps:
            higher = approximate_side(net, costs, steps // step_cost(net), ROUGH_UNREST * offered)
        else:
            self.flow = clipped(net, self.flow) if warm else no_flow(net)
            for _ in maximise_flow(net, costs, self.flow, excess, warm=warm, may_step=offered > CROWDED * labels.size):
                pass
            higher = source_side(net, costs, self.flow, excess)
        return np.where(higher == (offers > labels), offers, labels)

    def split(self, current: Pieces) -> Pieces:
        for guess in guesses_for(self.problem):
            current = self._split_from(guess, current)
        return current

    def _split_from(self, guess: Guess, current: Pieces) -> Pieces:
        """Subroutine 2 on every piece that is not saturated."""
        active = ~np.isin(current.signatures, self.saturated.get(guess, ()))
        halves = guess(current)
        for count in range(self.effort.alternations):
            table = tabulate(self.problem, halves, 2 * current.count)
            active &= masses(table).any(1).reshape(-1, 2).all(1)
            if not active.any():
                break
            offers, before = halves ^ active.take(current.labels), halves
            halves = self._choose(means(table), halves, offers, self.steps, warm=count > 0)
            if np.array_equal(halves, before):
                break
        parts = Pieces.of(self.problem, halves & (active.take(current.labels) | np.int32(-2)))
        parents, graph = np.empty(parts.count, np.int32), parts.graph
        parents[parts.labels] = current.labels
        spread = parts.misfits_at(current.values[parents]) - parts.misfits
        inner = graph.forward * (parents[graph.tails] == parents[graph.heads])
        gain, cost = np.bincount(parents, spread), np.bincount(parents[graph.tails], inner, current.count)
        kept = (cost > 0) & (gain > cost * (1 + PROGRESS))
        self.saturated[guess] = current.signatures[~kept]
        return parts.joined((inner > 0) & ~kept[parents[graph.tails]])

    def resplit(self, current: Pieces) -> Pieces:
        """Subroutine 4, once for each pair of neighbours that is new. Disjoint pairs share a cut."""
        graph, labels = current.graph, current.labels
        pairs = current.signatures[graph.tails] ^ current.signatures[graph.heads]
        waiting, self.tried = np.flatnonzero(~np.isin(pairs, self.tried)).astype(np.int32), pairs
        while waiting.size:
            partners = np.arange(current.count, dtype=np.int32)
            waiting = waiting[: merging.match(graph.tails, graph.heads, waiting, partners)]
            labels = self._choose(means(tabulate(self.problem, labels, current.count)), labels, partners.take(labels))
        return Pieces.of(self.problem, labels)

    def resplit_bands(self, current: Pieces, depth: int, steps: int = 0) -> Pieces:
        """Resplit all pairs in one cut, each within `depth` edges of its border. It is exact without `steps`."""
        offers, queue = np.empty((2, current.labels.size), np.int32)
        in_threads(
            samples.offer_neighbours, workers(offers.size), self.net, self.data, current.values, current.labels, offers
        )
        samples.pass_inwards(self.net, current.labels, depth, offers, queue)
        labels = self._choose(current.values, current.labels, offers, steps)
        band = np.flatnonzero(offers != current.labels)
        samples.move_alone(self.net, self.data, current.values, band, labels, np.zeros(current.count))
        return Pieces.of(self.problem, labels)

    def straightened(self, current: Pieces) -> Pieces:
        return self.resplit_bands(current, BAND, self.steps).merged()

    def round(self, current: Pieces) -> Pieces:
        """Of algorithm 6, with each resplit kept to a band around its border."""
        return self.straightened(self.split(current).merged())
