"""TV on chains and trees, which need no search."""

import numpy as np

from ...kernels.cuts.network import GRIDS, Grid, Network, reach, reverse_of
from ...kernels.runtime.threads import workers
from ...kernels.runtime.types import Floats, Indices
from ...kernels.tv.chains import Chain, chain_flow, new_hulls, solve_rows
from ...kernels.tv.forests import PlateauSums, explain, find_parents, new_messages, solve_forest


def solve_chains(chains: Chain, length: int, *, scan_only: bool = False) -> tuple[Floats, bool]:
    """The answer for chains of one length, laid end to end, and whether it is exact without a certificate."""
    x = np.empty(chains.supply.size)
    threads = workers(x.size) if x.size > length else 1
    is_sure = np.ones(threads, np.bool_)
    hulls = np.empty((threads, 0, 0, 0)) if scan_only else new_hulls(threads, length)
    if x.size:
        solve_rows(threads, chains, length, x, hulls, is_sure)
    return x, bool(is_sure.all())


def solve_as_chains(net: Grid, supply: Floats, mass: Floats, flow: Floats, x: Floats) -> None:
    """Solve a grid with a single offset, whose chains interleave with its step."""
    step = reach(net)
    edge = net.edge[0]
    length = (net.size + step - 1) // step

    def end_to_end(values: Floats, filler: float) -> Floats:
        if values.size == 1 or step == 1:
            return values
        padded = np.append(values, np.full(length * step - net.size, filler))
        return padded.reshape(length, step).T.ravel()

    def interleaved(values: Floats) -> Floats:
        return values.reshape(step, length).T.ravel()[: net.size]

    forward, backward = (end_to_end(capacity[edge:], 0.0) for capacity in (net.capacity, reverse_of(net)))
    chains = Chain(end_to_end(supply, 0.0), end_to_end(mass, 1.0), forward, backward)
    solved, _ = solve_chains(chains, length)
    carried = np.zeros(length * step)
    chain_flow(chains, solved, carried)
    x[:] = interleaved(solved)
    flow[edge:] = interleaved(carried)
    if not mass.all() and not np.isfinite(x).all():  # a whole chain has no sample, and the scan divided by its mass
        x[:] = 0.0
        solve_as_forest(net, supply, mass, flow, x)


def parents_in(net: Network) -> Indices | None:
    """Each node's lower neighbour. None unless each node has at most one lower neighbour."""
    if isinstance(net, GRIDS) and net.step.size > 2:
        return None
    parent = np.empty(net.size, np.int32)
    return parent if find_parents(net, parent) else None


def solve_as_forest(net: Network, supply: Floats, mass: Floats, flow: Floats, x: Floats) -> None:
    parent = parents_in(net)
    assert parent is not None
    messages = new_messages(parent)
    reachable = 2 * float(np.abs(supply).sum())
    solve_forest(net, supply, mass, messages, reachable, x)
    limits = messages.limits
    del messages  # its memory serves the sums
    sums = PlateauSums(*np.zeros((len(PlateauSums._fields), net.size)))
    explain(net, supply, mass, parent, limits, sums, x, flow)
