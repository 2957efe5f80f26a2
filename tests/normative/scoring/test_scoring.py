from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from norms_tables import TYPICAL, build, lone_sector, patient, scored, verdict
from scipy import stats

from vfcortex.field import schema, sectors
from vfcortex.measurement import Measurement
from vfcortex.normative.scoring.sectors import score
from vfcortex.simulate.cohort import Loss, Population, everywhere, region, simulate_cohort

UPPER_LEFT = region("quadrant", "upper-left")


@pytest.fixture(scope="module")
def controls():
    return simulate_cohort(20, Population(), eyes=("OD", "OS"), layouts=sectors.LAYOUTS)


@pytest.fixture(scope="module")
def norms(controls):
    return build(controls)


def test_one_sector_is_crawford_and_howells_test():
    values = stats.zscore(np.arange(15.0), ddof=1)
    result = scored(lone_sector([-2.0], prefix="sub-p"), build(lone_sector(values))).sectors
    assert stats.t.ppf(result["p"][0], 14) == pytest.approx(-1.936, abs=5e-4)
    assert result["z"][0] == pytest.approx(stats.norm.ppf(result["p"][0]))


@pytest.mark.parametrize("eye", ["OD", "OS"])
@pytest.mark.parametrize("quadrant", sectors.QUADRANTS)
def test_a_lost_quadrant_is_found_where_it_is_in_either_eye(norms, eye, quadrant):
    result = scored(patient(Loss(region("quadrant", quadrant), 0.5), eyes=[eye]), norms)
    flagged = result.sectors.loc[result.sectors["pattern_p"] < 0.01, "sector"]
    assert set(flagged) == {f"{ring}/{quadrant}" for ring in sectors.RINGS}
    assert verdict(result).verdict == "outside"
    assert f"in the {quadrant} quadrant" in verdict(result).reason
    (cluster,) = result.tables["clusters"].itertuples()
    assert set(cluster.sectors.split(",")) == set(flagged)
    assert cluster.p < 0.01
    assert cluster.deviation == pytest.approx(-6, abs=1)


@pytest.mark.parametrize("layout", ["ring-quadrant", "24-2", "quadrant"])
@pytest.mark.parametrize(
    ("where", "words", "test", "sign"),
    [
        (lambda x, y: x < 0, "left half", "left_right", -1),
        (lambda x, y: y < 0, "lower half", "upper_lower", 1),
    ],
)
def test_a_lost_hemifield_is_named_and_signed(norms, layout, where, words, test, sign):
    result = scored(patient(Loss(where, 0.4), layouts=[layout]), norms)
    (row,) = result.tables["summary"].to_dict("records")
    other = ({"left_right", "upper_lower"} - {test}).pop()
    assert words in row["reason"]
    assert row[test] == pytest.approx(sign * 7.96, abs=0.7)
    assert row[f"{test}_p"] < 0.001 < 0.2 < row[f"{other}_p"]
    assert row["md"] == pytest.approx(-3.98, abs=0.8)
    assert row["psd_p"] < 0.05


@pytest.mark.parametrize(
    ("where", "words"),
    [
        (UPPER_LEFT, "in the upper-left quadrant."),
        (lambda x, y: x > 0, "in the right half of the field."),
        (region("ring-quadrant", "4.5-9.5/lower-left"), "in the lower-left quadrant at 4.5-9.5°."),
    ],
)
def test_a_total_loss_is_named_at_its_own_size(where, words):
    result = scored(patient(Loss(where, 0)), build(simulate_cohort(80)))
    assert verdict(result).reason.endswith(words)


def test_coarse_layouts_are_all_searched_when_there_is_no_fine_one(norms):
    scotoma = Loss(lambda x, y: np.hypot(x, y) < 4.5, 0.2)
    result = scored(patient(scotoma, layouts=["quadrant", "ring"]), norms)
    assert verdict(result).verdict == "outside"
    assert "central 4.5°" in verdict(result).reason


def test_a_blind_eye_is_outside_with_its_pattern_withheld(norms):
    blind = patient(Loss(everywhere, 0), population=Population(), layouts=sectors.LAYOUTS)
    result = scored(blind, norms)
    rows = result.sectors[result.sectors["value"].notna()]
    assert (rows["value"] < 0).any()
    assert np.isfinite(rows[["expected", "deviation", "z", "p"]]).all(axis=None)
    assert (rows["p"] < 0.005).all()
    assert rows[["pattern_deviation", "pattern_z", "pattern_p"]].isna().all(axis=None)
    assert "depressed" in result.tables["summary"]["pattern_withheld"][0]
    assert verdict(result).verdict == "outside"
    assert "whole field" in verdict(result).reason


@pytest.mark.parametrize("gain", [2, 5])
def test_a_high_gain_is_not_abnormal(norms, gain):
    people = simulate_cohort(
        60, Population(), seed=5, prefix="sub-p", losses=[Loss(everywhere, gain)]
    )
    result = scored(people, norms)
    assert (result.tables["verdicts"]["verdict"] != "outside").all()
    assert (result.sectors["pattern_p"] < 0.05).mean() < 0.08


