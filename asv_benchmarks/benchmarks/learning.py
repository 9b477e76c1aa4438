"""Forward and backward through TV, on 16 images of 128 x 128."""

import functools

import sfm_jit as sfm

from . import inputs, peers
from .timing import ratio


def images():
    return inputs.grey().reshape(4, 128, 4, 128).swapaxes(1, 2).reshape(16, 128, 128)


def unrolled(y, weight, steps=100):
    """Accelerated projected gradient steps on the dual."""
    torch = peers.optional("torch")

    def primal(down, right):
        pad = torch.nn.functional.pad
        return y + pad(down, (0, 0, 1, 1)).diff(dim=1) + pad(right, (1, 1)).diff(dim=2)

    flows = ahead = [torch.zeros_like(y.diff(dim=axis)) for axis in (1, 2)]
    for k in range(steps):
        x, before = primal(*ahead), flows
        flows = [torch.clamp(flow + x.diff(dim=axis) / 8, -weight, weight) for axis, flow in enumerate(ahead, 1)]
        ahead = [new + k / (k + 3) * (new - old) for new, old in zip(flows, before, strict=True)]
    return primal(*flows)


def trained(denoise):
    torch = peers.optional("torch")
    y, weight = torch.tensor(images(), dtype=torch.float32, requires_grad=True), torch.tensor(0.1, requires_grad=True)
    return lambda: denoise(y, weight).square().sum().backward()


def layer(y, weight):
    return sfm.interop.torch.denoise_tv(y, weight, axis=(1, 2))


class Layer:
    unit = "ratio"

    def setup(self):
        self.ours = trained(layer)
        self.ours()

    def track_over_the_plain_forward_call(self):
        return ratio(self.ours, functools.partial(sfm.denoise_tv, images().astype("float32"), 0.1, axis=(1, 2)))

    def track_unrolled_steps_over_ours(self):
        return ratio(trained(unrolled), self.ours)
