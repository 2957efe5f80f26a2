"""Which scans count: visit windows, quality rules, and the choice among several."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, get_args

import numpy as np
import pandas as pd

from vfcortex.errors import InputError, listed
from vfcortex.normative.trial.plan import BASELINE, FELLOW_OF, Endpoint, Plan, Setting
from vfcortex.visit_order import natural_key

_SCAN = ["participant_id", "session_id", "eye"]


@dataclass(frozen=True)
class Scan:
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
    excluded
        Why the scan does not count; None if it does.
    differs
        The settings in which it differs from the baseline scan.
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
    settings: Mapping[str, Any] = field(default_factory=dict)
    excluded: str | None = None
    differs: tuple[str, ...] = ()


def list_scans(plan: Plan, people: pd.DataFrame, sectors: pd.DataFrame) -> list[Scan]:
    """Every scan of these people, earliest first, with its window or why it has none."""
    roster = {person["participant_id"]: person for person in _records(people)}
    scans = []
    for row in _records(sectors.groupby(_SCAN, dropna=False, as_index=False)["date"].first()):
        person = roster[row["participant_id"]]
        study = person["study_eye"]
        role = dict(zip((study, FELLOW_OF.get(study)), plan.eyes.roles, strict=False))
        day = None
        if row["date"] and person["treatment_date"]:
            treated = date.fromisoformat(person["treatment_date"])
            day = (date.fromisoformat(row["date"]) - treated).days
        scan = Scan(**row, role=role.get(row["eye"]), day=day, visit=_window(plan, row, day))
        scans.append(replace(scan, excluded=_unplanned(plan, scan)))
    return sorted(
        scans, key=lambda s: (s.participant_id, s.date or "", natural_key(s.session_id or ""))
    )


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows with None for whatever is missing."""
    cells = np.where(table.isna(), None, table.to_numpy(object))
    return [dict(zip(table.columns, row, strict=True)) for row in cells]


def _window(plan: Plan, row: Mapping[str, Any], day: int | None) -> str | None:
    for name, window in plan.windows.items():
        in_days = window.days and day is not None and window.days[0] <= day <= window.days[1]
        if in_days or row["session_id"] in (window.sessions or []):
            return name
    return None


def _unplanned(plan: Plan, scan: Scan) -> str | None:
    if scan.role is None:
        return "not an eye that the plan analyses"
    for rule in plan.exclusions:
        here = rule.session in (None, scan.session_id) and rule.eye in (None, scan.eye)
        if here and rule.participant == scan.participant_id:
            return f"excluded by the plan: {rule.reason}"
    if plan.baseline.days and scan.day is None:
        return "no treatment date" if scan.date else "no scan date"
    if scan.visit is None:
        return "outside every window"
    if scan.day is not None and (scan.day > 0) == (scan.visit == BASELINE):
        return "dated after treatment" if scan.day > 0 else "not dated after treatment"
    return None


def measure_scans(
    plan: Plan, endpoint: Endpoint, scans: list[Scan], rows: pd.DataFrame
) -> list[Scan]:
    """Give each scan its values from `endpoint_rows`, and exclude all but those that count."""
    values = rows["value"].to_numpy(float)
    if endpoint.floor:
        # A sector too blind to have a preferred frequency has none in the table.
        values = np.where((rows["status"] == "floor") & np.isnan(values), endpoint.floor, values)
    values = np.where(rows["dropout"] > plan.quality.max_signal_dropout, np.nan, values)
    rows = rows[[*_SCAN, "sector", "se", "unreliable", *get_args(Setting)]]
    found = defaultdict(list)
    for row in _records(rows.assign(value=values)):
        found[tuple(row[key] for key in _SCAN)].append(row)
    eyes = defaultdict(list)
    for scan in scans:
        own = found[scan.participant_id, scan.session_id, scan.eye]
        eyes[scan.participant_id, scan.eye].append(_measured(plan, endpoint, scan, own))
    return [scan for series in eyes.values() for scan in _choose(plan, series)]


