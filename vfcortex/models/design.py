"""A run, and the regressors that every model builds from it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.models.glm.hrf import Hrf

HIGH_PASS = 128.0


@dataclass(frozen=True, eq=False)
class Aperture:
    """Where a pRF stimulus was: (volume, row, column), row 0 at the top; width in degrees."""

    frames: Array
    width: float


@dataclass(frozen=True, eq=False)
class Run:
    """One scan.

    Attributes
    ----------
    bold : (vertex, volume)
        Percent signal change. A vertex with no usable signal is all NaN.
    tr
        Seconds between volumes.
    events
        ``onset`` and ``duration`` in seconds, ``spatial_frequency`` in cpd, ``contrast`` as a
        Michelson fraction and, for motion, ``coherence`` as a fraction.
    confounds : (volume, regressor)
        Motion, and one spike for each censored volume.
    start_time
        When the first volume was sampled, on the events' clock.
    """

    bold: Array
    tr: float
    events: pd.DataFrame | None = None
    aperture: Aperture | None = None
    confounds: Array | None = None
    start_time: float = 0.0

    @property
    def n_volumes(self) -> int:
        return int(self.bold.shape[1])

    @property
    def seconds(self) -> float:
        return self.n_volumes * self.tr

    @property
    def times(self) -> Array:
        return self.start_time + self.tr * np.arange(self.n_volumes)


def percent_change(bold: Array, steady: Array | None = None) -> Array:
    """Scale (vertex, volume) data to percent signal change, as float32.

    Data whose typical vertex has a mean near 0 are taken to be in percent already; the choice is
    made once for the whole array. Flat vertices, those with a NaN, and raw ones with no positive
    mean become NaN. ``steady`` marks the volumes that count towards the mean.
    """
    data = np.array(bold, np.float32, order="C")
    usable = np.isfinite(data).all(axis=1)
    data[~usable] = 0
    usable &= np.ptp(data, axis=1) > 0
    counted = data if steady is None or steady.all() else data[:, steady]
    mean = counted.mean(axis=1, dtype=np.float64)
    if is_raw(counted[usable][:: max(1, usable.sum() // 2000)]):
        usable &= mean > 0
        data -= mean.astype(np.float32)[:, None]
        data *= (100 / np.where(usable, mean, 1)).astype(np.float32)[:, None]
    data[~usable] = np.nan
    return data


def is_raw(bold: Array) -> bool:
    """Whether (vertex, volume) data are intensities, whose mean dwarfs their variation."""
    return len(bold) > 0 and float(np.median(bold.mean(axis=1) / bold.std(axis=1).clip(1e-30))) > 4


def event_regressors(run: Run, onsets: Array, durations: Array, hrf: Hrf) -> Array:
    """The response to each event at unit height, as (volume, event)."""
    onsets, durations = np.asarray(onsets, float), np.asarray(durations, float)
    if hrf.step is None:
        # The share of each volume's interval that the event fills.
        starts = run.times[:, None]
        overlap = np.minimum(onsets + durations, starts + run.tr) - np.maximum(onsets, starts)
        return convolution(run, hrf) @ (overlap.clip(0) / run.tr)
    # A boxcar's response is the difference of two step responses, which needs no oversampling.
    lags = run.times[:, None] - onsets
    return _step_response(hrf, lags) - _step_response(hrf, lags - durations)


def convolution(run: Run, hrf: Hrf) -> Array:
    """The (volume, volume) matrix that turns a stimulus, one frame a volume, into its response."""
    index = np.arange(run.n_volumes)
    if hrf.step is not None:
        return event_regressors(run, index * run.tr, np.full(run.n_volumes, run.tr), hrf)
    lag = index[:, None] - index
    inside = (lag >= 0) & (lag < len(hrf.samples))
    return np.where(inside, hrf.samples[lag.clip(0, len(hrf.samples) - 1)], 0.0)


def _step_response(hrf: Hrf, lags: Array) -> Array:
    assert hrf.step is not None
    area = np.cumsum(hrf.samples) - hrf.samples / 2
    return np.asarray(np.interp(lags, np.arange(len(area)) * hrf.step, area, left=0.0))


def conditions(
    run: Run, hrf: Hrf, by: tuple[str, ...] = ("spatial_frequency", "contrast")
) -> tuple[pd.DataFrame, Array]:
    """A run's distinct conditions, sorted, and a (volume, condition) regressor for each."""
    assert run.events is not None
    events = run.events
    levels, which = np.unique(events[list(by)].to_numpy(float), axis=0, return_inverse=True)
    each = event_regressors(run, events["onset"].to_numpy(), events["duration"].to_numpy(), hrf)
    return pd.DataFrame(levels, columns=list(by)), each @ np.eye(len(levels))[which.ravel()]


def nuisance_basis(run: Run, high_pass: float | None = HIGH_PASS) -> Array:
    """An orthonormal (volume, k) basis of the mean, cosine drift and confounds.

    The drift holds every discrete cosine whose period is at least ``high_pass`` seconds.
    """
    n = run.n_volumes
    order = 0 if high_pass is None else min(n - 1, int(2 * n * run.tr / high_pass))
    columns = np.cos(np.pi / n * np.outer(np.arange(n) + 0.5, np.arange(order + 1)))
    if run.confounds is not None:
        columns = np.column_stack([columns, run.confounds - run.confounds.mean(axis=0)])
    norms = np.linalg.norm(columns, axis=0)
    left, singular, _ = np.linalg.svd(columns[:, norms > 0] / norms[norms > 0], full_matrices=False)
    return left[:, singular > 1e-8 * singular[0]]
