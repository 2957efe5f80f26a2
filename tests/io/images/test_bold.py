import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vfcortex.errors import InputError
from vfcortex.io.images.bold import read_bold, read_header
from vfcortex.io.images.volume import read_fsnative_to_t1w, sample_volume

DATA = np.random.default_rng(0).normal(size=(12, 5)).astype(np.float32)


def gifti(data=DATA, **options):
    return nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(v, **options) for v in data.T])


@pytest.mark.parametrize("encoding", ["B64GZ", "B64BIN", "ASCII"])
def test_gifti_is_read_as_nibabel_wrote_it(tmp_path, encoding):
    gifti(encoding=encoding).to_filename(tmp_path / "a.gii")
    np.testing.assert_allclose(read_bold(tmp_path / "a.gii", [7, 2]), DATA[[7, 2]], atol=1e-5)


@pytest.mark.parametrize("ordering", ["C", "F"])
def test_gifti_may_hold_all_volumes_in_one_array(tmp_path, ordering):
    image = nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(DATA, ordering=ordering)])
    image.to_filename(tmp_path / "a.gii")
    assert read_header(tmp_path / "a.gii").n_volumes == 5
    np.testing.assert_array_equal(read_bold(tmp_path / "a.gii"), DATA)


@pytest.mark.parametrize("name", ["a.mgh", "a.mgz", "a.nii.gz"])
def test_surface_data_folded_by_freesurfer_keep_their_order(tmp_path, name):
    kind = nib.Nifti1Image if "nii" in name else nib.MGHImage
    kind(DATA.reshape(4, 1, 3, 5, order="F"), np.eye(4)).to_filename(tmp_path / name)
    np.testing.assert_array_equal(read_bold(tmp_path / name), DATA)


@given(st.data())
def test_damaged_gifti_is_refused_or_read_right(tmp_path_factory, data):
    whole = gifti().to_bytes()
    start = data.draw(st.integers(0, len(whole) - 2))
    path = tmp_path_factory.mktemp("cut") / "a.gii"
    path.write_bytes(whole[:start] + whole[start + data.draw(st.integers(1, 3000)) :])
    try:
        read = read_bold(path)
    except InputError as error:
        assert "a.gii" in str(error)
    else:
        np.testing.assert_array_equal(read, DATA)


def test_xml_entities_are_never_expanded(tmp_path):
    path = tmp_path / "a.gii"
    path.write_text('<!DOCTYPE G [<!ENTITY a "aa">]><GIFTI NumberOfDataArrays="1">&a;</GIFTI>')
    with pytest.raises(InputError, match="entities"):
        read_bold(path)


def test_pickles_are_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}]), allow_pickle=True)
    with pytest.raises(InputError, match=r"a\.npy"):
        read_bold(tmp_path / "a.npy")


def test_an_absurd_size_is_refused_from_the_header(tmp_path):
    path = tmp_path / "a.gii"
    path.write_bytes(gifti().to_bytes().replace(b'DataArrays="5"', b'DataArrays="5000000"'))
    with pytest.raises(InputError, match="limits"):
        read_bold(path)


def test_a_volume_is_sampled_in_world_coordinates(tmp_path):
    affine = nib.affines.from_matvec(np.diag([-2.0, 2, 2]), [10, -10, -10])
    x = nib.affines.apply_affine(affine, np.moveaxis(np.indices((11, 11, 11)), 0, -1))[..., 0]
    nib.Nifti1Image(x, affine).to_filename(tmp_path / "x.nii")
    found = sample_volume(tmp_path / "x.nii", np.array([[3.3, 0, 1], [-7, 2, 2], [40, 0, 0]]))
    np.testing.assert_allclose(found[:, 0], [3.3, -7, np.nan], rtol=1e-6)


def test_itk_transforms_are_in_lps_and_move_points_backwards(tmp_path):
    text = "Parameters: 1 0 0 0 1 0 0 0 1 1 2 3\nFixedParameters: 0 0 0\n"
    for ends, moved in (
        ("from-T1w_to-fsnative", [-1, -2, 3]),
        ("from-fsnative_to-T1w", [1, 2, -3]),
    ):
        (path := tmp_path / f"sub-a_{ends}_mode-image_xfm.txt").write_text(text)
        np.testing.assert_allclose(read_fsnative_to_t1w(path)[:3, 3], moved)
