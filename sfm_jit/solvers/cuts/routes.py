"""The choice of a route to a maximum flow. docs/architecture.md has the table."""

import enum
import logging

import numpy as np

from ...kernels.cuts.network import Csr, Grid, Network, reverse_of
from ...kernels.runtime import tuning
from ...kernels.runtime.types import Floats
from ...kernels.runtime.vectors import middle, sample_of
from .primal_dual import gains_from_steps

_logger = logging.getLogger("sfm_jit")


class Route(enum.Enum):
    """How a cut begins. A search that runs out of patience leaves the rest to pseudoflow."""

    PATCH = "patch"  # primal-dual steps and a search, in one kernel
    SEARCH = "search"  # Boykov and Kolmogorov's
    STEPS = "steps"  # primal-dual steps and searches, in turns; from a recent flow, a search first
    PSEUDOFLOW = "pseudoflow"  # Hochbaum's


def _has_light_costs(net: Csr, sample: Floats) -> bool:
    """Whether the costs bring as little flow as a few seeds would, each of which fills all the arcs of its node."""
    of_a_seed = middle(sample_of(net.capacity)) * net.heads.size / net.size
    return np.minimum(np.abs(sample), of_a_seed).mean() < tuning.SEEDED_SHARE * of_a_seed


def _is_mostly_one_way(net: Network) -> bool:
    forward, backward = sample_of(net.capacity) > 0, sample_of(reverse_of(net)) > 0
    return bool(np.count_nonzero(forward != backward) > np.count_nonzero(forward & backward))


def _route_and_reason(net: Network, costs: Floats, warm: bool, may_step: bool, may_patch: bool) -> tuple[Route, str]:
    if not gains_from_steps(net):
        return Route.SEARCH, "the network is small"
    if may_patch and not warm and isinstance(net, Grid) and net.size < tuning.PATCH_SIZE:
        return Route.PATCH, "Python would be most of the time on so small a grid"
    sample = sample_of(costs)
    if np.count_nonzero(sample) <= tuning.SEEDED_SHARE * sample.size:
        if warm:
            return Route.SEARCH, "few nodes have a cost, and little flow is left to find"
        return Route.PSEUDOFLOW, "few nodes have a cost, so paths are long"
    if not may_step:
        return Route.SEARCH, "the caller rules out steps"
    if _is_mostly_one_way(net):
        if warm:
            return Route.SEARCH, "most arcs are one-way, and little flow is left to find"
        return Route.PSEUDOFLOW, "most arcs are one-way, as in a network that is no image"
    if not warm and isinstance(net, Csr) and _has_light_costs(net, sample):
        return Route.PSEUDOFLOW, "the costs are light, so paths are too long for steps on a graph"
    return Route.STEPS, "most nodes have a cost, so steps route most of the flow"


def choose_route(net: Network, costs: Floats, *, warm: bool, may_step: bool = True, may_patch: bool = False) -> Route:
    """`warm` if there is a starting flow."""
    route, reason = _route_and_reason(net, costs, warm, may_step, may_patch)
    _logger.debug("cut route %r for %d nodes: %s", route.value, net.size, reason)
    return route
