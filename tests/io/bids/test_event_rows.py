"""Whatever way a run was logged, its events are the blocks that were on the screen."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from inputs_study import blocks, write

from vfcortex.errors import InputError, VfcortexWarning
from vfcortex.io.bids.event_levels import merge_rounded
from vfcortex.io.bids.events import find_stimuli, load_events, read_events

SHOWN = blocks(trial_type="grating")
ONSET = SHOWN["onset"]


def rows(trial_type, delay=0, duration=13, **columns):
    return SHOWN.assign(trial_type=trial_type, onset=ONSET + delay, duration=duration, **columns)


LOGS = {
    "two screen components": [rows("patch_a"), rows("patch_b")],
    "a log joined to itself": [blocks(), blocks()],
    "components a frame apart": [rows("upper", 0, 12.983), rows("lower", 0.017, 12.983)],
    "a row for each reversal too": [SHOWN, *(rows("reversal", t, 0.5) for t in range(13))],
    "overlapping halves": [rows("grating", 0, 9), rows("grating", 4, 9)],
    "a trial around its grating": [rows("trial", 0, 15), SHOWN],
    "a trial around unnamed stimuli": [rows("block", -1, 15), rows("low")],
    "a trial that ends in a blank": [rows("trial", 0, 15), rows("ITI", 13, 2)],
    "a brief probe within a block": [rows("block"), rows("dimming", 5, 0.2)],
    "rests with the trial's values": [SHOWN, rows("rest", 13, 2)],
    "a grating that goes off": [rows("gratingOn"), rows("gratingOff", 13, 2)],
    "a fixation cross with default values": [SHOWN, rows("Fixation cross", 13, 2, contrast=1)],
    "rests named in event_type": [
        SHOWN.assign(event_type="stim"),
        rows("grating", 13, 2, event_type="iti"),
    ],
    "fixation throughout": [SHOWN, rows("fixation", -15, 250)[:1]],
    "a condition that is called fixation": [blocks(condition="fixation")],
    "presses of no duration": [SHOWN, rows("response", 3, 0)],
    "late presses that last": [SHOWN, rows("button_press", 13.5, 0.2)],
    "presses that never came": [SHOWN, rows("response", np.nan, np.nan)],
    "unlabelled markers": [blocks(), blocks(onset=ONSET + 14, duration=0)],
    "markers with no duration given": [blocks(), blocks(onset=ONSET + 2, duration=np.nan)],
    "single precision": [blocks().astype("f4").astype(float)],
    "a frequency from pixels": [blocks()[:8], blocks()[8:].replace({0.3: 0.2998, 3: 3.004})],
    "a contrast typed short": [blocks()[:7], blocks()[7:].replace({0.422: 0.42})],
    "full contrast a hair above 1": [blocks().replace({"contrast": {1: 1.0000001}})],
}


@pytest.mark.parametrize("form", LOGS)
def test_a_log_gives_the_blocks_that_were_shown_and_accounts_for_every_row(tmp_path, form):
    log = pd.concat(LOGS[form]).sort_values("onset", kind="stable")
    events = load_events(write(tmp_path / "events.tsv", log))
    np.testing.assert_allclose(events.stimuli, blocks(), rtol=1e-12)
    assert sorted([*events.stimuli.index, *events.left_out.index]) == list(range(2, len(log) + 2))


@settings(max_examples=12)
@given(
    st.lists(st.tuples(st.integers(0, 11), st.integers(0, 12), st.integers(0, 13))), st.randoms()
)
def test_no_rows_within_a_block_change_it_in_any_order(extra, random):
    inner = [
        blocks()[i : i + 1].assign(onset=ONSET[i] + t, duration=min(d, 13 - t)) for i, t, d in extra
    ]
    log = pd.concat([blocks(), *inner]).sample(frac=1, random_state=random.randrange(99))
    found = find_stimuli("events", log.reset_index(drop=True))
    np.testing.assert_allclose(found.stimuli, blocks())


def test_a_block_that_runs_a_frame_into_the_next_ends_where_that_begins(tmp_path):
    events = read_events(write(tmp_path / "e.tsv", blocks(duration=15.017)[:3]))
    assert events["duration"].tolist() == [15, 15, 15.017]


@pytest.mark.parametrize("log", [[blocks(), blocks(contrast=0.6)], [blocks(duration=ONSET + 13)]])
def test_two_stimuli_at_once_are_refused_by_line(tmp_path, log):
    with pytest.raises(InputError, match=r"lines 2 and \d+ show different stimuli at once"):
        read_events(write(tmp_path / "e.tsv", pd.concat(log)))


def test_a_row_for_each_eye_at_one_time_is_binocular(tmp_path):
    events = read_events(write(tmp_path / "e.tsv", pd.concat([blocks(eye="L"), blocks(eye="R")])))
    pd.testing.assert_frame_equal(events, blocks(eye="OU"), check_dtype=False)


@pytest.mark.parametrize("empty", ["", "n/a", "#N/A"])
def test_a_contrast_without_a_frequency_is_named(tmp_path, empty):
    text = f"onset,duration,sf,contrast\n0,13,3,1\n15,13,{empty},0.5\n30,13,3,\n45,13,,\n"
    with pytest.warns(VfcortexWarning, match="no spatial_frequency on line 3,"):
        events = load_events(write(tmp_path / "e.csv", text))
    assert dict(events.left_out) == {3: "has no spatial_frequency", 4: "has no contrast", 5: ""}


def test_a_rest_under_an_unknown_name_is_warned_of_and_the_conditions_settle_it(tmp_path):
    path = write(tmp_path / "e.tsv", pd.concat([SHOWN, rows("Ruhe", 13, 2)]))
    with pytest.warns(VfcortexWarning, match="every 'Ruhe' row repeats"):
        read_events(path)
    conditions = write(tmp_path / "c.csv", "trial_type,sf,contrast\nRuhe,n/a,n/a\n")
    np.testing.assert_allclose(read_events(path, conditions=conditions), blocks())


def test_the_conditions_table_overrules_a_label_and_may_give_the_eye(tmp_path):
    path = write(tmp_path / "e.csv", "onset,duration,trial_type\n0,9,baseline\n9,9,b\n20,0,press")
    conditions = write(tmp_path / "c.csv", "trial_type,sf,contrast,eye\nbaseline,3,0.2,R\nb,3,1,L")
    assert read_events(path, conditions=conditions).to_numpy().tolist() == [
        [0, 9, 3, 0.2, "OD"],
        [9, 9, 3, 1, "OS"],
    ]


def test_levels_that_a_design_means_to_differ_stay_apart():
    design = pd.DataFrame({"spatial_frequency": np.geomspace(0.5, 12, 40), "contrast": 0.9})
    steps = pd.DataFrame({"spatial_frequency": 20.0, "contrast": [0.0025, 0.003, 0.98, 0.99, 1]})
    for before, after in zip((design, steps), merge_rounded([design, steps]), strict=True):
        np.testing.assert_allclose(after, before, rtol=1e-12)
