import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy.stats import gamma
from studies import values

from vfcortex.errors import InputError
from vfcortex.measuring.from_fits import sectors_from_fits
from vfcortex.models.design import Run
from vfcortex.models.glm.slope import fit_slope
from vfcortex.stimulus.sequences import sequence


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


@pytest.mark.parametrize("missing", ["n/a", ""])
def test_a_row_of_missing_values_keeps_the_later_rows_in_place(tmp_path, missing):
    fits, places = tmp_path / "fits.tsv", tmp_path / "places.tsv"
    slopes = pd.DataFrame({"slope_0.3": [np.nan, 1, 2, 9], "slope_3": [np.nan, 1, 2, 9]})
    slopes.to_csv(fits, sep="\t", index=False, na_rep=missing)
    rows = [("V1", 3, -3), ("V1", -3, 3), ("V1", 3, 3), (None, None, None)]
    table = pd.DataFrame(rows, columns=["area", "x", "y"])
    table.to_csv(places, sep="\t", index=False, na_rep=missing)
    found = values(sectors_from_fits(fits, places), "quadrant", eye="OU")
    assert (found["upper-left"], found["upper-right"]) == (1, 2)
    assert np.isnan(found["lower-right"])


def test_an_areas_halves_are_joined_and_sides_may_be_spelled_otherwise():
    places = pd.DataFrame({"hemi": "L", "vertex": [0, 1], "area": ["V1v", "V1d"], "x": 3})
    fits = pd.DataFrame({"hemi": "lh", "vertex": [1, 0], "slope_0.3": [1, 2]})
    found = values(sectors_from_fits(fits, places.assign(y=[3, -3])), "quadrant", eye="OU")
    assert (found["upper-right"], found["lower-right"]) == (2, 1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"area": 2}, "areas as numbers"),
        ({"area": None}, "area column is empty"),
        ({"x": 400}, "not pixels"),
        ({"x": np.nan}, "fill any sector"),
        ({"area_mm2": -1}, "negative area_mm2"),
        ({"hemi": "1"}, "Write lh or rh"),
    ],
)
def test_positions_that_make_no_sense_are_refused(change, cause):
    places = pd.DataFrame({"area": ["V1"], "x": 3, "y": 3}).assign(**change)
    with pytest.raises(InputError, match=cause):
        sectors_from_fits(pd.DataFrame({"slope_0.3": [1.0]}), places)


def test_each_hemispheres_fits_find_their_own_vertices(command, tmp_path):
    events, places, out = (tmp_path / f"{name}.tsv" for name in ("events", "places", "sectors"))
    events.write_text("onset\tduration\tspatial_frequency\tcontrast\n10\t20\t0.3\t1\n")
    places.write_text("hemi\tvertex\tarea\tx\ty\nrh\t7\tV1\t-3\t3\nlh\t9000\tV1\t3\t3\n")
    seconds, timing = np.arange(60), ["--tr", 1, "--events", events]
    hrf = gamma.pdf(seconds, 6) - gamma.pdf(seconds, 16) / 6
    block = np.convolve((seconds >= 10) & (seconds < 30), hrf / hrf.sum())[:60]
    for hemi, vertex, height in (("lh", 9000, 2), ("rh", 7, 1)):
        bold = np.zeros((10242, 1, 1, 60), np.float32)
        bold[vertex] = height * block
        nib.MGHImage(bold, np.eye(4)).to_filename(path := tmp_path / f"{hemi}.bold.mgh")
        command("fit", "slope", "--bold", path, *timing, "-o", tmp_path / f"{hemi}.tsv")
    fits = (tmp_path / "lh.tsv", tmp_path / "rh.tsv")
    assert command("sectors", *fits, "--positions", places, "-o", out).status == 0
    found = values(pd.read_csv(out, sep="\t"), "quadrant", eye="OU")
    assert (found["upper-left"], found["upper-right"]) == pytest.approx((1, 2), rel=0.05)

    both = ["--bold", tmp_path / "lh.bold.mgh", "--bold", tmp_path / "rh.bold.mgh"]
    assert "different hemispheres" in command("fit", "slope", *both, *timing, "-o", out).err
