"""Whole runs on a make-believe display, which needs neither PsychoPy nor eight minutes."""

import json
import sys

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from declared import undeclared
from drawn_pdf import Pdf
from presenter_site import REFRESH, InstantWindow, pulses, site_file
from scipy import stats
from studies import FUNC, one_visit, values

import vfcortex
from vfcortex.errors import InputError, VfcortexWarning
from vfcortex.io.bids.events import read_events
from vfcortex.stimulus.log import log_of, read_presentation
from vfcortex.stimulus.sequences import sequence

# Few pixels, so that frames are quickly drawn.
TINY = {"columns": 64, "rows": 64, "width_cm": 30.0, "distance_cm": 40.0}
COARSE = ("--spatial-frequency", 0.3)


@pytest.fixture
def present(command, monkeypatch, tmp_path):
    """Present a run of the right eye. The outcome has the path of its ``events``."""

    def run(*flags, name="gratings", keys=(), freezes=(), scanner=None, screen=TINY, number=1):
        window = InstantWindow(keys, freezes).install(monkeypatch)
        site = site_file(tmp_path / "site.toml", screen=screen, scanner=scanner or {})
        which = ("--participant-label", "a", "--session-label", 1, "--eye", "od", "--run", number)
        flags += COARSE if name == "gratings" else ()
        outcome = command("present", name, tmp_path / "bids", "--site", site, *which, *flags)
        stem = f"sub-a_ses-1_task-{name}_acq-OD_run-{number}"
        outcome.events = tmp_path / f"bids/sub-a/ses-1/func/{stem}_events.tsv"
        outcome.window = window
        return outcome

    return run


PLAN = sequence("gratings", spatial_frequencies=[0.3])


def test_a_clean_run_has_the_planned_events_the_eye_and_the_radius(present):
    outcome = present(keys=pulses(300))
    assert (outcome.status, outcome.err) == (0, "")
    assert "Testing the RIGHT eye (OD)\nCover the patient's LEFT eye" in outcome.out
    pd.testing.assert_frame_equal(read_events(outcome.events), PLAN.events, atol=REFRESH / 2)
    sidecar = json.loads(outcome.events.with_suffix(".json").read_text())
    assert (sidecar["Eye"], sidecar["StimulusRadius"]) == ("OD", 20)
    shown = read_presentation(outcome.events)
    assert (shown.pulses, shown.dropped_frames, shown.problems(300, 1)) == (300, 0, [])
    assert (shown.usable_volumes(310, 1), shown.usable_volumes(200, 1)) == (300, 200)
    for name, path in (("events", outcome.events), ("log", log_of(outcome.events))):
        assert undeclared(f"stimulus-{name}", pd.read_csv(path, sep="\t")) == []


@pytest.mark.parametrize(("saved", "first_onset", "wrong"), [(False, 15, 304), (True, 19, 300)])
def test_onsets_count_from_the_first_saved_volume(present, saved, first_onset, wrong):
    # A stray pulse while setting up, and a contact that bounces, must not count as dummies.
    keys = [(2, "5"), *pulses(40, first=10), (11.01, "5")]
    scanner = {"dummy_pulses": 4, "dummy_volumes_saved": saved}
    outcome = present("--stop-after", 20, keys=keys, scanner=scanner)
    assert read_events(outcome.events)["onset"][0] == pytest.approx(first_onset, abs=REFRESH)
    log = pd.read_csv(log_of(outcome.events), sep="\t")
    began = log.query("event == 'stimulus'")["computer_time"].item()
    assert began == pytest.approx(10 + 4 + 15, abs=REFRESH)
    assert "every onset is 4 s too" in read_presentation(outcome.events).problems(wrong, 1)[-1]


