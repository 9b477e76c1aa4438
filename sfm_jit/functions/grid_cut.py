"""Cuts of grids, from the many ways to spell their weights."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import checks
from ..checks import Shape
from .base import Submodular
from .cut import Offset, StencilCut, edge_shape, ends

Weights = ArrayLike | Sequence[ArrayLike] | Mapping[Any, ArrayLike]


def neighbourhood(shape: Shape, connectivity: int) -> list[Offset]:
    """One of each pair of opposite offsets that move along at most `connectivity` axes."""
    checks.integer(connectivity, "connectivity", 1, max(len(shape), 1))
    long = [axis for axis, side in enumerate(shape) if side > 1]
    count = sum(math.comb(len(long), k) * 2 ** (k - 1) for k in range(1, connectivity + 1))
    checks.within_limit(count * math.prod(shape), f"the number of edges of a grid of shape {shape}")
    offsets = []
    for moves in range(1, connectivity + 1):
        for axes in itertools.combinations(long, moves):
            for signs in itertools.product((1, -1), repeat=moves - 1):
                move = dict(zip(axes, (1, *signs), strict=True))
                offsets.append(tuple(move.get(axis, 0) for axis in range(len(shape))))
    return offsets


def _checked(weight: Any, shape: Shape, offset: Offset, name: str, along: str) -> NDArray[Any]:
    array = checks.numeric(weight, name)
    if array.ndim and array.shape != edge_shape(shape, offset):
        raise ValueError(
            f"{name} has shape {array.shape}; edges along {along} of a {shape} grid need {edge_shape(shape, offset)}"
        )
    checks.check_range(array, name, infinite=True, negative=False)
    return array


def _offset(key: Any, ndim: int, name: str) -> Offset:
    steps = key if isinstance(key, tuple) else (key,)
    offset = tuple(checks.integer(k, f"an offset in {name}", -(2**62)) for k in steps)
    if len(offset) != ndim or not any(offset):
        raise ValueError(f"{name} has the offset {key}; an offset needs {ndim} integers, not all 0")
    return offset


def stencil(shape: Shape, weights: Any, connectivity: int, name: str) -> list[tuple[Offset, NDArray[Any]]]:
    """Checked weights by offset, from any spelling that `GridCut` takes."""
    ndim = len(shape)
    if not isinstance(weights, Mapping | list | tuple):
        weights = checks.numeric(weights, name)
        if weights.ndim == 0:
            checks.check_range(weights, name, infinite=True, negative=False)
            return [(o, np.array(float(weights) / math.hypot(*o))) for o in neighbourhood(shape, connectivity)]
    if checks.integer(connectivity, "connectivity", 1) != 1:
        raise ValueError(f"connectivity={connectivity} needs a scalar for {name}; give each offset in a dict instead")
    if isinstance(weights, Mapping):
        offsets = {key: _offset(key, ndim, name) for key in weights}
        return [(o, _checked(weights[key], shape, o, f"{name}[{key}]", f"offset {o}")) for key, o in offsets.items()]
    if ndim == 1 and len(weights) != 1:
        return [((1,), _checked(weights, shape, (1,), name, "axis 0"))]
    if len(weights) != ndim:
        raise ValueError(f"{name} has {len(weights)} entries; a {shape} grid needs one for each of its {ndim} axes")
    units = [tuple(int(axis == moved) for axis in range(ndim)) for moved in range(ndim)]
    return [(o, _checked(weights[a], shape, o, f"{name}[{a}]", f"axis {a}")) for a, o in enumerate(units)]


class GridCut(Submodular):
    """F(S) = the weight of the grid edges with one end in S. Its extension is the anisotropic TV.

    Parameters
    ----------
    shape : int or tuple of int
        The grid, in any dimension.
    weights : scalar, sequence or dict
        Non-negative; inf is an edge that cannot be cut. A scalar is divided by each edge's length. A
        sequence has a scalar or an array shaped like ``np.diff`` for each axis; a chain also takes its
        n - 1 weights bare. ``{offset: scalar or array of shape - abs(offset)}`` gives any stencil.
    connectivity : int
        With a scalar weight, the most axes along which an edge moves: 2 gives 8 neighbours in 2-D.

    Examples
    --------
    >>> sfm.GridCut((2, 2), weights=(1, 10))([[True, False], [False, False]])
    11.0
    """

    @checks.ignoring_underflow
    def __init__(self, shape: int | Shape, weights: Weights = 1.0, *, connectivity: int = 1) -> None:
        shape = checks.shape_of(shape)
        cut = StencilCut.of(shape, stencil(shape, weights, connectivity, "weights"))
        self._define(shape, [cut], "GridCut")

    @classmethod
    @checks.ignoring_underflow
    def from_image(
        cls, image: ArrayLike, *, beta: float | None = None, connectivity: int = 1, channel_axis: int | None = None
    ) -> GridCut:
        """The cut with weights exp(-beta ‖difference‖²) / length, which is cheap along contours.

        `image` has F's shape, plus `channel_axis` if given. `beta` defaults to 1 / (2 mean ‖difference‖²),
        as in Rother, Kolmogorov and Blake's GrabCut (2004).

        >>> round(sfm.GridCut.from_image([0, 0, 1], beta=2)([True, True, False]), 4)
        0.1353
        """
        pixels = checks.floats(image, "image")
        if channel_axis is None:
            pixels = pixels[..., None]
        else:
            pixels = np.moveaxis(pixels, checks.axis_of(channel_axis, pixels.ndim, "channel_axis"), -1)
        shape, weights = pixels.shape[:-1], {}
        for offset in neighbourhood(shape, connectivity):
            tails, heads = ends(offset)
            difference = pixels[tails] - pixels[heads]
            weights[offset] = np.einsum("...c,...c->...", difference, difference)
        if beta is None:
            total = sum(squares.sum() for squares in weights.values())
            beta = sum(squares.size for squares in weights.values()) / (2 * total) if total else 0.0
        else:
            beta = checks.non_negative(beta, "beta")
        for offset, squares in weights.items():
            weights[offset] = np.exp(-beta * squares) / math.hypot(*offset)
        return cls(shape, weights)
