"""A cheap, approximate flow. Any flow within the capacities is a valid start for the exact stages."""

import functools
from itertools import pairwise
from typing import Any

import numpy as np

from ...kernels.cuts.graph_steps import jagged_order, narrow_arcs, step_csr, widen_arcs
from ...kernels.cuts.grid_steps import step_grid
from ...kernels.cuts.network import Csr, Grid, Network, add_degrees, reach, subtract_divergence
from ...kernels.cuts.primal_dual import LIMIT, RUN, TILE, StepArrays, narrow, planes_of, widen
from ...kernels.cuts.renumbering import scatter
from ...kernels.runtime import jit, tuning
from ...kernels.runtime.lanes import ALIGNED, aligned
from ...kernels.runtime.threads import in_slices, in_threads, workers
from ...kernels.runtime.tickets import BOARD, new_board
from ...kernels.runtime.types import Floats, Longs, Mask, Singles
from ...kernels.runtime.vectors import is_constant, typical, zeros

PACE = 3.0  # the primal step is PACE / (steps so far + 1)
CUT_PACE = 2.4  # for a cut on a grid
CUT_UNREST = 0.004  # the share of nodes that may still change sides when the search starts
WHOLE_GRAIN = 2.0**-16  # of a unit. Flows that are multiples of this add to integer costs without rounding
FINE_GRAIN = 2.0**-60  # of a unit, where no sum has to be exact
MOST_STEPS = 1200
PERIODIC_SIZE = 4096  # from which it pays to look for capacities that repeat
LEAST_STEADY = 128  # nodes in a run with constant capacities that is worth a loop of its own
DEPTH, BANDED_DEPTH = 16, 8  # steps per visit to a tile, and to a band
BAND_CACHE = 1_000_000  # bytes that the steps on a band may span
PARTS = 4  # of a step on a graph, for each thread
SPARE = 3  # blocks for each thread


def narrowed(values: Floats, unit: float, *, centre: float = 0.0, limit: float = LIMIT) -> Singles:
    result = aligned(values.size)
    in_slices(narrow, values, centre, 1 / unit, limit, result)
    return result


def _period(net: Network, capacities: Singles) -> int:
    """With even weights, every slice of a grid but the last has the same capacities."""
    if isinstance(net, Grid) and net.size >= PERIODIC_SIZE:
        planes = [capacities[edge : edge + net.size] for edge in net.edge[::2]]
        for step in net.step[(2 * net.step > reach(net)) & (4 * net.step < net.size)].tolist():
            if all(np.array_equal(p[:n], p[step : step + n]) for n in (step, net.size - 2 * step) for p in planes):
                return step
    return net.size


