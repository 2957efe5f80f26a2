import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from planted_responses import MT, V1, area, motion_runs

from vfcortex.errors import InputError, VfcortexWarning
from vfcortex.models.motion import published
from vfcortex.models.motion.fit import fit_motion

COLUMNS = ["alpha_contrast", "sigma", "onset", "coherence_sensitivity", "delta"]


def planted(values):
    return [*values[:4], -math.log2(values[4])]


def with_events(runs, change):
    return [replace(run, events=change(run.events)) for run in runs]


@pytest.fixture(scope="module")
def runs():
    return motion_runs([area(*V1), area(*MT)], runs=2)


def test_table_1s_v1_and_mt_are_recovered(runs):
    fits = fit_motion(runs)
    assert fits["r2"].min() > 0.999
    assert fits[COLUMNS].to_numpy() == pytest.approx(np.array([planted(V1), planted(MT)]), rel=0.03)


def test_a_saturating_coherence_response_and_an_interaction_are_recovered():
    truth = area(*MT, coherence=lambda c: 6.87 * (1 - np.exp(-c / 0.92)), interaction=2)
    fit = fit_motion(motion_runs([truth], runs=2), interaction=True).iloc[0]
    found = fit[["alpha_coherence", "kappa", "interaction"]].to_numpy()
    assert found == pytest.approx([6.87, 0.92, 2], rel=0.05)


def test_a_linear_coherence_response_has_no_kappa(runs):
    fits = fit_motion(runs, coherence="linear")
    assert fits["kappa"].isna().all()
    assert list(fits["alpha_coherence"]) == pytest.approx([0.12, 0.36], rel=0.03)


def test_a_trial_that_changes_nothing_need_not_evoke_an_onset_response():
    def truth(events):
        return area(*V1)(events) * ((events.contrast > 0.25) | (events.coherence > 0))

    fit = fit_motion(motion_runs([truth], runs=2)).iloc[0]
    assert list(fit[COLUMNS]) == pytest.approx(planted(V1), rel=0.03)


def test_one_duration_gives_no_duration_exponent(runs):
    fits = fit_motion(runs[:1])
    assert fits["delta"].isna().all()
    assert fits["r2"].min() > 0.999


def test_contrasts_listed_as_steps_above_the_baseline_are_recognised(runs):
    steps = with_events(runs, lambda events: events.assign(contrast=events["contrast"] - 0.25))
    with pytest.warns(VfcortexWarning, match="steps from 0.25"):
        pd.testing.assert_frame_equal(fit_motion(steps), fit_motion(runs))


def test_unusable_vertices_keep_their_rows(runs):
    holed = [replace(run, bold=run.bold * [[np.nan], [1]]) for run in runs]
    assert list(fit_motion(holed)["r2"].isna()) == [True, False]
    assert fit_motion([replace(run, bold=run.bold * np.nan) for run in runs]).isna().all(axis=None)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda events: events.drop(columns="coherence"), "no coherence"),
        (lambda events: events.assign(coherence=events["contrast"]), "independently"),
        (lambda events: events.assign(duration=0.0), "no duration"),
        (lambda events: events.replace({"contrast": {0.25: 0.0}}), "no contrast"),
    ],
)
def test_a_design_that_cannot_give_the_model_is_refused(runs, change, message):
    with pytest.raises(InputError, match=message):
        fit_motion(with_events(runs, change))


def trial(contrast, coherence, duration=0.5):
    columns = ["onset", "duration", "contrast", "coherence"]
    return pd.DataFrame([[0, duration, contrast, coherence]], columns=columns)


def test_the_predictors_half_second_trial_peaks_at_the_papers_sum():
    times = np.arange(0, 30, 0.1)
    contrast = 1.68 * (1 / (1 + 0.35**1.6) - 0.25**1.9 / (0.25**1.6 + 0.35**1.6))
    peak = published.predict_motion("V1", trial(1, 1), times).max()
    assert peak == pytest.approx(contrast + 0.12 + 0.42, rel=1e-3)
    printed = published.predict_motion("MT", trial(0.25, 1), times, as_printed=True).max()
    assert printed == pytest.approx(6.87 * (1 - math.exp(-1 / 0.92)) + 0.24, rel=1e-3)


def test_doubling_a_trial_gives_mt_62_percent_of_a_linear_response():
    short, long = (
        published.predict_motion("MT", trial(1, 1, d), np.arange(0, 45, 0.1)) for d in (1, 2)
    )
    assert long.sum() / short.sum() == pytest.approx(2 * 0.62, rel=1e-3)


def test_an_area_with_no_published_values_is_refused():
    with pytest.raises(InputError, match="V3A"):
        published.response("LO1")
