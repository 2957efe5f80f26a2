"""The cohort report: everyone's verdicts, effects across the field, and test-retest agreement."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from vfcortex.arrays import StrPath
from vfcortex.field.schema import UNITS, VISIT
from vfcortex.io.stored.sidecar import describe
from vfcortex.io.tables.writing import write_table
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.measures import (
    interval,
)
from vfcortex.reports.kit.table import Table
from vfcortex.reports.kit.text import MISSING, number, probability
from vfcortex.reports.study import cohort_effects, cohort_retest

Tables = Mapping[str, pd.DataFrame]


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
        What `cohort_statistics` returns. Two more are shown if they are added: ``verdicts``
        (``participant_id session_id eye area verdict p``, and ``group`` for anyone who is not in
        ``people``) and ``perimetry_agreement``,
        as `pool_agreement` returns it.
    norms
        The norms behind the verdicts, in words.
    inputs
        The files that the tables came from, for the sidecars.
    """
    simulated = bool(tables["people"]["simulated"].any())
    sidecar = describe("cohort", units=UNITS, inputs=inputs, Simulated=simulated)
    for name, table in tables.items():
        write_table(Path(folder) / f"{name}.tsv", table, sidecar)
    named = (tables[name]["participant_id"] for name in ("people", "verdicts") if name in tables)
    people = pd.concat(named).nunique()
    subject = f"{people} participant{'s' * (people != 1)}"
    document = Document(
        "Cohort report", subject=subject, norms=norms, simulated=simulated, paper=paper
    )
    _overview(document, tables)
    cohort_effects.draw(document, tables)
    cohort_retest.draw(document, tables)
    return document.save(Path(folder) / "cohort.pdf")


def _overview(document: Document, tables: Tables) -> None:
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
    flow.table(Table(["Group", "People", "With repeat visits", "Age", "In the statistics"], rows))
    if len(tables.get("verdicts", ())):
        _verdicts(flow, tables["verdicts"], people)
    if len(tables.get("perimetry_agreement", ())):
        _perimetry(flow, tables["perimetry_agreement"])
    if len(tables["skipped"]):
        flow.heading("Left out, and why")
        rows = []
        for key, own in tables["skipped"].groupby(["analysis", "reason"], sort=False):
            names = [", ".join(own[column].dropna().unique()) for column in ("area", "metric")]
            rows.append([*key, "; ".join(filter(None, names)) or "all"])
        flow.table(Table(["Left out", "Because", "From"], rows, align="lll"))


def _verdicts(flow: Flow, verdicts: pd.DataFrame, people: pd.DataFrame) -> None:
    flow.heading("Verdicts against the norms")
    known = pd.concat([people, verdicts]).dropna(subset="group")
    groups = dict(zip(known["participant_id"], known["group"], strict=True))
    areas = sorted(verdicts["area"].unique())
    rows: list[list[object]] = []
    outside = set()
    for (person, session, eye), own in verdicts.groupby([*VISIT, "eye"], dropna=False, sort=False):
        found = own.set_index("area")
        if found["verdict"].get(areas[0]) == "outside":
            outside.add(len(rows))
        visit = MISSING if pd.isna(session) else session
        words = [found["verdict"].get(area, MISSING) for area in areas]
        p = probability(found["p"].get(areas[0]))
        rows.append([person, groups.get(person, MISSING), visit, eye, words[0], p, *words[1:]])
    header = ["Participant", "Group", "Visit", "Eye", areas[0], f"{areas[0]} p", *areas[1:]]
    flow.table(Table(header, rows, align="l" * len(header), bold=outside))


def _perimetry(flow: Flow, agreement: pd.DataFrame) -> None:
    flow.heading("Agreement of V1 with perimetry, with 95% intervals over patients", keep=70)
    rows = [
        [
            f"{row['spatial_frequency']:.3g} cpd, {row['mapping']}",
            f"{row['device']}; {row['perimetry_criterion']}",
            f"{row['n_patients']} ({row['n_fields']})",
            *(
                f"{number(row[name], 2)}\n{interval(row[f'{name}_lower'], row[f'{name}_upper'])}"
                for name in ("rho", "within_rho", "kappa")
            ),
        ]
        for row in agreement.to_dict("records")
    ]
    header = ["Cortex", "Perimeter; defect", "Patients (fields)", "Spearman's ρ, all points"]
    header += ["ρ within a patient", "κ for defects"]
    flow.table(Table(header, rows, align="llrrrr"))
