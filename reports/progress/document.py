"""Writing the tables of `progress`, and each person's progression report."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError
from vfcortex.feedback import track
from vfcortex.field.schema import MEASURE, UNITS
from vfcortex.io.stored.results import write_result
from vfcortex.io.stored.sidecar import describe
from vfcortex.normative.change.findings import NONE
from vfcortex.normative.change.flags import NORMS_MISMATCH
from vfcortex.normative.method import ASPECTS
from vfcortex.normative.model.norms import Norms
from vfcortex.normative.model.scales import DEVIATION_UNITS
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.measures import leading_area, measure_name, rows_of, spread
from vfcortex.reports.kit.palette import MUTED, RED
from vfcortex.reports.kit.table import Table
from vfcortex.reports.kit.text import MISSING, probability
from vfcortex.reports.kit.wording import EYE_NAMES, in_words, joined, sentence
from vfcortex.reports.progress import front, maps, perimetry, trends
from vfcortex.reports.progress.wording import Tables, cautions, event_words

# The two frequencies of the standard protocol, in cpd.
_USUAL_FREQUENCIES = (0.3, 3.0)
_KEY = (
    "A sector is worse or better if its change from baseline has p < 0.05 in that direction, so "
    "one in twenty is each by chance, and more on a day of unusual overall gain. Change is "
    "possible if a region is beyond its limits at two visits in a row, and likely at three. That "
    "test is corrected for all the regions, measures, eyes and visits. Removing the day's gain "
    "shows whether a change is local: it can withdraw a finding, and never make one. The trend's "
    "p is a permutation test of the whole field. It is not corrected, and cannot fall below 0.05 "
    "with fewer than four visits. Grey scales are not adjusted for age."
)


def write_progress(
    tables: Tables,
    folder: StrPath,
    norms: Norms,
    *,
    report: bool = True,
    inputs: Iterable[StrPath] | Mapping[str, str] = (),
    paper: str = "A4",
) -> list[Path]:
    """Write what `progress` returned as ``<name>.tsv``, and ``sub-X_progress.pdf`` for each person.

    Parameters
    ----------
    norms
        Those that the tables were made with.
    inputs
        The files that the tables came from, for the sidecars.

    Returns
    -------
    list of Path
        The reports; none if ``report`` is false.
    """
    visits = tables["visits"]
    simulated = bool(visits["simulated"].any() or norms.simulated)
    baselines = visits[visits["role"] == "baseline"].groupby("participant_id")["session_id"]
    sidecar = describe(
        "progress",
        units={f"value ({name})": unit for name, unit in UNITS.items()}
        | {f"change ({name})": unit for name, unit in DEVIATION_UNITS.items()},
        settings={"baseline": {person: list(own.dropna()) for person, own in baselines}},
        inputs=inputs,
        Simulated=simulated,
        Norms={"name": norms.name, "digest": norms.digest},
    )
    paths = _report_paths(visits["participant_id"].unique(), Path(folder)) if report else {}
    for name, table in tables.items():
        own_sidecar = sidecar | {"Format": f"vfcortex-{name}"}
        write_result(Path(folder) / f"{name}.tsv", table, f"progress-{name}", own_sidecar)
    for person, path in track(paths.items(), "Drawing reports"):
        own = of_person(tables, person)
        document = Document(
            "Progression report",
            subject=f"{person} · {len(own['visits'])} visits",
            norms=norms.description,
            simulated=simulated or bool(own["perimetry"]["simulated"].any()),
            paper=paper,
            notices=_notices(own["flags"]),
        )
        _draw(document, own)
        document.save(path)
    return list(paths.values())


def _report_paths(people: Iterable[str], folder: Path) -> dict[str, Path]:
    stems = {person: re.sub(r"[^\w-]", "-", person)[:100] for person in people}
    if len({stem.casefold() for stem in stems.values()}) < len(stems):
        cause = "two participants' IDs differ only in case or punctuation, so their reports clash"
        raise InputError(folder, cause, "Rename one of them")
    return {person: folder / f"{stem}_progress.pdf" for person, stem in stems.items()}


def of_person(tables: Tables, person: str) -> Tables:
    """One person's rows of every table."""
    return {name: table[table["participant_id"] == person] for name, table in tables.items()}


def _notices(flags: pd.DataFrame) -> list[str]:
    """The differences of method that were allowed, for the foot of every page."""
    notices = [sentence(each) for each in rows_of(flags, {"kind": NORMS_MISMATCH})["message"]]
    if unlike := [ASPECTS[kind][1] for kind in flags["kind"].unique() if kind in ASPECTS]:
        notices.append(f"The visits differ in {in_words(unlike)}, which may pass for change.")
    return notices


