"""Regions and cliques so heavy that they only say "stay together", as chains of heavy edges.

Their huge gains cancel, and would leave a rounding that swamps the data. A cut takes edges of any weight. A chain
through a group's members costs no more than the group, and the same if they stay together. So an answer that cuts no
chain is the problem's own, and so is its proof.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...functions.cliques import CliqueTables
from ...functions.concave import Regions
from ...functions.cut import EdgeCut, as_cut
from ...functions.energy import Energy, Linear, Part
from ...functions.term import Term
from ...kernels.runtime.tolerances import OUTLIER
from ...kernels.runtime.types import Floats
from ...kernels.runtime.vectors import dot, largest_size, typical
from ...kernels.sums.groups import Groups, bounds_of, selected, spans, whole_values
from ..protocol import Chosen, Iterate, Problem, RegularizedProblem

AnyProblem = Problem | RegularizedProblem


def _usual_size(problem: AnyProblem) -> float:
    """That of the data's pull on a position; with seeds alone, that of an edge. It is 0 if there is neither."""
    pulls = problem.loss.evaluate(problem.start())[1] if isinstance(problem, RegularizedProblem) else problem.supply
    edges = (typical(cut.network.capacity, 0.0) for term in problem.energy.terms if (cut := as_cut(term)) is not None)
    return typical(pulls, 0.0) or max(edges, default=0.0)


def _region_prices(groups: Groups, shares: Floats) -> Floats:
    """The least that a split of each group costs beyond its members' `shares`. It parts one from the rest."""
    return np.minimum(groups.data[groups.start] - shares, shares - groups.data[groups.stop - 1])


def _clique_prices(groups: Groups, shares: Floats) -> Floats:
    """The same from tables, each of which is read once."""
    starts, first, which = np.unique(groups.start, return_index=True, return_inverse=True)
    sizes = np.diff(groups.first)[first]
    lengths = 2**sizes
    sets = spans(0 * starts, lengths)
    counts = sum(sets >> bit & 1 for bit in range(sizes.max()))
    prices = groups.data[spans(starts, lengths)] - counts * np.repeat(shares[first], lengths)
    prices[counts % np.repeat(sizes, lengths) == 0] = np.inf  # none or all are no split
    return np.minimum.reduceat(prices, bounds_of(lengths)[:-1])[which]


class _Chained(NamedTuple):
    """The `heavy` groups of a term, and what takes their place."""

    heavy: Term
    light: list[Term]  # the term's other groups, if it has any
    chains: EdgeCut
    shares: Floats  # of the heavy groups' whole values, by position

    def shortfall(self, x: Floats) -> float:
        """How much less x costs than under the groups themselves."""
        on_chains = self.chains.lovasz(x)
        return self.heavy.lovasz(x) - on_chains - dot(self.shares, x) if on_chains else 0.0


def _chained(term: Term, size: int, limit: float) -> _Chained | None:
    """None unless a chain would be heavier than `limit`."""
    if not isinstance(term, Regions | CliqueTables) or largest_size(term.groups.data) <= limit:
        return None
    groups = term.groups
    sizes, values = np.diff(groups.first), np.empty(groups.kind.size)
    whole_values(groups, values)
    shares = values / sizes
    prices = _region_prices(groups, shares) if isinstance(term, Regions) else _clique_prices(groups, shares)
    weights = prices / np.maximum(sizes - 1, 1)  # a split may cut every link
    is_heavy = (sizes > 1) & (weights > limit) & (np.abs(shares) <= limit)
    if not is_heavy.any():
        return None
    heavy, light = (selected(groups, np.flatnonzero(rows)) for rows in (is_heavy, ~is_heavy))
    links = np.delete(np.arange(heavy.members.size), heavy.first[1:] - 1)  # all but each group's last member
    along = np.repeat(weights[is_heavy], sizes[is_heavy] - 1)
    return _Chained(
        type(term)(heavy),
        [type(term)(light)] if light.kind.size else [],
        EdgeCut(size, heavy.members[links], heavy.members[links + 1], along, along),
        np.bincount(heavy.members, np.repeat(shares[is_heavy], sizes[is_heavy]), size),
    )


def _with_chains(energy: Energy, limit: float) -> tuple[Energy, list[_Chained]]:
    replaced: list[_Chained] = []
    parts: list[Part] = [Linear(energy.costs)]
    for term in energy.terms:
        if (found := _chained(term, energy.size, limit)) is None:
            parts.append(term)
        else:
            replaced.append(found)
            parts += [*found.light, found.chains, Linear(found.shares)]
    return Energy.of(energy.size, parts) if replaced else energy, replaced


def chains_first(choose: Callable[[Any], Chosen], otherwise: Chosen, problem: AnyProblem) -> Iterator[Iterate]:
    """Solve with any heavy groups as chains. If that proves that one is split, as seeds may demand, start again."""
    energy, replaced = _with_chains(problem.energy, OUTLIER * _usual_size(problem) or np.inf)
    if replaced:
        chained = replace(problem, energy=energy)
        chosen = choose(chained)
        for step in chosen.solver(chained):
            x = step.solution * 1.0
            is_proved = step.optimal and step.gap <= step.rounding
            if is_proved and any(found.chains.lovasz(x) for found in replaced):
                break
            extra = sum(found.shortfall(x) for found in replaced)
            yield replace(step, value=step.value + extra, gap=step.gap + extra, method=step.method or chosen.name)
        else:
            return
    yield from otherwise.solver(problem)
