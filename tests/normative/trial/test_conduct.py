import numpy as np
import pandas as pd
import pytest
from small_trial import RINGS, effect, make_study, one_endpoint, value

from vfcortex.errors import InputError, VfcortexWarning


@pytest.fixture
def study(tmp_path):
    return make_study(tmp_path)


def test_each_analysis_finds_a_gain_planted_in_treated_study_eyes(tmp_path):
    trial = make_study(tmp_path, noise=0.005).analyse()
    for analysis in ("ancova", "mmrm", "fellow-eye"):
        assert effect(trial, analysis)["estimate"] == pytest.approx(1, abs=0.03)
        assert effect(trial, analysis, visit="Day 90")["estimate"] == pytest.approx(0.5, abs=0.03)
    assert effect(trial, "fellow-eye", "sham")["estimate"] == pytest.approx(0, abs=0.03)


def test_the_nearest_usable_scan_counts_and_of_two_the_later(study):
    study.sectors.loc[study.rows(1, "ses-2"), "unreliable"] = "moved"
    for session, day in [("ses-d", 46), ("ses-c", 85), ("ses-b", 95), ("ses-a", 226)]:
        study.add_scan(1, session, day, value=day)
    trial = study.analyse()
    assert value(trial, 1, "Day 90")["value"] == 95
    scans = trial.tables["scans"].query("participant_id == 'sub-01' and role == 'study'")
    assert scans[~scans["used"]].set_index("session_id")["reason"].to_dict() == {
        "ses-d": "another scan in the window counts",
        "ses-c": "another scan in the window counts",
        "ses-2": "unreliable: moved",
        "ses-a": "outside every window",
    }


@pytest.mark.parametrize(("combine", "expected"), [("last", 2), ("mean", 1.5)])
def test_baseline_scans_are_combined_as_planned(study, combine, expected):
    study.sectors.loc[study.rows(1, "ses-1"), "value"] = 1
    study.add_scan(1, "ses-0", 0, value=2.0)
    trial = study.analyse(baseline={"days": [-90, 0], "combine": combine})
    assert value(trial, 1, "Day 90")["baseline"] == expected


def test_blind_sectors_are_kept_as_they_are_or_at_the_planned_floor(study):
    study.sectors.loc[study.rows(1, "ses-1"), ["value", "status"]] = -0.2, "floor"
    study.sectors.loc[study.rows(1, "ses-3"), "value"] = 1
    assert value(study.analyse(), 1, "Day 180")["change"] == pytest.approx(1.2)
    logged = study.analyse(**one_endpoint(scale="log", floor=0.1))
    assert value(logged, 1, "Day 180")["change"] == pytest.approx(20)


def test_a_sector_too_blind_to_have_a_peak_frequency_takes_the_floor(study):
    study.sectors = study.sectors.query("spatial_frequency == 3").assign(metric="sfp", units="cpd")
    study.sectors.loc[study.rows(1, "ses-1"), ["value", "status"]] = np.nan, "floor"
    study.sectors.loc[study.rows(1, "ses-3"), "value"] = 2
    plan = one_endpoint(metric="sfp", spatial_frequency=None, scale="log", floor=0.25)
    assert value(study.analyse(**plan), 1, "Day 180")["change"] == pytest.approx(3)


def test_change_is_never_taken_between_different_sectors(study):
    study.sectors.loc[study.rows(1), "value"] = 1
    study.sectors.loc[study.rows(1, None, None, RINGS[0]), "value"] = 100
    study.sectors.loc[study.rows(1, "ses-1", None, RINGS[0]), "dropout"] = 0.9
    study.sectors.loc[study.rows(1, "ses-2", None, RINGS[1]), "value"] = np.nan
    assert "too few" in value(study.analyse(), 1, "Baseline")["missing"]
    lenient = study.analyse(quality={"min_sector_share": 0.6})
    assert value(lenient, 1, "Day 180")["change"] == 0
    assert "measured at baseline" in value(lenient, 1, "Day 90")["missing"]


@pytest.mark.parametrize(("layout", "gain"), [("24-2", 1), ("24-2-points", 2), ("10-2-points", 3)])
def test_a_point_and_the_square_about_it_are_different_endpoints(tmp_path, layout, gain):
    study = make_study(tmp_path, noise=0.002)
    rows = study.sectors[study.sectors["sector"] == RINGS[0]].assign(sector="L3U3")
    layouts = enumerate(["24-2", "24-2-points", "10-2-points"], 1)
    study.sectors = pd.concat(rows.assign(layout=n, value=k * rows["value"]) for k, n in layouts)
    trial = study.analyse(**one_endpoint(layout=layout, sectors=["L3U3"]))
    assert effect(trial, "ancova")["estimate"] == pytest.approx(gain, abs=0.05)


def test_a_participant_can_have_sectors_of_their_own(study):
    study.sectors.loc[study.rows(1, None, None, RINGS[2]), "value"] = 7
    trial = study.analyse(**one_endpoint(sectors_by_participant={"01": RINGS[2:]}))
    assert value(trial, 1, "Day 90")["value"] == 7
    assert value(trial, 2, "Day 90")["n_sectors"] == 3