def test_a_strong_quadrant_is_not_a_loss_in_the_others(norms):
    result = scored(patient(Loss(everywhere, 1.3), Loss(UPPER_LEFT, 3)), norms)
    assert verdict(result).verdict != "outside"


def test_blindness_where_controls_barely_respond_is_not_called_normal():
    design = {"measures": [("slope", 30.0)]}
    norms = build(simulate_cohort(12, **design))
    periphery = Loss(lambda x, y: np.hypot(x, y) > 9.5, 0)
    result = scored(patient(periphery, **design), norms)
    informative = result.sectors.set_index("sector")["informative"]
    assert not informative[informative.index.str.startswith("15-20")].any()
    assert informative[informative.index.str.startswith("0.5-2.5")].all()
    assert "could not have been seen" in verdict(result).reason


def test_a_measure_that_is_all_noise_gives_no_verdict():
    design = {"measures": [("slope", 500.0)]}
    norms = build(simulate_cohort(12, **design))
    assert verdict(scored(patient(**design), norms)).verdict == "unreliable"


def test_sectors_that_are_not_mapped_are_not_vouched_for(norms):
    table = patient()
    lost = table["sector"].str.endswith("upper-left")
    result = scored(table.assign(status=np.where(lost, "not-mapped", "ok")), norms)
    assert result.sectors.loc[lost, schema.SCORES].isna().all(axis=None)
    assert verdict(result).verdict == "borderline"
    assert "5 of 20 have no value" in verdict(result).reason


def test_unreliable_data_give_that_verdict(norms):
    result = scored(patient(Loss(UPPER_LEFT, 0)).assign(unreliable="the head moved"), norms)
    assert result.tables["summary"]["verdict"][0] == verdict(result).verdict == "unreliable"
    assert "the head moved" in verdict(result).reason


def test_a_noisy_visit_has_wider_limits(norms):
    table = patient(Loss(UPPER_LEFT, 0.5))
    assert verdict(scored(table.assign(se=np.nan), norms)).verdict == "outside"
    assert verdict(scored(table.assign(se=1.2), norms)).verdict != "outside"


def test_a_blind_spot_is_compared_only_with_the_same_eyes():
    def with_blind_spots(table):
        spot = table["eye"].map({"OD": "R15", "OS": "L15"})
        inside = (table["sector"] == spot + "U3") | (table["sector"] == spot + "D3")
        return table.assign(value=table["value"] * np.where(inside, 0.3, 1))

    design = {"eyes": ("OD", "OS"), "layouts": ["24-2"]}
    norms = build(with_blind_spots(simulate_cohort(10, **design)))
    result = scored(with_blind_spots(patient(**design)), norms)
    assert result.sectors["z"].abs().max() < 1.5


def test_the_eye_is_judged_across_measures():
    design = {"measures": [("slope", 0.3), ("slope", 3.0), ("auc", None), ("sfp", None)]}
    table = patient(**design)
    table.loc[
        (table["spatial_frequency"] == 3) & table["sector"].str.endswith("er-left"), "value"
    ] /= 2
    result = scored(table, build(simulate_cohort(15, **design)))
    summary = result.tables["summary"]
    assert summary["verdict"].tolist() == ["within", "outside", "within", "within"]
    assert verdict(result).p == summary["p"][1]
    assert "at 3 cpd" in verdict(result).reason


def test_age_and_site_move_the_expected_value():
    population = Population(person_sd=0.05, age_slope=-0.1)
    controls = simulate_cohort(40, population)
    second = controls["participant_id"] > "sub-c20"
    controls = controls.assign(
        site=np.where(second, "B", "A"), value=controls["value"] * np.where(second, 1.5, 1)
    )
    norms = build(controls)

    def expected(**about):
        return scored(patient().assign(**about), norms).sectors["expected"].mean()

    usual = expected(age=30, site="A")
    assert expected(age=60, site="A") / usual == pytest.approx(np.exp(-0.3), rel=0.07)
    assert expected(age=30, site="B") / usual == pytest.approx(1.5, rel=0.07)
    assert usual < expected(age=30, site="elsewhere") < 1.5 * usual


def test_a_control_is_scored_as_if_they_had_never_been_in_the_norms():
    controls = simulate_cohort(9, visits=2, eyes=("OD", "OS"))
    theirs = controls["participant_id"] == "sub-c03"
    one_eye = controls[theirs & (controls["eye"] == "OS") & (controls["session_id"] == "ses-2")]
    within = scored(one_eye.assign(participant_id="sub-renamed"), build(controls))
    without = scored(one_eye, build(controls[~theirs]))
    assert within.info["norms"]["left_out"]
    assert not without.info["norms"]["left_out"]
    np.testing.assert_allclose(within.sectors[schema.SCORES], without.sectors[schema.SCORES])


