"""Tables with one row a point, as people type them and as vfcortex writes them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError
from vfcortex.io.perimetry.columns import (
    DB,
    FACTS,
    eyes,
    in_our_units,
    make_exam,
    optional,
    sensitivities,
)
from vfcortex.io.perimetry.exam import Exam, pattern_points
from vfcortex.io.stored.atomic import write_text
from vfcortex.io.tables.cells import eye_option
from vfcortex.io.tables.grid import Sheet
from vfcortex.io.tables.numbers import DEGREES, FRACTION
from vfcortex.io.tables.reading import Column, load_table
from vfcortex.io.tables.writing import to_text

_DEVIATIONS = {"total_deviation": "td", "pattern_deviation": "pd"}
POINT_TABLE = (
    Column("x", "number", filled=True, units=DEGREES),
    Column("y", "number", filled=True, units=DEGREES),
    Column("sensitivity", aliases=("sens", "threshold", "db", "value"), units=DB),
    optional("seen", "flag"),
    *(optional(name, "number", alias, units=DB) for name, alias in _DEVIATIONS.items()),
    *(optional(name, "number", units=FRACTION) for name in ("total_p", "pattern_p")),
    *FACTS,
)


def read_points(path: StrPath, sheets: Sequence[Sheet], eye: str | None) -> list[Exam]:
    """Read a table of ``x``, ``y`` and ``sensitivity``. ``eye`` is for one that states none."""
    table = load_table(path, POINT_TABLE, sheets=sheets)
    frame = in_our_units(path, table)
    frame["sensitivity"] = sensitivities(path, table, ["sensitivity"])[:, 0]
    if "seen" in frame:
        frame.loc[~frame["seen"].astype("boolean").fillna(True), "sensitivity"] = -np.inf
    if "participant" in frame and frame["participant"].nunique() == len(frame) > 1:
        # This "id" numbers the points.
        frame = frame.drop(columns="participant")
    # People type an exam's details on its first row only. An eye is never carried down past a
    # second one, where a slip would swap the sides.
    for name in {"participant", "exam", "date", "eye"} & set(frame):
        if frame[name].nunique() == 1 and _one_exam_an_eye(frame, name):
            frame[name] = frame[name].dropna().iloc[0]
    frame = frame[frame["sensitivity"].notna()]
    frame = frame.assign(eye=eyes(path, frame, eye))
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
        exams.append(make_exam(path, facts, given.to_numpy(float).T, facts.get("exam")))
    return exams


def _one_exam_an_eye(frame: pd.DataFrame, name: str) -> bool:
    by = ["x", "y", "eye"] if name != "eye" and "eye" in frame else ["x", "y"]
    return not frame.duplicated(by).any()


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
