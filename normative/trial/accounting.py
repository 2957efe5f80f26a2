"""Tables that account for every participant, every planned visit and every scan."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.normative.trial.endpoint import Endpoint
from vfcortex.normative.trial.outcomes import Outcomes
from vfcortex.normative.trial.plan import BASELINE, FELLOW_OF, Plan
from vfcortex.normative.trial.responders import responded
from vfcortex.normative.trial.schedule import TrialScan

_SCAN_FIELDS = ("participant_id", "session_id", "eye", "role", "date", "day", "visit")
ANALYSED = "analysed"


def scan_table(endpoint: Endpoint, scans: list[TrialScan]) -> pd.DataFrame:
    """A row for each scan of each eye: its window, its value, and whether it counts."""
    rows = [
        {
            "endpoint": endpoint.code,
            **{name: getattr(scan, name) for name in _SCAN_FIELDS},
            "value": _value(endpoint, scan),
            "used": not scan.excluded,
            "reason": scan.excluded,
            "differs": ", ".join(scan.differs) or None,
        }
        for scan in scans
    ]
    return pd.DataFrame(rows).astype({"day": float})


def _value(endpoint: Endpoint, scan: TrialScan) -> float:
    values = np.array(list(scan.values.values()))
    return float(endpoint.on_scale(values).mean()) if len(values) else np.nan


def value_table(
    plan: Plan, endpoint: Endpoint, people: pd.DataFrame, scans: list[TrialScan], data: Outcomes
) -> pd.DataFrame:
    """A row for each planned visit of each eye, with its value or why it has none."""
    eyes = defaultdict(list)
    for scan in scans:
        eyes[scan.participant_id, scan.role].append(scan)
    rows = [
        {"endpoint": endpoint.code, **row}
        for person in people.to_dict("records")
        for role in plan.eyes.roles
        for row in _visits_of_eye(plan, person, role, eyes[person["participant_id"], role])
    ]
    first = np.full((*data.values.shape[:2], 1), np.nan)
    responses = np.full(data.change.shape, np.nan)
    if endpoint.responder:
        responses = responded(endpoint.responder, data.sector_change)
    return (
        pd.DataFrame(rows)
        .astype({"day": float})
        .assign(
            n_sectors=np.sum(~np.isnan(data.sectors), axis=-1).ravel(),
            value=data.values.ravel(),
            baseline=np.repeat(data.values[:, :, 0], len(plan.visit_names)),
            change=np.dstack([first, data.change]).ravel(),
            responder=np.dstack([first, responses]).ravel(),
            units=data.units,
        )
    )


def _visits_of_eye(
    plan: Plan, person: Mapping[str, Any], role: str, scans: list[TrialScan]
) -> Iterator[dict[str, Any]]:
    study = person["study_eye"]
    for visit in plan.visit_names:
        here = [scan for scan in scans if scan.visit == visit]
        used = [scan for scan in here if not scan.excluded]
        yield {
            "participant_id": person["participant_id"],
            "arm": person["arm"],
            "role": role,
            "eye": study if role == "study" else FELLOW_OF[study],
            "visit": visit,
            "session_id": ", ".join(scan.session_id or "" for scan in used) or None,
            "date": used[-1].date if used else None,
            "day": used[-1].day if used else None,
            "n_scans": len(used),
            "missing": None if used else _why_missing(plan, person, visit, scans),
        }


def _why_missing(plan: Plan, person: Mapping[str, Any], visit: str, scans: list[TrialScan]) -> str:
    if here := [scan for scan in scans if scan.visit == visit]:
        return str(here[-1].excluded)
    if plan.baseline.days and pd.isna(person["treatment_date"]):
        return "no treatment date"
    later = plan.visit_names[plan.visit_names.index(visit) :]
    if pd.notna(person["withdrawal"]) and not any(scan.visit in later for scan in scans):
        return f"withdrew: {person['withdrawal']}"
    return "no scan in the window"


def participant_table(people: pd.DataFrame, values: pd.DataFrame) -> pd.DataFrame:
    """Everyone listed or scanned, with a ``status`` for the one endpoint that ``values`` holds."""
    study = values[(values["role"] == "study") & values["value"].notna()]
    names = people["participant_id"]
    stages = {
        "not in the participants table": ~people["listed"],
        "not in the trial": ~people["enrolled"],
        "no usable baseline": ~names.isin(study["participant_id"]),
        "no usable follow-up": ~names.isin(study["participant_id"][study["visit"] != BASELINE]),
    }
    status = np.select(list(stages.values()), list(stages), ANALYSED)
    return people.drop(columns="listed").assign(status=status)


def flow_table(values: pd.DataFrame) -> pd.DataFrame:
    """How many have a value and how many lack one, by endpoint, eye, visit, arm and cause."""
    keys = ["endpoint", "role", "visit", "arm", "status"]
    counted = values.assign(status=values["missing"].fillna(ANALYSED))
    return counted.groupby(keys, sort=False).size().reset_index(name="n")


def summary_table(values: pd.DataFrame) -> pd.DataFrame:
    """Descriptive statistics, for each endpoint, eye, visit and arm."""
    return (
        values.groupby(["endpoint", "role", "visit", "arm", "units"], sort=False)
        .agg(
            n=("value", "count"),
            mean=("value", "mean"),
            sd=("value", "std"),
            median=("value", "median"),
            minimum=("value", "min"),
            maximum=("value", "max"),
            change_mean=("change", "mean"),
            change_sd=("change", "std"),
        )
        .reset_index()
    )
