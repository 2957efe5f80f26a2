"""Whether a run's map of responses repeats. It is reported and never judged: blind eyes fail it."""

import numpy as np

from vfcortex.arrays import Array
from vfcortex.models.design import Run, event_regressors
from vfcortex.models.glm.hrf import Hrf
from vfcortex.models.glm.least_squares import linear_model


def split_half(run: Run, chosen: Array, hrf: Hrf, high_pass: float | None) -> float:
    """The correlation, over the ``chosen`` (vertex,) mask, of the run's two halves' slopes."""
    assert run.events is not None
    onsets, durations, contrasts = run.events[["onset", "duration", "contrast"]].to_numpy(float).T
    responses = event_regressors(run, onsets, durations, hrf) * np.sqrt(contrasts)
    first = np.arange(len(onsets)) < len(onsets) / 2
    model = linear_model(run, responses @ np.column_stack([first, ~first]), high_pass)
    if chosen.sum() < 3 or not np.isfinite(model.inflation).all():
        return np.nan
    maps = run.bold[chosen] @ model.weights.astype(run.bold.dtype)
    return float(np.corrcoef(maps.T)[0, 1]) if np.ptp(maps, axis=0).all() else np.nan
