"""Workloads, built from the real images that scikit-image and nilearn ship."""

import functools
import itertools

import numpy as np
from scipy import ndimage, signal
from scipy.spatial import KDTree
from skimage import data, segmentation


def with_noise(clean, deviation=0.1):
    return np.random.default_rng(1).normal(clean, deviation)


@functools.cache
def photograph():
    """427 x 640, in colour."""
    return data.rocket() / 255


@functools.cache
def grey(zoom=1):
    """512 x 512 times `zoom`, with noise."""
    return with_noise(ndimage.zoom(data.camera() / 255, zoom, order=1))


def mosaic(rows, columns):
    return with_noise(np.pad(data.camera() / 255, ((0, rows - 512), (0, columns - 512)), "symmetric"))


@functools.cache
def template():
    """A 99 x 117 x 95 MRI template. Three quarters of it are flat background."""
    from nilearn import datasets

    scan = datasets.load_mni152_template(resolution=2).get_fdata()
    return scan / scan.max()


@functools.cache
def brain():
    return with_noise(template())


@functools.cache
def phantom(side):
    return ndimage.zoom(data.shepp_logan_phantom(), side / 400, order=0)


def noisy_phantom():
    """At 16.8 dB."""
    return with_noise(phantom(512), 10**-0.84)


def blurred_phantom(side, width):
    """With its Gaussian kernel."""
    taps = signal.windows.gaussian(int(8 * width) + 1, width)
    kernel = np.outer(taps, taps) / taps.sum() ** 2
    return with_noise(ndimage.gaussian_filter(phantom(side), width, mode="wrap"), 0.02), kernel


@functools.cache
def point_cloud(count=150_000):
    """The colours of points seen by a stereo camera, in random order, and 5-nearest-neighbour edges."""
    image, _, disparity = data.stereo_motorcycle()
    seen = np.random.default_rng(1).choice(np.argwhere(np.isfinite(disparity)), count, replace=False)
    tree = KDTree(np.column_stack([seen, 5 * disparity[*seen.T]]))
    pairs = np.broadcast_arrays(np.arange(count)[:, None], tree.query(tree.data, range(2, 7))[1])
    return image[*seen.T] / 255, np.unique(np.sort(np.stack(pairs, -1).reshape(-1, 2)), axis=0)


@functools.cache
def superpixels(count=500):
    return segmentation.slic(photograph(), count, compactness=20, start_label=0)


@functools.cache
def colour_costs():
    """The log ratio of the smoothed colour histograms outside and inside a central strip."""
    bins = tuple(np.moveaxis(photograph() * 31, -1, 0).astype(int))
    strip = np.zeros(bins[0].shape, bool)
    strip[100:330, 210:430] = True
    logs = []
    for part in (~strip, strip):
        counts = np.zeros((32, 32, 32))
        np.add.at(counts, tuple(b[part] for b in bins), 1 / part.sum())
        logs.append(np.log(ndimage.gaussian_filter(counts, 0.7) + 1e-8)[bins])
    return logs[0] - logs[1]


def seeds():
    """A stroke on the rocket and a frame around the image, with no costs between them."""
    costs = np.pad(np.zeros((417, 630)), 5, constant_values=1e4)
    costs[150:380, 318:326] = -1e4
    return costs


def edge_weights(image, ndim, connectivity, strength, beta):
    """Contrast-sensitive weights by offset, as `GridCut` takes them."""
    pixels, weights = image.reshape(*image.shape[:ndim], -1), {}
    for offset in list(itertools.product((1, 0, -1), repeat=ndim))[: 3**ndim // 2]:
        moves = sum(map(abs, offset))
        if moves <= connectivity:
            difference = (np.roll(pixels, np.negative(offset), range(ndim)) - pixels)[tails(offset)]
            weights[offset] = strength / moves**0.5 * np.exp(-beta * np.square(difference).sum(-1))
    return weights


def tails(offset):
    return tuple({1: np.s_[:-1], 0: np.s_[:], -1: np.s_[1:]}[k] for k in offset)


GRID_CUTS = {
    "photo, 4 neighbours": lambda: (colour_costs(), edge_weights(photograph(), 2, 1, 5, 50)),
    "photo, 8 neighbours": lambda: (colour_costs(), edge_weights(photograph(), 2, 2, 5, 50)),
    "photo, stiff": lambda: (colour_costs(), edge_weights(photograph(), 2, 2, 50, 50)),
    "photo, 32 x 32": lambda: (
        colour_costs()[::13, ::20][:32],
        edge_weights(photograph()[::13, ::20][:32], 2, 1, 5, 50),
    ),
    "photo, seeds alone": lambda: (seeds(), edge_weights(photograph(), 2, 1, 5, 50)),
    "brain, 6 neighbours": lambda: (12 * (0.7 - brain()), edge_weights(brain(), 3, 1, 1.5, 5)),
    "brain, 26 neighbours": lambda: (12 * (0.7 - brain()), edge_weights(brain(), 3, 3, 0.4, 5)),
}