def test_everyone_and_every_visit_is_accounted_for(tmp_path):
    study = make_study(tmp_path, 6)
    study.sectors["protocol"], study.sectors["scanner"] = "gratings", "Prisma"
    study.drop(1)
    study.drop(2, "ses-3")
    study.people.loc[1, "withdrawal"] = "moved away"
    study.people.loc[2, "treatment_date"] = None
    study.sectors.loc[study.rows(4, "ses-3"), "protocol"] = "checks"
    study.sectors.loc[study.rows(5, "ses-3"), "scanner"] = "Terra"
    study.people.loc[6, "arm"] = None
    study.people = study.people.drop(index=7)
    exclusions = [{"participant": "06", "session": "3", "reason": "asleep"}]
    with pytest.warns(VfcortexWarning) as caught:
        trial = study.analyse(exclusions=[*exclusions, {"participant": "99", "reason": "typo"}])
    said = " ".join(str(each.message) for each in caught)
    for words in ("sub-07 left out", "sub-08: not in", "(sub-99) matches no", "in scanner"):
        assert words in said
    assert [value(trial, number, "Day 180")["missing"] for number in (1, 2, 3, 4, 6)] == [
        "no scan in the window",
        "withdrew: moved away",
        "no treatment date",
        "differs from baseline in protocol",
        "excluded by the plan: asleep",
    ]
    assert trial.tables["participants"]["status"].value_counts().to_dict() == {
        "analysed": 8,
        "no usable baseline": 2,
        "not in the trial": 1,
        "not in the participants table": 1,
    }
    assert set(trial.tables["flow"].groupby(["role", "visit", "arm"])["n"].sum()) == {5}
    assert len(trial.tables["scans"]) == 2 * (9 * 3 - 1)


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("study_eye", None, "no study eye for sub-02"),
        ("study_eye", "both", "both eyes as the study eye of sub-02"),
        ("study_eye", "worse", "not an eye"),
        ("arm", "placebo", "has the arm placebo"),
        ("participant_id", "sub-03", "conflicting rows for sub-03"),
    ],
)
def test_a_doubtful_participant_is_refused(study, column, cell, message):
    study.people.loc[1, column] = cell
    with pytest.raises(InputError, match=message):
        study.analyse()


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [("simulated", False, "mix simulated and real"), ("mapping", "prf", "mappings atlas, prf")],
)
def test_tables_of_two_kinds_are_not_pooled(study, column, cell, message):
    study.sectors.loc[study.rows(2), column] = cell
    with pytest.raises(InputError, match=message):
        study.analyse()


def test_an_endpoint_that_was_never_measured_is_refused(study):
    with pytest.raises(InputError, match=r"spatial_frequency 6.0, and the tables have 0.3, 3.0"):
        study.analyse(**one_endpoint(spatial_frequency=6))


def test_testing_stops_at_the_first_failure(study):
    study.sectors.loc[study.sectors["session_id"] == "ses-2", "value"] = 0
    order = [("ancova", "Day 180"), ("responder", "Day 90"), ("fellow-eye", "Day 180")]
    tests = [{"endpoint": "E", "analysis": analysis, "visit": visit} for analysis, visit in order]
    done = study.analyse(**one_endpoint(responder={"gain": 9}) | {"tests": tests}).tables["tests"]
    assert list(done["outcome"]) == ["benefit", "not significant", "not tested"]
    assert done["p"][2] < 0.05 < done["p_adjusted"][2]


def test_a_significant_loss_is_harm_and_stops_the_testing(tmp_path):
    done = make_study(tmp_path, gain=-1).analyse(tests=one_endpoint()["tests"] * 2)
    assert list(done.tables["tests"]["outcome"]) == ["harm", "not tested"]


def test_a_visit_that_nobody_has_reached_leaves_the_others_intact(study):
    study.sectors = study.sectors[study.sectors["session_id"] != "ses-3"]
    trial = study.analyse(**one_endpoint(responder={"gain": 0.3}))
    assert list(trial.tables["tests"]["outcome"]) == ["not estimable"]
    assert np.isnan(effect(trial, "responder")["p"])
    early = [effect(trial, analysis, visit="Day 90")["p"] for analysis in ("mmrm", "ancova")]
    assert early[0] == pytest.approx(early[1], rel=1e-4)


def test_each_dose_is_compared_with_the_control(tmp_path):
    study = make_study(tmp_path, 6, noise=0.005)
    study.people.loc[[1, 3, 5], "arm"] = "LOW"
    tests = [one_endpoint()["tests"][0] | {"arm": "treated"}]
    trial = study.analyse(arms={"active": ["low", "treated"], "control": "sham"}, tests=tests)
    found = [effect(trial, "mmrm", arm)["estimate"] for arm in ("low", "treated")]
    assert found == pytest.approx([0, 1], abs=0.03)


def test_a_single_arm_needs_no_arm_column_and_is_tested_against_the_stated_chance(tmp_path):
    study = make_study(tmp_path, noise=0.005)
    study.people.loc[1::2, ["study_eye", "treatment_date"]] = None
    del study.people["arm"]
    plan = one_endpoint("responder", responder={"gain": 0.8, "chance_rate": 0.1})
    trial = study.analyse(arms={"active": ["treated"]}, **plan)
    assert effect(trial, "change")["estimate"] == pytest.approx(1, abs=0.03)
    assert effect(trial, "responder")["p"] == pytest.approx(2 * 0.1**4)


def test_a_binocular_trial_needs_no_study_eye(study):
    study.sectors = study.sectors.query("eye == 'OD'").assign(eye="OU")
    with pytest.raises(InputError, match="binocular"):
        study.analyse()
    del study.people["study_eye"]
    assert effect(study.analyse(eyes={"design": "binocular"}), "ancova")["n"] == 4
