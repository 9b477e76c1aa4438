"""TV on chains and trees, which need no search."""

from typing import Any

import numpy as np

from ... import checks
from ...kernels.cuts.network import Grid, Network, reach
from ...kernels.runtime.threads import in_threads, workers
from ...kernels.runtime.tolerances import NOISE
from ...kernels.runtime.types import Floats, Indices
from ...kernels.tv.chains import Chain, chain_flow, new_hulls, scan_checked, solve_rows
from ...kernels.tv.forests import explain, find_parents, new_messages, solve_forest

PIECE = 65_536  # samples of a long signal that one thread scans


def solve_chains(chains: Chain, length: int, *, scan_only: bool = False) -> tuple[Floats, bool]:
    """The answer for chains of one length, laid end to end, and whether it is exact without a certificate."""
    x = np.empty(chains.supply.size)
    sure = np.ones(workers(x.size if x.size > length else 0), np.bool_)
    if x.size:
        solve_rows(sure.size, chains, length, x, new_hulls(sure.size, -2 if scan_only else length), sure)
    return x, bool(sure.all())


def _mend(y: Floats, numbers: Floats, x: Floats) -> bool:
    """Mend the seam in the middle of x. Two answers that share a jump share its flow, so they can be joined there."""
    if not scan_checked(y, numbers, checks.LARGEST_DATUM, across := np.empty(y.size)):
        return False
    jumps, middle = np.diff([x, across]), y.size // 2
    shared = np.flatnonzero((jumps * np.sign(jumps[0]) > NOISE * (np.abs(x[1:]) + numbers[0])).all(0)) + 1
    left, right = shared[shared < middle], shared[shared > middle]
    if left.size and right.size:
        x[left[-1] : right[0]] = across[left[-1] : right[0]]
    return bool(left.size and right.size)


def _scan_in_pieces(y: Floats, numbers: Floats, x: Floats) -> bool:
    """False where the scan fails, or plateaus are too long for it. The pieces do not depend on the threads."""
    bounds = np.linspace(0, y.size, y.size // PIECE + 1).astype(np.int64).tolist()
    pieces = map(slice, bounds, bounds[1:])  # whichever thread is free takes the next

    def scan(*_: int) -> bool:
        return all(scan_checked(y[part], numbers, checks.LARGEST_DATUM, x[part]) for part in pieces)

    return all(in_threads(scan, min(workers(y.size), len(bounds) - 1))) and all(
        any(
            _mend(y[seam - side : seam + side], numbers, x[seam - side : seam + side])
            for side in (256, 4096, PIECE // 2)
        )
        for seam in bounds[1:-1]
    )


def scan_signal(y: Any, weight: Any) -> Floats | None:
    """The answer for unchecked arguments, if they are a plain signal and a plain weight."""
    if type(y) is not np.ndarray or y.ndim != 1 or y.dtype != np.float64 or not y.flags.carray:
        return None
    if not (isinstance(weight, float) or (type(weight) is int and weight < 2**53)) or not weight >= 0:
        return None
    x, numbers = np.empty(y.size), np.array((weight, 1.0))
    if y.size >= 2 * PIECE and _scan_in_pieces(y, numbers, x):
        return x
    return x if scan_checked(y, numbers, checks.LARGEST_DATUM, x) else None


def scan_rows(y: Floats, weights: Floats) -> Floats | None:
    """Each row by itself, with unit masses, and without building a cut. None if the answer needs a certificate."""
    capacity = np.array(weights, np.float64, ndmin=1)
    if capacity.size > 1:
        capacity = np.tile(np.append(capacity, 0.0), len(y))
    if not capacity.size:
        return None
    x, is_sure = solve_chains(Chain(y.reshape(-1), np.ones(1), capacity, capacity), y.shape[1], scan_only=True)
    return x if is_sure else None


def _solve_as_chains(net: Grid, supply: Floats, mass: Floats, flow: Floats, x: Floats) -> None:
    """Solve a grid with a single offset, whose chains interleave with its step."""
    step, edge = reach(net), net.edge[0]
    length = -(-net.size // step)

    def gather(values: Floats, filler: float) -> Floats:
        if values.size == 1 or step == 1:
            return values
        return np.append(values, np.full(length * step - net.size, filler)).reshape(length, step).T.ravel()

    capacity = gather(net.capacity[edge:], 0.0)
    chains = Chain(gather(supply, 0.0), gather(mass, 1.0), capacity, capacity)
    solved, carried = solve_chains(chains, length)[0], np.zeros(length * step)
    chain_flow(chains, solved, carried)
    x[:], flow[edge:] = (values.reshape(step, length).T.ravel()[: net.size] for values in (solved, carried))


def parents_in(net: Network) -> Indices | None:
    """None unless each node has at most one lower neighbour."""
    if isinstance(net, Grid) and net.step.size > 2:
        return None
    parent = np.empty(net.size, np.int32)
    return parent if find_parents(net, parent) else None


def solve_directly(net: Network, supply: Floats, mass: Floats, flow: Floats, x: Floats) -> bool:
    """Tell whether the network allowed it."""
    if isinstance(net, Grid) and net.step.size == 2 and (mass.all() or not np.any(supply, where=mass == 0)):
        _solve_as_chains(net, supply, mass, flow, x)
        if mass.all() or np.isfinite(x).all():
            return True
        x[:] = 0.0
    if (parent := parents_in(net)) is not None:
        work = new_messages(parent)
        solve_forest(net, supply, mass, work, 2 * float(np.abs(supply).sum()), x)
        work.tails[:] = 0.0
        explain(net, supply, mass, work, x, flow)
    else:
        return False
    return True
