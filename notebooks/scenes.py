"""What the notebooks share: real inputs from scikit-image and nilearn, a time limit, and small figures."""

import logging
import os
import time
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib_inline.backend_inline import set_matplotlib_formats
from scipy.spatial import KDTree
from skimage import data, segmentation

QUICK = bool(os.environ.get("SFM_JIT_QUICK"))
STRIDE = 6 if QUICK else 1  # images keep one pixel in so many along each side

logging.getLogger("sfm_jit").setLevel(logging.WARNING)  # a saved output should not announce compilation


def panels(columns, rows=1, height=3.2):
    plt.rcParams["legend.fontsize"] = 8
    set_matplotlib_formats("jpeg", pil_kwargs={"quality": 80})
    return plt.subplots(rows, columns, figsize=(10, height * rows), dpi=80, layout="constrained")[1]


def show(ax, image, title, **style):
    ax.imshow(image, **{"cmap": "gray", "vmin": 0, "vmax": 1} | style)
    ax.set_title(title, fontsize=10)
    ax.set_axis_off()


def legend_below(ax, columns=2):
    """Under the axis's label, where it covers no curve."""
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.22), ncols=columns, frameon=False)


def log_seconds(ax):
    """A logarithmic time axis, with labels at 1 and 3 in each decade only."""
    ax.set(xscale="log", xlabel="seconds")
    ax.xaxis.set(
        major_locator=ticker.LogLocator(subs=(1, 3)), major_formatter="{x:g}", minor_formatter=ticker.NullFormatter()
    )
    return ax


def noisy(clean, deviation):
    return np.random.default_rng(0).normal(clean, deviation)


def psnr(x, clean):
    return -10 * np.log10(np.mean((x - clean) ** 2))


def rocket():
    """A 640 x 427 photograph, costs that favour the colours of its middle, and about 500 superpixels."""
    photo = data.rocket()[::STRIDE, ::STRIDE] / 255
    rows, columns = np.indices(photo.shape[:2]) * STRIDE
    inside = (abs(columns - 322) < 10) & (rows > 140) & (rows < 390)
    near, far = (KDTree(photo[known][::k]).query(photo, 5)[0].mean(-1) for known, k in ((inside, 5), (~inside, 100)))
    regions = segmentation.slic(photo, 500 // STRIDE**2, compactness=20, start_label=0)
    return photo, 5 * (near - far) / (near + far + 1e-3), regions


def brain(resolution=2):
    """The MNI152 template, from 0 to 1; at 2 mm it has 99 x 117 x 95 voxels."""
    from nilearn import datasets

    scan = datasets.load_mni152_template(resolution=resolution * (3 if QUICK else 1)).get_fdata()
    return scan / scan.max()


def within(seconds, solve, *args, **options):
    """The result when the solver ends or its time is up, after a short run that loads its kernels."""
    limit = seconds / (30 if QUICK else 1)
    solve(*args, callback=lambda result: result.n_iter >= 2 or result.history[-1].seconds > limit / 8, **options)
    return solve(*args, callback=lambda result: result.history[-1].seconds > limit, max_iter=10**6, **options)


def on_one_thread(seconds, solve, *args, **options):
    """As `within`, but in the thread's own seconds, which other programs do not add to."""
    limit = seconds / (30 if QUICK else 1)
    for most in (2, 10**6):  # the first run loads the kernels
        times, start = [], time.thread_time()

        def is_over(result, times=times, start=start, most=most):
            times.append(time.thread_time() - start)
            return times[-1] > limit or result.n_iter >= most

        result = solve(*args, callback=is_over, max_iter=10**6, n_threads=1, **options)
    return replace(result, history=tuple(row._replace(seconds=t) for row, t in zip(result.history, times, strict=True)))


def table(results):
    """The last row of each result's history."""
    rows = {
        name: r.history[-1]._asdict() | {"iterations": r.n_iter, "done": r.converged} for name, r in results.items()
    }
    columns = ["done", "iterations", "oracle_calls", "seconds", "value", "gap"]
    return pd.DataFrame.from_dict(rows, orient="index")[columns].round({"seconds": 2, "value": 3, "gap": 3})
