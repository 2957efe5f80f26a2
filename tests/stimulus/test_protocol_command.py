import json

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from vfcortex.io.bids.event_timing import check_timing
from vfcortex.io.bids.events import is_stimulus_table, read_events
from vfcortex.io.bids.inheritance import inherited_sidecar
from vfcortex.stimulus.sequences import NAMES, sequence

SMALL = ("--resolution", "160x120", "--screen-width", 12, "--distance", 50)


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.*")}


@pytest.mark.parametrize("name", NAMES)
def test_events_are_read_back_as_they_were_planned(command, tmp_path, name):
    outcome = command("protocol", name, "-o", tmp_path, "--no-frames", "--runs", 2)
    assert (outcome.status, outcome.err) == (0, "")
    path, plan = tmp_path / f"task-{name}_run-2_events.tsv", sequence(name, run=2)
    events = read_events(path)
    check_timing(events, path, plan.n_volumes, plan.tr)
    pd.testing.assert_frame_equal(events, plan.events.dropna(axis=1), check_like=True)
    assert inherited_sidecar(path)["StimulusRadius"] == plan.radius


def test_every_scheduled_frame_is_written_and_again_the_same(command, tmp_path):
    for folder in "ab":
        outcome = command("protocol", "gratings", "-o", tmp_path / folder, *SMALL, "--runs", 1)
    assert "holds a radius of 5.1°, not the protocol's 20°" in outcome.err
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
    shown = pd.read_csv(tmp_path / "a/task-gratings_run-1_schedule.tsv", sep="\t")
    assert {tmp_path / "a" / file for file in shown["stim_file"]} == set(tmp_path.glob("a/*/*.png"))
    assert inherited_sidecar(tmp_path / "a/task-gratings_run-1_events.tsv")["StimulusRadius"] == 5.1


@pytest.mark.parametrize("bits", [8, 10])
def test_a_written_frame_has_its_contrast_once_the_screens_gamma_acts(command, tmp_path, bits):
    command(
        "protocol", "gratings", "-o", tmp_path, *SMALL, "--gamma", 2.2, "--bits", bits, "--runs", 1
    )
    index = pd.read_csv(tmp_path / "task-gratings_frames.tsv", sep="\t")
    file = index.query("spatial_frequency == 0.3 and contrast == 0.6")["stim_file"].iloc[0]
    light = np.asarray(Image.open(tmp_path / file), float) ** 2.2
    assert light.shape == (120, 160)
    assert np.ptp(light) / (light.max() + light.min()) == pytest.approx(0.6, abs=0.01)


def test_a_prf_protocol_has_an_aperture_at_the_scans_tr(command, tmp_path):
    assert command("protocol", "prf", "-o", tmp_path, *SMALL, "--radius", 5, "--tr", 2).status == 0
    assert np.load(tmp_path / "task-prf_aperture.npz")["aperture"].shape == (176, 101, 101)
    assert json.loads((tmp_path / "task-prf_aperture.json").read_text())["ApertureWidth"] == 10
    assert not is_stimulus_table(tmp_path / "task-prf_run-1_events.tsv")


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (("ncsf", *SMALL), 1, "cannot draw 18 cpd"),
        (("gratings", "--radius", 30), 1, "up to 21.6°"),
        (("psft", "--scotoma", "ring"), 1, "takes no artificial scotoma"),
        (("prf", "--tr", 0), 1, "out of range"),
        (("gratings", "--runs", 0), 1, "out of range"),
        (("gratings", "--resolution", "big"), 2, "1920x1080"),
        (("bars",), 2, "gratings"),
    ],
)
def test_what_cannot_be_shown_is_refused_before_anything_is_written(
    command, tmp_path, arguments, status, message
):
    outcome = command("protocol", *arguments, "-o", tmp_path)
    assert outcome.status == status
    assert message in outcome.err
    assert not contents(tmp_path)
