"""How the primal-dual steps run on a grid: which shortcuts it allows, and how threads share it."""

import functools
from itertools import pairwise

import numpy as np

from ...kernels.cuts.grid_steps import step_grid
from ...kernels.cuts.isotropic_steps import Isotropic
from ...kernels.cuts.network import Grid, reach
from ...kernels.cuts.primal_dual import TILE, StepArrays
from ...kernels.runtime import tuning
from ...kernels.runtime.lanes import ALIGNED
from ...kernels.runtime.threads import in_threads, workers
from ...kernels.runtime.tickets import BOARD
from ...kernels.runtime.types import Longs, Singles

BAND_MULTIPLE = 32  # nodes, so that a band is whole cache lines and whole vectors
FREQUENCIES = 8  # at which a stencil's spectrum is sampled, for each node of its reach, at the least
SPECTRUM_MARGIN = 1.02  # for a peak between two of them


def capacity_period(net: Grid, forward: Singles, backward: Singles) -> int:
    """The nodes after which the capacities repeat, or all. With even weights, only the last slice differs."""
    if net.size < tuning.PERIODIC_SIZE:
        return net.size
    ways = [forward] if backward is forward else [forward, backward]
    planes = [capacities[edge : edge + net.size] for capacities in ways for edge in net.edge[::2]]
    leads_to_next_slice = 2 * net.step > reach(net)
    for period in net.step[leads_to_next_slice & (2 * net.step < net.size)].tolist():
        lengths = period, net.size - 2 * period  # the first is a quick way to fail
        if all(np.array_equal(plane[:n], plane[period : period + n]) for n in lengths for plane in planes):
            return period
    return net.size


def _plane(net: Grid, arrays: StepArrays, index: int, *, backward: bool = False) -> Singles:
    """The stored capacities along one offset, or against it."""
    capacities = arrays.backward if backward else arrays.forward
    return capacities[net.edge[2 * index] - index * arrays.omitted :][: net.size - arrays.omitted]


def _with_steady_runs(net: Grid, arrays: StepArrays) -> StepArrays:
    """The kernel can hold the capacities of a second and a third plane in registers, while they are constant."""
    offsets = net.step.size // 2
    if arrays.period >= net.size or offsets not in (2, 3):
        return arrays
    periods = [_plane(net, arrays, index)[: arrays.period] for index in range(1, offsets)]
    varies = np.any([period != period[0] for period in periods], 0)
    steady = int(varies.argmax()) or net.size
    return arrays._replace(steady=steady if steady >= tuning.LEAST_STEADY_RUN else 0)


def _node_bytes(net: Grid, arrays: StepArrays | Isotropic) -> int:
    """For x, the supply, and each edge's flow and capacity."""
    return arrays.x.itemsize * (2 + net.step.size)


def _with_bands(net: Grid, arrays: StepArrays) -> StepArrays:
    """With bands, if slices overflow the cache and only the longest offset leads from one slice to another."""
    steps = net.step[::2].tolist()
    slice_size = reach(net)
    band = tuning.BAND_CACHE // (_node_bytes(net, arrays) * tuning.VISIT_DEPTH)
    skew = max((step for step in steps if step < slice_size), default=0)
    if slice_size <= band or 2 * skew > slice_size:
        return arrays
    if net.size % slice_size or arrays.omitted % slice_size:
        return arrays
    for index, step in enumerate(steps):
        planes = _plane(net, arrays, index), _plane(net, arrays, index, backward=True)
        if step < slice_size and any(plane.reshape(-1, slice_size)[:, -step:].any() for plane in planes):
            return arrays
    band = max(band, 2 * skew, 1)
    return arrays._replace(band=band + -band % BAND_MULTIPLE, skew=skew)


def fitted(net: Grid, arrays: StepArrays) -> StepArrays:
    """With the shortcuts that the shape and the capacities allow."""
    return _with_bands(net, _with_steady_runs(net, arrays))


@functools.lru_cache(64)
def effective_degree(steps: tuple[int, ...], size: int) -> float:
    """Half of a bound on the eigenvalues of a grid's Laplacian. Diagonal edges add less to it than to the degree."""
    degree = 2 * len(steps)
    if len(steps) <= tuning.AXIAL_OFFSETS or tuning.SPECTRUM_SLICES * max(steps) > size:
        return degree
    # The eigenvalue at the frequency w is 2 Σ (1 - cos(w step)).
    cosine_sums = np.fft.rfft(np.bincount(steps), 2 ** (FREQUENCIES * max(steps)).bit_length()).real
    return min(SPECTRUM_MARGIN * (len(steps) - float(cosine_sums.min())), degree)


def _block_count(size: int, lag: int, threads: int, depth: int) -> int:
    """Several for each thread, if they are long enough to shrink by `lag` at both ends for `depth` steps."""
    if threads == 1:
        return 1
    return max(threads, min(tuning.PARTS_PER_THREAD * threads, size // ((2 * depth + 3) * lag)))


@functools.lru_cache(64)
def _spans(size: int, lag: int, threads: int, depth: int) -> tuple[int, Longs]:
    """The depth that fits, and the blocks with the seams between them, in the columns that `step_grid` reads."""
    blocks = _block_count(size, lag, threads, depth)
    if blocks > 1:
        depth = min(depth, (size // blocks - ALIGNED) // (2 * lag) - 1)
    bounds = [block * size // blocks // ALIGNED * ALIGNED for block in range(blocks)]
    whole_slice = 0, max(lag, TILE)
    spans = []
    for index, (start, stop) in enumerate(pairwise([*bounds, size])):
        if index > 0:
            spans.append((start, start, -lag, lag, *whole_slice))
        spans.append((start, stop, lag if start > 0 else 0, -lag if stop < size else 0, *whole_slice))
    return depth, np.array(spans, np.int64)


def _deepest_visit(net: Grid, arrays: StepArrays | Isotropic) -> int:
    """As many steps as keep their slices in the cache, since only the first of a visit waits for memory."""
    fitting = tuning.BAND_CACHE // (_node_bytes(net, arrays) * max(reach(net), TILE))
    return min(max(fitting, tuning.VISIT_DEPTH), tuning.DEEPEST_VISIT)


def step_on_grid(net: Grid, arrays: StepArrays | Isotropic, schedule: Singles) -> None:
    lag = reach(net)
    if not arrays.band:
        lag += -lag % ALIGNED
    threads = max(1, min(workers(net.size), net.size // (tuning.LEAST_SLICES_PER_THREAD * lag)))
    depth, spans = _spans(net.size, lag, threads, _deepest_visit(net, arrays))
    boards = np.zeros((len(spans), BOARD), np.int64)
    in_threads(step_grid, threads, net, arrays, schedule, depth, spans, boards)
