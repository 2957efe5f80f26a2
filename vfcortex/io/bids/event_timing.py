"""Whether a run's events can belong to its BOLD."""

import math

import pandas as pd

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError, warn

# Seconds. No stimulus of these designs lasts this long, and few are briefer in milliseconds.
_LONGEST_EVENT = 200.0
# Onsets this many times the run's length are not in seconds.
_MILLISECOND_RATIO = 20
# Events that end before this share of their run suggest a wrong TR.
_LEAST_SHARE = 0.6
# Seconds. No design begins or ends with a longer rest than these.
_LONGEST_LEAD = 30.0
_LONGEST_TAIL = 60.0
# Seconds for the last response to return to baseline.
_RESPONSE_LENGTH = 30.0


def run_length(n_volumes: int, tr: float) -> str:
    """A run's length, for a message."""
    return f"the run lasts {n_volumes * tr:g} s ({n_volumes} volumes at a TR of {tr:g} s)"


def check_units(events: pd.DataFrame, path: StrPath, n_volumes: int, tr: float) -> None:
    """Refuse times that are in milliseconds, or that all lie before the run."""
    length, last, run = n_volumes * tr, float(events["onset"].max()), run_length(n_volumes, tr)
    in_seconds = "Give onsets and durations in seconds, or put (ms) in their headings"
    if last > _MILLISECOND_RATIO * length and last / 1000 <= length:
        cause = f"has onsets up to {last:g}, which look like milliseconds: {run}"
        raise InputError(path, cause, in_seconds)
    typical = float(events["duration"].median())
    if typical > min(length, _LONGEST_EVENT):
        cause = f"has durations of about {typical:g}, which look like milliseconds: {run}"
        raise InputError(path, cause, in_seconds)
    if (events["onset"] + events["duration"]).max() <= 0:
        cause = "has every event before the run's start"
        raise InputError(path, cause, "Count onsets from the first volume")


def late_events(events: pd.DataFrame, path: StrPath, n_volumes: int, tr: float) -> InputError:
    """The error for onsets that lie past the run's end."""
    late = int((events["onset"] >= n_volumes * tr).sum())
    return InputError(
        path,
        f"has {late} of {len(events)} onsets past the run's end, up to "
        f"{events['onset'].max():g} s: {run_length(n_volumes, tr)}",
        "Check the TR, that onsets count from the first volume, and that these events belong to "
        "this run; if the scan was stopped early, remove the late events",
    )


def covered_volumes(events: pd.DataFrame, path: StrPath, n_volumes: int, tr: float) -> int:
    """How many of a run's first volumes its events describe. Either may have been cut short.

    Raises
    ------
    InputError
        If the events would fit the run but for a late start, as on another clock.
    """
    check_units(events, path, n_volumes, tr)
    first, end = events["onset"].min(), (events["onset"] + events["duration"]).max()
    late = events["onset"].max() >= n_volumes * tr
    if late and first > _LONGEST_LEAD and end - first <= n_volumes * tr:
        raise late_events(events, path, n_volumes, tr)
    if n_volumes * tr - end > _LONGEST_TAIL:
        return math.ceil((end + _RESPONSE_LENGTH) / tr)
    return n_volumes


def check_timing(events: pd.DataFrame, path: StrPath, n_volumes: int, tr: float) -> None:
    """Refuse events that do not fit in a whole run of ``n_volumes``, ``tr`` seconds apart."""
    check_units(events, path, n_volumes, tr)
    if events["onset"].max() >= n_volumes * tr:
        raise late_events(events, path, n_volumes, tr)
    end = float((events["onset"] + events["duration"]).max())
    if end < _LEAST_SHARE * n_volumes * tr:
        run = run_length(n_volumes, tr)
        warn(f"{path}: the last event ends at {end:g} s, but {run}. Check the TR and the units.")
