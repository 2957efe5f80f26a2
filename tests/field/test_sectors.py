import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vfcortex.field import grid
from vfcortex.field.sectors import adjacency, sector_names, shape
from vfcortex.field.summarise import partition


def holding(layout, x, y):
    x, y = np.array([x]), np.array([y])
    return [name for name in sector_names(layout) if shape(layout, name).contains(x, y)[0]]


def test_right_eye_grid_is_the_published_one(shared):
    published = pd.read_csv(shared / "perimetry/Coord_242.csv")
    assert set(grid.points("OD")) == set(zip(published["X"], published["Y"], strict=True))


@pytest.mark.parametrize(("eye", "nasal", "blind"), [("OD", -27, 15), ("OS", 27, -15)])
def test_each_eye_has_its_nasal_step_and_blind_spot(eye, nasal, blind):
    points = grid.points(eye)
    assert len(points) == 54
    assert (nasal, 3) in points and (-nasal, 3) not in points
    assert grid.blind_spot(eye) == [(blind, 3), (blind, -3)]


def test_a_20_degree_stimulus_covers_32_points():
    assert sum(shape("24-2", name).stimulated(20) for name in sector_names("24-2", "OS")) == 32


def test_names_say_where_the_patient_sees_a_point():
    assert holding("24-2", -9, 3) == ["L9U3"]
    assert holding("24-2", 15, -9) == ["R15D9"]
    assert holding("ring-quadrant", -4, 4) == ["4.5-9.5/upper-left"]
    assert holding("ring-wedge", 1, -10) == ["9.5-15/lower"]


@given(st.integers(-56, 56), st.integers(-56, 56))
def test_every_place_is_in_exactly_one_sector_of_each_layout(i, j):
    x, y = i / 4, j / 4  # on the borders, too
    for layout in ("field", "ring", "wedge", "quadrant", "ring-wedge", "ring-quadrant"):
        assert len(holding(layout, x, y)) == (np.hypot(x, y) >= 0.5)
    assert len(holding("24-2", x, y)) == 1


def test_neighbours_share_an_edge():
    names = sector_names("ring-quadrant")
    touching = adjacency("ring-quadrant", names)[names.index("0.5-2.5/upper-right")]
    assert set(np.array(names)[touching]) == {
        "0.5-2.5/upper-left",
        "0.5-2.5/lower-right",
        "2.5-4.5/upper-right",
    }


def test_sectors_without_stimulus_cortex_or_signal_have_no_value():
    x, y = [3, 3.5, 3, -3, -3, -3, 17], [3, 3, -3, 3, 3.2, 3.4, 3]
    places = pd.DataFrame({"area": "V1", "x": x, "y": y, "area_mm2": 2.0})
    usable = np.array([True, True, True, True, False, False, True])
    sectors = partition(places, usable, "OD", 10.0)
    means = sectors.mean(np.array([1, 3, -0.5, 9, 9, 9, 9.0]))
    rows = sectors.rows("slope", means, np.full(len(means), 0.1))
    rows = rows[rows["layout"] == "24-2"].set_index("sector")
    shown = rows.loc[["R3U3", "R3D3", "L3U3", "L3D3", "R15U3"]]
    assert list(shown["status"]) == ["ok", "floor", "not-mapped", "not-mapped", "not-stimulated"]
    np.testing.assert_array_equal(shown["value"], [2, -0.5, np.nan, np.nan, np.nan])
    assert shown.loc["R3U3", "area_mm2"] == 4
    assert shown.loc["L3U3", "dropout"] == pytest.approx(2 / 3)


def test_10_2_is_the_68_odd_points_within_9_point_2_degrees():
    odd = range(-9, 10, 2)
    assert set(grid.points("OS", "10-2")) == {
        (x, y) for x in odd for y in odd if x * x + y * y < 85
    }
    assert len(sector_names("10-2-points", "OD")) == 68


def even_cortex():
    """Vertices 0.2 mm apart on both hemispheres' Schwartz maps, whose scale is 15 mm."""
    u, v = np.meshgrid(np.arange(0, 3.2, 1 / 75), np.arange(-1.6, 1.6, 1 / 75))
    z = (np.exp(u + 1j * v) - 0.75).ravel()
    z = z[z.real > 0]
    x, y = np.r_[z.real, -z.real], np.r_[z.imag, z.imag]
    return pd.DataFrame({"area": "V1", "x": x, "y": y, "area_mm2": 0.04})


def summarised(places, values, radius=20.0):
    sectors = partition(places, np.ones(len(places), bool), "OD", radius)
    means = sectors.mean(np.asarray(values, float))
    return sectors.rows("slope", means, np.zeros(len(means))).set_index(["layout", "sector"])


def test_a_point_shows_the_ring_scotoma_that_its_square_hides():
    places = even_cortex()
    eccentricity = np.hypot(places["x"], places["y"])
    rows = summarised(places, (eccentricity < 3) | (eccentricity > 8))
    assert rows.loc[("24-2", "R3U3"), "value"] > 0.4
    assert rows.loc[("24-2-points", "R3U3"), "value"] < 0.05
    assert rows.loc[("10-2-points", "L1D1"), "value"] == pytest.approx(1)
    profile = rows.loc["profile", "value"]
    assert list(profile[["1.5-2.5", "3.5-4.5", "6.5-7.5", "8.5-9.5"]]) == [1, 0, 0, 1]
    # A 2D Gaussian of SD 0.15 × 15 mm has an effective area of 4πσ².
    assert rows.loc[("24-2-points", "R9U9"), "area_mm2"] == pytest.approx(63.6, rel=0.03)


def test_a_point_never_reads_across_a_meridian():
    places = even_cortex()
    rows = summarised(places, (places["x"] < 0) | (places["y"] < 0)).loc["10-2-points", "value"]
    np.testing.assert_allclose(rows, [not (x > 0 and y > 0) for x, y in grid.points("OD", "10-2")])


def test_a_point_weights_vertices_by_area_and_needs_the_stimulus_to_reach_it():
    places = pd.DataFrame({"area": "V1", "x": [3, 3, 7], "y": [3, 3, 3], "area_mm2": [3, 1, 1]})
    rows = summarised(places, [1, 5, 9], radius=7.6)
    assert rows.loc[("24-2-points", "R3U3"), "value"] == pytest.approx(2)
    assert rows.loc[("24-2", "R3U3"), "value"] == pytest.approx(3)
    assert rows.loc[("10-2-points", "R7U3"), "status"] == "not-stimulated"
