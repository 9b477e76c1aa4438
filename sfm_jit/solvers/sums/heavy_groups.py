"""Regions and cliques with huge values that only forbid some sets, such as all that split them.

Their huge gains cancel, and would leave a rounding that swamps the data. A cut takes edges of any weight, so each
such group becomes `hard_edges`. An answer that cuts none of those is the problem's own, and so is its proof.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...functions.cliques import CliqueTables
from ...functions.concave import Regions
from ...functions.cut import EdgeCut, as_cut
from ...functions.energy import Energy, Linear, Part
from ...functions.term import Term
from ...kernels.runtime.tolerances import NOISE, OUTLIER
from ...kernels.runtime.types import Floats
from ...kernels.runtime.vectors import largest_size, small_size, typical
from ...kernels.sums.groups import by_size, selected
from ..protocol import Chosen, Iterate, MinimizeProblem, Problem, ProxProblem, RegularizedProblem
from .hard_edges import edges_of_cliques, edges_of_regions


class _Replacement(NamedTuple):
    heavy: Regions | CliqueTables
    edges: EdgeCut
    remainder: list[Part]

    def shortfall(self, x: Floats) -> float:
        """How much less x costs than under the groups themselves."""
        if not (on_edges := self.edges.lovasz(x)):
            return 0.0
        return self.heavy.lovasz(x) - on_edges - Energy.of(x.size, self.remainder).lovasz(x)


def _size_of(term: Term) -> float:
    """That of an edge, or of a clique's small entries, since most of a table may be huge. Otherwise inf."""
    if (cut := as_cut(term)) is not None:
        return typical(cut.network.capacity, np.inf)
    if isinstance(term, CliqueTables):
        return small_size(term.groups.data) or np.inf
    return np.inf


def _usual_size(problem: Problem | RegularizedProblem) -> float:
    """That of the data's pull on a position; with seeds alone, that of an edge. With neither, inf."""
    pulls = problem.loss.evaluate(problem.start())[1] if isinstance(problem, RegularizedProblem) else problem.supply
    cuts = [term for term in problem.energy.terms if as_cut(term) is not None]
    return typical(pulls, 0.0) or (_size_of(cuts[0]) if cuts else np.inf)


def _limit_beside_seeds(problem: Problem | RegularizedProblem, usual: float) -> float:
    """Costs that swamp the terms may stand in for seeds. Then a group is huge beside the terms; otherwise inf."""
    if not isinstance(problem, MinimizeProblem):
        return np.inf
    of_terms = min(map(_size_of, problem.energy.terms))
    return OUTLIER * of_terms if of_terms < NOISE * usual else np.inf


def _pull_on_missing(problem: Problem | RegularizedProblem) -> float:
    """The edges are lighter than their group. One below this might let missing samples run away."""
    if not isinstance(problem, ProxProblem) or problem.mass.all():
        return 0.0
    return float(np.abs(problem.energy.costs).sum(where=problem.mass == 0))


def _replaced(energy: Energy, limit: float, earlier: Sequence[Floats]) -> tuple[list[Part], list[_Replacement]]:
    """The parts that stay, and what replaces the others. A group stays if an `earlier` answer has cut its edges."""
    kept: list[Part] = [Linear(energy.costs)]
    replacements = []
    for term in energy.terms:
        if not isinstance(term, Regions | CliqueTables) or largest_size(term.groups.data) <= limit:
            kept.append(term)
            continue
        family = type(term)
        find = edges_of_regions if family is Regions else edges_of_cliques
        for groups in [term.groups] if family is Regions else by_size(term.groups):
            is_replaced, edges, remainder = find(groups, energy.size, limit, earlier)
            if not is_replaced.all():
                kept.append(family(selected(groups, np.flatnonzero(~is_replaced))))
            if is_replaced.any():
                replacements.append(
                    _Replacement(family(selected(groups, np.flatnonzero(is_replaced))), edges, remainder)
                )
    return kept, replacements


def with_hard_edges(
    choose: Callable[[Any], Chosen], plain: Chosen, problem: Problem | RegularizedProblem
) -> Iterator[Iterate]:
    """If an answer cuts some of the edges, as seeds may demand, solve again with those groups as they are."""
    usual = _usual_size(problem)
    limit = max(OUTLIER * usual, _pull_on_missing(problem))
    lower_limit = _limit_beside_seeds(problem, usual)
    earlier: list[Floats] = []
    while True:
        kept, replacements = _replaced(problem.energy, limit, earlier)
        if lower_limit < np.inf and not earlier:  # once an answer has cut some groups, the costs count as data
            kept, lighter = _replaced(Energy.of(problem.energy.size, kept), lower_limit, earlier)
            replacements += lighter
        if not replacements:
            yield from plain.solver(problem)
            return
        parts = kept + [part for each in replacements for part in (each.edges, *each.remainder)]
        eased = replace(problem, energy=Energy.of(problem.energy.size, parts))
        chosen = choose(eased)
        for step in chosen.solver(eased):
            x = step.solution.astype(np.float64)
            if step.optimal and step.gap <= step.rounding and any(each.edges.lovasz(x) for each in replacements):
                earlier.append(x)
                break
            extra = sum(each.shortfall(x) for each in replacements)
            is_slope = isinstance(problem, RegularizedProblem)  # of which the edges tell nothing once they are cut
            gap = np.inf if extra and is_slope else step.gap + extra
            yield replace(step, value=step.value + extra, gap=gap, method=step.method or chosen.name)
        else:
            return
