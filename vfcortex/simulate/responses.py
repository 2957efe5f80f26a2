"""The true response of each vertex. It is written apart from the models that are fitted to it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import signal, stats

from vfcortex.arrays import Array
from vfcortex.models.design import Aperture
from vfcortex.simulate.anatomy import smooth_field
from vfcortex.simulate.people import Defect

PERSON_SD, LOCAL_SD = 0.2, 0.15
VISIT_SD, VISIT_LOCAL_SD = 0.08, 0.06
_FULL_RESPONSE = {"V1": 3.0, "V2": 2.4, "V3": 1.9}
_STEP = 0.05


@dataclass(frozen=True, eq=False)
class Tissue:
    """True places (degrees), gain (percent), best frequency (cpd) and peak sensitivity."""

    x: Array
    y: Array
    gain: Array
    best_frequency: Array
    sensitivity: Array

    @property
    def size(self) -> Array:
        """The pRF's σ."""
        return np.asarray(0.3 + 0.1 * np.hypot(self.x, self.y))

    def vision(self, defect: Defect | None) -> Array:
        return np.ones(len(self.x)) if defect is None else defect.vision(self.x, self.y, self.size)

    def lit(self, radius: float) -> Array:
        return np.asarray(stats.norm.cdf((radius - np.hypot(self.x, self.y)) / self.size))

    def slope(self, frequencies: Array) -> Array:
        """(vertex, frequency) response at full contrast, log-Gaussian in frequency."""
        octaves = np.log2(frequencies / (0.6 * self.best_frequency[:, None]))
        return np.asarray(self.gain[:, None] * np.exp(-0.5 * (octaves / 2.2) ** 2))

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


def _over_field(x: Array, y: Array, rng: np.random.Generator) -> Array:
    """A unit Gaussian field whose patches are about the size of a sector at every eccentricity."""
    r = np.hypot(x, y).clip(1e-6)
    return smooth_field(np.column_stack([np.log(r + 0.75), x / r, y / r]), 0.6, rng)


def draw_tissue(truth: pd.DataFrame, age: float, rng: np.random.Generator) -> Tissue:
    """A person's tissue. People differ by a gain, which multiplies, and from place to place."""
    x, y, r = (truth[name].to_numpy() for name in ("x", "y", "eccentricity"))
    person = rng.normal(0, [PERSON_SD, 0.12, 0.15])
    gain = person[0] - 0.004 * (age - 40) + LOCAL_SD * _over_field(x, y, rng)
    # Responses are larger along the horizontal meridian, and in the lower field.
    gain += (0.06 * (x**2 - y**2) / r - 0.05 * y) / r.clip(1e-6)
    scatter = rng.normal(0, 0.15, (3, len(x)))
    return Tissue(
        x,
        y,
        truth["area"].map(_FULL_RESPONSE).to_numpy(float) * np.exp(gain + scatter[0]),
        3.2 * (r + 0.5) ** -0.5 * np.exp(person[1] + 0.1 * _over_field(x, y, rng) + scatter[1]),
        70 / (1 + r / 25) * np.exp(person[2] + 0.15 * _over_field(x, y, rng) + scatter[2]),
    )


def local_change(tissue: Tissue, rng: np.random.Generator) -> Array:
    """How one eye's gain differs, from place to place, on one day."""
    return np.asarray(np.exp(VISIT_LOCAL_SD * _over_field(tissue.x, tissue.y, rng)))


def haemodynamics(onsets: Array, durations: Array, times: Array, lateness: float) -> Array:
    """(event, volume) BOLD responses to unit boxcars, through SPM's HRF made late or early."""
    lags = np.arange(0, 32, _STEP)
    hrf = stats.gamma.pdf(lags, 6 + lateness) - stats.gamma.pdf(lags, 16 + lateness) / 6
    responses = np.zeros((len(onsets), len(times)))
    for duration in np.unique(durations):
        block = signal.fftconvolve(np.ones(max(1, round(duration / _STEP))), hrf / hrf.sum())
        clock, alike = (np.arange(len(block)) + 0.5) * _STEP, durations == duration
        responses[alike] = np.interp(times - onsets[alike, None], clock, block, left=0, right=0)
    return responses
