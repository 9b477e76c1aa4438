"""Stage 1 of exact TV, which picks its own length by watching the saturated edges settle."""

from typing import NamedTuple

import numpy as np

from ...functions.cut import StencilCut
from ...functions.pyramid import Halving
from ...kernels.cuts.components import dilated, label_components
from ...kernels.cuts.first_order import LIMIT, count_changes, narrow
from ...kernels.cuts.network import Csr, Network, no_flow
from ...kernels.runtime.threads import in_slices
from ...kernels.runtime.types import Floats, Mask
from ...kernels.runtime.vectors import affine, middle, typical
from ..cuts.first_order import FINE_GRAIN, MOST_STEPS, Guesser, extent, most_steps, narrowed, step_cost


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


def _heft(mass: Floats) -> float:
    """The mass that the steps are tuned to. A few heavy nodes should not shorten the steps of all."""
    sample = mass[:: mass.size // 1021 + 1]
    return middle(sample[sample > 0]) * np.count_nonzero(sample) / sample.size if sample.any() else float(mass.mean())


def tv_guesser(net: Network, supply: Floats, mass: Floats, flow: Floats, x: Floats, age: int) -> tuple[Guesser, float]:
    """With the level that it measures x from."""
    heft, stride = _heft(mass), x.size // 1021 + 1
    unit = typical(heft * (x[::stride] - (level := middle(x[::stride]))), 0.0) or typical(supply)
    # The commonest value gets the finest floats, but not the denormal ones around zero.
    centre = level - unit / heft / 97
    left, even = (supply, float(mass[0] * centre)) if mass.size == 1 else (supply - mass * centre, 0.0)
    guesser = Guesser(net, narrowed(left, unit, centre=even), mass / heft, flow, unit, age)
    in_slices(narrow, x, centre, heft / unit, LIMIT, guesser.x)
    return guesser, centre


def write_guess(guesser: Guesser, centre: float, mass: Floats, flow: Floats, x: Floats) -> None:
    guesser.write_flow(flow, guesser.unit * FINE_GRAIN)
    affine(guesser.x, guesser.unit / _heft(mass), centre, x)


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


def guess_tv(
    cut: StencilCut | Network, supply: Floats, mass: Floats, flow: Floats, x: Floats, start: Start, ignored: int = 0
) -> None:
    """Improve `flow` and `x` in place. The arcs of `ignored` nodes need not settle."""
    net = cut.network if isinstance(cut, StencilCut) else cut
    guesser, centre = tv_guesser(net, supply, mass, flow, x, start.age)
    walls, arcs = np.zeros(flow.size, np.int8), step_cost(net) * net.size * (1 + isinstance(net, Csr))
    most, stride = most_steps(net), 1 if flow.size < 2**17 else max(7, flow.size // SAMPLE | 1)
    least = start.least and min(start.least + extent(net) / 6, most / 4)
    guesser.advance(32 if start.age else 8)
    count_changes(guesser.guess, walls, stride)
    while guesser.steps < most:
        guesser.advance(max(8, min(guesser.steps // 3, int(most) - guesser.steps)))
        saturated, changed = count_changes(guesser.guess, walls, stride)
        allowed = (start.unrest + IMPATIENCE * guesser.steps / max(most, MOST_STEPS)) * arcs
        if start is COLD:  # at first few edges change only because few flows have built up
            allowed = min(allowed, saturated / 3 if guesser.steps > TRIAL else saturated / 12 - flow.size / 500)
        elif start is WARM:  # or because wide plateaus have few saturated edges at all
            allowed = min(allowed, saturated * (0.07 + guesser.steps / MOST_STEPS / 2) + (guesser.steps > TRIAL))
        if changed < allowed + HOLE_UNREST * ignored * (guesser.steps > 3 * TRIAL) and guesser.steps >= least:
            break
        if isinstance(net, Csr) and 8 * net.span > net.size and guesser.steps >= TRIAL and saturated < CALM * flow.size:
            break  # where all nodes are a few edges apart, push-relabel crosses a plateau at once
        if start is COLD and guesser.steps == TRIAL and (better := _coarse_start(cut, saturated)):
            del guesser, walls
            _start_from_coarse(Halving(cut), supply, mass, flow, x)  # type: ignore[arg-type]
            return guess_tv(cut, supply, mass, flow, x, better, ignored)
        guesser.least_tau = DAMPING * (changed < CALM * flow.size)
    write_guess(guesser, centre, mass, flow, x)


def _start_from_coarse(halving: Halving, supply: Floats, mass: Floats, flow: Floats, x: Floats) -> None:
    coarse_flow, coarse_x = no_flow(halving.coarse.grid), halving.down(x)
    if coarse_flow.size:
        guess_tv(halving.coarse, halving.down(supply), halving.down(mass), coarse_flow, coarse_x, COLD)
    flow[:], x[:] = halving.flow_up(coarse_flow), halving.up(coarse_x).ravel()
