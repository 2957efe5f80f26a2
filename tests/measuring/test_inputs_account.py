"""Each participant, run and events row is used, or named with the reason."""

import shutil

import numpy as np
import pytest
from declared import undeclared
from inputs_study import (
    DERIVED,
    PREP,
    RAW,
    account,
    add_log,
    add_run,
    blocks,
    inspected,
    problems,
    write,
)

from vfcortex.errors import InputError, VfcortexWarning
from vfcortex.measuring.account import in_words, inputs_table

PLACEHOLDER = "onset\tduration\ttrial_type\tresponse_time\n"


def unused(found):
    return {(u.run.removeprefix("sub-a_"), u.input): u.reason for u in found.inputs if not u.used}


def names(found):
    assert found.problems == []
    return [scan.files.name.removeprefix("sub-a_") for scan in found.scans]


def dead_link(path):
    shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.symlink_to(".git/annex/objects/not-fetched")


@pytest.mark.parametrize(
    "content",
    [
        PLACEHOLDER,
        "",
        "onset\tduration\tsf\tcontrast\n",
        "onset\tduration\ttrial_type\n0\t13\tlow\n",
    ],
)
@pytest.mark.parametrize("tasks", [("a_acq-OD", "a_acq-OS"), ("aRight", "aLeft")])
def test_events_that_were_never_filled_in_are_a_problem_that_names_the_file(
    tmp_path, tasks, content
):
    add_run(tmp_path, f"task-{tasks[0]}", Eye="OD")
    path = add_run(tmp_path, f"task-{tasks[1]}", content)
    assert problems(tmp_path).startswith(str(path))


def test_a_visit_whose_events_are_all_placeholders_does_not_vanish(tmp_path):
    add_run(tmp_path, "task-a")
    write(tmp_path / "sub-b/func/sub-b_task-a_events.tsv", PLACEHOLDER)
    other = account(tmp_path).visits[1]
    assert other.name == "sub-b" and other.sorted_runs.problems[0].cause.startswith("has no rows")


@pytest.mark.parametrize("real", ["", "_echo-2", "_part-mag"])
def test_empty_events_for_each_echo_give_way_to_the_real_ones(tmp_path, real):
    add_run(tmp_path, "task-a", PLACEHOLDER)
    for part in ("_echo-1", "_echo-3", "_part-phase"):
        write(tmp_path / RAW / f"sub-a_task-a{part}_events.tsv", PLACEHOLDER)
    path = write(tmp_path / RAW / f"sub-a_task-a{real}_events.tsv", blocks())
    assert [scan.files.events for scan in inspected(tmp_path).scans] == [path]


@pytest.mark.parametrize(
    "name",
    [
        *("participants.tsv", "participants.json", "dataset_description.json", "task-a_bold.json"),
        *("sub-a/sub-a_sessions.tsv", f"{RAW}/sub-a_task-a_events.tsv", RAW, DERIVED),
        f"{DERIVED}/sub-a_task-a_desc-confounds_timeseries.tsv",
        f"{DERIVED}/sub-a_task-a_space-T1w_desc-preproc_bold.nii",
        f"{PREP}/sub-a",
    ],
)
def test_a_link_that_leads_nowhere_is_never_taken_as_absent(tmp_path, name):
    add_run(tmp_path, "task-a")
    write(tmp_path / "participants.tsv", "participant_id\tage\nsub-a\t30\n")
    dead_link(tmp_path / name)
    try:
        said = problems(tmp_path)
    except InputError as error:
        said = str(error)
    assert said.startswith(f"{tmp_path / name}: ")


def test_everything_that_is_left_out_is_named_with_its_reason(tmp_path):
    write(tmp_path / "participants.tsv", "participant_id\nsub-a\nsub-withdrew\n")
    (tmp_path / "sub-anatomy/anat").mkdir(parents=True)
    add_run(tmp_path, "task-a_run-1"), add_run(tmp_path, "task-a_run-2")
    add_run(tmp_path, "task-rest", PLACEHOLDER), add_run(tmp_path, "task-movie", None)
    add_run(tmp_path, "task-faces", "onset\tduration\tface\n0\t1\tsad\n")
    add_run(tmp_path, "task-prf", None)
    np.save(tmp_path / "task-prf_aperture.npy", np.ones((128, 4, 4)))
    add_run(tmp_path, "task-a_run-3", None, space="MNI152NLin6Asym")
    write(tmp_path / "task-a_events.tsv", blocks())
    with pytest.warns(VfcortexWarning, match="run-3: no preprocessed BOLD"):
        study = account(tmp_path, exclude=["run-2"])
    assert sorted(study.lines()) == [
        "Not used: sub-a_task-a_run-2: excluded on request (run-2).",
        "Not used: sub-a_task-a_run-3: no preprocessed BOLD in fsnative, fsaverage or T1w space.",
        "Not used: sub-a_task-faces: its events give no spatial_frequency and contrast.",
        "Not used: sub-a_task-movie: no events file.",
        "Not used: sub-a_task-prf: a pRF run, which only --mapping prf or hybrid fits.",
        "Not used: sub-a_task-rest: its events file has no rows.",
        "Not used: sub-anatomy, sub-withdrew: no functional data.",
    ]
    assert len(study.visits[0].unused_runs) == 6


def test_the_inputs_table_has_every_events_row(tmp_path):
    text = blocks(trial_type="grating").to_csv(sep="\t", index=False)
    add_run(tmp_path, "task-a", text + "0\t15\tn/a\tn/a\trest\n" + "16\t0\t0.3\t1\tresponse\n" * 2)
    table = inputs_table(inspected(tmp_path).inputs)
    rows = table[table["input"] == "events"]
    assert rows[["count", "lines", "used"]].to_numpy().tolist() == [
        [12, "2-13", True],
        [1, "14", True],
        [2, "15-16", False],
    ]
    assert in_words(table)[0].startswith("sub-a_task-a (events lines 15-16): not used: labelled as")
    assert undeclared("inputs", table) == []


