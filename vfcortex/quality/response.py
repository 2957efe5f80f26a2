"""Whether a run's response repeats, and whether it keeps time with the events."""

from dataclasses import replace

import numpy as np

from vfcortex.arrays import Array
from vfcortex.models.design import Run, event_regressors, nuisance_basis
from vfcortex.models.glm.hrf import Hrf
from vfcortex.models.glm.least_squares import linear_model

_SHIFTS = np.arange(-30.0, 31.0)
# No plausible HRF is this many seconds early or late.
_MIN_SHIFT = 5.0
_MIN_R2 = 0.3


def _drive(run: Run, hrf: Hrf) -> Array:
    """The (volume, event) responses under the √C model."""
    assert run.events is not None
    onsets, durations, contrasts = run.events[["onset", "duration", "contrast"]].to_numpy(float).T
    return np.asarray(event_regressors(run, onsets, durations, hrf) * np.sqrt(contrasts))


def split_half(run: Run, chosen: Array, hrf: Hrf, high_pass: float | None) -> float:
    """The correlation, over the chosen vertices, of the responses in the run's two halves."""
    drive = _drive(run, hrf)
    first = np.arange(drive.shape[1]) < drive.shape[1] / 2
    model = linear_model(run, drive @ np.column_stack([first, ~first]), high_pass)
    if chosen.sum() < 3 or not np.isfinite(model.inflation).all():
        return np.nan
    maps = run.bold[chosen] @ model.weights.astype(run.bold.dtype)
    return float(np.corrcoef(maps.T)[0, 1]) if np.ptp(maps, axis=0).all() else np.nan


def timing_offset(run: Run, chosen: Array, hrf: Hrf, high_pass: float | None) -> float | None:
    """How late the response is, in seconds, if a strong one is far out of step with the events.

    Onsets counted from the wrong volume leave good data and a weak fit, just as blindness does.
    """
    if not chosen.any():
        return None
    nuisance = nuisance_basis(run, high_pass)
    columns = [run.bold[chosen].mean(axis=0, dtype=float)]
    # The response is smooth, so one copy that outlasts the run serves for every shift.
    extra = int(_SHIFTS[-1] / run.tr) + 1
    longer = replace(
        run,
        bold=np.empty((0, run.n_volumes + 2 * extra)),
        start_time=run.start_time - extra * run.tr,
    )
    drive = _drive(longer, hrf).sum(axis=1)
    columns += [np.interp(run.times - shift, longer.times, drive) for shift in _SHIFTS]
    left = np.column_stack(columns)
    left -= nuisance @ (nuisance.T @ left)
    left /= np.linalg.norm(left, axis=0).clip(1e-12)
    r2 = (left[:, 0] @ left[:, 1:]).clip(0) ** 2
    best, in_time = r2.argmax(), r2[np.abs(_SHIFTS) < _MIN_SHIFT].max()
    return float(_SHIFTS[best]) if r2[best] > max(_MIN_R2, 1.15 * in_time) else None
