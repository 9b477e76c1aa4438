"""Exchange capacities from projections (Ene, Nguyen and Végh 2017, section 5 and appendix A.2.3)."""

import ctypes
from collections.abc import Iterator, Sequence

import numpy as np

from ...functions.energy import Energy
from ...functions.term import Term
from ...kernels.runtime import jit
from ...kernels.runtime.sorting import ranking
from ...kernels.runtime.tolerances import NOISE, PROOF, SHORT_SUM, USED_UP
from ...kernels.runtime.types import Floats, Indices, Mask
from ...kernels.sums.auxiliary_graph import EVERY, Bases, Graph
from ...kernels.sums.groups import OPAQUE
from ..general.wolfe import WolfeProjector

CALLBACK = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 4)
PAUSE = 512  # projections, after which a kernel returns as if its budget were spent
ROUNDS = 20  # of Wolfe's cycles for each member; a bound, should rounding keep a projection moving


class Exchanges:
    """The tight sets and capacities of one term, at the base that it was last shown.

    The slack of a set is F(S) - base(S). Pushing the base far up at one member and down at another, and
    projecting it back, orders the members so that a prefix has the least slack of all sets that part the two.
    """

    def __init__(self, term: Term, size: int) -> None:
        members, index, direct = term.support(), np.zeros(size, np.int32), term.projector()
        index[members] = np.arange(members.size)
        self.term = term.placed(index, members.size)
        self.energy = Energy(np.zeros(members.size), (self.term,))
        self.project, self.rounds = (
            direct or WolfeProjector(self.energy, np.ones(1)),
            1 if direct else ROUNDS * members.size,
        )
        reach = self.energy.reach()
        self.magnitude = float(reach.sum()) + term.noise()
        self.far = 2 * reach + (reach.mean() or 1.0)
        self.base, self.calls = np.full(members.size, np.nan), 0
        self.arcs: dict[tuple[int, int], Mask] = {}
        self.capacities: dict[tuple[int, int], float] = {}

    def show(self, base: Floats) -> None:
        if not np.array_equal(base, self.base):
            self.base, self.arcs, self.capacities = base.copy(), {}, {}

    def _slacks(self, x: Floats) -> tuple[Indices, Floats]:
        """The decreasing order of x, and the slack of each of its prefixes, from the empty one."""
        order, rank = ranking(x)
        slacks = np.r_[0.0, np.cumsum((self.energy.vertex(order, rank) - self.base)[order])]
        if (least := min(slacks.min(), -abs(slacks[-1]))) < -NOISE * self.magnitude:
            self.term.verify(rank)
            raise ValueError(
                f"a term of F is not submodular, or an oracle of it is wrong: a base exceeds it by {-least:.3g}. "
                "check_submodular(F) searches for the violation"
            )
        return order, slacks

    def _projections(self, push: Floats) -> Iterator[Floats]:
        """Ever closer to the pushed base less its projection."""
        point, x = self.base + push, np.full(push.size, np.inf)
        self.calls += 1
        for _ in range(self.rounds):
            x, before = point - self.project(point.copy()), x
            yield x
            if np.abs(x - before).max() <= SHORT_SUM * self.far.min():
                return

    def open_arcs(self, member: int, way: int) -> Mask:
        """The least tight set that holds a member (lemma A.9); for way = -1, what the largest without it leaves out.

        Those are the members that the push moves, so the values need not be integers.
        """
        if (member, way) not in self.arcs:
            push = np.zeros(self.base.size)
            push[member] = way * self.far[member]
            for x in self._projections(push):
                order, slacks = self._slacks(x)
                order, slacks, moved = order[::way], slacks[::way], way * x
                first = int(np.argmax(order == member)) + 1
                count = first + int(np.argmax(np.r_[slacks[first:-1] <= USED_UP * self.magnitude, True]))
                # A member that has moved by more than the duality gap is in every tight set.
                gap = np.maximum(moved, 0).sum() - self.far[member]
                if moved[order[:count]].min() > gap + USED_UP * self.magnitude:
                    break
            self.arcs[member, way] = mask = np.zeros(push.size, np.bool_)
            mask[order[:count]] = True
        return self.arcs[member, way]

    def capacity(self, giver: int, taker: int) -> float:
        """The least slack of a set that holds `giver` but not `taker` (lemma A.10)."""
        if (giver, taker) not in self.capacities:
            push = np.zeros(self.base.size)
            push[giver], push[taker] = self.far[giver], -self.far[taker]
            for x in self._projections(push):
                order, slacks = self._slacks(x)
                parting = slacks[np.argmax(order == giver) + 1 : np.argmax(order == taker) + 1]
                most, least = parting.min(initial=np.inf), self.far[giver] - np.maximum(x, 0).sum()
                if most - max(least, 0.0) <= USED_UP * self.magnitude:
                    break
            # A set's slack keeps integers whole. If the projection does not confirm it, only the bound is safe.
            self.capacities[giver, taker] = float(most if most - least <= PROOF * self.magnitude else least)
        if self.capacities[giver, taker] <= USED_UP * self.magnitude:  # or a search would try this arc for ever
            for member, way, other in ((giver, 1, taker), (taker, -1, giver)):
                if (member, way) in self.arcs:
                    self.arcs[member, way][other] = False
        return self.capacities[giver, taker]


class ExchangeOracle:
    """Answers the kernels' questions about the opaque groups, which are `terms` in order.

    No exception can pass through a kernel. So it is kept, the kernel is made to pause, and `check` raises it.
    """

    def __init__(self, terms: Sequence[Term], size: int) -> None:
        self.terms = [Exchanges(term, size) for term in terms]
        self.error: BaseException | None = None
        self.paused_at = 0

    @property
    def calls(self) -> int:
        return sum(term.calls for term in self.terms)

    def serving(self, bases: Bases, graph: Graph) -> Bases:
        """The bases, with this oracle."""
        rows = dict(zip(np.flatnonzero(bases.groups.kind == OPAQUE).tolist(), self.terms, strict=True))
        for g, term in rows.items():
            bases.magnitude[g] = term.magnitude

        def answer(g: int, member: int, other: int, way: int) -> None:
            base = bases.shares[bases.groups.first[g] : bases.groups.first[g + 1]]
            room, term = bases.work[3, : base.size], rows[g]
            room[:] = 0.0
            try:
                if self.error is None:
                    term.show(base)
                    if other == EVERY:
                        room[term.open_arcs(member, way)] = np.inf
                    else:
                        room[other] = term.capacity(*(member, other)[::way])
            except BaseException as error:
                self.error = error
            if self.error is not None or self.calls >= self.paused_at + PAUSE:
                graph.work[0], self.paused_at = graph.work[0] + jit.WORK_BUDGET + 1, self.calls

        return bases._replace(oracle=CALLBACK(answer)) if rows else bases

    def check(self) -> None:
        if self.error is not None:
            raise self.error


UNASKED = CALLBACK(lambda *question: None)  # the oracle of bases without an opaque group
