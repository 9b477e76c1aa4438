"""Each refusal names the argument."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import sfm_jit as sfm

CHAIN, NAN, INF = sfm.GridCut(3), np.nan, np.inf
HUGE = np.broadcast_to(0.0, (2**16, 2**16))

LOSS = sfm.LeastSquares(np.eye(3), [0, 1, 2])

VALUE_ERRORS = [
    (r"A\[0, 0\] is nan", lambda: sfm.LeastSquares([[NAN]], [0])),
    (r"A.data\[0\] is inf", lambda: sfm.LeastSquares(sparse.csr_array([[INF]]), [0])),
    (r"A has shape \(2,\)", lambda: sfm.LeastSquares([1, 2], [0])),
    (r"y has shape \(3,\); A has shape \(2, 2\)", lambda: sfm.LeastSquares(np.eye(2), [0, 1, 2])),
    (
        r"A.rmatvec is not the transpose",
        lambda: sfm.LeastSquares(LinearOperator((3, 3), np.cumsum, np.cumsum), [0] * 3),
    ),
    (r"kernel has shape \(2,\)", lambda: sfm.Convolution([1, 1], (3, 3))),
    (r"mode is 'same'", lambda: sfm.Convolution([1, 1], 3, "same")),
    (r"F has shape \(2,\)", lambda: sfm.solve_regularized(LOSS, sfm.GridCut(2))),
    (r"bounds is \(1.0, 0.0\)", lambda: sfm.solve_regularized(LOSS, CHAIN, bounds=(1, 0))),
    (r"direction is 'up'", lambda: sfm.solve_regularized(LOSS, CHAIN, "cut_pursuit", direction="up")),
    (r"use 'auto', 'fista'", lambda: sfm.solve_regularized(LOSS, sfm.Concave([0, 0, 0]), "cut_pursuit")),
    (r"value\(x\) is NaN", lambda: sfm.solve_regularized(sfm.SmoothLoss(lambda x: NAN, np.abs), CHAIN)),
    (r"gradient\(x\) has shape", lambda: sfm.solve_regularized(sfm.SmoothLoss(np.sum, np.diff), CHAIN)),
    (r"weights\[1\] is -1", lambda: sfm.regularization_path([0, 1, 2], CHAIN, [1, -1])),
    (r"y has shape \(2, 3\)", lambda: sfm.partition(np.ones((2, 3)), CHAIN)),
    (r"cut is <GraphCut", lambda: sfm.partition([0, 1], sfm.GraphCut([[0, 1], [2, 0]]))),
    (r"min_size is 0", lambda: sfm.partition([0, 1, 2], CHAIN, min_size=0)),
    (r"method is 'wolfe'", lambda: sfm.partition([0, 1, 2], CHAIN, "wolfe")),
    (r"y\[1\] is nan", lambda: sfm.denoise_tv([0, NAN, 1], 1)),
    (r"y\[0, 1\] is inf", lambda: sfm.denoise_tv([[0, INF]], 1)),
    (r"y\[1\] is nan", lambda: sfm.prox(CHAIN, [0, NAN, 1], sample_weight=[1, 1, 0])),
    (r"y is not a rectangular", lambda: sfm.denoise_tv([[0, 1], [2]], 1)),
    (r"y has shape \(2,\).*\(3,\)", lambda: sfm.prox(CHAIN, [0, 1])),
    (r"weight is -1", lambda: sfm.denoise_tv([0, 1], -1)),
    (r"weight is nan", lambda: sfm.denoise_tv([0, 1], NAN)),
    (r"weight has 3 entries", lambda: sfm.denoise_tv(np.eye(2), [1, 2, 3])),
    (r"axis is 2", lambda: sfm.denoise_tv(np.eye(2), 1, axis=2)),
    (r"axis is \(0, -2\)", lambda: sfm.denoise_tv(np.eye(2), 1, axis=(0, -2))),
    (r"include channel_axis", lambda: sfm.denoise_tv(np.eye(2), 1, axis=1, channel_axis=-1)),
    (r"connectivity is 3", lambda: sfm.denoise_tv(np.eye(2), 1, connectivity=3)),
    (r"sample_weight\[1\] is -1", lambda: sfm.denoise_tv([0, 1], 1, sample_weight=[1, -1])),
    (r"sample_weight has shape", lambda: sfm.denoise_tv([0, 1], 1, sample_weight=[1, 1, 1])),
    (r"weights\[0\] is nan", lambda: sfm.Modular([NAN])),
    (r"weights.*2\*\*53", lambda: sfm.Modular([2**53 + 1])),
    (r"weights has masked", lambda: sfm.Modular(np.ma.masked_invalid([NAN, 1]))),
    (r"weights\[0\] has shape \(4, 5\).*\(3, 5\)", lambda: sfm.GridCut((4, 5), [np.ones((4, 5)), 1])),
    (r"weights has the offset \(0, 0\)", lambda: sfm.GridCut((4, 5), {(0, 0): 1})),
    (r"connectivity=2 needs a scalar", lambda: sfm.GridCut((4, 5), (1, 1), connectivity=2)),
    (r"shape is -1", lambda: sfm.GridCut((4, -1))),
    (r"image\[0\] is nan", lambda: sfm.GridCut.from_image([NAN, 1])),
    (r"beta is -1", lambda: sfm.GridCut.from_image([0, 1], beta=-1)),
    (r"edges\[0, 1\] is 3", lambda: sfm.GraphCut.from_edges(3, [[0, 3]])),
    (r"edges\[0, 0\] is -1", lambda: sfm.GraphCut.from_edges(3, [[-1, 0]])),
    (r"edges has shape \(1, 3\)", lambda: sfm.GraphCut.from_edges(3, [[0, 1, 2]])),
    (r"weights\[0\] is -2", lambda: sfm.GraphCut.from_edges(3, [[0, 1]], [-2])),
    (r"weights has shape \(2,\)", lambda: sfm.GraphCut.from_edges(3, [[0, 1]], [1, 1])),
    (r"adjacency has shape \(2, 3\)", lambda: sfm.GraphCut(np.ones((2, 3)))),
    (r"adjacency\[0, 1\] is -1", lambda: sfm.GraphCut(sparse.csr_array([[0, -1], [1, 0]]))),
    (r"adjacency\[1, 0\] is nan", lambda: sfm.GraphCut([[0, 1], [NAN, 0]])),
    (r"shapes \(3,\) and \(2,\)", lambda: CHAIN + sfm.GridCut(2)),
    (r"c \* F is -1", lambda: -1 * CHAIN),
    (r"mask has shape", lambda: CHAIN([True])),
    (r"mask\[1\] is 2", lambda: CHAIN([0, 2, 1])),
    (r"x\[0\] is nan", lambda: CHAIN.lovasz([NAN, 0, 0])),
    (r"seeds in F contradict", lambda: sfm.minimize(sfm.Modular([INF]) + sfm.Modular([-INF]))),
    (r"seeds", lambda: sfm.prox(sfm.Modular([INF]), [0])),
    (r"method 'simplex'.*'max_flow'", lambda: sfm.minimize(CHAIN, "simplex")),
    (r"tol is -1", lambda: sfm.minimize(CHAIN, tol=-1)),
    (r"max_iter is 0", lambda: sfm.minimize(CHAIN, max_iter=0)),
    (r"n_threads is 0", lambda: sfm.minimize(CHAIN, n_threads=0)),
    (r"warm_start has shape \(2,\)", lambda: sfm.minimize(CHAIN, warm_start=sfm.minimize(sfm.GridCut(2)))),
    (r"warm_start has shape \(2,\)", lambda: sfm.denoise_tv([0, 1, 2], 1, warm_start=np.zeros(2))),
    (r"source and sink", lambda: sfm.max_flow(np.eye(2), 1, 1)),
    (r"sink is 2", lambda: sfm.max_flow(np.eye(2), 0, 2)),
    (r"capacity\[0, 1\] is -1", lambda: sfm.max_flow([[0, -1], [0, 0]], 0, 1)),
    (r"shape.*limit of 2147483646", lambda: sfm.GridCut((2**16, 2**16))),
    (r"edges.*limit of 2147483646", lambda: sfm.GridCut((2**15, 2**15), connectivity=2)),
    (r"in n .*limit of 2147483646", lambda: sfm.GraphCut.from_edges(2**31, [[0, 1]])),
    (r"size of y.*limit of 2147483646", lambda: sfm.denoise_tv(HUGE, 1)),
    (r"table\[1\] \+ table\[2\] = 0 < 1", lambda: sfm.Cliques(2, [[0, 1]], [0, 0, 0, 1])),
    (r"table has shape \(3,\)", lambda: sfm.Cliques(2, [[0, 1]], [0, 0, 0])),
    (r"nodes\[0\] is \[1 1\]", lambda: sfm.Cliques(2, [[1, 1]], [0, 1, 1, 0])),
    (r"nodes has cliques of 40; the limit is 12", lambda: sfm.Cliques(40, [range(40)], [0])),
    (r"shape is \(4,\)", lambda: sfm.Cliques.squares(4)),
    (r"h must be concave.*h\(2\) - h\(1\) = 3 > 1", lambda: sfm.Concave([0, 0], lambda k, m: k**2)),
    (r"h\(k, m\).* is nan", lambda: sfm.Concave([0, 0], lambda k, m: k * NAN)),
    (r"labels\[1\] is -2", lambda: sfm.Concave([0, -2])),
    (r"groups\[0\] holds 1 twice", lambda: sfm.Concave.from_groups(3, [[1, 1]])),
    (r"parent has a cycle", lambda: sfm.Hierarchical([1, 0, 0], 1)),
    (r"weights\[0\] is -1", lambda: sfm.Hierarchical([-1, 0], [-1, 1])),
    (r"incidence\[0, 0\] is -1", lambda: sfm.Coverage([[-1]])),
    (r"kernel must be positive definite", lambda: sfm.LogDet([[1, 2], [2, 1]])),
    (r"kernel must be symmetric", lambda: sfm.LogDet([[2, 1], [0, 2]])),
    (r"indices has 2 positions", lambda: CHAIN.on([0, 1], 5)),
    (r"indices\[2\] is 5", lambda: CHAIN.on([0, 1, 5], 5)),
    (r"'max_flow' needs a sum of cuts.*'wolfe'", lambda: sfm.minimize(sfm.LogDet(np.eye(3) + 1), "max_flow")),
    (r"'ibfs' is not a method of prox", lambda: sfm.prox(CHAIN, [0, 1, 2], "ibfs")),
    (r"oracle is 'bk'", lambda: sfm.minimize(CHAIN, "active_set", oracle="bk")),
    (r"blocks='frames' needs", lambda: sfm.minimize(CHAIN, "reflections", blocks="frames")),
    (r"points has shape \(0, 2\)", lambda: sfm.min_norm_point(np.empty((0, 2)))),
]

TYPE_ERRORS = [
    (r"loss must be a LeastSquares", lambda: sfm.solve_regularized([0, 1, 2], CHAIN)),
    (r"bounds must be a pair", lambda: sfm.solve_regularized(LOSS, CHAIN, bounds=([0, 0, 0], 1))),
    (r"A must define rmatvec", lambda: sfm.LeastSquares(LinearOperator((3, 3), np.cumsum), [0] * 3)),
    (r"gradient must be callable", lambda: sfm.SmoothLoss(np.sum, 3)),
    (r"'minsize'", lambda: sfm.partition([0, 1, 2], CHAIN, minsize=2)),
    (r"y must hold real numbers", lambda: sfm.denoise_tv([1j, 0], 1)),
    (r"y must hold real numbers", lambda: sfm.denoise_tv(["1", "2"], 1)),
    (r"y must hold real numbers", lambda: sfm.denoise_tv(None, 1)),
    (r"weight must hold real numbers", lambda: sfm.denoise_tv([0, 1], "1")),
    (r"weights must hold real numbers", lambda: sfm.Modular([1j])),
    (r"adjacency must hold real numbers", lambda: sfm.GraphCut(sparse.csr_array([[0, 1j], [0, 0]]))),
    (r"edges must hold integers", lambda: sfm.GraphCut.from_edges(2, [[0.5, 1]])),
    (r"shape must be an integer", lambda: sfm.GridCut((2.5, 3))),
    (r"F must be a set function", lambda: sfm.minimize(np.zeros(3))),
    (r"largest must be True or False", lambda: sfm.minimize(CHAIN, largest="yes")),
    (r"callback must be callable", lambda: sfm.minimize(CHAIN, callback=3)),
    (r"warm_start must be an earlier result", lambda: sfm.minimize(CHAIN, warm_start=[0, 1, 0])),
    (r"rng must be", lambda: sfm.minimize(CHAIN, rng="seed")),
    (r"'tolerance'", lambda: sfm.minimize(CHAIN, tolerance=1)),
    (r"'tolerance'", lambda: sfm.prox(CHAIN, [0, 1, 2], tolerance=1)),
    (r"'eps'", lambda: sfm.denoise_tv([0, 1], 1, eps=1)),
    (r"'largest'", lambda: sfm.max_flow(np.eye(2), 0, 1, largest=True)),
    (r"labels must hold integers", lambda: sfm.Concave([0.5])),
    (r"func must be callable", lambda: sfm.SetFunction(2, 3)),
    (r"func must return one real number", lambda: sfm.minimize(sfm.SetFunction(2, lambda mask: mask))),
    (r"x0 is needed", lambda: sfm.min_norm_point(lambda x: x)),
    (r"'oracle'", lambda: sfm.minimize(CHAIN, "wolfe", oracle="native")),
]


@pytest.mark.parametrize(("message", "call"), VALUE_ERRORS)
def test_bad_values(message, call):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(("message", "call"), TYPE_ERRORS)
def test_bad_types(message, call):
    with pytest.raises(TypeError, match=message):
        call()
