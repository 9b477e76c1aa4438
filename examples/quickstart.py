"""Segment and denoise a photograph, print the times and gaps, and save quickstart.png."""

import time

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial import KDTree
from skimage import data

import sfm_jit as sfm

photo = data.coffee() / 255
rows, columns = np.indices(photo.shape[:2])
radius = np.hypot((rows - 205) / 188, (columns - 280) / 208)  # a rough outline of the cup
inside, outside = radius < 0.85, radius > 1.05
near, far = (KDTree(photo[known][::50]).query(photo, 10)[0].mean(-1) for known in (inside, outside))
costs = np.select([inside, outside], [-np.inf, np.inf], (near - far) / (near + far))  # seeds, then colour
F = sfm.Modular(costs) + 20 * sfm.GridCut.from_image(photo, connectivity=2, channel_axis=-1)
noisy = np.random.default_rng(0).normal(photo, 0.1)

for run in ("first call, which compiles or loads the kernels", "second call"):
    start = time.perf_counter()
    best = sfm.minimize(F)
    middle = time.perf_counter()
    clean = sfm.denoise_tv(noisy, 0.09, channel_axis=-1)
    print(f"{run}: segmented in {middle - start:.3f} s, denoised in {time.perf_counter() - middle:.3f} s")

proved = sfm.prox(sfm.GridCut(photo.shape, (0.09, 0.09, 0)), noisy)  # the same denoising, with its certificate
print(f"segmentation: value {best.value:.2f}, gap {best.gap:.1e}")
print(f"denoising: value {proved.value:.2f}, gap {proved.gap:.1e}")

figure, axes = plt.subplots(1, 4, figsize=(14, 2.7), layout="constrained")
for ax, picture in zip(axes[[0, 2, 3]], (photo, noisy, clean), strict=True):
    ax.imshow(picture.clip(0, 1))
axes[0].contour(radius, [0.85, 1.05], colors="cyan", linewidths=1)
sfm.plot.overlay(best, photo, color="cyan", ax=axes[1])
for ax, title in zip(axes, ("Input, and the rough outline", "Segmentation", "Noisy input", "Denoised"), strict=True):
    ax.set_title(title)
    ax.set_axis_off()
figure.savefig("quickstart.png", dpi=120)
print("saved quickstart.png")
