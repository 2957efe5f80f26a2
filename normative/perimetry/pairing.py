"""Pairing each of a perimeter's test points with the cortex's value there."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.field import grid
from vfcortex.field.sectors import GRID_PATTERNS, Square
from vfcortex.io.perimetry.deviations import general_height
from vfcortex.io.perimetry.exam import Exam, at_blind_spot

# A perimetric point is a defect by the first of these three that its exam supports.
# The perimeter's mildest symbol. The cortex is held to it too.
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
    scored = rows[rows["p"].notna()] if "p" in rows else rows.iloc[:0]
    present = set((scored if len(scored) else rows)["layout"])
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
        # The untested eye may be the better one, so a point needs both, bar a blind spot.
        spots = [grid.point_name(*point) for e in exams for point in grid.blind_spot(e.eye)]
        points = points[points.index.duplicated(keep=False) | points.index.isin(spots)]
        points = points.sort_values(["seen", "sensitivity", "total_deviation"], kind="stable")
        points = points[~points.index.duplicated(keep="last")]
    defect, criterion = _perimetry_defects(points)
    points = points.assign(perimetry_defect=defect | ~points["seen"], criterion=criterion)
    return points.drop(columns="total_p").sort_values(["y", "x"], ascending=[False, True])


def pair(rows: pd.DataFrame, field: pd.DataFrame, eye: str) -> pd.DataFrame:
    """An eye's test points, bar its blind spot, with what each test shows there.

    Parameters
    ----------
    rows
        The sector table's rows for one layout and frequency, of every eye.
    field
        From `on_grid`.
    """
    layout = rows["layout"].iloc[0]
    places = [p for p in grid.points(eye, GRID_PATTERNS[layout]) if p not in grid.blind_spot(eye)]
    deviations, criterion = field["total_deviation"].notna().all(), field["criterion"].iloc[0]
    field = field.drop(columns="criterion").reindex([grid.point_name(*point) for point in places])
    field[["x", "y"]] = np.array(places, float)
    field[["seen", "perimetry_defect"]] = field[["seen", "perimetry_defect"]].eq(True)
    cortex = _cortex(rows, eye, field.index)
    tested = cortex["cortex_db"].notna() & field["sensitivity"].notna()
    paired = field.assign(
        perimetry_db=field["total_deviation" if deviations else "sensitivity"],
        **cortex,
        compared=tested & ~cortex["cortex_unjudged"],
        perimetry_criterion=criterion,
        perimetry_scale="total deviation" if deviations else "sensitivity",
        layout=layout,
    )
    return paired.rename_axis("sector").reset_index()


def _cortex(rows: pd.DataFrame, eye: str, names: pd.Index) -> pd.DataFrame:
    """Each point's dB, and whether it is a defect, is clear, or cannot be judged."""
    rows = rows.reindex(columns=rows.columns.union(["status", "p", "informative", "responds"]))
    status = rows["status"].astype(object).where(rows["status"].notna(), "ok")
    # A response of zero or less has no dB, and is no response even if nothing has said so.
    rows = rows.assign(responding=(status == "ok") & (rows["value"] > 0))
    rows = rows.assign(floor=(status == "floor") | ((status == "ok") & (rows["value"] <= 0)))
    own = rows[rows["eye"] == eye].set_index("sector").reindex(names)
    floor, responding = own["floor"].eq(True), own["responding"].eq(True)
    scored = own["p"].notna().any()
    if scored:
        level = own["deviation"]
        defect = own["p"].lt(DEFECT_P) & ~_is_false(own["responds"])
        clear = own["p"].ge(DEFECT_P) & responding
        clear &= ~_is_false(own["informative"]) & ~_is_false(own["responds"])
    else:
        # One reference for both eyes lets a poor eye look poor.
        seeing = rows[rows["responding"]]
        reference = general_height(seeing["value"].to_numpy()) if len(seeing) else np.nan
        level = 20 * np.log10(own["value"].where(responding) / reference)
        # With no norms, only a coarse grating or the other eye shows that a response was due.
        due = names.isin(seeing["sector"]) | (rows["spatial_frequency"].iloc[0] <= _COARSE)
        defect, clear = floor & due, responding
    return pd.DataFrame(
        {
            "cortex_db": level.clip(lower=DEEPEST).where(responding).mask(floor, DEEPEST),
            "cortex_floor": floor,
            "cortex_defect": defect,
            "cortex_unjudged": (floor | responding) & ~(defect | clear),
            "cortex_scale": "deviation" if scored else "relative response",
            "cortex_criterion": f"p < {DEFECT_P:.0%}" if scored else "below the floor",
        }
    )


def _is_false(flags: pd.Series) -> Array:
    """False for a missing flag."""
    return np.asarray(flags.to_numpy(float, na_value=1) == 0)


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
