"""The cohort report: everyone's verdicts, effects across the field, and test-retest agreement."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from vfcortex.arrays import StrPath
from vfcortex.errors import counted
from vfcortex.field.schema import UNITS, VISIT
from vfcortex.io.stored.results import write_result
from vfcortex.io.stored.sidecar import describe
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.measures import interval, leading_area
from vfcortex.reports.kit.table import Table
from vfcortex.reports.kit.text import MISSING, number, probability
from vfcortex.reports.kit.verdicts import verdict_words
from vfcortex.reports.kit.wording import agreement_totals
from vfcortex.reports.study import cohort_effects, cohort_retest

Tables = Mapping[str, pd.DataFrame]
# Visits' tables, joined over the study. They are declared under their bare names.
_OF_VISITS = ("overall", "verdicts", "summary", "perimetry_agreement")


def write_cohort(
    tables: Tables,
    folder: StrPath,
    *,
    norms: str | None = None,
    inputs: Iterable[StrPath] | Mapping[str, str] = (),
    paper: str = "A4",
) -> Path:
    """Write each table as ``<name>.tsv``, and the report as ``cohort.pdf``, whose path is returned.

    Parameters
    ----------
    tables
        What `cohort_statistics` returns. More are shown if they are added: ``overall``, with each
        eye's verdict; ``verdicts``, whose V1 rows stand in where that lacks an eye; and
        ``perimetry_agreement``, as `pool_agreement` returns it. A ``group`` column in either of the
        first two names the group of anyone who is not in ``people``.
    norms
        The norms behind the verdicts, in words.
    inputs
        The files that the tables came from, for the sidecars.
    """
    simulated = bool(tables["people"]["simulated"].any())
    sidecar = describe("cohort", units=UNITS, inputs=inputs, Simulated=simulated)
    for name, table in tables.items():
        declared = name if name in _OF_VISITS else f"cohort-{name}"
        write_result(Path(folder) / f"{name}.tsv", table, declared, sidecar)
    verdicts = _eye_verdicts(tables)
    people = len(
        {*tables["people"]["participant_id"], *(row["participant_id"] for row in verdicts)}
    )
    subject = counted(people, "participant")
    document = Document(
        "Cohort report", subject=subject, norms=norms, simulated=simulated, paper=paper
    )
    _overview(document, tables, verdicts)
    cohort_effects.draw(document, tables)
    cohort_retest.draw(document, tables)
    return document.save(Path(folder) / "cohort.pdf")


def _overview(document: Document, tables: Tables, verdicts: list[dict[str, Any]]) -> None:
    flow, people = Flow(document, "Cohort"), tables["people"]
    rows = [
        [
            group,
            len(own),
            (own["n_visits"] > 1).sum(),
            interval(own["age"].min(), own["age"].max(), 0),
            "yes" if own["included"].any() else "no",
        ]
        for group, own in people.groupby(people["group"].astype(object).fillna("not given"))
    ]
    if rows:
        header = ["Group", "People", "With repeat visits", "Age", "In the statistics"]
        flow.table(Table(header, rows))
    else:
        flow.paragraph("Nobody's values were given, so there are no statistics.")
    if verdicts:
        _verdicts(flow, verdicts)
    if len(tables.get("perimetry_agreement", ())):
        _perimetry(flow, tables["perimetry_agreement"])
    if len(tables["skipped"]):
        flow.heading("Left out, and why")
        rows = []
        for key, own in tables["skipped"].groupby(["analysis", "reason"], sort=False):
            names = [", ".join(own[column].dropna().unique()) for column in ("area", "metric")]
            rows.append([*key, "; ".join(filter(None, names)) or "all"])
        flow.table(Table(["Left out", "Because", "From"], rows, align="lll"))


def _eye_verdicts(tables: Tables) -> list[dict[str, Any]]:
    """Each visit and eye's row of ``overall`` or else ``verdicts``, without its missing values."""
    given = [tables[name] for name in ("overall", "verdicts") if len(tables.get(name, ()))]
    groups: dict[str, str] = {}
    eyes: dict[tuple[object, ...], dict[str, Any]] = {}
    for table in (tables["people"], *given):
        groups |= dict(table.reindex(columns=["participant_id", "group"]).dropna().to_numpy())
    for table in given:
        for row in (leading_area(table) if "area" in table else table).to_dict("records"):
            known = {name: value for name, value in row.items() if pd.notna(value)}
            known["group"] = groups.get(row["participant_id"], MISSING)
            eyes.setdefault(tuple(known.get(name) for name in (*VISIT, "eye")), known)
    return list(eyes.values())


def _verdicts(flow: Flow, verdicts: list[dict[str, Any]]) -> None:
    flow.heading("Verdicts against the norms")
    rows = [
        [
            *(row.get(name, MISSING) for name in ("participant_id", "group", "session_id", "eye")),
            verdict_words(row.get("verdict")) + (f" ({row['area']})" if "area" in row else ""),
            probability(row.get("p")),
            row.get("location", "") if row.get("verdict") in ("outside", "borderline") else "",
            _fellow_words(row.get("fellow_verdict")),
        ]
        for row in verdicts
    ]
    header = ["Participant", "Group", "Visit", "Eye", "Verdict", "p", "Where", "Against other eye"]
    used = [index for index in range(len(header)) if any(row[index] for row in rows)]
    outside = {index for index, row in enumerate(verdicts) if row.get("verdict") == "outside"}
    header, *rows = ([row[index] for index in used] for row in (header, *rows))
    flow.table(Table(header, rows, align="l" * len(header), bold=outside, size=7))


def _fellow_words(verdict: str | None) -> str:
    """A sound eye whose fellow is too weak to compare with must not read as unreliable itself."""
    if verdict is None:
        return ""
    return "Not compared" if verdict == "unreliable" else verdict_words(verdict)


def _perimetry(flow: Flow, agreement: pd.DataFrame) -> None:
    flow.heading("Agreement of V1 with perimetry, with 95% intervals over patients", keep=70)
    rows = [
        [
            f"{row['spatial_frequency']:.3g} cpd, {row['mapping']}\n{row.get('layout', '24-2')}",
            f"{row['device']}; {row['perimetry_criterion']}",
            f"{row['n_patients']} ({row['n_fields']})",
            *_shown_and_cleared(row),
            *(
                f"{number(row[name], 2)}\n{interval(row[f'{name}_lower'], row[f'{name}_upper'])}"
                for name in ("rho", "within_rho", "kappa")
            ),
        ]
        for row in agreement.to_dict("records")
    ]
    header = ["Cortex", "Perimeter; defect", "Patients (fields)", "Its defects shown"]
    header += ["Its normal points cleared", "Spearman's ρ", "ρ within a patient", "κ for defects"]
    flow.table(Table(header, rows, align="llrrrrrr", size=7))


def _shown_and_cleared(row: dict[str, Any]) -> list[str]:
    if "both_defect" not in row:
        return [MISSING, MISSING]
    defects, normal = agreement_totals(row)
    return [f"{row['both_defect']} of {defects}", f"{row['neither']} of {normal}"]
