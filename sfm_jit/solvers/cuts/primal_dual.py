"""A cheap, approximate flow. Any flow within the capacities is a valid start for the exact stages."""

import functools
import math
from itertools import pairwise
from typing import Any, Self

import numpy as np

from ...kernels.cuts.graph_steps import jagged_order, narrow_arcs, step_csr, widen_arcs
from ...kernels.cuts.network import GRIDS, Csr, Grid, Network, add_degrees, reach, reverse_of, subtract_divergence
from ...kernels.cuts.primal_dual import LIMIT, RUN, TILE, StepArrays, narrow, planes_of, widen
from ...kernels.cuts.renumbering import scatter
from ...kernels.pursuit.descent import centred
from ...kernels.runtime import jit, tuning
from ...kernels.runtime.lanes import aligned
from ...kernels.runtime.threads import in_slices, in_threads, workers
from ...kernels.runtime.tickets import new_board
from ...kernels.runtime.types import Floats, Mask, Singles
from ...kernels.runtime.vectors import affine, is_constant, largest_size
from .grid_plan import capacity_period, effective_degree, fitted, step_on_grid
from .scaling import Scaling

FINE_GRAIN = 2.0**-60  # of a unit: flows are multiples of this where no sum has to be exact
EXACT_BITS = 38  # from the grain up to the largest cost, which leaves the rest of a float64 for their sums


def step_sizes(steps: range, pace: float, least_tau: float, degree: float, *, is_even: bool, at_rest: bool) -> Floats:
    """A schedule for these steps, counted from 0. `is_even`: all masses are 1. `at_rest`: no step came before.

    The primal step falls as 1 / k and the dual one grows as k, since the problem is strongly convex in x.
    """
    tau = np.maximum(pace / np.arange(steps.start + 1, steps.stop + 1), least_tau)
    stretch = 1 + tau / 2 if is_even else 1  # masses of 1 throughout damp enough for a longer dual step
    sigma = tuning.STEP_PRODUCT * stretch / (degree * tau)
    if at_rest:  # as in any leapfrog scheme; a whole first step would amplify fine patterns
        sigma[0] /= 2
    return np.column_stack([tau, sigma])


@functools.lru_cache(64)
def short_sizes(steps: range, pace: float, degree: float, is_even: bool, at_rest: bool) -> Singles:
    """The same in float32, without a floor on the primal step."""
    return step_sizes(steps, pace, 0.0, degree, is_even=is_even, at_rest=at_rest).astype(np.float32)


def _aligned_zeros(size: int) -> Singles:
    result = aligned(size)
    in_slices(np.ndarray.fill, result, 0)
    return result


def _narrowed(values: Floats, unit: float, limit: float = LIMIT) -> Singles:
    result = aligned(values.size)
    in_slices(narrow, values, 0.0, 1 / unit, limit, result)
    return result


