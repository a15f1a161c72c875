"""A file that is solved in tiles loses the same column offsets as one that is solved whole."""

import numpy as np
import tifffile
from scenes import rms, scene

import napari_variational as nv

SIGMA = 10


def test_tiles_agree_with_the_whole(tmp_path):
    random = np.random.default_rng(0)
    image = np.float32(random.normal(scene((512, 512)), SIGMA) + random.normal(0, 6, 512))
    whole = nv.denoise(image)
    assert whole.recipe.noises[0].lines[1] > 4
    tifffile.imwrite(tmp_path / "in.tif", image)
    nv.denoise_files(tmp_path / "in.tif", tmp_path / "out.tif", memory="8MB")
    assert 0 < rms(tifffile.imread(tmp_path / "out.tif") - whole.image) < 0.02 * SIGMA
