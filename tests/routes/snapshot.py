"""A safety net for changes that should alter no answer: every route's output on one thread, bit for bit.

    python tests/routes/snapshot.py record before.json     # before the change
    python tests/routes/snapshot.py compare before.json    # after each step

The bits depend on the processor and on the libraries' versions, so no record is kept in the repository.
"""

import hashlib
import json
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

sys.path.insert(0, str(Path(__file__).parents[2]))
import sfm_jit as sfm
from sfm_jit.kernels.runtime.threads import thread_limit


def scene(shape, seed=0):
    """Noisy plateaus."""
    rng = np.random.default_rng(seed)
    waves = ndimage.zoom(rng.normal(size=[min(side, 5) for side in shape]), [s / min(s, 5) for s in shape], order=1)
    return rng.normal(waves.round(), 0.3)


def cloud(size, weight=0.3, directed=False):
    """Nearest neighbours in no spatial order, and data on them."""
    rng = np.random.default_rng(size)
    points = rng.random((size, 2))
    edges = np.c_[np.arange(size).repeat(4), KDTree(points).query(points, 5)[1][:, 1:].ravel()]
    weights = weight * rng.uniform(0.5, 1.5, len(edges)) if size % 2 else weight
    y = rng.normal(np.round(2 * np.sin(7 * points).prod(1)), 0.3)
    return sfm.GraphCut.from_edges(size, edges, weights, directed=directed), y


def on_grid(shape, weight, **options):
    return sfm.GridCut(shape, weight, **options), scene(shape)


def tree(size):
    rng, child = np.random.default_rng(0), np.arange(1, size)
    edges = rng.permutation(size)[np.c_[child, np.maximum(child - rng.integers(1, 9, size - 1), 0)]]
    return sfm.GraphCut.from_edges(size, edges, 0.5), rng.normal(size=size)


def seeded(F, y):
    order, costs = np.argsort(y, None), np.zeros(y.size)
    costs[order[:20]], costs[order[-20:]] = np.inf, -np.inf
    return sfm.minimize(sfm.Modular(costs.reshape(y.shape)) + F)


def cut(F, y, **options):
    return sfm.minimize(sfm.Modular(0.4 - y) + F, **options)


def warm_cut(F, y):
    return cut(3 * F, y, warm_start=cut(F, y + 0.2), largest=True)


def warm_prox(F, y):
    return sfm.prox(F, y, warm_start=sfm.prox(1.2 * F, y))


def uneven(F, y, missing=0.0):
    rng = np.random.default_rng(1)
    return sfm.prox(F, y, sample_weight=rng.lognormal(0, 1, y.shape) * (rng.random(y.shape) >= missing))


def hole(F, y):
    return sfm.prox(F, y, sample_weight=1.0 * (np.hypot(*np.indices(y.shape) - len(y) / 2) > len(y) / 4))


def labelled(F, y, table, method="auto"):
    return sfm.multilabel(np.abs(np.subtract.outer(y, np.linspace(-2, 2, len(table)))) ** 0.7, F, table, method)


def deblurred(method):
    kernel, (F, y) = np.ones((5, 5)) / 25, on_grid((72, 72), 0.05)
    return sfm.solve_regularized(sfm.LeastSquares(sfm.Convolution(kernel, y.shape, "wrap"), y), F, method)


def with_regions(call):
    F, y = on_grid((48, 48), 0.3)
    rows, columns = np.indices(y.shape) // 6
    return call(F + 0.01 * sfm.Concave(8 * rows + columns), y)


def on_dask(y, **options):
    import dask.array

    with dask.config.set(scheduler="synchronous"):
        return sfm.interop.dask.denoise_tv(dask.array.from_array(y, 24), 0.2, tol=1e-3, **options).x.compute()


