"""Stage 1 of exact TV, which picks its own length by watching the saturated edges settle."""

from typing import NamedTuple

import numpy as np

from ...functions.cut import Cut, StencilCut
from ...functions.pyramid import Halving
from ...kernels.cuts.first_order import count_changes
from ...kernels.cuts.network import Csr, no_flow
from ...kernels.runtime.types import Floats
from ...kernels.runtime.vectors import middle, typical
from ..cuts.first_order import FINE_GRAIN, Guesser, extent, narrowed, step_cost


class Start(NamedTuple):
    """What a kind of starting flow is worth, and when a guess from it may end."""

    age: int  # in steps
    unrest: float  # arcs per node that may still change
    least: int = 0  # steps, besides a share of the extent


COLD, WARM = Start(0, 0.012), Start(96, 0.024)  # a warm flow is already right at long range
FROM_COARSE_IMAGE, FROM_COARSE_VOLUME = Start(12, 0.036, 200), Start(12, 0.036, 490)
TRIAL = 56  # steps after which few saturated edges show that the plateaus are wide
CALM = 0.01  # the share of arcs that change when only the waves within plateaus are left
DAMPING = 0.012  # a least primal step, which then damps those waves


def _guesser(cut: Cut, supply: Floats, mass: Floats, flow: Floats, x: Floats, age: int) -> tuple[Guesser, float]:
    """With the level that it measures x from."""
    heft, stride = float(mass.mean()), x.size // 1021 + 1
    unit = typical(heft * (x[::stride] - (level := middle(x[::stride]))), 0.0) or typical(supply)
    # The commonest value gets the finest floats, but not the denormal ones around zero.
    centre = level - unit / heft / 97
    guesser = Guesser(cut.network, narrowed(supply - mass * centre, unit), mass / heft, flow, unit, age)
    guesser.x[:] = narrowed(x - centre, unit / heft)
    return guesser, centre


def _coarse_start(cut: Cut, saturated: int) -> Start | None:
    """None unless the plateaus are wide. A volume's coarse copy costs less than an image's, so it pays sooner."""
    if not isinstance(cut, StencilCut) or cut.grid.size < 4096:
        return None
    is_volume = np.count_nonzero(np.any(cut.offsets, 0)) > 2
    if saturated >= (0.2 if is_volume else 0.06) * cut.grid.capacity.size:
        return None
    return FROM_COARSE_VOLUME if is_volume else FROM_COARSE_IMAGE


def guess_tv(cut: Cut, supply: Floats, mass: Floats, flow: Floats, x: Floats, start: Start) -> None:
    """Improve `flow` and `x` in place."""
    net, (guesser, centre) = cut.network, _guesser(cut, supply, mass, flow, x, start.age)
    walls, arcs = np.zeros(flow.size, np.int8), step_cost(net) * net.size * (1 + isinstance(net, Csr))
    most, stride = 8 * extent(net) / step_cost(net), 1 if flow.size < 2**17 else 7
    least = start.least and min(start.least + extent(net) / 6, most / 4)
    guesser.advance(32 if start.age else 8)
    count_changes(guesser.guess, walls, stride)
    while guesser.steps < most:
        guesser.advance(max(8, guesser.steps // 3))
        saturated, changed = count_changes(guesser.guess, walls, stride)
        allowed = (start.unrest + guesser.steps / 25_000) * arcs
        if start is COLD:  # at first few edges change only because few flows have built up
            allowed = min(allowed, saturated / 3 if guesser.steps > TRIAL else saturated / 12 - flow.size / 500)
        if changed < allowed and guesser.steps >= least:
            break
        if start is COLD and guesser.steps == TRIAL and (better := _coarse_start(cut, saturated)):
            del guesser, walls
            _start_from_coarse(Halving(cut), supply, mass, flow, x)  # type: ignore[arg-type]
            return guess_tv(cut, supply, mass, flow, x, better)
        guesser.least_tau = DAMPING * (changed < CALM * flow.size)
    guesser.write_flow(flow, guesser.unit * FINE_GRAIN)
    np.multiply(guesser.x, np.float64(guesser.unit / mass.mean()), out=x)
    x += centre


def _start_from_coarse(halving: Halving, supply: Floats, mass: Floats, flow: Floats, x: Floats) -> None:
    coarse_flow, coarse_x = no_flow(halving.coarse.grid), halving.down(x)
    if coarse_flow.size:
        guess_tv(halving.coarse, halving.down(supply), halving.down(mass), coarse_flow, coarse_x, COLD)
    flow[:], x[:] = halving.flow_up(coarse_flow), halving.up(coarse_x).ravel()
