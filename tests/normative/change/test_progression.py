import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vfcortex.errors import InputError, VfcortexWarning
from vfcortex.normative.change.progression import progress
from vfcortex.normative.model.build import build_norms
from vfcortex.simulate import cohort
from vfcortex.simulate.cohort import Loss, Population, everywhere, region

CONTROLS = Population(visit_sd=0.08, visit_sector_sd=0.08)
STEADY = Population(visit_sd=0, visit_sector_sd=0, noise=1e-6, se_factor=0.04 / 1e-6)
UPPER_LEFT = region("quadrant", "upper-left")


def simulate_cohort(*args, **options):
    """A `Population`'s table, with the record of how it was measured, which it otherwise lacks."""
    method = {"protocol": "gratings", "units": "% signal change", "calibration": "none"}
    method |= {"hrf": "spm", "high_pass": "128", "space": "fsnative", "method_version": 2}
    return cohort.simulate_cohort(*args, **options).assign(**method)


@pytest.fixture(scope="module")
def norms():
    return build_norms(simulate_cohort(60, CONTROLS, visits=3))


def patient(visits, *losses):
    """Someone whose values change only as planted, but whose errors are the usual ones."""
    return simulate_cohort(1, STEADY, seed=5, prefix="sub-p", visits=visits, losses=losses)


def in_quadrant(table):
    return table["sector"].str.endswith("upper-left")


def at(table, session, column, value, otherwise=None):
    return table.assign(**{column: np.where(table["session_id"] == session, value, otherwise)})


@pytest.mark.parametrize("remaining", [1.0, 0.2, 0.0])
def test_stable_patients_change_in_one_sector_of_twenty_however_deep_their_loss(norms, remaining):
    stable = simulate_cohort(120, CONTROLS, seed=1, visits=2, losses=[Loss(everywhere, remaining)])
    change = progress(stable, norms)["change"]
    assert 0.03 < (change["p_worse"] < 0.05).mean() < 0.07
    assert 0.03 < (change["p_better"] < 0.05).mean() < 0.07
    assert change["change"].notna().all()


def test_a_doubled_quadrant_is_6_db_better_and_the_rest_is_unchanged(norms):
    change = progress(patient(2, Loss(UPPER_LEFT, 2, visits=[2])), norms)["change"]
    assert set(change["session_id"]) == {"ses-2"}
    for column in ("change", "pattern_change"):
        np.testing.assert_allclose(change[column], 6.0206 * in_quadrant(change), atol=0.01)
    assert list(change["p_better"] < 0.05) == list(in_quadrant(change))
    assert list(change["change"] > change["limit_better"]) == list(in_quadrant(change))


def test_a_slight_change_of_gain_is_removed_and_a_large_one_withholds_the_pattern(norms):
    gains = [Loss(everywhere, 0.9, visits=[2]), Loss(everywhere, 0.6, visits=[3])]
    change = progress(patient(3, *gains), norms)["change"].set_index("session_id")
    np.testing.assert_allclose(change.loc["ses-2", "pattern_change"], 0, atol=0.1)
    assert (change.loc["ses-3", "p_worse"] < 0.05).all()
    assert change.loc["ses-3", "pattern_change"].isna().all()


def test_recovery_from_no_response_is_found_and_given_as_a_bound(norms):
    blind = patient(2, Loss(UPPER_LEFT, 0, visits=[1]))
    blind.loc[blind["value"].abs() < 0.01, "value"] = -0.05
    change = progress(blind, norms)["change"]
    recovered = change[in_quadrant(change)]
    assert (recovered["p_better"] < 0.001).all()
    assert (recovered["change"] > 15).all()
    assert list(change["censored"]) == list(in_quadrant(change))


def test_the_pattern_is_withheld_when_nothing_responds(norms):
    change = progress(patient(2, Loss(everywhere, 0)), norms)["change"]
    assert change[["pattern_change", "pattern_p_worse"]].isna().all(axis=None)


@settings(max_examples=3)
@given(st.integers(0, 1000))
def test_reversing_time_swaps_better_and_worse(norms, seed):
    forward = simulate_cohort(1, CONTROLS, seed=seed, visits=2, losses=[Loss(UPPER_LEFT, 0.05)])
    backward = at(forward, "ses-1", "date", "2030-01-01", "2020-01-01")
    there, back = (progress(table, norms)["change"] for table in (forward, backward))
    np.testing.assert_allclose(there["p_worse"], back["p_better"], atol=1e-9)
    np.testing.assert_allclose(there["change"], -back["change"], atol=1e-9)


def test_loss_is_possible_at_the_second_visit_and_likely_at_the_third(norms):
    events = progress(patient(5, Loss(UPPER_LEFT, 0.4, visits=[3, 4, 5])), norms)["events"]
    expected = ["none", "none", "possible worsening", "likely worsening"]
    assert list(events["event"]) == list(events["pattern_event"]) == expected


