"""Putting perimetry on the cortical field's grid."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from vfcortex.field import grid
from vfcortex.field.sectors import Square
from vfcortex.io.perimetry.exam import Exam, at_blind_spot

# A point is defective by the first of these that its exam supports.
DEFECT_P = 0.05
DEFECT_DEVIATION = -5.0
DEFECT_SENSITIVITY = 24.0
_FEWEST_IN_SQUARE = 4


def on_grid(exams: Sequence[Exam]) -> pd.DataFrame:
    """One exam at the 24-2 points, or the better of two eyes' exams at each point.

    Returns
    -------
    DataFrame
        Indexed by point name: ``x``, ``y``, ``sensitivity``, ``seen``, ``total_deviation`` (all
        NaN unless every exam has it), ``perimetry_defect`` and the ``criterion`` for it.
    """
    points = pd.concat([_resampled(exam) for exam in exams])
    if any(exam.deviations is None for exam in exams):
        points["total_deviation"] = np.nan
    if len(exams) > 1:
        # The untested eye may be the better one, so a point needs both, bar a blind spot.
        spot = (points["x"].abs() == 15) & (points["y"].abs() == 3)
        points = points[points.index.duplicated(keep=False) | spot]
        points = points.sort_values(["seen", "sensitivity", "total_deviation"], kind="stable")
        points = points[~points.index.duplicated(keep="last")]
    defect, criterion = _defects(points)
    points = points.assign(perimetry_defect=defect | ~points["seen"], criterion=criterion)
    return points.drop(columns="total_p").sort_values(["y", "x"], ascending=[False, True])


def _resampled(exam: Exam) -> pd.DataFrame:
    """Each 24-2 point's own result or, from a finer grid, the mean over its square."""
    usable = ~at_blind_spot(exam.x, exam.y, exam.eye) & ((exam.x != 0) | (exam.y != 0))
    if exam.deviations is not None:
        usable &= np.isfinite(exam.total_deviation)
    rows = {}
    for x, y in grid.points("OU"):
        inside = usable & Square(x, y).contains(exam.x, exam.y)
        if inside.sum() < _FEWEST_IN_SQUARE or exam.pattern in ("24-2", "30-2"):
            inside &= np.hypot(exam.x - x, exam.y - y) <= 1
        if inside.any():
            level = exam.total_p[inside][0] if inside.sum() == 1 else np.nan
            means = exam.sensitivity[inside].mean(), exam.total_deviation[inside].mean()
            rows[grid.point_name(x, y)] = x, y, *means, level, exam.seen[inside].any()
    names = ["x", "y", "sensitivity", "total_deviation", "total_p", "seen"]
    table = pd.DataFrame(list(rows.values()), list(rows), names, dtype=float)
    return table.astype({"seen": bool})


def _defects(points: pd.DataFrame) -> tuple[pd.Series, str]:
    if points["total_p"].notna().all():
        return points["total_p"] <= DEFECT_P, f"p < {DEFECT_P:.0%} on the device's norms"
    if points["total_deviation"].notna().all():
        words = f"total deviation of {DEFECT_DEVIATION:g} dB or worse".replace("-", "−")
        return points["total_deviation"] <= DEFECT_DEVIATION, words
    words = f"sensitivity below {DEFECT_SENSITIVITY:g} dB"
    return points["sensitivity"] < DEFECT_SENSITIVITY, words
