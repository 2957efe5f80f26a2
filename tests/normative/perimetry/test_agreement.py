import drawn_visits
import numpy as np
import pytest
from declared import undeclared
from hypothesis import given, settings
from hypothesis import strategies as st
from perimetry_cases import RIGHT_EYE, left_half, nowhere, visit, write_plain
from scipy import stats
from statsmodels.stats.inter_rater import cohens_kappa

from vfcortex.io.perimetry.exam import pattern_points
from vfcortex.io.perimetry.reading import read_perimetry
from vfcortex.measurement import Measurement
from vfcortex.normative.perimetry import concordance
from vfcortex.normative.perimetry.agreement import compare_perimetry, pool_agreement

PLACES = np.array([p for p in RIGHT_EYE if np.hypot(*p) < 20], float)
OURS = ("perimetry_points", "perimetry_quadrants", "perimetry_agreement")
COUNTS = ["both_defect", "cortex_only", "perimetry_only", "neither"]


def upper_left(x, y):
    return x < 0 < y


@pytest.fixture
def exam(tmp_path):
    def make(eye, lost=nowhere, **options):
        options = {"deviations": True, "date": "2026-03-04"} | options
        return read_perimetry(write_plain(tmp_path / "e.csv", eye, lost, **options))[0]

    return make


@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), min_size=6, max_size=30))
def test_the_coefficients_equal_scipy_s_and_statsmodels(pairs):
    a, b = np.array([(0, 5), (5, 0), *pairs]).T
    assert concordance.spearman(a, b) == pytest.approx(stats.spearmanr(a, b).statistic)
    crossed = stats.contingency.crosstab(a > 2, b > 2).count
    assert concordance.kappa(a > 2, b > 2) == pytest.approx(
        cohens_kappa(crossed, return_results=False)
    )


def test_a_frequency_with_no_point_to_compare_has_no_kappa():
    none = np.array([], bool)
    assert np.isnan(concordance.pooled(concordance.kappa, none, none, np.array([], str))).all()


def test_two_hemifields_are_worth_few_points_and_two_speckled_fields_nearly_all():
    a, b = np.random.default_rng(0).normal(size=(2, len(PLACES)))
    step = 10 * (PLACES[:, 0] > 0)
    assert concordance.effective_points(a, b, PLACES) > 25
    assert concordance.effective_points(a + step, b + step, PLACES) < 5


def test_intervals_cover_nil_agreement_between_unrelated_smooth_fields():
    distance = np.linalg.norm(PLACES[:, None] - PLACES, axis=-1)
    root = np.linalg.cholesky(np.exp(-((distance / 12) ** 2)) + 0.1 * np.eye(len(PLACES)))
    pairs = np.random.default_rng(0).normal(size=(200, 2, len(PLACES))) @ root.T
    rho, lower, upper = np.array([concordance.field_correlation(*p, PLACES)[0] for p in pairs]).T
    assert np.mean((lower < 0) & (upper > 0)) > 0.92
    assert np.mean(np.abs(np.arctanh(rho)) < 1.96 / np.sqrt(len(PLACES) - 3)) < 0.8


@pytest.mark.parametrize("scored", [True, False])
def test_only_stimulated_points_outside_the_blind_spot_are_compared(exam, scored):
    tables = compare_perimetry(
        visit(["OS"], upper_left, scored=scored), [exam("OS", left_half)]
    ).tables
    row = tables["perimetry_agreement"].iloc[0]
    assert row[["n_points", *COUNTS]].tolist() == [30, 7, 0, 7, 16]
    assert row["kappa"] == pytest.approx(16 / 31)
    assert row["kappa_lower"] < row["kappa"] < row["kappa_upper"]
    quadrants = tables["perimetry_quadrants"].query("spatial_frequency < 1").set_index("quadrant")
    assert quadrants.loc["upper-left", ["perimetry_db", "cortex_db"]].tolist() == [-31, -30]
    assert quadrants.loc["lower-left", "cortex_db"] > -4
    assert tables["perimetry_exams"]["days_after_scan"].tolist() == [-10]


def test_a_defect_on_the_other_side_disagrees(exam):
    compared = compare_perimetry(visit(["OD"], lambda x, y: x > 0), [exam("OD", left_half)])
    row = compared.tables["perimetry_agreement"].iloc[0]
    assert max(row["rho"], row["kappa"]) < -0.8


def test_both_eyes_open_are_compared_with_the_better_eye_at_each_point(exam):
    exams = [exam("OD", left_half), exam("OS", lambda x, y: y > 0)]
    points = compare_perimetry(visit(["OU"], upper_left), exams).tables["perimetry_points"]
    lost = set(points.query("perimetry_defect and compared")[["x", "y"]].itertuples(index=False))
    # In each eye's blind spot the other eye is all that there is.
    assert lost == {(x, y) for x, y in PLACES if upper_left(x, y)} | {(-15, -3), (15, 3)}


