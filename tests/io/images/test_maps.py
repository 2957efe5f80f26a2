"""Finding a participant's maps, among the names that real studies use."""

import pytest
from foreign_files import save_srf

from vfcortex.errors import InputError
from vfcortex.io.images.maps import find_maps, map_files

VISTA = [f"{hemi}.{name}.mgz" for hemi in ("lh", "rh") for name in ("x", "y", "sigma", "vexpl")]


def touch(folder, names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    return folder


def listing(shared, dataset, folder):
    lines = (shared / "fmriprep" / f"{dataset}_filenames.txt").read_text().split()
    return touch(folder, [line for line in lines if line.startswith("derivatives")]) / "derivatives"


def test_the_nyu_studys_fits_and_inferred_maps_are_told_apart(shared, tmp_path):
    folder = listing(shared, "ds003787", tmp_path)
    with pytest.raises(InputError, match=r"2 sets.*bayesian_inference_maps.*prfanalyze-vista"):
        find_maps(folder, "sub-wlsubj001")
    fits = find_maps(folder / "prfanalyze-vista", "sub-wlsubj001")
    assert (fits.kind, {path.name for path in fits.paths}) == ("vistasoft", set(VISTA))
    inferred = find_maps(folder / "*inferred*", "sub-wlsubj001")
    assert inferred.kind == "inferred"
    assert inferred.files["rh"]["angle"].name == "rh.inferred_angle.mgz"
    assert set(map_files(folder, "sub-wlsubj001")) == {*fits.paths, *inferred.paths}


def test_bids_named_maps_pair_across_their_hemispheres_folders(shared, tmp_path):
    folder = listing(shared, "ds004698", tmp_path)
    with pytest.raises(InputError, match=r"7 sets.*quoted pattern"):
        find_maps(folder, "sub-01")
    found = find_maps(folder / "*ses-all_task-all*", "sub-01")
    assert found.files["lh"]["x"].name == "sub-01_ses-all_task-all_hemi-L_space-fsnative_x0.mgz"
    assert found.files["rh"]["r2"].name.endswith("task-all_hemi-R_space-fsnative_vexpl.mgz")


@pytest.mark.parametrize("place", ["", "sub-1/", "1/prf/", "tool/sub-1/ses-2/", "sub-1_ses-2/"])
def test_a_participants_maps_are_found_and_never_anothers(tmp_path, place):
    others = ["sub-10/", "10/", "sub-2/1/", "sub-1/fsaverage/", "sub-1/.old/"]
    touch(tmp_path, [folder + name for folder in (place, *others) for name in VISTA])
    assert {path.parent for path in find_maps(tmp_path, "sub-1").paths} == {tmp_path / place}


def test_a_folder_inside_another_participants_is_not_used(tmp_path):
    folder = touch(tmp_path / "sub-2" / "surf", VISTA)
    assert len(find_maps(folder, "sub-2").paths) == 8
    with pytest.raises(InputError, match="no maps for sub-1"):
        find_maps(folder, "sub-1")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="lacks rh vexpl"):
        find_maps(touch(tmp_path, VISTA[:-1]), "sub-1")


def test_samsrf_fits_are_picked_out_from_its_time_series_and_chosen_by_name(tmp_path):
    for hemi in ("lh", "rh"):
        save_srf(tmp_path / f"{hemi}_run1.mat", hemi, {"Volume #1": [1], "Volume #2": [2]})
        for name in ("pRF", "pRF_CrsFit"):
            save_srf(tmp_path / f"{hemi}_{name}.mat", hemi, {"R^2": [1], "x0": [1], "y0": [1]})
    with pytest.raises(InputError, match="2 sets"):
        find_maps(tmp_path, "sub-1")
    found = find_maps(tmp_path / "*_pRF.mat", "sub-1")
    assert [path.name for path in found.paths] == ["lh_pRF.mat", "rh_pRF.mat"]


@pytest.mark.parametrize(
    ("place", "ending"),
    [
        ("analysis-01/sub-1/ses-1/", ".nii.gz"),
        ("sub-1/", ".nii"),
        ("prfanalyze-aprf/sub-1/", ".mgz"),
    ],
)
def test_prfanalyze_s_maps_are_found_among_its_other_outputs(tmp_path, place, ending):
    kinds = ("centerx0", "centery0", "sigmamajor", "r2", "sigmaminor", "theta", "modelpred")
    stem = place + "sub-1_ses-1_task-prf_run-01_hemi-{}_{}" + ending
    touch(tmp_path, [stem.format(side, kind) for side in "LR" for kind in kinds])
    assert find_maps(tmp_path, "sub-1").files["rh"] == {
        quantity: tmp_path / stem.format("R", kind)
        for quantity, kind in zip(("x", "y", "size", "r2"), kinds, strict=False)
    }