def fitted(net: Grid, guess: StepArrays) -> StepArrays:
    """With the shortcuts that the shape and the capacities allow."""
    if guess.period < net.size and net.step.size in (4, 6):
        starts = (net.edge[2 * k] - k * guess.omitted for k in range(1, net.step.size // 2))
        varies = np.any([(plane := guess.forward[start:][: guess.period]) != plane[0] for start in starts], 0)
        steady = int(varies.argmax()) or net.size
        guess = guess._replace(steady=steady if steady >= LEAST_STEADY else 0)
    return _banded(net, guess)


def _banded(net: Grid, guess: StepArrays) -> StepArrays:
    """With bands, if slices overflow the cache and only the longest step leads from one slice to another."""
    steps, lag = net.step[::2].tolist(), reach(net)
    band = BAND_CACHE // (guess.x.itemsize * (2 + 2 * len(steps)) * BANDED_DEPTH)
    skew = max((step for step in steps if step < lag), default=0)
    if lag <= band or 2 * skew > lag or net.size % lag or guess.omitted % lag:
        return guess
    for k, step in enumerate(steps):
        plane = guess.forward[net.edge[2 * k] - k * guess.omitted :][: net.size - guess.omitted]
        if step < lag and plane.reshape(-1, lag)[:, -step:].any():
            return guess
    return guess._replace(band=(max(band, 2 * skew, 1) + 31) // 32 * 32, skew=skew)


@functools.lru_cache(64)
def _stiffness(steps: tuple[int, ...], size: int) -> float:
    """Half of a bound on the eigenvalues of a grid's Laplacian. Diagonal edges add less to it than to the degree."""
    if len(steps) <= 3 or 16 * max(steps) > size:
        return 2 * len(steps)
    waves = np.fft.rfft(np.bincount(steps), 2 ** (8 * max(steps)).bit_length()).real
    return min(1.02 * (len(steps) - float(waves.min())), 2 * len(steps))


def step_sizes(steps: range, pace: float, least_tau: float, degree: float, *, is_even: bool, at_rest: bool) -> Floats:
    """A schedule for these steps, counted from 0. Masses of 1 throughout damp enough for a longer dual step."""
    tau = np.maximum(pace / np.arange(steps.start + 1, steps.stop + 1), least_tau)
    sigma = 1.8 * (1 + tau / 2 * is_even) / (degree * tau)
    if at_rest:  # as in any leapfrog scheme; a whole first step would amplify fine patterns
        sigma[0] /= 2
    return np.column_stack([tau, sigma])


@functools.lru_cache(64)
def short_sizes(steps: range, pace: float, least_tau: float, degree: float, is_even: bool, at_rest: bool) -> Singles:
    """The same in float32."""
    return step_sizes(steps, pace, least_tau, degree, is_even=is_even, at_rest=at_rest).astype(np.float32)


@functools.lru_cache(64)
def _spans(size: int, lag: int, threads: int, depth: int) -> tuple[int, Longs]:
    """The depth that fits, and the blocks and seams. With spare blocks, a thread has work while a seam is filled in."""
    parts = 1 if threads == 1 else max(threads, min(SPARE * threads, size // ((2 * depth + 3) * lag)))
    bounds = [*(part * size // parts // ALIGNED * ALIGNED for part in range(parts)), size]
    pairs = [((a, a, -lag, lag), (a, b, lag * (a > 0), -lag * (b < size))) for a, b in pairwise(bounds)]
    spans = np.array([(*span, 0, max(lag, TILE)) for pair in pairs for span in pair][1:], np.int64)
    return depth if parts == 1 else min(depth, (size // parts - ALIGNED) // (2 * lag) - 1), spans


def step_on_grid(net: Grid, guess: Any, schedule: Singles) -> None:
    lag = reach(net) if guess.band else reach(net) + -reach(net) % ALIGNED
    threads = max(1, min(workers(net.size), net.size // (8 * lag)))
    depth, spans = _spans(net.size, lag, threads, BANDED_DEPTH if guess.band else DEPTH)
    boards, scratch = np.zeros((len(spans), BOARD), np.int64), np.empty((threads, 2 * TILE), schedule.dtype)
    in_threads(step_grid, threads, net, guess, schedule, depth, spans, scratch, boards)


class PrimalDual:
    """Steps towards the flow of min Σ (½ mass x² - supply x) + TV(x), in float32 multiples of `unit`."""

    def __init__(self, net: Network, supply: Singles, mass: Floats, flow: Floats, unit: float, steps: int) -> None:
        self.net, self.unit, self.steps, self.at_rest = net, unit, steps, True
        self.pace, self.least_tau = PACE, 0.0
        self.ordered: Any = ()  # a graph's supply and masses, in the jagged order
        self.reverse = net.reverse if isinstance(net, Csr) else net.capacity
        if isinstance(net, Csr):
            self.jagged = jagged_order(net)
        is_even = isinstance(net, Csr) and self.reverse is net.capacity and is_constant(net.capacity)
        forward = narrowed(net.capacity[:RUN], unit) if is_even else self._by_arc(net.capacity)
        backward = forward if self.reverse is net.capacity else self._by_arc(self.reverse)
        x = aligned(net.size + (reach(net) if isinstance(net, Grid) else 0))
        in_slices(np.ndarray.fill, x, 0)
        arcs, period = (forward, backward, self._by_arc(flow)), _period(net, forward)
        self.guess = StepArrays(supply, narrowed(mass, 1.0), x, *arcs, period, planes_of(net))
        if isinstance(net, Grid):
            self.guess, self.degree = fitted(net, self.guess), _stiffness(tuple(net.step[::2].tolist()), net.size)
        else:
            self.degree = net.heads.size / net.size
        self.x = x[: net.size]

    def _by_arc(self, values: Floats) -> Singles:
        if isinstance(self.net, Grid):
            return narrowed(values, self.unit)
        if not values[0] and is_constant(values):
            return zeros(values.size, np.float32)
        result = aligned(values.size)
        in_threads(narrow_arcs, workers(self.net.size), self.jagged, values, 1 / self.unit, result)
        return result

    def _by_place(self, values: Singles) -> Singles:
        result = np.full(self.jagged.order.size, values[0])
        if values.size > 1:
            scatter(values, self.jagged.places, result, 0, 1)
        return result

    def flow_at(self, arcs: Any) -> Singles:
        """At these entries of the network's layout."""
        return self.guess.flow.take(self.jagged.spots[arcs]) if isinstance(self.net, Csr) else self.guess.flow[arcs]

    def restart(self, supply: Floats, x: Floats, steps: int = 0) -> None:
        """Start the schedule again at `steps`, from the same flow but for another supply."""
        narrow(supply, 0.0, 1 / self.unit, LIMIT, self.guess.supply)
        narrow(x, 0.0, 1 / self.unit, LIMIT, self.x)
        self.steps, self.at_rest, self.ordered = steps, not steps, ()

    def _schedule(self, count: int) -> Singles:
        steps, is_even = range(self.steps, self.steps + count), self.guess.mass.size == 1
        schedule = short_sizes(steps, self.pace, self.least_tau, self.degree, is_even, self.at_rest)
        self.steps, self.at_rest = steps.stop, False
        return schedule

    def _step_csr(self, net: Csr, schedule: Singles) -> None:
        order, x = self.jagged.order, aligned(2 * self.jagged.order.size).reshape(2, -1)
        self.ordered = self.ordered or tuple(map(self._by_place, self.guess[:2]))
        x[0, net.size :] = 0
        scatter(self.x, self.jagged.places, x[0], 0, 1)
        guess = self.guess._replace(supply=self.ordered[0], mass=self.ordered[1], x=x.ravel())
        claims = np.zeros((len(schedule), PARTS * (count := workers(net.size))), np.int64)
        in_threads(step_csr, count, net, self.jagged, guess, schedule, new_board(), claims)
        scatter(x[len(schedule) % 2], order[: net.size], self.x, 0, 1)

    def advance(self, count: int) -> None:
        most = 48 * max(1, jit.WORK_BUDGET // (4 * self.net.size * step_cost(self.net)))  # between chances of Ctrl-C
        for done in range(0, count, most):
            if isinstance(self.net, Grid):
                step_on_grid(self.net, self.guess, self._schedule(min(most, count - done)))
            else:
                self._step_csr(self.net, self._schedule(min(most, count - done)))

    def subtract_divergence(self, supply: Floats, excess: Floats) -> None:
        subtract_divergence(self.net, self.flow_at(slice(None)), supply, 1 / self.unit, excess)
        excess *= self.unit

    def write_flow(self, flow: Floats, grain: float) -> None:
        net, guessed = self.net, self.guess.flow
        if isinstance(net, Grid):
            in_slices(widen, guessed, self.unit, grain, net.capacity, net.capacity, flow)
        else:
            scratch = np.empty((workers(net.size), TILE), np.float32)
            in_threads(widen_arcs, len(scratch), net, self.jagged, guessed, self.unit, grain, flow, scratch)


def gains_from_steps(net: Network) -> bool:
    return net.size >= tuning.STEPS_SIZE and net.capacity.size > 0


def step_cost(net: Network) -> int:
    """The cost of a step per arc, beside that on a grid."""
    return 1 if isinstance(net, Grid) else 4


def extent(net: Network) -> float:
    """About how many edges a flow must cross: the sides of a grid, or those of a square of this size."""
    if isinstance(net, Csr):
        return float(np.sqrt(net.size))
    return float(sum(far / near for near, far in pairwise([*sorted(net.step[::2].tolist()), net.size])))


def most_steps(net: Network) -> float:
    """Where flows must go further than these carry them, push-relabel is quicker, unless it leaves the cache."""
    is_deep = isinstance(net, Grid) and net.size > extent(net) ** 2
    return min(8 * extent(net), max(MOST_STEPS, 2.5 * extent(net) * is_deep)) / step_cost(net)


def cut_iteration(net: Network, costs: Floats, flow: Floats, steps: int) -> PrimalDual:
    """Costs far above the capacities only decide their own nodes, so they do not set the unit."""
    unit = min(typical(costs), 2.0**8 * typical(net.capacity))
    return PrimalDual(net, narrowed(costs, -unit, limit=2.0**12), np.ones(1), flow, unit, steps)


def approximate_cut(net: Network, costs: Floats, flow: Floats, steps: int) -> int:
    """Improve `flow`, which `steps` steps gave, until the signs of x settle; return the new count."""
    iteration = cut_iteration(net, costs, flow, steps)
    iteration.pace = CUT_PACE if isinstance(net, Grid) else PACE
    iteration.advance(max(steps, 8))
    most = most_steps(net)
    while iteration.steps < most:
        signs = iteration.x > 0
        iteration.advance(max(8, iteration.steps // 4))
        changed = np.count_nonzero(signs != (iteration.x > 0))
        if changed <= CUT_UNREST * step_cost(net) * net.size:
            break
    # On this grain, sums with integer costs stay exact. A cost that no flow can use up need not.
    largest = max(costs.max(), -costs.min())
    if largest > 2.0**22 * iteration.unit:
        degrees = np.zeros(net.size)
        add_degrees(net, degrees)
        largest = np.abs(costs[np.abs(costs) < 2 * degrees]).max(initial=0)
    iteration.write_flow(flow, max(iteration.unit * WHOLE_GRAIN, 2.0 ** (np.frexp(largest)[1] - 38) * (largest > 0)))
    return iteration.steps


def approximate_side(net: Network, costs: Floats, flow: Floats, steps: int) -> Mask:
    """The source side after a given number of steps from `flow`."""
    iteration = cut_iteration(net, costs, flow, 0)
    iteration.advance(steps)
    return iteration.x > 0
