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
from ..kernels.runtime import tuning
from ..kernels.runtime.types import Floats, Mask
from .base import CutFunction
from .cut import Cut, Offset, StencilCut, edge_shape, gathered
from .directed_stencil import DirectedStencilCut
from .grid_layout import at_ends, bounded_part

Weights = ArrayLike | Sequence[ArrayLike] | Mapping[Any, ArrayLike]
Stencil = list[tuple[Offset, NDArray[Any]]]
Wraps = tuple[bool, ...]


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


def _checked(weight: Any, shape: Shape, wraps: Wraps, offset: Offset, name: str, along: str) -> NDArray[Any]:
    moves = bounded_part(offset, wraps) if any(wraps) else offset
    array, wanted = checks.numeric(weight, name), edge_shape(shape, moves)
    if array.ndim and array.shape != wanted:
        raise ValueError(f"{name} has shape {array.shape}; edges along {along} of a {shape} grid need {wanted}")
    checks.check_range(array, name, infinite=True, negative=False)
    return array


def wraps_of(periodic: Any, ndim: int) -> Wraps:
    if periodic is False or not np.iterable(periodic) or isinstance(periodic, str):
        return (checks.flag(periodic, "periodic"),) * ndim
    if len(wraps := tuple(checks.flag(entry, "periodic") for entry in periodic)) != ndim:
        raise ValueError(f"periodic has {len(wraps)} entries; it must be one bool, or one for each of {ndim} axes")
    return wraps


def _unwrapped(shape: Shape, wraps: Wraps, offset: Offset, weight: NDArray[Any]) -> Stencil:
    """Edges that wrap round are edges along a longer offset, back across the grid."""
    ways = [
        [(k % n, slice(n - k % n)), (k % n - n, slice(n - k % n, n))] if wrap and n else [(k, slice(None))]
        for n, wrap, k in zip(shape, wraps, offset, strict=True)
    ]
    parts = (tuple(zip(*way, strict=True)) for way in itertools.product(*ways))
    return [(moves, weight[places] if weight.ndim else weight) for moves, places in parts if any(moves)]


def offset_of(key: Any, ndim: int, name: str) -> Offset:
    steps = key if isinstance(key, tuple) else (key,)
    offset = tuple([checks.integer(k, f"an offset in {name}", -(2**62)) for k in steps])
    if len(offset) != ndim or not any(offset):
        raise ValueError(f"{name} has the offset {key}; an offset needs {ndim} integers, not all 0")
    return offset


def stencil(shape: Shape, weights: Any, connectivity: int, name: str, periodic: Any = False) -> Stencil:
    """Checked weights by offset, from any spelling that `GridCut` takes."""
    wraps = wraps_of(periodic, len(shape))
    given = _by_offset(shape, wraps, weights, connectivity, name)
    return [part for edges in given for part in _unwrapped(shape, wraps, *edges)] if any(wraps) else given


def _by_offset(shape: Shape, wraps: Wraps, weights: Any, connectivity: int, name: str) -> Stencil:
    ndim = len(shape)
    if not isinstance(weights, Mapping | list | tuple):
        weights = checks.numeric(weights, name)
        if weights.ndim == 0:
            checks.check_range(weights, name, infinite=True, negative=False)
            return [(o, np.array(float(weights) / math.hypot(*o))) for o in neighbourhood(shape, connectivity)]
    if checks.integer(connectivity, "connectivity", 1) != 1:
        raise ValueError(f"connectivity={connectivity} needs a scalar for {name}; give each offset in a dict instead")
    if isinstance(weights, Mapping):
        offsets = {key: offset_of(key, ndim, name) for key in weights}
        return [
            (o, _checked(weights[key], shape, wraps, o, f"{name}[{key}]", f"offset {o}")) for key, o in offsets.items()
        ]
    if ndim == 1 and len(weights) != 1:
        return [((1,), _checked(weights, shape, wraps, (1,), name, "axis 0"))]
    if len(weights) != ndim:
        raise ValueError(f"{name} has {len(weights)} entries; a {shape} grid needs one for each of its {ndim} axes")
    units = [tuple(int(axis == moved) for axis in range(ndim)) for moved in range(ndim)]
    return [(o, _checked(weights[a], shape, wraps, o, f"{name}[{a}]", f"axis {a}")) for a, o in enumerate(units)]


