import shutil

import numpy as np
import pandas as pd
import pytest

from vfcortex.errors import InputError, VfcortexWarning
from vfcortex.io.bids import fmriprep as prep
from vfcortex.io.bids import runs as bids
from vfcortex.io.bids.confounds import framewise_displacement, load_confounds
from vfcortex.io.bids.eyes import stated_eye
from vfcortex.measuring.acquisition import choose_images, repetition_time


def lay_out(listing, folder):
    """Empty files under the real names."""
    for line in listing.read_text().split():
        if "fmriprep" in line or "/surf/" in line:
            (folder / line).parent.mkdir(parents=True, exist_ok=True)
            (folder / line).write_text("{}" if line.endswith(".json") else "")
    return prep.fmriprep_folder(folder)


def test_real_fmriprep_names_and_sidecars_are_resolved(shared, tmp_path):
    fmriprep = lay_out(shared / "fmriprep/ds004698_filenames.txt", tmp_path)
    name = "sub-01_ses-01_task-fixedbar_run-1_hemi-L_space-fsnative_bold.json"
    shutil.copyfile(shared / "fmriprep" / name, fmriprep / "sub-01/ses-01/func" / name)
    events = tmp_path / "sub-01/ses-01/func/sub-01_ses-01_task-fixedbar_run-01_events.tsv"
    events.parent.mkdir(parents=True)
    events.touch()

    run = bids.find_runs(tmp_path, fmriprep, "sub-01", "ses-01")[0]
    assert run.events == events  # run-01 is run-1
    assert run.confounds.name.endswith("fixedbar_run-1_desc-confounds_timeseries.tsv")
    assert run.bold["T1w"]["volume"].name.endswith("run-1_space-T1w_desc-preproc_bold.nii.gz")
    images = choose_images(run, None)
    assert "hemi-L" in images.files["lh"].name and "hemi-R" in images.files["rh"].name
    assert repetition_time(run, images) == (1.2, "")
    assert prep.start_time(run, fmriprep, 1.2) == (0.549, "")
    assert prep.find_transform(fmriprep, "sub-01", "ses-02").parent.name == "anat"


def test_older_names_with_space_before_hemi_are_resolved(shared, tmp_path):
    fmriprep = lay_out(shared / "fmriprep/ds003787_filenames.txt", tmp_path)
    runs = bids.find_runs(tmp_path, fmriprep, "sub-wlsubj001", "ses-nyu3t01")
    assert len(runs) == 12
    assert choose_images(runs[0], None).files["rh"].name.endswith("fsnative_hemi-R.func.mgz")
    folders = prep.subjects_folders(tmp_path, fmriprep)
    subject = prep.find_subject(folders, "sub-wlsubj001", ["ses-nyu3t01"])
    assert subject == tmp_path / "derivatives/freesurfer/sub-wlsubj001"


@pytest.mark.parametrize(("name", "unsteady"), [("test", 1), ("nonss", 0)])
def test_real_confounds_are_read(shared, name, unsteady):
    path = shared / f"fmriprep/{name}_desc-confounds_regressors.tsv"
    table = pd.read_csv(path, sep="\t")
    confounds = load_confounds(path, len(table))
    assert (~confounds.steady).sum() == unsteady
    np.testing.assert_allclose(confounds.regressors()[:, 5], table["rot_z"])
    agrees = np.isclose(framewise_displacement(confounds.motion), confounds.displacement, atol=1e-4)
    assert agrees.sum() >= len(table) - 2  # two of one table's values do not follow from its motion
    with pytest.raises(InputError, match="rows, but its run has 99 volumes"):
        load_confounds(path, 99)


def touch(folder, *names, text=""):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def test_a_multi_echo_run_keeps_the_eye_in_its_echoes_sidecars(tmp_path):
    run = "sub-01/func/sub-01_task-a"
    touch(tmp_path, f"{run}_echo-1_bold.json", f"{run}_echo-2_bold.json", text='{"Eye": "OS"}')
    derived = ("echo-1_desc-preproc_bold.nii.gz", "space-T1w_desc-preproc_bold.nii.gz")
    touch(tmp_path, *(f"prep/{run}_{end}" for end in derived))
    (found,) = bids.find_runs(tmp_path, tmp_path / "prep", "sub-01", None)
    assert found.name == "sub-01_task-a"
    assert "echo" not in found.bold["T1w"]["volume"].name
    assert stated_eye(found, [], []) == ["OS"]


def test_a_subject_named_for_several_sessions_is_found_unless_there_are_two(tmp_path):
    touch(tmp_path, "sub-01_ses-1+2/surf/lh.white", "sub-011_ses-1/surf/lh.white")
    assert prep.find_subject([tmp_path], "sub-01", ["ses-1"]).name == "sub-01_ses-1+2"
    touch(tmp_path, "sub-01_ses-multi+1f2e/surf/lh.white")
    with pytest.raises(InputError, match="none is a visit's"):
        prep.find_subject([tmp_path], "sub-01", ["ses-1"])


@pytest.mark.parametrize(
    ("text", "displacement", "n_regressors"),
    [
        ("trans_x\trot_z\n0\t0\n0.1\t0.002\n0.1\t0.002\n", [0, 0.2, 0], 2),
        ("framewise_displacement\nn/a\n0.3\n0.1\n", [0, 0.3, 0.1], 0),
        ("csf\tglobal_signal\n1\t2\n1\t2\n1\t2\n", [np.nan] * 3, 0),
    ],
)
def test_confounds_with_a_few_columns_give_what_they_can(
    tmp_path, text, displacement, n_regressors
):
    touch(tmp_path, "confounds.tsv", text=text)
    with pytest.warns(VfcortexWarning, match="has no trans_"):
        confounds = load_confounds(tmp_path / "confounds.tsv", 3)
    np.testing.assert_allclose(confounds.displacement, displacement)
    assert confounds.regressors().shape == (3, n_regressors)
    assert ("censored volumes" in confounds.names) == ("csf" not in text)
