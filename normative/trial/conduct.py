"""Running a plan on sector tables."""

from collections.abc import Collection, Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.errors import InputError, listed, warn
from vfcortex.feedback import track
from vfcortex.normative.method import MethodCheck, mismatch_names
from vfcortex.normative.model.norms import Norms
from vfcortex.normative.scoring.compatibility import check_compatible
from vfcortex.normative.trial import accounting, responders
from vfcortex.normative.trial.analyses import Result, analyse
from vfcortex.normative.trial.chance import Chance, chance_rate
from vfcortex.normative.trial.comparability import HOW_TO_ALLOW, comparability_notes
from vfcortex.normative.trial.endpoint import Endpoint
from vfcortex.normative.trial.outcomes import STUDY, Outcomes, collect
from vfcortex.normative.trial.plan import Plan
from vfcortex.normative.trial.plan_file import PlanFile
from vfcortex.normative.trial.randomisation import with_randomisation
from vfcortex.normative.trial.roster import POOLED, with_scan_details, with_unlisted
from vfcortex.normative.trial.scans import endpoint_rows, measure_scans
from vfcortex.normative.trial.schedule import list_scans
from vfcortex.normative.trial.sequence import fixed_sequence, planned_results
from vfcortex.normative.trial.tipping import GRID_COLUMNS, tipping


@dataclass(frozen=True, eq=False)
class Trial:
    """A trial, analysed.

    Attributes
    ----------
    tables
        ``participants``, ``scans``, ``values``, ``flow`` and ``summary``; and unless blinded,
        ``results``, ``tests``, ``tipping`` and, with a responder rule, ``responders``.
    arms
        The arms that the tables name: the plan's or, if blinded, one that holds everyone.
    norms
        The norms in words, if any were used.
    notes
        What a reader of the results must be told.
    units
        Each endpoint's units, by its code.
    unrecorded
        A sentence on what the tables do not record of their methods, if anything.
    """

    plan: Plan
    plan_sha256: str
    tables: dict[str, pd.DataFrame]
    arms: list[str]
    blinded: bool
    simulated: bool
    norms: str | None
    notes: list[str]
    units: dict[str, str] = field(default_factory=dict)
    unrecorded: str | None = None


def analyse_trial(
    source: PlanFile,
    sectors: pd.DataFrame,
    roster: pd.DataFrame,
    *,
    norms: Norms | None = None,
    blinded: bool = False,
    allow_mismatch: Collection[str] = (),
) -> Trial:
    """Analyse sector tables by a plan. ``roster`` is from `read_roster`, and equally blinded."""
    plan = source.plan
    everyone = with_unlisted(roster, sectors["participant_id"].unique())
    everyone = with_scan_details(everyone, sectors)
    people = everyone[everyone["enrolled"]]
    sectors = sectors[sectors["participant_id"].isin(people["participant_id"])]
    _check(source, people, sectors)
    arms = [POOLED] if blinded else plan.arms.names
    beyond_plan = mismatch_names(allow_mismatch) - set(plan.quality.allow_mismatch)
    check = MethodCheck([*plan.quality.allow_mismatch, *beyond_plan], HOW_TO_ALLOW)
    every_scan = list_scans(plan, people, sectors)
    notes = _unmatched_exclusions(plan, sectors)
    if beyond_plan:
        names = ", ".join(sorted(beyond_plan))
        notes.append(f"This run departs from the plan by allowing a mismatch in: {names}.")
    any_mapping = "mapping" in (*check.allowed, *plan.quality.same_as_baseline)
    scan_tables, value_tables, outcomes = [], [], {}
    rates: list[dict[str, Any]] = []
    results: list[Result] = []
    for endpoint in track(plan.endpoints, "Analysing endpoints"):
        rows = endpoint_rows(endpoint, sectors, any_mapping=any_mapping)
        scans = measure_scans(plan, endpoint, every_scan, rows)
        notes += comparability_notes(plan, endpoint, scans, rows, check)
        data = outcomes[endpoint.code] = collect(plan, endpoint, people, scans, arms)
        scan_tables.append(accounting.scan_table(endpoint, scans))
        value_tables.append(accounting.value_table(plan, endpoint, people, scans, data))
        if not blinded:
            results += with_randomisation(plan, endpoint, data, analyse(plan, endpoint, data))
        if endpoint.responder and not blinded:
            if norms and not endpoint.responder.chance_rate:
                # Its cautions are about normal limits, which are not used here.
                check_compatible(rows, norms, source="the trial's sector tables")
            chance = chance_rate(plan, endpoint, data, scans, rows, norms)
            rates += _responder_rates(plan, endpoint, data, chance)

    values = pd.concat(value_tables, ignore_index=True)
    primary = values[values["endpoint"] == plan.tests[0].endpoint]
    by_arm = pd.concat(each[each["arm"] == arm] for each in value_tables for arm in arms)
    tables = {
        "participants": accounting.participant_table(everyone, primary),
        "scans": pd.concat(scan_tables, ignore_index=True),
        "values": values,
        "flow": accounting.flow_table(by_arm),
        "summary": accounting.summary_table(by_arm),
    }
    if not blinded:
        tables |= _test_tables(plan, outcomes, results)
    if rates:
        tables["responders"] = pd.DataFrame(rates)
    notes = list(dict.fromkeys([*notes, *_empty_endpoints(tables["scans"])]))
    for note in notes:
        warn(note)
    check.finish("The trial's sector tables")
    return Trial(
        plan,
        source.sha256,
        tables,
        arms,
        blinded,
        simulated=bool(sectors["simulated"].any()),
        norms=norms.description if norms and rates else None,
        notes=notes,
        units={code: data.units for code, data in outcomes.items()},
        unrecorded=check.unrecorded,
    )


