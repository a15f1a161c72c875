"""Denoise an image with nothing given, then repeat the run on another from its recipe."""

import numpy as np
from skimage import data

import napari_variational as nv

rng = np.random.default_rng(0)
clean = data.camera().astype(float)
first, second = (100 + 4 * rng.poisson(clean / 4) for _ in range(2))

result = nv.denoise(first)
print("Found", result.recipe.noises[0])

again = nv.denoise(second, result.recipe)
for name, image in (("noisy", second), ("denoised", again.image)):
    print(f"{name}: {nv.metrics.psnr(100 + clean, image):.1f} dB")
