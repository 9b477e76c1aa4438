"""Minimum cuts by maximum flow, with their certificates."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...functions.cut import EdgeCut
from ...functions.energy import Energy
from ...kernels.cuts.certificate import SUMS_WIDTH, VIOLATIONS, certify_cut, cut_rounding
from ...kernels.cuts.clustering import is_scattered
from ...kernels.cuts.network import (
    Csr,
    Grid,
    Network,
    no_flow,
    subtract_divergence,
    total_variation,
    typical_capacity,
    with_changed_capacities,
)
from ...kernels.cuts.residual_cut import drop_rounding
from ...kernels.runtime import jit, tuning
from ...kernels.runtime.indexing import CHUNK
from ...kernels.runtime.threads import in_threads, workers
from ...kernels.runtime.tolerances import OUTLIER
from ...kernels.runtime.types import Floats, Longs, Mask
from ...kernels.runtime.vectors import largest_size, typical
from ...states import NetworkFlow, State
from ..protocol import REFINEMENTS, Iterate, MinimizeProblem
from .engines import pseudoflow, search, source_sides
from .primal_dual import approximate_cut, most_steps
from .routes import Route, choose_route
from .small import cut_patch
from .warm_flows import starting_flow

CAP_RATIO = 2  # of an arc to a known cut, at which no minimum cut can hold it, even with rounding
RESTART_RATIO = 2  # of a flow to that cap. It is above 1, or rounding would restart a flow that was found under the cap


class _Preflow(NamedTuple):
    """A flow within the capacities, and what it leaves at each node: minus the cost, minus what flows out."""

    net: Network
    costs: Floats
    flow: Floats
    excess: Floats

    def measure(self) -> None:
        subtract_divergence(self.net, self.flow, self.costs, -1.0, self.excess)


def _patience(net: Network, steps: int = 0) -> int:
    """The work after which a search gives up: a few passes, and more after many steps, as the next stage is dearer."""
    passes = tuning.SEARCH_PATIENCE + steps // tuning.STEPS_PER_PATIENCE
    return passes * (net.capacity.size + net.size) + tuning.LEAST_SEARCH_PATIENCE


def _impatient_search(preflow: _Preflow, apart: Longs | None, steps: int = 0) -> Iterator[bool]:
    net, _, flow, excess = preflow
    patience = _patience(net, steps)
    budget = min(patience, jit.WORK_BUDGET + net.size)
    for done in search(net, flow, excess, budget, apart):
        patience -= budget
        if patience <= 0 and not done:
            return
        yield done


def _steps_and_searches(preflow: _Preflow, warm: bool, apart: Longs | None) -> Iterator[bool]:
    net, steps = preflow.net, 0
    for _ in range(tuning.CUT_ATTEMPTS):
        steps = approximate_cut(net, preflow.costs, preflow.flow, steps, is_zero=not (warm or steps))
        preflow.measure()
        yield from _impatient_search(preflow, apart, steps)
        if isinstance(net, Csr) or steps >= most_steps(net) / 2:  # more steps would cost as much as pseudoflow
            return


def _stages(route: Route, preflow: _Preflow, warm: bool, is_near: bool, apart: Longs | None) -> Iterator[bool]:
    """Each stage goes on from the flow of the one before. The last cannot give up."""
    net, _, flow, excess = preflow
    if route is Route.SEARCH or is_near:
        yield from _impatient_search(preflow, apart)
    if route is Route.STEPS:
        yield from _steps_and_searches(preflow, warm, apart)
    yield from pseudoflow(net, flow, excess)
    yield from search(net, flow, excess, jit.WORK_BUDGET + net.size, apart)


def _follow(
    route: Route, preflow: _Preflow, warm: bool, outdated: bool = False, apart: Longs | None = None
) -> Iterator[bool]:
    is_near = warm and not (outdated and route is Route.STEPS)
    if is_near:
        preflow.measure()
    elif route is not Route.STEPS:  # the steps read no excess
        np.negative(preflow.costs, out=preflow.excess)
    for done in _stages(route, preflow, warm, is_near, apart):
        yield done
        if done:
            return


def maximise_flow(
    net: Network,
    costs: Floats,
    flow: Floats,
    excess: Floats,
    *,
    warm: bool = False,
    outdated: bool = False,
    may_step: bool = True,
    apart: Longs | None = None,
) -> Iterator[bool]:
    """Route negative costs to positive ones. Updates `flow` and `excess`; yields whether it is done.

    `flow` is zero unless `warm`, and `outdated` if the costs have changed much since it was found.
    `apart` bounds ranges of nodes that no edge joins, one for each thread.
    """
    route = choose_route(net, costs, warm=warm, may_step=may_step)
    return _follow(route, _Preflow(net, costs, flow, excess), warm, outdated, apart)


def _certified(preflow: _Preflow, mask: Mask, done: bool) -> tuple[Iterate, float]:
    """With the most flow that can cross this cut. If `done`, the base takes the place of the excess."""
    net, costs, flow, excess = preflow
    base = excess if done else np.empty(net.size)
    sums = np.empty((-(-net.size // CHUNK), SUMS_WIDTH))
    in_threads(certify_cut, workers(net.size), net, flow, costs, mask, 0.0, base, sums)
    value, gap, crossing, doubts = sums.sum(0).tolist()
    if done and doubts:  # flows that have come and gone leave their rounding too
        # Any arc may have carried all that crosses the cut. Beyond a typical capacity, that would excuse real errors.
        passed = max(typical(flow), min(crossing, typical_capacity(net)))
        in_threads(certify_cut, workers(net.size), net, flow, costs, mask, passed, base, sums)
        doubts = sums[:, VIOLATIONS].sum()
    rounding = 0.0 if doubts else cut_rounding(costs, value, gap)
    state = State(flow=NetworkFlow(net, flow))
    return Iterate(mask, base, value, gap, done and gap <= rounding, state, oracle_calls=1, rounding=rounding), crossing


def _refinement(preflow: _Preflow, crossing: float) -> Iterator[bool]:
    """After a maximum flow whose rounding spoils its certificate.

    Seeds fill all the arcs that they reach, however little of that crosses the cut. Such a flow is found again, on
    arcs only a little wider than the cut. Of any other, each excess is summed afresh, and a search moves the few that
    earlier flows have left. Pseudoflow would fill the seeds' arcs again, and so leave new ones.
    """
    net, costs, flow, excess = preflow
    limit = CAP_RATIO * crossing
    if largest_size(flow) > RESTART_RATIO * limit:
        narrowed = preflow._replace(net=with_changed_capacities(net, lambda widths: np.minimum(widths, limit)))
        flow[:] = 0.0
        return _follow(choose_route(narrowed.net, costs, warm=False, may_step=False), narrowed, warm=False)
    preflow.measure()
    drop_rounding(net, flow, costs, excess)
    return search(net, flow, excess, jit.WORK_BUDGET + net.size, None)


def cut_iterates(
    net: Network,
    costs: Floats,
    flow: Floats,
    *,
    warm: bool,
    largest: bool = False,
    route: Route | None = None,
    watched: bool = True,
) -> Iterator[Iterate]:
    """Certified cuts, while `flow` becomes maximal. Unless `watched`, the pauses on the way give none."""
    preflow = _Preflow(net, costs, flow, np.empty(net.size))
    stages = _follow(route or choose_route(net, costs, warm=warm), preflow, warm)
    for refinement in range(REFINEMENTS + 1):
        for done in stages:
            if not (done or watched):
                continue
            mask, untied = source_sides(net, costs, flow, preflow.excess, largest)
            if not done:
                mask = np.where(np.isinf(costs), costs < 0, mask)  # obey the seeds
            step, crossing = _certified(preflow, mask, done)
            if done:
                step.solution = untied
            step.optimal |= done and refinement == REFINEMENTS
            yield step
            if step.optimal:
                return
        stages = _refinement(preflow, crossing)


def _value_without_outliers(net: Network, costs: Floats, mask: Mask) -> float:
    is_modest = np.abs(costs) < OUTLIER * typical_capacity(net)
    return total_variation(net, mask) + float(costs[mask & is_modest].sum())


def minimize_as_numbered(problem: MinimizeProblem, may_step: bool = True) -> Iterator[Iterate]:
    """The flow in its iterates' state is on the cut's own network."""
    cut, costs = problem.energy.as_cut(), problem.energy.costs
    assert cut is not None
    net = cut.flow_network
    start = starting_flow(net, problem.warm, costs)
    warm = start is not None
    route = choose_route(net, costs, warm=warm, may_step=may_step, may_patch=True)
    if route is Route.PATCH:
        assert isinstance(net, Grid)
        if step := cut_patch(net, costs, problem.largest, min(_patience(net), jit.WORK_BUDGET)):
            yield step
            return
        route = choose_route(net, costs, warm=warm)
    flow = no_flow(net) if start is None else start
    for step in cut_iterates(
        net, costs, flow, warm=warm, largest=problem.largest, route=route, watched=problem.watched
    ):
        if problem.tol is not None and not step.optimal:
            step.local_value = _value_without_outliers(net, costs, step.solution)
        yield step


def minimize_by_flow(problem: MinimizeProblem, may_step: bool = True) -> Iterator[Iterate]:
    """A large graph whose neighbours lie far apart is numbered by clusters, unless a warm flow is in its own order."""
    cut, earlier = problem.energy.as_cut(), problem.warm.flow
    keeps_order = earlier is not None and not earlier.is_clustered
    if keeps_order or not isinstance(cut, EdgeCut) or not is_scattered(cut.size, cut.tails, cut.heads):
        yield from minimize_as_numbered(problem, may_step)
        return
    clustered, order = cut.clustered
    energy = Energy(order.applied(problem.energy.costs), (clustered,))
    for step in minimize_as_numbered(replace(problem, energy=energy), may_step):
        assert step.state.flow is not None
        state = State(flow=step.state.flow._replace(is_clustered=True))
        yield replace(step, solution=order.restored(step.solution), base=order.restored(step.base), state=state)
