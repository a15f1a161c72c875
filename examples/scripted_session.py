"""Add denoised layers from a script. Use ``napari.Viewer()`` instead to see them in a window."""

import numpy as np
from napari.components import ViewerModel

import napari_variational as nv

z, y, x = np.ogrid[-8:8, -32:32, -32:32]
ball = 100.0 * ((4 * z) ** 2 + y**2 + x**2 < 24**2)
noisy = ball + np.random.default_rng(0).normal(0, 30, ball.shape)

viewer = ViewerModel()
layer = viewer.add_image(noisy, name="ball", scale=(2, 0.5, 0.5), units=("µm",) * 3)
for model in ("auto", "tgv"):
    result = nv.add_denoised(viewer, layer, model)
    print(f"{model}: {nv.metrics.psnr(ball, result.image):.1f} dB")
print([layer.name for layer in viewer.layers])
