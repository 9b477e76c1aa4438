"""The choice of a route to exact TV. docs/architecture.md has the table."""

import enum
import logging
from typing import TypeGuard

import numpy as np

from ...functions.cut import Cut, EdgeCut, is_worth_renumbering
from ...kernels.cuts.network import GRIDS, Network, reverse_of
from ...kernels.runtime import tuning
from ...kernels.runtime.types import Floats
from ...kernels.runtime.vectors import is_constant, sample_of
from ..cuts.primal_dual import gains_from_steps
from .direct import parents_in

_logger = logging.getLogger("sfm_jit")


class Route(enum.Enum):
    CLOSED_FORM = "closed form"  # x = supply / mass, and no flow
    CHAINS = "chains"  # the taut string
    FOREST = "forest"  # messages from the leaves up
    LEVELS = "levels"  # stages 2 to 4: divide and conquer on the levels of x
    STEPS = "steps"  # primal-dual steps, and then the same
    TOLERANCE = "tolerance"  # steps alone, for as long as that beats an exact solve


def announce(route: Route, size: int, reason: str) -> Route:
    _logger.debug("TV route %r for %d nodes: %s", route.value, size, reason)
    return route


def is_renumbered(cut: Cut) -> TypeGuard[EdgeCut]:
    """Whether it is solved in breadth-first order: for the memory's sake, or since it may be a forest."""
    return is_worth_renumbering(cut) or (isinstance(cut, EdgeCut) and cut.tails.size < cut.size)


def _has_no_edge(net: Network) -> bool:
    return not (sample_of(net.capacity).any() or net.capacity.any() or reverse_of(net).any())


def _suits_taut_string(cut: Cut, supply: Floats, mass: Floats) -> bool:
    """It has no value for a node without mass that a cost pulls, or that arcs hold from one side alone."""
    return bool(mass.all() or not (cut.directed or np.any(supply, where=mass == 0)))


def choose_route(cut: Cut, supply: Floats, mass: Floats, tol: float) -> Route:
    """For min Σ (½ mass x² - supply x) + TV(x)."""
    net = cut.flow_network
    if not net.size or (_has_no_edge(net) and mass.all()):
        return announce(Route.CLOSED_FORM, net.size, "no edge has a weight")
    if mass.size == 1 and mass[0] > 0 and is_constant(supply):
        return announce(Route.CLOSED_FORM, net.size, "the data is constant")
    if not sample_of(supply).any() and not supply.any():
        return announce(Route.CLOSED_FORM, net.size, "the data is zero")
    if isinstance(net, GRIDS) and net.step.size == 2 and _suits_taut_string(cut, supply, mass):
        return announce(Route.CHAINS, net.size, "all edges run along one offset")
    if parents_in(cut.renumbered.net if is_renumbered(cut) else net) is not None:
        return announce(Route.FOREST, net.size, "the graph has no cycle")
    if not gains_from_steps(net) or not mass.any():
        return announce(Route.LEVELS, net.size, "the graph is too small for steps, or has no sample")
    if tol >= tuning.LEAST_TOL and mass.all():
        return announce(Route.TOLERANCE, net.size, "steps in single precision can reach tol")
    return announce(Route.STEPS, net.size, "steps find most of the saturated edges")
