"""The calls that return sets and labels, with all their options drawn together."""

import itertools
from unittest import mock

import dask.array
import numpy as np
import pytest
import rational
from drawing import SHAPES, Drawing, is_exact, solved
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import all_masks, both_ways, pymaxflow_minimum, stencil_edges
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import sfm_jit as sfm
from sfm_jit.kernels.runtime import tuning
from sfm_jit.solvers.partitions import local_search

FLOWS = ["ibfs", "push_relabel", "excess_scaling"]
GENERAL = ["wolfe", "divide_and_conquer", "active_set", "decomposed_active_set", "rcdm", "acdm"]
PROJECTIONS = ["projections", "reflections", "dykstra", "fista"]
BASELINES = ["subgradient", "dual_subgradient", "frank_wolfe"]


def finite_size(values):
    return np.abs(values[np.isfinite(values)]).sum()


def assert_is_least(terms, values, chosen, share, rounding=0.0):
    """But for a share of the terms in which the two differ: a huge one that both pay excuses nothing."""
    best = int(np.argmin(values))
    differing = terms[:, chosen] != terms[:, best]
    assert values[chosen] - values[best] <= share * finite_size(terms[differing][:, [chosen, best]]) + rounding


@given(st.data())
def test_minimize(data):
    draw = Drawing(data)
    shape = draw.one_of("shape", *SHAPES)
    only_regions = draw.one_of("only regions", False, False, True)
    G, terms, is_cut = draw.function(shape, ["concave", "heavy", "ring"]) if only_regions else draw.function(shape)
    costs, largest = draw.numbers(shape, infinite=draw.one_of("seeds", 0.0, 0.3)), draw.maybe("largest")
    by_cuts = ["max_flow"] * (8 if only_regions else is_cut)
    method = draw.one_of("method", *["auto"] * 8, *by_cuts, *FLOWS, *GENERAL, *PROJECTIONS, *BASELINES)
    higher_order = np.where(is_cut, 0.0, np.abs(terms[-1]))
    terms = np.vstack([terms, rational.cost_terms(costs)])
    table = rational.table_of(terms)
    with draw.any_size():
        options = draw.stop() | ({"max_iter": 20} if method in BASELINES else {})
        options |= draw.warm_start(
            lambda k: sfm.minimize(sfm.Modular(k * draw.numbers(shape)) + G, method, max_iter=50)
        )
        if table.min() == np.inf:
            with pytest.raises(ValueError, match="no set has a finite value"):
                sfm.minimize(sfm.Modular(costs) + G, "auto" if method in BASELINES else method, largest=largest)
            return
        is_slow = draw.outlier != 1 and method in [*PROJECTIONS, "rcdm", "acdm"]  # steps too short for the range
        result = solved(
            sfm.minimize, G / 1 - sfm.Modular(-costs), method, largest=largest, must_converge=not is_slow, **options
        )
    chosen = rational.index_of(result.mask)
    assert result.value == pytest.approx(
        float(table[chosen]), abs=1e-12 * finite_size(terms[:, chosen]) + 1e-13 * draw.scale
    )
    if result.value < np.inf:
        assert (
            0
            <= result.gap
            >= table[chosen] - table.min() - 1e-10 * (finite_size(costs) + finite_size(terms[:, chosen]) + draw.scale)
        )
    if is_exact(result, options):
        assert_is_least(terms, table, chosen, 1e-9, 1e-12 * higher_order[chosen])  # seeds may split a heavy group
    if is_exact(result, options) and draw.ties and is_cut and draw.scale == draw.outlier == 1:
        ties = all_masks(costs.size)[table == table.min()]
        assert (result.mask.ravel() == (ties.any(0) if largest else ties.all(0))).all()


