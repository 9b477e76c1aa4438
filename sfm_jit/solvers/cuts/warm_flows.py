"""Whether an earlier flow can start a solve."""

from ...kernels.cuts.network import Network, clipped, same_arcs
from ...kernels.runtime.types import Floats
from ...kernels.runtime.vectors import largest_size, small_size
from ...states import State

STALE = 2.0**16  # times the small costs. Beside such a flow they keep 26 bits above what counts as used up


def is_stale(net: Network, flow: Floats, costs: Floats) -> bool:
    """Whether a flow is so far beyond a problem's own small numbers that its rounding would swamp them.

    Heavy edges let such a flow circulate for ever, so no search would take it back.
    """
    small = small_size(costs) or small_size(net.capacity)
    return largest_size(flow) > STALE * small


def starting_flow(net: Network, warm: State, costs: Floats | None = None) -> Floats | None:
    """An earlier result's flow, if it is on the same arcs, and not stale beside any `costs` that are given."""
    if warm.flow is None or not same_arcs(net, warm.flow.network):
        return None
    flow = clipped(net, warm.flow.amounts)
    return None if costs is not None and is_stale(net, flow, costs) else flow
