"""Exact TV along the chosen route, and its certificate."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...functions.cut import Cut, StencilCut
from ...kernels.cuts.network import GRIDS, Network, no_flow
from ...kernels.runtime.types import Floats
from ...kernels.runtime.vectors import copied, dot, extremes, middle, sample_of
from ...kernels.tv.certificate import Certificate, certify_tv
from ...kernels.tv.inversions import raise_inversions
from ...states import NetworkFlow, State
from ..cuts.warm_flows import starting_flow
from ..protocol import REFINEMENTS, Iterate, ProxProblem
from .approach import approach
from .direct import solve_as_chains, solve_as_forest
from .routes import Route, choose_route, is_renumbered
from .settle import settle
from .stage_one import stage_one


def _follow(
    route: Route, cut: Cut, net: Network, supply: Floats, mass: Floats, flow: Floats, x: Floats, warm: bool, tol: float
) -> Iterator[None]:
    """`net` is the cut's, in any order."""
    if route is Route.CHAINS:
        assert isinstance(net, GRIDS)
        solve_as_chains(net, supply, mass, flow, x)
        return
    if route is Route.FOREST:
        solve_as_forest(net, supply, mass, flow, x)
        return
    if route is Route.TOLERANCE:
        yield from approach(net, supply, mass, flow, x, warm, tol)
    if route in (Route.TOLERANCE, Route.STEPS):
        yield from stage_one(cut if isinstance(cut, StencilCut) else net, supply, mass, flow, x, warm)
    yield from settle(net, supply, mass, flow, x)


def solve_tv(
    cut: Cut,
    supply: Floats,
    mass: Floats,
    flow: Floats,
    x: Floats,
    *,
    warm: bool = False,
    watched: bool = False,
    tol: float = 0.0,
) -> Iterator[None]:
    """Minimise Σ (½ mass x² - supply x) + TV(x) in place. If `warm`, `flow` and `x` hold a start.

    Unless `watched`, they need not be up to date where it yields. With a `tol`, it first yields where that seems met.
    """
    route = choose_route(cut, supply, mass, tol)
    if route is Route.CLOSED_FORM:
        np.divide(supply, np.where(mass > 0, mass, 1.0), out=x)
        flow[:] = 0.0
        return
    if not is_renumbered(cut):
        yield from _follow(route, cut, cut.flow_network, supply, mass, flow, x, warm, tol)
        return
    net, nodes, arcs = cut.renumbered
    moved_flow = arcs.applied(flow) if warm else no_flow(net)
    moved_x = nodes.applied(x)

    def restore() -> None:
        arcs.restored(moved_flow, flow)
        nodes.restored(moved_x, x)

    for _ in _follow(route, cut, net, nodes.applied(supply), nodes.applied(mass), moved_flow, moved_x, warm, tol):
        if watched:
            restore()
        yield
    restore()


def _keep_within_samples(x: Floats, mass: Floats) -> None:
    """F pulls no set without mass away (see `runaways`), so none is worse off within the range of the rest."""
    if not mass.all() and mass.any():
        np.clip(x, *extremes(x[mass > 0]), out=x)


def _certified(problem: ProxProblem, net: Network, flow: Floats, x: Floats, done: bool, refined: bool) -> Certificate:
    """x is first cleared of what floats beyond the samples, and if it is `done`, of what rounding leaves."""
    certify = partial(certify_tv, net, flow, problem.supply, problem.y, problem.mass, x, refined)
    _keep_within_samples(x, problem.mass)
    certificate = certify()
    if not done or certificate.gap <= certificate.rounding < np.inf:
        return certificate
    raise_inversions(net, flow, x)
    return certify()


def cold_x(problem: ProxProblem) -> Floats:
    """The samples, and their median where one is missing. A start far from the data sets off waves that last."""
    if problem.mass.all() or not problem.mass.any():
        return copied(problem.y)
    has_sample = problem.mass > 0
    return np.where(has_sample, problem.y, middle(sample_of(problem.y[has_sample])))


def prox_by_flow(problem: ProxProblem) -> Iterator[Iterate]:
    cut, supply, mass = problem.energy.as_cut(), problem.supply, problem.mass
    assert cut is not None
    net = cut.flow_network
    start = starting_flow(net, problem.warm)
    warm = start is not None
    flow = no_flow(net) if start is None else start
    x = copied(problem.warm.x) if warm and problem.warm.x is not None else cold_x(problem)
    state, calls = State(flow=NetworkFlow(net, flow)), 0

    def iterate(answer: Floats, done: bool, refinement: int) -> Iterate:
        value, gap, rounding = _certified(problem, net, flow, answer, done, refinement > 1)
        if problem.has_costs:
            value += dot(problem.energy.costs, answer)
        is_last = done and (gap <= rounding or refinement == REFINEMENTS)
        return Iterate(answer, None, value, gap, is_last, state, calls, rounding=rounding)

    stages = solve_tv(cut, supply, mass, flow, x, warm=warm, watched=problem.watched, tol=problem.tol or 0.0)
    for refinement in range(REFINEMENTS + 1):
        for _ in stages:
            calls += 1
            if problem.watched:  # the stages need to know what floats, so that is clipped in a copy
                yield iterate(x if mass.all() else x.copy(), False, refinement)
        calls += 1
        step = iterate(x, True, refinement)
        yield step
        if step.optimal:
            return
        stages = settle(net, supply, mass, flow, x)
