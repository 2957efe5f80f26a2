"""The distinct stimuli of event-related runs, shared by the tuning models."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.errors import InputError
from vfcortex.models.design import Run, event_regressors
from vfcortex.models.fitting.model import check_size
from vfcortex.models.glm.hrf import Hrf

# A tuning curve has a peak, a width and a height, and one more frequency tests them.
MIN_FREQUENCIES = 4


def shown(run: Run) -> pd.DataFrame:
    """A run's events, less blanks and any that fall outside the scan."""
    events = run.events
    if events is None:
        raise InputError("events", "are missing for a run", "Give one events table for each run")
    visible = (events["contrast"] > 0) & (events["spatial_frequency"] > 0)
    return events[visible & (events["duration"] > 0) & (events["onset"] < run.times[-1])]


def all_shown(runs: Sequence[Run]) -> pd.DataFrame:
    """`shown` for several runs, in one table."""
    return pd.concat([shown(run) for run in runs], ignore_index=True)


def distinct(runs: Sequence[Run], by: list[str]) -> pd.DataFrame:
    """The combinations of these columns that were shown, sorted."""
    levels = all_shown(runs)[by].drop_duplicates().sort_values(by, ignore_index=True)
    check_size("events", len(levels), "conditions")
    return levels


def regressors(levels: pd.DataFrame, run: Run, hrf: Hrf, heights: Array | float = 1.0) -> Array:
    """A run's (volume, level) responses, for events of these heights."""
    events = shown(run)
    which = pd.MultiIndex.from_frame(levels).get_indexer(
        pd.MultiIndex.from_frame(events[levels.columns])
    )
    membership = np.zeros((len(events), len(levels)))
    membership[np.arange(len(events)), which] = heights
    each = event_regressors(run, events["onset"].to_numpy(), events["duration"].to_numpy(), hrf)
    return np.asarray(each @ membership)


def half_octaves(events: pd.DataFrame) -> Array:
    """Each event's half-octave band. Frequencies closer than that tell little apart."""
    return np.asarray(np.round(2 * np.log2(events["spatial_frequency"].to_numpy(float))))


def too_few_frequencies(events: pd.DataFrame) -> str | None:
    """Why these events cannot trace a tuning curve, if they cannot."""
    n = events["spatial_frequency"].nunique()
    if n < MIN_FREQUENCIES:
        return f"they show {n} spatial frequenc{'y' if n == 1 else 'ies'} during the scan"
    if events["spatial_frequency"].max() < 2 * events["spatial_frequency"].min():
        return "their spatial frequencies span less than an octave"
    return None
