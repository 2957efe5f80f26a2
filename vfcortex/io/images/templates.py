"""Telling from its header that a volume has been normalised to a template brain.

SPM marks all that it writes as merely "aligned", so the grid itself is the evidence. Templates put
the origin at the anterior commissure, and every tool's bounding box hugs the brain around it,
square to the axes and at round coordinates. A scanner's field of view does none of this.
"""

from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine

from vfcortex.arrays import Array
from vfcortex.io.images.bold import open_image, reading

# NIfTI's codes for Talairach, MNI and any other template.
_TEMPLATE_CODES = (3, 4, 5)
# mm. The range of each face of a whole box. They span SPM's two boxes, FSL's MNI152, the ICBM 2009
# grids that fMRIPrep and AFNI use, and AFNI's Talairach box.
_FACES = {
    "left": (-102, -68),
    "back": (-140, -98),
    "bottom": (-86, -44),
    "right": (68, 102),
    "front": (66, 102),
    "top": (68, 120),
}
# mm. |x|, y and z of the first voxel of the commonest grids, which survives cropping.
_KNOWN_CORNERS = (
    (78, -112, -70),
    (78, -112, -50),
    (90, -126, -72),
    (91, -126, -72),
    (96, -132, -78),
    (96.5, -132.5, -78.5),
    (98, -134, -72),
)
# mm. The brain reaches about 35 mm further behind the commissure than in front of it.
_LEAST_ASYMMETRY = 15.0
# mm. Resampling a template's box puts its corner on a multiple of this.
_CORNER_STEP = 0.25
# mm. The error of a header's single-precision numbers.
_PRECISION = 2e-3
# mm. The centre of the MNI152 grid, and how near to it a T1w on that grid has its own.
_TEMPLATE_CENTRE = np.array([0.0, -18.0, 18.0])
_CENTRE_TOLERANCE = 5.0


def is_marked_template(path: Path) -> bool:
    """Whether a NIfTI header says that the volume is in a template's space."""
    with reading(path):
        header = open_image(path).header
        return (header.get("sform_code") or header.get("qform_code")) in _TEMPLATE_CODES


def is_on_template_grid(path: Path) -> bool:
    """Whether a volume's grid is a template's, at any voxel size and in any order of axes."""
    with reading(path):
        image = open_image(path)
        affine, last = image.affine, np.array(image.shape[:3]) - 1
    square = ((np.abs(affine[:3, :3]) > _PRECISION).sum(axis=0) == 1).all()
    corners = apply_affine(affine, [np.zeros(3), last])
    low, high = corners.min(axis=0), corners.max(axis=0)
    off_step = np.abs(corners / _CORNER_STEP - np.round(corners / _CORNER_STEP)) * _CORNER_STEP
    # Along each axis one end is the template's own. The other depends on the voxel size.
    round_numbers = (off_step.min(axis=0) < _PRECISION).all()
    faces = zip((*low, *high), _FACES.values(), strict=True)
    hugging = all(least <= face <= most for face, (least, most) in faces)
    hugging &= high[1] < -low[1] - _LEAST_ASYMMETRY
    first = (abs(affine[0, 3]), affine[1, 3], affine[2, 3])
    known = any(np.allclose(first, corner, atol=_PRECISION) for corner in _KNOWN_CORNERS)
    return bool(square and (known or (round_numbers and hugging)))


def is_template_centred(to_scanner: Array) -> bool:
    """Whether FreeSurfer's own scan was on a template's grid, as after AC-PC alignment.

    ``to_scanner`` is the (4, 4) affine of `Hemisphere`, whose shift is that scan's centre in mm.
    """
    return bool(np.abs(to_scanner[:3, 3] - _TEMPLATE_CENTRE).max() < _CENTRE_TOLERANCE)
