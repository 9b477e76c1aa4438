"""What a sample pays for its piece's value. Each loss is a sum over the channels."""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import inline
from ..runtime.records import record
from ..runtime.tolerances import TINY
from ..runtime.types import Floats

SQUARED, ABSOLUTE, KL = range(3)
LOSSES = ("squared", "absolute", "kl")


@record
class Samples(NamedTuple):
    """`y` has a row for each node and a column for each channel. `mass` may have just one row, and just one column."""

    y: Floats
    mass: Floats
    loss: int


@inline
def mass_at(data: Samples, node: int, channel: int) -> float:
    return data.mass[min(node, data.mass.shape[0] - 1), min(channel, data.mass.shape[1] - 1)]


@inline
def unit_loss(loss: int, y: float, value: float) -> float:
    """The divergence has the terms that make it non-negative in each channel. They cancel over a row.

    Both of its terms take the same rounded ratio, so that no rounding is left of them where y is the value.
    """
    if loss == SQUARED:
        return (y - value) * (y - value) / 2
    if loss == ABSOLUTE:
        return abs(y - value)
    value = max(value, TINY)
    ratio = max(y, TINY) / value
    return max(y * np.log(ratio) - value * (ratio - 1), 0.0)


@inline
def pooling_loss(loss: int, mass: float, value: float, other_mass: float, other_value: float) -> float:
    """How much two pieces lose by sharing one value. For medians it is a bound: the lighter takes the other's."""
    part = other_mass / max(mass + other_mass, TINY)
    if loss == SQUARED:
        return (value - other_value) * (value - other_value) * mass * part / 2
    if loss == ABSOLUTE:
        return min(mass, other_mass) * abs(value - other_value)
    mean = value + part * (other_value - value)
    return mass * unit_loss(loss, value, mean) + other_mass * unit_loss(loss, other_value, mean)


@inline
def pooled(mass: float, mean: float, other_mass: float, other_mean: float) -> float:
    """The common mean, from the heavier side, whose digits count."""
    if mass >= other_mass:
        return mean + (other_mean - mean) * (other_mass / max(mass + other_mass, TINY))
    return other_mean + (mean - other_mean) * (mass / (mass + other_mass))


@inline
def node_loss(data: Samples, node: int, values: Floats, label: int) -> float:
    total = 0.0
    for channel in range(data.y.shape[1]):
        total += mass_at(data, node, channel) * unit_loss(data.loss, data.y[node, channel], values[label, channel])
    return total