def test_a_freeze_makes_one_onset_late_and_no_other(present):
    late = PLAN.events["onset"][1]
    outcome = present(keys=pulses(300), freezes=[(3 + late - 0.25, 1.0)])
    lateness = (read_events(outcome.events) - PLAN.events)["onset"]
    assert lateness.pop(1) == pytest.approx(0.78, abs=0.03)
    assert lateness.abs().max() < REFRESH
    assert read_presentation(outcome.events).dropped_frames == 60
    assert "froze for up to 1.00 s" in outcome.err


@pytest.mark.parametrize("rate", [0.9995, 1.0005])
def test_it_keeps_to_a_scanner_whose_clock_runs_at_another_rate(present, rate):
    keys = pulses(300, tr=rate)
    del keys[100:103]
    outcome = present(keys=[*keys, (50.5, "5")])
    began = pd.read_csv(log_of(outcome.events), sep="\t").query("event == 'stimulus'")
    # Left to itself, the computer would be 0.14 s out by the last block.
    wanted = 3 + rate * PLAN.events["onset"].to_numpy()
    assert began["computer_time"].to_numpy() == pytest.approx(wanted, abs=0.04)
    assert began["onset"].to_numpy() == pytest.approx(PLAN.events["onset"], abs=REFRESH)
    assert "3 of the scanner's pulses did not arrive" in outcome.err


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        (pulses(1), None),
        (pulses(30, tr=1.5), "Pulses came every 1.5 s, but the TR is 1 s"),
        (pulses(30, first=0.4), "If the scanner was already running"),
    ],
)
def test_doubtful_pulses_are_reported_and_move_no_onset(present, keys, problem):
    outcome = present("--stop-after", 31, keys=keys)
    problems = read_presentation(outcome.events).problems()[1:]
    assert [problem in each for each in problems] == ([True] if problem else [])
    began = pd.read_csv(log_of(outcome.events), sep="\t").query("event == 'stimulus'")
    assert began["computer_time"].tolist() == pytest.approx(keys[0][0] + np.r_[15, 30], abs=0.02)


def test_targets_blacken_the_mark_for_a_fifth_of_a_second_and_misses_are_counted(present):
    flags = ("--attention-task", "--stop-after", 60)
    first = present(*flags, keys=pulses(1))
    targets = pd.read_csv(log_of(first.events), sep="\t").query("event == 'target'")
    black = [time for time, shapes in first.window.shapes if shapes == 1]
    assert len(targets) >= 5 and len(black) == pytest.approx(12 * len(targets), abs=2)
    assert set(targets["computer_time"]) <= set(np.round(black, 4))

    first.events.parents[2].rename(first.events.parents[3] / "earlier")
    a, b, c = targets["computer_time"][:3]
    second = present(*flags, keys=[*pulses(1), (a + 0.5, "1"), (b + 1.5, "b"), (c + 3, "1")])
    shown = read_presentation(second.events)
    assert (shown.presses, shown.targets - shown.missed_targets) == (3, 2)
    assert len(shown.problems()) == 1  # only that it was cut short


def test_escape_before_the_first_pulse_writes_nothing(present, tmp_path):
    outcome = present(keys=[(1, "escape")])
    assert outcome.status == 0 and not (tmp_path / "bids").exists()


def test_escape_in_a_block_records_how_long_it_was_shown(present):
    outcome = present(keys=[*pulses(30), (3 + 20.5, "escape")])
    assert read_events(outcome.events)["duration"].item() == pytest.approx(5.5, abs=2 * REFRESH)
    shown = read_presentation(outcome.events)
    assert (shown.cut_short, shown.usable_volumes(300, 1)) == (True, 20)


def test_a_crash_in_a_block_leaves_it_on_record(present, monkeypatch, tmp_path):
    show = InstantWindow.show

    def failing(window, shapes=()):
        if window.time > 3 + 35:
            raise RuntimeError("the graphics driver failed")
        return show(window, shapes)

    monkeypatch.setattr(InstantWindow, "show", failing)
    with pytest.raises(RuntimeError):
        present(keys=pulses(40))
    (events,) = tmp_path.rglob("*_events.tsv")
    assert read_events(events)["duration"].tolist() == pytest.approx([13, 5], abs=0.12)
    shown = read_presentation(events)
    assert (shown.ending, shown.seconds) == ("interrupted", pytest.approx(35, abs=0.12))


