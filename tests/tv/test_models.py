"""Domains, the fused lasso, bounds and isotropic TV, against programmes and scikit-image."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import assert_exact_tv, grid_edges
from scipy import optimize, sparse
from scipy.sparse.csgraph import maximum_flow
from scipy.sparse.linalg import aslinearoperator
from skimage.restoration import denoise_tv_chambolle

import sfm_jit as sfm


def least_value(A, y, edges, weights, l1=0.0, bounds=None):
    """Of ½ ‖A x - y‖² + TV + ℓ1, as a quadratic programme with a slack for each absolute value."""
    n = A.shape[1]
    jumps, prices = (
        np.r_[np.eye(n)[edges[:, 0]] - np.eye(n)[edges[:, 1]], np.eye(n)],
        np.r_[weights, np.ravel(l1) * np.ones(n)],
    )
    eye = np.eye(len(jumps))
    return optimize.minimize(
        lambda z: np.sum((A @ z[:n] - y) ** 2) / 2 + prices @ z[n:],
        np.zeros(n + len(jumps)),
        jac=lambda z: np.r_[A.T @ (A @ z[:n] - y), prices],
        bounds=[bounds or (None, None)] * n + [(0, None)] * len(jumps),
        constraints=optimize.LinearConstraint(np.block([[jumps, eye], [-jumps, eye]]), 0),
        method="SLSQP",
        options={"ftol": 1e-14, "maxiter": 2000},
    ).fun


def penalty(x, edges, weights, l1):
    return weights @ np.abs(np.diff(x.ravel()[edges]))[:, 0] + np.sum(l1 * np.abs(x))


@pytest.mark.parametrize("bounds", [None, (0, None), (-0.4, 0.3), (None, -0.1)])
@pytest.mark.parametrize("seed", range(6))
def test_l1_and_bounds(seed, bounds):
    rng, shape = np.random.default_rng(seed), [(9,), (3, 3)][seed % 2]
    y, l1, (edges, weights) = rng.normal(size=shape), rng.random(shape) / 2 if seed % 3 else 0.3, grid_edges(shape, 0.2)
    mass = rng.integers(seed < 4, 4, shape) * 1.0 if seed > 1 else np.ones(shape)
    options = {"l1": l1, "bounds": bounds} | ({"sample_weight": mass} if seed > 1 else {})
    A = np.diag(np.sqrt(mass.ravel()))
    best, F = least_value(A, A @ y.ravel(), edges, weights, l1, bounds), sfm.GridCut(shape, 0.2)
    results = [sfm.prox(F, y, **options), sfm.regularization_path(y, F, [2, 1], **options)[1]]
    results += [sfm.prox(F, y, "wolfe", **options)] if mass.all() else []
    results += [sfm.solve_regularized(sfm.LeastSquares(A, A @ y.ravel()), F, l1=l1, bounds=bounds)]
    assert [result.value for result in results] == pytest.approx([best] * len(results), abs=1e-7)
    for x in (*(result.x for result in results), sfm.denoise_tv(y, 0.2, **options)):
        assert np.sum(mass * (x - y) ** 2) / 2 + penalty(x, edges, weights, l1) == pytest.approx(best, abs=1e-7)
        assert_array_equal(x, np.clip(x, *bounds or (-9, 9)))


@pytest.mark.parametrize("shared", [{}, {"max_iter": 1000}])
@pytest.mark.parametrize("kind", ["disc", "ring", "empty"])
def test_a_mask_drops_edges_and_keeps_the_outside(kind, shared, camera):
    radius = np.hypot(*np.indices((60, 60)) - 25)
    mask = {"disc": radius < 20, "ring": abs(radius - 20) < 1.5, "empty": radius < 0}[kind]
    y, (edges, weights) = (
        np.where(mask, camera[:60, 80:140], np.where(radius > 30, np.nan, np.inf)),
        grid_edges((60, 60), 0.1),
    )
    x, kept = sfm.denoise_tv(y, [np.full((59, 60), 0.1), 0.1], mask=mask, **shared), mask.ravel()[edges].all(1)
    assert_array_equal(x[~mask], y[~mask])
    assert_exact_tv(np.where(mask, x, 1), np.where(mask, y, 1), edges, weights * kept)
    assert sfm.GridCut(y.shape, 0.1, mask=mask).lovasz(radius) == pytest.approx(
        penalty(radius, edges, weights * kept, 0)
    )
    stack = sfm.denoise_tv(np.stack([y, y], -1), 0.1, channel_axis=-1, mask=mask, **shared)
    assert_allclose(stack[..., 1], x, atol=1e-13)
    squares = np.diff(y.ravel()[edges[kept]])[:, 0] ** 2
    contrast = np.exp(-squares / (2 * squares.mean())) if kept.any() else squares
    assert sfm.GridCut.from_image(y, mask=mask).lovasz(radius) == pytest.approx(
        penalty(radius, edges[kept], contrast, 0)
    )


def wrapped_edges(shape, offset, periodic):
    points = np.indices(shape).reshape(len(shape), -1).T
    heads = np.where(periodic, (points + offset) % shape, points + offset)
    inside = ((heads >= 0) & (heads < shape)).all(1)
    return np.c_[np.flatnonzero(inside), np.ravel_multi_index(heads[inside].T, shape)]


@pytest.mark.parametrize("periodic", [True, (True, False), (False, True)])
@pytest.mark.parametrize("shape", [(3, 5), (5, 3), (1, 4), (2, 3), (2, 2), (70, 66)])
def test_periodic_grids_are_their_lists_of_edges(shape, periodic):
    rng, offsets = np.random.default_rng(0), [(1, 0), (0, 1), (1, -1)]
    y, lists = rng.normal(size=shape), [wrapped_edges(shape, o, periodic) for o in offsets]
    shapes = [np.where(periodic, shape, np.subtract(shape, np.abs(o))) for o in offsets]
    weights = {o: rng.random(s) * rng.choice([0.3, 9]) for o, s in zip(offsets, shapes, strict=True)}
    edges, flat = np.concatenate(lists), np.concatenate([w.ravel() for w in weights.values()])
    assert_exact_tv(sfm.denoise_tv(y, weights, periodic=periodic), y, edges, flat * (edges[:, 0] != edges[:, 1]))
    F = sfm.GridCut(shape, weights, periodic=periodic)
    assert [F.lovasz(y), sfm.GraphCut(F.adjacency).lovasz(y.ravel())] == pytest.approx([penalty(y, edges, flat, 0)] * 2)
    edges = np.concatenate(lists[:2])
    contrast = np.exp(-(np.diff(y.ravel()[edges])[:, 0] ** 2))
    assert sfm.GridCut.from_image(y, beta=1, periodic=periodic).lovasz(y) == pytest.approx(
        penalty(y, edges, contrast, 0)
    )
    x = sfm.denoise_tv(y, 5.0 if y.size > 99 else 0.3, periodic=True)
    assert_allclose(
        sfm.denoise_tv(np.roll(y, (1, 2), (0, 1)), 5.0 if y.size > 99 else 0.3, periodic=True),
        np.roll(x, (1, 2), (0, 1)),
        atol=1e-12,
    )


def test_adjacency_keeps_directions_and_adds_duplicates():
    F = sfm.GraphCut.from_edges(3, [[0, 1], [0, 1], [2, 1]], [1, 2, np.inf], directed=True)
    assert isinstance(F.adjacency, sparse.csr_array)
    assert F.adjacency.toarray().tolist() == [[0, 3, 0], [0, 0, 0], [0, np.inf, 0]]


@pytest.mark.parametrize("seed", range(8))
def test_several_sources_and_sinks(seed):
    rng, sources, sinks = np.random.default_rng(seed), [0, 3, 4], (1, 11)
    capacity, joined = rng.integers(0, 9, (12, 12)) * (rng.random((12, 12)) < 0.5), np.zeros((14, 14), np.int32)
    joined[:12, :12], joined[12, sources], joined[sinks, 13] = capacity, 999, 999
    result = sfm.max_flow(capacity, sources, sinks)
    flow = result.flow.toarray()
    net = flow.sum(1) - flow.sum(0)
    assert result.value == maximum_flow(sparse.csr_array(joined), 12, 13).flow_value == net[sources].sum()
    assert (flow <= capacity).all() and not np.delete(net, [*sources, *sinks]).any()
    assert capacity[result.mask][:, ~result.mask].sum() == result.value and result.mask[sources].all()


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("kind", ["real", "complex", "complex y"])
def test_intercepts_and_complex_operators(kind, form):
    rng, (edges, weights) = np.random.default_rng(0), grid_edges((6,), 0.5)
    A, y = (
        rng.normal(1, 1, (9, 6)) + (kind == "complex") * 1j * rng.normal(size=(9, 6)),
        rng.normal(5, 2, 9) + 1j * rng.normal(3, 2, 9),
    )
    A, y = A if kind == "complex" else A.real, y.real if kind == "real" else y
    for intercept in (False, True):
        result = sfm.solve_regularized(sfm.LeastSquares(form(A), y, intercept=intercept), sfm.GridCut(6, 0.5))
        B, z = A - intercept * A.mean(0), y - intercept * y.mean()
        value = np.sum(np.abs(A @ result.x + result.intercept - y) ** 2) / 2 + penalty(result.x, edges, weights, 0)
        best = least_value(np.r_[B.real, B.imag], np.r_[z.real, z.imag], edges, weights)
        assert [result.value, value] == pytest.approx([best] * 2)


def isotropic_value(x, y, weights, joint=(), mass=1.0, l1=0.0):
    squares = sum(np.abs(w * np.diff(x, axis=k, append=x.take([-1], k))) ** 2 for k, w in enumerate(weights))
    return np.sum(mass * np.abs(x - y) ** 2) / 2 + np.sqrt(squares.sum(joint)).sum() + l1 * np.abs(x).sum()


@pytest.mark.parametrize("shape", [(40, 50), (9, 10, 11), (150, 140)])
def test_isotropic_tv_against_scikit_image(shape, camera):
    y, seen = np.resize(camera[30:, 60:200], shape), []
    x, theirs = sfm.denoise_tv(y, 0.1, isotropic=True, callback=seen.append), denoise_tv_chambolle(y, 0.1, 0, 3000)
    ours, best = (isotropic_value(answer, y, [0.1] * y.ndim) for answer in (x, theirs))
    assert ours == pytest.approx(seen[-1].value) and ours <= best * (1 + 1e-4) and np.abs(x - theirs).max() < 0.02
    assert all(result.value - result.gap <= best for result in seen)
    assert isotropic_value(sfm.denoise_tv(y, 0.1, isotropic=True, tol=1e-6), y, [0.1] * y.ndim) <= best * (1 + 1e-6)


@pytest.mark.large
@pytest.mark.parametrize("weight", [1e-3, 0.02])
def test_isotropic_tv_carries_an_edge_across_a_wide_hole(weight):
    """It must do as well as a straight edge between two flat sides, within the default max_iter."""
    y, seen = np.repeat([[0.0, 1.0]], 128, 0).repeat(64, 1), []
    has_sample = np.pad(np.zeros((80, 80), bool), 24, constant_values=True)
    x = sfm.denoise_tv(y, weight, isotropic=True, sample_weight=has_sample, callback=seen.append)
    shift = 128 * weight / has_sample[:, :64].sum()  # of each side, if it stays flat
    best = isotropic_value(y + shift * (1 - 2 * y), y, [weight] * 2, mass=has_sample)
    assert seen[-1].converged and isotropic_value(x, y, [weight] * 2, mass=has_sample) <= best * (1 + 1e-4)


@pytest.mark.parametrize("kind", ["plain", "joint", "mask", "hole", "masses", "l1 and bounds"])
def test_heavy_isotropic_tv_takes_fewer_steps_from_a_coarse_grid(kind, started_from, tune):
    """All rows are alike, so each is the exact TV of a signal. Four equal channels halve the weight."""
    rng, columns = np.random.default_rng(0), np.arange(301)
    row, weight = np.sin(columns / 40) + 0.1 * rng.normal(size=301), 10
    mass = {"hole": 1.0 * (np.abs(columns - 120) > 25), "masses": rng.uniform(0.02, 0.1, 301)}.get(kind, np.ones(301))
    shrinkage = {"l1": 0.1, "bounds": (-0.4, 0.6)} if kind == "l1 and bounds" else {}
    inside = columns >= (11 if kind == "mask" else 0)
    channels, gain = (4, 2) if kind == "joint" else (1, 1)
    exact = sfm.prox(sfm.GridCut(inside.sum(), weight / gain), row[inside], sample_weight=mass[inside], **shrinkage)
    y, mass, inside = (np.broadcast_to(values, (channels, 37, 301)) for values in (row, mass, inside))
    options = {"channel_axis": 0, "joint_channels": kind == "joint", "sample_weight": mass, "mask": inside, **shrinkage}
    seen, unaided = [], []
    sfm.denoise_tv(y, weight, isotropic=True, callback=seen.append, **options)
    assert started_from("coarse grid") and seen[-1].value == pytest.approx(channels * 37 * exact.value, rel=1e-4)
    tune(ISOTROPIC_COARSE_GAP=np.inf)
    sfm.denoise_tv(y, weight, isotropic=True, callback=unaided.append, **options)
    assert seen[-1].history[-1].oracle_calls < unaided[-1].history[-1].oracle_calls / 2


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"joint_channels": True},
        {"joint_channels": True, "bounds": (-0.2, 0.5), "l1": 0.1},
        {"sample_weight": [[1, 0, 2], [3, 1, 0], [1, 1, 1]]},
        {"sample_weight": 3},
    ],
)
def test_isotropic_tv_against_a_general_solver(options):
    y, weights, joint = (
        np.random.default_rng(0).normal(size=(3, 3, 2)),
        (0.3, 0.1),
        (2,) * ("joint_channels" in options),
    )
    mass, l1 = np.array(options.get("sample_weight", 1))[..., None], options.get("l1", 0)

    def smoothed(x, softness):
        squares = sum((w * np.diff(x, axis=k, append=x.take([-1], k))) ** 2 for k, w in enumerate(weights))
        return (
            np.sum(mass * (x - y) ** 2) / 2
            + np.sqrt(squares.sum(joint) + softness).sum()
            + l1 * np.sqrt(x**2 + softness).sum()
        )

    best = np.zeros(18)
    for softness in (1e-4, 1e-7, 1e-10):
        best = optimize.minimize(
            lambda x, s: smoothed(x.reshape(y.shape), s),
            best,
            (softness,),
            bounds=[options.get("bounds", (-9, 9))] * 18,
        ).x
    x = sfm.denoise_tv(y, weights, channel_axis=-1, isotropic=True, **options)
    assert isotropic_value(x, y, weights, joint, mass, l1) == pytest.approx(
        smoothed(best.reshape(y.shape), 0), rel=3e-4
    )


def test_a_complex_y_is_two_joint_channels(camera):
    pair = np.stack([camera[:30, :40], camera[50:80, 90:130]], -1)
    x = sfm.denoise_tv((pair @ [1, 1j]).astype(np.complex64), 0.1, isotropic=True)
    assert x.dtype == np.complex64
    assert_allclose(
        x, sfm.denoise_tv(pair, 0.1, channel_axis=-1, isotropic=True, joint_channels=True) @ [1, 1j], atol=1e-3
    )
    assert_allclose(
        sfm.denoise_tv(1j * pair[..., 0], 0.1, isotropic=True),
        1j * sfm.denoise_tv(pair[..., 0], 0.1, isotropic=True),
        atol=1e-3,
    )


def test_isotropic_tv_with_a_fill_a_mask_and_gaps(camera):
    y, columns = camera[:40, 80:130], np.indices((40, 50))[1]
    filled, modest = (
        sfm.denoise_tv(np.where(columns < 30, fill, y), 0.1, isotropic=True, tol=tol)
        for fill, tol in ((1e37, 1e-4), (300, 1e-7))
    )
    assert_allclose(filled[:, 30:], modest[:, 30:], atol=1e-2)
    masked = sfm.denoise_tv(y, 0.1, isotropic=True, mask=columns >= 30)
    assert_allclose(masked[:, 30:], sfm.denoise_tv(y[:, 30:], 0.1, isotropic=True), atol=1e-2)
    mass = np.random.default_rng(0).random(y.shape) > 0.3
    gapped = sfm.denoise_tv(np.where(mass, y, np.nan), 0.1, isotropic=True, nan_policy="omit")
    faint = sfm.denoise_tv(np.where(mass, y, gapped), 0.1, isotropic=True, tol=1e-6)
    assert_allclose(gapped, faint, atol=0.1)
    assert isotropic_value(gapped, y, [0.1] * 2, (), mass) <= isotropic_value(faint, y, [0.1] * 2, (), mass) * (
        1 + 1e-4
    )
    assert_array_equal(sfm.denoise_tv(np.full((5, 5), 0.3), 0.1, isotropic=True).round(7), 0.3)


@pytest.mark.parametrize("kind", ["photo", "faint noise", "steps", "gaps", "graph"])
def test_choose_weight_is_near_the_best(kind):
    from skimage import data

    rng = np.random.default_rng(0)
    clean = np.repeat(rng.normal(size=12), 250) if kind == "steps" else data.camera()[40:296:2, 150:406:2] / 255
    y = rng.normal(clean, {"steps": 0.5, "faint noise": 0.04}.get(kind, 0.1))
    y, F = np.ma.array(y, mask=rng.random(y.shape) < 0.1 * (kind == "gaps")), sfm.GridCut(y.shape)
    y, clean, F = (y.ravel(), clean.ravel(), sfm.GraphCut(7 * F.adjacency)) if kind == "graph" else (y, clean, F)
    weight = sfm.choose_weight(y, F) if kind == "graph" else sfm.choose_weight(y)
    errors = [np.mean((sfm.prox(k * weight * F, y).x - clean) ** 2) for k in (1, *np.geomspace(0.25, 4, 11))]
    assert 10 * np.log10(errors[0] / min(errors)) < 0.75


@pytest.mark.parametrize("shape", [(3000,), (90, 90), (20, 20, 20)])
@pytest.mark.parametrize("pattern", ["rows", "chessboard", "lattice", "scattered"])
def test_choose_weight_where_few_samples_touch(shape, pattern):
    rng, places = np.random.default_rng(0), np.indices(shape)
    clean = 1.0 * (places[0] // (shape[0] // 3) == 1)
    y = rng.normal(clean, 0.3)
    seen = {
        "rows": places[0] % 2 == 1,
        "chessboard": places.sum(0) % 2 == 1,
        "lattice": (places % 3 == 1).all(0),
        "scattered": rng.random(shape) < 0.1,
    }[pattern]
    weight = sfm.choose_weight(y, sample_weight=seen)
    weights = weight, *np.geomspace(0.01, 10, 16)
    errors = [np.mean((sfm.denoise_tv(y, w, sample_weight=seen) - clean)[seen] ** 2) for w in weights]
    assert 10 * np.log10(errors[0] / min(errors)) < 2


@pytest.mark.parametrize("y", [[1, np.nan, np.nan], [[1, np.nan], [np.nan, np.nan]], [1, np.nan, 1]])
def test_no_weight_for_samples_without_a_difference(y):
    assert sfm.choose_weight(y, nan_policy="omit") == 0
    assert sfm.choose_weight(y, 0 * sfm.GridCut(np.shape(y)), nan_policy="omit") == 0


@pytest.mark.parametrize(("shape", "weight"), [((4000,), 300), ((1, 4000), 300), ((2, 2000), (0, 300))])
def test_isotropic_tv_along_one_axis_is_exact(shape, weight):
    y = np.random.default_rng(0).normal(np.arange(4000) // 1000).reshape(shape)
    assert_allclose(sfm.denoise_tv(y, weight, isotropic=True), sfm.denoise_tv(y, weight), atol=1e-10)


def test_a_flat_y():
    y = np.full((6, 7), 0.1)
    assert sfm.choose_weight(y) == sfm.choose_weight(y, sigma=1) == 0
    assert all((result.x == 0.1).all() for result in sfm.regularization_path(y, sfm.GridCut(y.shape)))


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("does not combine with isotropic", {"isotropic": True, "loss": "absolute"}),
        ("does not combine with connectivity or periodic", {"isotropic": True, "periodic": True}),
        ("does not combine with connectivity or periodic", {"isotropic": True, "connectivity": 2}),
        ("joint_channels=True needs isotropic", {"joint_channels": True, "channel_axis": 0}),
        ("periodic has 3 entries", {"periodic": [True] * 3}),
        (r"mask has shape \(2, 2\)", {"mask": np.eye(2)}),
        (r"l1 is -1", {"l1": -1}),
        (r"bounds is \(1.0, 0.0\)", {"bounds": (1, 0)}),
        ("loss is 'kl'", {"loss": "kl"}),
    ],
)
def test_refusals(message, options):
    with pytest.raises(ValueError, match=message):
        sfm.denoise_tv(np.eye(3), 1, **options)
