"""Volumes in the anatomical scan's space, sampled on the cortex."""

import re
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError
from vfcortex.io.images.bold import each_volume, open_image, read_header, reading

_SECONDS = {"sec": 1.0, "msec": 1e-3}
# A volume that holds a smaller share of the points is of some other part or person.
_LEAST_COVERAGE = 0.05
_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])


def voxels_at(path: Path, points: Array) -> tuple[Array, Array]:
    """The (point, 3) voxel coordinates of scanner RAS points (mm), and which are in the volume."""
    read_header(path)
    with reading(path):
        image = open_image(path)
        header = image.header
        if "sform_code" in header and not (header["sform_code"] or header["qform_code"]):
            raise InputError(
                path,
                "has qform and sform codes of 0, so its left and right are unknown",
                "Use the volume as your registration wrote it",
            )
        voxels = apply_affine(np.linalg.inv(image.affine), points)
        inside = ((voxels >= -0.5) & (voxels <= np.array(image.shape[:3]) - 0.5)).all(axis=1)
    if inside.mean() < _LEAST_COVERAGE:
        raise InputError(
            path,
            "does not cover this subject's visual cortex",
            "Give a volume that is registered to the subject's T1w scan",
        )
    return voxels, inside


def sample_volume(path: StrPath, points: Array) -> Array:
    """Interpolate each volume at (point, 3) scanner RAS coordinates, as (point, volume).

    Points outside the field of view are NaN.
    """
    path = Path(path)
    voxels, inside = voxels_at(path, points)
    with reading(path):
        image = open_image(path)
        samples = np.array(
            [
                ndimage.map_coordinates(volume, voxels.T, np.float32, order=1, mode="nearest")
                for volume in each_volume(image)
            ]
        ).T
    samples[~inside] = np.nan
    return samples


def header_tr(path: Path) -> float | None:
    """The TR in a NIfTI header, in seconds, if it states its unit."""
    with reading(path):
        header = open_image(path).header
        scale = _SECONDS.get(header.get_xyzt_units()[1])
        zooms = header.get_zooms()
    return float(zooms[3]) * scale if scale and len(zooms) > 3 and zooms[3] > 0 else None


def read_fsnative_to_t1w(path: Path) -> Array:
    """The (4, 4) affine that moves RAS points from FreeSurfer's scan to fMRIPrep's T1w.

    ``path`` is either of fMRIPrep's two ITK text files. ITK works in LPS, and a file named for
    moving an *image* from A to B moves *points* from B to A.
    """
    with reading(path):
        text = path.read_text()
        numbers = {
            name: np.array(values.split(), float)
            for name, values in re.findall(r"^(\w*Parameters):(.*)$", text, re.MULTILINE)
        }
        matrix, shift = numbers["Parameters"][:9].reshape(3, 3), numbers["Parameters"][9:]
        centre = numbers.get("FixedParameters", np.zeros(3))
        affine = _LPS @ from_matvec(matrix, shift + centre - matrix @ centre) @ _LPS
        return np.asarray(np.linalg.inv(affine) if "from-fsnative" in path.name else affine)
