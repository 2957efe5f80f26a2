import numpy as np
import pandas as pd
import pytest
from studies import values

from vfcortex.errors import InputError
from vfcortex.measuring.from_fits import sectors_from_fits
from vfcortex.models.design import Run
from vfcortex.models.slope import fit_slope
from vfcortex.simulate.protocols.sequences import sequence


def test_real_bold_gives_the_published_ring_values(command, shared, tmp_path):
    data = shared / "psft-real"
    authors = pd.read_csv(data / "authors_fits.tsv", sep="\t")
    authors = authors.rename(
        columns={"prf_eccentricity": "eccentricity", "prf_angle": "polar_angle"}
    )
    fits, places, out = (tmp_path / f"{name}.tsv" for name in ("fits", "places", "sectors"))
    authors.to_csv(places, sep="\t", index=False)
    bold = ["--bold", data / "bold.npy", "--tr", 1, "--events", data / "events.tsv"]
    assert command("fit", "slope", *bold, "-o", fits).status == 0
    assert command("sectors", fits, "--positions", places, "-o", out).status == 0

    rings = pd.read_csv(out, sep="\t").query("area == 'V1' and layout == 'ring'")
    rings = rings.pivot(index="spatial_frequency", columns="sector", values="value")
    inner = rings[["0.5-2.5", "2.5-4.5", "4.5-9.5"]]
    np.testing.assert_allclose(inner.loc[:1].mean(), [5.2, 5.9, 6.7], atol=0.1)
    np.testing.assert_allclose(inner.loc[3:].mean(), [1.2, 0.4, -0.1], atol=0.1)


@pytest.mark.parametrize("shared_sd", [0.0, 0.5])
def test_sector_errors_count_the_noise_that_vertices_share(shared_sd):
    rng, events = np.random.default_rng(0), sequence("gratings").events
    places = pd.DataFrame({"area": "V1", "x": rng.uniform(1, 9, 100), "y": 2.0})
    noise = rng.normal(size=(100, 240)) + shared_sd * rng.normal(size=240)
    table = sectors_from_fits(fit_slope([Run(noise, 2.0, events)]), places)
    one_vertex = fit_slope([Run(rng.normal(size=(3000, 240)), 2.0, events)])["slope_0.3"].std()
    expected = one_vertex * np.sqrt(shared_sd**2 + 1 / 100)
    assert values(table, "field", eye="OU", column="se")["all"] == pytest.approx(expected, rel=0.35)


def test_fits_are_matched_to_positions_by_vertex():
    places = pd.DataFrame({"hemi": ["lh", "rh"], "vertex": 5, "area": "V1", "x": [3, -3], "y": 3})
    fits = pd.DataFrame({"hemi": ["rh", "rh", "lh"], "vertex": [4, 5, 5], "slope_0.3": [9, 1, 2]})
    found = values(sectors_from_fits(fits, places), "quadrant", eye="OU")
    assert (found["upper-left"], found["upper-right"]) == (1, 2)
    with pytest.raises(InputError, match="its own side"):
        sectors_from_fits(fits, places.assign(x=-places["x"]))
    with pytest.raises(InputError, match="has 2 rows, but there are 3 fits"):
        sectors_from_fits(fits[["slope_0.3"]], places)
