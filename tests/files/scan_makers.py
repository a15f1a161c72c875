"""Diffusion scans as NIfTI with BIDS's sidecars, and as NRRD."""

import json
from pathlib import Path

import nibabel
import nrrd
import numpy as np
from files.makers import planes
from scipy.spatial.transform import Rotation

VOLUMES = planes((4, 5, 22, 20), np.int16)
B_VALUES = np.array([0.0, 1000, 1000, 250])
VECTORS = np.array([[0, 0, 0], [1, 0, 0], [0, 0.6, 0.8], [0.48, -0.6, 0.64]])
TURN = Rotation.from_euler("xyz", [10, -20, 30], degrees=True).as_matrix()
FRAME = Rotation.from_euler("xyz", [40, 15, -25], degrees=True).as_matrix()
PARAMETERS = {"EchoTime": 0.08, "PhaseEncodingDirection": "j-", "InstitutionName": "Zürich"}


def affine_of(handedness=1):
    affine = np.eye(4)
    affine[:3] = np.c_[TURN * [2 * handedness, 2.5, 3], [10, -20, 30]]
    return affine


def write_bids(stem, ending=".nii.gz", handedness=1):
    Path(stem).parent.mkdir(parents=True, exist_ok=True)
    image = nibabel.Nifti1Image(VOLUMES.T, affine_of(handedness))
    image.header.set_xyzt_units("mm", "sec")
    image.header["pixdim"][4] = 4.5
    nibabel.save(image, stem + ending)
    Path(f"{stem}.json").write_text(json.dumps(PARAMETERS, ensure_ascii=False), "utf-8")
    np.savetxt(f"{stem}.bval", B_VALUES[None], "%g")
    np.savetxt(f"{stem}.bvec", VECTORS.T, "%g")


def write_dwi_nrrd(name, is_list_first=False, **more):
    """In RAS, with `VECTORS` in the measurement frame `FRAME`."""
    order = [3, 0, 1, 2] if is_list_first else [0, 1, 2, 3]
    header = {
        "space": "right-anterior-superior",
        "kinds": [["space", "space", "space", "list"][axis] for axis in order],
        "space directions": np.r_[affine_of()[:3, :3].T, np.full((1, 3), np.nan)][order],
        "space origin": affine_of()[:3, 3],
        "space units": ["mm"] * 3,
        "measurement frame": FRAME.T,
        "modality": "DWMRI",
        "DWMRI_b-value": "1000",
    }
    for number, vector in enumerate(VECTORS * np.sqrt(B_VALUES / 1000)[:, None]):
        header[f"DWMRI_gradient_{number:04}"] = " ".join(map(str, vector))
    nrrd.write(name, VOLUMES.T.transpose(order), header | more)
