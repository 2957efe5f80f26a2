"""The progression report: one person's visits, change from baseline, and trends."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError
from vfcortex.feedback import track
from vfcortex.field.schema import MEASURE, UNITS
from vfcortex.io.stored.sidecar import describe
from vfcortex.io.tables.writing import write_table
from vfcortex.normative.model.norms import Norms
from vfcortex.normative.model.scales import DEVIATION_UNITS
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.measures import leading_area, measure_name, rows_of, spread
from vfcortex.reports.kit.palette import MUTED, RED
from vfcortex.reports.kit.table import Table
from vfcortex.reports.kit.text import MISSING, probability
from vfcortex.reports.kit.wording import EYE_NAMES, sentence
from vfcortex.reports.progress import maps as progression_maps
from vfcortex.reports.progress import trends as progression_trends

Tables = Mapping[str, pd.DataFrame]
# Sectors carry the findings; single 24-2 points are mapped too loosely to lead.
_LAYOUTS = ("ring-quadrant", "ring-wedge", "quadrant", "wedge", "ring", "24-2", "field")
_USUAL_FREQUENCIES = (0.3, 3.0)
_KEY = (
    "A sector is worse or better if its change from baseline has p < 0.05 in that direction, so "
    "one in twenty is each by chance, and more on a day of unusual overall gain. Change is "
    "possible if the same three sectors (one, in a layout of fewer than twelve) are beyond their "
    "limits at two visits in a row, and likely at three. The trend's p is a permutation test of "
    "the whole field, which cannot fall below 0.05 with fewer than four visits. No p is corrected "
    "for the number of measures. Removing the gain misleads when half the field or more has "
    "changed: the rest then seems to move the other way."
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
        units={
            **{f"value ({name})": unit for name, unit in UNITS.items()},
            **{f"change ({name})": unit for name, unit in DEVIATION_UNITS.items()},
        },
        settings={"baseline": {person: list(own.dropna()) for person, own in baselines}},
        inputs=inputs,
        Simulated=simulated,
        Norms={"name": norms.name, "digest": norms.digest},
    )
    paths = _report_paths(visits["participant_id"].unique(), Path(folder)) if report else {}
    for name, table in tables.items():
        write_table(Path(folder) / f"{name}.tsv", table, sidecar | {"Format": f"vfcortex-{name}"})
    for person, path in track(paths.items(), "Drawing reports"):
        own = {name: table[table["participant_id"] == person] for name, table in tables.items()}
        document = Document(
            "Progression report",
            subject=f"{person} · {len(own['visits'])} visits",
            norms=norms.description,
            simulated=simulated or bool(own["perimetry"]["simulated"].any()),
            paper=paper,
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


def latest_findings(tables: Tables) -> pd.DataFrame:
    """For each person and measure in V1, the leading layout's events at the last tested visit."""
    events = leading_area(tables["events"])
    events = events[events["n_tested"] > 0]
    rank = events["layout"].map({layout: i for i, layout in enumerate(_LAYOUTS)}).fillna(99)
    keys = ["participant_id", *MEASURE]
    best = rank.groupby([events[key] for key in keys], dropna=False).transform("min")
    latest = events[rank == best].drop_duplicates(keys, keep="last")
    return latest.sort_values(["participant_id", "eye"], kind="stable")


def _draw(document: Document, tables: Tables) -> None:
    latest = latest_findings(tables)
    _summary(document, tables, latest)
    for row in _detailed(latest):
        measure = {key: row[key] for key in MEASURE}
        own = {name: rows_of(tables[name], measure) for name in ("values", "change", "trends")}
        flow = Flow(
            document,
            f"{EYE_NAMES[row['eye']]}: {measure_name(row['metric'], row['spatial_frequency'])}",
            f"{row['area']} · {row['mapping']} mapping · as the patient sees the field",
        )
        flagged = own["change"][["session_id", "flag"]].dropna().drop_duplicates().to_numpy()
        if len(flagged):
            words = "; ".join(f"{session}: {kinds}" for session, kinds in flagged)
            words = f"Measured differently from the baseline, which may pass for change ({words})."
            flow.paragraph(words, bold=True, colour=RED)
        progression_maps.draw(flow, own["values"], own["change"], tables["visits"], row["layout"])
        progression_trends.draw(flow, own["values"], own["trends"], tables["visits"])
    progression_trends.draw_perimetry(document, tables["perimetry"], tables["visits"])


