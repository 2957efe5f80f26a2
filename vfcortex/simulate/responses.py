"""The true response of each vertex. It is written apart from the models that are fitted to it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from vfcortex.arrays import Array
from vfcortex.field.coordinates import FOVEAL_OFFSET
from vfcortex.field.schema import AREAS
from vfcortex.models.design import Aperture
from vfcortex.simulate.anatomy import smooth_field
from vfcortex.simulate.people import Defect
from vfcortex.simulate.variation import DETAIL_WIDTH, Variation, cell_weights

# The two gratings of Chow-Wing-Bom et al. (2025), in cpd. Effects are drawn for each area at each.
FREQUENCIES = np.array([0.3, 3.0])
EFFECTS = (len(AREAS), len(FREQUENCIES))
# Percent signal change in V1, V2 and V3, at the best frequency and full contrast.
_FULL_RESPONSE = np.array([3.0, 2.4, 1.9])
# How much the best frequency and the peak sensitivity vary, as shares of how much the gain does.
_FREQUENCY_SHARE = 0.5
_SENSITIVITY_SHARE = 0.75
# Log SD of each vertex's departure from its neighbours.
_VERTEX_SD = 0.15
# Seconds between the samples of an HRF.
_STEP = 0.05


@dataclass(frozen=True, eq=False)
class Tissue:
    """The true properties of each vertex. Every array is (vertex,).

    Attributes
    ----------
    x, y
        The pRF's centre, in degrees.
    area
        An index into `AREAS`.
    gain
        The largest response, in percent signal change.
    tilt
        Half of the log of the factor by which the response at 3 cpd, against that at 0.3 cpd,
        departs from what the vertex's tuning gives.
    best_frequency, sensitivity
        The peak of the contrast sensitivity function, in cpd and as 1 / contrast.
    """

    x: Array
    y: Array
    area: Array
    gain: Array
    tilt: Array
    best_frequency: Array
    sensitivity: Array

    def at_vertices(self, effects: Array) -> Array:
        """From (area, frequency, cell) effects to (vertex, frequency) ones."""
        return np.asarray(np.einsum("vfc,vc->vf", effects[self.area], cell_weights(self.x, self.y)))

    def varied(self, effects: Array) -> Self:
        """The same tissue, its responses changed by (area, frequency, cell) log effects."""
        low, high = self.at_vertices(effects).T
        gain = self.gain * np.exp((low + high) / 2)
        return replace(self, gain=gain, tilt=self.tilt + (high - low) / 2)

    @property
    def size(self) -> Array:
        """The pRF's σ, in degrees."""
        return np.asarray(0.3 + 0.1 * np.hypot(self.x, self.y))

    def vision(self, defect: Defect | None) -> Array:
        """The share of its response that each vertex keeps."""
        return np.ones(len(self.x)) if defect is None else defect.vision(self.x, self.y, self.size)

    def lit(self, radius: float) -> Array:
        """The share of each pRF that lies within a stimulus of this radius."""
        return np.asarray(special.ndtr((radius - np.hypot(self.x, self.y)) / self.size))

    def slope(self, frequencies: Array) -> Array:
        """(vertex, frequency) response at full contrast, log-Gaussian in frequency."""
        octaves = np.log2(frequencies / (0.6 * self.best_frequency[:, None]))
        tilted = np.outer(self.tilt, np.interp(np.log(frequencies), np.log(FREQUENCIES), [-1, 1]))
        return np.asarray(self.gain[:, None] * np.exp(tilted - 0.5 * (octaves / 2.2) ** 2))

    def gratings(self, frequencies: Array, contrasts: Array, saturating: bool) -> Array:
        """(vertex, event) responses that grow with √C, or that saturate."""
        growth = 1.04 * contrasts**2 / (contrasts**2 + 0.2**2) if saturating else contrasts**0.5
        return np.asarray(self.slope(frequencies) * growth)

    def near_threshold(self, frequencies: Array, contrasts: Array) -> Array:
        """(vertex, event) responses that are at half height at a CSF's threshold."""
        decades = np.log10(frequencies / self.best_frequency[:, None])
        falloff = (np.where(decades < 0, 0.68, 1.2) * decades) ** 2
        drive = (contrasts * self.sensitivity[:, None] * 10**-falloff) ** 1.5
        return np.asarray(self.gain[:, None] * drive / (1 + drive))

    def mapped(self, aperture: Aperture, defect: Defect | None) -> Array:
        """(vertex, frame) overlap of each pRF with what the person can see of the aperture."""
        frames = aperture.frames.astype(np.float32)
        pixel = aperture.width / frames.shape[2]
        x, y = (pixel * (np.arange(n) - (n - 1) / 2) for n in (frames.shape[2], frames.shape[1]))
        x, y = np.meshgrid(x, -y)
        if defect is not None:
            frames = frames * defect.vision(x, y, 0.1).astype(np.float32)
        width = np.maximum(self.size, pixel / 2)[:, None]
        distance2 = (x.ravel() - self.x[:, None]) ** 2 + (y.ravel() - self.y[:, None]) ** 2
        fields = np.exp(-distance2 / (2 * width**2)) * pixel**2 / (2 * np.pi * width**2)
        return np.asarray(self.gain[:, None] * (fields @ frames.reshape(len(frames), -1).T))