def endpoint_rows(
    endpoint: Endpoint, sectors: pd.DataFrame, holder: str = "the tables"
) -> pd.DataFrame:
    """The rows of a sector table that hold the endpoint's measure, in any sector of its layout."""
    source, rows = f"endpoint {endpoint.code}", sectors
    for key in ("metric", "area", "layout", "spatial_frequency", "mapping"):
        wanted = getattr(endpoint, key)
        if wanted is None:
            continue
        held = rows[key].dropna().unique()
        if key == "spatial_frequency":
            matches = [each for each in held if math.isclose(each, wanted, rel_tol=1e-4)]
        else:
            matches = [each for each in held if each.casefold() == wanted.casefold()]
        if not matches:
            cause = f"needs the {key} {wanted}, and {holder} have {listed(sorted(held))}"
            raise InputError(source, cause, "Correct the plan, or give files that hold it")
        rows = rows[rows[key].isin(matches)]
    if len(mappings := sorted(rows["mapping"].unique())) > 1:
        cause = f"could come from any of the mappings {listed(mappings)}"
        raise InputError(source, cause, "Name one as the endpoint's mapping in the plan")
    if rows.duplicated([*_SCAN, "sector"]).any():
        cause = f"has several values of {endpoint.metric} for one sector of one scan"
        raise InputError(source, cause, "Keep one row for each")
    return rows


def _measured(plan: Plan, endpoint: Endpoint, scan: Scan, rows: list[dict[str, Any]]) -> Scan:
    planned = endpoint.sectors_of(scan.participant_id)
    given = {row["sector"]: row["value"] for row in rows}
    values = {name: given[name] for name in planned if given.get(name) is not None}
    unreliable = next(filter(None, (row["unreliable"] for row in rows)), None)
    fault = None
    if not rows:
        fault = "endpoint not measured"
    elif unreliable and plan.quality.exclude_unreliable:
        fault = f"unreliable: {unreliable}"
    elif len(values) < _sectors_needed(plan, endpoint, len(planned)):
        fault = "too few of the planned sectors are usable"
    settings = {name: rows[0][name] for name in get_args(Setting)} if rows else {}
    errors = {row["sector"]: row["se"] for row in rows}
    fault = scan.excluded or fault
    return replace(scan, values=values, errors=errors, settings=settings, excluded=fault)


def _sectors_needed(plan: Plan, endpoint: Endpoint, planned: int) -> float:
    to_respond = endpoint.responder and endpoint.responder.min_sectors
    return max(plan.quality.min_sector_share * planned - 1e-9, to_respond or 1)


def _choose(plan: Plan, series: list[Scan]) -> list[Scan]:
    """Hold one eye's scans to its last baseline scan, then keep one for each window."""
    baselines = [scan for scan in series if scan.visit == BASELINE and not scan.excluded]
    if not baselines:
        return [replace(scan, excluded=scan.excluded or "no usable baseline") for scan in series]
    series = [_against(plan, scan, baselines[-1]) for scan in series]
    if plan.baseline.combine == "last":
        series = _keep_best(series, BASELINE, lambda _: 0, "a later baseline scan counts")
    for visit in plan.visits:

        def distance(scan: Scan, target: float | None = visit.target) -> float:
            return 0 if target is None else math.inf if scan.day is None else abs(scan.day - target)

        series = _keep_best(series, visit.name, distance, "another scan in the window counts")
    return series


def _against(plan: Plan, scan: Scan, baseline: Scan) -> Scan:
    """Change must be measured on the same sectors, and in the same way, every time."""
    if scan.excluded:
        return scan
    differs = tuple(
        name
        for name, setting in scan.settings.items()
        if None not in (setting, baseline.settings[name]) and setting != baseline.settings[name]
    )
    scan = replace(scan, differs=differs)
    if barred := [name for name in differs if name in plan.quality.same_as_baseline]:
        return replace(scan, excluded=f"differs from baseline in {listed(barred)}")
    if not scan.values.keys() >= baseline.values.keys():
        return replace(scan, excluded="a sector measured at baseline is not usable")
    return replace(scan, values={name: scan.values[name] for name in baseline.values})


def _keep_best(
    series: list[Scan], visit: str, distance: Callable[[Scan], float], reason: str
) -> list[Scan]:
    rivals = [scan for scan in series if scan.visit == visit and not scan.excluded]
    best = min(reversed(rivals), key=distance, default=None)
    return [replace(s, excluded=reason) if s in rivals and s is not best else s for s in series]