def _detailed(latest: pd.DataFrame) -> list[dict[str, Any]]:
    """The measures that get a page: slopes at two frequencies, and every other metric."""
    frequencies = sorted(latest["spatial_frequency"].dropna().unique())
    usual = set(_USUAL_FREQUENCIES) <= set(frequencies)
    shown = _USUAL_FREQUENCIES if usual else spread(frequencies, 2)
    frequency = latest["spatial_frequency"]
    return list(latest[frequency.isna() | frequency.isin(shown)].to_dict("records"))


def _summary(document: Document, tables: Tables, latest: pd.DataFrame) -> None:
    visits = tables["visits"]
    treated = visits["treatment_date"].iloc[0]
    flow = Flow(document, "Change from baseline", "" if pd.isna(treated) else f"Treated {treated}")
    if len(tables["flags"]):
        flow.heading("Read first")
    for flag in tables["flags"].itertuples():
        where = " ".join(part for part in (flag.session_id, flag.eye) if isinstance(part, str))
        words = f"{where}: {flag.message}." if where else sentence(flag.message)
        flow.paragraph(words, bold=bool(where), colour=RED if where else MUTED)
    if latest.empty:
        flow.paragraph("No later visit could be compared with the baseline.", size=10, bold=True)
    for (eye, area), own in latest.groupby(["eye", "area"]):
        flow.heading(f"{EYE_NAMES[eye]}, {area}")
        _findings(flow, own, tables["field_trends"])
    if len(latest):
        flow.paragraph(_KEY, size=7, colour=MUTED)
    backed = tables["field_trends"][tables["field_trends"]["repeats_in_norms"].isin([True])]
    for basis in backed["limits_from"].unique():
        flow.paragraph(basis, size=7, colour=MUTED)
    flow.heading(f"Visits, in order of {visits['ordered_by'].iloc[0]}")
    rows = visits[["session_id", "date", "role"]].astype(object).fillna(MISSING).to_numpy().tolist()
    flow.table(Table(["Visit", "Date", "Role"], rows, align="lll"))


def _findings(flow: Flow, latest: pd.DataFrame, field_trends: pd.DataFrame) -> None:
    rows, confirmed = [], set()
    several = latest["mapping"].nunique() > 1
    for index, row in enumerate(latest.to_dict("records")):
        trend = rows_of(field_trends, {key: row[key] for key in (*MEASURE, "layout")}).iloc[0]
        if row["event"] != "none":
            confirmed.add(index)
        name = measure_name(row["metric"], row["spatial_frequency"])
        events = [row["event"], row["pattern_event"] if row["pattern_n_tested"] else "withheld"]
        rows.append(
            [
                f"{name} ({row['mapping']})" if several else name,
                row["session_id"],
                f"{row['n_worse']} of {row['n_tested']}",
                f"{row['n_better']} of {row['n_tested']}",
                # One follow-up cannot confirm anything, and "none" would read as reassurance.
                *(events if row["n_follow_ups"] > 1 else ["needs another visit", MISSING]),
                probability(trend["p_worse"]),
                probability(trend["p_better"]),
            ]
        )
    header = ["Measure", "At", "Sectors worse", "Sectors better", "Confirmed change"]
    header += ["With the day's gain removed", "Trend: p worse", "Trend: p better"]
    flow.table(Table(header, rows, align="llrrllrr", bold=confirmed))
