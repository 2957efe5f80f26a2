"""Two eyes are told apart or refused, and never merged."""

import pandas as pd
import pytest
from inputs_study import account, add_run, blocks, inspected, problems, write

from vfcortex.errors import InputError, VfcortexWarning
from vfcortex.io.manifest import read_manifest
from vfcortex.measuring.settings import Settings


def eyes(folder, **settings):
    found = inspected(folder, **settings)
    assert found.problems == []
    return {scan.files.name.removeprefix("sub-a_"): scan.eyes for scan in found.scans}


@pytest.mark.parametrize(
    ("right", "left"),
    [
        ("task-gratingsOD", "task-gratingsOS"),
        ("task-a_acq-mb4OD", "task-a_acq-mb4OS"),
        ("task-REcsf_run-1", "task-LEcsf_run-2"),
        ("task-a_acq-righteye", "task-a_acq-lefteye"),
        ("task-gratingsod", "task-gratingsos"),
        ("task-csfR", "task-csfL"),
        ("task-a_rec-OD", "task-a_rec-OS"),
    ],
)
def test_an_eye_within_a_label_is_refused_until_a_rule_states_it(tmp_path, right, left):
    add_run(tmp_path, right), add_run(tmp_path, left)
    assert problems(tmp_path).count("never guessed. Say which eye viewed the run with --eye") == 2
    assert eyes(tmp_path, eyes=[f"{right}=OD", f"{left}=left"]) == {right: ["OD"], left: ["OS"]}


def test_an_eye_entity_states_the_eye(tmp_path):
    add_run(tmp_path, "task-a_eye-OD"), add_run(tmp_path, "task-a_eye-left")
    assert eyes(tmp_path) == {"task-a_eye-OD": ["OD"], "task-a_eye-left": ["OS"]}


@pytest.mark.parametrize(
    "names",
    [
        ("task-a_dir-LR", "task-a_dir-RL"),
        ("task-food", "task-reLearn"),
        ("task-a_acq-LR", "task-a_acq-RL"),
    ],
)
def test_labels_that_only_contain_those_letters_are_binocular(tmp_path, names):
    for name in names:
        add_run(tmp_path, name)
    assert eyes(tmp_path) == {name: ["OU"] for name in names}


@pytest.mark.parametrize(
    "mark",
    [
        lambda side: ({"side": side}, {}),
        lambda side: ({"trial_type": [f"{side}_low", f"{side}_high"] * 6}, {}),
        lambda side: ({"patched_eye": side[0].upper()}, {}),
        lambda side: ({}, {"SeriesDescription": f"ep2d_bold_{side}"}),
        lambda side: ({}, {"ViewingEye": side}),
    ],
)
def test_runs_whose_columns_or_sidecars_differ_by_eye_are_refused(tmp_path, mark):
    for run, side in enumerate(("right", "left"), 1):
        columns, sidecar = mark(side)
        add_run(tmp_path, f"task-a_run-{run}", blocks(**columns), **sidecar)
    assert problems(tmp_path).count("may name an eye") == 2
    assert list(eyes(tmp_path, eyes=["run-01=OD", "run-2=OS"]).values()) == [["OD"], ["OS"]]


@pytest.mark.parametrize(
    ("name", "values"), [("task-a", ("left", "right")), ("task-a_acq-OU", ("OD_hi", "OS_hi"))]
)
def test_a_column_that_alternates_between_eyes_is_refused(tmp_path, name, values):
    add_run(tmp_path, name, blocks(trial_type=list(values) * 6))
    assert "may name both eyes in turn" in problems(tmp_path)
    assert eyes(tmp_path, eyes=["sub-a=OU"]) == {name: ["OU"]}


def test_keys_directions_and_two_halves_of_the_screen_are_not_eyes(tmp_path):
    sides = ["left", "right"] * 6
    add_run(tmp_path, "task-a", blocks(response=sides, drift_direction=sides, tracked_eye="left"))
    add_run(
        tmp_path, "task-b", pd.concat([blocks(trial_type=f"patch_{side}") for side in sides[:2]])
    )
    add_run(tmp_path, "task-c_acq-OD", blocks(patched_eye="OS"))
    assert list(eyes(tmp_path).values()) == [["OU"], ["OU"], ["OD"]]


def test_a_broad_statement_cannot_merge_runs_that_are_named_for_two_eyes(tmp_path):
    add_run(tmp_path, "task-aOD"), add_run(tmp_path, "task-aOS")
    assert "names different eyes" in problems(tmp_path, eyes=["sub-a=OD"])
    write(tmp_path / "bold.json", {"Eye": "OU"})
    assert problems(tmp_path).count("names different eyes") == 2


def test_a_rule_corrects_a_label_that_it_names(tmp_path):
    add_run(tmp_path, "task-a_acq-OD_run-1"), add_run(tmp_path, "task-a_acq-OD_run-2")
    assert "names different eyes" in problems(tmp_path, eyes=["run-2=OS"])
    assert list(eyes(tmp_path, eyes=["acq-OD_run-2=OS"]).values()) == [["OD"], ["OS"]]


def test_a_rule_that_is_malformed_or_matches_nothing_is_not_ignored(tmp_path):
    for rule in ("OD", "task-a=third", "gratings=OD"):
        with pytest.raises(InputError, match="--eye"):
            Settings(eyes=[rule])
    add_run(tmp_path, "task-a")
    with pytest.warns(VfcortexWarning, match="--eye sub-a_run-9 matches no run"):
        (visit,) = account(tmp_path, eyes=["sub-a_run-9=OD", "sub-b=OS"]).visits
    assert visit.eye_rules == ["sub-a_run-9=OD"]


@pytest.mark.parametrize("lines", [("OD1,a.nii", "OS1,b.nii"), ("1,RE/beta.nii", "2,LE/beta.nii")])
def test_betas_of_two_eyes_need_an_eye_column(tmp_path, lines):
    text = "run,file,participant,sf,contrast,units\n" + "".join(f"{x},a,3,1,psc\n" for x in lines)
    with pytest.raises(InputError, match="seem to name both eyes"):
        read_manifest(write(tmp_path / "betas.csv", text))
