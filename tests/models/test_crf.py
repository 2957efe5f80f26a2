from dataclasses import replace

import numpy as np
import pytest
from planted_responses import SHAPES, blind, contrast_runs

from vfcortex.errors import InputError, VfcortexWarning
from vfcortex.models.crf import fit_crf

EACH = 300


@pytest.fixture(scope="module")
def noisy():
    runs = contrast_runs([*SHAPES.values(), blind], each=EACH, sd=0.2, rho=0.75)
    return fit_crf(runs).assign(truth=np.repeat([*SHAPES, "blind"], EACH))


def with_events(runs, change):
    return [replace(run, events=change(run.events)) for run in runs]


def test_noiseless_shapes_and_their_parameters_are_recovered():
    fits = fit_crf(contrast_runs(SHAPES.values()))
    assert list(fits["best"]) == list(SHAPES)
    assert fits["r2"].min() > 0.999
    assert fits["amplitude_3"].to_numpy() == pytest.approx(1, abs=0.01)
    assert fits["slope_0.3"][0] == pytest.approx(1, abs=0.005)
    assert list(fits["exponent_3"][:3]) == pytest.approx([0.5, 1, 0.3], abs=0.01)
    assert (fits["c50_3"][3], fits["steepness_3"][3]) == pytest.approx((0.2, 2), rel=0.05)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_true_shape_is_chosen_nine_times_in_ten_at_a_rings_noise(noisy, shape):
    assert (noisy["best"][noisy["truth"] == shape] == shape).mean() >= 0.9


def test_autocorrelated_noise_does_not_reject_a_true_square_root(noisy):
    rejected = (noisy["sqrt_p"] < 0.05).groupby(noisy["truth"]).mean()
    assert 0.02 < rejected["sqrt"] < 0.085
    assert rejected["linear"] > 0.99


def test_blind_vertices_are_given_no_shape(noisy):
    assert noisy["best"][noisy["truth"] == "blind"].isna().mean() > 0.9


def test_r2_is_that_of_a_regression_on_the_best_shape():
    (truth,), (run,) = (contrast_runs([np.sqrt], runs=1, sd=sd) for sd in (0, 0.3))
    (run,) = with_events([run], lambda events: events.assign(spatial_frequency=1.0))
    fit = fit_crf([run], high_pass=None).iloc[0]
    assert fit["r2_sqrt"] == pytest.approx(np.corrcoef(truth.bold, run.bold)[0, 1] ** 2, abs=1e-3)


def test_unusable_vertices_keep_their_rows():
    runs = contrast_runs([np.sqrt, np.sqrt, blind], sd=0.0)
    runs[1].bold[0] = np.nan
    fits = fit_crf(runs)
    assert list(fits.isna().all(axis=1)) == [True, False, True]


def test_a_frequency_with_too_few_contrasts_is_left_out_with_a_warning():
    runs = contrast_runs([np.sqrt], name="clinical", sd=0.05)
    with pytest.warns(VfcortexWarning, match="1, 6, 8.5 cpd"):
        fits = fit_crf(runs)
    assert fits["best"][0] == "sqrt"
    assert "slope_6" not in fits


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda events: events.assign(contrast=0.9), "3 contrasts"),
        (lambda events: events.drop(columns="spatial_frequency"), "no spatial_frequency"),
        (lambda events: events.assign(onset=events["onset"] + 400), "covers every event"),
    ],
)
def test_a_design_that_shows_no_shape_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        fit_crf(with_events(contrast_runs([np.sqrt], runs=1), change))