@pytest.mark.parametrize("version", ["rec-denoised", "rec-moco", "proc-nordic"])
def test_one_version_of_an_acquisition_is_used(tmp_path, version):
    add_run(tmp_path, "task-a_run-1"), add_run(tmp_path, f"task-a_{version}_run-1", None)
    with pytest.warns(VfcortexWarning, match="another version of sub-a_task-a_run-1"):
        assert names(inspected(tmp_path)) == ["task-a_run-1"]
    other = version.partition("-")[0] + "-none"
    assert names(inspected(tmp_path, exclude=[other])) == [f"task-a_{version}_run-1"]


def test_between_two_reconstructions_the_user_must_choose(tmp_path):
    add_run(tmp_path, "task-a_rec-norm"), add_run(tmp_path, "task-a_rec-nordic")
    assert "2 versions of one acquisition" in problems(tmp_path)
    assert names(inspected(tmp_path, exclude=["rec-norm"])) == ["task-a_rec-nordic"]


def test_the_combined_magnitude_series_is_read_and_no_single_echo_or_phase(tmp_path):
    for name in ("task-a", "task-a_echo-1", "task-a_part-phase"):
        add_run(tmp_path, name)
    (scan,) = inspected(tmp_path).scans
    assert scan.images.first.name == "sub-a_task-a_space-T1w_desc-preproc_bold.nii"


def test_levels_that_are_rounded_differently_in_two_runs_are_one(tmp_path):
    add_run(tmp_path, "task-a_run-1")
    add_run(tmp_path, "task-a_run-2", blocks().replace({0.3: 0.30000001192, 3: 2.9987}))
    assert {f for s in inspected(tmp_path).scans for f in s.events["spatial_frequency"]} == {0.3, 3}


def test_a_scan_that_was_stopped_early_keeps_the_events_that_it_saw(tmp_path):
    add_run(tmp_path, "task-a_run-1"), add_run(tmp_path, "task-a_run-2", volumes=90)
    with pytest.warns(VfcortexWarning, match="3 of 12 onsets past .* stopped early"):
        found = inspected(tmp_path)
    assert [len(scan.events) for scan in found.scans] == [12, 9] and not found.problems
    assert unused(found) == {("task-a_run-2", "events"): "after the scan's end"}


def test_events_that_overrun_for_another_reason_are_refused(tmp_path):
    (
        add_run(tmp_path / "tr", "task-a_run-1", volumes=90),
        add_run(tmp_path / "tr", "task-a_run-2", volumes=90),
    )
    add_run(tmp_path / "clock", "task-a", blocks(onset=blocks()["onset"] + 100))
    assert problems(tmp_path / "tr").count("past the run's end") == 2
    assert "past the run's end" in problems(tmp_path / "clock")


def test_volumes_long_after_the_last_event_are_not_taken_as_rest(tmp_path):
    add_run(tmp_path, "task-a", blocks()[:6])  # the sixth block ends at 118 s
    with pytest.warns(VfcortexWarning, match="only the first 74 of 128 volumes"):
        assert inspected(tmp_path).scans[0].n_volumes == (118 + 30) / 2


@pytest.mark.parametrize("volumes", [128, 91])
def test_a_run_that_the_presenter_stopped_ends_there(tmp_path, volumes):
    add_log(add_run(tmp_path, "task-a", blocks()[:9], volumes=volumes), 181, "escape")
    found = inspected(tmp_path)
    assert (found.scans[0].n_volumes, found.problems) == (90, [])
    assert unused(found) == {("task-a", "volumes"): "the stimulus had ended"}


def test_a_stopped_prf_run_keeps_the_frames_that_were_shown(tmp_path):
    from vfcortex.measuring.scans import describe_scan

    add_run(tmp_path, "task-a")
    add_log(add_run(tmp_path, "task-prf", PLACEHOLDER), 181, "escape")
    np.save(tmp_path / "task-prf_aperture.npy", np.random.default_rng(0).random((128, 4, 4)) > 0.5)
    write(tmp_path / "task-prf_aperture.json", {"ApertureWidth": 40})
    (visit,) = account(tmp_path, mapping="prf").visits
    assert len(describe_scan(visit.prf_runs[0], visit, None, []).aperture.frames) == 90


@pytest.mark.parametrize(
    ("seconds", "shown", "reason"), [(9, 0, "before its first"), (50, 3, "only 25")]
)
def test_a_false_start_is_left_out_if_its_eye_has_another_run(tmp_path, seconds, shown, reason):
    add_run(tmp_path, "task-a_run-2")
    add_log(add_run(tmp_path, "task-a_run-1", blocks()[:shown]), seconds, "escape", stimuli=shown)
    with pytest.warns(VfcortexWarning, match=reason):
        found = inspected(tmp_path)
    assert names(found) == ["task-a_run-2"] and reason in unused(found)["task-a_run-1", "run"]


def test_an_eye_whose_only_run_is_too_short_is_a_problem(tmp_path):
    add_run(tmp_path, "task-a_acq-OD"), add_run(tmp_path, "task-a_acq-OS", volumes=12)
    assert "only 12 usable volumes, and no other run of OS" in problems(tmp_path)


def test_a_design_that_cannot_be_fitted_is_found_without_its_data(tmp_path):
    always = blocks(onset=np.arange(12) * 26.0 - 52, duration=26, contrast=1, spatial_frequency=3)
    path = add_run(tmp_path, "task-a", always)
    assert problems(tmp_path).startswith(f"{path}: the gratings cannot be told")
