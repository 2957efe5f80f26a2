import shutil

import numpy as np
import pandas as pd
import pytest

from vfcortex.errors import InputError
from vfcortex.io import bids
from vfcortex.io.confounds import load_confounds
from vfcortex.measuring.acquisition import choose_images, repetition_time, start_time
from vfcortex.quality.motion import framewise_displacement


def lay_out(listing, folder):
    """Empty files under the real names."""
    for line in listing.read_text().split():
        if "fmriprep" in line or "/surf/" in line:
            (folder / line).parent.mkdir(parents=True, exist_ok=True)
            (folder / line).write_text("{}" if line.endswith(".json") else "")
    return bids.fmriprep_folder(folder)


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
    assert (repetition_time(run, images), start_time(run, images)) == (1.2, 0.549)
    assert bids.find_transform(fmriprep, "sub-01", "ses-02").parent.name == "anat"


def test_older_names_with_space_before_hemi_are_resolved(shared, tmp_path):
    fmriprep = lay_out(shared / "fmriprep/ds003787_filenames.txt", tmp_path)
    runs = bids.find_runs(tmp_path, fmriprep, "sub-wlsubj001", "ses-nyu3t01")
    assert len(runs) == 12
    assert choose_images(runs[0], None).files["rh"].name.endswith("fsnative_hemi-R.func.mgz")
    folders = bids.subjects_folders(tmp_path, fmriprep)
    subject = bids.find_subject(folders, "sub-wlsubj001", ["ses-nyu3t01"])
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
