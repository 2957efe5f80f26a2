import h5py
import numpy as np
import pymatreader
import pytest
from foreign_files import save_srf, save_struct
from hypothesis import given, settings
from hypothesis import strategies as st

from vfcortex.errors import InputError
from vfcortex.io.images.matlab import read_srf, srf_names

ROWS = {"R^2": [0.1, 0.2, 0.3, 0.4, 0.5], "x0": [1, 2, 3, 4, 5], "σ": [9, 8, 7, 6, 5]}
NAN = np.nan
both_versions = pytest.mark.parametrize("version", ["7", "7.3"])


@both_versions
def test_a_whole_file_reads_as_another_reader_reads_it(tmp_path, version):
    path = save_srf(tmp_path / "lh_a.mat", "lh", ROWS, version=version)
    theirs, ours = pymatreader.read_mat(path)["Srf"], read_srf(path)
    assert ours.names == srf_names(path) == tuple(theirs["Values"]) == tuple(ROWS)
    np.testing.assert_array_equal(ours.on_mesh("lh", 5), theirs["Data"])
    np.testing.assert_allclose(theirs["Data"], list(ROWS.values()), rtol=1e-6)


@both_versions
def test_a_region_counts_its_vertices_from_one_and_the_rest_are_missing(tmp_path, version):
    path = save_srf(tmp_path / "a.mat", "rh", ROWS, roi=[3, 0], version=version)
    np.testing.assert_array_equal(read_srf(path).on_mesh("rh", 5)[1], [1, NAN, NAN, 4, NAN])


@both_versions
@pytest.mark.parametrize("roi", [None, [4, 1, 2]])
def test_a_file_of_both_hemispheres_has_the_left_first(tmp_path, version, roi):
    srf = read_srf(
        save_srf(tmp_path / "a.mat", "bi", ROWS, roi=roi, version=version, Nvert_Lhem=2.0)
    )
    np.testing.assert_array_equal(srf.on_mesh("lh", 2)[1], [NAN if roi else 1, 2])
    np.testing.assert_array_equal(srf.on_mesh("rh", 3)[1], [3, NAN if roi else 4, 5])
    with pytest.raises(InputError, match="mesh of 2 vertices"):
        srf.on_mesh("lh", 3)


@both_versions
def test_one_unnamed_beta_as_converted_from_mgh_reads(tmp_path, version):
    fields = {"Hemisphere": "lh", "Data": np.array([[1.0, 2, 3]])}
    srf = read_srf(save_struct(tmp_path / "a.mat", "Srf", fields, version))
    assert srf.on_mesh("lh", 3).tolist() == [[1, 2, 3]]


def test_a_region_is_checked_against_the_anatomy_that_was_split_off(tmp_path):
    path = save_srf(tmp_path / "prf" / "a.mat", "lh", ROWS, roi=[1], Meshes="..\\anatomy\\lh_surf")
    assert read_srf(path).on_mesh("lh", 6).shape == (3, 6)
    save_struct(tmp_path / "anatomy" / "lh_surf.mat", "Anat", {"Vertices": np.zeros((5, 3))})
    with pytest.raises(InputError, match=r"mesh of 5 vertices, but lh\.white has 6"):
        read_srf(path).on_mesh("lh", 6)


def test_the_wrong_hemisphere_or_too_small_a_mesh_is_refused(tmp_path):
    srf = read_srf(save_srf(tmp_path / "a.mat", "lh", ROWS, roi=[4]))
    with pytest.raises(InputError, match="Hemisphere is lh"):
        srf.on_mesh("rh", 5)
    with pytest.raises(InputError, match="mesh of more vertices"):
        srf.on_mesh("lh", 4)


@both_versions
@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"Hemisphere": "vol"}, "not lh, rh or bi"),
        ({"Hemisphere": "bi"}, "Nvert_Lhem"),
        ({"Data": "text"}, "no matrix"),
        ({"Data": np.zeros((3, 5, 2))}, "no matrix"),
        ({"Values": ["one"]}, "1 names"),
        ({"Roi": np.arange(5.0)}, "from 1"),
        ({"Roi": np.array([1.0, 2])}, "from 1"),
    ],
)
def test_a_malformed_structure_is_refused_by_its_fault(tmp_path, version, fields, named):
    with pytest.raises(InputError, match=named):
        read_srf(save_srf(tmp_path / "a.mat", "lh", ROWS, version=version, **fields))


def test_a_huge_array_is_refused_unread(tmp_path):
    path = save_srf(tmp_path / "a.mat", "lh", ROWS)
    with h5py.File(path, "r+") as file:
        del file["Srf/Data"]
        file["Srf"].create_dataset("Data", (10**6, 10**6), "f4", chunks=(100, 100))
    with pytest.raises(InputError, match="2 GiB"):
        read_srf(path)


@both_versions
@settings(max_examples=15)
@given(share=st.floats(0, 0.95))
def test_a_truncated_file_is_an_input_error(tmp_path_factory, version, share):
    path = save_srf(tmp_path_factory.mktemp("cut") / "a.mat", "lh", ROWS, version=version)
    whole = path.read_bytes()
    path.write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(InputError):
        read_srf(path)
