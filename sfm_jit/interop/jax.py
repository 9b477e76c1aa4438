"""Exact TV under JAX's `grad`, `jit` and `vmap`. The solver runs on the CPU, by a callback."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import checks
from ..extras import optional
from ..functions.base import Submodular
from ._layers import Denoise, Layer, Lovasz, Prox

jax = optional("jax", "jax", "sfm_jit.interop.jax")
__all__ = ["denoise_tv", "lovasz", "prox"]
Array = Any


def _real(value: Any, name: str) -> Array:
    array = jax.numpy.asarray(value if isinstance(value, jax.Array | list | tuple) else checks.numeric(value, name))
    if jax.numpy.iscomplexobj(array):
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    return array if jax.numpy.issubdtype(array.dtype, jax.numpy.floating) else array.astype(float)


def _on_host(compute: Callable[..., Any], kinds: list[tuple[Any, Any]], *arrays: Array) -> tuple[Array, ...]:
    """`kinds` has the shape and type of each output. Outside a trace it is a plain call, which keeps its errors."""

    def call(*given: Any) -> list[Any]:
        outputs = compute(*(np.asarray(a, None if a.dtype == np.int32 else np.float64) for a in given))
        return [np.asarray(output).astype(kind) for output, (_, kind) in zip(outputs, kinds, strict=True)]

    if not any(isinstance(array, jax.core.Tracer) for array in arrays):
        return tuple(map(jax.numpy.asarray, call(*arrays)))
    structures = [jax.ShapeDtypeStruct(*kind) for kind in kinds]
    return tuple(jax.pure_callback(call, structures, *arrays, vmap_method="sequential"))


def _run(layer: Layer, *given: Array) -> Array:
    def forward(*inputs: Array) -> tuple[Array, Any]:
        kinds = [(layer.output_shape, inputs[0].dtype), (layer.saved_shape, np.int32)]
        output, saved = _on_host(layer.forward, kinds, *inputs)
        return output, (saved, inputs)

    def backward(kept: Any, gradient: Array) -> tuple[Array, ...]:
        saved, inputs = kept
        return _on_host(layer.backward, [(array.shape, array.dtype) for array in inputs], gradient, saved, *inputs)

    function = jax.custom_vjp(lambda *inputs: forward(*inputs)[0])
    function.defvjp(forward, backward)
    return function(*given)


def denoise_tv(
    y: Array,
    weight: Any,
    *,
    axis: int | tuple[int, ...] | None = None,
    channel_axis: int | None = None,
    connectivity: int = 1,
    sample_weight: Any = None,
    periodic: Any = False,
) -> Array:
    """The exact answer of `sfm_jit.denoise_tv`, differentiable in `y`, `weight` and `sample_weight`.

    Parameters
    ----------
    y : array
        The answer has its type.
    weight : scalar, sequence or dict
        As in `sfm_jit.denoise_tv`. An array with one entry for each edge may also have the batch axes of y.
    axis, channel_axis, connectivity, sample_weight, periodic
        As in `sfm_jit.denoise_tv`.
    """
    y = _real(y, "y")
    layer = Denoise(tuple(y.shape), weight, axis, channel_axis, connectivity, periodic)
    mass = _real(1.0 if sample_weight is None else sample_weight, "sample_weight")
    return _run(layer, y, mass, *(_real(entry, "weight") for entry in layer.weights))


def prox(F: Submodular, y: Array) -> Array:
    """The x of `sfm_jit.prox`, differentiable in y. The axes before F's shape are a batch."""
    y = _real(y, "y")
    return _run(Prox(F, tuple(y.shape)), y)


def lovasz(F: Submodular, x: Array) -> Array:
    """``F.lovasz(x)``, differentiable in x. The axes before F's shape are a batch."""
    x = _real(x, "x")
    return _run(Lovasz(F, tuple(x.shape)), x)
