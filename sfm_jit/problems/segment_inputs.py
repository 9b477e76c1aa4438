"""From an image, seeds and a box to colours and fixed labels."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..checks import Shape
from ..kernels.runtime.types import Floats, Indices, Longs, Mask, Singles

OUTSIDE, FREE = -2, -1  # in place of a pixel's fixed label, which is counted from 0
SPREAD_SAMPLE = 20_011  # pixels from which the colours' spread is measured: a prime, lest they follow a column
FARTHEST = 1e3  # spreads, to which a fill value is moved. Its square then leaves float32 some digits for the rest


def channels_first(image: Any, channel_axis: Any) -> NDArray[Any]:
    pixels = checks.numeric(image, "image")
    if channel_axis is not None:
        pixels = np.moveaxis(pixels, checks.axis_of(channel_axis, pixels.ndim, "channel_axis"), 0)
    pixels = pixels[None] if channel_axis is None else pixels
    if pixels.ndim < 2 or not pixels.size:
        raise ValueError(f"image has shape {np.shape(image)}; it needs at least one axis of pixels, and none empty")
    return pixels


def _check_axes(found: Shape | int, shape: Shape, name: str) -> None:
    """`found` is an array's shape, or a number of slices."""
    count = found if isinstance(found, int) else len(found)
    if found not in (shape, len(shape)):
        has = f"{found} slices" if isinstance(found, int) else f"shape {found}"
        hint = "; if one axis of the image holds channels, name it in channel_axis" if count == len(shape) - 1 else ""
        raise ValueError(f"{name} has {has}, but the image's grid has shape {shape}{hint}")


def _whole_seeds(seeds: Any, shape: Shape) -> NDArray[Any]:
    given = checks.numeric(seeds, "seeds")
    _check_axes(given.shape, shape, "seeds")
    checks.check_range(given, "seeds")
    if given.dtype.kind == "f" and (given != np.floor(given)).any():
        raise ValueError(f"seeds holds {given[given != np.floor(given)][0]}; it must hold whole numbers")
    if given.max() >= 2**31:
        raise ValueError(f"seeds holds {given.max()}; a label must be below 2**31")
    return given


def _inside(box: Any, shape: Shape) -> Mask:
    box = (box,) if isinstance(box, slice) else box
    if not (isinstance(box, tuple) and all(isinstance(side, slice) for side in box)):
        if (given := checks.numeric(box, "box")).dtype != np.bool_:
            raise TypeError("box must be a tuple of slices, such as np.s_[10:50, 20:80], or a boolean array")
        _check_axes(given.shape, shape, "box")
        return given
    _check_axes(len(box), shape, "box")
    inside = np.zeros(shape, np.bool_)
    try:
        inside[box] = True
    except (TypeError, ValueError) as error:
        raise TypeError(f"box is {box}: {error}") from None
    return inside


def fixed_labels(seeds: Any, box: Any, shape: Shape) -> tuple[Longs, Indices]:
    """The labels' numbers, in rising order; and each pixel's place among them, or FREE or OUTSIDE."""
    if seeds is None and box is None:
        raise ValueError("segment needs seeds or a box")
    fixed, numbers = np.full(shape, FREE, np.int32), np.array([1, 2])
    if box is not None:
        fixed[~_inside(box, shape)] = 0
    if seeds is not None:
        given = _whole_seeds(seeds, shape).reshape(-1)
        marked = np.flatnonzero(given > 0)
        found = np.unique(given[marked]).astype(np.int64)
        if box is not None and found.max(initial=0) > 2:
            raise ValueError(f"seeds holds the label {found.max()}; with a box, they must be 1 (outside) or 2 (object)")
        numbers = found if box is None else numbers
        fixed.reshape(-1)[marked] = np.searchsorted(numbers, given[marked])
        fixed.reshape(-1)[given < 0] = OUTSIDE
    if not numbers.size:
        raise ValueError("seeds has no positive entry; it needs at least one label")
    if box is not None and not (fixed == 0).any():
        raise ValueError("box holds everything; some of the image must lie outside it, or have a seed of 1")
    if box is not None and not ((fixed == FREE) | (fixed == 1)).any():
        raise ValueError("box holds nothing that could be the object")
    return numbers, fixed


def _sample(channels: NDArray[Any], domain: Mask | None) -> Floats:
    """Pixels of the domain, evenly spread, with a row for each channel."""
    places = None if domain is None else np.flatnonzero(domain)
    count = math.prod(channels.shape[1:]) if places is None else places.size
    picks = np.linspace(0, count - 1, min(count, SPREAD_SAMPLE)).astype(np.intp)
    index = np.unravel_index(picks if places is None else places[picks], channels.shape[1:])
    return np.array([channel[index] for channel in channels], np.float64)


def colours_of(channels: NDArray[Any], domain: Mask | None) -> Singles:
    """Flat, with a spread of about 1 and without constant channels. Outside the domain the image may hold anything."""
    sample = _sample(channels, domain)
    if domain is not None:
        channels = np.where(domain, channels, sample[:, 0].astype(channels.dtype).reshape(-1, *[1] * domain.ndim))
    checks.check_range(channels[0] if len(channels) == 1 else np.moveaxis(channels, 0, -1), "image")
    centres = np.median(sample, 1)
    deviations = sample - centres[:, None]
    kept = [k for k, centre in enumerate(centres) if deviations[k].any() or (channels[k] != centre).any()] or [0]
    spread = _spread(deviations[kept]) or max(float(np.abs(channels[k] - centres[k]).max()) for k in kept) or 1.0
    colours = np.empty((len(kept), channels[0].size), np.float32)
    for row, k in zip(colours, kept, strict=True):
        scaled = np.subtract(channels[k], centres[k], dtype=np.float64)
        scaled /= spread
        np.clip(scaled.reshape(-1), -FARTHEST, FARTHEST, out=row, casting="same_kind")
    return colours


def _spread(deviations: Floats) -> float:
    """Their root mean square, without those so far out that they are fill values."""
    sizes = np.abs(deviations[deviations != 0])
    if not sizes.size:
        return 0.0
    modest = sizes[sizes <= FARTHEST * np.quantile(sizes, 0.25)]
    return float(np.sqrt(np.sum(modest**2) / (deviations.size - sizes.size + modest.size)))


def lengths_of(spacing: Any, ndim: int) -> Floats:
    """A pixel's size along each axis, of which the least is 1."""
    lengths = checks.one_or_each(1.0 if spacing is None else spacing, ndim, "spacing")
    if not lengths.all():
        raise ValueError(f"spacing is {spacing}; it must be positive")
    return lengths / lengths.min()
