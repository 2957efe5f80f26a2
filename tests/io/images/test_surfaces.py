import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import apply_affine

from vfcortex.errors import InputError
from vfcortex.io.images.surfaces import read_hemisphere
from vfcortex.io.images.volume import read_fsnative_to_t1w

POINTS = 10.0 * np.eye(3)
C_RAS = np.array([5.0, -18.0, 12.0])


def write_subject(folder, in_scanner):
    """One triangle, with the named surfaces saved in scanner RAS."""
    (folder / "surf").mkdir()
    (folder / "mri").mkdir()
    affine = np.array([[-1, 0, 0, 1], [0, 0, 1, -1], [0, -1, 0, 1], [0, 0, 0, 1.0]])
    affine[:3, 3] += C_RAS
    nib.MGHImage(np.zeros((2, 2, 2), np.uint8), affine).to_filename(folder / "mri/orig.mgz")
    for name in ("white", "pial", "sphere.reg"):
        path, real = folder / f"surf/lh.{name}", name in in_scanner
        nib.freesurfer.write_geometry(path, POINTS + real * C_RAS, np.array([[0, 1, 2]]))
        path.write_bytes(path.read_bytes() + np.array([2, real], ">i4").tobytes())


@pytest.mark.parametrize("in_scanner", [(), ("white", "pial")])
def test_c_ras_is_added_once_however_the_surfaces_were_saved(tmp_path, in_scanner):
    write_subject(tmp_path, in_scanner)
    mesh = read_hemisphere(tmp_path, "lh")
    np.testing.assert_allclose(apply_affine(mesh.to_scanner, mesh.middle), POINTS + C_RAS)


def test_surfaces_in_different_coordinates_are_refused(tmp_path):
    write_subject(tmp_path, ["pial"])
    with pytest.raises(InputError, match="scanner coordinates"):
        read_hemisphere(tmp_path, "lh")


def test_a_damaged_anatomical_volume_is_named(tmp_path):
    write_subject(tmp_path, ())
    (tmp_path / "mri/orig.mgz").write_bytes(b"damaged")
    with pytest.raises(InputError, match=r"orig\.mgz"):
        read_hemisphere(tmp_path, "lh")


def test_the_fsnative_transform_moves_points_as_freesurfers_own_does(tmp_path):
    # What nitransforms, which fMRIPrep uses, writes for an LTA file that holds this matrix.
    lta = [[0.8, -0.6, 0, 3], [0.6, 0.8, 0, -5], [0, 0, 1, 7], [0, 0, 0, 1]]
    path = tmp_path / "sub-01_from-fsnative_to-T1w_mode-image_xfm.txt"
    path.write_text("Parameters: 0.8 0.6 0 -0.6 0.8 0 0 0 1 -0.6 -5.8 -7\nFixedParameters: 0 0 0\n")
    np.testing.assert_allclose(read_fsnative_to_t1w(path), lta, atol=1e-9)


@pytest.mark.parametrize(
    "stub", [b"lh.pial.T1", b"!<symlink>lh.pial.T1\0", b"XSym\n0010\n".ljust(1067), b""]
)
def test_a_link_that_was_copied_as_text_gives_way_to_its_target(tmp_path, stub):
    write_subject(tmp_path, ())
    (tmp_path / "surf/lh.pial").rename(tmp_path / "surf/lh.pial.T1")
    (tmp_path / "surf/lh.pial").write_bytes(stub)
    np.testing.assert_allclose(read_hemisphere(tmp_path, "lh").middle, POINTS)
    (tmp_path / "surf/lh.pial.T1").unlink()
    with pytest.raises(InputError, match=r"lh\.pial: is not a FreeSurfer"):
        read_hemisphere(tmp_path, "lh")
