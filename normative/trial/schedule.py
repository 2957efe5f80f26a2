"""Which planned visit each scan belongs to, and the order of a person's scans."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.errors import InputError, listed
from vfcortex.normative.method import Method
from vfcortex.normative.trial.plan import BASELINE, FELLOW_OF, Plan
from vfcortex.visit_order import label_order, natural_key, treatment_stage

SCAN_KEYS = ["participant_id", "session_id", "eye"]
_OR_EXCLUDE = "or name the scan under [[exclusions]] in the plan"


@dataclass(frozen=True)
class TrialScan:
    """One eye at one session, as one endpoint sees it.

    Attributes
    ----------
    role
        ``study`` or ``fellow``; None for an eye that the design has no use for.
    day
        Days from treatment.
    visit
        The window that it falls in, if any.
    values, errors
        The planned sectors that are usable, and their standard errors, in the metric's units.
    method, circumstances
        How it was measured, and its scanner, site and anatomy.
    excluded
        Why the scan does not count; None if it does.
    differs
        The sector table's columns in which it differs from the baseline scan.
    blind_gaps
        Whether a planned sector has no value because it did not respond.
    """

    participant_id: str
    session_id: str | None
    eye: str
    role: str | None
    date: str | None
    day: int | None
    visit: str | None
    values: Mapping[str, float] = field(default_factory=dict)
    errors: Mapping[str, float | None] = field(default_factory=dict)
    method: Method = field(default_factory=Method)
    circumstances: Mapping[str, str | None] = field(default_factory=dict)
    excluded: str | None = None
    differs: tuple[str, ...] = ()
    blind_gaps: bool = False


def list_scans(plan: Plan, people: pd.DataFrame, sectors: pd.DataFrame) -> list[TrialScan]:
    """Every scan of these people, with its window or why it has none.

    Raises
    ------
    InputError
        If dates or labels contradict the order in which the plan names the sessions.
    """
    roster = {person["participant_id"]: person for person in records(people)}
    scans = defaultdict(list)
    for row in records(sectors.groupby(SCAN_KEYS, dropna=False, as_index=False)["date"].first()):
        person = roster[row["participant_id"]]
        study, treated = person["study_eye"], person["treatment_date"]
        role = dict(zip((study, FELLOW_OF.get(study)), plan.eyes.roles, strict=False))
        day = None
        if row["date"] and treated:
            day = (date.fromisoformat(row["date"]) - date.fromisoformat(treated)).days
        scan = TrialScan(**row, role=role.get(row["eye"]), day=day, visit=_window(plan, row, day))
        excluded = _unplanned(plan, scan) or _wrong_side_of_treatment(scan, treated)
        scans[scan.participant_id].append(replace(scan, excluded=excluded))
    for own in scans.values():
        own.sort(key=lambda scan: (scan.date or "", natural_key(scan.session_id)))
        _check_dates(plan, own)
    return [scan for own in scans.values() for scan in own]


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows with None for whatever is missing."""
    cells = np.where(table.isna(), None, table.to_numpy(object))
    return [dict(zip(table.columns, row, strict=True)) for row in cells]


def latest(scans: list[TrialScan]) -> TrialScan:
    """The last of one eye's scans, by date or else by what their labels state.

    Raises
    ------
    InputError
        If neither settles it.
    """
    if all(scan.date for scan in scans):
        last_date = max(str(scan.date) for scan in scans)
        scans = [scan for scan in scans if scan.date == last_date]
    sessions = {scan.session_id: scan for scan in scans}
    order = label_order(sessions) or []
    dates = [str(sessions[session].date) for session in order if sessions[session].date]
    if not order or dates != sorted(dates):
        cause = f"{listed(list(sessions))} all fit {scans[0].visit}, and their order is unknown"
        raise InputError(scans[0].participant_id, cause, f"Give each its own date, {_OR_EXCLUDE}")
    return sessions[order[-1]]


def _window(plan: Plan, row: Mapping[str, Any], day: int | None) -> str | None:
    for name, window in plan.windows.items():
        in_days = window.days and day is not None and window.days[0] <= day <= window.days[1]
        if in_days or row["session_id"] in (window.sessions or []):
            return name
    return None


def _unplanned(plan: Plan, scan: TrialScan) -> str | None:
    if scan.role is None:
        return "not an eye that the plan analyses"
    for rule in plan.exclusions:
        here = rule.session in (None, scan.session_id) and rule.eye in (None, scan.eye)
        if here and rule.participant == scan.participant_id:
            return f"excluded by the plan: {rule.reason}"
    if plan.baseline.days and scan.day is None:
        return "no treatment date" if scan.date else "no scan date"
    return "outside every window" if scan.visit is None else None


def _wrong_side_of_treatment(scan: TrialScan, treated: str | None) -> str | None:
    """Dates exclude such a scan. A label alone is weaker evidence, so the user must decide."""
    stage = treatment_stage(scan.session_id, scan.date, treated)
    if stage != ("after" if scan.visit == BASELINE else "before"):
        return "not dated after treatment" if scan.day == 0 and scan.visit != BASELINE else None
    if scan.day is None:
        raise InputError(
            f"{scan.participant_id} {scan.session_id}",
            f"is the plan's {scan.visit}, but its label puts it {stage} treatment",
            f"Correct the plan's sessions, give the dates of the scan and treatment, {_OR_EXCLUDE}",
        )
    if stage == "before":
        return "not dated after treatment"
    return "dated after treatment" if scan.day else "labelled as after treatment"


def _check_dates(plan: Plan, scans: list[TrialScan]) -> None:
    """One person's scans, in order of date, must not go back to an earlier visit."""
    place = plan.visit_names.index
    dated = [scan for scan in scans if scan.date and not scan.excluded]
    for first, second in combinations(dated, 2):
        if first.date != second.date and place(str(first.visit)) > place(str(second.visit)):
            raise InputError(
                first.participant_id,
                f"{second.session_id} is the plan's {second.visit}, but is dated after "
                f"{first.session_id}, its {first.visit}",
                f"Correct the dates or the plan's sessions, {_OR_EXCLUDE}",
            )
