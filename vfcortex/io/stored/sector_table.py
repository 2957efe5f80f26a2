"""Reading sector tables, ours or anyone's."""

import re
from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from vfcortex import columns
from vfcortex.arrays import StrPath
from vfcortex.errors import InputError, listed, warn
from vfcortex.feedback import track
from vfcortex.field import schema, sectors
from vfcortex.io.bids.participants import PARTICIPANT, read_participants
from vfcortex.io.stored.sidecar import check_version, read_json, sidecar_of
from vfcortex.io.tables.header import Kind
from vfcortex.io.tables.numbers import CPD
from vfcortex.io.tables.reading import Column, load_table, text_array

_KIND_OF_TYPE: dict[str, Kind] = {"number": "number", "integer": "number", "boolean": "flag"}
_KINDS: dict[str, Kind] = {
    name: _KIND_OF_TYPE.get(column.type, "text")
    for table in columns.tables().values()
    if table.shared
    for column in table.columns
    for name in column.names
} | {"eye": "eye", "date": "date"}
_FILLED = ("eye", "area", "mapping", "metric", "layout", "sector")
_SPECIAL = (
    replace(PARTICIPANT, aliases=("participant", "subject_id", "subject")),
    Column("session_id", "session", ("session",), required=False),
    Column("spatial_frequency", "number", ("sf",), units=CPD),
    Column("group", required=False),
    Column("informative", "flag", required=False),
    Column("responds", "flag", required=False),
)
_COLUMNS = (
    *_SPECIAL,
    *(
        Column(name, _KINDS.get(name, "text"), (), name in schema.REQUIRED, name in _FILLED)
        for name in (*schema.REQUIRED, *schema.CONTEXT, *schema.SCORES)
        if name not in {column.name for column in _SPECIAL}
    ),
)
_ALWAYS = [*schema.REQUIRED, *schema.CONTEXT, "group"]
_VALUELESS = ("not-stimulated", "not-mapped")


def sector_files(paths: StrPath | Iterable[StrPath]) -> list[Path]:
    """The tables that some files and folders stand for, each once.

    A folder stands for every ``*_sectors.tsv`` below it or, failing those, its ``sectors.tsv``.
    Hidden files and folders below it, such as an interrupted run leaves, are skipped.
    """
    files: dict[Path, Path] = {}
    for path in map(Path, [paths] if isinstance(paths, str | PathLike) else paths):
        found = [path]
        if path.is_dir():
            found = _visible(path, "**/*_sectors.tsv") or _visible(path, "sectors.tsv")
            if not found:
                raise InputError(path, "holds no *_sectors.tsv", "Name the sector tables")
        for file in found:
            files.setdefault(file.resolve(), file)
    if not files:
        raise InputError("sector tables", "none was given", "Name at least one")
    return list(files.values())


def _visible(folder: Path, pattern: str) -> list[Path]:
    return [
        file
        for file in sorted(folder.glob(pattern))
        if not any(part.startswith(".") for part in file.relative_to(folder).parts)
    ]


def read_sectors(
    paths: StrPath | Iterable[StrPath], *, participants: StrPath | pd.DataFrame | None = None
) -> pd.DataFrame:
    """Read sector tables into one.

    Parameters
    ----------
    paths
        Files, and folders to search for ``*_sectors.tsv``.
    participants
        A participants table or its file. It gives ``group``, and ``age`` and ``site`` wherever
        a sector table has none.

    Returns
    -------
    DataFrame
        The required columns, every context column, ``group``, and any others that the files have.
        A row with no ``status`` is ``ok`` if it has a value and ``not-mapped`` if not.
    """
    files = sector_files(paths)
    tables, bare = [], []
    for file in track(files, "Reading sector tables"):
        if not _check_sidecar(file):
            bare.append(file)
        tables.append(load_table(file, _COLUMNS, others=True).frame)
        # Ours is empty if its visit had only motion runs.
        if tables[-1].empty and (file in bare or len(files) == 1):
            raise InputError(file, "has no rows", "Check that it is the file meant")
    # Indexed by file and line, so that one pass over everything can still name a fault's place.
    filled = {str(file): rows for file, rows in zip(files, tables, strict=True) if not rows.empty}
    if not filled:
        raise InputError(listed(files, 3), "have no rows", "Give visits that have gratings")
    table = pd.concat(filled)
    table = _checked(_tidied(table)).reset_index(drop=True)
    if bare:
        warn(f"{listed(bare, 3)}: no JSON sidecar, so units and format version are assumed.")
    if stale := [file for file in files if _failed_since(file)]:
        warn(
            f"{listed(stale, 3)}: from earlier inputs, as the visit has since failed to be "
            "measured. Correct what its *_failed.txt names and run assess again, or leave it out."
        )
    if participants is not None:
        table = _with_participants(table, participants)
    return table


