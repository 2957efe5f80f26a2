"""Deviations and indices for exams whose files have none."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError, warn
from vfcortex.io.perimetry.exam import Exam, at_blind_spot
from vfcortex.io.tables.numbers import DEGREES
from vfcortex.io.tables.reading import Column, read_table

_COLUMNS = (
    Column("x", "number", filled=True, units=DEGREES),
    Column("y", "number", filled=True, units=DEGREES),
    Column("intercept", "number", ("int",)),
    Column("age_slope", "number", ("age_sl", "slope")),
)


@dataclass(frozen=True)
class AgeModel:
    """Normal sensitivity in dB as intercept + slope × age, at each (x, y) of a right eye."""

    lines: Mapping[tuple[float, float], tuple[float, float]]


def read_age_model(path: StrPath) -> AgeModel:
    """Read ``x``, ``y``, ``Int`` and ``AgeSl``. An intercept of 0 marks the blind spot."""
    table = read_table(path, _COLUMNS).dropna()
    table = table[table["intercept"] != 0].drop_duplicates()
    if table.duplicated(["x", "y"]).any():
        raise InputError(path, "gives a point twice", "Keep one line for each point of a right eye")
    if (
        table.empty
        or not table["intercept"].between(5, 60).all()
        or table["age_slope"].abs().max() > 0.4
    ):
        raise InputError(
            path, "is not a plausible age model", "Give Int in dB and AgeSl in dB a year"
        )
    if table["x"].max() == 27 > -table["x"].min():
        raise InputError(path, "has a left eye's nasal points", "Give the model for a right eye")
    return AgeModel({(x, y): (a, b) for x, y, a, b in table.itertuples(index=False)})


def with_deviations(exam: Exam, model: AgeModel | None = None) -> Exam:
    """Fill in what an exam lacks. Whatever its file gave is kept."""
    scored = ~at_blind_spot(exam.x, exam.y, exam.eye)
    total, source = np.where(scored, exam.total_deviation, np.nan), exam.deviations or "file"
    if np.isnan(total).all() and model is not None:
        total, source = np.where(scored, _from_model(exam, model), np.nan), "age model"
    # The fovea is tested apart, and no device counts it in an index.
    fovea = (exam.x == 0) & (exam.y == 0)
    scored &= ~fovea
    found = {"ms": float(exam.sensitivity[scored].mean())} if scored.any() else {}
    found |= {"fovea": float(exam.sensitivity[fovea][0])} if fovea.any() else {}
    known, pattern = total[scored & np.isfinite(total)], exam.pattern_deviation
    if known.size > 1:
        found |= {"md": float(known.mean()), "psd": float(known.std(ddof=1))}
        # A device that gives probabilities and no pattern deviation has withheld it on purpose.
        if np.isnan(pattern).all() and np.isnan(exam.total_p).all():
            found["general_height"] = general_height(known)
            pattern = total - found["general_height"]
    spot = at_blind_spot(exam.x, exam.y, exam.eye)
    return replace(
        exam,
        total_deviation=total,
        pattern_deviation=np.where(spot, np.nan, pattern),
        total_p=np.where(spot, np.nan, exam.total_p),
        pattern_p=np.where(spot, np.nan, exam.pattern_p),
        deviations=source if np.isfinite(total).any() else None,
        indices=found | dict(exam.indices),
    )


def general_height(deviations: Array) -> float:
    """The 7th highest of 52 values, or the same share of the way down any other number."""
    return float(np.sort(deviations)[-max(round(len(deviations) * 7 / 52), 1)])


def _from_model(exam: Exam, model: AgeModel) -> Array:
    if exam.age is None or exam.eye == "OU":
        lack = "is of both eyes" if exam.eye == "OU" else "gives no age"
        warn(f"{exam.source}: an exam {lack}, so the age model cannot be applied to it.")
        return np.full(len(exam.x), np.nan)
    side = -1 if exam.eye == "OS" else 1
    places = zip((side * exam.x).tolist(), exam.y.tolist(), strict=True)
    intercept, slope = np.array([model.lines.get(place, (np.nan, np.nan)) for place in places]).T
    return np.asarray(exam.sensitivity - (intercept + slope * exam.age))
