"""Denoise a lazy array of 3.6 gigapixels, and compute only the part that is looked at."""

import dask.array as da
import numpy as np

import napari_variational as nv

tile = np.random.default_rng(0).normal(500, 20, (1000, 1000)).astype(np.uint16)
huge = da.tile(da.from_array(tile), (60, 60))

denoised = nv.denoise_lazy(huge, "tv")
corner = denoised[:500, :500].compute()
print(f"The noise fell from σ = {tile.std():.1f} to {corner.std():.1f}.")
