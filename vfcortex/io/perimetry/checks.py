"""Whether an exam's points can belong to the eye that it names."""

import numpy as np

from vfcortex.arrays import Array
from vfcortex.errors import InputError
from vfcortex.io.perimetry.exam import SHALLOW_DB, Exam, at_blind_spot, spot_and_surround

_OTHER = {"OD": "OS", "OS": "OD"}
_WORDS = {"OD": "a right eye (OD)", "OS": "a left eye (OS)"}
_MIRRORED = "Correct the eye or, if the field was stored mirrored, reverse the sign of x"
# dB. A lone pit this deep is not chance: points on real fields scatter by 2 to 4 dB.
_DEEP = 15.0
# dB. One reading's blind spot must be this much darker than the other's to be preferred.
_DARKER = 12.0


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
    pit, around = spot_and_surround(exam, eye)
    rival, its_around = spot_and_surround(exam, _OTHER[eye])
    if min(pit.size, rival.size) == 0 or min(around.size, its_around.size) < 4:
        return False
    lone = around.min() - pit.min() >= _DEEP
    return bool(lone and np.median(its_around) - rival.min() < SHALLOW_DB and rival.min() >= _DEEP)


def fits_other_order(exam: Exam, other: Exam) -> bool:
    """Whether the same values, placed as in ``other``, make a clearly more plausible field.

    That is so if its blind spot is darker and its columns are smoother. The two orders of a 24-2
    shift the middle rows against the rest, so the wrong one tears any defect's vertical edge.
    """
    if exam.pattern == "30-2":  # whose two orders are mirror images, and equally smooth
        return _shows_blind_spot(exam, _OTHER[exam.eye])
    ours, theirs = (spot_and_surround(each, each.eye)[0] for each in (exam, other))
    if not (ours.size and theirs.size and ours.min() - theirs.min() >= _DARKER):
        return False
    return _roughness(other) < _roughness(exam)


def _roughness(exam: Exam) -> float:
    """The summed dB between vertical neighbours, but not across the meridian or the blind spot."""
    kept = ~at_blind_spot(exam.x, exam.y, exam.eye)
    values = dict(
        zip(zip(exam.x[kept], exam.y[kept], strict=True), exam.sensitivity[kept], strict=True)
    )
    return sum(
        abs(value - values.get((x, y - 6), value)) for (x, y), value in values.items() if y != 3
    )
