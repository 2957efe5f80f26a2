import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from vfcortex.errors import InputError
from vfcortex.models.design import Run, conditions, nuisance_basis, percent_change
from vfcortex.models.glm.hrf import NAMED, SPM
from vfcortex.models.glm.least_squares import linear_model
from vfcortex.models.glm.slope import fit_slope, slope_design
from vfcortex.simulate.responses import haemodynamics
from vfcortex.stimulus.sequences import sequence

EVENTS = sequence("gratings").events


def response(heights, events=EVENTS, start=0.0):
    times = start + np.arange(480.0)
    return heights @ haemodynamics(*events[["onset", "duration"]].to_numpy().T, times, 0.0)


@pytest.mark.parametrize("name", ["spm", "glover"])
def test_betas_are_nilearns(name):
    from nilearn.glm.first_level import make_first_level_design_matrix, run_glm

    rng = np.random.default_rng(0)
    confounds = rng.normal(size=(480, 6)).cumsum(axis=0)
    bold = response(rng.uniform(1, 3, (20, len(EVENTS))), start=0.5) + rng.normal(size=(20, 480))
    run = Run(bold, 1.0, EVENTS, confounds=confounds, start_time=0.5)
    kinds = EVENTS.groupby(["spatial_frequency", "contrast"]).ngroup().map("c{}".format)
    design = make_first_level_design_matrix(
        run.times,
        EVENTS[["onset", "duration"]].assign(trial_type=kinds),
        hrf_model=name,
        high_pass=1 / 128,
        add_regs=confounds,
    )
    theirs = run_glm(bold.T, design.to_numpy(), noise_model="ols")[1][0.0].theta[:8].T
    same_design = linear_model(run, design.to_numpy()[:, :8], 128.0)
    np.testing.assert_allclose(bold @ same_design.weights, theirs, atol=1e-8)
    own_design = linear_model(run, conditions(run, NAMED[name])[1], 128.0)
    np.testing.assert_allclose(bold @ own_design.weights, theirs, atol=0.01)


def test_slope_is_the_closed_form_even_if_the_response_is_not_a_square_root():
    low = (EVENTS["spatial_frequency"] == 0.3).to_numpy()
    heights = np.where(low, 2 * EVENTS["contrast"], -0.5 * np.sqrt(EVENTS["contrast"]))
    fit = fit_slope([Run(response(heights[None]), 1.0, EVENTS)]).iloc[0]
    c = np.array([0.075, 0.422, 0.6, 1])
    assert fit["slope_0.3"] == pytest.approx((2 * c * np.sqrt(c)).sum() / c.sum(), abs=0.005)
    assert fit["slope_3"] == pytest.approx(-0.5, abs=0.005)
    assert fit["r2"] > 0.999


def test_start_time_shifts_the_frames():
    bold = response(np.sqrt(EVENTS["contrast"].to_numpy())[None], start=2.0)
    assert fit_slope([Run(bold, 1.0, EVENTS, start_time=2.0)])["r2"][0] > 0.999
    assert fit_slope([Run(bold, 1.0, EVENTS)])["r2"][0] < 0.95


@pytest.mark.parametrize("colour", ["white", "ar1", "slow and white"])
def test_errors_match_the_scatter_of_slopes_in_coloured_noise(colour):
    rng = np.random.default_rng(0)
    white, more = rng.normal(size=(2, 2000, 480))
    noise = {
        "white": white,
        "ar1": signal.lfilter([1], [1, -0.6], white),
        "slow and white": 0.25 * signal.lfilter([1], [1, -0.92], white) + more,
    }[colour]
    fits = fit_slope([Run(noise, 1.0, EVENTS)])
    ratio = np.sqrt((fits["se_slope_3"] ** 2).mean()) / fits["slope_3"].std()
    assert 0.9 < ratio < 1.1


def test_brief_conditions_in_a_fixed_order_still_give_slopes():
    events = sequence("ncsf").events
    heights = (np.sqrt(events["contrast"]) * np.log2(32 / events["spatial_frequency"])).to_numpy()
    design = slope_design([run := Run(response(heights[None], events)[:, :321], 1.0, events)])
    np.testing.assert_allclose(design.slopes([run.bold])[0], np.log2(32 / design.frequencies), 0.02)


def test_a_saturating_response_to_brief_gratings_does_not_count_as_noise():
    events = sequence("ncsf").events
    contrast = events["contrast"].to_numpy()
    seeing = 2 * response((contrast**2 / (contrast**2 + 0.03**2))[None], events)[:, :321]
    noise = 0.15 * signal.lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(500, 321)))
    for bold in (noise, noise + seeing):
        fits = fit_slope([Run(bold, 1.0, events)])
        ratio = np.sqrt((fits["se_slope_1"] ** 2).mean()) / fits["slope_1"].std()
        assert 0.9 < ratio < 1.1


def test_a_design_without_a_baseline_is_refused():
    events = pd.DataFrame({"onset": [-40], "duration": 600, "spatial_frequency": 1, "contrast": 1})
    with pytest.raises(InputError, match="rests"):
        slope_design([Run(np.zeros((1, 480)), 1.0, events)], hrf=SPM)


@given(st.floats(1e-3, 1e5))
def test_percent_change_ignores_the_scanners_units_and_drops_dead_vertices(gain):
    percent = np.random.default_rng(0).normal(size=(6, 50))
    percent -= percent.mean(axis=1, keepdims=True)
    raw = gain * (100 + percent)
    raw[0], raw[1, 7] = gain, np.nan
    found = percent_change(raw)
    assert np.isnan(found[:2]).all()
    np.testing.assert_allclose(found[2:], percent[2:], atol=1e-3)
    np.testing.assert_allclose(percent_change(percent), percent, atol=1e-6)


def test_without_a_high_pass_only_the_mean_goes():
    assert nuisance_basis(Run(np.zeros((1, 480)), 1.0), None).shape == (480, 1)
