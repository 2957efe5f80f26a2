"""From a tracker's samples to short paths of the eye.

A tenth of a degree of tracker noise is a third of a cycle at 3 cpd. Taken for movement, it would
explain away a real loss of vision, so only movement that stands clear of the noise is kept.
"""

from collections.abc import Iterator, Sequence
from math import ceil
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.special import chdtri, ndtri

from vfcortex.arrays import Array
from vfcortex.errors import InputError

Gaze: TypeAlias = pd.DataFrame | Sequence[pd.DataFrame]

SLOWEST_RATE = 20.0  # Hz; a slower tracker has no two samples while a cone sums light
LEAST_TRACKED = 0.5  # s, clear of gaps
ORIENTATIONS = (0, 45, 90, 135)  # degrees; of the gratings over which results are averaged
_FINEST_STEP = 0.01  # s; faster samples are averaged, which also whitens a tracker's own filter
_BRIDGED_GAP = 0.04  # s; a longer gap may be a blink
_BLINK_MARGIN = 0.1  # s on each side, when the lid drags the measured gaze
_PAUSE = 0.5  # s; a longer pause in the clock is shortened to this
_STRETCHES = (3, 5, 8, 12, 18, 27, 40)  # samples; the lengths over which lines are fitted
_LONGEST_STRETCH = 0.6  # s; about a long fixation
_SIGNIFICANT = 3.0  # standard errors by which a line's slope must differ from 0
_FALSE_BENDS = 0.01  # how often noise alone makes a straight stretch look bent
_WOBBLE_LAG = 0.04  # s; the scale on which a tracker's filtered noise wanders
_LARGEST_WOBBLE = 0.05  # degrees; wandering that is larger than this is the eye's
_NOISE_BLOCK = 500  # samples for each estimate of the noise


