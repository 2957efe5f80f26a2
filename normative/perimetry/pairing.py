"""Pairing each of a perimeter's test points with the cortex's value there."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.field import grid
from vfcortex.field.sectors import GRID_PATTERNS, Square
from vfcortex.io.perimetry.deviations import general_height
from vfcortex.io.perimetry.exam import Exam, at_blind_spot

# A perimetric point is a defect by the first of these three that its exam supports.
# The level of a perimeter's mildest symbol. A cortical defect is defined by it too.
DEFECT_P = 0.05
# dB. Our convention, about twice the SD of a healthy point.
DEFECT_DEVIATION = -5.0
# dB. Our convention, about that far below a healthy point at 20°.
DEFECT_SENSITIVITY = 24.0
# dB. A point with no response counts as this far down in any mean.
DEEPEST = -30.0
# cpd. Up to this frequency, healthy V1 responds at every eccentricity to 20°.
_COARSE = 1.0
# Degrees. An exam's point stands for a grid point that is this near.
_SAME_PLACE = 1.0
# With fewer of a 10-2's points in a 6° square, their mean would not represent it.
_FEWEST_IN_SQUARE = 4


def choose_layout(rows: pd.DataFrame, exams: Sequence[Exam]) -> str | None:
    """The layout to compare: the exams' own points or, if these have no scores, the squares."""
    own = "10-2-points" if all(exam.pattern == "10-2" for exam in exams) else "24-2-points"
    layouts = rows["layout"].to_numpy(str)
    present = set(layouts[rows["p"].notna()] if "p" in rows else ()) or set(layouts)
    return next((layout for layout in (own, "24-2") if layout in present), None)


def on_grid(exams: Sequence[Exam], layout: str) -> pd.DataFrame:
    """One exam at a layout's points, or the better of two eyes' exams at each point.

    Returns
    -------
    DataFrame
        Indexed by point name: ``x``, ``y``, ``sensitivity``, ``seen``, ``total_deviation`` (all
        NaN unless every exam has it), ``perimetry_defect`` and the ``criterion`` for it.
    """
    points = pd.concat([_resampled(exam, layout) for exam in exams])
    if any(exam.deviations is None for exam in exams):
        points["total_deviation"] = np.nan
    if len(exams) > 1:
        # The untested eye may be the better one, so both are needed, except at a blind spot.
        spots = [grid.point_name(*point) for e in exams for point in grid.blind_spot(e.eye)]
        points = points[points.index.duplicated(keep=False) | points.index.isin(spots)]
        points = points.sort_values(["seen", "sensitivity", "total_deviation"], kind="stable")
        points = points[~points.index.duplicated(keep="last")]
    defect, criterion = _perimetry_defects(points)
    points = points.assign(perimetry_defect=defect | ~points["seen"], criterion=criterion)
    return points.drop(columns="total_p").sort_values(["y", "x"], ascending=[False, True])


def pair(rows: pd.DataFrame, field: pd.DataFrame, eye: str, layout: str) -> pd.DataFrame:
    """An eye's test points outside its blind spot, with what each test shows there.

    Parameters
    ----------
    rows
        The sector table's rows for this layout and one frequency, of every eye.
    field
        From `on_grid`.
    """
    places = [p for p in grid.points(eye, GRID_PATTERNS[layout]) if p not in grid.blind_spot(eye)]
    names = [grid.point_name(*point) for point in places]
    deviations, exam = field["total_deviation"].notna().all(), field.reindex(names)
    cortex = _cortex(rows, eye, names)
    tested = np.isfinite(cortex["cortex_db"] + exam["sensitivity"].to_numpy())
    return pd.DataFrame(
        {
            "sector": names,
            **dict(zip("xy", np.transpose(places).astype(float), strict=True)),
            "sensitivity": exam["sensitivity"].to_numpy(),
            "seen": exam["seen"].eq(True).to_numpy(),
            "total_deviation": exam["total_deviation"].to_numpy(),
            "perimetry_defect": exam["perimetry_defect"].eq(True).to_numpy(),
            "perimetry_db": exam["total_deviation" if deviations else "sensitivity"].to_numpy(),
            **cortex,
            "compared": tested & ~cortex["cortex_unjudged"],
            "perimetry_criterion": field["criterion"].iloc[0],
            "perimetry_scale": "total deviation" if deviations else "sensitivity",
            "layout": layout,
        }
    )


