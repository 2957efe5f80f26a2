"""A trial as ADaM data sets: subjects (ADSL) and endpoint values (ADEFF)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.errors import listed
from vfcortex.io.stored.adam import Dataset, Variable
from vfcortex.normative.trial.accounting import ANALYSED
from vfcortex.normative.trial.conduct import Trial
from vfcortex.normative.trial.plan import BASELINE

_SIDES = {"OD": "RIGHT", "OS": "LEFT", "OU": "BILATERAL"}
_ROLES = {"study": "Study Eye", "fellow": "Fellow Eye"}
# CDISC's terms for the words that BIDS allows. A number is never guessed at, and becomes U.
_SEXES = {"f": "F", "female": "F", "woman": "F", "m": "M", "male": "M", "man": "M"}
_SEXES |= {"intersex": "INTERSEX"}
_ROSTER = "From the participants table."
_PLAN = "From the analysis plan."
_FULL_SET = "a baseline and a later value of the first test's endpoint in the study eye"

# Each variable's description and values, by name.
Variables = dict[str, tuple[Variable, Any]]


def adam_datasets(trial: Trial) -> list[Dataset]:
    """ADSL and ADEFF. A blinded trial's have no treatment variables."""
    people, values = _enrolled(trial), trial.tables["values"]
    subjects = _table(trial, people, _subjects(trial, people))
    endpoints = _table(trial, values, _endpoints(trial, people))
    keys = ["STUDYID", "USUBJID"]
    parameters = {e.code: e.definition(trial.units[e.code]) for e in trial.plan.endpoints}
    return [
        Dataset("ADSL", "Subject-Level Analysis Dataset", *subjects, keys),
        Dataset(
            "ADEFF",
            "Efficacy Analysis Dataset",
            *endpoints,
            [*keys, "PARAMCD", "AFEYE", "AVISITN"],
            parameters,
        ),
    ]


def adam_notice(trial: Trial) -> str:
    """What define.xml says of the study."""
    sentences = [
        "SIMULATED DATA." * trial.simulated,
        "Blinded." * trial.blinded,
        f"{trial.plan.title or trial.plan.study_id}.",
        f"Research use only. Plan SHA-256 {trial.plan_sha256}.",
        demographic_gaps(trial),
    ]
    return " ".join(filter(None, sentences))


def demographic_gaps(trial: Trial) -> str | None:
    """A sentence on ADSL's required variables that could not be filled in, if there are any."""
    people = _enrolled(trial)
    known = people[["site", "age", "race"]].notna().assign(sex=_sex(people) != "U")
    gaps = [f"{name} for {n} of {len(people)}" for name, n in (~known).sum().items() if n]
    if not gaps:
        return None
    return f"ADSL lacks {listed(gaps)} participants. Add these to the participants table."


def _enrolled(trial: Trial) -> pd.DataFrame:
    return trial.tables["participants"].query("enrolled")


def _assigned(label: str, source: str, values: Any, *, coded: bool = False) -> tuple[Variable, Any]:
    return Variable(label, "Assigned", source, coded), values


def _derived(label: str, how: str, values: Any, *, coded: bool = False) -> tuple[Variable, Any]:
    return Variable(label, "Derived", how, coded), values


def _flag(
    label: str, when: str, met: pd.Series, otherwise: str | None = "N"
) -> tuple[Variable, Any]:
    values = met.map({True: "Y", False: otherwise}).astype(object)
    return _derived(label, f"Y {when}.", values, coded=True)


def _table(
    trial: Trial, rows: pd.DataFrame, own: Variables
) -> tuple[pd.DataFrame, Mapping[str, Variable]]:
    study, subject = trial.plan.study_id, rows["participant_id"].str.removeprefix("sub-")
    simulated = pd.Series(trial.simulated, rows.index)
    variables = {
        "STUDYID": _assigned("Study Identifier", _PLAN, study),
        "USUBJID": _derived("Unique Subject Identifier", "STUDYID-SUBJID.", f"{study}-" + subject),
        "SUBJID": _assigned("Subject Identifier for the Study", _ROSTER, subject),
        **own,
        "SIMFL": _flag("Simulated Data Flag", "if the data were simulated", simulated),
        "PLANHASH": _assigned("SHA-256 of the Analysis Plan", _PLAN, trial.plan_sha256),
    }
    table = pd.DataFrame({name: values for name, (_, values) in variables.items()}, rows.index)
    return table.reset_index(drop=True), {name: about for name, (about, _) in variables.items()}


def _treatment(trial: Trial, rows: pd.DataFrame, name: str, label: str) -> Variables:
    if trial.blinded:
        return {}
    numbers = rows["arm"].map({arm: number for number, arm in enumerate(trial.arms, 1)})
    return {
        name: _assigned(label, _ROSTER, rows["arm"], coded=True),
        f"{name}N": _derived(
            f"{label} (N)", "The arm's place in the plan; control is last.", numbers
        ),
    }


def _sex(people: pd.DataFrame) -> pd.Series:
    return people["sex"].map(lambda text: _SEXES.get(str(text).casefold(), "U"))


