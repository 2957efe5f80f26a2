import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vfcortex.errors import InputError
from vfcortex.stimulus.apertures import ring_and_wedge
from vfcortex.stimulus.schedule import schedule
from vfcortex.stimulus.sequences import NAMES, sequence


def counts(plan, by=("spatial_frequency", "contrast")):
    return plan.events.value_counts(list(by))


@given(st.sampled_from(NAMES), st.integers(1, 30), st.integers(0, 2**32))
def test_events_never_overlap_and_fill_whole_volumes(name, run, seed):
    plan = sequence(name, run=run, seed=seed)
    onset, end = plan.events["onset"], plan.events["onset"] + plan.events["duration"]
    assert (onset[1:].to_numpy() >= end[:-1].to_numpy()).all()
    assert onset.min() >= 10 and end.max() <= plan.duration - 10
    assert plan.n_volumes * plan.tr == plan.duration


@pytest.mark.parametrize("name", NAMES)
def test_the_order_depends_on_run_and_seed_alone(name):
    events = sequence(name).events
    assert events.equals(sequence(name).events)
    assert not events.equals(sequence(name, run=3).events)
    assert not events.equals(sequence(name, seed=1).events)


def test_gratings_are_balanced_in_each_third_of_a_run():
    plan = sequence("gratings")
    assert (plan.duration, set(plan.events["duration"])) == (24 * 15 + 8 * 15, {13})
    for start in (0, 8, 16):
        assert (
            len(plan.events[start : start + 8].value_counts(["spatial_frequency", "contrast"])) == 8
        )


def test_ncsf_shows_the_conditions_of_its_authors_own_sequence(shared):
    theirs = pd.read_csv(shared / "ncsf-reference/events.tsv", sep="\t").query("contrast > 0")
    plan, by = sequence("ncsf"), ["spatial_frequency", "contrast"]
    ours, expected = (table.sort_values(by)[by].to_numpy() for table in (plan.events, theirs))
    assert ours == pytest.approx(expected, rel=0.01)
    assert plan.duration == 321


def test_psft_shows_40_frequencies_six_times():
    assert list(counts(sequence("psft"))) == [6] * 40


def test_motion_has_40_conditions_each_shown_20_times():
    events = pd.concat(sequence("motion", run=run + 1).events for run in range(20))
    assert list(events.value_counts(["contrast", "coherence", "duration"])) == [20] * 40


def test_clinical_takes_24_minutes():
    plan = sequence("clinical")
    assert plan.runs * plan.duration == 24 * 60


@pytest.mark.parametrize("name", ["gratings", "ncsf", "psft", "clinical"])
def test_a_schedule_shows_what_the_events_say_and_grey_otherwise(name):
    plan = sequence(name)
    shown = schedule(name, plan, np.random.default_rng(0))
    onset, duration = np.array([each[:2] for each in shown]).T
    assert np.r_[onset, plan.duration] == pytest.approx(np.r_[0, np.cumsum(duration)])
    events = plan.events.to_numpy()
    for start, length, frame in shown:
        event = events[events[:, 0] <= start + 1e-6][-1:]
        during = event.size and start + length <= event[0, :2].sum() + 1e-6
        if frame.pattern != "blank":
            assert during and (frame.spatial_frequency, frame.contrast) == tuple(event[0, 2:])
    lit = sum(length for _, length, frame in shown if frame.pattern != "blank")
    assert lit == pytest.approx(events[:, 1].sum() * (0.6 if name == "ncsf" else 1))


def test_the_wedge_starts_right_of_fixation_and_turns_up():
    frames = ring_and_wedge(pixels=41).frames
    assert not frames[:16].any()
    # Rows run down from the top, and the centre is at 20.
    assert frames[16, 15, 35] and not frames[16, 25, 35] and not frames[16, 15, 5]
    assert frames[16 + 6, 5, 15] and not frames[16 + 6, 35, 15]


def test_the_ring_and_wedge_visit_the_whole_disc_and_nothing_else():
    aperture = ring_and_wedge(tr=2, radius=10, pixels=40)
    x = np.arange(-9.75, 10, 0.5)
    assert (aperture.width, len(aperture.frames)) == (20, 176)
    assert (aperture.frames.any(axis=0) == (np.hypot(x, x[:, None]) <= 10)).all()


def test_an_unknown_name_or_run_is_refused():
    with pytest.raises(InputError, match="gratings"):
        sequence("bars")
    with pytest.raises(InputError, match="from 1"):
        sequence("gratings", run=0)


def test_chosen_frequencies_are_each_shown_at_every_contrast():
    plan = sequence("gratings", spatial_frequencies=[1, 0.3])
    assert (list(counts(plan)), plan.duration) == ([3] * 8, 480)
    assert set(plan.events["spatial_frequency"]) == {0.3, 1}
    assert sequence("gratings", spatial_frequencies=[3, 0.3]).events.equals(
        sequence("gratings").events
    )
    sweeps = sequence("ncsf", spatial_frequencies=[0.3, 1, 2, 4])
    assert (list(counts(sweeps)), sweeps.duration) == ([2] * 48, 4 * 36 + 5 * 15)


@pytest.mark.parametrize(
    ("name", "frequencies", "message"),
    [
        ("clinical", [1], "cannot be chosen"),
        ("psft", [1, 2, 3], "at least 4"),
        ("gratings", [float("nan")], "out of range"),
    ],
)
def test_frequencies_that_a_protocol_cannot_use_are_refused(name, frequencies, message):
    with pytest.raises(InputError, match=message):
        sequence(name, spatial_frequencies=frequencies)
