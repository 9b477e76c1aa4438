"""Draws the options of a call all at once, and checks what every call promises of its result."""

import contextlib
import warnings
from typing import NamedTuple

import numpy as np
import pytest
import rational
from conftest import act_as_if_large
from hypothesis import note
from hypothesis import strategies as st
from reference import all_masks, both_ways, stencil_edges

import sfm_jit as sfm

SHAPES = [(1,), (2,), (3,), (4,), (6,), (2, 2), (2, 3), (3, 2)]


class Graph(NamedTuple):
    F: sfm.Submodular
    arcs: np.ndarray  # both ways, if it is undirected
    weights: np.ndarray


class Drawing:
    """Hypothesis draws the options, and the seed of the numbers."""

    def __init__(self, data, *, outliers=True):
        self.data = data
        self.rng = np.random.default_rng(data.draw(st.integers(0, 2**32), label="seed"))
        self.scale = self.one_of("scale", 1.0, 1.0, 1e-20, 1e20, 1e-60, 1e60, 2.0**52)  # the last rounds to integers
        self.outlier = self.one_of("outlier", 1.0, 1.0, 1e13, 1e18, 1e-13) if outliers else 1.0
        self.ties = self.maybe("ties")

    def one_of(self, name, *choices):
        return self.data.draw(st.sampled_from(choices), label=name)

    def maybe(self, name):
        return self.data.draw(st.booleans(), label=name)

    def sizes(self, shape):
        """Positive, of about 1. With `ties` they are a few multiples of a half."""
        return self.rng.integers(1, 5, shape) / 2 if self.ties else self.rng.uniform(0.05, 2, shape)

    def numbers(self, shape, *, signed=True, zeros=0.15, infinite=0.0):
        values = self.scale * self.sizes(shape) * np.where(self.rng.random(shape) < 0.2, self.outlier, 1)
        values = np.where(self.rng.random(shape) < zeros, 0.0, values)
        values = np.where(self.rng.random(shape) < infinite, np.inf, values)
        return values * self.rng.choice([-1, 1], shape) if signed else values

    def graph(self, shape, *, directed=False, infinite=True):
        """A grid, with or without a mask, or a list of edges."""
        size, hard = int(np.prod(shape)), self.one_of("infinite edges", 0.0, 0.0, 0.25, 0.9) if infinite else 0.0
        form = self.one_of("form", "grid", "masked grid", "edges", *["arcs", "directed grid"] * directed)
        if form in ("edges", "arcs"):
            edges = self.rng.integers(0, size, (self.rng.integers(0, 2 * size + 1), 2))
            weights = self.numbers(len(edges), signed=False, infinite=hard)
            F = sfm.GraphCut.from_edges(size, edges, weights, directed=form == "arcs").on(np.arange(size), shape)
            return Graph(F, *((edges, weights) if form == "arcs" else both_ways(edges, weights)))
        offsets = [(1,)] if len(shape) == 1 else [(0, 1), (1, 0), (1, -1)][: self.rng.integers(2, 4)]
        given = {o: self.numbers(np.subtract(shape, np.abs(o)), signed=False, infinite=hard) for o in offsets}
        if form == "directed grid":
            against = {o: self.numbers(w.shape, signed=False, zeros=0.5, infinite=hard) for o, w in given.items()}
            (edges, forward), (_, backward) = stencil_edges(shape, given), stencil_edges(shape, against)
            F = sfm.GridCut(shape, given | {tuple(-k for k in o): w for o, w in against.items()}, directed=True)
            return Graph(F, np.r_[edges, edges[:, ::-1]], np.r_[forward, backward])
        domain = self.rng.random(shape) < 0.8 if form == "masked grid" else None
        edges, weights = stencil_edges(shape, given)
        weights = weights if domain is None else np.where(domain.ravel()[edges].all(1), weights, 0)
        return Graph(sfm.GridCut(shape, given, mask=domain), *both_ways(edges, weights))

    def higher_order(self, shape, kind):
        """A function that is no cut, and its one row of terms."""
        size, factor = int(np.prod(shape)), self.scale * float(self.sizes(()))
        chosen, members = all_masks(size), self.rng.permutation(size)[: self.rng.integers(1, size + 1)]
        count, weights = chosen[:, members].sum(1), self.sizes(members.size)
        if kind == "heavy":  # as a stand-in for "stay together"
            factor *= max(self.outlier, 2**20)
        if kind in ("symmetric", "heavy"):
            F, row = sfm.Concave(np.zeros(members.size, int)), count * (members.size - count)
        elif kind == "concave":
            F, row = sfm.Concave(np.zeros(members.size, int), lambda k, m: np.sqrt(k)), np.sqrt(count)
        elif kind == "coverage":
            F, row = sfm.Coverage(np.ones((members.size, 1))), count > 0
        elif kind == "ring":  # a clique that can become a cut, as a square can
            sets = all_masks(members.size)
            table = (sets != np.roll(sets, 1, 1)) @ weights + np.sqrt(sets.sum(1))
            F = sfm.Cliques(members.size, [range(members.size)], table)
            row = table[chosen[:, members] @ 2 ** np.arange(members.size)]
        elif kind == "implication":  # a stand-in for "not the first member without the last"
            sets = all_masks(members.size)
            table = np.minimum(sets @ weights, 2) + max(self.outlier, 2**30) * (sets[:, 0] > sets[:, -1])
            F = sfm.Cliques(members.size, [range(members.size)], table)
            row = table[chosen[:, members] @ 2 ** np.arange(members.size)]
        elif kind == "clique":
            table = np.minimum(all_masks(members.size) @ weights, 2)
            F, row = (
                sfm.Cliques(members.size, [range(members.size)], table),
                np.minimum(chosen[:, members] @ weights, 2),
            )
        else:
            F, row = (
                sfm.SetFunction(members.size, lambda s: np.sqrt(weights @ s)),
                np.sqrt(chosen[:, members] @ weights),
            )
        return (factor * F).on(members, shape), factor * row[None]

    def function(
        self, shape, kinds=("concave", "coverage", "heavy", "ring", "implication", "clique", "black box"), **options
    ):
        """A cut, perhaps with another term; its terms; and whether it is only a cut."""
        F, arcs, weights = self.graph(shape, **{"directed": True} | options)
        terms = np.vstack([np.zeros(2 ** int(np.prod(shape))), rational.arc_terms(int(np.prod(shape)), arcs, weights)])
        if not self.maybe("higher order"):
            return F, terms, True
        other, row = self.higher_order(shape, self.one_of("kind", *kinds))
        return F + other, np.vstack([terms, row]), False

    def masses(self, shape, *, missing=True, faint=False):
        """Beside `faint` ones, the general methods may stop with a warning."""
        gaps = ["some missing", "most missing"] * missing + ["most faint"] * faint
        kind = self.one_of("masses", "none", "uneven", *gaps)
        if kind == "most faint":
            return np.where(self.rng.random(shape) < 0.3, 1.0, 1e-6)
        share = {"some missing": 0.3, "most missing": 0.8}.get(kind, 0.0)
        return np.ones(shape) if kind == "none" else self.sizes(shape) * (self.rng.random(shape) >= share)

    def samples(self, y, mass):
        """y and its keywords, with the missing samples spelt in one of three ways."""
        spelling = self.one_of("missing as", "nan", "masked", *["weight"] * bool(mass.any()))
        options = {} if (mass == 1).all() else {"sample_weight": mass if spelling == "weight" else mass + (mass == 0)}
        gaps = np.broadcast_to((mass == 0).reshape(mass.shape + (1,) * (y.ndim - mass.ndim)), y.shape)
        if spelling == "nan":
            return np.where(gaps, np.nan, y), options | {"nan_policy": "omit"}
        return np.ma.array(y, mask=gaps) if spelling == "masked" else y, options

    def shrinkage(self, shape):
        """The keywords `l1` and `bounds`."""
        l1 = {"none": 0.0, "one": self.scale * float(self.sizes(())) / 2, "each": self.numbers(shape, signed=False) / 2}
        sides = [(-np.inf, np.inf)] * 3 + [(0, np.inf), (-np.inf, 0), (-1, 0.5), (0.5, 2), (-np.inf, -0.5), (1, 1)]
        low, high = self.one_of("bounds", *sides)
        return {"l1": l1[self.one_of("l1", *l1)], "bounds": (self.scale * low, self.scale * high)}

    def stop(self):
        """The keywords of a run to the end, or of an early stop."""
        stops = {"max_iter": int(self.rng.integers(1, 4)), "tol": 1e-2, "callback": lambda result: True}
        name = self.one_of("stop", None, None, None, *stops)
        return {} if name is None else {name: stops[name]}

    def warm_start(self, solve):
        """The keyword, from a solve of other numbers, which may be far larger or smaller."""
        factor = self.one_of("warm from", None, None, 1.0, 1e13, 1e-13)
        if factor is None:
            return {}
        with warnings.catch_warnings(action="ignore", category=sfm.ConvergenceWarning):
            try:
                return {"warm_start": solve(factor)}
            except ValueError:  # that other problem has no answer
                return {}

    @contextlib.contextmanager
    def any_size(self):
        """With or without the primal-dual steps, threads and pauses of a large input."""
        with pytest.MonkeyPatch.context() as patch:
            if self.maybe("as if large"):
                act_as_if_large(patch)
            yield


def describe(*things):
    """On one line of a failure's report."""
    with np.printoptions(threshold=40):
        note(" ".join(repr(things).split()))


def solved(call, *args, must_converge=True, **options):
    """The result of a call, which warns just when it has not converged, and converges unless it is stopped."""
    describe(call.__name__, *args, *options.items())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sfm.ConvergenceWarning)
        result = call(*args, **options)
    describe(result, getattr(result, "x", ""))
    assert type(result.converged) is bool
    assert len(caught) == (not result.converged and "callback" not in options)
    assert result.converged or not must_converge or options.keys() & {"max_iter", "callback"}
    return result


def is_exact(result, options):
    return result.converged and "tol" not in options
