import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted_tuning import bars, ncsf_run, noisy, prf_run, psft_run
from scipy import optimize

from vfcortex.errors import InputError
from vfcortex.models import ncsf, prf, psft
from vfcortex.models.design import conditions, nuisance_basis
from vfcortex.models.glm.hrf import SPM
from vfcortex.models.psft import fit_psft


@pytest.fixture(scope="module")
def models():
    return [
        ncsf.build([ncsf_run()]),
        psft.build([psft_run()]),
        prf.build([prf_run(bars(), 0, 0, 1)]),
    ]


@given(st.lists(st.floats(0.35, 0.95), min_size=4, max_size=4))
def test_each_jacobian_matches_finite_differences(models, places):
    for model in models:
        theta = np.array(
            [
                p.lower + u * (p.upper - p.lower)
                for p, u in zip(model.parameters, places, strict=False)
            ]
        )
        steps = 1e-6 * np.eye(len(theta))
        numeric = (model.evaluate(theta + steps) - model.evaluate(theta - steps))[:, 0] / 2e-6
        np.testing.assert_allclose(model.evaluate([theta])[0, 1:], numeric, atol=2e-5)


def test_fit_and_errors_match_scipys_curve_fit():
    run = noisy(psft_run(), 40, 0.1)
    fits = fit_psft([run], prior=False)
    levels, design = conditions(run, SPM)
    basis, f = nuisance_basis(run), levels["spatial_frequency"].to_numpy()

    def predict(_, peak, sigma, amplitude, *drift):
        tuning = np.exp(-(np.log(f / peak) ** 2) / (2 * sigma**2))
        return amplitude * design @ tuning + basis @ drift

    start = [1.5, 0.9, 2, *np.zeros(basis.shape[1])]
    peers = [optimize.curve_fit(predict, None, y, start) for y in run.bold]
    values = np.array([value[:3] for value, _ in peers])
    errors = np.array([np.sqrt(np.diag(covariance))[:3] for _, covariance in peers])
    np.testing.assert_allclose(fits[["peak", "sigma", "amplitude"]], values, rtol=3e-3)
    ratio = np.median(fits[["peak_se", "sigma_se", "amplitude_se"]] / errors, axis=0)
    np.testing.assert_allclose(ratio, 1, atol=0.1)


def test_errors_grow_with_autocorrelation():
    fits = fit_psft([noisy(psft_run(), 400, 0.2, rho=0.6)])
    assert 0.75 < fits["peak_se"].median() / fits["peak"].std() < 1.4


@pytest.mark.parametrize("rho", [0.0, 0.4, 0.9])
def test_autocorrelated_noise_is_seldom_called_responsive(rho):
    fits = ncsf.fit_ncsf([noisy(ncsf_run(), 2000, 1, rho=rho, gain=0)])
    assert 0.001 < fits["responsive"].mean() < 0.02


def test_a_negative_response_is_not_a_response():
    for solve, run in ((ncsf.fit_ncsf, ncsf_run()), (fit_psft, psft_run())):
        assert solve([noisy(run, 200, 0.3, gain=-1)])["responsive"].mean() < 0.03


def test_unusable_vertices_are_missing_and_leave_the_rest_alone():
    run = noisy(psft_run(), 6, 0.3)
    spoilt = run.bold.copy(order="F")  # as images are read
    spoilt[0], spoilt[1], spoilt[2, 7], spoilt[3, 9] = 0, 5, np.nan, np.inf
    fits = fit_psft([replace(run, bold=spoilt)])
    assert fits[:4].isna().all(axis=None)
    pd.testing.assert_frame_equal(fits[4:], fit_psft([run])[4:], rtol=1e-4)
    nothing = fit_psft([replace(run, bold=spoilt[:4])] * 2)
    assert nothing.shape == (4, fits.shape[1])
    assert nothing.isna().all(axis=None)


def test_each_runs_baseline_drift_and_confounds_are_removed():
    run = psft_run(peak=2, sigma=0.7)
    n, signal = run.n_volumes, run.bold - run.bold.mean()
    motion = np.random.default_rng(0).standard_normal((n, 1))
    drifting = replace(run, bold=signal + 3 * np.cos(np.pi * (np.arange(n) + 0.5) / n))
    raw = replace(run, bold=800 + 8 * signal + 5 * (motion - motion.mean()).T, confounds=motion)
    fit = fit_psft([drifting, raw]).iloc[0]
    assert fit[["r2", "peak", "sigma", "amplitude"]].tolist() == pytest.approx([1, 2, 0.7, 2], 1e-4)


def test_cross_validation_rewards_only_what_repeats():
    gain = np.repeat([1, 0], 200)
    runs = [noisy(psft_run(), 400, 0.3, gain=gain, seed=seed) for seed in range(3)]
    fits = fit_psft(runs)
    assert 0 < (fits["r2"] - fits["r2_cv"])[:200].mean() < 0.03
    assert fits["r2_cv"][200:].mean() < 0 < fits["r2"][200:].mean()
    assert fit_psft(runs[:1])["r2_cv"].isna().all()


def test_a_fit_on_a_bound_is_flagged():
    inside, beyond = psft_run(peak=3), psft_run(peak=10)
    fits = fit_psft([replace(inside, bold=np.vstack([inside.bold, beyond.bold]))])
    assert fits["at_bound"].tolist() == [0, 1]
    assert fits["peak"][1] == pytest.approx(6)


def test_results_do_not_depend_on_the_number_of_threads():
    runs = [noisy(psft_run(), 3500, 0.5)]
    pd.testing.assert_frame_equal(fit_psft(runs, jobs=1), fit_psft(runs, jobs=3), check_exact=True)


def test_a_run_with_nothing_left_after_filtering_is_refused():
    with pytest.raises(InputError, match="once drift and confounds are removed"):
        fit_psft([psft_run()], high_pass=3.1)


def test_a_second_process_compiles_nothing():
    fit_psft([psft_run()])
    script = (
        "from planted_tuning import psft_run; from vfcortex.models.psft import fit_psft;"
        "fit_psft([psft_run()])"
    )
    support = Path(__file__).parents[2] / "support"
    environment = os.environ | {"NUMBA_DEBUG_CACHE": "1"}
    log = subprocess.check_output([sys.executable, "-c", script], env=environment, cwd=support)
    assert b"data loaded" in log
    assert b"data saved" not in log