def sample_paths(gaze: Gaze, most: int, n_steps: int, step: float) -> Array:
    """Draw stretches of tracked gaze, with the noise removed, evenly from all the recordings.

    Returns
    -------
    numpy.ndarray
        Degrees, ``step`` seconds apart, with shape (``most``, ``n_steps``, 2).

    Raises
    ------
    InputError
        If no recording is fast enough, or too little of them is tracked.
    """
    recordings = [gaze] if isinstance(gaze, pd.DataFrame) else gaze
    usable = []
    for position, tracked, interval in _regular_recordings(recordings):
        span = ceil(n_steps * step / interval) + 1
        clear = ndimage.minimum_filter1d(tracked, span, mode="constant", origin=-(span // 2))
        usable.append((position, np.flatnonzero(clear), interval))
    seconds = np.array([len(starts) * interval for _, starts, interval in usable])
    if seconds.sum() < LEAST_TRACKED:
        raise InputError(
            "gaze",
            f"has under {LEAST_TRACKED:g} s of unbroken tracking at {SLOWEST_RATE:g} Hz or more",
            "Check that time is in seconds, or give a longer or faster recording",
        )

    rng = np.random.default_rng(0)
    shares = np.diff(np.round(np.cumsum(seconds) / seconds.sum() * most), prepend=0).astype(int)
    paths = []
    for (position, starts, interval), share in zip(usable, shares, strict=True):
        # One from each equal part, at random so as not to keep time with a nystagmus.
        picks = (np.arange(share) + rng.random(share)) / max(share, 1) * len(starts)
        index = starts[picks.astype(int), None] + np.arange(n_steps) * step / interval
        samples = np.arange(len(position))
        paths.append(np.stack([np.interp(index, samples, axis) for axis in position.T], axis=-1))
    return np.concatenate(paths)


def across_bars(paths: Array) -> Array:
    """Turn the paths, each in turn, as if the grating had one of the four `ORIENTATIONS`."""
    turn = np.exp(1j * np.radians(np.resize(ORIENTATIONS, len(paths))))
    turned = (paths[..., 0] + 1j * paths[..., 1]) * turn[:, None]
    return np.stack([turned.real, turned.imag], axis=-1)


def _regular_recordings(recordings: Sequence[pd.DataFrame]) -> Iterator[tuple[Array, Array, float]]:
    """Each usable recording's denoised positions, where they are tracked, and their interval."""
    for recording in recordings:
        position, interval = _resample(recording)
        found = np.isfinite(position).all(axis=1)
        if found.sum() < 10:
            continue
        bridged = np.ones(max(round(_BRIDGED_GAP / interval), 1) + 1, bool)
        gaps = ndimage.binary_opening(~found, bridged)
        tracked = ~ndimage.binary_dilation(gaps, iterations=ceil(_BLINK_MARGIN / interval))
        samples = np.arange(len(position))
        filled = [np.interp(samples, samples[found], axis[found]) for axis in position.T]
        cleaned = [_denoise(axis, found & tracked, interval) for axis in filled]
        yield np.column_stack(cleaned), tracked, interval


def _resample(recording: pd.DataFrame) -> tuple[Array, float]:
    """Positions on a regular clock, NaN where there are none; empty if the rate is too low."""
    try:
        samples = recording[["time", "x", "y"]].to_numpy(float, na_value=np.nan)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            "gaze", "lacks numeric columns time, x and y", "Give them in seconds and degrees"
        ) from error
    samples = samples[np.isfinite(samples[:, 0])]
    ticks = np.diff(samples[:, 0])
    forward = ticks[ticks > 0]
    if not forward.size or np.median(forward) > 1.01 / SLOWEST_RATE:
        return np.empty((0, 2)), _FINEST_STEP
    # The mean of the usual ticks, since a clock that rounds to milliseconds biases their median.
    native = float(forward[forward < 1.5 * np.median(forward)].mean())
    interval = native * max(1, round(_FINEST_STEP / native))
    # A clock that runs backwards starts a new run.
    clock = np.cumsum(np.r_[0, np.where((ticks < 0) | (ticks > _PAUSE), _PAUSE, ticks)])
    bins = np.floor((clock + native / 2) / interval).astype(int)

    found = np.isfinite(samples[:, 1:]).all(axis=1)
    kept = samples[found, 1:]
    if interval > native:
        # One sample is too brief for a movement here, so a lone spike is the tracker's.
        before, after = np.r_[kept[:1], kept[:-1]], np.r_[kept[1:], kept[-1:]]
        kept = np.clip(kept, np.minimum(before, after), np.maximum(before, after))
    counts = np.bincount(bins[found], minlength=bins[-1] + 1)
    sums = [np.bincount(bins[found], axis, minlength=len(counts)) for axis in kept.T]
    return np.column_stack(sums) / np.where(counts, counts, np.nan)[:, None], interval


def _noise_level(position: Array, measured: Array, interval: float) -> Array:
    """The standard deviation of the tracker's noise at each sample."""
    # Fast trackers filter their samples, which hides the noise between neighbours. Some filter so
    # hard that it becomes a slow wobble, but a large wobble is the eye's.
    quick = _roughness(position, measured, 2 if interval < 1.5 * _FINEST_STEP else 1)
    wobble = _roughness(position, measured, max(round(_WOBBLE_LAG / interval), 1))
    return np.maximum(quick, np.minimum(wobble, _LARGEST_WOBBLE))


def _roughness(position: Array, measured: Array, lag: int) -> Array:
    """The white noise that would make nearby samples, ``lag`` apart, this rough.

    Fourth differences ignore smooth movement, and their lower quartile ignores saccades.
    """
    kernel = np.zeros(4 * lag + 1)
    kernel[::lag] = 1, -4, 6, -4, 1
    rough = np.abs(ndimage.correlate1d(position, kernel / np.linalg.norm(kernel)))
    whole = ndimage.minimum_filter1d(measured, len(kernel), mode="constant")
    if not whole.any():
        whole = np.ones_like(whole)
    blocks = np.array_split(np.flatnonzero(whole), max(whole.sum() // _NOISE_BLOCK, 1))
    levels = [np.partition(rough[block], len(block) // 4)[len(block) // 4] for block in blocks]
    centres = [block.mean() for block in blocks]
    return np.asarray(np.interp(np.arange(len(position)), centres, levels) / ndtri(0.625))


def _denoise(position: Array, measured: Array, interval: float) -> Array:
    """Give each step the slope of the longest stretch about it that is straight within the noise.

    No straight stretch spans a saccade, which therefore stays sharp. A slope that noise could
    have made becomes zero.
    """
    variance = _noise_level(position, measured, interval) ** 2
    steps = np.diff(position)
    for length in _STRETCHES:
        if (length - 1) * interval > _LONGEST_STRETCH or length > len(position):
            break
        ramp = np.arange(length) - (length - 1) / 2
        slope = np.correlate(position, ramp) / (ramp @ ramp)
        total, squares = (np.correlate(p, np.ones(length)) for p in (position, position**2))
        misfit = squares - total**2 / length - slope**2 * (ramp @ ramp)
        noise = variance[: len(slope)]
        slope[slope**2 * (ramp @ ramp) < _SIGNIFICANT**2 * noise] = 0
        misfit[misfit > chdtri(length - 2, _FALSE_BENDS) * noise] = np.inf

        least = np.full(len(steps), np.inf)
        for offset in range(length - 1):
            covered = slice(offset, offset + len(slope))
            np.copyto(steps[covered], slope, where=misfit < least[covered])
            np.minimum(least[covered], misfit, out=least[covered])
    return np.cumsum(np.r_[position[0], steps])
