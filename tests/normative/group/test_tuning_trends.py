import numpy as np
import pandas as pd
import pytest
from declared import undeclared
from scipy import stats
from statsmodels.api import OLS, add_constant
from statsmodels.tools.eval_measures import aicc

from vfcortex.normative.group.tuning import compare_trends, tuning_tables

E = np.linspace(1, 10, 10)


@pytest.mark.parametrize(
    ("model", "peak", "coefficients"),
    [
        ("linear", 3 - 0.2 * E, {"a": -0.2, "b": 3}),
        ("inverse", 1.8 / E + 0.5, {"a": 1.8, "b": 0.5}),
        ("hinged", 2 - 0.3 * np.maximum(0, E - 4.4), {"a": 4.4, "b": 2, "c": -0.3}),
    ],
)
def test_the_planted_trend_wins(model, peak, coefficients):
    table = compare_trends(E, peak)[1]
    (best,) = table[table["best"]].to_dict("records")
    assert best["model"] == model
    assert {name: best[name] for name in coefficients} == pytest.approx(coefficients)


def test_aicc_differences_match_statsmodels():
    peak = 2 * E**-0.5 + np.random.default_rng(0).normal(0, 0.05, 10)
    ours = compare_trends(E, peak)[1].set_index("model")
    knee = np.maximum(0, E - ours.loc["hinged", "a"])
    theirs = np.array(
        [
            aicc(OLS(peak, add_constant(x)).fit().llf, 10, k)
            for x, k in ((E, 3), (1 / E, 3), (knee, 4))
        ]
    )
    np.testing.assert_allclose(ours["delta_aicc"], theirs - theirs.min(), atol=1e-8)
    assert ours["log_slope"].iloc[0] == pytest.approx(-0.5, abs=0.05)


def test_asymmetries_are_tested_over_bins_and_have_the_right_sign():
    eccentricity, angle = (a.ravel() for a in np.meshgrid(E, np.arange(5, 360, 10)))
    extra = np.random.default_rng(0).normal(0.3, 0.1, 10)
    lower = abs(angle - 270) <= 45
    lower &= angle != 315
    peak = 2 / eccentricity + lower * extra[eccentricity.astype(int) - 1]
    vertices = pd.DataFrame(
        {"area": "V1", "eccentricity": eccentricity, "polar_angle": angle, "OS_psft_peak": peak}
    )
    tables = tuning_tables(vertices)
    assert [undeclared(name, table) for name, table in tables.items()] == [[]] * 3
    table = tables["tuning_asymmetry"].set_index("comparison")
    peer = stats.ttest_1samp(-extra, 0)
    row = table.loc["upper-lower"]
    assert [row["t"], row["p"], row["df"]] == pytest.approx([peer.statistic, peer.pvalue, 9])
    assert table["difference"].tolist() == pytest.approx([-extra.mean() / 2, -extra.mean(), 0])


def test_a_blind_eye_or_a_few_vertices_give_no_trend():
    vertices = pd.DataFrame({"area": "V1", "eccentricity": [2.0] * 4, "polar_angle": 10.0})
    assert tuning_tables(vertices.assign(OD_sfp=np.nan)) == {}
    assert list(tuning_tables(vertices.assign(OD_sfp=2.0))) == ["tuning_bins"]
