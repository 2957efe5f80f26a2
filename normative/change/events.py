"""Change that is confirmed over visits, after the Humphrey perimeter's event analysis."""

import numpy as np

from vfcortex.arrays import Array

LEVEL = 0.05
POSSIBLE, LIKELY = 2, 3
# The rule of three points is for fine layouts. A whole quadrant or ring counts on its own.
_FINE_LAYOUT = 12


def streaks(p_worse: Array, p_better: Array) -> Array:
    """How many tests in a row each sector has been beyond its limit: negative for worse.

    Inputs and result have shape (visits, sectors). A visit with no test neither adds to a streak
    nor breaks it, and has 0 itself.
    """
    result = np.zeros(p_worse.shape, int)
    running = np.zeros(p_worse.shape[1], int)
    for visit, (worse, better) in enumerate(zip(p_worse, p_better, strict=True)):
        side = (better < LEVEL).astype(int) - (worse < LEVEL)
        tested = np.isfinite(worse)
        result[visit] = np.where(running * side > 0, running + side, side)
        running = np.where(tested, result[visit], running)
    return result


def field_event(streak: Array, n_tested: int) -> str | None:
    """What one visit's streaks, shape (sectors,), say of the field. None if nothing was tested."""
    if n_tested == 0:
        return None
    needed = 3 if n_tested >= _FINE_LAYOUT else 1
    found = []
    for sign, direction in ((-1, "worsening"), (1, "improvement")):
        for length, certainty in ((LIKELY, "likely"), (POSSIBLE, "possible")):
            if np.count_nonzero(sign * streak >= length) >= needed:
                found.append(f"{certainty} {direction}")
                break
    return " and ".join(found) or "none"
