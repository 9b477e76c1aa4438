"""The calls that return real vectors, with all their options drawn together."""

import warnings

import dask.array
import numpy as np
import pytest
import rational
from drawing import SHAPES, Drawing, is_exact, solved
from hypothesis import given, settings
from hypothesis import strategies as st
from rational import exact
from reference import all_masks, both_ways, grid_edges, pymaxflow_minimum
from scipy import ndimage, optimize, sparse, special
from scipy.sparse.linalg import aslinearoperator

import sfm_jit as sfm

GENERAL = ["wolfe", "divide_and_conquer", "decomposed_active_set", "rcdm", "acdm"]
PROJECTIONS = ["projections", "reflections", "dykstra", "fista"]


def assert_prox(result, terms, y, mass, l1, bounds, *, is_solved, share):
    """x within its bounds, its value, a true bound, and if `is_solved` x itself, to a `share` of the data."""
    table, x, y, mass = rational.table_of(terms), result.x.ravel(), y.ravel(), mass.ravel()
    is_free = np.isnan(x)
    assert not mass[is_free].any()
    x, l1 = np.where(is_free, np.clip(0, *bounds), x), np.where(is_free, 0, np.ravel(l1))
    assert (np.clip(x, *bounds) == x).all()
    if is_free.any() and not has_minimum(terms, y, mass, l1, bounds):
        assert not is_clearly_unbounded(terms, y, mass, l1, bounds, 0.0)
        return
    least, best = rational.prox(table, exact(y), exact(mass), exact(l1), bounds)
    value, best = rational.prox_value(table, exact(x), exact(y), exact(mass), exact(l1)), best.astype(float)
    if value == np.inf:
        assert result.value == np.inf and not result.converged
        return
    pulls = np.abs(mass * y).sum() + l1.sum() + np.abs(terms[np.isfinite(terms).all(1)]).max(1).sum()
    slack = 1e-9 * pulls * max(np.abs(np.r_[x, y * (mass > 0)]).max(), pulls / (mass.sum() or 1))
    assert result.value == pytest.approx(float(value), abs=slack, rel=1e-9)
    assert 0 <= result.gap >= value - least - slack - 1e-12 * result.gap  # a far warm start leaves a huge one
    for node in np.flatnonzero(mass) if is_solved else ():
        # A node's own numbers are those of its plateau, and of the terms that tell that from its neighbours.
        own = np.abs(best - best[node]) <= 1e-9 * abs(best[node]) if share < 1e-6 else np.ones(x.size, bool)
        above = (best > best[node]) & ~own
        with np.errstate(invalid="ignore"):
            change = terms[:, rational.index_of(above | own)] - terms[:, rational.index_of(above)]
        pull = np.abs(change[np.isfinite(change)]).sum() + (np.abs(mass * y) + l1)[own].sum() if share < 1e-6 else pulls
        assert abs(x[node] - best[node]) <= share * (abs(best[node]) + pull / mass[own].sum() + result.scale)


class Scaled:
    """A result, with the size of the ordinary numbers of its problem."""

    def __init__(self, result, draw):
        vars(self).update(vars(result), scale=draw.scale * min(draw.outlier, 1) * 1e-3)


def has_minimum(terms, y, mass, l1, bounds):
    l1 = np.broadcast_to(l1, y.shape)
    return rational.prox(rational.table_of(terms), *(exact(a.ravel()) for a in (y, mass, l1)), bounds) is not None


def is_clearly_unbounded(terms, y, mass, l1, bounds, scale):
    """A slope of rounding alone is a tie."""
    return not has_minimum(terms, y, mass, l1 + 1e-9 * (scale + np.abs(terms[np.isfinite(terms)]).max()), bounds)


