"""Tables with one row an exam and numbered columns for its points, as analysis tools write them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError, listed, warn
from vfcortex.io.perimetry.checks import fits_other_order
from vfcortex.io.perimetry.columns import (
    FACTS,
    eyes,
    in_our_units,
    make_exam,
    optional,
    sensitivities,
)
from vfcortex.io.perimetry.exam import PATTERNS, Exam, at_blind_spot, pattern_points
from vfcortex.io.tables.cells import date_order, parse_date
from vfcortex.io.tables.grid import Sheet
from vfcortex.io.tables.reading import Column, Table, load_table

# One more than the largest grid has, so that a still larger one is noticed.
_MOST_POINTS = 77
_PATTERN_OF_SIZE = {len(pattern_points(name, "OD")): name for name in PATTERNS}
# The 24-2 and the 30-2 without their two points at the blind spot.
_WITHOUT_BLIND_SPOT = {52: "24-2", 74: "30-2"}
# hvf_extraction_script's symbols for a significant deviation. A dot is not significant.
_SYMBOLS = {"5": 0.05, "2": 0.02, "1": 0.01, "x": 0.005, "?": np.nan}


@dataclass(frozen=True)
class Layout:
    """One tool's table.

    Attributes
    ----------
    prefixes
        Of the columns for sensitivity, total and pattern deviation, and their probabilities.
    numbers
        The numbers that those columns may have.
    required
        Those of the sensitivity columns by which the layout is recognised.
    """

    prefixes: tuple[str, ...]
    numbers: range
    required: tuple[int, ...]
    facts: Sequence[Column] = FACTS

    @cached_property
    def columns(self) -> list[Column]:
        first, *others = self.prefixes
        kind: Any = "text" if first == "raw" else "number"
        alias = "sens" if first == "l" else first
        return [
            *(
                Column(f"{first}{n}", "text", (f"{alias}{n}",), n in self.required)
                for n in self.numbers
            ),
            *(optional(f"{prefix}{n}", kind) for prefix in others for n in self.numbers),
            *self.facts,
        ]


# R's visualFields (l1, …) and UWHVF (Sens_1, …), and R's vfprogression, number a right eye's
# points row by row from the top left, and store a left eye as its mirror image.
VISUAL_FIELDS = Layout(("l", "td", "pd"), range(1, _MOST_POINTS + 1), (1, 2))
VF_PROGRESSION = Layout(
    ("s", "td", "pd", "tdp", "pdp"),
    range(1, _MOST_POINTS + 1),
    (1, 52),
    # Its hemifield test is a code, and not words.
    [*(column for column in FACTS if column.name != "ght"), optional("righteye", "flag")],
)
# hvf_extraction_script copies the printout's 10 by 10 plot, row by row, for either eye. Its facts
# are the printout's words, which its OCR may fail to read.
HVF_EXTRACTION = Layout(
    ("raw", "tdv", "pdv", "tdp", "pdp"),
    range(100),
    (0, 99),
    [
        *(replace(c, kind="text") if c.kind in ("number", "date") else c for c in FACTS),
        *(optional(name, "text") for name in ("field_size", "layout_version")),
    ],
)
LAYOUTS = (VISUAL_FIELDS, VF_PROGRESSION, HVF_EXTRACTION)


def read_numbered(
    path: StrPath,
    sheets: Sequence[Sheet],
    layout: Layout,
    *,
    eye: str | None,
    printout_order: bool,
    confirm_eye: bool,
) -> list[Exam]:
    """Read a table of this layout. The options are those of `read_perimetry`."""
    table = load_table(path, layout.columns, sheets=sheets)
    if layout is HVF_EXTRACTION:
        table = replace(table, frame=_from_printout(path, table.frame))
    frame = in_our_units(path, table)
    if "righteye" in frame:
        stated = frame["righteye"].map({True: "OD", False: "OS"})
        if "eye" in frame and (frame["eye"] != stated).any():
            raise InputError(path, "names different eyes in eye and righteye", "Keep only one")
        frame["eye"] = stated
    values = _point_values(path, replace(table, frame=frame), layout)
    about = frame[[c.name for c in layout.facts if c.name in frame]].assign(
        eye=eyes(path, frame, eye)
    )
    exams = []
    for row, record in enumerate(about.to_dict("records")):
        tested = np.flatnonzero(~np.isnan(values[0, row]))
        if not tested.size:
            continue
        facts = {name: value for name, value in record.items() if not pd.isna(value)}
        if layout is HVF_EXTRACTION:
            x, y = _plot_places(tested, facts.get("field_size"))
        else:
            x, y = _row_places(tested, facts["eye"], printout_order)
        exam = make_exam(path, facts, np.vstack([x, y, values[:, row, tested]]), None)
        if layout is not HVF_EXTRACTION and exam.eye == "OS" and not confirm_eye:
            _check_order(exam, _row_places(tested, "OS", not printout_order)[0], printout_order)
        exams.append(exam)
    return exams


def _check_order(exam: Exam, other_x: Array, printout_order: bool) -> None:
    """Refuse a left eye whose blind spot is in its place only if its points run the other way."""
    if exam.eye_confirmed or not fits_other_order(exam, replace(exam, x=other_x)):
        return
    orders = ["as the mirror image of a right eye's", "from left to right on the printout"]
    raise InputError(
        exam.source,
        f"the left eye's exam {exam.name} has no blind spot if its points are numbered "
        f"{orders[printout_order]}, but has one if they run {orders[not printout_order]}",
        f"If they do, {'leave out' if printout_order else 'give'} --printout-order. If not, "
        "convert the file with vfcortex perimetry --confirm-eye",
    )


def _point_values(path: StrPath, table: Table, layout: Layout) -> Array:
    """(5, row, point) sensitivity, deviations and probabilities, on the whole grid."""
    frame, first = table.frame, layout.numbers[0]
    columns = [[n for n in layout.numbers if f"{prefix}{n}" in frame] for prefix in layout.prefixes]
    places = [_places(numbers, layout) - first for numbers in columns]
    size = len(layout.numbers) if layout is HVF_EXTRACTION else len(columns[0])
    if layout is VF_PROGRESSION and size in _WITHOUT_BLIND_SPOT:
        size += 2
    whole = columns[0] == list(range(first, first + len(columns[0])))
    if not whole or (layout is not HVF_EXTRACTION and size not in _PATTERN_OF_SIZE):
        raise InputError(
            path,
            f"has {len(columns[0])} numbered points, which is not a whole 24-2 (54), 10-2 (68) "
            "or 30-2 (76)",
            "Give a table of x, y and sensitivity instead",
        )
    values = np.full((5, len(frame), _MOST_POINTS + len(layout.numbers)), np.nan)
    for layer, (prefix, numbers) in enumerate(zip(layout.prefixes, columns, strict=True)):
        names = [f"{prefix}{n}" for n in numbers]
        read = sensitivities(path, table, names) if layer == 0 else frame[names].to_numpy(float)
        values[layer][:, places[layer]] = read
    if (values[3:] > 1).any():  # these probabilities are the printout's percentages
        values[3:] = np.where(values[3:] == 0, 1, values[3:] / 100)
    values[3:] = np.where(np.isnan(values[1:3]), np.nan, values[3:])
    return values[:, :, :size]


def _places(numbers: list[int], layout: Layout) -> Array:
    """The numbers that columns have on a whole grid. vfprogression may skip the blind spot."""
    pattern = _WITHOUT_BLIND_SPOT.get(len(numbers))
    if layout is not VF_PROGRESSION or pattern is None or numbers[-1] != len(numbers):
        return np.array(numbers, int)
    x, y = np.array(pattern_points(pattern, "OD")).T
    return np.flatnonzero(~at_blind_spot(x, y, "OD")) + 1


def _row_places(tested: Array, eye: str, printout_order: bool) -> tuple[Array, Array]:
    """x and y in degrees of points that are numbered, from 0, row by row."""
    # A file of mixed grids leaves the last columns of the smaller ones empty.
    pattern = _PATTERN_OF_SIZE[min(size for size in _PATTERN_OF_SIZE if size > tested[-1])]
    as_printed = eye == "OS" and printout_order
    x, y = np.array(pattern_points(pattern, "OS" if as_printed else "OD"), float)[tested].T
    return -x if eye == "OS" and not as_printed else x, y


def _plot_places(cells: Array, field_size: str | None) -> tuple[Array, Array]:
    """x and y in degrees of the cells of a 10 by 10 plot: 2° apart in a 10-2, and otherwise 6°."""
    x, y = cells % 10 - 4.5, 4.5 - cells // 10
    if field_size not in PATTERNS:
        own = set(zip(2 * x, 2 * y, strict=True))
        # A 24-2's 54 cells also lie within a 10-2's.
        central = len(own) > 54 and own <= set(pattern_points("10-2", "OD"))
        field_size = "10-2" if central else None
    step = 2 if field_size == "10-2" else 6
    return step * x, step * y


def _from_printout(path: StrPath, texts: pd.DataFrame) -> pd.DataFrame:
    """Turn hvf_extraction_script's words and symbols into numbers and dates."""
    changed: dict[str, Any] = {}
    for name, cells in texts.items():
        if re.fullmatch(r"[tp]dp\d+", name):
            changed[name] = cells.map(lambda text: _SYMBOLS.get(text, 1.0)).astype(float)
        elif re.fullmatch(r"raw\d+", name):
            changed[name] = cells.mask(cells == "?")
        elif re.fullmatch(r"[tp]dv\d+", name) or any(
            c.name == name and c.kind == "number" for c in FACTS
        ):
            # OFF, ? and the OCR's failures are missing values.
            changed[name] = pd.to_numeric(cells.str.strip("% dB"), errors="coerce").astype(float)
        elif name.startswith(("false_", "fixation_")):
            changed[name] = cells.where(cells.str.fullmatch(r"[\d./% ]+", na=False))
    if (unread := (texts.filter(regex=r"^raw\d+$") == "?").any(axis=1)).any():
        warn(
            f"{path}: points marked ? on line {listed(texts.index[unread].tolist())} are left out."
        )
    if "date" in texts:
        # The tool writes a DICOM file's date month first. A printout's is in the clinic's order.
        dicom = "layout_version" in texts and (texts["layout_version"] == "dicom").all()
        order = "month-first" if dicom else date_order(texts["date"].dropna())
        try:
            changed["date"] = texts["date"].map(lambda text: parse_date(text, order), "ignore")
        except ValueError as error:
            raise InputError(path, f"test_date: {error}", "Write dates as YYYY-MM-DD") from None
    return pd.DataFrame({**dict(texts.items()), **changed})
