"""Contrast sensitivity after each stage of early vision, as in Cottaris et al. (2020)."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import toeplitz

from vfcortex.arrays import Array
from vfcortex.errors import InputError
from vfcortex.feedback import track
from vfcortex.observer import decision, drift, photocurrent
from vfcortex.observer.conditions import LUMINANCE, PUPIL, check_frequencies, check_viewing
from vfcortex.observer.pooling import Templates, templates_at
from vfcortex.observer.recording import Gaze, across_bars, sample_paths

STAGES = ("ideal", "template", "photocurrent", "energy", "drift")
FREQUENCIES = (0.3, 1.0, 2.0, 3.0, 4.0, 8.0, 12.0, 16.0, 24.0, 32.0, 50.0)  # cpd

BIN = 0.005  # s; the timing is the paper's
STIMULUS_BINS = 20  # the grating lasts 100 ms
RESPONSE_BINS = 30  # it is judged over 150 ms
_STEPS_PER_BIN = round(BIN / drift.STEP)
PATH_STEPS = RESPONSE_BINS * _STEPS_PER_BIN
STILL = np.zeros((1, PATH_STEPS, 2))
_PATHS = 1024  # of the eye: one for each of the paper's trials
_MEMORY_BINS = 400  # how long an excitation goes on affecting the current


@dataclass(frozen=True)
class TemplateOutput:
    """The templates' outputs, in the form that `vfcortex.observer.decision` takes."""

    signals: Array
    noise: Array

    def linear(self) -> float:
        return decision.learnt_sensitivity(decision.linear_correct, self.signals, self.noise)

    def energy(self) -> float:
        return decision.learnt_sensitivity(decision.energy_correct, self.signals, self.noise)


def excitations(templates: Templates, paths: Array) -> TemplateOutput:
    """Pooled cone excitations, along paths in degrees with shape (path, `PATH_STEPS`, 2)."""
    centred = paths - paths.mean(axis=1, keepdims=True)
    rates = templates.signal(centred).reshape(len(paths), RESPONSE_BINS, _STEPS_PER_BIN)
    shown = np.arange(RESPONSE_BINS) < STIMULUS_BINS
    noise = templates.photon_noise * BIN * np.eye(RESPONSE_BINS)
    return TemplateOutput(rates.mean(axis=2) * BIN * shown, noise)


def currents(templates: Templates, paths: Array, cascade: photocurrent.Cascade) -> TemplateOutput:
    """Pooled photocurrents, which carry the photon noise, filtered, and the cones' own noise."""
    impulse = cascade.impulse_response(templates.mean_rate, BIN, _MEMORY_BINS)
    filtering = np.tril(toeplitz(impulse[:RESPONSE_BINS]))
    echo = np.correlate(impulse, impulse, "full")[_MEMORY_BINS - 1 :][:RESPONSE_BINS]
    own = photocurrent.noise_autocovariance(BIN, RESPONSE_BINS)
    noise = toeplitz(templates.photon_noise * BIN * echo + templates.cone_noise * own)
    return TemplateOutput(excitations(templates, paths).signals @ filtering.T, noise)


def contrast_sensitivity(
    spatial_frequencies: Iterable[float] = FREQUENCIES,
    *,
    pupil: float = PUPIL,
    luminance: float = LUMINANCE,
    cones: str = "peripheral",
    gaze: Gaze | None = None,
) -> pd.DataFrame:
    """A model observer's sensitivity to a brief foveal grating, after each stage of early vision.

    Parameters
    ----------
    spatial_frequencies
        Cycles per degree, from 0.05 to 120.
    pupil
        Diameter in mm, from 2 to 6.
    luminance
        The screen's mean, in cd/m².
    cones
        Whose phototransduction to use: ``"peripheral"``, behind the figures of Cottaris et al.
        (2020), or the slower and more sensitive ``"foveal"`` of their table.
    gaze
        A recording, or several, with columns ``time x y`` in seconds and degrees. Its movements
        take the place of modelled drift in the last stage.

    Returns
    -------
    pandas.DataFrame
        ``spatial_frequency stage sensitivity``. Each stage adds to those before it: ``ideal``,
        ``template``, ``photocurrent``, ``energy``, ``drift``. Sensitivity is one over the contrast
        that gives 70.71% correct in two intervals. Below 1, full contrast is not enough; below
        0.01 it is given as 0.
    """
    frequencies = check_frequencies(spatial_frequencies)
    check_viewing(pupil, luminance)
    if cones not in photocurrent.CASCADES:
        raise InputError("cones", f"{cones!r} is not a kind of cone", "Give peripheral or foveal")
    cascade = photocurrent.CASCADES[cones]
    if gaze is None:
        paths = drift.drift_paths(_PATHS, PATH_STEPS)
    else:
        paths = sample_paths(gaze, _PATHS, PATH_STEPS, drift.STEP)
    paths = across_bars(paths)

    rows: list[tuple[float, str, float]] = []
    for frequency in track(frequencies, "Spatial frequencies"):
        templates = templates_at(frequency, pupil, luminance)
        still = currents(templates, STILL, cascade)
        found = (
            decision.ideal_sensitivity(np.sqrt(templates.information * STIMULUS_BINS * BIN)),
            excitations(templates, STILL).linear(),
            still.linear(),
            still.energy(),
            currents(templates, paths, cascade).energy(),
        )
        rows += [(frequency, stage, value) for stage, value in zip(STAGES, found, strict=True)]
    return pd.DataFrame(rows, columns=["spatial_frequency", "stage", "sensitivity"])
