"""The steps of stage 1 on a grid.

Several steps run over each tile while it is in the cache, each trailing the one before by the reach of the stencil.
Threads work on shrinking ranges and then fill in the seams between them.
Where whole slices would overflow the cache, they are cut into bands, in which the steps trail each other too.
The chunks of a Dask array take the same steps in float64.
"""

from ..runtime.indexing import unsigned
from ..runtime.jit import by_form, inline, kernel
from ..runtime.lanes import ALIGNED, clipped, lane_count, load, plus_product, repeated, shifted, store
from ..runtime.tickets import finish, take_ticket, wait_for
from ..runtime.types import Floats, Longs, Singles
from .isotropic_steps import Isotropic, move_isotropic_tile
from .network import Grid
from .primal_dual import SIGMA, TAU, TILE, StepArrays

# What a loop may take for granted. PLAIN: all masses are 1, and the first step is 1. STEADY: see `StepArrays` too.
GENERAL, PLAIN, STEADY = 0, 1, 2
Fixed = tuple[Floats, Floats, Floats, Floats]  # lanes of sigma, tau, and the steady capacities of two planes


@inline
def like_node(net: Grid, guess: StepArrays, start: int, stop: int) -> int:
    """From where in `forward` the capacities of at most TILE nodes are read. Repeating ones stay in the cache."""
    return unsigned(start % guess.period if stop + guess.period <= net.size else start - guess.omitted)


@inline
def stored_at(net: Grid, guess: StepArrays, node: int, slot: int) -> int:
    """The entry of `forward` for an edge whose tail `like_node` gave."""
    return unsigned(node + net.edge[slot] - (slot >> 1) * guess.omitted)


@inline
def _move_lanes(net: Grid, guess: StepArrays, node: int, like: int, count: int, fixed: Fixed, kind: int) -> None:
    """One step at `count` nodes. Those before them have taken it, and those after them have not."""
    (sigma, tau, second, third), here = fixed, load(guess.x, node, count)
    left, is_even = load(guess.supply, node, count), kind != GENERAL or guess.mass.size == 1
    left = left - here if is_even else left
    steps, edges = guess.planes
    for plane in range(len(steps) >> 1):
        step, edge = 1 if kind != GENERAL and plane == 0 else steps[2 * plane], node + edges[2 * plane]
        flow = plus_product(load(guess.flow, edge, count), sigma, here - load(guess.x, node + step, count))
        if kind == STEADY and plane > 0:
            limit = second if plane == 1 else third
        else:
            limit = load(guess.forward, like + edges[2 * plane] - plane * guess.omitted, count)
        flow = clipped(flow, limit, limit)
        store(guess.flow, edge, count, flow)
        # A load that straddles the last store would have to wait for it.
        if plane == 0 and step == 1:
            entering = shifted(guess.flow[edge - 1], flow)
        else:
            entering = load(guess.flow, edge - step, count)
        left = left + (entering - flow)
    if is_even:
        here = plus_product(here, tau, left)
    else:
        mass, one = load(guess.mass, node, count), repeated(guess.x.dtype.type(1))
        here = plus_product(here, tau / plus_product(one, tau, mass), left - mass * here)
    store(guess.x, node, count, here)


@inline
def _move_run(net: Grid, guess: StepArrays, node: int, stop: int, shift: int, fixed: Fixed, kind: int) -> int:
    """As many full lanes as fit; return where they end. LLVM fits each call to its `kind`."""
    lanes = lane_count(guess.x)
    while node + lanes <= stop:
        _move_lanes(net, guess, node, node + shift, lanes, fixed, kind)
        node += lanes
    return node