@given(st.data())
def test_prox(data):
    draw = Drawing(data)
    shape = draw.one_of("shape", *SHAPES)
    (F, terms, is_cut), y, mass = draw.function(shape), draw.numbers(shape), draw.masses(shape)
    if draw.maybe("costs"):
        costs = draw.numbers(shape) / 2
        F, terms = F + sfm.Modular(costs), np.vstack([terms, rational.cost_terms(costs)])
    is_undirected = is_cut and not F._energy.as_cut().directed
    others = [*GENERAL, *PROJECTIONS, *["cut_pursuit"] * is_undirected] if mass.all() else []
    method = draw.one_of("method", *["auto"] * 6, *["max_flow"] * is_cut, "active_set", *others)
    (given_y, options), shrinkage = draw.samples(y, mass), draw.shrinkage(shape)
    if not has_minimum(terms, y, mass, **shrinkage):
        if is_clearly_unbounded(terms, y, mass, **shrinkage, scale=draw.scale):
            with pytest.raises(ValueError, match="prox is unbounded"):
                sfm.prox(F, given_y, method, **options, **shrinkage)
        return
    with draw.any_size():
        options |= draw.stop() | draw.warm_start(lambda k: sfm.prox(F, k * draw.numbers(shape), method, max_iter=50))
        is_local = is_cut and method in ("auto", "max_flow")  # the others say so when the range is too wide for them
        is_owed = is_local or draw.outlier == 1
        options = options if is_owed else {"max_iter": 300} | options
        result = solved(sfm.prox, F, given_y, method, must_converge=is_owed, **options, **shrinkage)
    l1, share = np.broadcast_to(shrinkage["l1"], shape), 1e-9 if is_local else 1e-6
    assert_prox(
        Scaled(result, draw), terms, y, mass, l1, shrinkage["bounds"], is_solved=is_exact(result, options), share=share
    )


def assert_level_sets_are_cuts(x, slope, arcs, weights, bounds, rng):
    """At levels between those of x. `slope(t)` is each node's rise in cost at t."""
    levels = np.unique(np.r_[x, np.clip(bounds, 2 * x.min() - x.max(), 2 * x.max() - x.min())])
    middles = ((levels[1:] + levels[:-1]) / 2)[np.diff(levels) > 1e-9 * np.abs(levels).max()]
    arcs, weights = arcs[arcs[:, 0] != arcs[:, 1]], weights[arcs[:, 0] != arcs[:, 1]]
    for level in rng.permutation(middles)[:4]:
        costs, mask = slope(level), x > level
        size = np.abs(costs).sum()
        limits = np.minimum(weights, 2 * size)
        least = pymaxflow_minimum(costs, arcs, limits, 0 * limits) if len(arcs) else np.minimum(costs, 0).sum()
        assert costs[mask].sum() + weights[mask[arcs[:, 0]] & ~mask[arcs[:, 1]]].sum() <= least + 1e-9 * size


@given(st.data())
def test_prox_on_a_large_graph(data):
    draw = Drawing(data, outliers=False)
    shape = draw.one_of("shape", (30, 30), (66, 66), (900,))
    (F, arcs, weights), mass = draw.graph(shape, directed=True), draw.masses(shape)
    if draw.maybe("a wide hole"):
        mass = mass * (np.indices(shape).max(0) > 0.6 * shape[0])
    y = draw.numbers(shape) * (factor := draw.one_of("y beside the edges", 1.0, 0.05, 1e20))
    if factor > 1:  # where such numbers cancel exactly, the edges are lost in their rounding, and prox says so
        y *= draw.rng.uniform(0.9, 1.1, shape)
    (given_y, options), shrinkage = draw.samples(y, mass), draw.shrinkage(shape)
    options |= draw.stop() | draw.warm_start(lambda k: sfm.prox(F, k * draw.numbers(shape)))
    result = solved(sfm.prox, F, given_y, **options, **shrinkage)
    if not is_exact(result, options):
        rounding = 1e-9 * result.value + 1e-14 * np.nansum(mass * np.abs(y * (result.x - y)))  # of y itself
        least = sfm.prox(F, np.ma.array(y, mask=mass == 0), sample_weight=mass + (mass == 0), **shrinkage).value
        assert result.gap == np.inf or result.value - result.gap <= least + rounding
        return
    x, l1, bounds = result.x.ravel(), np.ravel(shrinkage["l1"]), shrinkage["bounds"]
    x, l1 = np.where(np.isnan(x), np.clip(0, *bounds), x), np.where(np.isnan(x), 0, l1)
    assert np.clip(min(y.min(), 0), *bounds) <= x.min() <= x.max() <= np.clip(max(y.max(), 0), *bounds) or np.allclose(
        x, np.clip(x, y.min(), y.max()), 1e-12, 0
    )
    drops = x[arcs[:, 0]] - x[arcs[:, 1]]
    value = mass.ravel() @ (x - y.ravel()) ** 2 / 2 + weights[drops > 0] @ drops[drops > 0] + np.sum(l1 * np.abs(x))
    assert result.value == pytest.approx(value, rel=1e-9)
    assert_level_sets_are_cuts(x, lambda t: (mass * (t - y)).ravel() + l1 * np.sign(t), arcs, weights, bounds, draw.rng)


