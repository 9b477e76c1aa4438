"""Segment and denoise a photograph, print the times and gaps, and save quickstart.png."""

import time

import matplotlib.pyplot as plt
import numpy as np
from skimage import data, segmentation

import sfm_jit as sfm

photo = data.coffee()
superpixels = segmentation.slic(photo, 600, start_label=0)
noisy = np.random.default_rng(0).normal(photo / 255, 0.1)

for run in ("first call, which compiles or loads the kernels", "second call"):
    start = time.perf_counter()
    cup = sfm.segment(photo, box=np.s_[10:395, 70:490], channel_axis=-1)
    middle = time.perf_counter()
    clean = sfm.denoise_tv(noisy, 0.09, channel_axis=-1)
    print(f"{run}: segmented in {middle - start:.3f} s, denoised in {time.perf_counter() - middle:.3f} s")

F = sfm.Modular(cup.costs[..., 1] - cup.costs[..., 0]) + cup.cut + 0.002 * sfm.Concave(superpixels)
best = sfm.minimize(F)
proved = sfm.prox(sfm.GridCut(photo.shape, (0.09, 0.09, 0)), noisy)  # the same denoising, with its certificate
print(f"segmentation: value {cup.value:.2f}, gap {cup.gap:.1e}")
print(f"with superpixels: value {best.value:.2f}, gap {best.gap:.1e}")
print(f"denoising: value {proved.value:.2f}, gap {proved.gap:.1e}")

figure, axes = plt.subplots(1, 4, figsize=(14, 2.7), layout="constrained")
sfm.plot.overlay(cup, photo, color="cyan", ax=axes[0]).add_patch(plt.Rectangle((70, 10), 420, 385, fill=False))
sfm.plot.overlay(best, photo, color="cyan", ax=axes[1])
axes[2].imshow(noisy.clip(0, 1))
axes[3].imshow(clean.clip(0, 1))
for ax, title in zip(axes, ("From a box", "With superpixels", "Noisy input", "Denoised"), strict=True):
    ax.set_title(title)
    ax.set_axis_off()
figure.savefig("quickstart.png", dpi=120)
print("saved quickstart.png")
