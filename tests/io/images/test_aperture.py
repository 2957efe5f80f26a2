import nibabel as nib
import numpy as np
import pytest
from scipy.io import savemat

from vfcortex.errors import InputError, VfcortexWarning
from vfcortex.io.images.aperture import read_aperture

# In volume 1, the top right pixel is lit.
FRAMES = np.zeros((5, 3, 4), np.uint8)
FRAMES[1, 0, 3] = 1


def test_numpy_and_matlab_give_the_same_frames(tmp_path):
    np.save(tmp_path / "a.npy", FRAMES.astype(bool))
    np.savez_compressed(tmp_path / "a.npz", anything=FRAMES)
    savemat(tmp_path / "a.mat", {"ApFrm": FRAMES.transpose(1, 2, 0), "tr": 1.5})
    for name in ("a.npy", "a.npz", "a.mat"):
        np.testing.assert_array_equal(read_aperture(tmp_path / name, 20).frames, FRAMES)


def test_nifti_is_read_as_x_right_and_y_up_with_a_warning(tmp_path):
    data = np.zeros((4, 3, 1, 5), np.uint8)
    data[3, 2, 0, 1] = 1
    nib.save(nib.Nifti1Image(data, np.eye(4)), tmp_path / "a.nii.gz")
    with pytest.warns(VfcortexWarning, match="which way up"):
        np.testing.assert_array_equal(read_aperture(tmp_path / "a.nii.gz", 20).frames, FRAMES)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ([FRAMES, FRAMES], "holds 2 arrays"),
        ([FRAMES[0]], r"shape \(3, 4\)"),
        ([FRAMES - 0.5], "negative"),
        ([FRAMES * np.nan], "not finite"),
        ([FRAMES * 0], "0 everywhere"),
        ([FRAMES.astype(object)], "cannot be read"),
    ],
)
def test_a_bad_aperture_is_refused(tmp_path, arrays, cause):
    np.savez(tmp_path / "a.npz", *arrays)
    with pytest.raises(InputError, match=cause):
        read_aperture(tmp_path / "a.npz", 20)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.mat", "a.nii", "a.png"])
@pytest.mark.parametrize("content", [b"", b"not an array" * 50])
def test_a_damaged_file_is_refused(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=name):
        read_aperture(tmp_path / name, 20)