def isotropic_value(x, y, mass, weight, l1):
    steps = [np.diff(x, axis=axis, append=x.take([-1], axis)) for axis in range(x.ndim)]
    return np.sum(mass * (x - y) ** 2 / 2 + l1 * np.abs(x)) + weight * np.sqrt(np.square(steps).sum(0)).sum()


@given(st.data())
def test_denoise_tv(data):
    draw = Drawing(data, outliers=False)
    frame, model = (
        draw.one_of("frame", (7,), (4, 5), (24, 25)),
        draw.one_of("model", "squared", "absolute", "isotropic"),
    )
    shape, is_isotropic = (2, *frame), model == "isotropic"
    y, mass, shrinkage = draw.numbers(shape), draw.masses(shape, faint=True), draw.shrinkage(shape)
    unit = 1.0 if model == "absolute" else draw.scale  # of a slope
    weight = unit * draw.one_of("weight", 0.0, 0.1, 0.7, 30.0, *[] if is_isotropic else [np.inf])
    shrinkage["l1"] = shrinkage["l1"] * unit / draw.scale
    connectivity = 1 if is_isotropic else draw.one_of("connectivity", 1, len(frame))
    domain = draw.rng.random(frame) < (draw.one_of("domain", 1.0, 0.8, 0.15) if not is_isotropic else 1.0)
    if not (mass * domain).any():
        return
    given_y, options = draw.samples(y, mass)
    options |= {"isotropic": True} if is_isotropic else {"loss": model, "connectivity": connectivity, "mask": domain}
    options |= draw.one_of("batch", {"channel_axis": 0}, {"axis": tuple(range(1, len(shape)))})
    options |= draw.warm_start(lambda k: k * draw.numbers(shape))
    steps = []
    options |= {"callback": steps.append} if draw.maybe("watched") else {}
    with draw.any_size():
        x = sfm.denoise_tv(given_y, weight, **options, **shrinkage)
    slack = 1e-12 * unit * draw.scale
    assert all(step.gap == np.inf or step.value - step.gap <= steps[-1].value * (1 + 1e-9) + slack for step in steps)
    bounds, (edges, weights) = shrinkage["bounds"], grid_edges(frame, weight, connectivity)
    arcs, weights = both_ways(edges, np.where(domain.ravel()[edges].all(1), weights, 0))
    is_free = np.isnan(x) | ~domain
    assert not (mass * domain)[is_free].any()
    x, l1, mass = np.where(is_free, np.clip(0, *bounds), x), np.where(is_free, 0, shrinkage["l1"]), mass * domain
    assert (np.clip(x, *bounds) == x).all()
    if is_isotropic:  # no x is better than by the tolerance, of which these are a few
        value = sum(isotropic_value(*arrays, weight, shrunk) for *arrays, shrunk in zip(x, y, mass, l1, strict=True))
        plain = sfm.denoise_tv(y, weight, axis=tuple(range(1, len(shape))), sample_weight=mass, **shrinkage)
        for rival in (np.where(is_free, x, plain), np.clip(0.99 * x, *bounds), np.clip(x + 0.01 * (y - x), *bounds)):
            other = sum(
                isotropic_value(*arrays, weight, shrunk) for *arrays, shrunk in zip(rival, y, mass, l1, strict=True)
            )
            assert value <= other * (1 + 2e-4) + 1e-11 * draw.scale**2
        return
    for k in range(2):

        def slope(t, k=k):
            return (mass[k] * (np.sign(t - y[k]) if model == "absolute" else t - y[k]) + l1[k] * np.sign(t)).ravel()

        assert_level_sets_are_cuts(x[k].ravel(), slope, arcs, weights, bounds, draw.rng)