def test_a_prf_runs_aperture_is_blank_for_its_saved_dummy_volumes(present):
    scanner = {"tr": 2.0, "dummy_pulses": 3, "dummy_volumes_saved": True}
    outcome = present("--stop-after", 1, name="prf", keys=pulses(4, tr=2), scanner=scanner)
    frames = np.load(str(outcome.events).replace("events.tsv", "aperture.npz"))["aperture"]
    assert len(frames) == 3 + 176 and frames.any(axis=(1, 2)).argmax() == 3 + 8


def test_a_data_sets_own_files_are_kept_and_a_scanned_run_is_not_shown_again(present, tmp_path):
    func = tmp_path / "bids/sub-a/ses-1/func"
    func.mkdir(parents=True)
    (func / "sub-a_ses-1_task-gratings_acq-OD_run-01_echo-1_bold.nii.gz").touch()
    (tmp_path / "bids/.bidsignore").write_text("notes")
    (tmp_path / "bids/dataset_description.json").write_text("{}")
    assert "never overwritten. Give --run 2" in present().err
    for number in (2, 3):
        assert present("--emulate-scanner", "--stop-after", 1, number=number).status == 0
    ignored = (tmp_path / "bids/.bidsignore").read_text().split()
    assert ignored == ["notes", "*_presentation.*", "*_aperture.*"]
    assert (tmp_path / "bids/dataset_description.json").read_text() == "{}"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--participant-label", "a_b"), "is not a BIDS label"),
        (("--session-label", ""), "is not a BIDS label"),
        (("--run", 0), "Count runs from 1"),
        (("--stop-after", -1), "out of range"),
        (("--tr", 1000), "out of range"),
        (("--spatial-frequency", 3), "cannot draw 3 cpd"),
    ],
)
def test_a_wrong_option_is_refused_before_the_display_opens(present, tmp_path, flags, message):
    outcome = present(*flags)
    assert outcome.status == 1 and message in outcome.err
    assert outcome.window.time == 0 and not (tmp_path / "bids").exists()


def test_without_psychopy_it_says_how_to_install_it(command, monkeypatch, tmp_path):
    assert not {"psychopy", "pyglet", "serial"} & set(sys.modules)  # nothing has needed them
    monkeypatch.setitem(sys.modules, "psychopy", None)
    site = tmp_path / "site.toml"
    assert command("site", "-o", site).status == command("site", site).status == 0
    run = ("--participant-label", "a", "--eye", "OD", "--run", 1)
    for arguments in (
        ("present", "gratings", tmp_path, "--site", site, *run),
        ("site", site, "--card"),
    ):
        outcome = command(*arguments)
        assert outcome.status == 1 and 'pip install ".[present]"' in outcome.err


def test_a_lost_or_damaged_log_is_not_passed_over(present):
    events = present("--stop-after", 5, keys=pulses(9)).events
    log, whole = log_of(events), log_of(events).read_text()
    log.write_text(whole[: whole.rindex("\tend") + 2])  # a power cut in mid-row
    assert read_presentation(events).ending == "interrupted"
    log.write_text(whole.splitlines()[0] + "\n")
    with pytest.raises(InputError, match="does not say when the run began"):
        read_presentation(events)
    log.unlink()
    with pytest.warns(VfcortexWarning, match="is missing"):
        assert read_presentation(events) is None


def bold_response(events, times):
    """A √C response through SPM's HRF, whose integral is a difference of gamma distributions."""

    def step(lag):
        return (stats.gamma.cdf(lag, 6) - stats.gamma.cdf(lag, 16) / 6) * 1.2

    lags = times[:, None] - events["onset"].to_numpy()
    return (step(lags) - step(lags - events["duration"].to_numpy())) @ events["contrast"] ** 0.5


