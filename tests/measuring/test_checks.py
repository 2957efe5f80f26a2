"""Ordinary mistakes are found from the images, and sound data are left alone."""

import shutil

import numpy as np
import pandas as pd
import pytest
from declared import undeclared
from drawn_pdf import Pdf
from signal_scans import (
    add_tissue_contrast,
    check,
    copy_run,
    edit_aperture,
    edit_bold,
    move_volumes,
    percent,
    shift_onsets,
)
from studies import as_volume, one_visit, values

from vfcortex import render
from vfcortex.errors import InputError, VfcortexWarning
from vfcortex.io.tables.writing import to_text
from vfcortex.measuring.settings import Settings
from vfcortex.measuring.visit import measure
from vfcortex.simulate.companions import wandering_gaze
from vfcortex.simulate.people import Defect

GAZE = "sub-a/ses-1/func/sub-a_ses-1_task-gratings_acq-OD_run-01_gaze.tsv"
BLIND = {"OD": Defect("blind")}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("s") / "bids"
    return one_visit(folder, {"OD": Defect("lower-left")}, mesh_level=5)


@pytest.fixture(scope="module")
def reference(original):
    return measure(original, "a")


@pytest.fixture
def study(original, tmp_path):
    return shutil.copytree(original, tmp_path / "bids")


def finding(measurement):
    return measurement.tables["quality"].iloc[0]["finding"]


def slope(measurement):
    return values(measurement.sectors, "field")["all"]


def test_a_sound_visit_passes_and_its_tables_are_declared(reference):
    checks = reference.tables["checks"].set_index("check")["status"]
    assert set(checks[checks != "passed"].index) == {"alignment", "gaze"}
    assert set(checks) == {"passed", "not-checked"}
    assert [fault for item in reference.tables.items() for fault in undeclared(*item)] == []


@pytest.mark.parametrize(("noise", "sound"), [(2.5, True), (8.0, False)])
def test_blind_and_seeing_eyes_are_judged_alike_by_their_noise(tmp_path, noise, sound):
    seeing, blind = (
        measure(one_visit(tmp_path / name, defects, noise=noise, mesh_level=5), "a")
        for name, defects in (("seeing", None), ("blind", BLIND))
    )
    expected = ["good", "no-response"] if sound else ["bad-data", "bad-data"]
    assert [finding(seeing), finding(blind)] == expected
    assert blind.sectors["unreliable"].isna().all() == sound
    assert check(blind, "timing")["status"] == "not-checked"


def test_motion_makes_an_eye_unreliable(tmp_path):
    moving = measure(one_visit(tmp_path / "moving", mesh_level=5, spikes=40), "a")
    assert moving.sectors["unreliable"].str.contains("censored").all()


@pytest.mark.parametrize("seconds", [4, -12])
def test_onsets_on_the_wrong_clock_are_measured_and_fail_the_eye(study, reference, seconds):
    shift_onsets(study, seconds)
    with pytest.warns(VfcortexWarning, match=f"s {'before' if seconds > 0 else 'after'} it should"):
        measured = measure(study, "a")
    own = check(reference, "timing")["value"]
    assert check(measured, "timing")["value"] == pytest.approx(own - seconds, abs=0.6)
    assert finding(measured) == "bad-data"


def test_an_hrf_of_the_wrong_shape_is_warned_of_with_its_cost(study, reference):
    with pytest.warns(VfcortexWarning, match="of the slope"):
        measured = measure(study, "a", settings=Settings(hrf="glover"))
    cost = measured.tables["quality"].iloc[0]["timing_cost"]
    assert cost == pytest.approx(1 - slope(measured) / slope(reference), abs=0.1)
    assert finding(measured) == "good" and "of the slope" in measured.info["notes"][0]


def test_one_mistimed_run_among_several_is_named(tmp_path):
    study = one_visit(tmp_path / "bids", runs={"gratings": 3}, mesh_level=5)
    shift_onsets(study, -8, "run-02")
    with pytest.warns(VfcortexWarning, match="run-0?2"):
        delays = measure(study, "a").tables["runs"]["delay"]
    assert (delays - delays[0]).tolist() == pytest.approx([0, 8, 0], abs=0.8)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda data: percent(data) / 100, "fractions, not percent"),
        (lambda data: percent(data) / percent(data).std(axis=1, keepdims=True), "z-scores"),
        (lambda data: percent(data) + 10_000, "a constant added"),
        (lambda data: data - data.mean(axis=1, keepdims=True), "scanner units less their mean"),
    ],
)
def test_an_impossible_scale_is_named(study, change, words):
    edit_bold(study, change)
    with pytest.warns(VfcortexWarning) as warned:
        assert finding(measure(study, "a")) == "bad-data"
    assert any(words in str(each.message) for each in warned)


def test_percent_change_is_as_good_as_intensities(study, reference):
    edit_bold(study, percent)
    measured = measure(study, "a")
    assert finding(measured) == "good"
    assert slope(measured) == pytest.approx(slope(reference), rel=0.01)


