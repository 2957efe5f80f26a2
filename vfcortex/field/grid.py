"""The test points of a perimeter's 24-2 and 10-2 patterns."""

import re
from functools import cache

# Degrees between neighbouring points of each pattern.
SPACINGS = {"24-2": 6.0, "10-2": 2.0}
# For each |y|, the first and last x of that row in a right eye.
_ROWS = {
    "24-2": {21: (-9, 9), 15: (-15, 15), 9: (-21, 21), 3: (-27, 21)},
    "10-2": {9: (-1, 1), 7: (-5, 5), 5: (-7, 7), 3: (-7, 7), 1: (-9, 9)},
}
_NAME = re.compile(r"([LR])(\d+(?:\.\d+)?)([UD])(\d+(?:\.\d+)?)")


def points(eye: str, pattern: str = "24-2") -> list[tuple[int, int]]:
    """An eye's points as (x, y) in degrees, row by row from the top, x ascending.

    24-2 has 54 for each eye, and for ``OU`` the 56 that either eye has. 10-2 has 68.
    """
    right = {
        (x, sign * y)
        for y, (first, last) in _ROWS[pattern].items()
        for x in range(first, last + 1, int(SPACINGS[pattern]))
        for sign in (1, -1)
    }
    left = {(-x, y) for x, y in right}
    chosen = {"OD": right, "OS": left, "OU": right | left}[eye]
    return sorted(chosen, key=lambda point: (-point[1], point[0]))


def blind_spot(eye: str) -> list[tuple[int, int]]:
    """The two 24-2 points beside an eye's blind spot. With both eyes open there is none."""
    return {"OD": [(15, 3), (15, -3)], "OS": [(-15, 3), (-15, -3)], "OU": []}[eye]


def point_name(x: float, y: float) -> str:
    """``L9U3`` for x = -9, y = 3."""
    return f"{'L' if x < 0 else 'R'}{abs(x):g}{'D' if y < 0 else 'U'}{abs(y):g}"


@cache
def point_position(name: str) -> tuple[float, float]:
    """The inverse of `point_name`."""
    match = _NAME.fullmatch(name)
    if match is None:
        raise ValueError(f"{name!r} does not name a point")
    side, x, half, y = match.groups()
    return float(x) * (-1 if side == "L" else 1), float(y) * (-1 if half == "D" else 1)
