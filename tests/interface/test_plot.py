"""What the plots draw, read back from their artists."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import sfm_jit as sfm
from sfm_jit import plot

IMAGE = np.array([[0.0, 4, 4], [0, 0, 4]])
F = sfm.Modular(2 - IMAGE) + sfm.GridCut(IMAGE.shape, 0.1)


@pytest.fixture(autouse=True)
def ax():
    figure, ax = plt.subplots()
    yield ax
    figure.canvas.draw()
    plt.close("all")


def test_convergence(ax):
    G = sfm.Modular(np.sin(np.arange(100)).reshape(10, 10)) + sfm.GridCut((10, 10), 0.4)
    results = {"slow": sfm.minimize(G, "projections"), "exact": sfm.minimize(G)}
    assert plot.convergence(results, x="oracle_calls", ax=ax) is ax
    assert [line.get_label() for line in ax.lines] == ["slow", "exact"] and ax.get_yscale() == "log"
    assert ax.lines[0].get_xydata().tolist() == [[row.oracle_calls, row.gap] for row in results["slow"].history]


def test_convergence_without_a_gap_to_draw():
    assert plot.convergence(sfm.minimize(sfm.Modular([1]))).get_yscale() == "linear"
    assert plot.convergence(sfm.partition(IMAGE, sfm.GridCut(IMAGE.shape))).get_ylabel() == "value"


@pytest.mark.parametrize("image", [None, IMAGE, np.zeros((2, 3, 3), np.uint8), np.ones((2, 3, 4))])
@pytest.mark.parametrize("solve", [lambda: sfm.minimize(F), lambda: sfm.partition(IMAGE, sfm.GridCut((2, 3)))])
def test_overlay_draws_each_side_of_the_border(solve, image, ax):
    assert plot.overlay(solve(), image, ax=ax) is ax
    middles = ax.lines[0].get_xydata().reshape(-1, 3, 2)[:, :2].mean(1)
    assert sorted(middles.tolist()) == [[0.5, 0], [1, 0.5], [1.5, 1]]
    assert ax.images[0].get_array().shape == (2, 3, 3)


@pytest.mark.parametrize(
    ("y", "heights"), [("x", [0, 0.25, 0.5]), ("plateaus", [2, 2, 1]), ("value", [0, 0.1875, 0.25])]
)
def test_path(y, heights, ax):
    assert plot.path(sfm.regularization_path([0, 1], sfm.GridCut(2), [9, 0, 0.25]), y=y, ax=ax) is ax
    assert ax.lines[0].get_xydata().T.tolist() == [[0, 0.25, 9], heights]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plot.convergence([]), "results is empty"),
        (lambda: plot.convergence(IMAGE), "results must hold results"),
        (lambda: plot.convergence(sfm.minimize(F), x="time"), "x is 'time'"),
        (lambda: plot.convergence(sfm.minimize(F), ax=[None]), "ax must be one matplotlib Axes"),
        (lambda: plot.overlay(np.ones((2, 2, 2), bool)), r"result gives bool of shape \(2, 2, 2\)"),
        (lambda: plot.overlay(sfm.minimize(F), IMAGE.T), r"image has shape \(3, 2\)"),
        (lambda: plot.path([sfm.minimize(F)]), "results must come from regularization_path"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_reprs_are_short_and_useful():
    assert repr(F) == "<Modular + GridCut on shape (2, 3)>"
    expected = "Minimum(mask=<3 of (2, 3)>, value=-5.7, gap=0, converged=True, method='max_flow', n_iter=1)"
    assert repr(sfm.minimize(F)) == expected