@given(st.data())
def test_minimize_on_a_large_graph(data):
    draw = Drawing(data, outliers=False)
    shape = draw.one_of("shape", (25, 25), (70, 70), (3, 400))
    G, arcs, weights = draw.graph(shape, directed=True)
    costs = draw.numbers(shape, zeros=draw.one_of("zeros", 0.1, 0.99))
    options = draw.stop() | draw.warm_start(lambda k: sfm.minimize(sfm.Modular(k * draw.numbers(shape)) + G))
    with draw.any_size():
        result = solved(sfm.minimize, sfm.Modular(costs) + G, largest=draw.maybe("largest"), **options)
    mask, size, is_arc = result.mask.ravel(), np.abs(costs).sum(), arcs[:, 0] != arcs[:, 1]
    limits = np.minimum(weights, 2 * size)[is_arc]
    least = pymaxflow_minimum(costs, arcs[is_arc], limits, 0 * limits) if limits.size else np.minimum(costs, 0).sum()
    value = costs.ravel()[mask].sum() + weights[mask[arcs[:, 0]] & ~mask[arcs[:, 1]]].sum()
    assert result.value == pytest.approx(value, abs=1e-11 * size)
    assert result.gap >= value - least - 1e-11 * size
    assert not is_exact(result, options) or value <= least + 1e-11 * size


@given(st.data())
def test_max_flow(data):
    draw = Drawing(data)
    size, hard = draw.one_of("size", 2, 3, 5, 7), draw.one_of("infinite", 0.0, 0.3)
    capacity = draw.numbers((size, size), signed=False, zeros=0.5, infinite=hard)
    capacity = draw.rng.integers(0, 9, (size, size)) * (capacity > 0) if draw.maybe("whole") else capacity
    roles = draw.rng.permutation(np.r_[1, -1, draw.rng.choice([-1, 0, 0, 0, 0, 1], size - 2)])
    ends = np.flatnonzero(roles > 0), np.flatnonzero(roles < 0)
    seeds = rational.cost_terms(np.select([roles > 0, roles < 0], [-np.inf, np.inf]))
    terms = np.vstack([seeds, rational.arc_terms(size, np.argwhere(capacity > 0), capacity[capacity > 0])])
    table, matrix = rational.table_of(terms), sparse.csr_array(capacity) if draw.maybe("sparse") else capacity
    if table.min() == np.inf:
        with pytest.raises(ValueError, match="the flow is unbounded"):
            sfm.max_flow(matrix, *ends)
        return
    other = draw.scale * draw.sizes((size, size)) * (capacity > 0)
    options = draw.stop() | draw.warm_start(lambda k: sfm.max_flow(k * other, *ends))
    with draw.any_size():
        result = solved(sfm.max_flow, matrix, *ends, **options)
    flow, slack = result.flow.toarray(), 1e-10 * float(table.min())
    assert ((flow >= 0) & (flow <= capacity)).all()
    assert np.abs(flow.sum(0) - flow.sum(1))[roles == 0].sum() <= slack
    assert result.value == pytest.approx((flow.sum(1) - flow.sum(0))[roles > 0].sum(), abs=slack)
    assert result.value + result.gap == pytest.approx(float(table[rational.index_of(result.mask)]), rel=1e-10)
    assert not is_exact(result, options) or result.value >= table.min() - slack


