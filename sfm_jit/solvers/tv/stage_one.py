"""Stage 1 of exact TV, which picks its own length by watching the saturated edges settle."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...functions.cut import StencilCut
from ...functions.pyramid import Halving
from ...kernels.cuts.components import dilated, label_components
from ...kernels.cuts.network import Csr, Network, no_flow
from ...kernels.cuts.primal_dual import LIMIT, count_changes, narrow
from ...kernels.runtime.threads import in_slices
from ...kernels.runtime.types import Floats, Mask
from ...kernels.runtime.vectors import affine, middle, typical
from ..cuts.primal_dual import FINE_GRAIN, MOST_STEPS, PrimalDual, extent, most_steps, narrowed, step_cost


class Start(NamedTuple):
    """What a kind of starting flow is worth, and when a guess from it may end."""

    age: int  # in steps
    unrest: float  # arcs per node that may still change
    least: int = 0  # steps, besides a share of the extent


COLD, WARM = Start(0, 0.012), Start(12, 0.02)  # a warm start errs most at short range, which early steps mend
FROM_COARSE_IMAGE, FROM_COARSE_VOLUME = Start(12, 0.036, 200), Start(12, 0.036, 490)
SAMPLE = 2**18  # arcs, about the most that are watched
TRIAL = 56  # steps after which few saturated edges show that the plateaus are wide
HOLE, RIM, HOLE_UNREST = 256, 4, 0.3  # nodes, edges, and arcs for each node
IMPATIENCE = 0.048  # more arcs per node that may change by the end of the longest guess
CALM = 0.01  # the share of arcs that change when only the waves within plateaus are left
DAMPING = 0.012  # a least primal step, which then damps those waves


def _mass_unit(mass: Floats) -> float:
    """The mass that the steps are tuned to. A few heavy nodes should not shorten the steps of all."""
    sample = mass[:: mass.size // 1021 + 1]
    return middle(sample[sample > 0]) * np.count_nonzero(sample) / sample.size if sample.any() else float(mass.mean())


def tv_iteration(
    net: Network, supply: Floats, mass: Floats, flow: Floats, x: Floats, age: int
) -> tuple[PrimalDual, float]:
    """With the level that it measures x from."""
    mass_unit, stride = _mass_unit(mass), x.size // 1021 + 1
    unit = typical(mass_unit * (x[::stride] - (level := middle(x[::stride]))), 0.0) or typical(supply)
    # The commonest value gets the finest floats, but not the denormal ones around zero.
    centre = level - unit / mass_unit / 97
    left, even = (supply, float(mass[0] * centre)) if mass.size == 1 else (supply - mass * centre, 0.0)
    iteration = PrimalDual(net, narrowed(left, unit, centre=even), mass / mass_unit, flow, unit, age)
    in_slices(narrow, x, centre, mass_unit / unit, LIMIT, iteration.x)
    return iteration, centre


def write_approximation(iteration: PrimalDual, centre: float, mass: Floats, flow: Floats, x: Floats) -> None:
    iteration.write_flow(flow, iteration.unit * FINE_GRAIN)
    affine(iteration.x, iteration.unit / _mass_unit(mass), centre, x)


def _coarse_start(cut: StencilCut | Network, saturated: int) -> Start | None:
    """None unless the plateaus are wide. A volume's coarse copy costs less than an image's, so it pays sooner."""
    if not isinstance(cut, StencilCut) or cut.grid.size < 4096:
        return None
    is_volume = np.count_nonzero(np.any(cut.offsets, 0)) > 2
    if saturated >= (0.2 if is_volume else 0.06) * cut.grid.capacity.size:
        return None
    return FROM_COARSE_VOLUME if is_volume else FROM_COARSE_IMAGE


def wide_holes(net: Network, mass: Floats) -> Mask | None:
    """The large regions without samples, and a rim around them. No guess tells where their level lines run."""
    if np.count_nonzero(mass) > mass.size - HOLE:
        return None
    deep = ~dilated(net, mass > 0, 2)
    if np.count_nonzero(deep) < HOLE:
        return None
    labels = label_components(net, deep.astype(np.int32))[0]
    deep &= (np.bincount(labels) >= HOLE)[labels]
    return dilated(net, deep, RIM) if deep.any() else None


def approximate_tv(
    cut: StencilCut | Network, supply: Floats, mass: Floats, flow: Floats, x: Floats, start: Start, ignored: int = 0
) -> None:
    """Improve `flow` and `x` in place. The arcs of `ignored` nodes need not settle."""
    net = cut.network if isinstance(cut, StencilCut) else cut
    iteration, centre = tv_iteration(net, supply, mass, flow, x, start.age)
    walls, arcs = np.zeros(flow.size, np.int8), step_cost(net) * net.size * (1 + isinstance(net, Csr))
    most, stride = most_steps(net), 1 if flow.size < 2**17 else max(7, flow.size // SAMPLE | 1)
    least = start.least and min(start.least + extent(net) / 6, most / 4)
    iteration.advance(32 if start.age else 8)
    count_changes(iteration.guess, walls, stride)
    while iteration.steps < most:
        iteration.advance(max(8, min(iteration.steps // 3, int(most) - iteration.steps)))
        saturated, changed = count_changes(iteration.guess, walls, stride)
        allowed = (start.unrest + IMPATIENCE * iteration.steps / max(most, MOST_STEPS)) * arcs
        if start is COLD:  # at first few edges change only because few flows have built up
            allowed = min(allowed, saturated / 3 if iteration.steps > TRIAL else saturated / 12 - flow.size / 500)
        elif start is WARM:  # or because wide plateaus have few saturated edges at all
            allowed = min(allowed, saturated * (0.07 + iteration.steps / MOST_STEPS / 2) + (iteration.steps > TRIAL))
        if changed < allowed + HOLE_UNREST * ignored * (iteration.steps > 3 * TRIAL) and iteration.steps >= least:
            break
        if (
            isinstance(net, Csr)
            and 8 * net.span > net.size
            and iteration.steps >= TRIAL
            and saturated < CALM * flow.size
        ):
            break  # where all nodes are a few edges apart, push-relabel crosses a plateau at once
        if start is COLD and iteration.steps == TRIAL and (better := _coarse_start(cut, saturated)):
            del iteration, walls
            _start_from_coarse(Halving(cut), supply, mass, flow, x)  # type: ignore[arg-type]
            return approximate_tv(cut, supply, mass, flow, x, better, ignored)
        iteration.least_tau = DAMPING * (changed < CALM * flow.size)
    write_approximation(iteration, centre, mass, flow, x)


def _start_from_coarse(halving: Halving, supply: Floats, mass: Floats, flow: Floats, x: Floats) -> None:
    coarse_flow, coarse_x = no_flow(halving.coarse.grid), halving.down(x)
    if coarse_flow.size:
        approximate_tv(halving.coarse, halving.down(supply), halving.down(mass), coarse_flow, coarse_x, COLD)
    flow[:], x[:] = halving.flow_up(coarse_flow), halving.up(coarse_x).ravel()


def stage_one(
    cut: StencilCut | Network, supply: Floats, mass: Floats, flow: Floats, x: Floats, warm: bool
) -> Iterator[None]:
    """Leave a `flow` and an `x` for the exact stages. It yields once, where they are worth a certificate."""
    holes = wide_holes(cut.network if isinstance(cut, StencilCut) else cut, mass)
    ignored = 0 if holes is None else int(np.count_nonzero(holes))
    approximate_tv(cut, supply, mass, flow, x, WARM if warm else COLD, ignored)
    yield
    if holes is not None:
        x[holes] = middle(x[holes])  # no edge between equal values is frozen
