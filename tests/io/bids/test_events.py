import json

import pandas as pd
import pytest

from vfcortex.errors import InputError, VfcortexWarning
from vfcortex.io.bids.event_timing import check_timing
from vfcortex.io.bids.events import is_stimulus_table, read_events

HEADER = "onset,duration,spatial_frequency,contrast\n"


@pytest.fixture
def write(tmp_path):
    def run(content, name="sub-01/func/sub-01_task-a_run-01_events.tsv"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content if isinstance(content, str) else json.dumps(content))
        return tmp_path / name

    return run


def test_rests_and_blanks_are_left_out_and_events_are_put_in_order(write):
    events = read_events(write(HEADER + "45,13,3,1\n0,15,n/a,n/a\n15,13,0,1\n30,13,3,0\n5,2,1,0.5"))
    assert events.to_numpy().tolist() == [[5, 2, 1, 0.5], [45, 13, 3, 1]]


def test_motion_keeps_zero_coherence_and_needs_no_frequency(write):
    events = read_events(write(HEADER[:-1] + ",coherence\n0,2.5,n/a,0.5,0\n5,2.5,n/a,1,50"))
    assert events.drop(columns=["onset", "duration"]).to_dict("list") == {
        "contrast": [0.5, 1],
        "coherence": [0, 0.5],
    }


@pytest.mark.parametrize(
    ("heading", "cells", "expected"),
    [
        ("contrast", ("0.5", "1"), [0.5, 1]),
        ("contrast", ("0.5", "42.2"), [0.005, 0.422]),
        ("Contrast (%)", ("0.5", "2"), [0.005, 0.02]),
        ("contrast", ("0.5%", "2 %"), [0.005, 0.02]),
    ],
)
def test_contrast_is_percent_by_its_heading_or_its_values(write, heading, cells, expected):
    path = write(f"onset,duration,SF (cpd),{heading}\n0,1,3,{cells[0]}\n1,1,3,{cells[1]}")
    assert read_events(path)["contrast"].tolist() == expected


def test_units_are_inherited_from_the_study_s_sidecar_and_the_nearest_wins(write):
    path = write(HEADER + "1000,500,3,0.5")
    write({"contrast": {"Units": "%"}, "onset": {"Units": "s"}}, "task-a_events.json")
    write({"duration": {"Units": "ms"}}, "task-b_events.json")
    write({"onset": {"Units": "ms"}}, "sub-01/sub-01_run-1_events.json")
    with pytest.warns(VfcortexWarning, match="never exceeds 1%"):
        assert read_events(path).to_numpy().tolist() == [[1, 500, 3, 0.005]]


def test_the_eye_column_is_read(write):
    assert read_events(write(HEADER[:-1] + ",Eye\n0,1,3,1,left"))["eye"].tolist() == ["OS"]


def test_trial_types_are_mapped_through_a_conditions_table(write):
    path = write("onset,duration,trial_type\n0,13,Low\n15,15,rest\n30,13,high")
    known = write("trial_type,SF,Contrast (%)\nlow,0.3,7.5\nhigh,3,100", "conditions.csv")
    assert not is_stimulus_table(path)
    assert is_stimulus_table(path, conditions=known)
    assert read_events(path, conditions=known).to_numpy().tolist() == [
        [0, 13, 0.3, 0.075],
        [30, 13, 3, 1],
    ]
    with pytest.raises(InputError, match="does not define medium"):
        read_events(write("onset,duration,trial_type\n0,13,medium"), conditions=known)


@pytest.mark.parametrize("content", ["", "onset\tduration\n", "onset,duration,face\n0,1,x,y,z"])
def test_another_task_s_events_are_not_stimuli(write, content):
    assert not is_stimulus_table(write(content))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("0,0,3,1", "line 2: duration"),
        ("n/a,1,3,1", "line 2: onset is missing"),
        ("0,1,3,150", "line 2: contrast"),
        ("0,1,-3,1", "line 2: spatial_frequency"),
        ("0,1,n/a,n/a", "no stimulus"),
    ],
)
def test_impossible_events_are_refused(write, row, cause):
    with pytest.raises(InputError, match=cause):
        read_events(write(HEADER + row))


@pytest.mark.parametrize(
    ("onsets", "duration", "cause"),
    [
        ([0, 15_000, 90_000], 13, "onsets .* milliseconds"),
        ([0, 15, 90], 13_000, "durations .* milliseconds"),
        ([0, 15, 105], 13, "1 of 3 onsets past the run's end"),
    ],
)
def test_timing_that_cannot_fit_the_run_is_refused(onsets, duration, cause):
    with pytest.raises(InputError, match=cause):
        check_timing(pd.DataFrame({"onset": onsets, "duration": duration}), "e.tsv", 100, 1.0)


def test_events_that_stop_half_way_suggest_a_wrong_tr():
    events = pd.DataFrame({"onset": [0, 90], "duration": 13})
    check_timing(events, "e.tsv", 100, 1.0)
    with pytest.warns(VfcortexWarning, match="Check the TR"):
        check_timing(events, "e.tsv", 100, 2.0)
