"""Who took part, and when they were scanned."""

from pathlib import Path

import numpy as np
import pandas as pd

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError, warn
from vfcortex.io.bids.units import sidecar_units
from vfcortex.io.tables.numbers import YEARS, decimal_marks, parse_number
from vfcortex.io.tables.reading import Column, Table, load_table, text_array

PARTICIPANT = Column(
    "participant_id",
    "participant",
    ("participant", "subject_id", "subject", "patient_id", "patient", "sub", "id"),
    filled=True,
)
_AGE = Column("age", aliases=("age_at_scan",), required=False, units=YEARS)
_SITE = Column("site", aliases=("site_id", "centre", "center"), required=False)
_DATE = Column(
    "date",
    "date",
    ("acq_time", "acq_date", "session_date", "scan_date", "visit_date"),
    required=False,
)
_PARTICIPANTS = (
    PARTICIPANT,
    Column("group", required=False),
    _AGE,
    _SITE,
    Column("arm", required=False),
    Column("perimetry_id", required=False),
    Column("study_eye", "eye", required=False),
    Column("treatment_date", "date", required=False),
)
_SESSIONS = (Column("session_id", "session", ("session", "ses"), filled=True), _DATE, _AGE, _SITE)
# Years. A greater age is in some other unit.
_OLDEST = 125


def read_participants(path: StrPath) -> pd.DataFrame:
    """Read a table with one row a person.

    Returns
    -------
    DataFrame
        ``participant_id`` with its ``sub-``; ``group`` in lower case, ``age`` in years and
        ``site``, which are missing if the file has none; and every other column of the file,
        under a lower-case name.
    """
    table = load_table(path, _PARTICIPANTS, others=True)
    people = _completed(table.frame.assign(age=_ages(path, table)), ("group", "site"))
    people["group"] = people["group"].str.casefold()
    return _one_row_each(path, people, "participant_id")


def perimetry_ids(people: pd.DataFrame | None) -> dict[str, str]:
    """The ID that the perimeter knows each person by, where the participants table gives one."""
    if people is None or "perimetry_id" not in people:
        return {}
    return dict(people.set_index("participant_id")["perimetry_id"].dropna())


def read_visit_dates(subject_dir: StrPath) -> pd.DataFrame:
    """A BIDS subject's visits: ``session_id``, ``date`` (ISO), ``age`` (years) and ``site``.

    A date comes from ``sessions.tsv`` or else is the earliest in the visit's ``scans.tsv``. There
    is a row for each session that is listed or has a folder; a subject without sessions has one
    row, with no ``session_id``. What is not recorded is missing.
    """
    folder = Path(subject_dir)
    visits: dict[str | None, dict[str, object]] = {}
    for path in sorted(folder.glob("sub-*_sessions.tsv"))[:1]:
        table = load_table(path, _SESSIONS)
        listing = _one_row_each(path, table.frame.assign(age=_ages(path, table)), "session_id")
        visits = listing.set_index("session_id").to_dict("index")
    sessions = {p.name: p for p in sorted(folder.glob("ses-*")) if p.is_dir()}
    for session, place in sessions.items() or ([] if visits else [(None, folder)]):
        visit = visits.setdefault(session, {})
        if pd.isna(visit.get("date")):
            visit["date"] = _first_scan(place)
    return pd.DataFrame(
        {
            "session_id": text_array(np.array(list(visits), object)),
            "date": text_array(np.array([v.get("date") for v in visits.values()], object)),
            "age": np.array([v.get("age") for v in visits.values()], float),
            "site": text_array(np.array([v.get("site") for v in visits.values()], object)),
        }
    )


def _first_scan(folder: Path) -> str | None:
    dates = []
    for path in sorted(folder.glob("sub-*_scans.tsv")):
        scans = load_table(path, [Column("filename", required=False), _DATE]).frame
        if "date" not in scans:
            continue
        # An anatomical scan may be borrowed from another day.
        functional = (
            scans["filename"].str.contains("func/", na=False) if "filename" in scans else []
        )
        dates += (scans[functional] if any(functional) else scans)["date"].dropna().tolist()
    return min(dates, default=None)


def _ages(path: StrPath, table: Table) -> pd.Series:
    """Ages in years. BIDS writes the oldest as ``89+``, and some studies give only a band."""
    texts = table.frame.get("age", pd.Series(index=table.frame.index, dtype=object)).dropna()
    marks = decimal_marks(texts) or table.decimal_marks or {","}
    unit = table.units.get("age") or sidecar_units(path, _AGE).get("age", 1)
    ages, unread = pd.Series(np.nan, table.frame.index), []
    for line, text in texts.items():
        try:
            value, size = parse_number(text.removesuffix("+"), marks, YEARS)
        except ValueError:
            unread.append(f"{text!r} on line {line}")
            continue
        ages[line] = value * (size or unit)
        if not 0 <= ages[line] <= _OLDEST:
            raise InputError(path, f"line {line}: {text} is not an age", "Give ages in years")
    if unread:
        warn(f"{path}: an age that is not a number, such as {unread[0]}, counts as missing.")
    return ages


def _completed(frame: pd.DataFrame, names: tuple[str, ...]) -> pd.DataFrame:
    nothing = text_array(np.full(len(frame), None))
    return frame.assign(**{name: nothing for name in names if name not in frame})


def _one_row_each(path: StrPath, frame: pd.DataFrame, key: str) -> pd.DataFrame:
    frame = frame.drop_duplicates()
    again = frame[key][frame[key].duplicated()]
    if len(again):
        cause = f"lists {again.iloc[0]} again on line {again.index[0]}, with other details"
        raise InputError(path, cause, "Keep one line for each")
    return frame.reset_index(drop=True)
