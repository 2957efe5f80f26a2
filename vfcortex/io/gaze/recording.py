"""Reading an eye-tracking recording of any supported kind, and removing its blinks."""

from pathlib import Path

import numpy as np
import pandas as pd

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError
from vfcortex.io.gaze.bids import is_bids_recording, read_bids
from vfcortex.io.gaze.eyelink import is_eyelink, read_eyelink
from vfcortex.io.gaze.plain import read_plain
from vfcortex.io.gaze.screen import Screen
from vfcortex.io.tables.cells import eye_option
from vfcortex.io.tables.grid import read_sheets

# The lid drags the measured position for some time before and after the pupil is hidden.
BLINK_MARGIN = 0.1
# A briefer loss is a dropped sample, which has no such fringe.
SHORTEST_BLINK = 0.04
_OFF_SCREEN = 60.0


def read_gaze(
    path: StrPath,
    *,
    eye: str | None = None,
    pixels_per_degree: float | None = None,
    screen: tuple[float, float] | None = None,
    duration: float | None = None,
) -> pd.DataFrame:
    """Read EyeLink ASC, BIDS eye tracking, or a table of ``time``, ``x`` and ``y``.

    Parameters
    ----------
    path
        The recording, gzipped or not.
    eye
        Which eye of a binocular ASC file to read. By default it is the one that was lost less,
        or the right.
    pixels_per_degree, screen
        The display's scale, and its width and height in pixels, if the file does not give them.
    duration
        The run's length in seconds. A BIDS recording, whose clock is the scan's, is cut there.

    Returns
    -------
    DataFrame
        ``time`` in seconds, ascending; ``x`` and ``y`` in degrees from the screen's centre, y up,
        and NaN where the eye was lost and for 0.1 s on each side of a blink; and ``lost``, which
        is true only where the tracker itself had no position.
    """
    if Path(path).suffix.lower() == ".edf":
        raise InputError(path, "is in EyeLink's binary format", "Convert it with edf2asc")
    if Path(path).suffix.lower() == ".json":
        raise InputError(path, "is a sidecar, with no samples", "Name the recording beside it")
    eye = None if eye is None else eye_option(eye)
    display, sheets = Screen(pixels_per_degree, screen), read_sheets(path)
    if len(sheets) == 1 and is_eyelink(sheets[0].text):
        gaze = read_eyelink(path, sheets[0].text, None if eye == "OU" else eye, display)
    elif len(sheets) == 1 and is_bids_recording(path):
        gaze = read_bids(path, sheets[0], display)
        gaze = gaze if duration is None else gaze[gaze["time"] < duration]
    else:
        gaze = read_plain(path, sheets, display)
    if len(gaze) < 2:
        raise InputError(path, "holds fewer than two samples", "Check that it is the file meant")
    return _without_blinks(_spread(gaze["time"].to_numpy()), *gaze[["x", "y"]].to_numpy().T)


def _spread(time: Array) -> Array:
    """Space out samples that share a time, as those of a 2 kHz tracker with a 1 ms clock do."""
    ticks, first, counts = np.unique(time, return_index=True, return_counts=True)
    if len(ticks) in (1, len(time)):
        return time
    rank = np.arange(len(time)) - np.repeat(first, counts)
    return np.asarray(time + rank / np.repeat(counts, counts) * np.diff(ticks).min())


def _without_blinks(time: Array, x: Array, y: Array) -> pd.DataFrame:
    lost = ~(np.hypot(x, y) <= _OFF_SCREEN)
    edges = np.flatnonzero(np.diff(lost, prepend=False, append=False))
    shut, opened = time[edges[::2]], time[edges[1::2] - 1]
    blinks = opened - shut >= SHORTEST_BLINK
    depth = np.zeros(len(time) + 1, int)
    np.add.at(depth, np.searchsorted(time, shut[blinks] - BLINK_MARGIN), 1)
    np.add.at(depth, np.searchsorted(time, opened[blinks] + BLINK_MARGIN, "right"), -1)
    removed = lost | (depth.cumsum()[:-1] > 0)
    x, y = np.where(removed, np.nan, x), np.where(removed, np.nan, y)
    return pd.DataFrame({"time": time, "x": x, "y": y, "lost": lost})
