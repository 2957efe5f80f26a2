import numpy as np
import pandas as pd
import pytest
from planted_responses import coloured

from vfcortex.models.design import Run
from vfcortex.models.glm.hrf import SPM, Hrf
from vfcortex.models.glm.slope import fit_slope
from vfcortex.quality.judgement import check_timing
from vfcortex.quality.timing import best_timing, fit_timing
from vfcortex.simulate.noise import autoregressive
from vfcortex.simulate.responses import haemodynamics
from vfcortex.stimulus.sequences import sequence


def scan(protocol, delay=0.0, gain=2.0, noise=0.3, seed=0, saturating=False):
    """V1's mean series, through the simulator's HRF, which shares no code with the GLM's."""
    shown = sequence(protocol, run=1 + seed)
    events, times = shown.events, 2.0 * np.arange(int(shown.duration / 2))
    contrast = events["contrast"].to_numpy()
    heights = contrast**2 / (contrast**2 + 0.03**2) if saturating else np.sqrt(contrast)
    onsets, durations = events[["onset", "duration"]].to_numpy().T
    bold = gain * heights @ haemodynamics(onsets + delay, durations, times, 0.0)
    bold = bold + noise * coloured(np.random.default_rng(seed), (1, len(times)), 1, 0.6)
    return Run(bold, 2.0, events)


def timed(run, hrf=SPM):
    return best_timing([fit_timing(run, run.bold, hrf, 128.0)])


@pytest.mark.parametrize(
    ("delay", "status"),
    [(0, "passed"), (1, "passed"), (-2.75, "warning"), (4, "failed"), (-20, "failed")],
)
def test_the_delay_and_its_cost_to_the_slope_are_measured(delay, status):
    found = timed(scan("gratings", delay, noise=0.1))
    assert found.delay == pytest.approx(delay, abs=0.3) and check_timing(found).status == status
    slopes = fit_slope([scan("gratings", delay, noise=0)])[["slope_0.3", "slope_3"]]
    if abs(delay) < 5:
        assert found.cost == pytest.approx(1 - slopes.to_numpy().mean() / 2, abs=0.06)


@pytest.mark.parametrize("gain", [0, -1, 1, 3])
def test_a_periodic_run_in_good_time_is_never_faulted(gain):
    """The nCSF run repeats every 51 s, so noise or dimming can match it half a cycle away."""
    runs = [scan("ncsf", 0, gain, 0.5, seed, saturating=True) for seed in range(6)]
    statuses = {check_timing(timed(run)).status for run in runs}
    assert statuses <= ({"not-checked", "passed"} if gain > 0 else {"not-checked"})
    assert gain < 3 or statuses == {"passed"}


def test_slow_noise_in_a_blind_eye_is_not_taken_for_a_mistimed_response():
    """A short run with many regressors, whose residuals are much whiter than its noise."""
    rng, shown = np.random.default_rng(0), sequence("ncsf", run=1)
    n, fits = int(shown.duration / 2), []
    for _ in range(24):
        sectors = autoregressive((20, n), 1.5, 2.0, rng) + autoregressive((1, n), 6.0, 2.0, rng)
        regions = np.vstack([sectors.sum(axis=0), sectors])
        run = Run(regions, 2.0, shown.events, confounds=autoregressive((6, n), 200.0, 2.0, rng).T)
        fits.append(fit_timing(run, regions, SPM, 128.0))
    # With no response, χ² has a mean of its degrees of freedom.
    whole_field = np.mean([each.chi_squared[:, 0] / each.n_terms for each in fits])
    assert whole_field == pytest.approx(1, abs=0.25)
    eyes = [fits[first : first + runs] for runs in (1, 4) for first in range(0, 24, runs)]
    assert {check_timing(best_timing(eye)).status for eye in eyes} <= {"not-checked", "passed"}


def test_an_hrf_file_has_the_same_clock_as_in_the_glm():
    # Sampled in the middle of the interval whose stimulus it meets.
    samples = np.interp(2.0 * np.arange(16) - 1, 0.02 * np.arange(len(SPM.samples)), SPM.samples)
    assert timed(scan("gratings", noise=0.1), Hrf("file", samples, None)).delay == pytest.approx(
        0, abs=0.3
    )


def test_a_real_early_response_is_warned_of(shared):
    """This V1 peaks at 3.3 s, and SPM's HRF at 5 s. SPM's r² is 0.11, and a fitted HRF's 0.43."""
    folder = shared / "contrast-real"
    events = pd.read_csv(folder / "events.tsv", sep="\t").assign(spatial_frequency=1.0)
    found = timed(Run(100 * np.load(folder / "V1.npy").reshape(1, -1), 0.5, events))
    assert found.delay == pytest.approx(3.3 - 5, abs=0.6)
    assert found.cost == pytest.approx(1 - np.sqrt(0.11 / 0.43), abs=0.2)
    assert check_timing(found).status == "warning"