def operator(draw, shape):
    """One of the ways to give A, and its matrix. Some columns may be zero."""
    size, form = int(np.prod(shape)), draw.one_of("A", "dense", "sparse", "matrix-free", "convolution")
    if form == "convolution":
        kernel, mode = draw.sizes((3,) * len(shape)), draw.one_of("mode", "reflect", "wrap", "constant")
        kernel[(1,) * len(shape)] += kernel.sum()
        columns = [ndimage.convolve(unit.reshape(shape), kernel / 8, mode=mode).ravel() for unit in np.eye(size)]
        return sfm.Convolution(kernel / 8, shape, mode), np.transpose(columns)
    rows = int(draw.rng.integers(1, size + 3))
    matrix = draw.rng.integers(-2, 3, (rows, size)) * 0.7 * (draw.rng.random(size) < 0.8)
    return {"dense": np.array, "sparse": sparse.csr_array, "matrix-free": aslinearoperator}[form](matrix), matrix


def drawn_loss(draw, shape):
    """A loss, and a function from x to its value and gradient."""
    A, matrix = operator(draw, shape)
    y, seen = draw.numbers(len(matrix)), draw.rng.random(len(matrix)) >= draw.one_of("missing rows", 0.0, 0.4)
    y = matrix @ np.full(matrix.shape[1], draw.scale) if draw.maybe("exact fit") else y
    intercept = draw.maybe("intercept") and seen.any()
    weights = draw.masses(len(matrix), missing=False)

    def evaluate(x):
        residual = (matrix @ x.ravel() - y)[seen]
        residual = residual - np.average(residual, weights=weights[seen]) if intercept else residual
        return weights[seen] @ residual**2 / 2, (weights[seen] * residual) @ matrix[seen]

    # With an intercept, a constant x may fit exactly, and leave a gradient that is all noise of an unknown scale.
    if not intercept and draw.one_of("loss", "squares", "squares", "callables") == "callables":
        return sfm.SmoothLoss(lambda x: evaluate(x)[0], lambda x: evaluate(x)[1]), evaluate
    return sfm.LeastSquares(A, np.ma.array(y, mask=~seen), intercept=bool(intercept), sample_weight=weights), evaluate


def assert_descends_no_further(result, evaluate, terms, l1, bounds, scale, *, is_solved):
    x, table, l1 = result.x.ravel(), terms.sum(0), np.ravel(l1)
    value, gradient = evaluate(x)
    assert (np.clip(x, *bounds) == x).all() and np.abs(x).max() < 1e7 * scale or not is_solved
    size = scale + np.abs(x).max()
    value += float(rational.lovasz(rational.table_of(terms), exact(x))) + np.sum(l1 * np.abs(x))
    assert result.value == pytest.approx(value, rel=1e-9, abs=1e-9 * size * scale)
    for corner in (0.0, *bounds):  # the slope jumps there
        x = np.where(np.abs(x - corner) < 1e-13 * size, corner, x)
    slope = rational.steepest_slope(table, x, gradient, l1, bounds)
    assert result.gap >= slope - 1e-9 * (size + slope)
    assert not is_solved or slope <= 1e-6 * scale


@given(st.data())
def test_solve_regularized(data):
    draw = Drawing(data, outliers=False)
    shape = draw.one_of("shape", *SHAPES)
    (F, terms, is_cut), (loss, evaluate) = draw.function(shape, ["symmetric"]), drawn_loss(draw, shape)
    shrinkage = draw.shrinkage(shape)
    if np.isfinite(shrinkage["bounds"]).all() and draw.maybe("costs"):
        costs = draw.numbers(shape)
        F, terms = F + sfm.Modular(costs), np.vstack([terms, rational.cost_terms(costs)])
    is_linear = not np.any(shrinkage["l1"]) or not shrinkage["bounds"][0] < 0 < shrinkage["bounds"][1]
    pursues = is_cut and is_linear and not F._energy.as_cut().directed
    method = draw.one_of("method", "auto", "fista", *["cut_pursuit"] * pursues)
    size = int(np.prod(shape))
    options = draw.stop() | draw.warm_start(
        lambda k: sfm.solve_regularized(sfm.LeastSquares(np.eye(size), min(k, 1e4) * draw.numbers(size)), F)
    )
    result = solved(sfm.solve_regularized, loss, F, method, **options, **shrinkage)
    assert_descends_no_further(
        result, evaluate, terms, **shrinkage, scale=draw.scale, is_solved=is_exact(result, options)
    )
    assert_is_a_lower_bound(result, lambda: sfm.solve_regularized(loss, F, **shrinkage), draw.scale**2)


