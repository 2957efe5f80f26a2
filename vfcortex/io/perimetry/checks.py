"""Whether an exam's points can belong to the eye that it names."""

import numpy as np

from vfcortex.arrays import Array
from vfcortex.errors import InputError
from vfcortex.io.perimetry.exam import Exam, at_blind_spot

_OTHER = {"OD": "OS", "OS": "OD"}
_WORDS = {"OD": "a right eye (OD)", "OS": "a left eye (OS)"}
_MIRRORED = "Correct the eye or, if the field was stored mirrored, reverse the sign of x"
# A blind spot lies this many dB below the points around it, and a seeing place less than this.
_DEEP, _SHALLOW = 15.0, 6.0


def check_exam(exam: Exam) -> None:
    """Refuse impossible points, and nasal points or a blind spot on the wrong side."""
    if not (np.hypot(exam.x, exam.y) <= 100).all():
        cause = f"exam {exam.name} has a point with no position, or more than 100° out"
        raise InputError(exam.source, cause, "Give x and y in degrees from fixation")
    places, counts = np.unique(exam.x + 1j * exam.y, return_counts=True)
    if counts.max() > 1:
        twice = places[counts.argmax()]
        raise InputError(
            exam.source,
            f"exam {exam.name} has the point ({twice.real:g}, {twice.imag:g}) more than once",
            "Correct x and y or, for several exams, tell them apart by eye, date or exam",
        )
    if exam.eye == "OU":
        return
    other = _OTHER[exam.eye]
    said = f"exam {exam.name} is said to be of {_WORDS[exam.eye]}, but"
    if _has_nasal_points(exam, other):
        at = -27 if other == "OD" else 27
        cause = f"{said} its nasal points are at x = {at}°, as in {_WORDS[other]}"
        raise InputError(exam.source, cause, _MIRRORED)
    spot = f"{said} its blind spot is at x = {15 if other == 'OD' else -15}°, as in {_WORDS[other]}"
    if _skips_blind_spot(exam, other):
        raise InputError(exam.source, spot, _MIRRORED)
    if not exam.eye_confirmed and _shows_blind_spot(exam, other):
        confirm = "If that is a true defect, convert the file with vfcortex perimetry --confirm-eye"
        raise InputError(exam.source, spot, f"{_MIRRORED}. {confirm}")


def _temporal(exam: Exam, eye: str) -> Array:
    """x, counted towards the side on which this eye would have its blind spot."""
    return exam.x if eye == "OD" else -exam.x


def _has_nasal_points(exam: Exam, eye: str) -> bool:
    x = _temporal(exam, eye)
    return bool(((x == -27) & (np.abs(exam.y) == 3)).any() and x.max() < 27)


def _skips_blind_spot(exam: Exam, eye: str) -> bool:
    """Whether the grid leaves out this eye's blind spot, as a Compass does, and not the other's."""
    x, beside = _temporal(exam, eye), np.abs(exam.y) == 3
    flanked = (beside & np.isin(x, (9, 21))).sum() == 4
    return bool(flanked and (beside & (x == -15)).sum() == 2 and not (beside & (x == 15)).any())


def _shows_blind_spot(exam: Exam, eye: str) -> bool:
    """Whether there is a lone pit at this eye's blind spot, and none at the other eye's."""
    pit, around = _spot_and_surround(exam, eye)
    rival, its_around = _spot_and_surround(exam, _OTHER[eye])
    if min(pit.size, rival.size) == 0 or min(around.size, its_around.size) < 4:
        return False
    lone = around.min() - pit.min() >= _DEEP
    return bool(lone and np.median(its_around) - rival.min() < _SHALLOW and rival.min() >= _DEEP)


def _spot_and_surround(exam: Exam, eye: str) -> tuple[Array, Array]:
    spot = at_blind_spot(exam.x, exam.y, eye)
    near = (np.abs(_temporal(exam, eye) - 15) <= 6) & (np.abs(exam.y) <= 9)
    return exam.sensitivity[spot], exam.sensitivity[near & ~spot]
