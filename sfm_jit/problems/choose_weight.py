"""The strength of a penalty that denoises best."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..functions.base import Submodular, without_seeds
from ..functions.cut import EdgeCut
from ..functions.energy import Energy
from ..functions.grid_cut import GridCut
from ..kernels.runtime.sorting import ranking
from ..kernels.runtime.types import Mask
from ..kernels.runtime.vectors import typical
from ..solvers.noise import deviation, level_step, one_copy, repeated_axes
from .driver import Controls, progress_bar, solving
from .keywords import RepeatedOptions
from .prox import Denoising, solve_prox
from .tv_layout import observed, smoothed_axes, spread_over

MOST_SOLVES = 16
WIDTH = 0.5  # of the last bracket, as a logarithm; the risk is flat to about 0.05 dB across half of it
TILT = 3.0  # in σ², about the jump at one more plateau: it breaks the near ties of a short signal towards smoothing
DITHER = 0.5  # its deviation, in steps between levels: the least that makes rounded noise look Gaussian
DITHER_SEED = 0x5F3D_17E4_A9C2  # none that a user would pick, or the dither would repeat their simulated noise
WIDEST_STEP = 4.0  # in σ. Levels further apart are the signal's own, and no rounding


@solving
def choose_weight(
    y: ArrayLike,
    F: Submodular | None = None,
    *,
    sigma: float | None = None,
    axis: int | tuple[int, ...] | None = None,
    channel_axis: int | None = None,
    sample_weight: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    nan_policy: str = "raise",
    **options: Unpack[RepeatedOptions],
) -> float:
    """The weight for which ``prox(weight * F, y)`` has the least estimated error, for independent Gaussian noise.

    It minimises Stein's unbiased risk estimate ‖x - y‖² + 2 σ² df, in about seven solves. The degrees of freedom
    df are the number of plateaus of x (Tibshirani and Taylor 2011). Data that was rounded, as to whole numbers, is
    dithered first, and an axis along which y only repeats itself counts once.

    Parameters
    ----------
    y : array
    F : set function of y's shape
        By default y's grid, so that the weight is one for `denoise_tv`.
    sigma : float
        The deviation of the noise, before any rounding, at a mass of 1. By default it is estimated from y.
    axis, channel_axis, sample_weight, mask
        As in `denoise_tv`, for which the weight then is. A sample of mass m has the deviation σ / √m, and its error
        counts m times. The first two describe a grid, so they take the place of F; `mask` needs F to be a cut.
    nan_policy : {"raise", "omit"}
        As in `prox`.
    progress : bool
        Show one bar over the solves.
    **options
        For each solve: `method`, `n_threads` and so on. Each is exact, whatever `tol`, as only then has x plateaus.

    Examples
    --------
    >>> y = np.random.default_rng(0).normal(np.arange(400) // 100, 0.2)
    >>> x = sfm.denoise_tv(y, sfm.choose_weight(y))
    >>> bool(np.std(x - np.arange(400) // 100) < 0.06)
    True
    """
    given = checks.samples(y)
    axes = smoothed_axes(given.ndim, axis, channel_axis)
    spread = partial(spread_over, shape=given.shape, axes=axes, channel_axis=channel_axis, parts=False)
    domain = None if mask is None else checks.flat_mask(np.broadcast_to(spread(mask, "mask"), given.shape), given.shape)
    inside = None if domain is None else domain.reshape(given.shape)
    data, mass, *_ = observed(given, spread(sample_weight, "sample_weight"), None, inside, nan_policy)
    if F is not None and (axis is not None or channel_axis is not None):
        raise ValueError("axis and channel_axis describe a grid in place of F; pass them or F, but not both")
    F = GridCut(data.shape, [1.0 * (k in axes) for k in range(data.ndim)]) if F is None else F
    energy = without_seeds(F, "choose_weight")
    outer, own = Controls.split(options)
    method = own.pop("method", "auto")
    checks.has_shape(data, F.shape, "y")
    seen = np.broadcast_to(mass > 0, data.shape)
    if inside is not None:
        energy, seen = _on_domain(energy, inside.ravel()), seen & inside
    if not seen.any():
        return 0.0
    # From here on the median mass is 1.
    mass_unit = float(np.median(np.broadcast_to(mass, data.shape)[seen]))
    mass = mass / mass_unit
    variance = 1 / np.where(mass > 0, mass, 1.0)
    samples = np.where(seen, data, np.nan)
    repeated, step = repeated_axes(samples), level_step(samples)
    if sigma is None:
        noise = deviation(samples, np.broadcast_to(variance, data.shape), energy, repeated, step)
    else:
        noise = checks.non_negative(sigma, "sigma") / math.sqrt(mass_unit)
    gain = (
        typical(energy.bare.vertex(*ranking(data.ravel())), 0.0)
        if (cut := energy.as_cut()) is None
        else 2 * typical(cut.network.capacity, 0.0)
    )
    if not (noise and gain and np.ptp(data[seen])):
        return 0.0
    controls = replace(outer, progress=False, tol=None)  # only an exact x has plateaus to count
    # Ties in rounded data would count as plateaus. Dither breaks them, and adds a known noise.
    step = min(step, WIDEST_STEP * noise)
    if sigma is not None:
        noise = math.hypot(noise, step / math.sqrt(12))  # what the rounding added
    copy = one_copy(repeated, data.ndim)
    dither = DITHER * step * np.random.default_rng(DITHER_SEED).standard_normal(data[copy].shape)
    data = data + dither * np.sqrt(variance) * seen
    dithered, copies = math.hypot(noise, DITHER * step), data.size / data[copy].size
    with progress_bar(outer.progress, "weight") as bar:

        def risk(log_weight: float) -> float:
            weight = math.exp(log_weight)
            scaled = Energy(weight * energy.costs, tuple(term.scaled(weight) for term in energy.terms))
            result = solve_prox(Denoising.of(scaled, data, mass, controls), method, own)
            if bar is not None:
                bar.update()
            freedom = copies * np.count_nonzero(np.bincount(result.labels[copy][seen[copy]]))
            misfit = float(np.sum(variance * np.square(result.base / dithered)))
            return misfit + 2 * freedom - copies * TILT * log_weight

        is_thin = cut is not None and np.count_nonzero(cut.network.capacity) < data.size * (
            1 + isinstance(cut, EdgeCut)
        )
        # Chains and trees need more. Elsewhere a border grows with the samples' spacing, so sparse ones need less.
        first = (8 if is_thin else 1.5 * math.sqrt(seen.mean())) * dithered / gain
        return math.exp(_least(risk, math.log(first))) * mass_unit * noise / dithered


def _on_domain(energy: Energy, domain: Mask) -> Energy:
    cut = energy.as_cut()
    if cut is None:
        raise ValueError("mask drops edges, so F must be a cut; for another F, mark the outside as missing instead")
    return Energy(np.where(domain, energy.costs, 0.0), (cut.on_domain(domain),))


def _least(risk: Callable[[float], float], start: float) -> float:
    """Walk downhill in growing steps until the risk rises, and then halve the wider side of the bracket."""
    risks, step = {point: risk(point) for point in (start, start + WIDTH)}, WIDTH
    for _ in range(MOST_SOLVES - 2):
        points = sorted(risks)
        best = min(range(len(points)), key=lambda k: risks[points[k]])
        if best in (0, len(points) - 1):
            point, step = points[best] + (step if best else -step), min(1.5 * step, 2.0)
        else:
            left, middle, right = points[best - 1 : best + 2]
            if right - left <= 1.01 * WIDTH:
                break
            point = (middle + (left if middle - left > right - middle else right)) / 2
        risks[point] = risk(point)
    return min(sorted(risks), key=risks.__getitem__)