class PrimalDual:
    """Steps towards the flow of min Σ (½ mass x² - supply x) + TV(x).

    They run in float32, under a `Scaling`. All that goes in or out is in true units, unless its name says `scaled`.
    Start with one of the `for_` methods. A `flow` of None is zero. `steps` is the place in the schedule of step sizes.
    """

    def __init__(
        self,
        net: Network,
        scaled_supply: Singles,
        mass: Floats,
        flow: Floats | None,
        unit: float,
        steps: int,
        mass_unit: float = 1.0,
        centre: float = 0.0,
        pace: float | None = None,
    ) -> None:
        self.net = net
        self.steps = steps
        self._scaling = Scaling(unit, mass_unit, centre)
        self._mass = mass
        self._pace = tuning.STEP_PACE if pace is None else pace
        self._at_rest = True
        self._held_tau: float | None = None  # a primal step size that takes the place of the schedule
        if isinstance(net, GRIDS):
            forward, backward = self._scaled_capacities()
            period = capacity_period(net, forward, backward)
            x = _aligned_zeros(net.size + reach(net))
            self.degree = effective_degree(tuple(net.step[::2].tolist()), net.size)
        else:
            self._jagged = jagged_order(net)
            self._jagged_nodes: tuple[Singles, Singles] | None = None  # the supply and the masses in that order
            forward, backward = self._scaled_capacities()
            period = net.size
            x = _aligned_zeros(net.size)
            self.degree = net.heads.size / net.size
        self.scaled_x = x[: net.size]
        scaled_mass = _narrowed(mass / mass_unit, 1.0)
        scaled_flow = self._scaled_arcs(flow)
        arrays = StepArrays(scaled_supply, scaled_mass, x, forward, backward, scaled_flow, period, planes_of(net))
        self.scaled = fitted(net, arrays) if isinstance(net, GRIDS) else arrays

    @classmethod
    def for_cut(
        cls, net: Network, costs: Floats, flow: Floats | None, steps: int = 0, pace: float | None = None
    ) -> Self:
        """From x = 0, with masses of 1 and the supply -costs. In the limit, x > 0 on a minimum cut's source side."""
        unit = Scaling.of_cut(net, costs).unit
        supply = _narrowed(costs, -unit, tuning.LARGEST_CUT_COST)
        return cls(net, supply, np.ones(1), flow, unit, steps, pace=pace)

    @classmethod
    def for_tv(
        cls,
        net: Network,
        supply: Floats,
        mass: Floats,
        flow: Floats,
        x: Floats,
        steps: int,
        pace: float,
        scaling: Scaling,
    ) -> Self:
        """From `flow` and `x`, which are worth `steps` steps."""
        unit, mass_unit, centre = scaling
        iteration = cls(net, aligned(net.size), mass, flow, unit, steps, mass_unit, centre, pace)
        iteration._load_supply(supply)
        iteration._load_x(x)
        return iteration

    @classmethod
    def for_hinges(
        cls, net: Grid, supply: Floats, mass: Floats, bends: Floats, flow: Floats, x: Floats, scaling: Scaling
    ) -> Self:
        """From `flow` and `x`, for the loss of `kernels/tv/hinges.py`."""
        unit = scaling.unit
        masses = np.broadcast_to(mass, net.size)  # a single one would select the loops for the squared loss
        iteration = cls(net, _narrowed(supply, unit), masses, flow, unit, 0, unit, pace=tuning.HINGE_PACE)
        iteration.scaled = iteration.scaled._replace(bends=_narrowed(bends, 1.0))
        iteration._load_x(x)
        return iteration

    @classmethod
    def for_restarts(cls, net: Network, mass: Floats, flow: Floats, scaling: Scaling) -> Self:
        """For one supply after another. It has none until its first restart."""
        return cls(net, aligned(net.size), mass, flow, scaling.unit, 0, scaling.mass_unit, scaling.centre)

    def _scaled_arcs(self, values: Floats | None) -> Singles:
        """In the kernels' order of arcs."""
        unit = self._scaling.unit
        if values is None:
            return _aligned_zeros(self.net.capacity.size)
        if isinstance(self.net, GRIDS):
            return _narrowed(values, unit)
        if not values[0] and is_constant(values):
            return _aligned_zeros(values.size)
        result = aligned(values.size)
        in_threads(narrow_arcs, workers(self.net.size), self._jagged, values, 1 / unit, result)
        return result

    def _scaled_capacities(self) -> tuple[Singles, Singles]:
        """Forward and backward. No more is stored than differs."""
        net = self.net
        if reverse_of(net) is not net.capacity:
            return self._scaled_arcs(net.capacity), self._scaled_arcs(reverse_of(net))
        if isinstance(net, Csr) and is_constant(net.capacity):
            both = _narrowed(net.capacity[:RUN], self._scaling.unit)
        else:
            both = self._scaled_arcs(net.capacity)
        return both, both

    def _load_supply(self, supply: Floats) -> None:
        unit, _, centre = self._scaling
        if self._mass.size == 1:
            in_slices(narrow, supply, float(self._mass[0] * centre), 1 / unit, LIMIT, self.scaled.supply)
        else:
            in_slices(narrow, supply - self._mass * centre, 0.0, 1 / unit, LIMIT, self.scaled.supply)

    def _load_x(self, x: Floats) -> None:
        unit, mass_unit, centre = self._scaling
        in_slices(narrow, x, centre, mass_unit / unit, LIMIT, self.scaled_x)

    def _rewind(self, x: Floats, steps: int) -> None:
        """With uneven masses, the steps then keep their first size.

        Each return from short steps to long ones amplifies the waves in x. Nodes well below the mean mass damp them by
        less than that, so restarts would make them grow as far as the capacities allow.
        """
        if self.scaled.mass.size > 1:
            self._held_tau = self._pace / (steps + 1)
        self._load_x(x)
        self.steps = steps
        self._at_rest = steps == 0
        self._jagged_nodes = None

    def restart(self, supply: Floats, x: Floats, steps: int = 0) -> None:
        """Start the schedule again at `steps`, from the same flow but for another supply."""
        self._load_supply(supply)
        self._rewind(x, steps)

    def restart_prox(self, y: Floats, mass: Floats, costs: Floats, x: Floats, steps: int) -> None:
        """The same for the supply mass * y - costs, around a new centre. `mass` is a multiple of the first masses."""
        self._mass = mass
        self._scaling = self._scaling.recentred(mass, x)
        unit, _, centre = self._scaling
        narrow(centred(y, centre, mass, costs), 0.0, 1 / unit, LIMIT, self.scaled.supply)
        self._rewind(x, steps)

    def _in_jagged_order(self, values: Singles) -> Singles:
        result = np.full(self._jagged.order.size, values[0])
        if values.size > 1:
            scatter(values, self._jagged.places, result, 0, 1)
        return result

    def _step_on_graph(self, net: Csr, schedule: Singles) -> None:
        jagged = self._jagged
        if self._jagged_nodes is None:
            self._jagged_nodes = self._in_jagged_order(self.scaled.supply), self._in_jagged_order(self.scaled.mass)
        supply, mass = self._jagged_nodes
        copies = aligned(2 * jagged.order.size).reshape(2, -1)  # of x, which the steps write in turn
        copies[0, net.size :] = 0
        scatter(self.scaled_x, jagged.places, copies[0], 0, 1)
        arrays = self.scaled._replace(supply=supply, mass=mass, x=copies.ravel())
        threads = workers(net.size)
        claims = np.zeros((len(schedule), tuning.PARTS_PER_THREAD * threads), np.int64)
        in_threads(step_csr, threads, net, jagged, arrays, schedule, new_board(), claims)
        scatter(copies[len(schedule) % 2], jagged.order[: net.size], self.scaled_x, 0, 1)

    def _schedule(self, steps: range) -> Singles:
        if self._held_tau is None:
            return short_sizes(steps, self._pace, self.degree, self.scaled.mass.size == 1, self._at_rest)
        held = step_sizes(
            steps, pace=0.0, least_tau=self._held_tau, degree=self.degree, is_even=False, at_rest=self._at_rest
        )
        return held.astype(np.float32)

    def advance(self, count: int) -> None:
        """Take `count` steps."""
        longest = _steps_per_call(self.net)
        for done in range(0, count, longest):
            steps = range(self.steps, self.steps + min(longest, count - done))
            schedule = self._schedule(steps)
            self.steps = steps.stop
            self._at_rest = False
            if isinstance(self.net, GRIDS):
                step_on_grid(self.net, self.scaled, schedule)
            else:
                self._step_on_graph(self.net, schedule)

    def x(self, out: Floats | None = None) -> Floats:
        unit, mass_unit, centre = self._scaling
        return affine(self.scaled_x, unit / mass_unit, centre, np.empty(self.net.size) if out is None else out)

    def source_side(self) -> Mask:
        """Of a cut: where x is positive."""
        return self.scaled_x > 0

    def scaled_flow_at(self, arcs: Any) -> Singles:
        """At these entries of the network's layout."""
        if isinstance(self.net, Csr):
            return self.scaled.flow.take(self._jagged.spots[arcs])
        return self.scaled.flow[arcs]

    def scaled_capacity_at(self, arcs: Any, signs: Floats) -> Floats:
        """At these entries of the network's layout: forward where the sign is positive, and else backward."""
        unit = self._scaling.unit
        capacities = np.where(signs > 0, self.net.capacity[arcs], reverse_of(self.net)[arcs])
        return np.minimum(capacities, LIMIT * unit) / unit

    def subtract_divergence(self, supply: Floats, excess: Floats) -> None:
        """Write what the flow leaves of `supply`."""
        unit = self._scaling.unit
        subtract_divergence(self.net, self.scaled_flow_at(slice(None)), supply, 1 / unit, excess)
        excess *= unit

    def _write_multiples(self, flow: Floats, grain: float) -> None:
        net = self.net
        unit = self._scaling.unit
        if isinstance(net, GRIDS):
            in_slices(widen, self.scaled.flow, unit, grain, net.capacity, reverse_of(net), flow)
        else:
            scratch = np.empty((workers(net.size), TILE), np.float32)
            in_threads(widen_arcs, len(scratch), net, self._jagged, self.scaled.flow, unit, grain, flow, scratch)

    def write_flow(self, flow: Floats) -> None:
        """It is within the capacities, and saturated exactly where the scaled flow is."""
        self._write_multiples(flow, self._scaling.unit * FINE_GRAIN)

    def write_rounded_flow(self, flow: Floats, costs: Floats | None = None) -> None:
        """The same in multiples of a power of two, so that sums with integer costs are exact, even huge `costs`."""
        grain = self._scaling.unit * tuning.WHOLE_GRAIN
        if costs is not None:
            grain = _grain_for(self.net, costs, grain)
        self._write_multiples(flow, grain)


