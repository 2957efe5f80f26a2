"""One perimetry exam of one eye, whichever file it came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.field import grid

POINT_COLUMNS = (
    *("x", "y", "sensitivity", "seen"),
    *("total_deviation", "pattern_deviation", "total_p", "pattern_p"),
)
NUMERIC_INDICES = (
    *("ms", "md", "md_p", "psd", "psd_p", "general_height", "vfi", "fovea"),
    *("fixation_losses", "false_positives", "false_negatives"),
)
# dB below the median of the points around it. A blind spot is this deep in 98% of real fields.
_FOUND_DB = 10.0
# dB. A place that is less far below its surround sees as well as it does.
SHALLOW_DB = 6.0
# dB. A surround that sees less than this could hide a blind spot.
_SEEING_DB = 15.0
# How far right each row reaches, from the top of the upper half.
_REACH = {"30-2": {27: 9, 21: 15, 15: 21, 9: 27, 3: 27}, "10-2": {9: 1, 7: 5, 5: 7, 3: 7, 1: 9}}
PATTERNS = ("24-2", "10-2", "30-2")


@dataclass(frozen=True, eq=False)
class Exam:
    """A perimetry exam. Each array has one entry a point; what a file lacks is NaN or None.

    Attributes
    ----------
    name
        A label that tells it from the other exams of its file.
    source
        The file.
    x, y
        Degrees as the patient sees the field, for either eye: x right, y up.
    sensitivity
        dB. It is 0 where ``seen`` is false.
    total_p, pattern_p
        The level at which the device marks a deviation as significant, or 1 if it does not.
    participant
        The person's ID as the file gives it.
    deviations
        Where the deviations come from: ``file`` or ``age model``.
    indices
        Whichever of `NUMERIC_INDICES` are known, and ``ght``, the hemifield test, in words.
    eye_confirmed
        Whether someone has vouched for the eye although the blind spot seems to be misplaced.
    """

    name: str
    source: str
    eye: str
    x: Array
    y: Array
    sensitivity: Array
    seen: Array
    total_deviation: Array
    pattern_deviation: Array
    total_p: Array
    pattern_p: Array
    participant: str | None = None
    date: str | None = None
    age: float | None = None
    device: str | None = None
    deviations: str | None = None
    indices: Mapping[str, Any] = field(default_factory=dict)
    eye_confirmed: bool = False
    simulated: bool = False

    @property
    def pattern(self) -> str:
        """The standard grid that the points mostly match, or ``other``."""
        own = set(zip(self.x.tolist(), self.y.tolist(), strict=True))
        overlap = {
            name: len(own & (theirs := set(pattern_points(name, self.eye)))) / len(own | theirs)
            for name in PATTERNS
        }
        best = max(overlap, key=overlap.__getitem__)
        return best if overlap[best] >= 0.75 else "other"

    @property
    def blind_spot(self) -> str:
        """``found`` or ``absent`` at this eye's place; ``unchecked`` if it could not show there."""
        spot, around = spot_and_surround(self, self.eye)
        if not (spot.size and around.size):
            return "unchecked"
        depth = np.median(around) - spot.min()
        if depth >= _FOUND_DB:
            return "found"
        return "absent" if depth < SHALLOW_DB and spot.min() >= _SEEING_DB else "unchecked"


@cache
def pattern_points(pattern: str, eye: str) -> list[tuple[int, int]]:
    """A standard grid's points, row by row from the top, x ascending."""
    if pattern == "24-2":
        return grid.points(eye)
    reach, step = _REACH[pattern], 6 if pattern == "30-2" else 2
    rows = [*reach, *(-y for y in reversed(reach))]
    return [(x, y) for y in rows for x in range(-reach[abs(y)], reach[abs(y)] + 1, step)]


def at_blind_spot(x: Array, y: Array, eye: str) -> Array:
    """Which points test an eye's blind spot: the grid's two, or one aimed between them."""
    side = {"OD": 1, "OS": -1, "OU": 0}[eye]
    return (np.abs(side * x - 15) < 3) & (np.abs(y) <= 3)


def spot_and_surround(exam: Exam, eye: str) -> tuple[Array, Array]:
    """The sensitivities, in dB, at an eye's blind spot and at the points next to it."""
    spot = at_blind_spot(exam.x, exam.y, eye)
    near = (np.abs((exam.x if eye == "OD" else -exam.x) - 15) <= 6) & (np.abs(exam.y) <= 9)
    return exam.sensitivity[spot], exam.sensitivity[near & ~spot]


def exam_facts(exam: Exam) -> dict[str, Any]:
    """What is known of an exam as a whole, as one row of a table."""
    return {
        "exam": exam.name,
        "eye": exam.eye,
        "date": exam.date,
        "participant_id": exam.participant,
        "age": np.nan if exam.age is None else exam.age,
        "device": exam.device,
        "pattern": exam.pattern,
        "deviations": exam.deviations,
        **{name: exam.indices.get(name, np.nan) for name in NUMERIC_INDICES},
        "ght": exam.indices.get("ght"),
        "eye_confirmed": exam.eye_confirmed,
        "simulated": exam.simulated,
        "blind_spot": exam.blind_spot,
    }


def exam_table(exams: Sequence[Exam]) -> pd.DataFrame:
    """One row a point, with its exam's facts repeated. It reads back as the same exams."""
    facts = pd.DataFrame([exam_facts(exam) for exam in exams])
    facts = facts.loc[facts.index.repeat([len(exam.x) for exam in exams])].reset_index(drop=True)
    points = {name: np.concatenate([getattr(e, name) for e in exams]) for name in POINT_COLUMNS}
    return pd.concat([facts.iloc[:, :3], pd.DataFrame(points), facts.iloc[:, 3:]], axis=1)
