import numpy as np
import pandas as pd
import pytest
from planted_responses import SHAPES, blind, ring_responses
from statsmodels.stats.multitest import multipletests

from vfcortex.measuring.shape import COLUMNS, shape_table


def test_each_ring_is_judged_and_only_departures_are_warned_of():
    table = shape_table(ring_responses([*SHAPES.values(), blind], se=0.02))
    assert list(table["finding"]) == ["fits", "departs", "departs", "departs", "no-response"]
    assert list(table["best"][:4]) == list(SHAPES)
    assert list(table["warning"].notna()) == [False, True, True, True, False]
    assert "2.5-4.5° and 0.3 cpd (OD); a straight line" in table["warning"][1]


def test_p_is_adjusted_over_the_responsive_rings():
    table = shape_table(ring_responses([*SHAPES.values(), blind], se=0.08))[:4]
    assert list(table["p_adjusted"]) == pytest.approx(multipletests(table["p"], method="holm")[1])


def test_a_certain_but_trifling_misfit_is_not_warned_of():
    row = shape_table(ring_responses([lambda c: c**0.53], se=0.001)).iloc[0]
    assert row["p"] < 1e-6
    assert row["finding"] == "fits"


def test_a_large_misfit_in_a_noisy_ring_is_neither_a_fit_nor_a_warning():
    row = shape_table(ring_responses([SHAPES["linear"]], se=0.2)).iloc[0]
    assert row["finding"] == "inconclusive"
    assert pd.isna(row["warning"])


def test_square_roots_and_blind_rings_are_seldom_warned_of():
    rng, rings = np.random.default_rng(0), [np.sqrt, np.sqrt, np.sqrt, blind, blind]
    visits = [shape_table(ring_responses(rings, se=0.08, rng=rng)) for _ in range(40)]
    assert sum(table["warning"].notna().any() for table in visits) <= 2
    assert np.mean([table["finding"][3:] == "no-response" for table in visits]) > 0.95


def test_what_cannot_be_tested_is_left_out():
    responses = ring_responses([np.sqrt])
    for untestable in (
        responses[:2],
        responses.assign(area="V2"),
        responses.assign(se=np.nan),
        pd.DataFrame(columns=responses.columns),
    ):
        table = shape_table(untestable)
        assert table.empty
        assert list(table.columns) == COLUMNS
