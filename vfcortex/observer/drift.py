"""Fixational drift as a random walk with delayed feedback (Mergenthaler and Engbert 2007)."""

import numpy as np
from scipy.signal import savgol_filter

from vfcortex.arrays import Array

STEP = 0.001  # s
# The model's constants are those that Cottaris et al. (2020) use.
_DEGREES_PER_UNIT = 0.5 / 60
_DAMPING = 0.25  # the share of the control signal that is lost at each step
_FEEDBACK = 0.15  # the gain of the delayed feedback
_STEEPNESS = 1.1  # of the feedback's saturating function
_CONTROL_NOISE = 0.075  # SD, in the model's units a step
_POSITION_NOISE = 0.35  # SD, in the model's units a step
_DELAYS = (70, 40)  # steps, horizontal and vertical
_SETTLING = 1000  # steps that are discarded, until the feedback is steady


def drift_paths(n_paths: int, n_steps: int, *, seed: int = 0) -> Array:
    """Eye positions in degrees, a millisecond apart, with shape (path, step, 2)."""
    rng = np.random.default_rng(seed)
    control = rng.normal(0, _CONTROL_NOISE, (_SETTLING + n_steps, 2, n_paths))
    delays = np.array(_DELAYS)
    for i in range(delays.max() + 1, len(control)):
        delayed = control[i - 1 - delays, [0, 1]]
        control[i] += (1 - _DAMPING) * control[i - 1] - _FEEDBACK * np.tanh(_STEEPNESS * delayed)
    steps = control[_SETTLING:] + rng.normal(0, _POSITION_NOISE, (n_steps, 2, n_paths))
    return np.cumsum(steps, axis=0).transpose(2, 0, 1) * _DEGREES_PER_UNIT


def mean_speed(paths: Array) -> float:
    """Mean speed in arcmin/s, after the 41 ms smoothing without which a random walk has none."""
    velocity = np.diff(savgol_filter(paths, 41, 3, axis=1)[:, 20:-20], axis=1) / STEP
    return float(np.linalg.norm(velocity, axis=2).mean() * 60)