def test_an_unreliable_visit_is_neither_change_nor_baseline(norms):
    table = patient(4, Loss(everywhere, 0.1, visits=[1, 3]))
    table["unreliable"] = np.where(table["session_id"].isin(["ses-1", "ses-3"]), "motion", None)
    with pytest.warns(VfcortexWarning) as said:
        tables = progress(table, norms)
    assert "ses-3 OD: unreliable" in str(said[0].message)
    change = tables["change"].groupby("session_id")
    assert change["not_tested"].first().fillna("").tolist() == ["is baseline", "unreliable", ""]
    np.testing.assert_allclose(change.get_group("ses-4")["change"], 0, atol=0.01)
    np.testing.assert_allclose(tables["trends"]["trend"], 0, atol=1e-4)


@pytest.mark.parametrize("baseline", [2, ["ses-1", "2"], "before-treatment"])
def test_a_baseline_of_two_visits_narrows_the_limits(norms, baseline):
    treated = pd.DataFrame({"participant_id": ["sub-p01"], "treatment_date": ["2024-08-01"]})
    one = progress(patient(3), norms, baseline="ses-2")["change"]
    two = progress(patient(3), norms, baseline=baseline, participants=treated)["change"]
    assert set(one["session_id"]) == set(two["session_id"]) == {"ses-3"}
    np.testing.assert_allclose(two["limit_better"] / one["limit_better"], 0.75**0.5, rtol=0.01)


@pytest.mark.parametrize("baseline", [3, 0, "ses-9", "ses-3", "before-treatment"])
def test_a_baseline_with_nothing_after_it_is_refused(norms, baseline):
    with pytest.raises(InputError, match="baseline"):
        progress(patient(3), norms, baseline=baseline)


def test_people_with_one_visit_are_left_out_by_name(norms):
    table = pd.concat([patient(2), patient(1).assign(participant_id="sub-x", session_id=None)])
    with pytest.warns(VfcortexWarning, match="2 or more visits: sub-x"):
        assert set(progress(table, norms)["change"]["participant_id"]) == {"sub-p01"}


def test_trends_are_a_year_with_dates_and_a_visit_without(norms):
    table = patient(3)
    table["value"] -= 0.2 * table["session_id"].str[-1].astype(int)
    trends = progress(table, norms)["trends"]
    np.testing.assert_allclose(trends["trend"], -0.2 * 365.25 / 182, rtol=1e-4)
    table["session_id"] = table["session_id"].replace("ses-3", "ses-10")
    with pytest.warns(VfcortexWarning, match=r"labels \(ses-1, ses-2, ses-10\)"):
        trends = progress(table.drop(columns="date"), norms)["trends"]
    np.testing.assert_allclose(trends["trend"], -0.2, rtol=1e-4)
    assert set(trends["per"]) == {"visit"}


@pytest.mark.parametrize(
    ("column", "usual"), [("protocol", "gratings"), ("scanner", "Trio"), ("anatomy", "a1")]
)
def test_a_change_of_method_is_flagged_on_that_visit(norms, column, usual):
    with pytest.warns(VfcortexWarning, match=f"ses-3.*{column} changed from “{usual}” to “new”"):
        change = progress(at(patient(3), "ses-3", column, "new", usual), norms)["change"]
    assert change.groupby("session_id")["flag"].first().fillna("").tolist() == ["", column]


def test_visits_with_different_mappings_are_not_compared(norms):
    with pytest.warns(VfcortexWarning):
        tables = progress(at(patient(2), "ses-2", "mapping", "prf", "atlas"), norms)
    assert tables["change"]["p_worse"].isna().all()
    assert "mapping" in set(tables["flags"]["kind"])


def test_norms_that_do_not_suit_the_baseline_are_refused(norms):
    with pytest.raises(InputError, match="protocol"):
        progress(patient(2).assign(protocol="checks"), norms)
    with pytest.raises(InputError, match="simulated"):
        progress(at(patient(2), "ses-2", "simulated", False, True), norms)


def test_without_repeat_controls_the_limits_are_wider_and_say_why(norms):
    once = build_norms(simulate_cohort(20, CONTROLS))
    with pytest.warns(VfcortexWarning, match="differences between 20 controls"):
        wide = progress(patient(2), once)["change"]["limit_better"]
    assert (wide > progress(patient(2), norms)["change"]["limit_better"]).all()


def test_a_missing_sector_has_no_test_and_spoils_no_other(norms):
    table = patient(3).drop(index=41).assign(se=np.nan)
    table.loc[20, ["value", "status"]] = np.nan, "not-mapped"
    change = progress(table, norms)["change"]
    assert list(change["not_tested"].dropna()) == ["no value"]
    assert change["p_worse"].notna().sum() == 38


@pytest.mark.filterwarnings("error")
def test_a_few_sectors_without_norms_are_recorded_with_no_warning():
    controls = simulate_cohort(12, CONTROLS, visits=2)
    partial = build_norms(controls[controls["sector"] != "15-20/upper-left"])
    (flag,) = progress(patient(2), partial)["flags"].itertuples()
    assert flag.kind == "partly tested"
    assert flag.message.startswith("some values of OD V1 slope at 0.3 cpd have no norms")


def test_a_whole_measure_without_norms_draws_a_warning(norms):
    table = pd.concat([patient(2), patient(2).assign(area="V2")], ignore_index=True)
    with pytest.warns(VfcortexWarning) as caught:
        assert progress(table, norms)["flags"]["kind"].tolist() == ["no norms"]
    assert any("the values of OD V2 slope at 0.3 cpd" in str(each.message) for each in caught)
