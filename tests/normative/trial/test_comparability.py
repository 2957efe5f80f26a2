"""Scans are compared only if measured alike, and none is lost for being blind."""

import numpy as np
import pytest
from small_trial import RINGS, effect, make_study, one_endpoint, value

from vfcortex.errors import InputError, VfcortexWarning

OTHER_METHODS = [
    ("units", "a.u.", "units"),
    ("hrf", "glover", "hrf"),
    ("high_pass", "none", "filter"),
    ("space", "T1w", "space"),
    ("calibration", "none", "calibration"),
    ("mapping", "hybrid", "mapping"),
]


@pytest.fixture
def study(tmp_path):
    return make_study(tmp_path, gain=0)


def test_a_null_trial_with_some_scans_in_other_units_is_refused(study):
    odd = np.any([study.rows(number, "ses-3") for number in (1, 3, 5)], axis=0)
    study.sectors.loc[odd, "units"] = "a.u."
    study.sectors.loc[odd, "value"] *= 4
    with pytest.raises(InputError, match=r"sub-01 ses-3, .* units 'a.u.', against '% signal"):
        study.analyse()


@pytest.mark.parametrize(("column", "other", "name"), OTHER_METHODS)
def test_another_method_is_refused_unless_the_plan_allows_it(study, column, other, name):
    study.sectors.loc[study.rows(2, "ses-3"), column] = other
    with pytest.raises(InputError, match=other):
        study.analyse()
    with pytest.warns(VfcortexWarning, match=f"sub-02 ses-3 count although .*'{other}'"):
        trial = study.analyse(quality={"allow_mismatch": [name]})
    assert (len(trial.notes), effect(trial, "ancova")["n_versus"]) == (1, 4)


@pytest.mark.parametrize(("column", "other"), [("hrf", "glover"), ("stimulus_radius", 10.0)])
def test_participants_must_be_measured_as_the_others_are(study, column, other):
    study.sectors.loc[study.rows(1), column] = None
    study.sectors.loc[study.rows(2), column] = other
    with pytest.raises(InputError, match="E of sub-02 ses-1"):
        study.analyse()


def test_an_allowance_that_the_plan_lacks_is_said_to_be_so(study):
    study.sectors.loc[study.rows(2), "hrf"] = "glover"
    with pytest.warns(VfcortexWarning):
        trial = study.analyse(allow_mismatch=["hrf"])
    assert "departs from the plan" in trial.notes[0]


def test_a_scan_that_does_not_count_is_not_compared(study):
    study.sectors.loc[study.rows(2, "ses-3"), "hrf"] = "glover"
    trial = study.analyse(quality={"same_as_baseline": ["hrf"]})
    assert value(trial, 2, "Day 180")["missing"] == "differs from baseline in hrf"


def test_a_radius_that_changes_after_baseline_is_flagged_and_counts(study):
    study.sectors.loc[study.rows(2, "ses-3"), "stimulus_radius"] = 15.0
    with pytest.warns(VfcortexWarning, match="stimulus radius 15, against 20"):
        assert effect(study.analyse(), "ancova")["n_versus"] == 4


def test_what_older_tables_did_not_record_draws_one_warning(study):
    study.sectors[["hrf", "space"]] = None
    second = one_endpoint(code="F", spatial_frequency=0.3)["endpoints"]
    with pytest.warns(VfcortexWarning, match="taken to match: HRF, image space") as caught:
        study.analyse(endpoints=one_endpoint()["endpoints"] + second)
    assert len(caught) == 1


def test_results_are_in_the_units_that_the_tables_state(study):
    study.sectors["units"] = "a.u."
    assert effect(study.analyse(), "ancova")["units"] == "a.u."


def test_an_eye_that_release_1_0_marked_unreliable_for_being_blind_is_kept(study):
    mark = "No response was found, but the noise could hide a normal one."
    study.sectors.loc[study.rows(1), ["value", "status", "unreliable"]] = 0.0, "floor", mark
    with pytest.warns(VfcortexWarning, match="sub-01 ses-1, .* for showing no response"):
        assert value(study.analyse(), 1, "Day 180")["change"] == 0


def test_the_same_scans_count_whatever_their_values(study):
    study.sectors.loc[study.rows(1, "ses-2"), "unreliable"] = "moved"
    study.sectors.loc[study.rows(2, "ses-3", None, RINGS[0]), "dropout"] = 0.9
    study.add_scan(3, "ses-4", 170, value=5.0)
    seeing = study.analyse().tables["scans"]
    study.sectors = study.sectors.assign(value=-0.01 * study.sectors["value"], status="floor")
    blind = study.analyse().tables["scans"]
    assert seeing.drop(columns="value").equals(blind.drop(columns="value"))
    assert seeing["reason"].nunique() == 3


def test_sectors_that_prf_mapping_lost_for_being_blind_are_not_dropped_silently(study):
    study.sectors["mapping"] = "prf"
    study.sectors.loc[study.rows(1, "ses-1"), ["value", "status"]] = np.nan, "not-mapped"
    with pytest.raises(InputError, match="sub-01 ses-1 because they did not respond"):
        study.analyse()
    with pytest.warns(VfcortexWarning, match="biases the effect"):
        assert effect(study.analyse(plan_version=1), "ancova")["n"] == 3
