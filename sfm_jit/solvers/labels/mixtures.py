"""Fitting a mixture to colours whose spread is about 1. Nothing is drawn at random."""

import numpy as np

from ...kernels.labels.mixtures import TILE, Mixture, add_moments, colour_costs
from ...kernels.runtime.threads import in_threads, workers
from ...kernels.runtime.types import Floats, Indices, Singles

COMPONENTS = 5  # as in GrabCut
LEAST_VARIANCE = 5e-3  # added to each. With less, a flat backdrop rejects its own halo, and the turns are erratic
PRIOR_VARIANCE = 0.05  # that of one imagined sample, so that a component of few pixels is not sure of itself
REFITS = 8  # of the components to the colours that they win


def costs_under(mixture: Mixture, colours: Singles, costs: Singles, components: Indices | None = None) -> None:
    count = workers(costs.size)
    components = np.empty(0, np.int32) if components is None else components
    in_threads(colour_costs, count, colours, mixture, costs, components, np.empty((count, 2, TILE), np.float32))


def _moments(colours: Singles, components: Indices) -> tuple[Floats, Floats, Floats]:
    """The size, the mean and the scatter of each component."""
    channels = len(colours)
    counts, sums = np.zeros(COMPONENTS), np.zeros((COMPONENTS, channels))
    products = np.zeros((COMPONENTS, channels, channels))
    add_moments(colours, components, counts, sums, products)
    means = sums / np.maximum(counts, 1)[:, None]
    return counts, means, products - sums[:, :, None] * means[:, None]


def _mixture(colours: Singles, components: Indices) -> Mixture:
    counts, means, scatters = _moments(colours, components)
    counts, means, scatters = counts[counts > 0], means[counts > 0], scatters[counts > 0]
    identity = np.eye(len(colours))
    covariances = (scatters + PRIOR_VARIANCE * identity) / (counts[:, None, None] + 1) + LEAST_VARIANCE * identity
    roots = np.linalg.cholesky(covariances)
    constants = np.log(np.diagonal(roots, 0, 1, 2)).sum(1) - np.log(counts / counts.sum())
    return Mixture(
        *(np.ascontiguousarray(a, np.float32) for a in (means, np.linalg.inv(roots) / np.sqrt(2), constants))
    )


def _split_widest(colours: Singles) -> Indices:
    """Halve the widest cluster across its main axis, again and again (Orchard and Bouman 1991)."""
    components = np.zeros(colours.shape[1], np.int32)
    for new in range(1, COMPONENTS):
        counts, means, scatters = _moments(colours, components)
        spreads, axes = np.linalg.eigh(scatters)
        widest = int(spreads[:, -1].argmax())
        if spreads[widest, -1] <= LEAST_VARIANCE * counts[widest]:
            break
        is_beyond = np.einsum("c,cp->p", axes[widest, :, -1], colours - means[widest][:, None]) > 0
        components[(components == widest) & is_beyond] = new
    return components


def fitted(colours: Singles, earlier: Mixture | None = None) -> Mixture:
    """`colours` has a row for each channel. An `earlier` mixture takes one step towards them."""
    mixture = earlier or _mixture(colours, _split_widest(colours))
    costs, components = np.empty(colours.shape[1], np.float32), np.zeros(colours.shape[1], np.int32)
    for _ in range(1 if earlier else REFITS):
        costs_under(mixture, colours, costs, components)
        mixture = _mixture(colours, components)
    return mixture
