"""The order of visits is never guessed, and a treated scan never enters a baseline."""

import pandas as pd
import pytest
from small_trial import effect, make_study, on_day, one_endpoint, value

from vfcortex.errors import InputError


def by_session(baseline, first=("2",), last=("3",), combine="last"):
    visits = {"Day 90": first, "Day 180": last}
    return {
        "baseline": {"sessions": list(baseline), "combine": combine},
        "visits": [{"name": name, "sessions": list(each)} for name, each in visits.items()],
    }


@pytest.fixture
def study(tmp_path):
    return make_study(tmp_path, noise=0.002)


def undated(study, *labels):
    names = {f"ses-{number}": f"ses-{label}" for number, label in enumerate(labels, 1)}
    study.sectors = study.sectors.replace({"session_id": names}).assign(date=None)
    del study.people["treatment_date"]


def test_windows_by_session_need_no_dates(study):
    expected = study.analyse().tables["results"]
    undated(study)
    pd.testing.assert_frame_equal(study.analyse(**by_session("1")).tables["results"], expected)


def test_undated_preinjection_is_the_baseline_of_postinjection(study):
    undated(study, "preinjection", "interim", "postinjection")
    trial = study.analyse(**by_session(["preinjection"], ["interim"], ["postinjection"]))
    assert effect(trial, "ancova")["estimate"] == pytest.approx(1, abs=0.03)
    with pytest.raises(InputError, match="label puts it after treatment"):
        study.analyse(**by_session(["postinjection"], ["interim"], ["preinjection"]))


def test_a_treated_scan_is_not_averaged_into_the_baseline(study):
    """A fivefold recovery is 14 dB. With the treated scan in the baseline it would read as 7."""
    study.sectors.loc[study.rows(1), "value"] = 2.0
    study.sectors.loc[study.rows(1, "ses-1"), "value"] = 0.4
    study.add_scan(1, "ses-extra", 1, value=2.0)
    plan = by_session(["1", "extra"], combine="mean") | one_endpoint(scale="log", floor=0.01)
    trial = study.analyse(**plan)
    assert value(trial, 1, "Day 180")["change"] == pytest.approx(13.98, abs=0.01)
    assert set(trial.tables["scans"]["reason"].dropna()) == {"dated after treatment"}


def test_a_scan_later_on_the_day_of_treatment_is_not_the_baseline(study):
    study.add_scan(1, "ses-predose", 0, value=0.1)
    study.add_scan(1, "ses-postdose", 0, value=9.0)
    assert value(study.analyse(), 1, "Baseline")["value"] == pytest.approx(0.1)


def test_dates_that_contradict_the_plan_are_refused_without_a_treatment_date(study):
    del study.people["treatment_date"]
    study.sectors.loc[study.rows(2, "ses-1"), "date"] = on_day(100)
    with pytest.raises(
        InputError, match="sub-02: ses-1 is the plan's Baseline, but is dated after"
    ):
        study.analyse(**by_session("1"))
    exclusions = [{"participant": "02", "session": "1", "reason": "date in doubt"}]
    assert (
        effect(study.analyse(**by_session("1"), exclusions=exclusions), "ancova")["n_versus"] == 3
    )


def test_the_last_of_two_baselines_is_not_guessed_from_the_alphabet(study):
    study.sectors.loc[study.rows(1, "ses-1"), "value"] = 1.0
    study.add_scan(1, "ses-rescan", -7, value=2.0)
    assert value(study.analyse(**by_session(["1", "rescan"])), 1, "Baseline")["value"] == 2
    undated(study)
    with pytest.raises(InputError, match="ses-1, ses-rescan all fit Baseline, and their order"):
        study.analyse(**by_session(["1", "rescan"]))
    averaged = study.analyse(**by_session(["1", "rescan"], combine="mean"))
    assert value(averaged, 1, "Baseline")["value"] == 1.5


def test_an_undated_scan_is_not_taken_to_be_the_earlier(study):
    study.add_scan(1, "ses-4", 0, value=7.0)
    study.sectors.loc[study.rows(1, "ses-4"), "date"] = None
    assert value(study.analyse(**by_session("1", last="34")), 1, "Day 180")["value"] == 7
