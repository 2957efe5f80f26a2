import json

import eye_movements as eyes
import pandas as pd
import pypdfium2
import pytest

AT = ["--spatial-frequency", 3, "--spatial-frequency", 0.3]


def text_of(path):
    return " ".join(page.get_textpage().get_text_range() for page in pypdfium2.PdfDocument(path))


def test_observer_writes_a_table_and_its_plot_the_same_each_time(command, tmp_path):
    for name in ("a.tsv", "b.pdf"):
        assert command("observer", *AT[:2], "--pupil", 3, "-o", tmp_path / name).status == 0
    table = pd.read_csv(tmp_path / "a.tsv", sep="\t")
    assert table.columns.tolist() == ["spatial_frequency", "stage", "sensitivity"]
    assert table["stage"].tolist() == ["ideal", "template", "photocurrent", "energy", "drift"]
    assert json.loads((tmp_path / "a.json").read_text())["Settings"]["pupil_mm"] == 3
    text = text_of(tmp_path / "a.pdf")
    assert "not a measurement" in text
    assert f"{table['sensitivity'][0]:.0f}" in text
    for ending in ("tsv", "pdf"):
        assert (tmp_path / f"a.{ending}").read_bytes() == (tmp_path / f"b.{ending}").read_bytes()


@pytest.fixture
def recording(tmp_path):
    path = tmp_path / "gaze.tsv"
    eyes.track(eyes.nystagmus(), rate=100).to_csv(path, sep="\t", index=False)
    return path


def test_a_recording_adds_its_predicted_loss(command, recording, tmp_path):
    assert command("observer", *AT, "--gaze", recording, "-o", tmp_path / "a.tsv").status == 0
    loss = pd.read_csv(tmp_path / "a.tsv", sep="\t").dropna().set_index("spatial_frequency")
    assert loss["stage"].tolist() == ["drift", "drift"]
    assert loss["predicted_loss_db"][3] > 3 * loss["predicted_loss_db"][0.3] > 0
    assert f"{loss['predicted_loss_db'][3]:.2f}" in text_of(tmp_path / "a.pdf")


def test_the_recording_is_never_overwritten(command, recording):
    before = recording.read_bytes()
    assert command("observer", "--gaze", recording, "-o", recording).status == 1
    assert recording.read_bytes() == before


def test_a_recording_too_slow_to_use_is_refused_by_name(command, tmp_path):
    eyes.track(eyes.still(), rate=5, noise=0.1).to_csv(tmp_path / "slow.csv", index=False)
    outcome = command("observer", "--gaze", tmp_path / "slow.csv", "-o", tmp_path / "a.tsv")
    assert outcome.status == 1
    assert "slow.csv" in outcome.err
    assert "20 Hz" in outcome.err
    assert not (tmp_path / "a.tsv").exists()