@given(st.data())
def test_seeds_across_faint_contours(data):
    """As with weights exp(-beta difference²). Any cut but a whole faint ring crosses an edge of about 1."""
    draw = Drawing(data, outliers=False)
    radius, faint = draw.one_of("radius", 6, 14, 40), draw.one_of("faint", 1e-6, 1e-20, 1e-200)
    rings = np.abs(np.indices((2 * radius + 1,) * 2) - radius).max(0)
    levels = np.ones(radius + 1)
    contours = draw.rng.choice(radius, 3, replace=False)
    levels[contours] = faint * 10 ** draw.rng.uniform(-2, 0, 3)
    weights, totals = [], np.zeros(radius + 1)
    for near, far in (rings[:-1], rings[1:]), (rings[:, :-1], rings[:, 1:]):
        inner = np.minimum(near, far)
        weights.append(draw.rng.uniform(0.5, 1, near.shape) * np.where(near != far, levels[inner], 1))
        totals += np.bincount(inner[near != far], weights[-1][near != far], radius + 1)
    best = contours[totals[contours].argmin()]
    cut, seeds = sfm.GridCut(rings.shape, weights), np.select([rings == 0, rings == radius], [-np.inf, np.inf])
    form = draw.one_of("form", "grid", "directed grid", "graph", "max_flow")
    if form == "directed grid":
        arcs = {(1, 0): weights[0], (-1, 0): weights[0], (0, 1): weights[1], (0, -1): weights[1]}
        cut = sfm.GridCut(rings.shape, arcs, directed=True)
    with draw.any_size():
        if form == "max_flow":
            result = solved(sfm.max_flow, cut.adjacency, np.flatnonzero(seeds < 0), np.flatnonzero(seeds > 0))
        elif form == "graph":
            result = solved(sfm.minimize, sfm.GraphCut(cut.adjacency) + sfm.Modular(seeds.ravel()))
        else:
            result = solved(sfm.minimize, cut + sfm.Modular(seeds), largest=draw.maybe("largest"))
    assert (result.mask.ravel() == (rings <= best).ravel()).all()
    assert result.value == pytest.approx(totals[best], rel=1e-10, abs=0)
    assert result.gap <= 1e-10 * totals[best]


@given(st.data())
def test_bipartition(data):
    draw = Drawing(data)
    shape = draw.one_of("shape", *SHAPES[1:], (3, 3))
    F, terms, is_cut = draw.function(shape, ["symmetric"], directed=False)
    method = draw.one_of("method", "auto", "queyranne", *["contraction"] * is_cut)
    options = draw.stop() | draw.warm_start(lambda k: sfm.minimize(F + sfm.Modular(k * draw.numbers(shape))))
    result, table = solved(sfm.bipartition, F, method, **options), terms.sum(0)
    rounding = 0 if is_cut else 1e-13 * draw.scale
    assert result.mask.any() and not result.mask.flat[0]
    assert result.value == pytest.approx(table[rational.index_of(result.mask)], rel=1e-12, abs=rounding)
    assert not result.converged or result.value == pytest.approx(table[1:-1].min(), rel=1e-9, abs=rounding)


def table_of_labels(draw, count):
    """A table, and the first method that applies to it with three labels or more."""
    steps = np.abs(np.subtract.outer(np.arange(count), np.arange(count))) * 1.0
    groups = draw.rng.integers(0, 2, count)
    tables = {
        "linear": (steps, "exact"),
        "square": (steps**2, "exact"),
        "free step": (np.maximum(steps - 1, 0), "exact"),
        "potts": (1.0 * (steps > 0), "expansion"),
        "truncated": (np.minimum(steps, 2), "expansion"),
        "two groups": (1.0 * (groups[:, None] != groups), "expansion"),
        "truncated square": (np.minimum(steps**2, 4), "swap"),
        "truncated free step": (np.clip(steps - 1, 0, 1), "swap"),
    }
    name = draw.one_of("table", *tables)
    table, first = tables[name]
    methods = {"auto", first, "swap", "trws", *["expansion"] * (name == "linear")}
    return table * float(draw.sizes(())), sorted(methods)


def moves_from(labels, every, method):
    """The labellings that one move of a method reaches."""
    kinds = range(every.max() + 1)
    if method == "expansion":
        return np.any([((every == labels) | (every == kind)).all(1) for kind in kinds], 0)
    pairs = itertools.combinations_with_replacement(kinds, 2)
    return np.any([((every == labels) | (np.isin(every, p) & np.isin(labels, p))).all(1) for p in pairs], 0)


