import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from declared import undeclared
from planted_tuning import bars, blocks, event_run, ncsf_run, noisy, prf_run, psft_run

from vfcortex.errors import InputError
from vfcortex.fitting import fit
from vfcortex.stimulus.sequences import sequence


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Save a run as raw intensities, with a flat last vertex, and give the arguments for it."""
    monkeypatch.chdir(tmp_path)

    def save(run):
        signal = run.bold - run.bold.mean(axis=1, keepdims=True)
        np.save("bold.npy", np.vstack([1000 + 10 * signal, np.zeros(run.n_volumes)]))
        common = ["--bold", "bold.npy", "--tr", run.tr, "-o", "fits.tsv"]
        if run.aperture is not None:
            np.savez("aperture.npz", run.aperture.frames)
            return [*common, "--aperture", "aperture.npz", "--width", run.aperture.width]
        run.events.to_csv("events.tsv", sep="\t", index=False)
        return [*common, "--events", "events.tsv"]

    return save


def gratings():
    events = blocks([0.3, 3], [0.075, 0.4, 0.6, 1], duration=9)
    return event_run(events, 2 * np.sqrt(events["contrast"].to_numpy()))


def dots():
    events = sequence("motion").events
    return event_run(events, (events["contrast"] + events["coherence"]).to_numpy() - 0.25)


@pytest.mark.parametrize(
    ("model", "run", "options", "expected"),
    [
        ("slope", gratings, [], {"slope_0.3": 2, "slope_3": 2}),
        ("crf", gratings, [], {"slope_3": 2}),
        ("ncsf", ncsf_run, ["--no-prior"], {"sfp": 2, "csp": 100, "amplitude": 2}),
        (
            "psft",
            psft_run,
            ["--high-pass", "none", "--bold", "bold.npy"],
            {"peak": 1.5, "r2_cv": 1},
        ),
        ("prf", lambda: prf_run(bars(), -3, 2, 1), ["--start-time", 0], {"x": -3, "y": 2}),
        ("motion", dots, ["--hrf", "spm"], {}),
    ],
)
def test_each_model_writes_a_row_for_each_input_row(command, files, model, run, options, expected):
    outcome = command("fit", model, *files(noisy(run(), 1, 0.003)), *options)
    assert outcome.status == 0, outcome.err
    assert "1 of 2 vertices" in outcome.out
    fits = pd.read_csv("fits.tsv", sep="\t")
    assert fits["r2"][0] > 0.8
    assert fits.loc[0, list(expected)].to_dict() == pytest.approx(expected, rel=0.03)
    assert fits.loc[1].isna().all()
    assert undeclared("fit-motion" if model == "motion" else "fit", fits) == []
    assert Path("fits_areas.tsv").exists() == (model == "motion")


@pytest.mark.parametrize("baseline", [1, 0.75])
def test_motion_takes_decrements_from_a_high_baseline_contrast(command, files, baseline):
    def naka_rushton(contrast):
        return contrast**1.9 / (contrast**1.6 + 0.35**1.6)

    events = sequence("motion").events
    events = events.assign(contrast=baseline * (1.25 - events["contrast"]) ** 1.5)
    fall = 1.68 * (naka_rushton(events["contrast"]) - naka_rushton(baseline))
    run = event_run(events, (fall + 0.3 * events["coherence"] + 0.4).to_numpy())
    options = ["--hrf", "spm", "--high-pass", "none", "--baseline-contrast", baseline]
    outcome = command("fit", "motion", *files(run), *options)
    assert outcome.status == 0, outcome.err
    for name in ("fits.tsv", "fits_areas.tsv"):
        found = pd.read_csv(name, sep="\t").iloc[0]
        assert found["sigma"] == pytest.approx(0.35, rel=0.03)
        # The planted amplitudes are plateaus and the fitted ones are peaks, so compare ratios.
        ratios = found[["alpha_contrast", "coherence_sensitivity"]] / found["onset"]
        assert list(ratios) == pytest.approx([1.68 / 0.4, 0.3 / 0.4], rel=0.03)
    assert undeclared("fit-motion", pd.read_csv("fits_areas.tsv", sep="\t")) == []


def test_the_sidecar_records_the_hrf_file_and_the_inputs(command, files, tmp_path):
    arguments = files(psft_run())
    np.savetxt("hrf.txt", [0, 0.1, 0.4, 0.3, 0.2])
    assert command("fit", "psft", *arguments, "--hrf", "hrf.txt").status == 0
    sidecar = json.loads((tmp_path / "fits.json").read_text())
    assert sidecar["Settings"]["hrf"] == "hrf.txt"
    assert set(sidecar["Inputs"]) == {"bold.npy", "events.tsv", "hrf.txt"}


@pytest.mark.parametrize(
    ("model", "options", "status", "message"),
    [
        ("ncsf", [], 1, "events.tsv: cannot determine the nCSF model: they show 2 spatial"),
        ("motion", [], 1, "coherence"),
        ("slope", ["--hrf", "smp"], 1, "neither an HRF's name nor a file"),
        ("slope", ["--tr", 1500], 1, "not milliseconds"),
        ("slope", ["--high-pass", 0.01], 1, "not in Hz"),
        ("slope", ["--events", "events.tsv"], 1, "2 given, for 1 BOLD run"),
        ("slope", ["--bold", "absent.npy"], 1, "absent.npy"),
        ("slope", ["-o", "events.tsv"], 1, "would replace the input"),
        ("slope", ["--high-pass", "slow"], 2, "give seconds, or none"),
        ("prf", [], 2, "needs --aperture"),
    ],
)
def test_bad_input_is_explained(command, files, tmp_path, model, options, status, message):
    outcome = command("fit", model, *files(gratings()), *options)
    assert outcome.status == status
    assert message in outcome.err
    assert not (tmp_path / "fits.tsv").exists()


def test_python_callers_may_give_arrays_and_tables_in_percent():
    run = ncsf_run()
    events = run.events.assign(contrast=100 * run.events["contrast"])
    assert fit("ncsf", run.bold, run.tr, events=events)["csp"][0] == pytest.approx(100, 1e-3)
    with pytest.raises(InputError, match="bad value in row 0"):
        fit("ncsf", run.bold, run.tr, events=events.assign(duration=-1))
    with pytest.raises(InputError, match="one frame a volume"):
        fit("prf", run.bold, run.tr, aperture=bars().frames, width=16)
