"""Segment and denoise a photograph, print the times and gaps, and save quickstart.png."""

import time

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial import KDTree
from skimage import data

import sfm_jit as sfm

photo = data.coffee() / 255
noisy = photo + np.random.default_rng(0).normal(0, 0.1, photo.shape)

# A rough outline: the cup and saucer cover an inner ellipse, and stay within an outer one.
rows, columns = np.indices(photo.shape[:2])
radius = np.hypot((rows - 205) / 188, (columns - 280) / 208)
inside, outside = radius < 0.85, radius > 1.05
# Between them, a pixel is cheap if its colour is nearer to those inside than to those outside.
near, far = (KDTree(photo[known][::50]).query(photo, 10)[0].mean(-1) for known in (inside, outside))
costs = np.select([inside, outside], [-np.inf, np.inf], (near - far) / (near + far))
F = sfm.Modular(costs) + 20 * sfm.GridCut.from_image(photo, connectivity=2, channel_axis=-1)
smoothness = sfm.GridCut(photo.shape, (0.09, 0.09, 0))

for run in ("first call, which compiles or loads the kernels", "second call"):
    start = time.perf_counter()
    best = sfm.minimize(F)
    middle = time.perf_counter()
    clean = sfm.prox(smoothness, noisy)  # denoise_tv(noisy, 0.09, channel_axis=-1), with its proof
    print(f"{run}:")
    print(f"  segmented in {middle - start:6.3f} s, value {best.value:9.2f}, gap {best.gap:.1e}")
    print(f"  denoised in  {time.perf_counter() - middle:6.3f} s, value {clean.value:9.2f}, gap {clean.gap:.1e}")

pictures = {
    "Input, and the rough outline": photo,
    "Segmentation": np.where(best.mask[..., None], photo, 0.8 + photo / 5),
    "Noisy input": noisy,
    "Denoised": clean.x,
}
figure, axes = plt.subplots(2, 2, figsize=(9, 6.5), layout="constrained")
for ax, (title, picture) in zip(axes.flat, pictures.items(), strict=True):
    ax.imshow(picture.clip(0, 1))
    ax.set_title(title)
    ax.set_axis_off()
axes[0, 0].contour(radius, [0.85, 1.05], colors=["cyan", "white"], linewidths=1)
figure.savefig("quickstart.png", dpi=100)
print("saved quickstart.png")