def draw_tissue(
    truth: pd.DataFrame, age: float, variation: Variation, rng: np.random.Generator
) -> Tissue:
    """A person's tissue, from each vertex's true ``area x y eccentricity``."""
    x, y, r = (truth[name].to_numpy() for name in ("x", "y", "eccentricity"))
    area = truth["area"].map(AREAS.index).to_numpy(int)
    cosine, sine = x / r.clip(1e-6), y / r.clip(1e-6)
    places = np.column_stack([np.log(r + FOVEAL_OFFSET), cosine, sine])
    detail = variation.detail_sd * smooth_field(places, DETAIL_WIDTH, rng)
    # Responses are larger along the horizontal meridian, and in the lower field.
    anisotropy = 0.06 * (cosine**2 - sine**2) - 0.05 * sine
    gain = _FULL_RESPONSE[area] * np.exp(anisotropy + detail + variation.ageing(age))
    normal = Tissue(x, y, area, gain, np.zeros(len(x)), 3.2 * (r + 0.5) ** -0.5, 70 / (1 + r / 25))
    frequency, sensitivity = (
        normal.at_vertices(variation.person(rng, (len(AREAS), 1)))[:, 0] for _ in range(2)
    )
    scatter = np.exp(rng.normal(0, _VERTEX_SD, (3, len(x))))
    return replace(
        normal,
        gain=gain * scatter[0],
        best_frequency=normal.best_frequency * np.exp(_FREQUENCY_SHARE * frequency) * scatter[1],
        sensitivity=normal.sensitivity * np.exp(_SENSITIVITY_SHARE * sensitivity) * scatter[2],
    ).varied(variation.person(rng, EFFECTS))


def haemodynamics(onsets: Array, durations: Array, times: Array, lateness: float) -> Array:
    """(event, volume) BOLD responses to unit boxcars, through SPM's HRF made late or early."""
    lags = np.arange(0, 32, _STEP)
    peak, undershoot = (
        lags ** (shape - 1) * np.exp(-lags) / special.gamma(shape)
        for shape in (6 + lateness, 16 + lateness)
    )
    hrf = peak - undershoot / 6
    responses = np.zeros((len(onsets), len(times)))
    for duration in np.unique(durations):
        block = np.convolve(np.ones(max(1, round(duration / _STEP))), hrf / hrf.sum())
        clock, alike = (np.arange(len(block)) + 0.5) * _STEP, durations == duration
        responses[alike] = np.interp(times - onsets[alike, None], clock, block, left=0, right=0)
    return responses
