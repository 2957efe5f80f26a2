import eye_movements as eyes
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vfcortex.errors import VfcortexWarning
from vfcortex.io.gaze.recording import read_gaze
from vfcortex.observer.smear import STEP, gaze_loss, summation


def loss(gaze, frequencies=(0.3, 3)):
    return gaze_loss(gaze, frequencies)["predicted_loss_db"].to_numpy()


def test_a_still_eye_loses_nothing_wherever_it_points():
    table = gaze_loss(eyes.track(eyes.still() + 7, rate=100), [3, 0.3, 3], eye="OS")
    assert table.columns.tolist() == [
        "eye",
        "spatial_frequency",
        "contrast_retained",
        "predicted_loss_db",
    ]
    assert table["eye"].tolist() == ["OS", "OS"]
    assert table["spatial_frequency"].tolist() == [0.3, 3]
    assert table["contrast_retained"].tolist() == pytest.approx([1, 1])


def test_steady_slip_loses_what_the_cones_frequency_response_says():
    speed, frequency = 4.0, 3.0
    hertz = speed * frequency * np.cos(np.radians([0, 45, 90, 135]))
    weights = summation()
    passed = np.abs(np.exp(-2j * np.pi * np.outer(hertz, np.arange(len(weights)) * STEP)) @ weights)
    slope = np.mean(np.sqrt(passed))
    found = loss(eyes.track(np.outer(eyes.TIME, [speed, 0]), rate=100), [frequency])
    assert found == pytest.approx(-20 * np.log10(slope), rel=0.02)


@pytest.mark.parametrize("path", [eyes.saccades(5.3), eyes.nystagmus()], ids=["saccades", "jerks"])
def test_large_movements_cost_more_at_3_cpd_than_at_a_tenth_of_that(path):
    low, high = loss(eyes.track(path, rate=500))
    assert high > 1.5 * low > 0


@pytest.mark.parametrize("rate", [30, 60, 250, 1000])
def test_noise_and_blinks_are_not_taken_for_movement(rate):
    assert loss(eyes.track(eyes.still(), rate=rate, noise=0.3, blinks=15)).max() < 0.05


@pytest.mark.parametrize("rate", [30, 60, 250, 1000])
def test_nystagmus_is_found_through_noise_and_blinks_at_any_rate(rate):
    clean = loss(eyes.track(eyes.nystagmus()))
    poor = loss(eyes.track(eyes.nystagmus(), rate=rate, noise=0.1, blinks=15))
    assert poor == pytest.approx(clean, abs=0.3)


def test_filtered_noise_spikes_and_a_noisy_spell_are_not_taken_for_movement():
    gaze = eyes.track(eyes.still(), rate=500, noise=0.15)
    gaze.loc[10_000:20_000, ["x", "y"]] *= 4
    gaze[["x", "y"]] = gaze[["x", "y"]].rolling(3, min_periods=1).mean()
    gaze.loc[::97, "x"] = 12.0
    assert loss(gaze).max() < 0.1


def test_runs_count_by_their_length_whether_listed_or_joined():
    calm, beating = (eyes.track(path, rate=100) for path in (eyes.still(), eyes.nystagmus()))
    slope = np.sqrt(gaze_loss(beating, [3])["contrast_retained"][0])
    expected = -20 * np.log10((2 + slope) / 3)
    assert loss([calm, beating, calm], [3]) == pytest.approx(expected, abs=0.05)
    later = calm.assign(time=calm["time"] + 1e9)
    assert loss(pd.concat([calm, beating, later]), [3]) == pytest.approx(expected, abs=0.05)


def test_dropped_rows_and_a_clock_rounded_to_milliseconds_change_little():
    gaze = eyes.track(eyes.nystagmus(), rate=120)
    ragged = gaze.round({"time": 3}).sample(frac=0.9, random_state=0).sort_index()
    assert loss(ragged) == pytest.approx(loss(gaze), abs=0.2)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda gaze: gaze[::20],
        lambda gaze: gaze[:20],
        lambda gaze: gaze[:0],
        lambda gaze: gaze.assign(x=np.nan),
        lambda gaze: gaze.assign(time=0.0),
        lambda gaze: gaze.drop(columns="y"),
        lambda gaze: [],
    ],
    ids=["slow", "short", "empty", "lost", "stopped clock", "no y", "no runs"],
)
def test_an_unusable_recording_gives_a_warning_and_no_number(spoil):
    with pytest.warns(VfcortexWarning, match="No loss from eye movements is predicted"):
        assert np.isnan(loss(spoil(eyes.track(eyes.nystagmus(), rate=100)))).all()


@settings(max_examples=15)
@given(st.integers(0, 1000), st.floats(0, 30), st.sampled_from([25, 90, 300]))
def test_contrast_is_never_gained_nor_all_lost(seed, size, rate):
    x, y = np.random.default_rng(seed).standard_t(2, (2, 3 * rate)).cumsum(axis=1) * size / rate
    gaze = pd.DataFrame({"time": np.arange(3 * rate) / rate, "x": x, "y": y})
    assert 0 < gaze_loss(gaze, [3])["contrast_retained"][0] <= 1


@pytest.mark.parametrize("eye", ["OD", "OS"])
def test_a_remote_trackers_wobble_on_a_steady_eye_costs_almost_nothing(shared, eye):
    gaze = read_gaze(shared / "eyelink" / "binoRemote250.asc.gz", eye=eye, pixels_per_degree=35)
    assert loss(gaze).max() < 0.25
