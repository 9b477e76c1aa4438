"""The layers that PyTorch and JAX wrap, forward and backward, in NumPy.

While x keeps its plateaus, each is (Σ mass · y - the flows out of it) / Σ mass. So for an incoming gradient g, with
u = Σ g / Σ mass on each plateau, y gets mass · u, a mass gets u · (y - x), and an edge's weight -sign(Δx) · Δu.
"""

import abc
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .. import checks
from ..checks import Shape
from ..functions.base import Submodular, without_seeds
from ..functions.grid_cut import GridCut, neighbourhood, offset_of, wraps_of
from ..functions.grid_layout import Offset, at_ends, bounded_part, edge_shape
from ..kernels.cuts.components import totals
from ..kernels.runtime.threads import side_by_side, thread_limit
from ..kernels.runtime.types import Floats, Indices
from ..problems.prox import prox
from ..problems.tv_layout import smoothed_axes
from ..results import Proximal

WORDS = 3  # of 32 bits, that are saved for each position: JAX may have no wider type


def _packed(result: Proximal) -> Indices:
    saved = np.empty((WORDS, result.x.size), np.int32)
    saved[0] = result.labels.reshape(-1)
    saved[1:] = result.x.reshape(-1).view(np.int32).reshape(2, -1)
    return saved


def _averaged(gradient: Floats, labels: Indices, mass: Floats) -> Floats:
    """u. A plateau without mass has no derivative, and gets 0."""
    count = int(labels.max(initial=-1)) + 1
    masses = totals(labels, mass.flatten(), count)
    return (totals(labels, gradient.flatten(), count) / np.where(masses > 0, masses, np.inf))[labels].reshape(
        gradient.shape
    )


class Layer(abc.ABC):
    """Its inputs are float64 arrays, of which the first decides the type of the output."""

    output_shape: Shape
    saved_shape: Shape

    @abc.abstractmethod
    def forward(self, *inputs: Floats) -> tuple[Floats, Indices]:
        """The output, and what `backward` needs."""

    @abc.abstractmethod
    def backward(self, gradient: Floats, saved: Indices, *inputs: Floats) -> list[Floats]:
        """A gradient for each input."""


@dataclass(frozen=True)
class Edges:
    offset: Offset  # along all of y's axes
    source: int  # which of the weights they take
    factor: float = 1.0


class Denoise(Layer):
    """Of y, the masses, and the `weights`, which are the user's own tensors."""

    def __init__(
        self, shape: Shape, weight: Any, axis: Any, channel_axis: Any, connectivity: int, periodic: Any
    ) -> None:
        self.output_shape, self.saved_shape = shape, (WORDS, math.prod(shape))
        self.axes, self.channel_axis = smoothed_axes(len(shape), axis, channel_axis), channel_axis
        self.wraps = tuple(map(bool, self._along_axes(wraps_of(periodic, len(self.axes)))))
        count = len(self.axes)
        if not isinstance(weight, Mapping | list | tuple) and not getattr(weight, "ndim", 0):
            offsets = neighbourhood(tuple(shape[k] for k in self.axes), connectivity)
            self.weights, self.edges = [weight], [Edges(self._along_axes(o), 0, 1 / math.hypot(*o)) for o in offsets]
            return
        if checks.integer(connectivity, "connectivity", 1) != 1:
            raise ValueError(
                f"connectivity={connectivity} needs a scalar for weight; give each offset in a dict instead"
            )
        if isinstance(weight, Mapping):
            offsets, self.weights = [offset_of(key, count, "weight") for key in weight], list(weight.values())
        else:
            is_bare = count == 1 and (len(weight) != 1 or getattr(weight, "ndim", 1) == len(shape) > 1)
            offsets, self.weights = (
                [tuple(row) for row in np.eye(count, dtype=int).tolist()],
                [weight] if is_bare else list(weight),
            )
        if len(self.weights) != len(offsets):
            raise ValueError(
                f"weight has {len(self.weights)} entries; it needs one for each of the {count} smoothed axes"
            )
        self.edges = [Edges(self._along_axes(offset), source) for source, offset in enumerate(offsets)]

    def _along_axes(self, values: tuple[int, ...]) -> tuple[int, ...]:
        given = dict(zip(self.axes, values, strict=True))
        return tuple(given.get(axis, 0) for axis in range(len(self.output_shape)))

    def _aligned(self, array: Floats, shape: Shape, name: str) -> Floats:
        """A view that broadcasts to `shape`, of an array that may lack the channels, or all the batch."""
        ndim, view = len(shape), array
        if array.ndim == len(self.axes) and (name == "weight" or array.ndim < ndim):
            view = np.expand_dims(
                array.transpose(np.argsort(self.axes)), [k for k in range(ndim) if k not in self.axes]
            )
        if self.channel_axis is not None and array.ndim == ndim - 1 > len(self.axes):
            view = np.expand_dims(array, self.channel_axis)
        view = array.reshape((1,) * ndim) if not array.ndim else view
        fits = view.ndim == ndim and all(
            view.shape[k] == shape[k] or (view.shape[k] == 1 and (k not in self.axes or not array.ndim))
            for k in range(ndim)
        )
        if not fits:
            raise ValueError(
                f"{name} has shape {array.shape}; it must have shape {shape}, with or without the batch axes"
            )
        return view

    def _differences(self, values: Floats, offset: Offset) -> Floats:
        tails, heads = at_ends(values, offset, self.wraps)
        return heads - tails

    def forward(self, *inputs: Floats) -> tuple[Floats, Indices]:
        y, mass, *weights = inputs
        planes = {}
        for weight in weights:
            checks.check_range(weight, "weight", infinite=True, negative=False)
        for edges in self.edges:
            shape = edge_shape(y.shape, bounded_part(edges.offset, self.wraps))
            weight = edges.factor * weights[edges.source]
            planes[edges.offset] = (
                np.broadcast_to(self._aligned(weight, shape, "weight"), shape) if weight.ndim else weight
            )
        masses = np.broadcast_to(self._aligned(mass, y.shape, "sample_weight"), y.shape)
        is_plain = not mass.ndim and mass == 1
        result = prox(GridCut(y.shape, planes, periodic=self.wraps), y, sample_weight=None if is_plain else masses)
        return result.x, _packed(result)

    def _summed(self, terms: Floats, total: Floats, name: str) -> None:
        """Add to each entry of `total` the terms that it was broadcast to."""
        view = self._aligned(total, terms.shape, name)
        view += terms.sum(tuple(k for k in range(terms.ndim) if view.shape[k] != terms.shape[k]), keepdims=True)

    def backward(self, gradient: Floats, saved: Indices, *inputs: Floats) -> list[Floats]:
        y, mass, *weights = inputs
        x = saved[1:].reshape(-1).view(np.float64).reshape(y.shape)
        masses = np.broadcast_to(self._aligned(mass, y.shape, "sample_weight"), y.shape)
        u = _averaged(gradient, saved[0].copy(), masses)
        residual = y - x
        if not mass.all():  # a missing sample may hold anything, and x is NaN on a part without any
            x, residual = np.nan_to_num(x), np.where(np.isfinite(residual), residual, 0.0)
        of_mass, *of_weights = (np.zeros(array.shape) for array in (mass, *weights))
        self._summed(u * residual, of_mass, "sample_weight")
        for edges in self.edges:
            terms = np.sign(self._differences(x, edges.offset))
            terms *= self._differences(u, edges.offset)
            self._summed(-edges.factor * terms, of_weights[edges.source], "weight")
        return [masses * u, of_mass, *of_weights]


