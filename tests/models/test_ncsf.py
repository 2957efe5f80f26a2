from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from planted_tuning import blocks, event_run, ncsf_run, noisy

from vfcortex.errors import InputError
from vfcortex.io.hrf import read_hrf
from vfcortex.models import ncsf
from vfcortex.models.design import Run


@pytest.fixture(scope="module")
def reference(shared):
    folder = shared / "ncsf-reference"
    run = Run(np.load(folder / "bold.npy"), 1.5, pd.read_csv(folder / "events.tsv", sep="\t"))
    return folder, run, read_hrf(folder / "hrf.txt", 1.5)


def test_curves_auc_and_time_series_match_prfpy_csenf(reference):
    folder, run, hrf = reference
    peers = pd.read_csv(folder / "curves.tsv", sep="\t")
    bold = np.load(folder / "curves_bold.npy")
    for left, peer in peers.groupby("width_left"):
        sfp, csp, width, q = peer[["sfp", "csp", "width_right", "crf_exponent"]].to_numpy().T
        theta = np.column_stack([np.log(sfp), np.log(csp), width**2, np.log(q)])
        curves = 10 ** ncsf.log_sensitivity(ncsf.AUC_FREQUENCIES, sfp, csp, width, left)
        np.testing.assert_allclose(curves.T, peer.filter(like="sens_"), rtol=1e-6)
        model = ncsf.build([run], width_left=left)
        for name in ("auc", "sfmax"):
            np.testing.assert_allclose(model.report(theta)[name], peer[name], rtol=0, atol=1e-6)
        series = model.evaluate(theta)[:, 0] @ model.regressors(run, hrf).T
        np.testing.assert_allclose(series, bold[peer.index], rtol=0, atol=1e-6)


def test_least_squares_reaches_the_peer_and_the_prior_improves_on_it(reference):
    folder, run, hrf = reference
    peer = pd.read_csv(folder / "peer_fits.tsv", sep="\t")
    plain, weak = (ncsf.fit_ncsf([run], hrf=hrf, high_pass=None, prior=p) for p in (False, True))
    assert (plain["r2"] > peer["peer_r2"] - 0.001).mean() >= 0.99
    ratio = (weak["crf_exponent"] / peer["true_crf_exponent"])[peer["peer_r2"] < 0.3]
    assert 0.7 < ratio.median() < 1.3
    errors = [(fits["auc"] - peer["true_auc"]).abs().median() for fits in (weak, plain)]
    assert errors[0] <= errors[1]


def test_noise_free_parameters_are_recovered_whatever_the_prior():
    truth = np.array([[2.5, 166, 1.28, 1.5], [0.8, 30, 0.7, 4], [4.5, 80, 1.4, 0.9]])
    run = replace(ncsf_run(), bold=np.vstack([ncsf_run(*row).bold for row in truth]))
    fits = ncsf.fit_ncsf([run])
    np.testing.assert_allclose(fits[["sfp", "csp", "width_right", "crf_exponent"]], truth, 1e-3)
    assert fits["auc"][0] == pytest.approx(100, abs=0.01)


def test_noise_has_no_auc_though_its_fitted_curve_looks_healthy():
    fits = ncsf.fit_ncsf([noisy(ncsf_run(), 300, 1, gain=0)])
    assert fits["auc"].mean() < 3
    assert fits["auc_curve"].mean() > 30


@pytest.mark.parametrize(
    ("events", "reason"),
    [
        (blocks([0.3, 3], [0.075, 0.4, 0.6, 1], 9), "2 spatial frequencies"),
        (blocks([0.5, 1, 3, 6, 12], [0.9], 9), "1 contrast"),
        (blocks([2, 2.2, 2.4, 2.6], [0.01, 0.1, 1]), "less than an octave"),
        (
            pd.concat([blocks([0.3, 3], [0.1, 0.4, 1]), blocks([1, 6, 12], [0.9], 9)]),
            "contrast varies at only 2",
        ),
    ],
)
def test_a_design_that_cannot_determine_the_curve_is_refused(events, reason):
    with pytest.raises(InputError, match=reason):
        ncsf.fit_ncsf([event_run(events, np.ones(len(events)))])
