import gzip
import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vfcortex.errors import InputError, VfcortexWarning
from vfcortex.io.gaze.bids import find_recording
from vfcortex.io.gaze.recording import read_gaze

DISPLAY = {
    "ScreenDistance": 1.0,
    "ScreenSize": [0.8, 0.6],
    "ScreenResolution": [800, 600],
    "ScreenOrigin": ["top", "left"],
}


def write_asc(path, samples, eyes="LEFT", end="END\t9999\tSAMPLES\tEVENTS\tRES\t40.00\t20.00"):
    lines = ["** CONVERTED", "MSG\t1 GAZE_COORDS 0.00 0.00 800.00 600.00", "12 not a sample"]
    lines += [f"START\t1000\t{eyes}\tSAMPLES", f"SAMPLES\tGAZE\t{eyes}\tRATE\t100.00"]
    lines += [f"{1000 + 10 * n}\t{sample}\t..." for n, sample in enumerate(samples)]
    path.write_text("\n".join([*lines, end, ""]))
    return path


def write_bids(root, rows, *, recording="eye1", display=DISPLAY, **fields):
    path = root / f"sub-01/func/sub-01_task-a_run-01_recording-{recording}_physio.tsv.gz"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(gzip.compress("\n".join(rows).encode()))
    common = {"Columns": ["x_coordinate", "y_coordinate"], "x_coordinate": {"Units": "pixel"}}
    (root / "task-a_physio.json").write_text(json.dumps(common | {"SamplingFrequency": 100}))
    (root / "task-a_events.json").write_text(json.dumps({"StimulusPresentation": display}))
    path.with_suffix("").with_suffix(".json").write_text(json.dumps(fields))
    return path


@pytest.mark.parametrize(
    ("name", "n", "rate"),
    [
        ("mono500", 1834, 500),
        ("mono1000", 3619, 1000),
        ("bino500", 1745, 500),
        ("binoRemote250", 5125, 250),
    ],
)
def test_real_recordings_give_the_saccade_sizes_that_the_tracker_computed(
    shared, tmp_path, command, name, n, rate
):
    path = shared / "eyelink" / f"{name}.asc.gz"
    assert command("gaze", path, "-o", tmp_path / "g.tsv").status == 0
    gaze, text = read_gaze(path), gzip.decompress(path.read_bytes()).decode()
    assert (len(gaze), gaze["time"].diff().median()) == (n, pytest.approx(1 / rate))
    start, side = int(re.search(r"\nSTART\s+(\d+)", text)[1]), "L" if name == "mono500" else "R"
    saccades = np.array([line.split() for line in re.findall(rf"ESACC {side}(.*)", text)], float)
    for begin, end, *_, size, _ in saccades:
        at = gaze.iloc[np.searchsorted(gaze["time"], (np.array([begin, end]) - start - 0.1) / 1000)]
        assert np.hypot(*at[["x", "y"]].diff().iloc[1]) == pytest.approx(size, rel=0.03, abs=0.05)


def test_eyelink_pixels_become_degrees_from_the_centre_with_y_up(tmp_path):
    gaze = read_gaze(write_asc(tmp_path / "a.asc", ["440.0\t260.0\t900", "360.0\t320.0\t900"]))
    assert gaze[["time", "x", "y"]].to_numpy().tolist() == [[0, 1, 2], [0.01, -1, -1]]


def test_a_blink_is_removed_with_its_fringe_and_a_dropped_sample_alone(tmp_path):
    samples = ["400.0\t300.0\t900"] * 100
    samples[45:60] = ["400.0\t500.0\t300"] * 5 + [".\t.\t0.0"] * 10
    samples[10] = ".\t.\t0.0"
    gaze = read_gaze(write_asc(tmp_path / "a.asc", samples))
    assert gaze["y"].abs().max() == 0
    assert gaze["lost"].sum() == 11
    assert gaze["x"].isna().sum() == pytest.approx(11 + 20, abs=2)


def test_the_eye_asked_for_is_read_or_else_the_one_lost_less(tmp_path):
    samples = ["440\t300\t900\t480\t300\t900"] * 3 + ["440\t300\t900\t.\t.\t0"]
    path = write_asc(tmp_path / "a.asc", samples, "LEFT\tRIGHT")
    assert [read_gaze(path, eye=eye)["x"][0] for eye in (None, "OD", "OS")] == [1, 2, 1]
    with pytest.warns(VfcortexWarning, match="tracked OS only"):
        read_gaze(write_asc(path, ["440\t300\t900"] * 2), eye="OD")