@pytest.mark.parametrize("scanned", ["OU", "OS"])
def test_an_exam_is_not_compared_with_another_eye(exam, scanned):
    tables = compare_perimetry(visit([scanned]), [exam("OD")]).tables
    assert "perimetry_agreement" not in tables
    assert tables["perimetry_exams"]["used"].tolist() == [False]


def at_points(layout, lost, **options):
    return drawn_visits.visit(lost, eyes=("OD",), layouts=("24-2", layout), **options)


@pytest.mark.parametrize(("pattern", "counts"), [("24-2", [4, 0, 0, 26]), ("10-2", [16, 0, 0, 52])])
def test_an_exam_is_compared_with_the_cortex_at_its_own_points(exam, pattern, counts):
    def central(x, y):
        return np.hypot(x, y) < 5

    scan = at_points(f"{pattern}-points", lambda eye, x, y: central(x, y))
    hidden = drawn_visits.changed(scan, "layout == '24-2' and status == 'ok'", p=0.5)
    points = [(x, y, 5 if central(x, y) else 32) for x, y in pattern_points(pattern, "OD")]
    points = [(x, y, 0 if (x, y) == (15, -3) else db) for x, y, db in points]
    tables = compare_perimetry(hidden, [exam("OD", points=points, deviations=False)]).tables
    row = tables["perimetry_agreement"].iloc[0]
    assert row[["layout", *COUNTS]].tolist() == [f"{pattern}-points", *counts]
    assert [undeclared(name, table) for name, table in tables.items() if name in OURS] == [[]] * 3


def test_points_that_old_norms_lack_give_way_to_the_squares(exam):
    scan = at_points("24-2-points", lambda eye, x, y: False)
    scan = drawn_visits.changed(scan, "layout == '24-2-points'", p=np.nan)
    assert set(compare_perimetry(scan, [exam("OD")]).tables["perimetry_agreement"]["layout"]) == {
        "24-2"
    }


@pytest.mark.parametrize("scores", [{"p": 0.4}, {"p": 0.01, "responds": False}, None])
def test_silence_where_healthy_cortex_is_silent_is_neither_a_defect_nor_clear(exam, scores):
    scan = visit(["OD"], lambda x, y: True, scored=bool(scores), frequencies=[18])
    scan = Measurement(scan.sectors.assign(**scores or {}))
    row = compare_perimetry(scan, [exam("OD", left_half)]).tables["perimetry_agreement"].iloc[0]
    assert row[COUNTS].tolist() == [0, 0, 0, 0]
    # The right eye's left half has 28 points, of which 16 lie within 20°.
    assert row[["defects_unjudged", "normal_unjudged", "defects_untested"]].tolist() == [16, 14, 12]


def test_with_only_squares_a_10_2_is_averaged_over_each(exam):
    points = [(x, y, 20 + x) for x, y in pattern_points("10-2", "OD")]
    table = compare_perimetry(visit(["OD"]), [exam("OD", points=points)]).tables["perimetry_points"]
    values = table.query("compared and spatial_frequency == 3").set_index("sector")["sensitivity"]
    assert (len(values), values["L3U3"], values["R9D3"]) == (12, 17, 27.5)


def test_unmapped_cortex_is_left_out_and_never_counted_as_seeing(exam):
    sectors = visit(["OD"]).sectors
    sectors.loc[sectors["sector"].str.startswith("L"), ["status", "value", "deviation", "p"]] = [
        "not-mapped",
        *[np.nan] * 3,
    ]
    row = (
        compare_perimetry(Measurement(sectors), [exam("OD", left_half)])
        .tables["perimetry_agreement"]
        .iloc[0]
    )
    assert row[COUNTS].tolist() == [0, 0, 0, 14]
    assert np.isnan(row["kappa"])


def test_pooling_counts_people_and_keeps_devices_apart(exam):
    def patient(n, lost, device="A", **columns):
        scan = visit(["OS"], lost, participant=f"sub-{n}", seed=n, frequencies=[3])
        scan = Measurement(scan.sectors.assign(**columns), info=scan.info)
        return compare_perimetry(scan, [exam("OS", left_half, device=device)])

    study = [patient(n, lost) for n, lost in enumerate([left_half, upper_left] * 2)]
    others = [patient(4, nowhere, unreliable="moved"), patient(5, left_half, "B"), visit(["OD"])]
    pooled = pool_agreement(study + others).set_index("device")
    assert pooled["n_patients"].to_dict() == {"A": 4, "B": 1}
    assert pooled.loc["A", COUNTS].tolist() == [42, 0, 14, 64]
    assert pooled.loc["A", "kappa"] == pytest.approx(16 / 21)
    assert np.isnan(pooled.loc["B", "kappa_lower"])
    # A second copy of each visit is no new patient, and must not narrow the interval.
    ends = ["rho_lower", "rho_upper", "kappa_lower", "kappa_upper", "within_rho_lower"]
    assert pool_agreement(study * 2).loc[0, ends].tolist() == pytest.approx(
        pooled.loc["A", ends].tolist()
    )
    assert pool_agreement([visit(["OD"])]).empty
