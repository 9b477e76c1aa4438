"""Gaussian mixtures in which each colour belongs to its likeliest component (Rother, Kolmogorov and Blake 2004)."""

from typing import NamedTuple

import numpy as np

from ..runtime.indexing import share, unsigned
from ..runtime.jit import inline, kernel
from ..runtime.records import record
from ..runtime.types import Floats, Indices, Singles

TILE = 512  # pixels whose sums stay in the first cache


@record
class Mixture(NamedTuple):
    """Component k gives the colour x the cost constants[k] + ‖whitening[k] (x - means[k])‖²."""

    means: Singles
    whitening: Singles  # lower triangular
    constants: Singles


@inline
def _component_costs(colours: Singles, start: int, mixture: Mixture, k: int, costs: Singles, sums: Singles) -> None:
    for pixel in range(costs.size):
        costs[pixel] = mixture.constants[k]
    for row in range(len(colours)):
        for pixel in range(costs.size):
            sums[pixel] = 0
        for channel in range(row + 1):
            values, factor, mean = (
                colours[channel, start:],
                mixture.whitening[k, row, channel],
                mixture.means[k, channel],
            )
            for pixel in range(costs.size):
                sums[pixel] += factor * (values[pixel] - mean)
        for pixel in range(costs.size):
            costs[pixel] += sums[pixel] * sums[pixel]


@kernel
def colour_costs(
    colours: Singles, mixture: Mixture, costs: Singles, components: Indices, scratch: Singles, worker: int, workers: int
) -> None:
    """Each pixel's least cost and, unless `components` is empty, where. `colours` has a row for each channel."""
    first, stop = share((costs.size + TILE - 1) // TILE, worker, workers)
    for start in range(first * TILE, stop * TILE, TILE):
        least = costs[start : start + TILE]
        own, sums = scratch[worker, 0, : least.size], scratch[worker, 1]
        chosen = components[start : start + TILE]
        for pixel in range(least.size):
            least[pixel] = np.inf
        for k in range(mixture.constants.size):
            _component_costs(colours, unsigned(start), mixture, k, own, sums)
            for pixel in range(chosen.size):
                chosen[pixel] = k if own[pixel] < least[pixel] else chosen[pixel]
            for pixel in range(least.size):
                least[pixel] = min(least[pixel], own[pixel])


@kernel
def add_moments(colours: Singles, components: Indices, counts: Floats, sums: Floats, products: Floats) -> None:
    for pixel in range(components.size):
        k = unsigned(components[pixel])
        counts[k] += 1
        for row in range(len(colours)):
            value = np.float64(colours[row, pixel])
            sums[k, row] += value
            for channel in range(len(colours)):
                products[k, row, channel] += value * colours[channel, pixel]
