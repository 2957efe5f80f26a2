"""A trial as ADaM-style data sets: subjects (ADSL) and endpoint values (ADEFF)."""

from typing import Any

import numpy as np
import pandas as pd

from vfcortex.io.stored.adam import Dataset
from vfcortex.normative.trial.accounting import ANALYSED
from vfcortex.normative.trial.conduct import Trial
from vfcortex.normative.trial.plan import BASELINE

_SIDES = {"OD": "RIGHT", "OS": "LEFT", "OU": "BILATERAL"}
_ROLES = {"study": "Study Eye", "fellow": "Fellow Eye"}

Variables = dict[str, tuple[str, Any]]


def adam_datasets(trial: Trial) -> list[Dataset]:
    """ADSL and ADEFF. A blinded trial's have no treatment variables."""
    people = trial.tables["participants"]
    people = people[people["enrolled"]]
    return [
        _dataset(trial, "ADSL", "Subject-Level Analysis Dataset", people, _subjects(trial, people)),
        _dataset(
            trial,
            "ADEFF",
            "Efficacy Analysis Dataset",
            trial.tables["values"],
            _endpoints(trial, people),
        ),
    ]


def _dataset(trial: Trial, name: str, label: str, rows: pd.DataFrame, own: Variables) -> Dataset:
    study, subject = trial.plan.study_id, rows["participant_id"].str.removeprefix("sub-")
    variables: Variables = {
        "STUDYID": ("Study Identifier", study),
        "USUBJID": ("Unique Subject Identifier", f"{study}-" + subject),
        "SUBJID": ("Subject Identifier for the Study", subject),
        **own,
        "SIMFL": ("Simulated Data Flag", "Y" if trial.simulated else "N"),
        "PLANHASH": ("SHA-256 of the Analysis Plan", trial.plan_sha256),
    }
    table = pd.DataFrame({key: values for key, (_, values) in variables.items()}, rows.index)
    labels = {key: text for key, (text, _) in variables.items()}
    return Dataset(name, label, table.reset_index(drop=True), labels)


def _flag(condition: pd.Series, otherwise: str | None = "N") -> pd.Series:
    return condition.map({True: "Y", False: otherwise})


def _treatment(trial: Trial, rows: pd.DataFrame, name: str, label: str) -> Variables:
    if trial.blinded:
        return {}
    numbers = {arm: number for number, arm in enumerate(trial.arms, 1)}
    return {name: (label, rows["arm"]), f"{name}N": (f"{label} (N)", rows["arm"].map(numbers))}


def _subjects(trial: Trial, people: pd.DataFrame) -> Variables:
    analysed = people["status"] == ANALYSED
    terms = {
        f"COVAR{number}": (f"Model Term: {name.removeprefix('model_')}", people[name])
        for number, name in enumerate(people.filter(regex="^model_"), 1)
    }
    return {
        **_treatment(trial, people, "TRT01P", "Planned Treatment for Period 01"),
        "TRTSDT": ("Date of First Exposure to Treatment", pd.to_datetime(people["treatment_date"])),
        "STUDYEYE": ("Study Eye", people["study_eye"].map(_SIDES)),
        "ITTFL": ("Intent-To-Treat Population Flag", "Y"),
        "FASFL": ("Full Analysis Set Population Flag", _flag(analysed)),
        "FASREAS": ("Reason Not in Full Analysis Set", people["status"].mask(analysed)),
        "DCSREAS": ("Reason for Discontinuation from Study", people["withdrawal"]),
        **terms,
    }


def _endpoints(trial: Trial, people: pd.DataFrame) -> Variables:
    plan, rows = trial.plan, trial.tables["values"]
    code, valued = rows["endpoint"], rows["value"].notna()
    titles = {each.code: f"{each.title} ({each.units})" for each in plan.endpoints}
    rules = {each.code: each.responder.words for each in plan.endpoints if each.responder}
    analysed = rows["participant_id"].isin(people["participant_id"][people["status"] == ANALYSED])
    visits = {name: number for number, name in enumerate(plan.visit_names)}
    return {
        **_treatment(trial, rows, "TRTP", "Planned Treatment"),
        "FASFL": ("Full Analysis Set Population Flag", _flag(analysed)),
        "PARAMCD": ("Parameter Code", code),
        "PARAM": ("Parameter", code.map(titles)),
        "PARAMN": ("Parameter (N)", code.map({name: n for n, name in enumerate(titles, 1)})),
        "AFEYE": ("Affected Eye", rows["role"].map(_ROLES)),
        "LAT": ("Laterality", rows["eye"].map(_SIDES)),
        "AVISIT": ("Analysis Visit", rows["visit"]),
        "AVISITN": ("Analysis Visit (N)", rows["visit"].map(visits)),
        "ADT": ("Analysis Date", pd.to_datetime(rows["date"])),
        # ADaM has no day 0: the day of treatment is day 1.
        "ADY": ("Analysis Relative Day", rows["day"] + np.where(rows["day"] >= 0, 1, 0)),
        "AVAL": ("Analysis Value", rows["value"]),
        "BASE": ("Baseline Value", rows["baseline"]),
        "BASETYPE": ("Baseline Type", rows["role"].map(_ROLES)),
        "CHG": ("Change from Baseline", rows["change"]),
        "DTYPE": ("Derivation Type", (rows["n_scans"] > 1).map({True: "AVERAGE", False: None})),
        "ABLFL": ("Baseline Record Flag", _flag(valued & (rows["visit"] == BASELINE), None)),
        "ANL01FL": ("Analysis Flag 01", _flag(valued, None)),
        "CRIT1": ("Analysis Criterion 1", code.map(rules).astype(object)),
        "CRIT1FL": (
            "Criterion 1 Evaluation Result Flag",
            _flag(rows["responder"] == 1).where(rows["responder"].notna()),
        ),
        "NSECTORS": ("Number of Sectors Averaged", rows["n_sectors"]),
        "SESSION": ("Source Sessions", rows["session_id"]),
        "AREASND": ("Reason for No Analysis Value", rows["missing"]),
    }