def assert_is_a_lower_bound(result, solve, unit):
    """The bound is cut off at the result's own value, so another solve has to test it."""
    assert result.lower_bound <= solve().value + 1e-9 * (unit + abs(result.value))


@given(st.data())
def test_counts_and_classes(data):
    draw = Drawing(data, outliers=False)
    draw.scale, shape = 1.0, draw.one_of("shape", *SHAPES)
    (F, terms, is_cut), shrinkage = draw.function(shape, ["symmetric"]), draw.shrinkage(shape)
    A, matrix = operator(draw, shape)
    weights, is_poisson = draw.masses(len(matrix)), draw.maybe("counts")
    if is_poisson:
        A, matrix = A if isinstance(A, sfm.Convolution) else sparse.csr_array(abs(matrix)), abs(matrix)
        background = draw.one_of("background", 0.0, 0.5)
        y = draw.rng.poisson(2 * matrix.sum(1) + background)
        shrinkage["bounds"] = draw.one_of("range", (0, np.inf), (0.5, 2), (0, 1))
        y, options = draw.samples(y * 1.0, weights)
        loss, y = sfm.Poisson(A, y, background=background, **options), np.nan_to_num(np.ma.getdata(y))
    else:
        y, intercept = draw.rng.random(len(matrix)) < 0.5, draw.maybe("intercept")
        intercept &= len(set(y[weights > 0])) == 2
        shrinkage["l1"] = shrinkage["l1"] + 0.05  # so that there is a minimum
        loss = sfm.Logistic(A, y, intercept=intercept, sample_weight=weights)
    is_linear = not np.any(shrinkage["l1"]) or not shrinkage["bounds"][0] < 0 < shrinkage["bounds"][1]
    pursues = is_cut and is_linear and not F._energy.as_cut().directed
    options = draw.stop() | draw.warm_start(lambda k: min(k, 3) * draw.sizes(shape))
    method = draw.one_of("method", "auto", "fista", *["cut_pursuit"] * pursues)
    result = solved(sfm.solve_regularized, loss, F, method, **options, **shrinkage)

    def evaluate(x):
        z, seen = matrix @ x + result.intercept, weights > 0
        if is_poisson:
            values, slopes = special.kl_div(y, z + background), 1 - y / np.where(seen & (y > 0), z + background, 1)
        else:
            values, slopes = np.logaddexp(0, z) - y * z, special.expit(z) - y
        return weights[seen] @ values[seen], (weights * slopes)[seen] @ matrix[seen]

    assert_descends_no_further(result, evaluate, terms, **shrinkage, scale=1.0, is_solved=is_exact(result, options))
    assert_is_a_lower_bound(result, lambda: sfm.solve_regularized(loss, F, **shrinkage), 1.0)


@given(st.data())
def test_isotropic_inverse_problems(data):
    draw = Drawing(data, outliers=False)
    shape = draw.one_of("shape", (1,), (4,), (2, 2), (2, 3), (3, 2), (3, 3), (2, 2, 2))  # a chain is plain TV
    weight, y, mass = draw.scale * float(draw.sizes(())), draw.numbers(shape), draw.masses(shape, missing=False)
    shrinkage, options = draw.shrinkage(shape), draw.stop() | draw.warm_start(lambda k: min(k, 1) * draw.numbers(shape))
    loss = sfm.LeastSquares(np.eye(y.size), y, sample_weight=mass)
    result = solved(sfm.solve_regularized, loss, sfm.GridCut(shape, weight), isotropic=True, **options, **shrinkage)
    with warnings.catch_warnings(
        action="ignore", category=sfm.ConvergenceWarning
    ):  # its value is an upper bound anyway
        best = sfm.denoise_tv(y, weight, sample_weight=mass, isotropic=True, tol=1e-7, **shrinkage)
    own, least = (isotropic_value(x, y, mass, weight, shrinkage["l1"]) for x in (result.x, best))
    slack = 1e-9 * draw.scale**2
    assert result.value == pytest.approx(own, abs=slack) and result.lower_bound <= least + slack
    assert not is_exact(result, options) or own <= 1.001 * least + slack