@given(st.data())
def test_multilabel(data):
    draw = Drawing(data)
    shape, count = draw.one_of("shape", (1,), (2,), (3,), (4,), (2, 2)), draw.one_of("labels", 1, 2, 3, 4)
    (cut, arcs, weights), (table, methods) = draw.graph(shape), table_of_labels(draw, count)
    size, costs = int(np.prod(shape)), draw.numbers((int(np.prod(shape)), count))
    if draw.maybe("convex costs"):
        costs = np.cumsum(np.sort(costs, 1), 1)
    if draw.maybe("forbidden labels"):
        spared = np.arange(count) == draw.rng.integers(0, count, (size, 1))
        costs = np.where(spared | (draw.rng.random(costs.shape) < 0.6), costs, np.inf)
    every = np.array(list(itertools.product(range(count), repeat=size)))
    distances = table[every[:, arcs[:, 0]], every[:, arcs[:, 1]]]
    terms = np.c_[costs[np.arange(size), every], np.where(distances > 0, weights, 0) * distances / 2].T
    values, method, costs = rational.table_of(terms), draw.one_of("method", *methods), costs.reshape(*shape, count)
    if values.min() == np.inf:
        with pytest.raises(ValueError, match="no labels with a finite value"):
            sfm.multilabel(costs, cut, table, method)
        return
    options = draw.stop() | draw.warm_start(lambda _: draw.rng.integers(0, count, shape))
    with draw.any_size():
        result = solved(sfm.multilabel, costs, cut, table, method, must_converge=method != "trws", **options)
    labels = result.labels.ravel()
    chosen = int(np.flatnonzero((every == labels).all(1))[0])
    assert result.value == pytest.approx(float(values[chosen]), abs=1e-12 * finite_size(terms[:, chosen]))
    assert result.value < np.inf or not result.converged
    if result.value < np.inf:
        sizes = finite_size(terms[:, [chosen, np.argmin(values)]]) + draw.scale
        assert 0 <= result.gap >= values[chosen] - values.min() - 1e-10 * sizes
    if is_exact(result, options) and method != "trws":
        rivals = True if result.method == "exact" else moves_from(labels, every, result.method)
        values = np.where(rivals, values, np.inf)
        # A node's flow carries all its costs, also those of labels that neither answer gives it.
        own_costs = finite_size(costs.reshape(size, count)[labels != every[np.argmin(values)]])
        assert_is_least(terms, values, chosen, 1e-9, min(result.gap, 1e-15 * own_costs))


@given(st.data())
def test_segment(data):
    draw = Drawing(data)
    shape, count = draw.one_of("shape", (5,), (2, 3), (2, 1, 3)), draw.one_of("labels", 1, 2, 2, 3)
    size, channels = int(np.prod(shape)), draw.one_of("channels", (), (1,), (3,))
    seeds = draw.rng.permutation(np.r_[1 : count + 1, -draw.maybe("outside"), [0] * size][:size]).reshape(shape)
    options = draw.stop() | {"channel_axis": -1 if channels else None, "weight": draw.one_of("weight", 0, 1, 50, 1e9)}
    options |= draw.one_of("edges", {}, {"connectivity": len(shape)}, {"spacing": draw.sizes(len(shape))})
    options |= {"box": (draw.rng.random(shape) < 0.7) | (seeds == 2)} if count == 2 and draw.maybe("box") else {}
    image, fewer = draw.numbers(shape + channels), np.where(seeds == 0, 1, seeds)
    start = draw.warm_start(lambda k: sfm.segment(k * image, fewer, **options))
    result = solved(sfm.segment, image, seeds, **options, **start)
    assert np.array_equal(result.labels[seeds != 0], seeds[seeds != 0].clip(0))
    every, edges = np.array(list(itertools.product(range(count), repeat=size))), result.cut.adjacency.tocoo()
    values = result.costs.reshape(size, count)[range(size), every].sum(1)
    values += (every[:, edges.row] != every[:, edges.col]) @ edges.data / 2
    own = values[np.ravel_multi_index((result.labels.ravel() - 1).clip(0), (count,) * size)]
    slack = 1e-9 * (own + result.costs[np.isfinite(result.costs)].sum())
    assert result.value == pytest.approx(own, abs=slack) and result.value - result.gap <= values.min() + slack
    assert count > 2 or not is_exact(result, options) or own <= values.min() + slack


