"""The 24-2 grid."""

import re

SPACING = 6.0

# The first and last x of each row of a right eye, from the top.
_ROWS = {21: (-9, 9), 15: (-15, 15), 9: (-21, 21), 3: (-27, 21)}
_NAME = re.compile(r"([LR])(\d+(?:\.\d+)?)([UD])(\d+(?:\.\d+)?)")


def points(eye: str) -> list[tuple[int, int]]:
    """An eye's points as (x, y), row by row from the top, x ascending.

    Each eye has 54. ``OU`` has the 56 that either eye has.
    """
    right = {
        (x, sign * y)
        for y, (first, last) in _ROWS.items()
        for x in range(first, last + 1, 6)
        for sign in (1, -1)
    }
    left = {(-x, y) for x, y in right}
    chosen = {"OD": right, "OS": left, "OU": right | left}[eye]
    return sorted(chosen, key=lambda point: (-point[1], point[0]))


def blind_spot(eye: str) -> list[tuple[int, int]]:
    """The two points beside an eye's blind spot. With both eyes open there is none."""
    return {"OD": [(15, 3), (15, -3)], "OS": [(-15, 3), (-15, -3)], "OU": []}[eye]


def point_name(x: float, y: float) -> str:
    """``L9U3`` for x = -9, y = 3."""
    return f"{'L' if x < 0 else 'R'}{abs(x):g}{'D' if y < 0 else 'U'}{abs(y):g}"


def point_position(name: str) -> tuple[float, float]:
    """The inverse of `point_name`."""
    match = _NAME.fullmatch(name)
    if match is None:
        raise ValueError(f"{name!r} does not name a point")
    side, x, half, y = match.groups()
    return float(x) * (-1 if side == "L" else 1), float(y) * (-1 if half == "D" else 1)