def _grain_for(net: Network, costs: Floats, grain: float) -> float:
    """`grain`, or a coarser one if costs are too large for it. A cost that no flow can use up need not stay exact."""
    largest = largest_size(costs)
    if largest == np.inf:
        largest = largest_size(costs[np.isfinite(costs)])
    if largest > 2.0**EXACT_BITS * grain:
        degrees = np.zeros(net.size)
        add_degrees(net, degrees)
        largest = np.abs(costs[np.abs(costs) < 2 * degrees]).max(initial=0)
    if largest == 0:
        return grain
    return max(grain, 2.0 ** (math.frexp(largest)[1] - EXACT_BITS))


def gains_from_steps(net: Network) -> bool:
    return net.size >= tuning.STEPS_SIZE and net.capacity.size > 0


def step_cost(net: Network) -> int:
    """The cost of a step per arc, beside that on a grid."""
    return 1 if isinstance(net, GRIDS) else tuning.GRAPH_STEP_COST


def _steps_per_call(net: Network) -> int:
    """Between two chances of Ctrl-C."""
    work = tuning.STEPS_PER_CALL * net.size * step_cost(net) // tuning.NODE_STEPS_PER_WORK
    return tuning.STEPS_PER_CALL * max(1, jit.WORK_BUDGET // work)


def extent(net: Network) -> float:
    """About how many edges a flow must cross: the sum of a grid's sides, or the side of a square of this size."""
    if isinstance(net, Csr):
        return float(np.sqrt(net.size))
    return float(sum(far / near for near, far in pairwise([*sorted(net.step[::2].tolist()), net.size])))


def step_limit(net: Network, beyond_cache: float) -> float:
    """Where flows must go further than these carry them, push-relabel is quicker.

    On a large grid it leaves the cache, so there the limit rises to `beyond_cache`.
    """
    limit = max(tuning.MOST_STEPS, beyond_cache if isinstance(net, GRIDS) else 0.0)
    return min(tuning.STEPS_PER_EXTENT * extent(net), limit) / step_cost(net)


def most_steps(net: Network) -> float:
    """That of a cut, and of TV to a tolerance. Only a volume gets more for its size."""
    edges = extent(net)
    is_volume = net.size > edges**2
    return step_limit(net, tuning.VOLUME_STEPS_PER_EXTENT * edges if is_volume else 0.0)


def _settle_sides(iteration: PrimalDual, most: float, changes: float) -> Mask:
    """Step until a run takes no more than so many nodes to the other side, or up to `most`. Return the source side."""
    side = iteration.source_side()
    while iteration.steps < most:
        iteration.advance(max(tuning.LEAST_STEP_RUN, iteration.steps // tuning.RUN_DIVISOR))
        before, side = side, iteration.source_side()
        if np.count_nonzero(before != side) <= changes:
            break
    return side


def approximate_cut(net: Network, costs: Floats, flow: Floats, steps: int, *, is_zero: bool) -> int:
    """Improve `flow`, which `steps` steps gave, until the signs of x settle; return the new count.

    A flow that `is_zero` need not be read.
    """
    pace = tuning.GRID_CUT_PACE if isinstance(net, GRIDS) else tuning.STEP_PACE
    iteration = PrimalDual.for_cut(net, costs, None if is_zero else flow, steps, pace)
    iteration.advance(max(tuning.LEAST_STEP_RUN, steps))
    changes = tuning.CUT_UNREST * step_cost(net) * net.size  # where steps cost more, the search takes over sooner
    _settle_sides(iteration, most_steps(net) if isinstance(net, GRIDS) else tuning.GRAPH_CUT_STEPS, changes)
    iteration.write_rounded_flow(flow, costs)
    return iteration.steps


def approximate_side(net: Network, costs: Floats, most: int, changes: float) -> Mask:
    """Nearly the source side, by steps alone."""
    iteration = PrimalDual.for_cut(net, costs, None)
    iteration.advance(2 * tuning.LEAST_STEP_RUN)  # the first run alone leaves too much noise to be worth a check
    return _settle_sides(iteration, most, changes)
