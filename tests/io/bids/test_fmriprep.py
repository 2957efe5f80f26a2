"""What each version of fMRIPrep wrote, and what it meant."""

import nibabel as nib
import numpy as np
import pytest
from foreign_files import save_overlay
from inputs_study import PREP, account, add_run, inspected, problems, write

from vfcortex.errors import VfcortexWarning
from vfcortex.io.bids.fmriprep import subject_used
from vfcortex.measuring.scans import describe_scan

# Forty slices in 2 s. fMRIPrep's reference lies midway between the first and the last.
SLICES = {"SliceTiming": [n / 20 for n in range(40)]}
SUMMARY = "sub-a/figures/sub-a_task-a_desc-summary_bold.html"
LOG = "sub-a/log/20210101-120000_x/fmriprep.toml"
MNI = "sub-a/func/sub-a_task-a_space-MNI152NLin2009cAsym_desc-preproc_bold"


def made_by(folder, version):
    maker = {"Name": "fMRIPrep", "Version": version}
    about = {"GeneratedBy": [maker]} if version >= "20.2" else {"PipelineDescription": maker}
    write(folder / "dataset_description.json", about)


@pytest.mark.parametrize(
    ("version", "raw", "sidecar", "files", "start"),
    [
        ("20.2.3", SLICES, {}, {}, 0.975),
        ("1.5.8", SLICES, {}, {}, 0.975),
        ("20.2.0", {}, {}, {}, 0),
        ("20.2.1", SLICES, {}, {LOG: 'ignore = [ "fieldmaps", "slicetiming",]\n'}, 0),
        ("20.2.1", {}, {}, {SUMMARY: "<li>Slice timing correction: Applied</li>"}, 1),
        ("20.2.1", SLICES, {}, {SUMMARY: "<li>Slice timing correction: Not applied</li>"}, 0),
        ("20.2.7", SLICES, {}, {LOG: "slice_time_ref = 0.0\n"}, 0),
        ("20.2.7", SLICES, {}, {f"{MNI}.json": {"StartTime": 0.2}, f"{MNI}.nii.gz": ""}, 0.2),
        ("23.1.4", SLICES, {"SliceTimingCorrected": False}, {}, 0),
        ("23.1.4", SLICES, {"SliceTimingCorrected": True, "StartTime": 0}, {}, 0),
    ],
)
def test_the_first_volume_s_time_follows_what_was_done(
    tmp_path, version, raw, sidecar, files, start
):
    add_run(tmp_path, "task-a", **sidecar)
    write(tmp_path / "task-a_bold.json", raw)
    made_by(tmp_path / PREP, version)
    for name, content in files.items():
        write(tmp_path / PREP / name, content)
    assert inspected(tmp_path).scans[0].start_time == pytest.approx(start)


@pytest.mark.parametrize(
    ("sidecar", "start"),
    [({"StartTime": 0}, 0), ({"StartTime": 0.0}, 0), ({"StartTime": 0.4}, 0.4), ({}, 1)],
)
def test_a_prf_run_is_sampled_at_mid_tr_only_if_it_states_no_time(tmp_path, sidecar, start):
    add_run(tmp_path, "task-a"), add_run(tmp_path, "task-prf", None, ApertureWidth=40, **sidecar)
    np.save(tmp_path / "task-prf_aperture.npy", np.random.default_rng(0).random((128, 4, 4)) > 0.5)
    (visit,) = account(tmp_path, mapping="prf").visits
    assert describe_scan(visit.prf_runs[0], visit, None, []).start_time == start


@pytest.mark.parametrize("header", [1, 2000, 0.72])
def test_the_sidecar_s_tr_is_used_with_a_warning_whatever_the_header_says(tmp_path, header):
    add_run(tmp_path, "task-a", header_tr=header)
    with pytest.warns(VfcortexWarning, match=f"header gives a TR of {header} s"):
        found = inspected(tmp_path)
    assert found.scans[0].tr == 2 and "the sidecar's 2 s is used" in found.inputs[0].reason


def test_sidecars_that_disagree_on_the_tr_are_refused(tmp_path):
    add_run(tmp_path, "task-a")
    write(tmp_path / "task-a_bold.json", {"RepetitionTime": 1})
    assert "TR disagrees" in problems(tmp_path)


SIZES = {"sub-a": 5, "sub-a_ses-1": 6, "sub-a_ses-1.long.sub-a": 5, "sub-a_ses-2": 7}
SURFACE = "ses-1/func/sub-a_ses-1_task-a_hemi-L_space-fsnative_bold.func.gii"
VOLUME = "ses-1/func/sub-a_ses-1_task-a_space-T1w_desc-preproc_bold.nii.gz"
TO_T1W = "from-fsnative_to-T1w_mode-image_xfm.txt"


@pytest.mark.parametrize(
    ("version", "files", "subject"),
    [
        (None, {SURFACE: 5}, "sub-a"),
        (None, {SURFACE: 6}, "sub-a_ses-1"),
        ("25.2.0", {SURFACE: 7}, "sub-a_ses-2"),
        (None, {VOLUME: 0}, "sub-a"),
        ("23.2.1", {VOLUME: 0, f"ses-1/anat/sub-a_ses-1_{TO_T1W}": 0}, "sub-a"),
        ("25.2.0", {VOLUME: 0, f"ses-1/anat/sub-a_ses-1_{TO_T1W}": 0}, "sub-a_ses-1"),
        ("25.2.0", {VOLUME: 0, f"ses-2/anat/sub-a_ses-2_{TO_T1W}": 0}, "sub-a_ses-2"),
        ("25.2.0", {VOLUME: 0, f"anat/sub-a_{TO_T1W}": 0}, "sub-a"),
        # With --no-track-sessions the transform has a session, and the subject has none.
        (
            "25.2.5",
            {
                VOLUME: 0,
                f"ses-1/anat/sub-a_ses-1_{TO_T1W}": 0,
                "ses-1/anat/sub-a_ses-1_hemi-L_pial.surf.gii": 5,
            },
            "sub-a",
        ),
    ],
)
def test_the_freesurfer_subject_is_the_one_that_fmriprep_used(tmp_path, version, files, subject):
    for name, size in SIZES.items():
        (tmp_path / name / "surf").mkdir(parents=True)
        mesh = np.zeros((size, 3)), np.array([[0, 1, 2]])
        nib.freesurfer.write_geometry(tmp_path / name / "surf/lh.white", *mesh)
    prep = tmp_path / "prep"
    for name, size in files.items():
        save_overlay(prep / "sub-a" / name, np.ones(size)) if size else write(
            prep / "sub-a" / name, ""
        )
    if version:
        made_by(prep, version)
    assert subject_used([tmp_path], prep, "sub-a", ["ses-1", None, "ses-2"]).name == subject
