"""Which scans count for an endpoint: the quality rules, and the choice among several.

No rule here looks at how well the eye responded. Patients begin blind and treatment changes just
that, so such a rule would bias the endpoint.
"""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.errors import InputError, listed
from vfcortex.normative.method import ASPECTS, Method, differences
from vfcortex.normative.trial.endpoint import Endpoint
from vfcortex.normative.trial.plan import BASELINE, CIRCUMSTANCES, Plan
from vfcortex.normative.trial.schedule import SCAN_KEYS, TrialScan, latest, records

# Release 1.0.0 marked a noisy scan unreliable with these words only if the eye did not respond.
NO_RESPONSE_MARK = "No response was found, but the noise could hide a normal one."
# Mappings that place only the vertices which responded.
_RESPONSE_MAPPINGS = ("prf", "imported")


def endpoint_rows(
    endpoint: Endpoint,
    sectors: pd.DataFrame,
    holder: str = "the tables",
    *,
    any_mapping: bool = False,
) -> pd.DataFrame:
    """The rows of a sector table that hold the endpoint's measure, in any sector of its layout.

    ``holder`` names the table in an error. With ``any_mapping``, scans may differ in mapping.
    """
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
    repeated = rows.duplicated([*SCAN_KEYS, "sector"]).any()
    if len(mappings := sorted(rows["mapping"].unique())) > 1 and (repeated or not any_mapping):
        cause = f"could come from any of the mappings {listed(mappings)}"
        raise InputError(source, cause, "Name one as the endpoint's mapping in the plan")
    if repeated:
        cause = f"has several values of {endpoint.metric} for one sector of one scan"
        raise InputError(source, cause, "Keep one row for each")
    return rows


def measure_scans(
    plan: Plan, endpoint: Endpoint, scans: list[TrialScan], rows: pd.DataFrame
) -> list[TrialScan]:
    """Give each scan its values from `endpoint_rows`, and exclude all but those that count."""
    values, silent = rows["value"].to_numpy(float), rows["status"] == "floor"
    if endpoint.floor:
        # A sector too blind to have a preferred frequency has none in the table.
        values = np.where(silent & np.isnan(values), endpoint.floor, values)
    unplaced = (rows["status"] == "not-mapped") & rows["mapping"].isin(_RESPONSE_MAPPINGS)
    no_signal = rows["dropout"] > plan.quality.max_signal_dropout
    rows = rows.reindex(
        columns=[*SCAN_KEYS, "sector", "se", "unreliable", *ASPECTS, *CIRCUMSTANCES]
    ).assign(
        value=np.where(no_signal, np.nan, values),
        blind_gap=np.isnan(values) & (silent | unplaced) & ~no_signal,
    )
    found = defaultdict(list)
    for row in records(rows):
        found[tuple(row[key] for key in SCAN_KEYS)].append(row)
    eyes = defaultdict(list)
    for scan in scans:
        own = found[scan.participant_id, scan.session_id, scan.eye]
        eyes[scan.participant_id, scan.eye].append(_measured(plan, endpoint, scan, own))
    return [scan for series in eyes.values() for scan in _choose(plan, endpoint, series)]


def _measured(
    plan: Plan, endpoint: Endpoint, scan: TrialScan, rows: list[dict[str, Any]]
) -> TrialScan:
    if not rows:
        return replace(scan, excluded=scan.excluded or "endpoint not measured")
    planned = endpoint.sectors_of(scan.participant_id)
    given = {row["sector"]: row["value"] for row in rows}
    values = {name: given[name] for name in planned if given.get(name) is not None}
    marks = (row["unreliable"] for row in rows)
    unreliable = next((mark for mark in marks if mark and mark != NO_RESPONSE_MARK), None)
    fault = scan.excluded
    if not fault and unreliable and plan.quality.exclude_unreliable:
        fault = f"unreliable: {unreliable}"
    blind_gaps = not fault and any(row["blind_gap"] and row["sector"] in planned for row in rows)
    if not fault and len(values) < _sectors_needed(plan, endpoint, len(planned)):
        fault = "too few of the planned sectors are usable"
    return replace(
        scan,
        values=values,
        errors={row["sector"]: row["se"] for row in rows},
        method=Method.of(rows[0]),
        circumstances={name: rows[0][name] for name in CIRCUMSTANCES},
        excluded=fault,
        blind_gaps=blind_gaps,
    )


def _sectors_needed(plan: Plan, endpoint: Endpoint, planned: int) -> float:
    to_respond = endpoint.responder and endpoint.responder.min_sectors
    return max(plan.quality.min_sector_share * planned - 1e-9, to_respond or 1)


def _choose(plan: Plan, endpoint: Endpoint, series: list[TrialScan]) -> list[TrialScan]:
    """Hold one eye's scans to its last baseline scan, then keep one for each window."""
    baselines = _usable(series, BASELINE)
    if not baselines:
        return [replace(scan, excluded=scan.excluded or "no usable baseline") for scan in series]
    first = baselines[0]
    alike = all(
        scan.values.keys() == first.values.keys() and not _differs(scan, first, endpoint)
        for scan in baselines[1:]
    )
    # The mean of scans that are alike is the same in any order.
    baseline = first if alike and plan.baseline.combine == "mean" else latest(baselines)
    series = [_held_to(baseline, scan, plan, endpoint) for scan in series]
    if plan.baseline.combine == "last":
        series = _keep_only(baseline, series, "a later baseline scan counts")
    for visit in plan.visits:
        if rivals := _usable(series, visit.name):
            distances = [_distance(scan, visit.target) for scan in rivals]
            nearest = [s for s, d in zip(rivals, distances, strict=True) if d == min(distances)]
            series = _keep_only(latest(nearest), series, "another scan in the window counts")
    return series


def _usable(series: list[TrialScan], visit: str) -> list[TrialScan]:
    return [scan for scan in series if scan.visit == visit and not scan.excluded]


def _distance(scan: TrialScan, target: float | None) -> float:
    """In days. With no target every scan is equally near."""
    return 0 if target is None else math.inf if scan.day is None else abs(scan.day - target)


def _differs(scan: TrialScan, baseline: TrialScan, endpoint: Endpoint) -> tuple[str, ...]:
    method = [each.field for each in differences(scan.method, baseline.method, endpoint.metric)]
    pairs = {
        name: {scan.circumstances[name], baseline.circumstances[name]} for name in CIRCUMSTANCES
    }
    return *method, *(name for name, pair in pairs.items() if len(pair - {None}) > 1)


def _held_to(baseline: TrialScan, scan: TrialScan, plan: Plan, endpoint: Endpoint) -> TrialScan:
    """Change must be measured on the same sectors, and in the same way, every time."""
    if scan.excluded:
        return scan
    scan = replace(scan, differs=_differs(scan, baseline, endpoint))
    if barred := [name for name in scan.differs if name in plan.quality.same_as_baseline]:
        return replace(scan, excluded=f"differs from baseline in {listed(barred)}")
    if not scan.values.keys() >= baseline.values.keys():
        return replace(scan, excluded="a sector measured at baseline is not usable")
    return replace(scan, values={name: scan.values[name] for name in baseline.values})


def _keep_only(best: TrialScan, series: list[TrialScan], reason: str) -> list[TrialScan]:
    """Exclude the other scans in the window of ``best``."""
    return [
        replace(scan, excluded=scan.excluded or reason)
        if scan.visit == best.visit and scan.session_id != best.session_id
        else scan
        for scan in series
    ]