def test_pixels_per_degree_are_never_guessed(tmp_path):
    asc = write_asc(tmp_path / "a.asc", ["440\t300\t900"] * 3, end="")
    (plain := tmp_path / "g.csv").write_text("time,x,y\n0,440,300\n0.01,440,260\n")
    for path in (asc, plain, write_bids(tmp_path, ["440\t300"] * 2, display=None)):
        with pytest.raises(InputError, match="--pixels-per-degree"):
            read_gaze(path)
        assert read_gaze(path, pixels_per_degree=40, screen=(800, 600))["x"][0] == pytest.approx(
            1, abs=0.02
        )


@pytest.mark.parametrize(
    ("origin", "row"),
    [
        (["top", "left"], "500\t250"),
        (["bottom", "left"], "500\t350"),
        (["center", "center"], "100\t50"),
    ],
)
def test_bids_pixels_follow_the_screen_s_geometry(tmp_path, origin, row):
    gaze = read_gaze(write_bids(tmp_path, [row] * 2, display=DISPLAY | {"ScreenOrigin": origin}))
    assert gaze.loc[0, ["x", "y"]].tolist() == pytest.approx([5.7106, 2.8624], abs=1e-4)


def test_only_the_scan_s_part_of_a_bids_recording_is_kept(shared, tmp_path):
    for sidecar in (shared / "eyelink").glob("*.json"):
        shutil.copy(sidecar, tmp_path)
    (tmp_path / "task-rest_events.json").write_text(json.dumps({"StimulusPresentation": DISPLAY}))
    rows = ["1\t0\t0\t900"] * 45_446 + ["1\t400\t300\t900", "n/a\tn/a\tn/a\tn/a"] * 200
    path = tmp_path / "sub-01_ses-01_task-rest_run-01_recording-eye1_physio.tsv.gz"
    path.write_bytes(gzip.compress("\n".join(rows).encode()))
    gaze = read_gaze(path, duration=0.2995)
    assert (len(gaze), gaze["lost"].mean(), gaze["x"].abs().max()) == (300, 0.5, 0)


def test_a_run_s_recording_is_found_by_its_entities_and_its_eye(tmp_path):
    write_bids(tmp_path, ["1"], recording="cardiac", Columns=["cardiac"])
    left = write_bids(tmp_path, ["1\t1"], recording="eye1", RecordedEye="left")
    right = write_bids(tmp_path, ["1\t1"], recording="eye2", RecordedEye="right")
    bold = "sub-01_task-a_run-1_hemi-L_space-fsnative_bold.func.gii"
    assert [find_recording(bold, tmp_path, eye=eye) for eye in ("OU", "OD")] == [left, right]
    assert find_recording(bold.replace("run-1", "run-2"), tmp_path) is None


def test_the_command_never_replaces_a_recording_s_sidecar(tmp_path, command):
    path = write_bids(tmp_path, ["1\t1"] * 3)
    assert "would replace the input" in command("gaze", path, "-o", path.with_suffix("")).err


def test_time_in_milliseconds_is_converted_and_time_running_back_is_refused(tmp_path):
    (path := tmp_path / "g.csv").write_text("time,x,y\n0,1,1\n2,1,2\n")
    with pytest.warns(VfcortexWarning, match="read as ms"):
        assert read_gaze(path)["time"].tolist() == [0, 0.002]
    path.write_text("time,x,y\n0,1,1\n0.1,1,2\n0,1,1\n")
    with pytest.raises(InputError, match="line 4: time"):
        read_gaze(path)


@settings(max_examples=15)
@given(st.sampled_from([np.nan, 0, 1e8, -32768]), st.integers(0, 180), st.integers(2, 20))
def test_a_lost_stretch_is_found_however_the_table_marks_it(tmp_path_factory, mark, start, length):
    position = np.random.default_rng(0).normal(size=(200, 2))
    position[start : start + length] = mark
    path = tmp_path_factory.getbasetemp() / "marked.csv"
    pd.DataFrame(position, columns=["x", "y"]).assign(time=np.arange(200) / 100).to_csv(
        path, index=False
    )
    assert np.flatnonzero(read_gaze(path)["lost"]).tolist() == list(range(start, start + length))


@pytest.mark.parametrize("distance", [1, [0, 0, 1], [0.0, 0.0, -1.0], [0, 0.6, 0.8]])
def test_the_screen_s_distance_may_be_its_x_y_and_z(tmp_path, distance):
    path = write_bids(tmp_path, ["500\t300"] * 3, display=DISPLAY | {"ScreenDistance": distance})
    assert read_gaze(path)["x"][0] == pytest.approx(np.degrees(np.arctan(0.1)))
