import numpy as np
import pytest
from planted_responses import blind, contrast_runs

from vfcortex.models.glm.amplitudes import estimate
from vfcortex.models.glm.hrf import SPM


@pytest.mark.parametrize("rho", [0, 0.8])
def test_the_stated_errors_are_those_of_repeated_scans(rho):
    runs = contrast_runs([blind], each=1500, sd=1, rho=rho)
    fit = estimate(runs, SPM, ("spatial_frequency", "contrast"), 128)
    stated = fit.variance.mean() * np.linalg.inv(fit.gram)
    assert np.trace(np.cov(fit.beta.T)) == pytest.approx(np.trace(stated), rel=0.1)
    assert 2 * fit.variance.mean() ** 2 / fit.variance.var() == pytest.approx(fit.dof, rel=0.25)
