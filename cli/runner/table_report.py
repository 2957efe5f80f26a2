"""A report from a sector table, outside any study."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from vfcortex.errors import InputError, listed, warn
from vfcortex.field.schema import VISIT
from vfcortex.io.bids.participants import perimetry_ids, read_participants
from vfcortex.io.perimetry.matching import assign_exams, find_exams
from vfcortex.io.stored.measurement import read_stored_tables
from vfcortex.io.stored.results import read_result
from vfcortex.io.stored.sector_table import read_sectors, sector_files
from vfcortex.io.stored.sidecar import read_json, sidecar_of
from vfcortex.measurement import Measurement
from vfcortex.measuring.finding import prefixed
from vfcortex.normative.model.norms import read_norms
from vfcortex.normative.perimetry.agreement import compare_perimetry
from vfcortex.normative.scoring.sectors import score
from vfcortex.reports.visit.document import render

# What ``norms score`` writes beside its sectors.tsv.
_SCORE_TABLES = ("summary", "verdicts", "clusters", "csf_band", "overall")


def report_table(
    table: Path,
    output: Path,
    *,
    participant: str | None,
    session: str | None,
    participants: Path | None,
    norms: Path | None,
    allow_mismatch: Sequence[str],
    perimetry: Sequence[Path],
    age_model: Path | None,
    printout_order: bool,
    pages: str,
    paper: str,
) -> Path:
    """Do what ``vfcortex report`` does; its flags are the options here."""
    people = None if participants is None else read_participants(participants)
    visit = _read_visit(table, participant, session, people)
    if norms is not None or perimetry:
        # An earlier comparison with perimetry belongs to the earlier scores and exams.
        kept = {name: rows for name, rows in visit.tables.items() if "perimetry" not in name}
        if len(kept) < len(visit.tables) and not perimetry:
            warn(
                f"{table}: its comparison with perimetry is left out. Give --perimetry to keep it."
            )
        visit = replace(visit, tables=kept)
    if norms is not None:
        visit = score(visit, read_norms(norms), allow_mismatch=allow_mismatch)
    if perimetry:
        who, when, date, age = (_first(visit, name) for name in (*VISIT, "date", "age"))
        known = perimetry_ids(people)
        given = assign_exams(perimetry, [who], perimetry_ids=known, printout_order=printout_order)[
            who
        ]
        exams = find_exams(
            who, when, date, given=given, perimetry_id=known.get(who), age=age, age_model=age_model
        )
        visit = compare_perimetry(visit, exams)
    return render(visit, output, paper=paper, pages=pages)


def _first(visit: Measurement, column: str) -> Any:
    return next(iter(visit.sectors[column].dropna()), None)


def _read_visit(
    table: Path, participant: str | None, session: str | None, people: pd.DataFrame | None
) -> Measurement:
    """One visit's rows, with whatever vfcortex stored beside them."""
    files = sector_files(table)
    sectors = read_sectors(files, participants=people)
    rows = _one_visit(sectors, table, participant, session)
    visit = rows[VISIT].iloc[0]
    if len(files) > 1:
        name = "_".join(visit.dropna())
        files = [file for file in files if file.name == f"{name}_sectors.tsv"]
    if len(files) != 1 or not sidecar_of(files[0]).is_file():
        return Measurement(rows)
    sidecar = read_json(sidecar_of(files[0]))
    if "Visit" in sidecar:
        return Measurement(rows, read_stored_tables(files[0], sidecar["Tables"]), sidecar["Visit"])
    if "Norms" not in sidecar:
        assumed = sidecar.get("Settings", {}).get("radius_assumed", False)
        return Measurement(rows, info={"radius_assumed": assumed})
    beside = {name: files[0].with_name(f"{name}.tsv") for name in _SCORE_TABLES}
    tables = {
        name: _rows_of(read_result(path), visit)
        for name, path in beside.items()
        # Tables of one scoring have the same inputs. Others are left from an earlier one.
        if path.is_file() and read_json(sidecar_of(path)).get("Inputs") == sidecar["Inputs"]
    }
    return Measurement(
        rows, tables, {"norms": sidecar["Norms"], "notices": sidecar.get("Notices", [])}
    )


def _rows_of(table: pd.DataFrame, visit: pd.Series) -> pd.DataFrame:
    for name, label in visit.dropna().items():
        if name in table:
            table = table[table[name] == label]
    return table.reset_index(drop=True)


def _one_visit(
    sectors: pd.DataFrame, source: Path, participant: str | None, session: str | None
) -> pd.DataFrame:
    def names(rows: pd.DataFrame) -> list[str]:
        return ["_".join(row.dropna()) for _, row in rows[VISIT].drop_duplicates().iterrows()]

    rows = sectors
    for column, prefix, label in zip(VISIT, ("sub-", "ses-"), (participant, session), strict=True):
        if label is not None:
            rows = rows[rows[column].isin(prefixed(prefix, [label]))]
    if rows.empty:
        cause = f"has no such visit, only {listed(names(sectors))}"
        raise InputError(source, cause, "Check --participant-label and --session-label")
    if len(found := names(rows)) > 1:
        cause = f"holds {len(found)} visits ({listed(found, 3)}), and a report is of one"
        raise InputError(source, cause, "Choose with --participant-label and --session-label")
    return rows.reset_index(drop=True)
