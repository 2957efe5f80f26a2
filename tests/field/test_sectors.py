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
    rows = sectors.rows("slope", means, np.full(len(means), 0.1)).set_index("sector")
    shown = rows.loc[["R3U3", "R3D3", "L3U3", "L3D3", "R15U3"]]
    assert list(shown["status"]) == ["ok", "floor", "not-mapped", "not-mapped", "not-stimulated"]
    np.testing.assert_array_equal(shown["value"], [2, -0.5, np.nan, np.nan, np.nan])
    assert shown.loc["R3U3", "area_mm2"] == 4
    assert shown.loc["L3U3", "dropout"] == pytest.approx(2 / 3)