STEPS = np.abs(np.subtract.outer(np.arange(5.0), np.arange(5.0)))
INPUTS = {
    "tiny": partial(on_grid, (9, 11), 0.4),
    "patch": partial(on_grid, (40, 50), 0.4),
    "image": partial(on_grid, (150, 170), 0.3),
    "heavy image": partial(on_grid, (150, 170), 12.0),
    "eight neighbours": partial(on_grid, (140, 130), 0.4, connectivity=2),
    "volume": partial(on_grid, (26, 30, 34), 0.2),
    "heavy volume": partial(on_grid, (26, 30, 34), 4.0),
    "banded volume": partial(on_grid, (10, 70, 80), 0.2),
    "chain": partial(on_grid, (5000,), 2.0),
    "tree": partial(tree, 5000),
    "small cloud": partial(cloud, 1501),
    "cloud": partial(cloud, 6000),
    "directed cloud": partial(cloud, 5001, 1.0, True),
    "scattered cloud": partial(cloud, 40_000),
}
CALLS = {
    "cut": cut,
    "warm cut": warm_cut,
    "seeds": seeded,
    "prox": sfm.prox,
    "warm prox": warm_prox,
    "tol": partial(sfm.prox, tol=1e-3),
    "masses": uneven,
    "missing": partial(uneven, missing=0.5),
}
CASES = {f"{call} of {name}": lambda c=CALLS[call], i=INPUTS[name]: c(*i()) for name in INPUTS for call in CALLS} | {
    "giant plateau": lambda: sfm.prox(*on_grid((1050, 1000), 300.0)),
    "hole": lambda: hole(*on_grid((120, 120), 0.1)),
    "short signal": lambda: sfm.denoise_tv(scene((100,)), 0.5),
    "long signal": lambda: sfm.denoise_tv(scene((200_000,)), 0.5),
    "ramp": lambda: sfm.denoise_tv(np.linspace(0, 1, 9000) ** 2, 30),
    "rows": lambda: sfm.denoise_tv(scene((60, 300)), 0.5, axis=1),
    "columns": lambda: sfm.prox(*on_grid((60, 300), (0.5, 0))),
    "no edges": lambda: sfm.prox(*on_grid((30, 30), 0)),
    "sparse domain": lambda: sfm.denoise_tv(scene((90, 90)), 0.3, mask=scene((90, 90), 1) > 1),
    "l1": lambda: sfm.denoise_tv(scene((50, 50)), 0.3, l1=np.abs(scene((50, 50), 1)), bounds=(-1, 1)),
    "absolute": lambda: sfm.denoise_tv(scene((70, 70)), 0.6, loss="absolute"),
    "isotropic": lambda: sfm.denoise_tv(scene((70, 70)), 0.3, isotropic=True),
    "isotropic volume": lambda: sfm.denoise_tv(scene((9, 20, 30)), 0.3, isotropic=True, l1=0.1, tol=1e-5),
    "joint": lambda: sfm.denoise_tv(scene((40, 40, 3)), 0.3, isotropic=True, joint_channels=True, channel_axis=2),
    "isotropic gaps": lambda: sfm.denoise_tv(
        scene((50, 50)), 0.3, isotropic=True, sample_weight=scene((50, 50), 1) < 1
    ),
    "dask": lambda: on_dask(scene((48, 40))),
    "dask gaps": lambda: on_dask(np.where(scene((30, 9, 40), 1) > 1, np.nan, scene((30, 9, 40))), nan_policy="omit"),
    "path": lambda: sfm.regularization_path(scene((70, 70)), sfm.GridCut((70, 70)), [1, 0.8, 0.6])[-1],
    "max_weight": lambda: [sfm.max_weight(y, F) for F, y in (on_grid((60, 60), 1), cloud(6000), tree(900))],
    "max_flow": lambda: sfm.max_flow(cloud(5001, 1.0, True)[0].adjacency, range(9), range(10, 19)).flow.data,
    "expansion": lambda: labelled(*on_grid((80, 80), 0.3), STEPS.clip(0, 2)),
    "expansion on a cloud": lambda: labelled(*cloud(6000), STEPS.clip(0, 2)),
    "swap": lambda: labelled(*on_grid((40, 40), 0.3), STEPS.clip(0, 2) ** 2),
    "layers": lambda: labelled(*on_grid((40, 40), 0.3), STEPS**2),
    "partition": lambda: sfm.partition(scene((140, 140)), sfm.GridCut((140, 140), 0.2)),
    "partition of a cloud": lambda: sfm.partition(*cloud(20_000, 0.2)[::-1]),
    "cut pursuit": partial(deblurred, "cut_pursuit"),
    "rough fista": partial(deblurred, "auto"),
    "cut with regions": partial(with_regions, cut),
    "prox with regions": partial(with_regions, sfm.prox),
    "frames": lambda: sfm.prox(*on_grid((4, 30, 30), 0.3), "reflections", blocks="frames", oracle="native", max_iter=4),
}


def digest(result):
    """A cut's base is in it, which tells apart two flows that give one set."""
    names = ("x", "mask", "labels", "base", "value", "gap", "n_iter")
    parts = (
        [getattr(result, name) for name in names if hasattr(result, name)] if hasattr(result, "n_iter") else [result]
    )
    return hashlib.sha256(b"".join(np.ascontiguousarray(part).tobytes() for part in parts)).hexdigest()


def main(action, path):
    with thread_limit(1), warnings.catch_warnings(action="ignore", category=sfm.ConvergenceWarning):
        digests = {name: digest(case()) for name, case in CASES.items()}
    if action == "record":
        Path(path).write_text(json.dumps(digests, indent=1))
        return 0
    recorded = json.loads(Path(path).read_text())
    changed = [name for name in digests if digests[name] != recorded.get(name)]
    print(f"{len(digests) - len(changed)} of {len(digests)} are the same", *changed, sep="\n")
    return len(changed) > 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
