"""Each closed form against trials that are simulated one by one."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri

from vfcortex.observer import csf, decision, drift, optics, photocurrent
from vfcortex.observer.mosaic import cones_at
from vfcortex.observer.pooling import templates_at

CASCADE = photocurrent.CASCADES["peripheral"]
FREQUENCY, PUPIL, LUMINANCE = 24.0, 3.0, 34.0


@pytest.fixture(scope="module")
def templates():
    return templates_at(FREQUENCY, PUPIL, LUMINANCE)


@pytest.fixture(scope="module")
def retina():
    """Separate cones on a sunflower spiral, under a grating blurred pixel by pixel."""
    from scipy.interpolate import RegularGridInterpolator

    flux = optics.photon_flux(LUMINANCE, PUPIL)
    radii = np.linspace(0, 0.24, 2000)
    within = np.cumsum(cones_at(radii, flux).density * 2 * np.pi * radii * radii[1])
    order = np.arange(int(within[-1])) + 0.5
    radius, angle = np.interp(order, within, radii), order * np.pi * (3 - np.sqrt(5))
    places = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])

    def window(u):
        return np.where(np.abs(u * FREQUENCY) < 3.75, np.cos(np.pi * u * FREQUENCY / 7.5), 0)

    axis, pixel = np.linspace(-0.4, 0.4, 801, retstep=True)
    screen = np.outer(window(axis) * np.cos(2 * np.pi * FREQUENCY * axis), window(axis))
    f = np.fft.fftfreq(801, pixel)
    passed = optics.modulation_transfer(np.hypot(f, f[:, None]), PUPIL)
    image = RegularGridInterpolator((axis, axis), np.fft.ifft2(np.fft.fft2(screen) * passed).real)
    cones = cones_at(radius, flux)
    pair = window(places).prod(axis=1) * np.exp(2j * np.pi * FREQUENCY * places[:, 0])
    return (
        cones.rate,
        lambda shift: image(places - shift) * cones.modulation_transfer(FREQUENCY),
        pair,
    )


@pytest.mark.parametrize("shift", [(0, 0), (0.01, 0), (-0.03, 0.02), (0, -0.08)])
def test_pooling_by_density_equals_summing_separate_cones(templates, retina, shift):
    rate, contrast, pair = retina
    summed = pair @ (rate * contrast(np.array(shift)))
    pooled = templates.signal(np.array([shift], float))[0]
    assert abs(pooled - summed) < 0.02 * abs(summed)


def test_an_ideal_observer_of_poisson_counts_is_at_threshold_where_predicted(retina):
    rate, contrast, _ = retina
    table = csf.contrast_sensitivity([FREQUENCY], pupil=PUPIL).set_index("stage")
    blank = rate * 0.1
    grating = blank * (1 + contrast(np.zeros(2)) / table.sensitivity["ideal"])
    rng, size = np.random.default_rng(0), (2000, len(rate))
    evidence = (rng.poisson(grating, size) - rng.poisson(blank, size)) @ np.log(grating / blank)
    assert np.mean(evidence > 0) == pytest.approx(0.7071, abs=0.025)


def test_pooled_current_noise_is_that_of_filtered_counts_plus_each_cones_own(templates, retina):
    rate, _, pair = retina
    rng, n = np.random.default_rng(0), 300_000
    counts = rng.normal(0, np.sqrt(pair.real**2 @ rate * 0.005), n)
    shaped = np.sqrt(photocurrent.noise_spectrum(np.fft.rfftfreq(n, 0.005)) / 0.01)
    own = np.fft.irfft(np.fft.rfft(rng.normal(0, np.linalg.norm(pair.real), n)) * shaped)
    impulse = CASCADE.impulse_response(rate[pair != 0].mean(), 0.005, 200)
    found = np.cov((lfilter(impulse, 1, counts) + own).reshape(-1, 30).T)
    expected = csf.currents(templates, csf.STILL, CASCADE).noise
    assert np.abs(found - expected).max() < 0.06 * expected[0, 0]


@pytest.mark.parametrize("moving", [False, True], ids=["still", "drifting"])
@pytest.mark.parametrize("contrast", [0.05, 0.2])
def test_closed_forms_give_the_proportion_correct_of_simulated_trials(templates, moving, contrast):
    paths = drift.drift_paths(200, csf.PATH_STEPS) / 2 if moving else csf.STILL
    response = csf.currents(templates, paths, CASCADE)
    signals, noise = response.signals, response.noise
    rng = np.random.default_rng(1)
    drawn = rng.multivariate_normal(np.zeros(30), noise, (2, 2, 16_000))
    blank, grating = drawn[0] + 1j * drawn[1]
    grating = grating + contrast * np.resize(signals, grating.shape)

    energy = (np.abs(grating) ** 2 - np.abs(blank) ** 2) @ decision.energy_weights(signals, noise)
    expected = decision.energy_correct(signals, noise, contrast)
    assert np.mean(energy > 0) == pytest.approx(expected, abs=0.01)

    difference = (grating - blank).real
    linear = difference @ np.linalg.solve(np.cov(difference.T), difference.mean(axis=0))
    expected = decision.linear_correct(signals, noise, contrast)
    assert np.mean(linear > 0) == pytest.approx(expected, abs=0.012)


def test_the_energy_observer_of_one_bin_matches_the_textbook_envelope_detector():
    for amplitude in (0.5, 1.5, 3.0):
        found = decision.energy_correct(np.array([[1j]]), np.eye(1), amplitude)
        assert found == pytest.approx(1 - np.exp(-(amplitude**2) / 4) / 2, abs=1e-3)


def test_a_discriminant_learnt_from_the_papers_trials_reaches_threshold():
    rng, scores = np.random.default_rng(0), []
    centre = np.zeros(60)
    centre[0] = ndtri(decision.criterion_before_learning(30))
    for _ in range(40):
        first, second = rng.normal(size=(2, 461, 60))
        within = np.cov(first.T) + np.cov(second.T)
        weights = np.linalg.solve(within, 2 * centre + first.mean(axis=0) - second.mean(axis=0))
        scores.append(ndtr(weights @ centre / np.linalg.norm(weights)))
    assert np.mean(scores) == pytest.approx(0.7071, abs=0.003)
