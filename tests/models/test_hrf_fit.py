from dataclasses import replace

import numpy as np
import pytest
from planted_tuning import bars, blocks, event_run, ncsf_run, noisy, prf_run

from vfcortex.errors import VfcortexWarning
from vfcortex.models.glm.hrf import SPM, STEP, two_gamma
from vfcortex.models.hrf_fit import fit_hrf


def peak(hrf):
    return STEP * hrf.samples.argmax()


def gratings(hrf):
    events = blocks([0.3, 3], [0.075, 0.4, 0.6, 1], duration=6)
    events["onset"] += 6 * np.arange(len(events))
    return event_run(events, 2 * np.sqrt(events["contrast"].to_numpy()), hrf)


@pytest.mark.parametrize("delay", [4.5, 7.5])
@pytest.mark.parametrize("design", [gratings, lambda hrf: ncsf_run(hrf=hrf)])
def test_the_time_to_peak_is_recovered_among_silent_vertices(design, delay):
    truth = two_gamma("truth", delay)
    run = noisy(design(truth), 200, 0.4, rho=0.3, gain=np.arange(200) < 50)
    assert peak(fit_hrf([run])) == pytest.approx(peak(truth), abs=0.3)


def test_aperture_runs_give_it_too():
    run = replace(noisy(prf_run(bars(), 2, 1, 1), 20, 0.1), start_time=1.0)
    assert peak(fit_hrf([run])) == pytest.approx(peak(SPM) + 1, abs=0.3)


def test_noise_falls_back_to_spm_and_says_so():
    with pytest.warns(VfcortexWarning, match="Too few vertices respond"):
        assert fit_hrf([noisy(gratings(SPM), 500, 1, rho=0.5, gain=0)]) is SPM
