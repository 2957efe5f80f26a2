import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import from_matvec
from nilearn.datasets import load_mni152_template
from scipy.spatial.transform import Rotation

from vfcortex.io.images.templates import is_marked_template, is_on_template_grid


def volume(folder, affine, shape, code=2):
    """Only a header, marked "aligned" as SPM marks it."""
    header = nib.Nifti1Header()
    header.set_data_shape(shape), header.set_sform(affine, code)
    (folder / "beta.nii").write_bytes(header.binaryblock + bytes(4))
    return folder / "beta.nii"


@pytest.mark.parametrize(
    ("corner", "voxel", "shape"),
    [
        ((-96.5, -132.5, -78.5), (2, 2, 2), (97, 115, 97)),  # fMRIPrep at 2 mm
        ((-96, -132, -78), (2.4, 2.4, 3.3), (81, 96, 59)),  # and at the scan's own resolution
        ((-91, -126, -72), (1, 1, 1), (182, 218, 182)),
        ((78, -112, -70), (-3, 3, 3), (53, 63, 52)),  # SPM12
        ((90, -126, -72), (-2, 2, 2), (91, 30, 60)),  # FSL's, cropped to the back of the head
        ((94.75, 94.75, -76.75), (-2.5, -2.5, 2.5), (77, 91, 77)),  # AFNI's order of axes
        ((80, 80, -65), (-1, -1, 1), (161, 191, 151)),  # AFNI's Talairach box
        ((-84, -120, -60), (1.5, 1.5, 1.5), (113, 137, 101)),  # a box of the user's own
    ],
)
def test_any_template_s_grid_is_known(tmp_path, corner, voxel, shape):
    assert is_on_template_grid(volume(tmp_path, from_matvec(np.diag(voxel), corner), shape))


def test_the_real_icbm_template_is_known_in_any_order_of_axes(tmp_path):
    image = load_mni152_template()
    for order in ([0, 1, 2], [2, 0, 1]):
        shape = np.array(image.shape)[order]
        assert is_on_template_grid(volume(tmp_path, image.affine[:, [*order, 3]], shape))


def test_a_scanner_s_field_of_view_is_not_a_template_s(tmp_path):
    rng, shape = np.random.default_rng(0), (96, 96, 72)
    for tilt in (0, 12) * 50:
        axes = 2 * Rotation.from_euler("x", tilt, degrees=True).as_matrix()
        corner = rng.normal((0, -18, 10), 8) - axes @ np.array(shape) / 2
        assert not is_on_template_grid(volume(tmp_path, from_matvec(axes, corner), shape))
    at_isocentre = from_matvec(2 * np.eye(3), (-100, -100, -72))
    assert not is_on_template_grid(volume(tmp_path, at_isocentre, (100, 100, 72)))


@pytest.mark.parametrize(
    ("code", "marked"), [(1, False), (2, False), (3, True), (4, True), (5, True)]
)
def test_a_header_that_names_a_template_is_believed(tmp_path, code, marked):
    assert is_marked_template(volume(tmp_path, np.eye(4), (9, 9, 9), code)) == marked