def _failed_since(file: Path) -> bool:
    visit = file.name.removesuffix("_sectors.tsv")
    return file.with_name(f"{visit}_failed.txt").is_file()


def _check_sidecar(file: Path) -> bool:
    sidecar = sidecar_of(file)
    if not sidecar.is_file():
        return False
    content = read_json(sidecar)
    if "FormatVersion" in content:
        check_version(sidecar, content["FormatVersion"])
    return True


def _tidied(table: pd.DataFrame) -> pd.DataFrame:
    for name in _ALWAYS:
        if name not in table:
            numeric = _KINDS.get(name) in ("number", "flag")
            table[name] = np.nan if numeric else text_array(np.full(len(table), None))
    for name in ("area", "mapping", "metric", "layout", "sector", "status", "group"):
        codes, found = pd.factorize(table[name])
        spelled = [_spelling(name, text) for text in found]
        if spelled != list(found):
            table[name] = text_array(np.array([*spelled, None], object)[codes])
    table["simulated"] = table["simulated"].astype("boolean").fillna(False).astype(bool)
    unstated, valued = table["status"].isna(), table["value"].notna()
    table.loc[unstated & valued, "status"] = "ok"
    table.loc[~valued & (unstated | (table["status"] == "ok")), "status"] = "not-mapped"
    table.loc[table["status"].isin(_VALUELESS), ["value", "se"]] = np.nan
    if (table["n_vertices"] % 1 == 0).all():
        table["n_vertices"] = table["n_vertices"].astype("int64")
    return table[[*_ALWAYS, *(name for name in table if name not in _ALWAYS)]]


def _spelling(name: str, text: str) -> str:
    if name == "area":
        return text.upper() if text.upper() in schema.AREAS else text
    if name == "sector" and re.fullmatch(r"[lr][\d.]+[ud][\d.]+", text, flags=re.IGNORECASE):
        return text.upper()
    # A spreadsheet takes 24-2 for the 24th of February.
    if name == "layout" and re.fullmatch(r"(?i)24.feb|feb.24|\d{4}-02-24", text):
        return "24-2"
    plain = text.casefold().replace("–", "-")
    if name == "sector":
        known = any(
            plain in sectors.sector_names(layout) for layout in (*sectors.POLAR_LAYOUTS, "profile")
        )
        return plain if known else text
    return re.sub(r"[ _]", "-", plain) if name == "status" else plain


def _checked(table: pd.DataFrame) -> pd.DataFrame:
    def refuse(rows: pd.DataFrame, cause: str, remedy: str) -> None:
        if len(rows):
            file, line = rows.index[0]
            raise InputError(file, f"line {line}: " + cause.format(**rows.iloc[0]), remedy)

    refuse(
        table[~table["status"].isin(schema.STATUSES)],
        "{status!r} is not a status",
        f"Use one of {listed(schema.STATUSES)}",
    )
    refuse(table[np.isinf(table["value"])], "the value is infinite", "Write n/a if there is none")
    # A file may state no frequency at all, if its study has only one.
    stated = table["spatial_frequency"][table["metric"] == "slope"].notna()
    lacking = ~stated & stated.groupby(level=0).transform("any")
    refuse(table.loc[stated.index[lacking]], "the slope has no spatial_frequency", "Fill it in")
    refuse(table[table["se"] < 0], "the standard error is negative", "Correct it, or write n/a")
    places = table.drop_duplicates(["eye", *schema.PLACE])
    for (layout, eye), rows in places.groupby(["layout", "eye"]):
        if layout in sectors.LAYOUTS:
            # Any eye may list any 24-2 point: the nasal ones are never stimulated.
            names = sectors.sector_names(layout)
            refuse(
                rows[~rows["sector"].isin(names)],
                "{sector!r} is not a sector of the {layout} layout",
                f"Use {listed(sectors.sector_names(layout, eye), 5)}",
            )
    refuse(
        table[table.duplicated(schema.KEYS)],
        "repeats an earlier row for {participant_id}, {eye}, {area}, {metric}, {layout} {sector}",
        "Give each visit once, and each of a person's visits its own session_id",
    )
    return table


def _with_participants(table: pd.DataFrame, participants: StrPath | pd.DataFrame) -> pd.DataFrame:
    if isinstance(participants, pd.DataFrame):
        source, people = "the participants table", participants
    else:
        source, people = str(participants), read_participants(participants)
    people = people.set_index("participant_id")
    absent = [name for name in table["participant_id"].unique() if name not in people.index]
    if absent:
        warn(f"{source} does not list {listed(absent)}.")
    for name in ("age", "site", "group"):
        if name in people and people[name].notna().any():
            known = table["participant_id"].map(people[name]).astype(table[name].dtype)
            table[name] = (
                known.fillna(table[name]) if name == "group" else table[name].fillna(known)
            )
    return table