class OfFunction(Layer):
    """The axes before F's shape are a batch."""

    def __init__(self, F: Submodular, shape: Shape, call: str, name: str) -> None:
        without_seeds(F, call)
        self.function, self.batch = F, shape[: len(shape) - len(F.shape)]
        if self.batch + F.shape != shape:
            raise ValueError(f"{name} has shape {shape}; it must end with F's shape {F.shape}")

    def _each(self, solve: Callable[[Floats], Any], values: Floats) -> list[Any]:
        """The items share the threads, unless F calls the user's own code."""
        items = values.reshape(math.prod(self.batch), *self.function.shape)

        def alone(item: Floats) -> Any:
            with thread_limit(1):
                return solve(item)

        if len(items) < 2 or self.function._energy.opaque():
            return [solve(item) for item in items]
        return side_by_side(values.size, *(partial(alone, item) for item in items))


class Prox(OfFunction):
    def __init__(self, F: Submodular, shape: Shape) -> None:
        super().__init__(F, shape, "prox", "y")
        self.output_shape, self.saved_shape = shape, (math.prod(shape),)

    def forward(self, *inputs: Floats) -> tuple[Floats, Indices]:
        results, size = self._each(partial(prox, self.function), inputs[0]), math.prod(self.function.shape)
        labels = np.array([result.labels + k * size for k, result in enumerate(results)], np.int32)
        return np.reshape([result.x for result in results], self.output_shape), labels.reshape(-1)

    def backward(self, gradient: Floats, saved: Indices, *inputs: Floats) -> list[Floats]:
        return [_averaged(gradient, saved.copy(), np.ones(gradient.shape))]


class Lovasz(OfFunction):
    """Its gradient is the greedy vertex."""

    def __init__(self, F: Submodular, shape: Shape) -> None:
        super().__init__(F, shape, "lovasz", "x")
        self.output_shape, self.saved_shape = self.batch, (1,)

    def forward(self, *inputs: Floats) -> tuple[Floats, Indices]:
        return np.reshape(self._each(self.function.lovasz, inputs[0]), self.batch), np.zeros(1, np.int32)

    def backward(self, gradient: Floats, saved: Indices, *inputs: Floats) -> list[Floats]:
        vertices = np.reshape(self._each(self.function.greedy, inputs[0]), inputs[0].shape)
        return [vertices * gradient.reshape(self.batch + (1,) * len(self.function.shape))]