@given(st.data())
def test_regularization_path(data):
    draw = Drawing(data, outliers=False)
    shape = draw.one_of("shape", *SHAPES)
    (F, terms, is_cut), shrinkage = draw.function(shape, ["symmetric"]), draw.shrinkage(shape)
    weights = draw.rng.choice([0, 1e-13, 0.1, 0.2, 0.3, 1, 1e13 if is_cut else 5], draw.one_of("weights", 1, 3, 9))
    weights = np.sort(weights) if draw.maybe("in order") else weights
    scaled = {weight: np.where(np.isinf(terms), np.inf, weight * np.nan_to_num(terms, posinf=0)) for weight in weights}
    if draw.maybe("of a loss"):
        (loss, evaluate), weights = drawn_loss(draw, shape), weights[(weights >= 0.1) & (weights < 10)]
        for result in sfm.regularization_path(loss, F, weights, **shrinkage):
            assert_descends_no_further(
                result, evaluate, scaled[result.weight], **shrinkage, scale=draw.scale, is_solved=True
            )
        return
    y, mass, weights = draw.numbers(shape), draw.masses(shape), weights if is_cut else weights[weights != 1e-13]
    given_y, options = draw.samples(y, mass)
    with draw.any_size():
        path = sfm.regularization_path(given_y, F, weights, **options, **shrinkage)
    assert [result.weight for result in path] == weights.tolist()
    l1, share = np.broadcast_to(shrinkage["l1"], shape), 1e-9 if is_cut else 1e-6
    for result in path[-3:]:
        assert_prox(
            Scaled(result, draw), scaled[result.weight], y, mass, l1, shrinkage["bounds"], is_solved=True, share=share
        )


@given(st.data())
def test_max_weight(data):
    draw = Drawing(data, outliers=False)
    shape = draw.one_of("shape", *SHAPES)
    F, terms, _ = draw.function(shape, ["symmetric"], directed=False)
    y, mass, table = draw.numbers(shape), draw.masses(shape), terms.sum(0)
    given_y, options = draw.samples(y, mass)
    chosen, gains = all_masks(y.size), np.zeros(y.size)
    for node in range(y.size):
        part = chosen[(table == 0) & chosen[:, node]].all(0)
        if mass.flat[node]:
            gains[node] = mass.flat[node] * (y.flat[node] - np.average(y.ravel()[part], weights=mass.ravel()[part]))
    expected = ((chosen @ gains)[table > 0] / table[table > 0]).max(initial=0)
    assert sfm.max_weight(given_y, F, **options) == pytest.approx(expected, rel=1e-9, abs=1e-11)
    loss = sfm.LeastSquares(np.diag(np.sqrt(mass.ravel())), np.sqrt(mass.ravel()) * y.ravel())
    assert sfm.max_weight(loss, F) == pytest.approx(expected, rel=1e-6, abs=1e-9)


@given(st.data())
def test_choose_weight(data):
    draw = Drawing(data, outliers=False)
    clean, sigma = np.pad(np.full((24, 24), 3.0), 12) + draw.rng.random(), draw.one_of("sigma", 0.3, 1.0, 3.0)
    y = draw.rng.normal(clean, sigma)
    y = draw.scale * (y.round() if draw.maybe("rounded") else y)
    seen = draw.rng.random(y.shape) >= draw.one_of("missing", 0.0, 0.1)
    seen &= np.indices(y.shape).sum(0) % draw.one_of("a sample on one diagonal in", 1, 2, 3) == 0
    given_y, F = np.ma.array(y, mask=~seen), sfm.GridCut(y.shape)
    options = draw.one_of("tol", {}, {"tol": 1e-3}) | draw.one_of("known", {}, {"sigma": draw.scale * sigma})
    form = draw.one_of("form", "grid", "graph", "three copies")
    mass = draw.one_of("mass", 1.0, 1e-4, 9.0)
    options |= {"sample_weight": mass} | ({"sigma": options["sigma"] * mass**0.5} if "sigma" in options else {})
    if draw.maybe("mask"):
        domain = np.indices(y.shape).sum(0) > 9
        options["mask"] = {"grid": domain, "graph": domain.ravel()}.get(form, np.dstack([domain] * 3))
    if form == "three copies":
        options |= draw.one_of("axes", {}, {"channel_axis": -1}, {"axis": (0, 1)})
    if form == "graph":
        weight = sfm.choose_weight(given_y.ravel(), sfm.GraphCut(F.adjacency), **options)
    else:
        weight = sfm.choose_weight(np.ma.stack([given_y] * 3, -1) if form == "three copies" else given_y, **options)
    # On so small an image the estimate itself is noisy; its best weight is near 1.2 σ.
    assert 0.3 < weight / (draw.scale * sigma * mass) < 12