def misfit(y, mass, loss):
    """Of one piece."""
    if not mass.any():
        return 0.0
    y, mass = y[mass > 0], mass[mass > 0]
    if loss == "absolute":
        return (mass @ np.abs(y[:, None] - y).transpose(1, 0, 2)).min(0).sum()
    y = y - y[0]
    return (mass @ (y - mass @ y / mass.sum()) ** 2).sum() / 2


@given(st.data())
def test_partition(data):
    draw = Drawing(data)
    shape, loss = draw.one_of("shape", *SHAPES), draw.one_of("loss", "squared", "absolute")
    (cut, arcs, weights), size = draw.graph(shape), int(np.prod(shape))
    y = draw.numbers((size, draw.one_of("channels", 1, 2))) / np.sqrt(draw.scale if loss == "squared" else 1)
    mass, min_size = draw.masses(shape), draw.one_of("min_size", 1, 1, 2)
    mass = mass * np.where(draw.rng.random(shape) < 0.3, draw.one_of("pins", 1.0, 1.0, 1e17), 1.0)
    linked = arcs[(weights > 0) & (arcs[:, 0] != arcs[:, 1])]

    def components(labels):
        kept = linked[labels[linked[:, 0]] == labels[linked[:, 1]]]
        return connected_components(sparse.coo_matrix((np.ones(len(kept)), tuple(kept.T)), (size, size)))

    def value(labels):
        pieces = [labels == label for label in range(labels.max() + 1)]
        border = weights[labels[arcs[:, 0]] != labels[arcs[:, 1]]].sum() / 2
        return border + sum(misfit(y[piece], mass.ravel()[piece], loss) for piece in pieces)

    def is_allowed(labels):
        is_large = np.bincount(labels)[labels] >= np.minimum(min_size, np.bincount(parts)[parts])
        return is_large.all() and components(labels)[0] == labels.max() + 1

    count, parts = components(np.zeros(size, int))
    is_chain = (
        len(np.unique(linked, axis=0)) == 2 * (size - count)
        and np.bincount(np.unique(linked, axis=0)[:, 0], minlength=1).max() <= 2
    )
    searches = ["forward", "merge", "resplit", *["reweighted_tv"] * (loss == "squared")]
    method = draw.one_of("method", "auto", "auto", *["exact"] * bool(is_chain), *searches)
    (given_y, options), rivals = draw.samples(y.reshape(*shape, -1), mass), None
    options |= draw.stop() | {"loss": loss, "min_size": min_size}
    options |= draw.warm_start(lambda k: sfm.partition(k * draw.numbers(shape), cut))
    if is_chain:
        rivals = [labels for labels in rational.partitions(size) if is_allowed(labels) and value(labels) < np.inf]
    if is_chain and draw.maybe("n_pieces") and (method in ("auto", "exact") or min_size == 1):
        options["n_pieces"] = int(rivals[draw.rng.integers(len(rivals))].max()) + 1
        rivals = [labels for labels in rivals if labels.max() + 1 == options["n_pieces"]]
    if draw.maybe("inside a mask"):  # the same problem, with one more position that is joined to all
        star = sfm.GraphCut.from_edges(size + 1, np.c_[range(size), [size] * size], draw.scale)
        cut, given_y = cut.on(range(size), size + 1) + star, np.ma.vstack([given_y.reshape(size, -1), y[0] * np.nan])
        options["sample_weight"] = np.r_[np.ravel(options.get("sample_weight", np.ones(size))), 1]
        options |= {"mask": np.arange(size + 1) < size, "warm_start": None}
    with mock.patch.object(local_search, "LARGE", draw.one_of("large from", local_search.LARGE, 0)):
        result = solved(sfm.partition, given_y, cut, method, **options)
    labels = result.labels.ravel()[:size]
    assert is_allowed(labels) and labels.max() + 1 == options.get("n_pieces", labels.max() + 1)
    assert result.value == pytest.approx(value(labels), rel=1e-9, abs=1e-12 * draw.scale)
    if is_chain and method in ("auto", "exact"):
        assert result.value <= min(map(value, rivals)) * (1 + 1e-9) + 1e-12 * draw.scale


