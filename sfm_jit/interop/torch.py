"""Exact TV as a PyTorch layer. The solver runs on the CPU, so a tensor on another device is copied there and back."""

from typing import Any

import numpy as np

from .. import checks
from ..extras import optional
from ..functions.base import Submodular
from ..kernels.runtime.types import Floats
from ._layers import Denoise, Layer, Lovasz, Prox

torch = optional("torch", "torch", "sfm_jit.interop.torch")
__all__ = ["denoise_tv", "lovasz", "prox"]
Tensor = Any


def _real(value: Any, name: str) -> Tensor:
    if isinstance(value, list | tuple) and any(map(torch.is_tensor, value)):
        return torch.stack([_real(entry, name) for entry in value])
    if not torch.is_tensor(value):
        return torch.from_numpy(np.array(checks.numeric(value, name), np.float64))
    if value.is_complex():
        raise TypeError(f"{name} must hold real numbers, not {value.dtype}")
    return value if value.is_floating_point() else value.double()


def _array(tensor: Tensor) -> Floats:
    return tensor.detach().cpu().double().numpy()


def _like(array: Floats, tensor: Tensor) -> Tensor:
    return torch.from_numpy(np.asarray(array)).to(tensor.device, tensor.dtype)


class _Function(torch.autograd.Function):  # type: ignore[name-defined]
    @staticmethod
    def forward(context: Any, layer: Layer, *inputs: Tensor) -> Tensor:
        output, context.plateaus = layer.forward(*map(_array, inputs))
        context.layer = layer
        context.save_for_backward(*inputs)
        return _like(output, inputs[0])

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, gradient: Tensor) -> tuple[Any, ...]:
        inputs = context.saved_tensors
        return None, *map(
            _like, context.layer.backward(_array(gradient), context.plateaus, *map(_array, inputs)), inputs
        )


_run = _Function.apply


@torch.compiler.disable
def denoise_tv(
    y: Tensor,
    weight: Any,
    *,
    axis: int | tuple[int, ...] | None = None,
    channel_axis: int | None = None,
    connectivity: int = 1,
    sample_weight: Any = None,
    periodic: Any = False,
) -> Tensor:
    """The exact answer of `sfm_jit.denoise_tv`, differentiable in `y`, `weight` and `sample_weight`.

    Parameters
    ----------
    y : tensor
        The answer has its type and device.
    weight : scalar, sequence or dict
        As in `sfm_jit.denoise_tv`. An array with one entry for each edge may also have the batch axes of y.
    axis, channel_axis, connectivity, sample_weight, periodic
        As in `sfm_jit.denoise_tv`.
    """
    y = _real(y, "y")
    layer = Denoise(tuple(y.shape), weight, axis, channel_axis, connectivity, periodic)
    mass = _real(1.0 if sample_weight is None else sample_weight, "sample_weight")
    return _run(layer, y, mass, *(_real(entry, "weight") for entry in layer.weights))


@torch.compiler.disable
def prox(F: Submodular, y: Tensor) -> Tensor:
    """The x of `sfm_jit.prox`, differentiable in y. The axes before F's shape are a batch."""
    y = _real(y, "y")
    return _run(Prox(F, tuple(y.shape)), y)


@torch.compiler.disable
def lovasz(F: Submodular, x: Tensor) -> Tensor:
    """``F.lovasz(x)``, differentiable in x. The axes before F's shape are a batch."""
    x = _real(x, "x")
    return _run(Lovasz(F, tuple(x.shape)), x)
