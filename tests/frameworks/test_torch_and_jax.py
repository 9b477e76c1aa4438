"""The layers, against finite differences and the plain calls."""

import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from jax.test_util import check_grads

import sfm_jit as sfm

jax.config.update("jax_enable_x64", True)
in_torch, in_jax = sfm.interop.torch, sfm.interop.jax
FUNCTIONS = [sfm.GridCut((2, 3), 0.3), 0.2 * sfm.Concave([[0, 0, 1], [1, 0, 1]]) + sfm.GridCut((2, 3), 0.1)]


def leaves(*arrays):
    return [torch.tensor(array, dtype=torch.float64, requires_grad=True) for array in arrays]


def test_the_gradients_of_three_samples():
    of_y, of_weight = torch.autograd.functional.jacobian(in_torch.denoise_tv, tuple(leaves([0, 0, 3], 0.5)))
    assert (of_y[0].tolist(), of_weight.tolist()) == ([0.5, 0.5, 0], [0.5, 0.5, -1])
    of_y, of_weight = jax.jacrev(in_jax.denoise_tv, (0, 1))(jnp.array([0.0, 0, 3]), 0.5)
    assert (of_y[0].tolist(), of_weight.tolist()) == ([0.5, 0.5, 0], [0.5, 0.5, -1])


@given(st.data())
def test_all_options_together(data):
    def one_of(*choices):
        return data.draw(st.sampled_from(choices))

    rng, shape = np.random.default_rng(data.draw(st.integers(0, 2**32))), (2, 3, 4)
    options = one_of(
        {}, {"axis": (1, 2)}, {"axis": (2, 0)}, {"axis": 2}, {"channel_axis": 0}, {"axis": 1, "channel_axis": 2}
    )
    axes = np.atleast_1d(options.get("axis", (1, 2) if options else (0, 1, 2))).tolist()
    form, options = one_of("scalar", "axes", "edges", "batched"), options | {"periodic": one_of(False, True)}
    full = [np.subtract(shape, (np.arange(3) == axis) * (not options["periodic"])) for axis in axes]
    shapes = {"scalar": [()], "axes": [()] * len(axes), "edges": [s[axes] for s in full], "batched": full}[form]
    options |= {"connectivity": one_of(1, len(axes))} if form == "scalar" else {}
    arrays = [
        rng.normal(size=shape),
        rng.uniform(0.5, 2, one_of((), shape)),
        *(rng.uniform(0.1, 0.4, s) for s in shapes),
    ]
    arrays = [np.asarray(array) for array in arrays]

    def layer(denoise):
        return lambda y, mass, *w: denoise(y, w[0] if form == "scalar" else w, sample_weight=mass, **options)

    x = layer(in_torch.denoise_tv)(*(tensors := leaves(*arrays)))
    if form != "batched":
        np.testing.assert_allclose(x.detach(), layer(sfm.denoise_tv)(*arrays), atol=1e-12)
    assert torch.autograd.gradcheck(layer(in_torch.denoise_tv), tensors, eps=1e-8, fast_mode=True)
    x.backward(torch.tensor(pull := rng.normal(size=shape)))
    for ours, tensor in zip(jax.vjp(layer(in_jax.denoise_tv), *arrays)[1](pull), tensors, strict=True):
        np.testing.assert_allclose(ours, tensor.grad, atol=1e-12)


@pytest.mark.parametrize("F", FUNCTIONS)
@pytest.mark.parametrize("call", ["prox", "lovasz"])
def test_any_function_on_a_batch(F, call):
    y = np.random.default_rng(0).normal(size=(2, 2, 2, 3))
    expected = [[sfm.prox(F, item).x if call == "prox" else F.lovasz(item) for item in row] for row in y]
    np.testing.assert_allclose(getattr(in_torch, call)(F, torch.tensor(y)), expected, atol=1e-10)
    np.testing.assert_allclose(jax.jit(jax.vmap(lambda v: getattr(in_jax, call)(F, v)))(y), expected, atol=1e-10)
    assert torch.autograd.gradcheck(lambda v: getattr(in_torch, call)(F, v), leaves(y), eps=1e-5)
    check_grads(lambda v: getattr(in_jax, call)(F, v), (y,), 1, ["rev"])
    assert getattr(in_torch, call)(F, torch.zeros(0, 2, 3)).shape[0] == 0


def test_under_jit_and_vmap():
    y, weights = np.random.default_rng(0).normal(size=(3, 5, 6)), np.array([0.1, 0.2, 0.3])
    check_grads(jax.jit(jax.vmap(in_jax.denoise_tv)), (y, weights), 1, ["rev"], eps=1e-7)


@pytest.mark.filterwarnings("ignore")  # of PyTorch's compiler, about its own modules
def test_under_compile_and_no_grad():
    y, weight = leaves(np.random.default_rng(0).normal(size=(5, 6)), 0.2)

    def energy(y, weight):
        return in_torch.denoise_tv(2 * y, weight).square().sum()

    compiled, plain = (
        torch.autograd.grad(f(y, weight), (y, weight)) for f in (torch.compile(energy, backend="aot_eager"), energy)
    )
    torch.testing.assert_close(compiled, plain)
    with torch.no_grad():
        assert not energy(y, weight).requires_grad


@pytest.mark.parametrize("kind", ["float32", "bfloat16", "float16"])
def test_tensors_as_they_come(kind):
    y = torch.arange(12.0).reshape(3, 4).to(getattr(torch, kind)).T.requires_grad_()
    x = in_torch.denoise_tv(y, 0.5)
    torch.testing.assert_close(x.detach(), torch.tensor(sfm.denoise_tv(y.detach().double().numpy(), 0.5)).to(y.dtype))
    x.sum().backward()
    assert y.grad.dtype == y.dtype and (y.grad == 1).all()
    assert torch.equal(in_torch.denoise_tv(y, 0), y)
    slopes = jax.grad(lambda v: in_jax.denoise_tv(v, 0.5).sum())(jnp.arange(4, dtype=kind))
    assert slopes.dtype == kind and (slopes == 1).all()


def test_an_empty_batch_and_missing_samples():
    y, weight = leaves(np.zeros((0, 4)), 0.5)
    in_torch.denoise_tv(y, weight, axis=1).sum().backward()
    assert weight.grad == 0
    y, mass = leaves([0, np.nan, 0, 3], [1, 0, 1, 1])
    in_torch.denoise_tv(y, 0.5, sample_weight=mass)[1].backward()
    assert y.grad.tolist() == [0.5, 0, 0.5, 0] and mass.grad.isfinite().all()


@pytest.mark.parametrize(("library", "array"), [(in_torch, torch.tensor), (in_jax, jnp.array)])
def test_bad_input(library, array):
    for message, y, weight in [
        (r"y\[1\] is nan", [0, np.nan], 1),
        ("weight is -1", [0.0, 1], -1),
        (r"weight has shape \(3,\)", [0.0, 1, 2], [1, 1, 1]),
        ("weight has 3 entries", [[0.0, 1]], [1, 1, 1]),
        ("y must hold real numbers", [1j], 1),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            library.denoise_tv(array(y), weight)
    with pytest.raises(ValueError, match="must end with F's shape"):
        library.prox(sfm.GridCut(3), array([0.0, 1]))


def test_the_manual():
    text, names = (Path(__file__).parents[2] / "docs" / "learning.md").read_text(encoding="utf-8"), {}
    for block in re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        exec(block, names)
    assert names["across"].grad.any()