def test_a_patient_who_shares_a_lone_value_with_a_control_is_not_taken_for_them():
    norms = build(lone_sector([1.0, 2, 3, 4, 5, 6], age=40))
    assert scored(lone_sector([1.0], age=40), norms).info["norms"]["left_out"]
    assert not scored(lone_sector([1.0], age=70), norms).info["norms"]["left_out"]
    assert not scored(lone_sector([1.0], group="patient"), norms).info["norms"]["left_out"]


def test_copies_of_a_visit_do_not_count_as_more_controls():
    once = lone_sector([1.0, 2, 4, 5, 7])
    copies = pd.concat([once.assign(session_id=f"ses-{i}") for i in range(4)])
    case = lone_sector([-1.0], prefix="sub-p")
    wanted = stats.t.cdf((-1 - 3.8) / (once["value"].std() * np.sqrt(1.2)), 4)
    assert scored(case, build(copies)).sectors["p"][0] == pytest.approx(wanted)


def test_controls_that_all_respond_wholly_leave_room_for_a_silent_vertex():
    design = {"measures": [("responsive", None)]}
    norms = build(simulate_cohort(8, **design).assign(value=1.0, se=0.0))
    table = patient(**design).assign(value=[0.99] + [1.0] * 19, se=0.0)
    assert verdict(scored(table, norms)).verdict == "within"
    assert verdict(scored(table.assign(value=[0.2] * 4 + [1.0] * 16), norms)).verdict == "outside"


def test_a_visit_keeps_its_tables_and_gains_the_band_of_normal_curves():
    design = {"measures": [("auc", None)], "layouts": ["ring"]}
    controls = simulate_cohort(30, replace(TYPICAL, sector_sd=0.1), **design)
    controls["csf_3"] = np.random.default_rng(0).normal(2, 0.1, len(controls))
    visit = Measurement(patient(**design), {"runs": pd.DataFrame()}, {"name": "kept"})
    result = score(visit, build(controls))
    assert {"runs", "summary", "verdicts", "clusters"} < set(result.tables)
    assert result.info["name"] == "kept"
    band = result.tables["csf_band"][["lower", "median", "upper"]].mean()
    assert band.tolist() == pytest.approx([2 - 0.172, 2, 2 + 0.172], abs=0.04)


@settings(max_examples=20)
@given(
    seed=st.integers(0, 1000),
    n=st.integers(5, 8),
    missing=st.sampled_from([0, 0.1]),
    metric=st.sampled_from(["slope", "auc", "sfp", "responsive"]),
    layout=st.sampled_from(sectors.LAYOUTS),
    noise=st.sampled_from([0, 0.04, 3]),
    remaining=st.sampled_from([0, 1, 100]),
)
def test_every_sector_with_norms_gets_a_finite_probability(
    seed, n, missing, metric, layout, noise, remaining
):
    design = {"measures": [(metric, None)], "layouts": [layout]}
    controls = simulate_cohort(n + 2, Population(noise=noise), seed=seed, **design)
    gaps = np.random.default_rng(seed).random(len(controls)) < missing
    controls = controls[~gaps | (controls["participant_id"] <= "sub-c05")]
    table = pd.concat([controls, patient(Loss(everywhere, remaining), **design)])
    rows = scored(table, build(controls)).sectors.dropna(subset="value")
    assert ((rows["p"] > 0) & (rows["p"] < 1) & np.isfinite(rows["z"])).all()


@settings(max_examples=5)
@given(unit=st.sampled_from([0.001, 0.1, 100.0]), seed=st.integers(0, 100))
def test_probabilities_depend_on_neither_units_nor_the_order_of_rows(unit, seed):
    def converted(table):
        table = table.assign(value=table["value"] * unit, se=table["se"] * unit)
        return table.sample(frac=1, random_state=seed)

    controls, table = simulate_cohort(8, seed=seed), patient(Loss(UPPER_LEFT, 0.6))
    first = scored(table, build(controls)).sectors
    second = scored(converted(table), build(converted(controls))).sectors.sort_index()
    np.testing.assert_allclose(first[["z", "pattern_z"]], second[["z", "pattern_z"]], atol=1e-3)


@pytest.mark.parametrize("tails", ["normal", "heavy"])
def test_seven_controls_give_honest_probabilities(tails):
    def in_sets(size, seed):
        table = simulate_cohort(80 * size, Population(tails=tails), seed=seed)
        return table.assign(area=(np.arange(len(table)) // (20 * size)).astype(str))

    result = scored(in_sets(8, seed=2), build(in_sets(7, seed=1)))
    for column in ("p", "pattern_p"):
        p = result.sectors[column].dropna()
        assert 0.03 <= (p < 0.05).mean() <= 0.07
        assert (p < 0.01).mean() <= 0.02
    assert (result.tables["verdicts"]["verdict"] == "outside").mean() <= 0.06