def _subjects(trial: Trial, people: pd.DataFrame) -> Variables:
    analysed, or_scan = people["status"] == ANALYSED, f"{_ROSTER[:-1]}, or else the first scan."
    race = people["race"].astype(object).map(str.upper, na_action="ignore")
    arm = {"ARM": _assigned("Description of Planned Arm", _ROSTER, people["arm"], coded=True)}
    terms = {
        f"{code}{number}": _assigned(f"{label}: {name.partition('_')[2]}", _ROSTER, people[name])
        for code, label, kind in (("COVAR", "Model Term", "model"), ("STRAT", "Stratum", "stratum"))
        for number, name in enumerate(people.filter(regex=f"^{kind}_"), 1)
    }
    return {
        "SITEID": _assigned("Study Site Identifier", or_scan, people["site"].astype(object)),
        "AGE": _assigned("Age", or_scan, people["age"]),
        "AGEU": _assigned("Age Units", "Always years.", "YEARS", coded=True),
        "SEX": _assigned("Sex", f"{_ROSTER} U if it is not stated.", _sex(people), coded=True),
        "RACE": _assigned("Race", _ROSTER, race.astype(object), coded=True),
        **({} if trial.blinded else arm),
        **_treatment(trial, people, "TRT01P", "Planned Treatment for Period 01"),
        "TRTSDT": _assigned(
            "Date of First Exposure to Treatment", _ROSTER, pd.to_datetime(people["treatment_date"])
        ),
        "STUDYEYE": _assigned("Study Eye", _ROSTER, people["study_eye"].map(_SIDES), coded=True),
        "ITTFL": _flag("Intent-To-Treat Population Flag", "for all enrolled", people["enrolled"]),
        "FASFL": _flag("Full Analysis Set Population Flag", f"with {_FULL_SET}", analysed),
        "FASREAS": _derived(
            "Reason Not in Full Analysis Set",
            "Whether the baseline or the follow-up is lacking.",
            people["status"].mask(analysed),
        ),
        "DCSREAS": _assigned(
            "Reason for Discontinuation from Study", _ROSTER, people["withdrawal"]
        ),
        **terms,
    }


def _endpoints(trial: Trial, people: pd.DataFrame) -> Variables:
    plan, rows = trial.plan, trial.tables["values"]
    code, valued, role = rows["endpoint"], rows["value"].notna(), rows["role"].map(_ROLES)
    titles = {each.code: f"{each.title} ({trial.units[each.code]})" for each in plan.endpoints}
    rules = {each.code: each.responder.words for each in plan.endpoints if each.responder}
    analysed = rows["participant_id"].isin(people["participant_id"][people["status"] == ANALYSED])
    visit_numbers = rows["visit"].map({name: n for n, name in enumerate(plan.visit_names)})
    code_numbers = code.map({name: n for n, name in enumerate(titles, 1)})
    day = (rows["day"] + np.where(rows["day"] >= 0, 1, 0)).astype("Int64")
    averaged = (rows["n_scans"] > 1).map({True: "AVERAGE", False: None}).astype(object)
    baseline, responder = valued & (rows["visit"] == BASELINE), rows["responder"]
    return {
        **_treatment(trial, rows, "TRTP", "Planned Treatment"),
        "FASFL": _flag("Full Analysis Set Population Flag", f"with {_FULL_SET}", analysed),
        "PARAMCD": _assigned("Parameter Code", _PLAN, code, coded=True),
        "PARAM": _assigned("Parameter", _PLAN, code.map(titles), coded=True),
        "PARAMN": _derived("Parameter (N)", "The endpoint's place in the plan.", code_numbers),
        "AFEYE": _derived("Affected Eye", "Whether LAT is ADSL.STUDYEYE.", role, coded=True),
        "LAT": _assigned("Laterality", "The eye scanned.", rows["eye"].map(_SIDES), coded=True),
        "AVISIT": _derived("Analysis Visit", "The plan's window.", rows["visit"], coded=True),
        "AVISITN": _derived("Analysis Visit (N)", "From 0, the baseline.", visit_numbers),
        "ADT": _assigned("Analysis Date", "Of the last scan used.", pd.to_datetime(rows["date"])),
        "ADY": _derived("Analysis Relative Day", "ADT - TRTSDT, plus 1 unless negative.", day),
        "AVAL": _derived("Analysis Value", "The mean over the planned sectors.", rows["value"]),
        "BASE": _derived("Baseline Value", "This eye's AVAL where ABLFL is Y.", rows["baseline"]),
        "BASETYPE": _derived("Baseline Type", "As AFEYE: each eye has its own.", role, coded=True),
        "CHG": _derived("Change from Baseline", "AVAL - BASE, after baseline.", rows["change"]),
        "DTYPE": _derived("Derivation Type", "AVERAGE for several scans.", averaged, coded=True),
        "ABLFL": _flag("Baseline Record Flag", "for a baseline with a value", baseline, None),
        "ANL01FL": _flag("Analysis Flag 01", "if AVAL is not missing", valued, None),
        "CRIT1": _assigned("Analysis Criterion 1", _PLAN, code.map(rules).astype(object)),
        "CRIT1FL": _flag(
            "Criterion 1 Evaluation Result Flag",
            "if CRIT1 is met, and blank for a missing visit, however the plan counts it",
            responder.map({1: True, 0: False}),
        ),
        "NSECTORS": _derived("Number of Sectors Averaged", "Fixed at baseline.", rows["n_sectors"]),
        "SESSION": _assigned("Source Sessions", "Of the scans used.", rows["session_id"]),
        "AREASND": _derived(
            "Reason for No Analysis Value", "Why no scan counts in the window.", rows["missing"]
        ),
    }