@given(st.data())
def test_min_norm_point(data):
    draw = Drawing(data, outliers=False)
    shape = draw.one_of("points", 1, 3, 12), draw.one_of("dimension", 1, 2, 5)
    points = draw.numbers(shape) + draw.scale * draw.one_of("shift", 0.0, 1.0, 1e4)
    given_points = (lambda x: points[np.argmin(points @ x)]) if draw.maybe("oracle") else points
    options = draw.stop() | draw.warm_start(lambda k: sfm.min_norm_point(np.r_[k * draw.numbers(shape), points[:1]]))
    result = solved(sfm.min_norm_point, given_points, x0=points[0], **options)
    unit = np.abs(points).max() or 1.0
    shares = optimize.nnls(np.r_[points.T / unit, np.ones((1, shape[0]))], np.r_[np.zeros(shape[1]), 1])[0]
    least, slack = np.sum((shares @ points / shares.sum()) ** 2) / 2, 1e-11 * unit**2
    assert all((points == vertex).all(1).any() for vertex in result.vertices)
    assert result.coefficients.min() >= 0 and result.coefficients.sum() == pytest.approx(1)
    assert result.x == pytest.approx(result.coefficients @ result.vertices, abs=1e-10 * unit)
    assert result.value == pytest.approx(result.x @ result.x / 2, abs=slack)
    assert result.value - result.gap <= least + slack
    assert not is_exact(result, options) or result.value <= least + slack


@given(st.data())
def test_prox_operator(data):
    draw = Drawing(data, outliers=False)
    shape = draw.one_of("shape", *SHAPES)
    (F, terms, _), shrinkage = draw.function(shape), draw.shrinkage(shape)
    operator, ones = sfm.interop.prox_operator(F, **shrinkage), exact(np.ones(int(np.prod(shape))))
    l1, table = exact(np.broadcast_to(shrinkage["l1"], shape).ravel()), rational.table_of(terms)
    for step in draw.rng.choice([0.25, 1.0, 4.0], 2):
        y = draw.numbers(ones.size)
        x = operator.prox(y, step)
        best = rational.prox(table * exact(step), exact(y), ones, l1 * exact(step), shrinkage["bounds"])[1]
        assert x == pytest.approx(best.astype(float), abs=1e-5 * draw.scale)
        value = rational.prox_value(table, exact(x), exact(x), ones, l1)
        assert operator(x) == pytest.approx(float(value), abs=1e-9 * draw.scale**2)


@settings(max_examples=settings().max_examples // 10)  # each takes many rounds of tasks
@given(st.data())
def test_denoise_tv_on_dask(data):
    draw = Drawing(data, outliers=False)
    shape, weights = (6, 9), [draw.scale * draw.one_of("weight", 0.0, 0.1, 1.0) for _ in range(2)]
    y, seen = draw.numbers(shape), draw.rng.random(shape) >= draw.one_of("missing", 0.0, 0.2)
    array = dask.array.from_array(np.where(seen, y, np.nan), chunks=draw.one_of("chunks", 9, (4, 5)))
    options = draw.one_of("stop", {"tol": 1e-4}, {"max_iter": 1})
    with dask.config.set(scheduler="synchronous"):
        result = solved(sfm.interop.dask.denoise_tv, array, weights, nan_policy="omit", **options)
        x = np.nan_to_num(result.x.compute())
    least = sfm.prox(sfm.GridCut(shape, weights), np.ma.array(y, mask=~seen)).value
    value = np.sum(seen * (x - y) ** 2) / 2 + sum(w * np.abs(np.diff(x, axis=k)).sum() for k, w in enumerate(weights))
    assert result.value == pytest.approx(value, rel=1e-9)
    assert result.value - result.gap <= least * (1 + 1e-9)
