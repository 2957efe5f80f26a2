import pytest
from declared import undeclared
from small_trial import make_study, one_endpoint

from vfcortex.errors import VfcortexWarning
from vfcortex.normative.trial.datasets import adam_datasets, demographic_gaps

REQUIRED = ["SITEID", "AGE", "AGEU", "SEX", "RACE", "ARM"]


def test_adsl_has_its_required_variables_in_cdiscs_terms(tmp_path):
    study = make_study(tmp_path, 2)
    study.people = study.people.assign(
        site=["101", "102", None, "101"],
        age=["31", "89+", None, "8"],
        sex=["Female", "m", "2", "other"],
        race=["White", "asian", "White", None],
    )
    study.sectors.loc[study.rows(3), "site"] = "103"
    study.sectors["age"] = study.sectors["session_id"].map({"ses-1": 40.8, "ses-3": 41.3})
    trial = study.analyse()
    assert adam_datasets(trial)[0].table[REQUIRED].fillna("").to_numpy().tolist() == [
        ["101", 31, "YEARS", "F", "WHITE", "treated"],
        ["102", 89, "YEARS", "M", "ASIAN", "sham"],
        ["103", 40, "YEARS", "U", "WHITE", "treated"],
        ["101", 8, "YEARS", "U", "", "sham"],
    ]
    assert "race for 1 of 4, sex for 2 of 4" in demographic_gaps(trial)


def test_an_impossible_age_does_not_stop_an_analysis_that_does_not_use_it(tmp_path):
    study = make_study(tmp_path)
    study.people.loc[0, "age"] = 1985
    with pytest.warns(VfcortexWarning, match="1985 is not an age"):
        assert study.analyse().tables["tests"]["outcome"][0] == "benefit"


def test_every_column_is_declared(tmp_path):
    study = make_study(tmp_path)
    study.drop(1, "ses-3")
    trial = study.analyse(**one_endpoint(responder={"gain": 1}), randomisation={"strata": ["site"]})
    assert len(trial.tables) == 9
    for name, table in trial.tables.items():
        assert undeclared(f"trial-{name}", table.assign(plan_sha256="0")) == []
