"""Pictures of results. They need matplotlib, the extra ``plot``; each takes `ax` and returns it."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import checks
from .extras import optional
from .results import Iteration, Result, Solution

__all__ = ["convergence", "overlay", "path"]
_ACROSS = ("iteration", "seconds", "oracle_calls")
_MOST_LINES = 100  # of a path's entries


def _axes(ax: Any) -> Any:
    optional("matplotlib", "plot", "sfm_jit.plot")
    from matplotlib import axes, pyplot

    if ax is not None and not isinstance(ax, axes.Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
    return pyplot.subplots()[1] if ax is None else ax


def _listed(results: Any) -> list[Any]:
    listed = list(results) if isinstance(results, Iterable) else [results]
    if not listed:
        raise ValueError("results is empty; it must hold at least one result")
    for result in listed:
        if not isinstance(result, Result):
            raise TypeError(f"results must hold results of sfm_jit, not {type(result).__name__}")
    return listed


def convergence(
    results: Result | Iterable[Result] | Mapping[str, Result],
    *,
    x: str = "iteration",
    y: str | None = None,
    ax: Any = None,
) -> Any:
    """Draw a column of each result's `history`. A gap is on a log scale, and one that closes runs off the bottom.

    Parameters
    ----------
    results : result, sequence of results, or dict of them by label
    x : {"iteration", "seconds", "oracle_calls"}
    y : str
        A field of `history`. By default "gap", or "value" for partitions, which have none. With
        "lower_bound" it draws the values of `solve_regularized`, and that bound as a dashed line.
    ax : matplotlib Axes
        By default those of a new figure.

    Examples
    --------
    >>> F = sfm.Modular(np.sin(np.arange(100)).reshape(10, 10)) + sfm.GridCut((10, 10), 0.4)
    >>> ax = sfm.plot.convergence([sfm.minimize(F, method) for method in ("projections", "reflections")])
    """
    listed = _listed(results.values() if isinstance(results, Mapping) else results)
    labels = list(results) if isinstance(results, Mapping) else [result.method for result in listed]
    default = "gap" if all(hasattr(result, "gap") for result in listed) else "value"
    x, y = (
        checks.choice(x, _ACROSS, "x"),
        checks.choice(default if y is None else y, (*Iteration._fields, "lower_bound"), "y"),
    )
    has_bound, y = y == "lower_bound", "value" if y == "lower_bound" else y
    if has_bound and not all(isinstance(result, Solution) for result in listed):
        raise TypeError("y='lower_bound' needs results of solve_regularized")
    ax, is_positive = _axes(ax), False
    for label, result in zip(labels, listed, strict=True):
        heights = np.array([getattr(row, y) for row in result.history])
        places = [k if x == "iteration" else getattr(row, x) for k, row in enumerate(result.history, 1)]
        (line,) = ax.plot(places, heights, marker="." if heights.size < 40 else None, label=str(label))
        if has_bound:
            ax.axhline(result.lower_bound, color=line.get_color(), linestyle="--", linewidth=1)
        is_positive |= bool((heights > 0).any())
    if y.endswith("gap") and is_positive:
        ax.set_yscale("log", nonpositive="clip")
    ax.set(xlabel=x.replace("_", " "), ylabel=y.replace("_", " "))
    ax.legend()
    return ax


def _colours(image: ArrayLike, shape: checks.Shape) -> NDArray[Any]:
    """RGB within [0, 1]. A grey image, or one outside the usual ranges, is stretched."""
    given = checks.numeric(image, "image")
    if given.shape not in (shape, (*shape, 3), (*shape, 4)):
        raise ValueError(f"image has shape {given.shape}; it must have shape {shape}, and may add 3 or 4 channels")
    given = np.where(np.isnan(given), np.nanmin(given, initial=np.inf), given) if given.dtype.kind == "f" else given
    pixels = checks.floats(given, "image") / (255 if given.dtype == np.uint8 else 1)
    if given.ndim == 2 or pixels.max() > 2:
        pixels = (pixels - pixels.min()) / (np.ptp(pixels) or 1)
    return np.atleast_3d(pixels)[..., :3].clip(0, 1) * np.ones(3)


def _borders(one: NDArray[Any], other: NDArray[Any]) -> NDArray[Any]:
    return np.argwhere((one != other) & (np.minimum(one, other) >= 0))


def overlay(result: Result | ArrayLike, image: ArrayLike | None = None, *, color: Any = "red", ax: Any = None) -> Any:
    """Draw the borders of a mask or a partition over its image. Outside a mask the image is faded.

    Where labels are negative, as outside the domain of a `partition`, the image stays bare.

    Parameters
    ----------
    result : result with a 2-D `mask` or `labels`, or such an array
        Of a volume, pass a slice.
    image : array of that shape, grey or with a last axis of colours
        By default the result's `x`, or else the mask or labels themselves.
    color : matplotlib colour
        Of the borders.
    ax : matplotlib Axes
        By default those of a new figure.

    Examples
    --------
    >>> image = np.add.outer(np.arange(8) // 4, np.arange(8) // 3)
    >>> ax = sfm.plot.overlay(sfm.partition(image, sfm.GridCut((8, 8), 0.1)), image)
    """
    fields: dict[str, Any] = vars(result) if isinstance(result, Result) else {"labels": result}
    has_many = "costs" in fields and fields["costs"].shape[-1] > 2  # a segmentation's mask shows only one label
    labels = checks.numeric(fields["labels"] if has_many else fields.get("mask", fields.get("labels", ())), "result")
    if labels.ndim != 2 or not labels.size or labels.dtype.kind == "f":
        got = f"{labels.dtype} of shape {labels.shape}"
        raise ValueError(f"result gives {got}; it must give a 2-D mask or labels, such as a slice of a volume's")
    if image is None:
        image = fields["x"] if np.shape(fields.get("x", ())) in (labels.shape, (*labels.shape, 3)) else labels
    colours, ax = _colours(image, labels.shape), _axes(ax)
    ax.imshow(np.where(labels[..., None], colours, 0.6 + 0.4 * colours) if labels.dtype == np.bool_ else colours)
    # One line, broken by NaN, runs along every side that two different pixels share.
    upright, level = _borders(labels[:, 1:], labels[:, :-1]), _borders(labels[1:], labels[:-1])
    sides = [upright[:, None] + [(-0.5, 0.5), (0.5, 0.5), (np.nan,) * 2]]
    sides.append(level[:, None] + [(0.5, -0.5), (0.5, 0.5), (np.nan,) * 2])
    rows, columns = np.concatenate(sides).reshape(-1, 2).T
    ax.plot(columns, rows, color=color, linewidth=0.7, scalex=False, scaley=False)
    ax.set_axis_off()
    return ax


def path(results: Iterable[Result], *, y: str = "x", ax: Any = None) -> Any:
    """Draw a regularisation path against its weights.

    Parameters
    ----------
    results : what `regularization_path` returned
    y : {"x", "plateaus", "value"}
        The entries of x (of a large x, 100 evenly spaced ones), the number of plateaus, or the objective.
    ax : matplotlib Axes
        By default those of a new figure.

    Examples
    --------
    >>> ax = sfm.plot.path(sfm.regularization_path([0, 3, 1, 4], sfm.GridCut(4)))
    """
    listed, y = _listed(results), checks.choice(y, ("x", "plateaus", "value"), "y")
    if not all(hasattr(result, "weight") for result in listed):
        raise TypeError("results must come from regularization_path, which gives each its weight")
    listed.sort(key=lambda result: result.weight)
    ax, size = _axes(ax), listed[0].x.size
    shown = np.linspace(0, size - 1, min(size, _MOST_LINES)).round().astype(int)
    heights = [{"x": r.x.flat[shown], "plateaus": r.labels.max(initial=-1) + 1, "value": r.value}[y] for r in listed]
    ax.plot([result.weight for result in listed], heights, **{"linewidth": 0.7} if y == "x" else {"marker": "."})
    ax.set(xlabel="weight", ylabel=y, xscale="log" if listed[0].weight > 0 else "linear")
    if y == "plateaus" and size:
        ax.set_yscale("log")
    ax.tick_params("x", which="minor", labelbottom=False)  # they would overlap on a short path
    return ax
