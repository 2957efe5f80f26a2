"""Checking a motion design, and grouping its trials into conditions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vfcortex.errors import InputError, warn
from vfcortex.models.design import Run
from vfcortex.models.glm.amplitudes import shared_conditions

# The event columns that define a condition.
BY = ("contrast", "coherence", "nominal_duration")
# Five times as many as the paper has. More means that levels were not rounded.
MAX_CONDITIONS = 200
# Seconds. Logged durations vary by a screen refresh or two.
_DURATION_STEP = 0.05


def motion_runs(runs: Sequence[Run], baseline: float) -> list[Run]:
    """The runs, with events that have the columns `BY` and contrast as the level shown."""
    if not 0 <= baseline <= 1:
        raise InputError(
            "the baseline contrast", f"{baseline:g} is out of range", "Give a fraction from 0 to 1"
        )
    levels, _ = shared_conditions(runs, ("contrast", "coherence"))
    # Dots of no contrast have no coherence, so such a table must list steps up from the baseline.
    steps = baseline > 0 and ((levels["contrast"] == 0) & (levels["coherence"] > 0)).any()
    if steps and levels["contrast"].max() + baseline > 1 + 1e-6:
        raise InputError(
            "events",
            f"have coherent dots of no contrast, yet cannot be steps up from {baseline:g}",
            "List the contrast that was shown, or correct the baseline contrast",
        )
    if steps:
        warn(
            f"some coherent dots have contrast 0, so contrasts are read as steps from {baseline:g}"
        )

    ready = []
    for run in runs:
        assert run.events is not None
        duration = run.events["duration"]
        if not (duration > 0).all():
            raise InputError("events", "have trials of no duration", "Give each one's, in seconds")
        events = run.events.assign(
            contrast=run.events["contrast"] + (baseline if steps else 0),
            nominal_duration=np.maximum(1, (duration / _DURATION_STEP).round()) * _DURATION_STEP,
        )
        ready.append(replace(run, events=events))
    if (count := len(shared_conditions(ready, BY)[0])) > MAX_CONDITIONS:
        raise InputError(
            "events",
            f"have {count} motion conditions, and the limit is {MAX_CONDITIONS}",
            "Round contrast, coherence and duration to a few levels",
        )
    return ready
