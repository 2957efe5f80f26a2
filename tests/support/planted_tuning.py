"""Runs with known tuning and pRFs, written from the papers' equations and not from our kernels."""

import numpy as np
import pandas as pd
from planted_responses import coloured

from vfcortex.models.design import Aperture, Run, convolution, event_regressors
from vfcortex.models.glm.hrf import SPM

TR = 1.5


def blocks(frequencies, contrasts, duration=1.5, rest=9.0):
    """Each frequency's contrasts, falling and later rising, with rests between."""
    rows, time = [], rest
    for order in (-1, 1):
        for frequency in frequencies:
            for contrast in contrasts[::order]:
                rows.append((time, duration, frequency, contrast))
                time += duration
            time += rest
    return pd.DataFrame(rows, columns=["onset", "duration", "spatial_frequency", "contrast"])


def ncsf_events():
    return blocks([3, 0.5, 12, 1, 18, 6], np.geomspace(0.004, 0.8, 8))


def psft_events():
    frequencies = np.random.default_rng(0).permutation(np.tile(np.geomspace(0.25, 12, 16), 8))
    onsets = 9 + TR * (np.arange(128) + 6 * (np.arange(128) // 32))
    return pd.DataFrame(
        {"onset": onsets, "duration": TR, "spatial_frequency": frequencies, "contrast": 0.9}
    )


def event_run(events, responses, hrf=SPM):
    """A run in which each vertex gives these (vertex, event) responses."""
    empty = Run(np.zeros((0, int(events["onset"].max() / TR) + 12)), TR)
    design = event_regressors(empty, events["onset"], events["duration"], hrf)
    return Run(np.atleast_2d(responses) @ design.T, TR, events)


def ncsf_run(sfp=2.0, csp=100.0, width=1.1, q=2.0, hrf=SPM):
    events = ncsf_events()
    f, c = events["spatial_frequency"].to_numpy(), events["contrast"].to_numpy()
    sensitivity = csp * 10 ** -((np.where(f < sfp, 0.68, width) * np.log10(f / sfp)) ** 2)
    return event_run(events, 2 * c**q / (c**q + sensitivity**-q), hrf)


def psft_run(peak=1.5, sigma=0.9):
    events = psft_events()
    f = events["spatial_frequency"].to_numpy()
    return event_run(events, 2 * np.exp(-(np.log(f / peak) ** 2) / (2 * sigma**2)))


def bars(rows=30, columns=40, width=16.0, directions=("down", "right", "up", "left")):
    """Bars that sweep a screen which is wider than it is high."""
    frames = []
    for direction in directions:
        size = rows if direction in ("down", "up") else columns
        for start in range(0, size - 2, 2)[:: 1 if direction in ("down", "right") else -1]:
            frame = np.zeros((rows, columns))
            frame[np.s_[start : start + 4] if size == rows else np.s_[:, start : start + 4]] = 1
            frames.append(frame)
        frames += [np.zeros((rows, columns))] * 8
    return Aperture(np.array(frames), width)


def prf_run(aperture, x, y, size):
    """By a sum over pixels, each split in nine. Row 0 is at the top."""
    fine = aperture.frames.repeat(3, axis=1).repeat(3, axis=2)
    _, rows, columns = fine.shape
    pixel = aperture.width / columns
    across = (np.arange(columns) - (columns - 1) / 2) * pixel
    up = ((rows - 1) / 2 - np.arange(rows))[:, None] * pixel
    field = np.exp(-((across - x) ** 2 + (up - y) ** 2) / (2 * size**2))
    overlap = (fine * field).sum(axis=(1, 2)) * pixel**2 / (2 * np.pi * size**2)
    empty = Run(np.zeros((0, len(fine))), TR)
    return Run((3 * convolution(empty, SPM) @ overlap)[None], TR, aperture=aperture)


def noisy(run, n, sd, rho=0.0, gain=1.0, seed=0):
    """``n`` copies of a run's one vertex, with AR(1) noise."""
    noise = coloured(np.random.default_rng(seed + 1), (n, run.n_volumes), 1, rho)
    return Run(np.reshape(gain, (-1, 1)) * run.bold + sd * noise, run.tr, run.events, run.aperture)
