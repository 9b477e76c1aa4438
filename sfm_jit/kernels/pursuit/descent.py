"""The passes over x in one step of FISTA, each fused into a loop."""

import numpy as np

from ..runtime.jit import kernel, summing
from ..runtime.types import Floats


@kernel
def _centre(x: Floats, centre: float, mass: Floats, costs: Floats, result: Floats) -> None:
    for k in range(x.size):
        weight, cost = mass[0] if mass.size == 1 else mass[k], costs[0] if costs.size == 1 else costs[k]
        result[k] = weight * (x[k] - centre) - cost


def centred(x: Floats, centre: float, mass: Floats, costs: Floats) -> Floats:
    """mass * (x - centre) - costs, where the last two may have one entry for all."""
    _centre(x, centre, mass, costs, result := np.empty(x.size))
    return result


@kernel
def step_against(point: Floats, pull: Floats, mass: Floats, target: Floats) -> bool:
    """Write point - pull / mass, and tell whether its squares are finite."""
    wild = 0
    for k in range(point.size):
        target[k] = point[k] - pull[k] / (mass[0] if mass.size == 1 else mass[k])
        wild += not abs(target[k]) < 1e150
    return not wild


@summing
def filter_residual(spectrum: Floats, blur: Floats, data: Floats) -> float:
    """Turn a spectrum into conj(blur) * (blur * spectrum - data), and return the squared norm of the bracket."""
    total = 0.0
    # The products are written out. Numba's complex product is compiled once for the whole process, and would keep
    # this kernel's `fastmath` in the kernels of the user.
    for k in range(spectrum.size):
        gain, wave = blur[k], spectrum[k]
        real = gain.real * wave.real - gain.imag * wave.imag - data[k].real
        imag = gain.real * wave.imag + gain.imag * wave.real - data[k].imag
        total += real * real + imag * imag
        spectrum[k] = complex(gain.real * real + gain.imag * imag, gain.real * imag - gain.imag * real)
    return total


@summing
def measure_step(
    start: Floats, pull: Floats, end: Floats, gradient: Floats, mass: Floats, earlier: Floats
) -> tuple[float, float, float, float, float]:
    """For a proximal step whose gradients are `pull` and `gradient` at its ends, four products and a slope.

    The move's products are with mass * move, the change in the gradient, `pull`, and mass * (end - earlier).
    That change less mass * move is a subgradient at the end, which bounds the slope along any set.
    """
    square = rise = drop = along = above = below = 0.0
    for k in range(start.size):
        move, change = end[k] - start[k], gradient[k] - pull[k]
        spring = move * (mass[0] if mass.size == 1 else mass[k])
        square, rise, drop = square + spring * move, rise + change * move, drop + pull[k] * move
        along += spring * (end[k] - earlier[k])
        above += change - spring if change > spring else 0.0
        below += spring - change if change < spring else 0.0
    return square, rise, drop, along, max(above, below)