def likenesses(
    channels: Floats, domain: Mask | None, connectivity: int, wraps: Wraps, beta: float | None = None
) -> dict[Offset, Floats]:
    """exp(-beta ‖difference‖²) for each edge, in the type of `channels`, which are the first axis."""
    shape, planes, count = channels.shape[1:], {}, 0
    for offset in neighbourhood(shape, connectivity):
        squares = planes[offset] = np.zeros(edge_shape(shape, bounded_part(offset, wraps)), channels.dtype)
        for channel in channels:
            difference = np.subtract(*at_ends(channel, offset, wraps))
            squares += np.square(difference, out=difference)
        if domain is None:
            count += squares.size
        else:
            kept = np.logical_and(*at_ends(domain, offset, wraps))
            squares *= kept
            count += int(np.count_nonzero(kept))
    if beta is None:
        total = sum(float(squares.sum(dtype=np.float64)) for squares in planes.values())
        beta = count / (2 * total) if total else 0.0
    for squares in planes.values():
        np.exp(np.multiply(squares, -beta, out=squares), out=squares)
    return planes


class GridCut(CutFunction):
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
    mask : boolean array of this shape
        True marks the domain. Edges with an end outside are dropped.
    periodic : bool, or one for each axis
        Such an axis wraps round. Its weights have n entries, of which entry i is for the edge that starts at i.
    directed : bool
        Each offset of the dict is an arc from i to i + offset, which counts when i is in S and its head is not.
        Opposite offsets are different arcs, and inf is a precedence: i can be in S only if its head is.

    Examples
    --------
    >>> sfm.GridCut((2, 2), weights=(1, 10))([[True, False], [False, False]])
    11.0
    >>> sfm.prox(sfm.GridCut(3, {(1,): np.inf}, directed=True), [1, 3, 2]).x  # the nearest rising signal
    array([1. , 2.5, 2.5])
    """

    @checks.ignoring_underflow
    def __init__(
        self,
        shape: int | Shape,
        weights: Weights = 1.0,
        *,
        connectivity: int = 1,
        mask: ArrayLike | None = None,
        periodic: Any = False,
        directed: bool = False,
    ) -> None:
        shape = checks.shape_of(shape)
        if checks.flag(directed, "directed") and not isinstance(weights, Mapping):
            raise TypeError("directed=True needs weights as a dict from each offset to the weights of its arcs")
        kind = DirectedStencilCut if directed else StencilCut
        cut: Cut = kind.of(shape, stencil(shape, weights, connectivity, "weights", periodic))
        if mask is not None:
            self._grid_mask = domain = checks.flat_mask(mask, shape)
            cut = cut.on_domain(domain)
            if np.count_nonzero(domain) < tuning.SPARSE_MASK_SHARE * domain.size:
                nodes = np.flatnonzero(domain).astype(np.int32)
                cut = gathered(cut, nodes).placed(nodes, domain.size)
        self._define(shape, [cut], "GridCut")

    @classmethod
    @checks.ignoring_underflow
    def from_image(
        cls,
        image: ArrayLike,
        *,
        beta: float | None = None,
        connectivity: int = 1,
        channel_axis: int | None = None,
        mask: ArrayLike | None = None,
        periodic: Any = False,
    ) -> GridCut:
        """The cut with weights exp(-beta ‖difference‖²) / length, which is cheap along contours.

        `image` has F's shape, plus `channel_axis` if given. `beta` defaults to 1 / (2 mean ‖difference‖²),
        as in Rother, Kolmogorov and Blake's GrabCut (2004). `mask` and `periodic` are as in `GridCut`; outside
        the mask, `image` may hold anything.

        >>> round(sfm.GridCut.from_image([0, 0, 1], beta=2)([True, True, False]), 4)
        0.1353
        """
        pixels = checks.numeric(
            image.data if mask is not None and isinstance(image, np.ma.MaskedArray) else image, "image"
        )
        last = pixels.ndim if channel_axis is None else checks.axis_of(channel_axis, pixels.ndim, "channel_axis")
        shape = pixels.shape[:last] + pixels.shape[last + 1 :]
        domain = np.ones(shape, np.bool_) if mask is None else checks.flat_mask(mask, shape).reshape(shape)
        if mask is not None:
            pixels = np.where(domain if channel_axis is None else np.expand_dims(domain, last), pixels, 0)
        checks.check_range(pixels, "image")
        channels = np.array(
            pixels[None] if channel_axis is None else np.moveaxis(pixels, last, 0), np.float64, order="C"
        )
        beta = None if beta is None else checks.non_negative(beta, "beta")
        weights = likenesses(
            channels, None if mask is None else domain, connectivity, wraps_of(periodic, len(shape)), beta
        )
        return cls(shape, {o: plane / math.hypot(*o) for o, plane in weights.items()}, mask=mask, periodic=periodic)
