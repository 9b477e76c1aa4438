"""Exact minimisation, for "auto" and for the methods that are built on it."""

from collections.abc import Callable

import numpy as np

from .. import checks
from ..functions.energy import Energy
from ..kernels import jit
from ..kernels.network import no_flow
from ..kernels.types import Floats, Longs, Mask
from .blocks import is_one_block, project_cyclically
from .coordinate_descent import acdm
from .min_cut import maximise_flow, minimize_by_flow, source_side
from .protocol import MinimizeProblem, Solver, last
from .submodular_flow import lacks_exchanges, swept_ibfs
from .wolfe import wolfe

# From an energy, and the bounds of ranges that no term joins, to a minimiser, any base that proves it,
# and whether it is exact.
Oracle = Callable[[Energy, Longs], tuple[Mask, Floats | None, bool]]
WOLFE_SIZE = 1000  # up to here Wolfe's algorithm is quick on anything


def fastest_minimiser(energy: Energy) -> tuple[str, Solver]:
    if energy.as_cut() is not None:
        return "max_flow", minimize_by_flow
    if is_one_block(energy):
        return "projections", project_cyclically
    if energy.opaque() and energy.size <= WOLFE_SIZE:
        return "wolfe", wolfe
    if not lacks_exchanges(energy):
        return "ibfs", swept_ibfs
    if energy.size <= 4 * WOLFE_SIZE and 2 * max(term.support().size for term in energy.opaque()) > energy.size:
        return "wolfe", wolfe
    return "acdm", acdm


def _by_pymaxflow(energy: Energy, _: Longs) -> tuple[Mask, None, bool]:
    import maxflow  # it is GPL, so it is loaded only here

    cut = energy.as_cut()
    assert cut is not None
    edges = cut.edges()
    graph = maxflow.GraphFloat(energy.size, edges.tails.size)
    nodes = graph.add_nodes(energy.size)
    if edges.tails.size:
        graph.add_edges(edges.heads, edges.tails, edges.forward, edges.backward)
    graph.add_grid_tedges(nodes, np.maximum(energy.costs, 0), np.maximum(-energy.costs, 0))
    graph.maxflow()
    return graph.get_grid_segments(nodes), None, True


def _by_search(energy: Energy, bounds: Longs) -> tuple[Mask, Floats, bool]:
    cut = energy.as_cut()
    assert cut is not None
    net, costs = cut.network, energy.costs
    apart = np.unique(bounds[np.searchsorted(bounds, np.linspace(0, net.size, jit.workers(net.size) + 1))])
    flow, excess = no_flow(net), np.empty(net.size)
    for _ in maximise_flow(net, costs, flow, excess, guess=False, apart=apart):
        pass
    return source_side(net, costs, flow, excess), -excess, True


def _by_own_method(energy: Energy, bounds: Longs) -> tuple[Mask, Floats | None, bool]:
    if energy.as_cut() is not None:
        return _by_search(energy, bounds)
    if energy.opaque() and bounds.size > 2:  # each costs more than its size, so halve until they are apart
        middle = bounds.size // 2
        level = (np.arange(energy.size) >= bounds[middle]).astype(np.int32)
        halves = [
            _by_own_method(energy.minor(level, np.arange(part[0], part[-1], dtype=np.int32)), part - part[0])
            for part in (bounds[: middle + 1], bounds[middle:])
        ]
        masks, bases, exact = zip(*halves, strict=True)
        return np.concatenate(masks), np.concatenate(bases), all(exact)
    step = last(fastest_minimiser(energy)[1](MinimizeProblem(energy, extreme=False)))
    return step.solution, step.base, step.optimal


def oracle_for(energy: Energy, name: str | None) -> Oracle:
    """By default PyMaxflow on 2-D grids, and the fastest method of our own elsewhere."""
    cut = energy.as_cut()
    if name is None:
        name = "pymaxflow" if cut is not None and cut.is_planar() else "native"
    if checks.choice(name, ("pymaxflow", "native"), "oracle") == "native":
        return _by_own_method
    if cut is None:
        raise ValueError("oracle='pymaxflow' needs a sum of cuts and Modular terms; for this F use oracle='native'")
    return _by_pymaxflow
