"""Exams in tables: one row a point, as typed, or one row an exam, as in visualFields and UWHVF."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError
from vfcortex.io.bids.inheritance import entities
from vfcortex.io.bids.participants import PARTICIPANT
from vfcortex.io.perimetry.exam import NUMERIC_INDICES, PATTERNS, Exam, pattern_points
from vfcortex.io.stored.atomic import write_text
from vfcortex.io.tables.cells import eye_option, parse_eye, squash
from vfcortex.io.tables.grid import Sheet
from vfcortex.io.tables.header import Kind, find_header
from vfcortex.io.tables.numbers import DEGREES, FRACTION, YEARS, decimal_marks, parse_number
from vfcortex.io.tables.reading import Column, Table, load_table
from vfcortex.io.tables.writing import to_text

_DB = {"db": 1.0}
_RELIABILITY = {"fixation_losses": "fl", "false_positives": "fpr", "false_negatives": "fnr"}
_OTHER_NAMES = {"md": ("mtd", "mean_deviation"), "general_height": ("gh",)}
# One more than the largest grid, so that a still larger one is noticed.
_WIDEST = 77


def _optional(name: str, kind: Kind, *aliases: str, units: Any = None) -> Column:
    return Column(name, kind, aliases, required=False, units=units)


_FACTS = (
    _optional("participant", "text", "participant_id", "pat_id", *PARTICIPANT.aliases[1:]),
    _optional("exam", "text", "exam_id", "field_n"),
    _optional("eye", "eye", "laterality"),
    _optional("date", "date", "exam_date", "test_date"),
    _optional("age", "number", units=YEARS),
    *(_optional(name, "text") for name in ("device", "deviations", "ght")),
    *(_optional(name, "flag") for name in ("eye_confirmed", "simulated")),
    *(_optional(name, "number", alias, units=FRACTION) for name, alias in _RELIABILITY.items()),
    *(
        _optional(name, "number", *_OTHER_NAMES.get(name, ()))
        for name in NUMERIC_INDICES
        if name not in _RELIABILITY
    ),
)
_DEVIATIONS = {"total_deviation": "td", "pattern_deviation": "pd"}
_LONG = (
    Column("x", "number", filled=True, units=DEGREES),
    Column("y", "number", filled=True, units=DEGREES),
    Column("sensitivity", aliases=("sens", "threshold", "db", "value"), units=_DB),
    _optional("seen", "flag"),
    *(_optional(name, "number", alias, units=_DB) for name, alias in _DEVIATIONS.items()),
    *(_optional(name, "number", units=FRACTION) for name in ("total_p", "pattern_p")),
    *_FACTS,
)
_WIDE = (
    *(Column(f"l{n}", aliases=(f"sens{n}",), required=n <= 2) for n in range(1, _WIDEST + 1)),
    *(_optional(f"{p}{n}", "number") for p in _DEVIATIONS.values() for n in range(1, _WIDEST)),
    *_FACTS,
)


def holds_exams(sheets: Sequence[Sheet]) -> bool:
    """Whether a table has the columns of either layout."""
    return _has(sheets, _LONG) or _has(sheets, _WIDE)


def _has(sheets: Sequence[Sheet], columns: Sequence[Column]) -> bool:
    return any(not find_header(sheet.text, columns).lacks(columns) for sheet in sheets)


def read_tabular(
    path: StrPath, sheets: Sequence[Sheet], eye: str | None, printout_order: bool
) -> list[Exam]:
    """Read a table of either layout. ``eye`` is for a file that does not state its own."""
    wide = not _has(sheets, _LONG) and _has(sheets, _WIDE)
    table = load_table(path, _WIDE if wide else _LONG, sheets=sheets)
    frame = table.frame.copy()
    for name in _RELIABILITY.keys() & set(frame):
        if name not in table.units and frame[name].max() > 1:
            frame[name] /= 100
    table = replace(table, frame=frame)
    exams = _wide_exams(path, table, eye, printout_order) if wide else _long_exams(path, table, eye)
    if not exams:
        raise InputError(path, "holds no sensitivities", "Type each point's value in dB, or <0")
    return exams


def _long_exams(path: StrPath, table: Table, eye: str | None) -> list[Exam]:
    frame = table.frame
    frame["sensitivity"] = _sensitivities(path, table, ["sensitivity"])[:, 0]
    if "seen" in frame:
        frame.loc[~frame["seen"].astype("boolean").fillna(True), "sensitivity"] = -1.0
    if "participant" in frame and frame["participant"].nunique() == len(frame) > 1:
        # This "id" numbers the points.
        frame = frame.drop(columns="participant")
    # People type an exam's details on its first row only. An eye is never carried down past a
    # second one, where a slip would swap the sides.
    for name in {"participant", "exam", "date", "eye"} & set(frame):
        if frame[name].nunique() == 1 and _one_exam_an_eye(frame, name):
            frame[name] = frame[name].dropna().iloc[0]
    frame = frame[frame["sensitivity"].notna()]
    frame = frame.assign(eye=_eyes(path, frame, eye))
    keys = [name for name in ("participant", "exam", "date") if name in frame]
    exams = []
    for _, rows in frame.groupby([*keys, "eye"], dropna=False, sort=False):
        for name in keys:
            if rows[name].isna().all() and frame[name].notna().any() and name != "date":
                cause = f"line {rows.index[0]} has no {name}, though other lines do"
                raise InputError(path, cause, "Fill it in on every line")
        facts = {n: rows[n].dropna().iloc[0] for n in rows if rows[n].notna().any()}
        given = rows.reindex(
            columns=["x", "y", "sensitivity", *_DEVIATIONS, "total_p", "pattern_p"]
        )
        exams.append(_exam(path, facts, given.to_numpy(float).T, facts.get("exam")))
    return exams


def _one_exam_an_eye(frame: pd.DataFrame, name: str) -> bool:
    by = ["x", "y", "eye"] if name != "eye" and "eye" in frame else ["x", "y"]
    return not frame.duplicated(by).any()


def _wide_exams(path: StrPath, table: Table, eye: str | None, printout_order: bool) -> list[Exam]:
    frame = table.frame
    grids = {len(pattern_points(name, "OD")): name for name in PATTERNS}
    names = [name for name in frame if re.fullmatch(r"l\d+", name)]
    if len(names) not in grids or names[-1] != f"l{len(names)}":
        raise InputError(
            path,
            f"has {len(names)} numbered points, which is not a whole 24-2 (54), 10-2 (68) "
            "or 30-2 (76)",
            "Give a table of x, y and sensitivity instead",
        )
    values = np.full((5, len(frame), len(names)), np.nan)
    values[0] = _sensitivities(path, table, names)
    for layer, prefix in enumerate(_DEVIATIONS.values(), 1):
        values[layer] = frame.reindex(columns=[prefix + name[1:] for name in names]).to_numpy(float)
    about = frame[[c.name for c in _FACTS if c.name in frame]].assign(eye=_eyes(path, frame, eye))
    exams = []
    for row, record in enumerate(about.to_dict("records")):
        tested = np.flatnonzero(np.isfinite(values[0, row]))
        if not tested.size:
            continue
        # A file of mixed grids leaves the last columns of the smaller ones empty.
        pattern = grids[min(size for size in grids if size > tested[-1])]
        facts = {name: value for name, value in record.items() if not pd.isna(value)}
        left = facts["eye"] == "OS"
        x, y = np.array(pattern_points(pattern, "OS" if left and printout_order else "OD"), float)[
            tested
        ].T
        x = -x if left and not printout_order else x
        exams.append(_exam(path, facts, np.vstack([x, y, values[:, row, tested]]), None))
    return exams


def _sensitivities(path: StrPath, table: Table, names: list[str]) -> Array:
    """dB, negative where the stimulus was not seen, and NaN where nothing was typed."""
    codes, texts = pd.factorize(table.frame[names].to_numpy(object).ravel())
    marks, values = table.decimal_marks | decimal_marks(texts), []
    for code, text in enumerate(texts):
        if re.fullmatch(r"[<＜]\s*0([.,]0*)?\s*(dB)?", text) or squash(text) in ("notseen", "ns"):
            values.append(-1.0)
            continue
        try:
            values.append(parse_number(text, marks, _DB)[0])
        except ValueError as error:
            line = table.frame.index[np.argmax(codes == code) // len(names)]
            cause = f"line {line}, sensitivity: {error}"
            raise InputError(path, cause, "Write dB, or <0 for a point not seen") from None
    result = np.array([*values, np.nan])[codes].reshape(-1, len(names))
    if (wrong := (result < -2) | (result > 60)).any():
        raise InputError(
            path,
            f"line {table.frame.index[wrong.any(axis=1)][0]}: "
            f"{result[wrong][0]:g} dB is not a sensitivity",
            "Give thresholds from 0 to 60 dB, not deviations, and <0 for a point not seen",
        )
    return result


def _eyes(path: StrPath, frame: pd.DataFrame, given: str | None) -> pd.Series:
    named = entities(path).get("eye") or entities(path).get("acq", "")
    stated = {given} - {None}
    if named.upper() in ("OD", "OS", "OU", "RIGHT", "LEFT"):
        stated.add(parse_eye(named))
    own = frame.get("eye", pd.Series(None, frame.index, object))
    if stated and len(found := stated | set(own.dropna())) > 1:
        cause = f"is said to be both {' and '.join(sorted(map(str, found)))}"
        raise InputError(path, cause, "Make its eye column, its name and --eye agree")
    if stated:
        return pd.Series(stated.pop(), frame.index)
    if own.isna().any():
        raise InputError(
            path,
            f"does not say which eye was tested (line {own.index[own.isna()][0]})",
            "Fill in an eye column with OD or OS, put eye-OD or eye-OS in the file's name, "
            "or give --eye to vfcortex perimetry",
        )
    return own


def _exam(path: StrPath, facts: Mapping[str, Any], values: Array, name: str | None) -> Exam:
    x, y, sensitivity, total, pattern, total_p, pattern_p = values
    parts = (facts.get("participant", Path(path).stem), facts["eye"])
    when = facts.get("date", facts.get("exam"))
    return Exam(
        name=name or "_".join([*parts, when] if when else parts),
        source=str(path),
        eye=facts["eye"],
        x=x,
        y=y,
        sensitivity=sensitivity.clip(0),
        seen=sensitivity >= 0,
        total_deviation=total,
        pattern_deviation=pattern,
        total_p=total_p,
        pattern_p=pattern_p,
        participant=facts.get("participant"),
        date=facts.get("date"),
        age=facts.get("age"),
        device=facts.get("device"),
        deviations=facts.get("deviations"),
        indices={key: facts[key] for key in (*NUMERIC_INDICES, "ght") if key in facts},
        eye_confirmed=bool(facts.get("eye_confirmed")),
        simulated=bool(facts.get("simulated")),
    )


def write_template(path: StrPath, pattern: str = "24-2", *, eye: str | None = None) -> Path:
    """Write a blank table for one eye or both, in a printout's order: from the top left, by rows.

    An existing file, which may have been typed into, is never replaced.
    """
    path = Path(path)
    if path.exists():
        raise InputError(path, "already exists", "Choose another name, or delete it")
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(path, "would not be a workbook", "End the name in .csv or .tsv")
    eyes = ["OD", "OS"] if eye is None else [eye_option(eye)]
    rows = [(each, x, y) for each in eyes for x, y in pattern_points(pattern, each)]
    names = ["participant_id", "date", "age", "eye", "x", "y", "sensitivity", "total_deviation"]
    table = pd.DataFrame(rows, columns=["eye", "x", "y"]).reindex(columns=names)
    return write_text(path, to_text(table, "," if path.suffix.lower() == ".csv" else "\t", ""))