@given(st.data())
def test_check_submodular(data):
    draw = Drawing(data, outliers=False)
    size, kind = draw.one_of("size", 2, 5, 14), draw.one_of("type", np.float64, np.float32)
    weights, bend = draw.sizes(size).astype(kind), draw.one_of("power", 0.5, 1.0, 1.5)
    wrapped = draw.one_of("returned as", float, kind)
    F = draw.scale * sfm.SetFunction(size, lambda mask: wrapped(weights[mask].sum() ** kind(bend)))
    if bend > 1:
        with pytest.raises(ValueError, match="not submodular"):
            sfm.check_submodular(F)
        return
    costs = -draw.scale * draw.sizes(size)
    method = draw.one_of("method", "auto", "active_set", "divide_and_conquer", "acdm", "ibfs")
    if size < 14:
        sfm.check_submodular(F + draw.graph((size,)).F)
    result = solved(sfm.minimize, F + sfm.Modular(costs), method)
    values = draw.scale * (all_masks(size) @ weights.astype(float)) ** bend + all_masks(size) @ costs
    assert (
        values[rational.index_of(result.mask)] <= values.min() + 1e3 * size * np.finfo(kind).eps * np.abs(costs).sum()
    )


@settings(max_examples=settings().max_examples // 2)  # each takes several rounds of tasks
@given(st.data())
def test_min_cut_on_dask(data):
    draw = Drawing(data)
    shape = draw.one_of("shape", (7,), (2, 4), (3, 3), (2, 2, 2))
    costs = draw.numbers(shape, infinite=draw.one_of("seeds", 0.0, 0.3))
    hard, is_even = draw.one_of("infinite edges", 0.0, 0.0, 0.3), draw.maybe("even weights")
    units = list(map(tuple, np.eye(len(shape), dtype=int)))
    weights = [draw.numbers(() if is_even else np.subtract(shape, o), signed=False, infinite=hard) for o in units]
    arcs = both_ways(*stencil_edges(shape, dict(zip(units, weights, strict=True))))
    terms = np.vstack([rational.cost_terms(costs), rational.arc_terms(costs.size, *arcs)])
    table = rational.table_of(terms)
    given = dask.array.from_array(costs, draw.one_of("chunks", 1, 2, 3)), weights
    with dask.config.set(scheduler="synchronous"), pytest.MonkeyPatch.context() as patch:
        patch.setattr(tuning, "GROUP_SIZE", draw.one_of("group size", 1, 4, 100))
        patch.setattr(tuning, "CHUNKS_PER_THREAD", draw.one_of("chunks for each thread", 1, 100))
        if table.min() == np.inf:
            with pytest.raises(ValueError, match="no set has a finite value"):
                sfm.interop.dask.min_cut(*given)
            return
        result = solved(sfm.interop.dask.min_cut, *given)
        mask = result.mask.compute()
    chosen = rational.index_of(mask)
    assert result.value == pytest.approx(float(table[chosen]), abs=1e-12 * finite_size(terms[:, chosen]))
    assert result.gap >= table[chosen] - table.min() - 1e-10 * finite_size(terms[:, [chosen, np.argmin(table)]])
    assert_is_least(terms, table, chosen, 1e-9)
    if draw.ties and draw.scale == draw.outlier == 1:
        assert (mask.ravel() == all_masks(costs.size)[table == table.min()].all(0)).all()
