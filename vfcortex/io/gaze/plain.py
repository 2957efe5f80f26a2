"""Gaze as a plain table of time, x and y."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError, warn
from vfcortex.io.gaze.screen import Screen
from vfcortex.io.tables.grid import Sheet
from vfcortex.io.tables.numbers import DEGREES, SECONDS
from vfcortex.io.tables.reading import Column, load_table

# Pixels have no size until the screen is known, so they pass through unscaled.
_PIXEL = ("px", "pixel", "pixels")
_POSITION = DEGREES | dict.fromkeys(_PIXEL, 1.0)
_COLUMNS = (
    Column("time", "number", ("t", "timestamp"), filled=True, units=SECONDS),
    *(
        Column(
            a, "number", (f"gaze_{a}", f"{a}_coordinate", f"{a}_pos", f"eye_{a}"), units=_POSITION
        )
        for a in "xy"
    ),
    Column("pupil", "number", ("pupil_size", "pupil_area", "pupil_diameter"), required=False),
    Column("blink", "flag", required=False),
    Column("valid", "flag", required=False),
)
# No one holds their gaze this many degrees from the screen's centre.
_FARTHEST = 45.0


def read_plain(path: StrPath, sheets: Sequence[Sheet], screen: Screen) -> pd.DataFrame:
    """``time``, ``x`` and ``y``, with NaN wherever the table marks the eye as lost."""
    table = load_table(path, _COLUMNS, sheets=sheets)
    frame = table.frame
    if len(frame) < 2:
        raise InputError(path, "holds fewer than two samples", "Check that it is the file meant")
    time, x, y = frame[["time", "x", "y"]].to_numpy(float).T
    if (wrong := ~np.isfinite(time) | (np.diff(time, prepend=time[0]) < 0)).any():
        cause = f"line {frame.index[wrong][0]}: time does not run forwards"
        raise InputError(path, cause, "Give one recording, with its samples in order")
    steps = np.diff(np.unique(time))
    if not steps.size:
        raise InputError(path, "has the same time on every line", "Give each sample's time")
    if "time" not in table.units and np.median(steps) >= 0.5:
        warn(f"{path}: samples are too far apart for time to be in seconds; it was read as ms.")
        time = time / 1000
    lost = _filled_with_zeros(x, y)
    for name, bad in (("pupil", 0), ("blink", True), ("valid", False)):
        if name in frame:
            lost |= (frame[name] == bad).fillna(False).to_numpy(bool)
    x, y = np.where(lost, np.nan, x), np.where(lost, np.nan, y)
    # Trackers mark a lost sample with a huge number, which says nothing about the unit.
    reach = np.hypot(x, y)
    reach = reach[reach < 5000]
    in_pixels = table.unit_names.get("x") in _PIXEL or screen.pixels_per_degree is not None
    if in_pixels or (reach.size and np.median(reach) > _FARTHEST and reach.std() > 0):
        x, y = screen.to_degrees(path, x, y)
    return pd.DataFrame({"time": time, "x": x, "y": y})


def _filled_with_zeros(x: Array, y: Array) -> Array:
    """Stretches of exactly (0, 0) in a recording that otherwise hardly ever stands still."""
    zero = (x == 0) & (y == 0)
    still = (np.diff(x) == 0) & (np.diff(y) == 0)
    elsewhere = still[~zero[1:] & np.isfinite(x[1:])]
    if not elsewhere.size or elsewhere.mean() > 0.01:
        return np.zeros(len(x), bool)
    return np.asarray(zero & (np.append(still, False) | np.append(False, still)))