def _cortex(rows: pd.DataFrame, eye: str, names: list[str]) -> dict[str, Any]:
    """Each point's dB, and whether it is a defect, is clear, or cannot be judged."""
    sectors, missing = rows["sector"].to_numpy(str), np.full(len(rows), np.nan)
    own = np.flatnonzero(rows["eye"].to_numpy(str) == eye)
    # A point that the table lacks takes the NaN that is appended to each column.
    order = np.append(own, len(rows))[pd.Index(sectors[own]).get_indexer(names)]

    def column(name: str) -> Array:
        values = rows[name].to_numpy(float, na_value=np.nan) if name in rows else missing
        return np.append(values, np.nan)

    status = np.append(rows["status"].to_numpy(str) if "status" in rows else ["ok"] * len(rows), "")
    measured = ~np.isin(status, ("not-stimulated", "not-mapped"))
    value = np.where(measured, column("value"), np.nan)
    # A response of zero or less has no dB, and is no response even if nothing has said so.
    at_floor = (status == "floor") | (value <= 0)
    seeing = (value > 0) & ~at_floor
    floor, responding, p = at_floor[order], seeing[order], column("p")[order]
    if scored := np.isfinite(p).any():
        scale = "pattern deviation" if (column("pattern_only")[order] == 1).any() else "deviation"
        level, responds_in_health = column("deviation")[order], column("responds")[order] != 0
        could_show_loss = responds_in_health & (column("informative")[order] != 0)
        defect = responds_in_health & (p < DEFECT_P)
        clear = could_show_loss & (p >= DEFECT_P) & responding
    else:
        scale = "relative response"
        # Both eyes share one reference. Against its own best points, a poor eye would look normal.
        reference = general_height(value[seeing]) if seeing.any() else np.nan
        level = 20 * np.log10(np.where(responding, value[order], np.nan) / reference)
        # Silence is a defect only at a coarse grating, or if the other eye responds.
        coarse = column("spatial_frequency")[0] <= _COARSE
        defect, clear = floor & (coarse | np.isin(names, sectors[seeing[:-1]])), responding
    return {
        "cortex_db": np.select([floor, responding], [DEEPEST, level.clip(DEEPEST)], np.nan),
        "cortex_floor": floor,
        "cortex_defect": defect,
        "cortex_unjudged": (floor | responding) & ~(defect | clear),
        "cortex_scale": scale,
        "cortex_criterion": f"p < {DEFECT_P:.0%}" if scored else "below the floor",
    }


def _resampled(exam: Exam, layout: str) -> pd.DataFrame:
    """The exam's result at each point or, for the squares, a finer exam's mean over each."""
    usable = ~at_blind_spot(exam.x, exam.y, exam.eye) & ((exam.x != 0) | (exam.y != 0))
    if exam.deviations is not None:
        usable &= np.isfinite(exam.total_deviation)
    averaged = layout == "24-2" and exam.pattern not in ("24-2", "30-2")
    rows = {}
    for x, y in grid.points("OU", GRID_PATTERNS[layout]):
        inside = usable & Square(x, y).contains(exam.x, exam.y)
        if not averaged or inside.sum() < _FEWEST_IN_SQUARE:
            inside &= np.hypot(exam.x - x, exam.y - y) <= _SAME_PLACE
        if inside.any():
            level = exam.total_p[inside][0] if inside.sum() == 1 else np.nan
            means = exam.sensitivity[inside].mean(), exam.total_deviation[inside].mean()
            rows[grid.point_name(x, y)] = x, y, *means, level, exam.seen[inside].any()
    names = ["x", "y", "sensitivity", "total_deviation", "total_p", "seen"]
    table = pd.DataFrame(list(rows.values()), list(rows), names, dtype=float)
    return table.astype({"seen": bool})


def _perimetry_defects(points: pd.DataFrame) -> tuple[pd.Series, str]:
    if points["total_p"].notna().all():
        return points["total_p"] <= DEFECT_P, f"p < {DEFECT_P:.0%} on the device's norms"
    if points["total_deviation"].notna().all():
        words = f"total deviation of {DEFECT_DEVIATION:g} dB or worse".replace("-", "−")
        return points["total_deviation"] <= DEFECT_DEVIATION, words
    words = f"sensitivity below {DEFECT_SENSITIVITY:g} dB"
    return points["sensitivity"] < DEFECT_SENSITIVITY, words
