"""Running a plan on sector tables."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.errors import InputError, listed, warn
from vfcortex.feedback import track
from vfcortex.normative.model.norms import Norms
from vfcortex.normative.scoring.compatibility import check_compatible
from vfcortex.normative.trial import accounting, responders
from vfcortex.normative.trial.analyses import Result, analyse, fixed_sequence
from vfcortex.normative.trial.chance import Chance, chance_rate
from vfcortex.normative.trial.outcomes import STUDY, Outcomes, collect
from vfcortex.normative.trial.plan import Endpoint, Plan
from vfcortex.normative.trial.plan_file import PlanFile
from vfcortex.normative.trial.roster import POOLED, with_unlisted
from vfcortex.normative.trial.scans import endpoint_rows, list_scans, measure_scans


@dataclass(frozen=True, eq=False)
class Trial:
    """A trial, analysed.

    Attributes
    ----------
    tables
        ``participants``, ``scans``, ``values``, ``flow`` and ``summary``; and unless blinded,
        ``results``, ``tests`` and, if an endpoint has a responder rule, ``responders``.
    arms
        The arms that the tables name: the plan's or, if blinded, one that holds everyone.
    norms
        The norms in words, if any were used.
    notes
        What a reader of the results must be told.
    """

    plan: Plan
    plan_sha256: str
    tables: dict[str, pd.DataFrame]
    arms: list[str]
    blinded: bool
    simulated: bool
    norms: str | None
    notes: list[str]


def analyse_trial(
    source: PlanFile,
    sectors: pd.DataFrame,
    roster: pd.DataFrame,
    *,
    norms: Norms | None = None,
    blinded: bool = False,
) -> Trial:
    """Analyse sector tables by a plan. ``roster`` is from `read_roster`, and equally blinded."""
    plan = source.plan
    everyone = with_unlisted(roster, sectors["participant_id"].unique())
    people = everyone[everyone["enrolled"]]
    sectors = sectors[sectors["participant_id"].isin(people["participant_id"])]
    _check(source, people, sectors)
    arms = [POOLED] if blinded else plan.arms.names
    every_scan = list_scans(plan, people, sectors)
    scan_tables, value_tables = [], []
    results: list[Result] = []
    rates: list[dict[str, Any]] = []
    for endpoint in track(plan.endpoints, "Analysing endpoints"):
        rows = endpoint_rows(endpoint, sectors)
        scans = measure_scans(plan, endpoint, every_scan, rows)
        data = collect(plan, endpoint, people, scans, arms)
        scan_tables.append(accounting.scan_table(endpoint, scans))
        value_tables.append(accounting.value_table(plan, endpoint, people, scans, data))
        if not blinded:
            results += analyse(plan, endpoint, data)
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
        tables["results"] = pd.DataFrame(map(asdict, results)).astype({"n_versus": float})
        tables["tests"] = pd.DataFrame(fixed_sequence(plan, results)).astype({"n_versus": float})
    if rates:
        tables["responders"] = pd.DataFrame(rates)
    notes = [*_unmatched_exclusions(plan, sectors), *_scan_notes(tables["scans"])]
    for note in notes:
        warn(note)
    described = norms.description if norms and rates else None
    simulated = bool(sectors["simulated"].any())
    return Trial(plan, source.sha256, tables, arms, blinded, simulated, described, notes)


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


def _scan_notes(scans: pd.DataFrame) -> Iterator[str]:
    used = scans[scans["used"]]
    for code in scans["endpoint"].unique():
        if code not in set(used["endpoint"]):
            reason = scans["reason"][scans["endpoint"] == code].mode()[0]
            yield f"No scan counts for {code}. The commonest reason: {reason}."
    for settings, rows in used.groupby("differs"):
        names = listed(list(rows["participant_id"].unique()))
        yield f"Scans of {names} count although they differ from baseline in {settings}."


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