@pytest.mark.parametrize(
    ("new", "change"),
    [
        ("acq-OD_run-2", None),
        ("acq-OS_run-1", lambda data: data + np.random.default_rng(0).normal(0, 9, data.shape)),
        ("acq-OD_run-2", lambda data: np.roll(data, -4, axis=1)),
    ],
    ids=["renumbered", "reconstructed again, as the other eye", "dummy volumes dropped"],
)
def test_a_copy_of_a_run_is_refused_by_its_data(study, new, change):
    copy_run(study, "acq-OD_run-1", new)
    if change:
        edit_bold(study, change, new)
    with pytest.raises(InputError, match=r"copies of one acquisition.*--exclude"):
        measure(study, "a")


@pytest.mark.parametrize(
    ("volumes", "level", "scale", "words"),
    [
        (slice(-3, None), 12, np.array, "The last 3 of 240 volumes hold only noise"),
        (slice(100, 102), 0, np.array, "2 of 240 volumes"),
        (slice(-5, None), 12, percent, "The last 5"),
    ],
)
def test_volumes_with_no_brain_are_named_and_left_out(
    study, reference, volumes, level, scale, words
):
    def blank(data):
        data[:, volumes] = np.random.default_rng(0).rayleigh(level, data[:, volumes].shape)
        return scale(data)

    edit_bold(study, blank)
    with pytest.warns(VfcortexWarning, match=words):
        measured = measure(study, "a")
    assert finding(measured) == "good"
    assert slope(measured) == pytest.approx(slope(reference), rel=0.05)


def test_a_blind_eye_with_a_warning_is_still_to_be_confirmed_open(tmp_path):
    study = one_visit(tmp_path / "bids", BLIND, mesh_level=5)
    edit_bold(study, lambda data: data * (np.arange(data.shape[1]) < data.shape[1] - 3))
    with pytest.warns(VfcortexWarning, match="The last 3"):
        render(measure(study, "a"), tmp_path / "report.pdf")
    page = " ".join(Pdf(tmp_path / "report.pdf").texts[-1].split())
    assert "Confirm that the eye was open" in page and "See below: volumes" in page


def test_a_volume_7_mm_from_its_surfaces_is_detected_by_its_response(study):
    as_volume(study, voxel=3.0)
    # The response misses most such shifts, so it must never vouch for a volume.
    assert check(measure(study, "a"), "alignment")["status"] == "not-checked"
    move_volumes(study, [2, -3, 6])
    with pytest.warns(VfcortexWarning, match="misaligned"):
        measured = measure(study, "a")
    assert check(measured, "alignment")["value"] == pytest.approx(7, abs=2.5)
    assert finding(measured) == "bad-data"


# V1 lies about 80 mm behind the origin, so a nod of 5° moves it 7 mm.
@pytest.mark.parametrize("error", [{"millimetres": [0, 0, -7]}, {"pitch": 5}])
def test_a_blind_eyes_volume_is_placed_by_its_anatomy(tmp_path, error):
    study = one_visit(tmp_path / "bids", BLIND, mesh_level=5)
    as_volume(study, voxel=3.0), add_tissue_contrast(study)
    assert check(measure(study, "a"), "alignment")["status"] == "passed"
    move_volumes(study, **error)
    with pytest.warns(VfcortexWarning, match="misaligned"):
        assert check(measure(study, "a"), "alignment")["value"] == pytest.approx(7, abs=2.5)


def test_a_shut_eye_is_not_read_as_blindness(study):
    gaze = wandering_gaze(480, 0.3, np.random.default_rng(0))
    gaze.loc[gaze["time"].between(100, 380), ["x", "y"]] = np.nan
    (study / GAZE).write_text(to_text(gaze))
    measured = measure(study, "a")
    assert measured.sectors["unreliable"].str.contains("shut or lost").all()
    assert [fault for item in measured.tables.items() for fault in undeclared(*item)] == []


@pytest.mark.parametrize("content", [b"", b"time\tx\n0\t1\n", bytes(range(256))])
def test_a_bad_gaze_file_never_costs_the_visit(study, reference, content):
    (study / GAZE).write_bytes(content)
    with pytest.warns(VfcortexWarning, match=r"Gaze was not judged.*_gaze.tsv"):
        measured = measure(study, "a")
    pd.testing.assert_frame_equal(measured.sectors, reference.sectors)
    assert not measured.tables["inputs"].query("input == 'gaze'")["used"].item()


def test_a_flipped_aperture_is_refused_unless_the_check_is_turned_off(tmp_path):
    study = one_visit(tmp_path / "bids", runs={"gratings": 1, "prf": 1}, mesh_level=5)
    edit_aperture(study, lambda frames: frames[:, ::-1])
    with pytest.raises(InputError, match=r"aperture.npz.*up and down are mirrored"):
        measure(study, "a", settings=Settings(mapping="prf"))
    unchecked = measure(study, "a", settings=Settings(mapping="prf", maps_convention="unchecked"))
    assert check(unchecked, "orientation")["status"] == "not-checked"
    assert [fault for item in unchecked.tables.items() for fault in undeclared(*item)] == []