@pytest.mark.parametrize(
    ("escape", "n_volumes"),
    [(None, 304), (200, 304), (None, 200)],
    ids=["whole", "presenter stopped first", "scanner stopped first"],
)
def test_its_events_go_through_assess_to_the_right_field(
    present, command, tmp_path, escape, n_volumes
):
    study = one_visit(tmp_path / "bids", mesh_level=5, tr=1.0)
    templates = [next((study / FUNC).glob(f"*hemi-{side}*.gii")) for side in "LR"]
    sizes = [len(nib.load(path).darrays[0].data) for path in templates]
    for path in (*(study / FUNC).iterdir(), *study.glob("sub-a/ses-1/func/*")):
        path.unlink()
    keys = pulses(n_volumes) + ([(3 + escape, "escape")] if escape else [])
    scanner = {"dummy_pulses": 4, "dummy_volumes_saved": True}
    events = present("--attention-task", keys=keys, scanner=scanner, freezes=[(50, 0.25)]).events

    truth = pd.read_csv(next(study.glob("derivatives/truth/**/*.tsv")), sep="\t")
    response = bold_response(pd.read_csv(events, sep="\t"), np.arange(n_volumes, dtype=float))
    rng = np.random.default_rng(0)
    for hemi, size in zip(("lh", "rh"), sizes, strict=True):
        percent = rng.normal(0, 0.3, (size, n_volumes))
        seeing = truth.query("hemi == @hemi and not (x > 0 and y > 0)")["vertex"]
        percent[seeing] += 2 * response
        if escape:  # the desktop, which all of cortex answers
            percent[:, escape + 2 :] += 3
        name = events.name.replace("events.tsv", f"hemi-{hemi[0].upper()}_space-fsnative_bold")
        volumes = [nib.gifti.GiftiDataArray(v) for v in np.float32(1000 + 10 * percent.T)]
        nib.GiftiImage(darrays=volumes).to_filename(study / FUNC / f"{name}.func.gii")

    outcome = command("assess", study, tmp_path / "out", "participant")
    assert outcome.status == 0, outcome.err
    visit = vfcortex.read_measurement(tmp_path / "out/sub-a/ses-1/sub-a_ses-1_sectors.tsv")
    found = values(visit.sectors, "quadrant")
    assert found.pop("upper-right") < 0.7
    assert found.to_numpy() == pytest.approx(2, rel=0.15)
    text = " ".join(" ".join(Pdf(next(tmp_path.glob("out/sub-a/*/*.pdf"))).texts).split())
    targets = read_presentation(events).targets
    assert f"Dropped frames: 15. Attention targets missed: {targets} of {targets}" in text
    assert ("cut short at 200 of 304 s" in text) == bool(escape)
    assert ("The scan stopped at 200 of 304 s" in text) == (n_volumes == 200)


def test_a_prf_run_that_was_cut_short_still_maps_the_field(present, tmp_path):
    runs = {"gratings": 1, "prf": 1}
    study = one_visit(tmp_path / "bids", runs=runs, mesh_level=5, tr=1.0, noise=0.2)
    for path in study.glob("task-prf_aperture.*"):
        path.unlink()
    for path in (study / FUNC).glob("*task-prf*"):
        path.rename(str(path).replace("run-01", "run-1"))
    assert present(name="prf", keys=[*pulses(352), (3 + 300, "escape")]).status == 0
    visit = vfcortex.measure(study, "a", settings=vfcortex.Settings(mapping="prf"))
    truth = pd.read_csv(next(study.glob("derivatives/truth/**/*.tsv")), sep="\t")
    found = visit.tables["vertices"].merge(truth, on=["hemi", "vertex"], suffixes=("", "_true"))
    errors = np.hypot(found["x"] - found["x_true"], found["y"] - found["y_true"]).dropna()
    # The atlas alone is out by a quarter of the eccentricity.
    assert len(errors) > 100 and (errors / found["eccentricity_true"]).median() < 0.125