def _draw(document: Document, tables: Tables) -> None:
    events = tables["events"]
    tested = events[events["leading"].astype(bool) & (events["n_tested"] > 0)]
    latest = tested.drop_duplicates(MEASURE, keep="last")
    latest = latest.sort_values("eye", ascending=False, kind="stable")
    front.draw(document, tables)
    _summary(document, tables, latest)
    for row in _detailed(leading_area(latest)):
        measure = {key: row[key] for key in MEASURE}
        own = {name: rows_of(tables[name], measure) for name in ("values", "change", "trends")}
        if own["values"].empty:
            continue
        flow = Flow(
            document,
            f"{EYE_NAMES[row['eye']]}: {measure_name(row['metric'], row['spatial_frequency'])}",
            f"{row['area']} · {row['mapping']} mapping · as the patient sees the field",
        )
        if words := cautions(tables["flags"], row["eye"]):
            flow.paragraph(words, colour=RED)
        maps.draw(flow, own["values"], own["change"], tables["visits"], row["layout"])
        trends.draw(flow, own["values"], own["trends"], tables["visits"])
    perimetry.draw(document, tables)


def _detailed(latest: pd.DataFrame) -> list[dict[str, Any]]:
    """The measures that get a page: slopes at two frequencies, and every other metric."""
    frequencies = sorted(latest["spatial_frequency"].dropna().unique())
    usual = set(_USUAL_FREQUENCIES) <= set(frequencies)
    shown = _USUAL_FREQUENCIES if usual else spread(frequencies, 2)
    frequency = latest["spatial_frequency"]
    return list(latest[frequency.isna() | frequency.isin(shown)].to_dict("records"))


def _summary(document: Document, tables: Tables, latest: pd.DataFrame) -> None:
    """Page two: the cautions, every measure's result, and the visits."""
    visits, fields = tables["visits"], tables["field_trends"]
    flow = Flow(document, "Every measure", "At its last tested visit")
    if len(tables["flags"]):
        flow.heading("Cautions")
    for flag in tables["flags"].itertuples():
        where = joined((p for p in (flag.session_id, flag.eye) if isinstance(p, str)), " ")
        words = f"{where}: {flag.message}." if where else sentence(flag.message)
        flow.paragraph(words, colour=RED if where else MUTED)
    for eye, own in latest.groupby("eye", sort=False):
        flow.heading(EYE_NAMES[eye])
        flow.table(_measures(own, fields))
    if len(latest):
        backed = fields.loc[fields["repeats_in_norms"].isin([True]), "limits_from"]
        flow.paragraph(" ".join([_KEY, *backed.unique()]), size=7, colour=MUTED)
    flow.heading(f"Visits, in order of {visits['ordered_by'].iloc[0]}")
    stage = visits["treated"].map({True: "after", False: "before"})
    rows = visits[["session_id", "date", "role"]].assign(stage=stage).astype(object)
    cells = rows.where(rows.notna(), MISSING).to_numpy().tolist()
    flow.table(Table(["Visit", "Date", "Role", "Treatment"], cells, align="llll"))


def _measures(latest: pd.DataFrame, field_trends: pd.DataFrame) -> Table:
    """V1's measures, and those of other areas that show confirmed change."""
    latest = latest[(latest["area"] == latest["area"].min()) | (latest["event"] != NONE)]
    rows, confirmed = [], set()
    several = latest["mapping"].nunique() > 1
    for index, row in enumerate(latest.sort_values("area", kind="stable").to_dict("records")):
        trend = rows_of(field_trends, {key: row[key] for key in (*MEASURE, "layout")})
        if row["event"] != NONE:
            confirmed.add(index)
        name = f"{row['area']} {measure_name(row['metric'], row['spatial_frequency'])}"
        events = [row["event"], row["pattern_event"] if row["pattern_n_tested"] else "withheld"]
        events = [event_words(event, row["metric"]) for event in events]
        rows.append(
            [
                f"{name} ({row['mapping']})" if several else name,
                row["session_id"],
                f"{row['n_worse']} of {row['n_tested']}",
                f"{row['n_better']} of {row['n_tested']}",
                # One follow-up cannot confirm anything, and "none" would read as reassurance.
                *(events if row["n_follow_ups"] > 1 else ["needs another visit", MISSING]),
                probability(trend["p_worse"].min()),
                probability(trend["p_better"].min()),
            ]
        )
    header = ["Measure", "At", "Sectors worse", "Sectors better", "Confirmed change"]
    header += ["With the day's gain removed", "Trend: p worse", "Trend: p better"]
    return Table(header, rows, align="llrrllrr", bold=confirmed)
