"""Optics, mosaic, phototransduction and drift, against published values and direct integration."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from vfcortex.observer import drift, optics, photocurrent
from vfcortex.observer.mosaic import cones_at
from vfcortex.observer.photocurrent import CASCADES


def test_a_troland_brings_the_textbook_number_of_photons():
    one_troland = optics.photon_flux(1 / np.pi, 2)
    assert one_troland / 10**-0.0795 == pytest.approx(555e-9 / 4.454e-13, rel=0.005)


@given(st.floats(2, 6))
def test_contrast_falls_from_one_to_nothing_at_the_diffraction_limit(pupil):
    passed = optics.modulation_transfer(np.linspace(0, 31.5 * pupil, 200), pupil)
    assert passed[0] == pytest.approx(1)
    assert passed[-1] == 0 < passed[-2]
    assert np.all(np.diff(passed) < 0)


def test_cones_thin_out_grow_and_catch_more_light_away_from_the_fovea():
    cones = cones_at(np.array([0.0, 1, 5, 20]), optics.photon_flux(34, 3))
    assert cones.density[0] == pytest.approx(250_000 * 0.3**2)
    assert cones.aperture[0] * 300 == pytest.approx(1.58, rel=0.1)  # ISETBio's, in µm
    assert np.all(np.diff(cones.density) < 0)
    assert np.all(np.diff(cones.aperture) > 0)
    assert np.all(np.diff(cones.rate) > 0)


@pytest.mark.parametrize("cascade", CASCADES.values(), ids=CASCADES)
def test_the_dark_current_is_86_picoamps(cascade):
    assert photocurrent.current(cascade.steady_state(0)) == pytest.approx(86.15, abs=0.005)


def test_the_derived_constants_are_those_in_the_papers_table():
    assert CASCADES["foveal"].cyclase_max == pytest.approx(11_090, abs=5)
    assert CASCADES["foveal"].calcium_share == pytest.approx(0.0580, abs=5e-5)


@pytest.mark.parametrize("cascade", CASCADES.values(), ids=CASCADES)
@pytest.mark.parametrize("rate", [0, 2000, 30_000])
def test_the_impulse_response_is_the_full_cascades_answer_to_a_faint_flash(cascade, rate):
    time, flash = np.arange(80) * 0.005, 0.01
    adapted = cascade.steady_state(rate)
    start = adapted + np.array([cascade.opsin_gain * flash, 0, 0, 0, 0])
    run = solve_ivp(
        lambda _, state: cascade.change(state, rate),
        (0, 0.4),
        start,
        "DOP853",
        time,
        rtol=1e-11,
        atol=1e-12,
    )
    fall = (photocurrent.current(adapted) - photocurrent.current(run.y)) / flash
    assert cascade.impulse_response(rate, 0.005, 80) == pytest.approx(fall, abs=fall.max() * 1e-3)


def test_light_makes_a_cone_less_sensitive_and_faster():
    dim, bright = (
        CASCADES["peripheral"].impulse_response(rate, 0.001, 300) for rate in (100, 20_000)
    )
    assert bright.max() < dim.max() / 5
    assert bright.argmax() < dim.argmax()


def test_the_noise_covariance_is_that_of_spectrally_shaped_white_noise():
    white = np.fft.rfft(np.random.default_rng(0).normal(size=400_000))
    f = np.fft.rfftfreq(400_000, 0.005)
    spectrum = 0.16 / (1 + (f / 55) ** 2) ** 4 + 0.045 / (1 + (f / 190) ** 2) ** 2.5
    noise = np.fft.irfft(white * np.sqrt(spectrum / (2 * 0.005)))
    found = [np.mean(noise * np.roll(noise, lag)) for lag in range(5)]
    assert photocurrent.noise_autocovariance(0.005, 5) == pytest.approx(found, abs=0.06)


def test_drift_is_as_fast_as_human_drift():
    assert 30 < drift.mean_speed(drift.drift_paths(64, 500)) < 90


def test_drift_persists_briefly_then_turns_back_after_each_axis_delay():
    paths = drift.drift_paths(256, 600)
    lags = np.arange(1, 200)
    spread = np.array([np.var(paths[:, lag:] - paths[:, :-lag], axis=(0, 1)) / lag for lag in lags])
    assert np.all(spread[19] > 1.25 * spread[0])  # a Brownian walk's would be level
    assert lags[spread.argmax(axis=0)] == pytest.approx([70, 40], abs=12)
