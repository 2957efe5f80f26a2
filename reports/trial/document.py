"""The endpoint report of a trial."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from vfcortex.arrays import StrPath
from vfcortex.normative.trial.accounting import ANALYSED
from vfcortex.normative.trial.conduct import Trial
from vfcortex.normative.trial.plan import Baseline, Endpoint, Plan, Visit
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.palette import MUTED
from vfcortex.reports.kit.table import Table
from vfcortex.reports.kit.text import MISSING, number, probability
from vfcortex.reports.trial import figures
from vfcortex.reports.trial.wording import (
    ANALYSES,
    comparison,
    confidence,
    digits,
    estimate,
    methods,
    percent,
    units,
)


def render_trial(trial: Trial, path: StrPath, *, paper: str = "A4") -> Path:
    """Write the PDF: the tests, the flow of participants, each endpoint, and what is missing."""
    plan = trial.plan
    document = Document(
        "Blinded trial report" if trial.blinded else "Trial report",
        subject="BLINDED · " * trial.blinded
        + " · ".join(filter(None, [plan.study_id, plan.title])),
        norms=trial.norms,
        simulated=trial.simulated,
        paper=paper,
    )

    def section(title: str) -> Flow:
        return Flow(document, title, f"Plan SHA-256 {trial.plan_sha256}")

    _overview(section(document.title), trial)
    for endpoint in plan.endpoints:
        _endpoint(section(f"{endpoint.code}: {endpoint.title}"), trial, endpoint)
    closing = section("Missing data and methods")
    _listings(closing, trial)
    _methods(closing, trial)
    return document.save(path)


def _overview(flow: Flow, trial: Trial) -> None:
    if trial.blinded:
        flow.paragraph(
            "Everyone is pooled, and no test is made. Individual values may still hint at an "
            "allocation, so keep this report from those who assess participants."
        )
    else:
        _tests(flow, trial)
    for note in trial.notes:
        flow.paragraph(note, bold=True)
    primary = trial.plan.tests[0].endpoint
    flow.heading(f"Flow of participants: study eyes, {primary}", keep=150)
    figures.participant_flow(flow, trial, primary)


def _tests(flow: Flow, trial: Trial) -> None:
    plan, tests = trial.plan, list(trial.tables["tests"].itertuples())
    flow.heading("Planned tests, in order")
    rows = [
        [
            str(test.order),
            f"{test.endpoint}, {test.visit}",
            comparison(test),
            estimate(test) + ("" if pd.isna(test.estimate) else f"\n{units(test)}"),
            probability(test.p),
            test.outcome.capitalize(),
        ]
        for test in tests
    ]
    header = ["", "Endpoint", "Comparison", f"Effect ({confidence(plan)})", "p", "Outcome"]
    met = {place for place, test in enumerate(tests) if test.outcome == "benefit"}
    flow.table(Table(header, rows, align="lllrrl", bold=met))
    flow.paragraph(
        f"Each test is two-sided at {plan.alpha:g}, and testing stops at the first that shows no "
        "benefit. A positive effect is a benefit. The p-value of a test that was not reached, and "
        "every other p-value in this report, is descriptive and supports no claim.",
        size=7,
        colour=MUTED,
    )


def _endpoint(flow: Flow, trial: Trial, endpoint: Endpoint) -> None:
    tables = {
        name: table[table["endpoint"] == endpoint.code]
        for name, table in trial.tables.items()
        if "endpoint" in table
    }
    flow.paragraph(_definition(endpoint))
    if "results" in tables:
        results = tables["results"]
        effects = results[(results["term"] == "effect") & (results["analysis"] != "responder")]
        flow.heading("Effects", keep=100)
        figures.forest(flow, trial.plan, effects, endpoint.units)
        for note, rows in effects.groupby("note", sort=False):
            if note != f"{trial.plan.model.covariance} covariance":
                where = rows["analysis"].map(ANALYSES) + ", " + rows["visit"]
                flow.paragraph(f"{'; '.join(where.unique())}: {note}.", size=7, colour=MUTED)
    flow.heading("Each participant's change", keep=figures.CHANGE_HEIGHT)
    figures.individual_change(flow, trial, tables["values"], endpoint.units)
    if endpoint.responder and "responders" in tables:
        _responders(flow, trial.plan, endpoint, tables["responders"], tables["results"])
    _summary(flow, tables["summary"])


def _definition(endpoint: Endpoint) -> str:
    sectors = ", ".join(endpoint.sectors or [])
    if endpoint.sectors_by_participant:
        sectors = "as fixed for each participant" + (f", or else {sectors}" if sectors else "")
    at = f" at {endpoint.spatial_frequency:g} cpd" if endpoint.spatial_frequency else ""
    floor = (
        f" Values below {endpoint.floor:g} count as {endpoint.floor:g}." if endpoint.floor else ""
    )
    return (
        f"The mean of {endpoint.area} {endpoint.metric}{at}, in {endpoint.units}, over the "
        f"{endpoint.layout} sectors {sectors}.{floor}"
    )


def _responders(
    flow: Flow, plan: Plan, endpoint: Endpoint, rates: pd.DataFrame, results: pd.DataFrame
) -> None:
    rule = endpoint.responder
    assert rule is not None
    tests = {(r.visit, r.arm): r for r in results.itertuples() if r.analysis == "responder"}
    rows = []
    for rate in rates.itertuples():
        test = tests.get((rate.visit, rate.arm))
        limits = f"{percent(rate.lower)} to {percent(rate.upper)}"
        rows.append(
            [
                rate.visit,
                rate.arm,
                f"{rate.responders} of {rate.n}",
                str(rate.missing),
                MISSING if pd.isna(rate.rate) else f"{percent(rate.rate)} ({limits})",
                percent(rate.chance, 1),
                estimate(test) if test else "",
                probability(test.p) if test else "",
            ]
        )
    interval = confidence(plan)
    header = [
        "Visit",
        "Arm",
        "Responders",
        "Missing",
        f"Rate, % (exact {interval})",
        "By chance, %",
    ]
    header += [f"Against {plan.arms.control or 'chance'}, points ({interval})", "p"]
    flow.heading(f"Responders: {rule.words.lower()}", keep=80)
    flow.table(Table(header, rows, align="llrrrrrr", size=7))
    missing = "count as non-responders" if rule.missing == "non-responder" else "are left out"
    basis = rates["chance_basis"].iloc[0]
    flow.paragraph(f"Study eyes with no value {missing}. {basis}", size=7, colour=MUTED)


def _summary(flow: Flow, summary: pd.DataFrame) -> None:
    places = digits(summary["minimum"], summary["maximum"])

    def spread(mean: float, sd: float) -> str:
        return MISSING if pd.isna(mean) else f"{number(mean, places)} ({number(sd, places)})"

    rows = [
        [
            row.role.capitalize(),
            row.visit,
            row.arm,
            str(row.n),
            spread(row.mean, row.sd),
            number(row.median, places),
            f"{number(row.minimum, places)} to {number(row.maximum, places)}" if row.n else MISSING,
            spread(row.change_mean, row.change_sd),
        ]
        for row in summary.itertuples()
    ]
    header = ["Eye", "Visit", "Arm", "n", "Mean (SD)", "Median", "Range", "Change, mean (SD)"]
    table = Table(header, rows, align="lllrrrrr", size=7)
    flow.heading("Observed values", keep=min(table.height(flow.free.width), 200))
    flow.table(table)


def _listings(flow: Flow, trial: Trial) -> None:
    values, scans, people = (trial.tables[name] for name in ("values", "scans", "participants"))
    flow.heading("Planned visits with no value")
    missing = values[values["missing"].notna()]
    _listing(flow, missing, {"arm": "Arm", "visit": "Visit", "missing": "Reason"})
    flow.heading("Scans that do not count")
    unused = scans[~scans["used"]].assign(day=scans["day"].map(lambda day: number(day, 0)))
    _listing(flow, unused, {"session_id": "Session", "day": "Day", "reason": "Reason"})
    for status, rows in people[people["status"] != ANALYSED].groupby("status"):
        flow.heading(status.capitalize(), keep=20)
        flow.paragraph(", ".join(rows["participant_id"]), size=7.5)


def _listing(flow: Flow, rows: pd.DataFrame, columns: dict[str, str]) -> None:
    """One line for what befell both of a person's eyes, or several endpoints, alike."""
    if rows.empty:
        flow.paragraph("None.")
        return
    keys = ["participant_id", *columns]
    eyes = _joined(rows.astype(object).fillna(MISSING), [*keys, "endpoint"], "eye")
    lines = _joined(eyes, [*keys, "eye"], "endpoint").sort_values("participant_id", kind="stable")
    header = ["Participant", *columns.values(), "Eyes", "Endpoints"]
    flow.table(Table(header, lines.to_numpy().tolist(), align="l" * len(header), size=7))


def _joined(rows: pd.DataFrame, keys: list[str], column: str) -> Any:
    return rows.groupby(keys, sort=False)[column].agg(", ".join).reset_index()


def _methods(flow: Flow, trial: Trial) -> None:
    plan = trial.plan
    flow.heading("Visit windows")
    rows = [[name, *_window(window)] for name, window in plan.windows.items()]
    flow.table(Table(["Visit", "Window", "Of several usable scans"], rows, align="lll", size=7))
    flow.heading("Methods")
    for paragraph in methods(plan, blinded=trial.blinded):
        flow.paragraph(paragraph, size=7.5)


def _window(window: Baseline | Visit) -> Iterator[str]:
    if window.days:
        yield f"days {number(window.days[0], 0)} to {number(window.days[1], 0)} from treatment"
    else:
        yield ", ".join(window.sessions or [])
    if isinstance(window, Baseline):
        yield f"the {window.combine}"
    else:
        yield "the last" if window.target is None else f"the nearest to day {window.target:g}"
