import numpy as np
import pandas as pd
import pytest
from planted_tuning import blocks, event_run, psft_events, psft_run

from vfcortex.errors import InputError, VfcortexWarning
from vfcortex.fitting import fit
from vfcortex.models.psft import fit_psft


def test_real_fits_reach_the_authors_r2_and_slope(shared):
    folder = shared / "psft-real"
    authors = pd.read_csv(folder / "authors_fits.tsv", sep="\t")
    options = {"events": folder / "events.tsv", "hrf": folder / "hrf.txt", "high_pass": None}
    fits = fit("psft", folder / "bold.npy", 1, **options)
    assert (fits["r2"] > authors["r2"] - 0.001).all()
    v1 = authors["area"] == "V1"
    slope = np.polyfit(np.log(authors["prf_eccentricity"][v1]), np.log(fits["peak"][v1]), 1)[0]
    assert slope == pytest.approx(-0.48, abs=0.03)


def test_bandwidths_span_the_frequencies_at_half_height():
    row = fit_psft([psft_run(peak=1.5, sigma=0.9)]).iloc[0]
    f = np.geomspace(0.1, 20, 200_001)
    above = f[np.exp(-(np.log(f / 1.5) ** 2) / (2 * 0.9**2)) >= 0.5]
    assert row["bandwidth"] == pytest.approx(np.log2(above[-1] / above[0]), 1e-3)
    assert row["bandwidth_cpd"] == pytest.approx(above[-1] - above[0], 1e-3)


def test_contrast_that_goes_with_frequency_is_allowed_for_with_a_warning():
    events = psft_events()
    f = events["spatial_frequency"].to_numpy()
    events["contrast"] = f / 12
    run = event_run(events, np.sqrt(f / 12) * np.exp(-(np.log(f / 2) ** 2) / 2))
    with pytest.warns(VfcortexWarning, match="different contrasts"):
        assert fit_psft([run])["peak"][0] == pytest.approx(2, 1e-3)


def test_three_frequencies_are_refused():
    events = blocks([0.3, 1, 3], [1], 12)
    with pytest.raises(InputError, match="3 spatial frequencies"):
        fit_psft([event_run(events, np.ones(len(events)))])
