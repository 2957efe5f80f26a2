from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted_tuning import bars, prf_run
from scipy import stats

from vfcortex.errors import InputError
from vfcortex.fitting import fit
from vfcortex.models.design import Aperture, Run
from vfcortex.models.prf import build, fit_prf

PLACE = ["x", "y", "size"]


def test_least_squares_reaches_prfpy(shared):
    folder = shared / "prf-reference"
    peer = pd.read_csv(folder / "peer_fits.tsv", sep="\t")
    options = {"aperture": folder / "aperture.npz", "hrf": folder / "hrf.txt", "high_pass": None}
    fits = fit("prf", folder / "bold.npy", 1.5, width=20.202, prior=False, **options)
    assert (fits["r2"] > peer["peer_r2"] - 0.001).mean() >= 0.99
    assert np.hypot(fits["x"] - peer["peer_x"], fits["y"] - peer["peer_y"]).median() < 0.02


def test_real_centres_are_near_the_authors(shared):
    folder = shared / "prf-real"
    authors = pd.read_csv(folder / "authors_fits.tsv", sep="\t")
    good = (authors["r2"] > 0.4).to_numpy()
    bold = np.load(folder / "bold.npy")[good]
    fits = fit("prf", bold, 1.317025, aperture=folder / "aperture.npz", width=18.05)
    apart = fits[["x", "y"]].to_numpy() - authors.loc[good, ["x", "y"]].to_numpy()
    assert np.median(np.hypot(*apart.T)) <= 0.25


@pytest.mark.parametrize("grey", [False, True])
def test_up_is_up_on_a_screen_that_is_not_square(grey):
    aperture = bars()
    if grey:
        aperture = replace(aperture, frames=aperture.frames * np.linspace(0.2, 1, 40))
    truth = np.array([[-5, 3, 0.8], [2, -4.5, 1.5], [9, 1, 2]])  # the last is off the screen
    runs = [prf_run(aperture, *row) for row in truth]
    fits = fit_prf([replace(runs[0], bold=np.vstack([run.bold for run in runs]))])
    np.testing.assert_allclose(fits[PLACE], truth, atol=0.01)
    np.testing.assert_allclose(fits["amplitude"], 3, rtol=0.01)


@pytest.fixture(scope="module")
def speckled():
    """Grey pixels a degree wide, with the finest detail that they can hold, and their model."""
    frames = np.random.default_rng(0).random((30, 30, 40)) ** 8
    frames /= frames.max()
    return frames, build([Run(np.zeros((0, 30)), 1.0, aperture=Aperture(frames, 40.0))])


@given(st.floats(-25, 25), st.floats(-25, 25), st.floats(np.log(0.05), np.log(40)))
def test_the_overlap_is_the_exact_sum_over_pixels_at_every_size(speckled, x, y, log_size):
    frames, model = speckled
    across = np.diff(stats.norm.cdf(np.arange(-20, 21), x, np.exp(log_size)))
    down = -np.diff(stats.norm.cdf(np.arange(15, -16, -1), y, np.exp(log_size)))
    found = model.evaluate([[x, y, log_size]])[0, 0]
    np.testing.assert_allclose(found, frames @ across @ down, rtol=1e-4, atol=1e-6)


def test_a_fine_aperture_is_averaged_down_without_moving_it():
    coarse = bars()
    fine = Aperture(coarse.frames.astype(bool).repeat(11, axis=1).repeat(11, axis=2), coarse.width)
    fits = fit_prf([replace(prf_run(coarse, 4, -2, 1), aperture=fine)])
    np.testing.assert_allclose(fits[PLACE], [[4, -2, 1]], atol=0.01)


def test_bars_of_one_orientation_are_refused_alone_but_fit_with_the_other():
    sideways = prf_run(bars(directions=("right", "left")), -3, 2, 1)
    upright = prf_run(bars(rows=24, columns=32, directions=("down", "up")), -3, 2, 1)
    with pytest.raises(InputError, match="does not tell x, y and size apart"):
        fit_prf([sideways])
    np.testing.assert_allclose(fit_prf([sideways, upright])[PLACE], [[-3, 2, 1]], atol=0.01)
