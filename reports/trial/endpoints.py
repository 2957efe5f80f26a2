"""One endpoint's section of a trial's report: effects, each eye's change, and responders."""

import pandas as pd

from vfcortex.normative.trial.conduct import Trial
from vfcortex.normative.trial.endpoint import Endpoint
from vfcortex.normative.trial.plan import Plan
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.palette import MUTED
from vfcortex.reports.kit.table import Table
from vfcortex.reports.kit.text import MISSING, number, probability
from vfcortex.reports.trial import figures
from vfcortex.reports.trial.wording import ANALYSES, confidence, digits, estimate, percent


def draw(flow: Flow, trial: Trial, endpoint: Endpoint) -> None:
    tables = {
        name: table[table["endpoint"] == endpoint.code]
        for name, table in trial.tables.items()
        if "endpoint" in table and (table["endpoint"] == endpoint.code).any()
    }
    units = trial.units[endpoint.code]
    flow.paragraph(endpoint.definition(units))
    if "results" in tables:
        results = tables["results"]
        effects = results[(results["term"] == "effect") & (results["analysis"] != "responder")]
        flow.heading("Effects", keep=100)
        figures.forest(flow, trial.plan, effects, units)
        for note, rows in effects.groupby("note", sort=False):
            if note != f"{trial.plan.model.covariance} covariance":
                where = rows["analysis"].map(ANALYSES) + ", " + rows["visit"]
                flow.paragraph(f"{'; '.join(where.unique())}: {note}.", size=7, colour=MUTED)
    if "values" in tables:
        flow.heading("Each participant's change", keep=figures.CHANGE_HEIGHT)
        figures.individual_change(flow, trial, tables["values"], units)
    if endpoint.responder and "responders" in tables:
        _responders(flow, trial.plan, endpoint, tables["responders"], tables["results"])
    if "summary" in tables:
        _summary(flow, tables["summary"])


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
                *[probability(test.p_randomisation) if test else ""] * bool(plan.arms.control),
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
    header += ["Re-random-\nisation p"] * bool(plan.arms.control)
    flow.heading(f"Responders: {rule.words.lower()}", keep=80)
    flow.table(Table(header, rows, align="ll".ljust(len(header), "r"), size=7))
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
