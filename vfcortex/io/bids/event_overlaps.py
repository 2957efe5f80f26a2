"""From logged rows to what was on the screen, where each moment has one stimulus.

Logs repeat a stimulus for each screen component, nest it in a row for its trial, and copy its
values to the button presses made during it. A model that added those rows would count the
stimulus twice, and halve its response.
"""

import numpy as np
import pandas as pd

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError
from vfcortex.io.bids.event_levels import LEVELS

# Seconds. Times that are closer are the same time.
_EXACT = 1e-6
# A logged end may run into the next stimulus by a few frames, or by the rounding of its times:
# by this many seconds, or by this share of the shorter one's duration.
_JITTER_SECONDS = 0.1
_JITTER_SHARE = 0.1
# Rows that fill this share of a row for their trial are its stimulus. Briefer ones are probes.
_LEAST_FILL = 0.25


def on_screen(
    path: StrPath, rows: pd.DataFrame, blanks: pd.DataFrame
) -> tuple[pd.DataFrame, dict[int, str]]:
    """Reduce rows that have a stimulus's values to the stimuli that were shown.

    Parameters
    ----------
    rows
        Indexed by line: ``onset`` and ``duration`` in seconds, the levels, ``kind`` from
        `row_kinds`, and ``eye`` if the file has one.
    blanks
        ``onset`` and ``duration`` of the rows that say that the screen was blank.

    Returns
    -------
    DataFrame
        The stimuli in order of onset, with ``level``, which numbers their distinct values.
    dict
        Why each of the other lines is not a stimulus of its own.
    """
    rows = rows.sort_values(["onset", "duration"], ascending=[True, False], kind="stable")
    levels = list(map(tuple, rows.reindex(columns=list(LEVELS)).fillna(-1).to_numpy().tolist()))
    rows = rows.assign(
        end=rows["onset"] + rows["duration"], level=pd.factorize(pd.Series(levels))[0]
    )
    onset, end = rows["onset"].to_numpy(), rows["end"].to_numpy()
    if blanks.empty and (end > onset).all() and (onset[1:] >= end[:-1]).all():
        return rows, {}
    reasons = dict.fromkeys(_markers(rows), "a marker of no duration")
    rows = rows.drop(index=list(reasons))
    if (wrong := ~(rows["duration"] > 0)).any():
        fault = "missing" if np.isnan(rows["duration"][wrong].iloc[0]) else "out of range"
        cause = f"line {wrong.idxmax()}: duration is {fault}"
        raise InputError(path, cause, "Give how long the stimulus was shown, in seconds")
    headings = _headings(rows)
    reasons |= dict.fromkeys(headings, "a trial or block whose stimuli have rows of their own")
    rows = _ended_by(rows.drop(index=headings), blanks)
    if "eye" in rows:
        same = rows.groupby(["onset", "end", "level"])["eye"].transform("nunique") > 1
        rows = rows.assign(eye=rows["eye"].mask(same, "OU"))
    ends: dict[int, float] = {}
    for _, own in rows.groupby("eye") if "eye" in rows else [(None, rows)]:
        ends |= _sweep(path, own)
    repeats = rows.index.difference(list(ends))
    reasons |= dict.fromkeys(repeats, "part of a stimulus that another row gives")
    shown = rows.drop(index=repeats)
    change = shown.index.map(ends) - (shown["onset"] + shown["duration"])
    return shown.assign(duration=shown["duration"] + change.round(9)), reasons


def _markers(rows: pd.DataFrame) -> list[int]:
    """Rows of no duration that repeat the values of the stimulus during or after which they lie."""
    lasting, found = rows[rows["duration"] > 0], []
    for row in rows[~(rows["duration"] > 0) & ~(rows["duration"] < 0)].itertuples():
        earlier = lasting[lasting["onset"] <= row.onset + _EXACT].tail(1)
        # A row with no duration at all, after the stimulus, may be a trial that was logged badly.
        plausible = (row.duration == 0) | (earlier["end"] > row.onset)
        found += [row.Index] * bool((plausible & (earlier["level"] == row.level)).any())
    return found


def _headings(rows: pd.DataFrame) -> list[int]:
    """Rows for a whole trial or block, rests included, around the rows of its stimuli."""
    outer = (
        rows["kind"] != "stimulus"
        if (rows["kind"] == "stimulus").any()
        else rows["kind"] == "grouping"
    )
    inner, found = rows[~outer], []
    for row in rows[outer].itertuples() if len(inner) else ():
        inside = (inner["onset"] > row.onset - _JITTER_SECONDS) & (
            inner["end"] < row.end + _JITTER_SECONDS
        )
        if row.kind != "grouping":
            inside &= inner["level"] == row.level
        found += [row.Index] * bool(inner["duration"][inside].sum() >= _LEAST_FILL * row.duration)
    return found


def _ended_by(rows: pd.DataFrame, blanks: pd.DataFrame) -> pd.DataFrame:
    """End a stimulus where a blank begins that lasts for the rest of its row."""
    onset, end = rows["onset"].to_numpy()[:, None], rows["end"].to_numpy()[:, None]
    starts, ends = blanks["onset"].to_numpy(), (blanks["onset"] + blanks["duration"]).to_numpy()
    cutting = (starts > onset + _JITTER_SECONDS) & (starts < end - _JITTER_SECONDS)
    cutting &= ends > end - _JITTER_SECONDS
    first = np.where(cutting, starts, np.inf).min(axis=1, initial=np.inf)
    return rows.assign(end=np.minimum(rows["end"], first))


def _sweep(path: StrPath, rows: pd.DataFrame) -> dict[int, float]:
    """The end of each line that begins a stimulus, among one eye's rows in order of onset."""
    ends: dict[int, float] = {}
    current = None
    for row in rows.itertuples():
        if current is not None and (overlap := ends[current.Index] - row.onset) > _EXACT:
            shorter = min(current.duration, row.duration)
            jitter = min(max(_JITTER_SECONDS, _JITTER_SHARE * shorter), shorter / 2)
            if overlap <= jitter:
                ends[current.Index] = row.onset
            elif row.level == current.level:
                ends[current.Index] = max(ends[current.Index], row.end)
                continue
            else:
                raise InputError(
                    path,
                    f"lines {current.Index} and {row.Index} show different stimuli at once, from "
                    f"{row.onset:g} s",
                    "Correct their times. If one was not a stimulus, give n/a as its contrast",
                )
        current, ends[row.Index] = row, row.end
    return ends
