import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vfcortex.quality.fixation import fixation

NOISE = np.random.default_rng(0).normal(size=(2, 2000))
WHITE = np.linalg.solve(np.linalg.cholesky(np.cov(NOISE)), NOISE - NOISE.mean(axis=1)[:, None])


def recording(sd_x, sd_y, rho=0.0, offset=(0, 0)):
    """Samples with exactly these moments."""
    x, y = sd_x * WHITE[0], sd_y * (rho * WHITE[0] + np.sqrt(1 - rho**2) * WHITE[1])
    return pd.DataFrame({"time": np.arange(2000) / 100, "x": x + offset[0], "y": y + offset[1]})


def test_the_command_gives_the_closed_form_for_severe_nystagmus(tmp_path, command):
    recording(1.08, 1.60, 0.3, (0.5, -1)).to_csv(tmp_path / "g.csv", index=False)
    outcome = command("gaze", tmp_path / "g.csv", "-o", tmp_path / "o.tsv")
    row = pd.read_csv(tmp_path / "o.tsv", sep="\t").iloc[0]
    assert row[["bcea95", "offset_x", "offset_y"]].tolist() == pytest.approx(
        [31.03, 0.5, -1], abs=0.005
    )
    assert "beyond the 20 deg²" in outcome.err


@pytest.mark.parametrize(("name", "share"), [("bcea63", 0.63), ("bcea95", 0.95)])
def test_each_ellipse_holds_its_share_of_the_samples(name, share):
    gaze = recording(1, 1)
    inside = np.pi * (gaze["x"] ** 2 + gaze["y"] ** 2) <= fixation(gaze)[name]
    assert inside.mean() == pytest.approx(share, abs=0.02)


@given(st.floats(0, 2 * np.pi), st.floats(-5, 5))
def test_the_area_does_not_change_when_gaze_is_turned_or_shifted(angle, shift):
    gaze = recording(0.5, 2, 0.6)
    moved = (gaze["x"] + 1j * gaze["y"]).to_numpy() * np.exp(1j * angle) + shift
    turned = fixation(gaze.assign(x=moved.real, y=moved.imag))
    assert turned["bcea95"] == pytest.approx(fixation(gaze)["bcea95"])


@pytest.mark.parametrize(
    ("area", "grade"),
    [(0, "steady"), (2.6, "steady"), (19, "unsteady"), (60, "poor"), (140, "very-poor")],
)
def test_grades_follow_the_area(area, grade):
    sd = np.sqrt(area / 18.8227)
    assert fixation(recording(sd, sd))["grade"] == grade


@pytest.mark.parametrize("shut", [1200, 2000])
def test_a_shut_eye_is_not_graded_as_steady(shut):
    gaze = recording(0.1, 0.1)
    gaze.loc[: shut - 1, ["x", "y"]] = np.nan
    row = fixation(gaze)
    assert [row["lost"], row["longest_loss"]] == pytest.approx([shut / 2000, shut / 100])
    assert row["grade"] == "lost"
    assert "mimic a blind field" in row["warning"]


def test_a_pause_in_the_recording_is_not_a_lost_eye():
    row = fixation(recording(0.1, 0.1).drop(range(500, 1000)))
    assert [row["lost"], row["unrecorded"], row["duration"]] == pytest.approx([0, 5, 15])


@pytest.mark.parametrize("degrees", [0, 90, 40])
def test_gaze_that_swings_along_one_axis_is_graded_by_its_length(degrees):
    along, across = np.random.default_rng(0).normal(0, [[3.5], [0.03]], (2, 5000))
    path = (along + 1j * across) * np.exp(1j * np.radians(degrees))
    row = fixation(pd.DataFrame({"time": np.arange(5000) / 500, "x": path.real, "y": path.imag}))
    assert row["bcea95"] < 2.7 and row["sd_long"] == pytest.approx(3.5, rel=0.03)
    assert row["grade"] == "poor" and "along one axis" in row["warning"]