def _test_tables(
    plan: Plan, outcomes: dict[str, Outcomes], results: list[Result]
) -> dict[str, pd.DataFrame]:
    endpoints = {endpoint.code: endpoint for endpoint in plan.endpoints}
    tests, grid = fixed_sequence(plan, results), []
    for test, result in zip(tests, planned_results(plan, results), strict=True):
        found = tipping(plan, endpoints[result.endpoint], outcomes[result.endpoint], result)
        test |= {"missing": found.missing, "missing_versus": found.missing_versus}
        test |= {"tipping_point": found.point, "tipping_point_versus": found.point_versus}
        grid += [{"order": test["order"], **row} for row in found.grid]
    return {
        "results": pd.DataFrame(map(asdict, results)).astype({"n_versus": float}),
        "tests": pd.DataFrame(tests).astype({"n_versus": float, "missing_versus": float}),
        "tipping": pd.DataFrame(grid, columns=GRID_COLUMNS),
    }


def _check(source: PlanFile, people: pd.DataFrame, sectors: pd.DataFrame) -> None:
    plan, names, tables = source.plan, list(people["participant_id"]), "the sector tables"
    if sectors.empty:
        cause = f"hold nobody who is in the trial ({listed(names)})"
        raise InputError(tables, cause, "Check the tables and the participants' IDs")
    if sectors["simulated"].nunique() > 1:
        raise InputError(tables, "mix simulated and real data", "Leave the simulated ones out")
    if plan.baseline.days and sectors["date"].isna().all():
        remedy = "Add a date column, or give the plan's windows as sessions"
        raise InputError(tables, "have no dates, and the plan's windows are in days", remedy)
    if plan.eyes.design != "binocular" and (sectors["eye"] == "OU").all():
        remedy = 'If both eyes were open, set design = "binocular" in the plan'
        raise InputError(tables, "hold no scan of one eye alone", remedy)
    for endpoint in plan.endpoints:
        if unplanned := [name for name in names if not endpoint.sectors_of(name)]:
            cause = f"endpoint {endpoint.code} names no sectors for {listed(unplanned)}"
            raise InputError(source.path, cause, "Add them to sectors_by_participant")
        if strangers := sorted(endpoint.sectors_by_participant.keys() - set(names)):
            cause = (
                f"endpoint {endpoint.code} has sectors for {listed(strangers)}, not in the trial"
            )
            raise InputError(source.path, cause, "Correct the IDs in the plan or the participants")


def _unmatched_exclusions(plan: Plan, sectors: pd.DataFrame) -> list[str]:
    notes = []
    for number, rule in enumerate(plan.exclusions, 1):
        keys = {"participant_id": rule.participant, "session_id": rule.session, "eye": rule.eye}
        named = {key: value for key, value in keys.items() if value}
        if not sectors[list(named)].eq(pd.Series(named)).all(axis=1).any():
            notes.append(f"Exclusion {number} ({' '.join(named.values())}) matches no scan.")
    return notes


def _empty_endpoints(scans: pd.DataFrame) -> Iterator[str]:
    used = scans[scans["used"]]
    for code in scans["endpoint"].unique():
        if code not in set(used["endpoint"]):
            reason = scans["reason"][scans["endpoint"] == code].mode()[0]
            yield f"No scan counts for {code}. The commonest reason: {reason}."


def _responder_rates(
    plan: Plan, endpoint: Endpoint, data: Outcomes, chance: Chance
) -> Iterator[dict[str, Any]]:
    rule = endpoint.responder
    assert rule is not None
    responses = responders.responded(rule, data.sector_change[:, STUDY])
    for visit, response in zip(plan.visits, responses.T, strict=True):
        for arm, name in enumerate(plan.arms.names):
            own = response[data.arm == arm]
            (k, n), missing = responders.tally(rule, own), int(np.isnan(own).sum())
            measured = missing < len(own)
            lower, upper = responders.exact_interval(k, n, plan.alpha) if measured else [np.nan] * 2
            yield {
                "endpoint": endpoint.code,
                "visit": visit.name,
                "arm": name,
                "responders": k,
                "n": n,
                "missing": missing,
                "rate": k / n if measured else np.nan,
                "lower": lower,
                "upper": upper,
                "chance": chance.rate,
                "chance_basis": chance.basis,
            }