def _move_tile(guess: StepArrays, net: Grid, ends: tuple[int, int, int, int], rates: Singles, scratch: Singles) -> None:
    """One step, on the flows between the first two `ends` and on x between the others."""
    node, zero, one, lanes = ends[0], guess.x.dtype.type(0), guess.x.dtype.type(1), lane_count(guess.x)
    tau = rates[TAU] / (one + rates[TAU]) if guess.mass.size == 1 else rates[TAU]
    second = repeated(guess.forward[stored_at(net, guess, 0, unsigned(2))] if guess.steady else zero)
    third = repeated(guess.forward[stored_at(net, guess, 0, net.step.size - 2)] if guess.steady else zero)
    is_plain = guess.mass.size == 1 and net.step.size > 0 and net.step[0] == 1
    while node < ends[3]:
        stop = min(ends[3], ends[1] if node < ends[1] else ends[3], ends[2] if node < ends[2] else ends[3])
        sigma = repeated(rates[SIGMA] if node < ends[1] else zero)
        fixed = sigma, repeated(zero if node < ends[2] else tau), second, third
        shift = like_node(net, guess, node, stop) - node
        origin, repeats = -shift, guess.steady > 0 and stop + guess.period <= net.size  # `origin` starts a period
        while node + lanes <= stop and is_plain:
            steady = min(origin + guess.steady * repeats, stop)
            node = _move_run(net, guess, node, steady, shift, fixed, unsigned(STEADY))
            origin += guess.period if repeats else net.size
            node = _move_run(net, guess, node, min(origin + lanes - 1, stop), shift, fixed, unsigned(PLAIN))
        node = _move_run(net, guess, node, stop, shift, fixed, unsigned(GENERAL))
        if node < stop:
            _move_lanes(net, guess, node, node + shift, stop - node, fixed, unsigned(GENERAL))
        node = stop


_step_tile_of = by_form({StepArrays: _move_tile, Isotropic: move_isotropic_tile})


@inline
def _step_range(net: Grid, guess: StepArrays, schedule: Singles, span: Longs, scratch: Singles) -> None:
    """All steps on `span` = (start, stop, how each of the two moves a step, the part of each slice wanted)."""
    reach = 0
    for step in net.step:
        reach = max(reach, step)
    reach = reach if guess.band else reach + -reach % ALIGNED
    stride, band = (reach, guess.band) if guess.band else (TILE, TILE)
    # A band's edges drift from slice to slice, so that they stay aligned.
    drift, skew = stride % ALIGNED, max(guess.skew, stride % ALIGNED)
    skew += -skew % ALIGNED
    for edge in range(0, stride + (len(schedule) - 1) * skew + net.size // stride * drift, band):
        for front in range(span[0] - span[0] % stride - reach, span[1] + (2 * len(schedule) + 1) * reach, stride):
            for k in range(len(schedule)):
                low, high = span[0] + (k + 1) * span[2], min(span[1] + (k + 1) * span[3], net.size)
                base = front - k * reach
                side = edge - k * skew - unsigned(base) // stride * drift
                margin = (len(schedule) - k) * guess.skew  # what the steps to come will need
                start = max(base + max(side, span[4] - margin, 0), low - max(span[2], 0), 0)
                end = min(base + min(side + band, span[5] + margin - guess.skew, stride), high)
                while start < end:
                    stop = min(start + TILE, end)
                    last = min(stop, span[1] + (k + 1) * span[3] - max(span[3], 0))
                    _step_tile_of(guess, net, (start, last, max(start, low), stop), schedule[k], scratch)
                    start = stop


@kernel
def step_grid(
    net: Grid,
    guess: StepArrays,
    schedule: Singles,
    depth: int,
    spans: Longs,
    scratch: Singles,
    boards: Longs,
    worker: int,
    _: int,
) -> None:
    """`depth` steps at a time on each of `spans`, where blocks and seams alternate. All blocks come first.

    A task waits only for its neighbours. `boards[0]` hands them out, and each span's visits are counted on another.
    """
    count = len(spans)
    while True:
        task = take_ticket(boards[0])
        visit, turn = task // count, 2 * (task % count)
        if visit * depth >= len(schedule):
            return
        span = turn if turn < count else turn - count
        for other in range(max(span - 1, 0), min(span + 2, count)):
            wait_for(boards[other], visit + (span & ~other & 1))
        _step_range(net, guess, schedule[visit * depth : (visit + 1) * depth], spans[span], scratch[worker])
        finish(boards[span])
