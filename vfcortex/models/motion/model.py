"""The population response model of motion visibility (Birman and Gardner, 2018).

A trial's response is the sum of a contrast term, a coherence term, optionally their product, and a
constant for its onset. That scales a boxcar, less so the longer it is, which the HRF then blurs.
Responses are in percent signal change at the peak that a 500 ms trial evokes.
"""

from dataclasses import dataclass

import numpy as np

from vfcortex.arrays import Array
from vfcortex.models.design import Run, event_regressors
from vfcortex.models.glm.hrf import STEP, Hrf, gamma_density

# The Michelson contrast of the paper's dots between trials.
BASELINE_CONTRAST = 0.25
# Seconds: the trial in whose response the paper gives its amplitudes.
REFERENCE_DURATION = 0.5
# Seconds: the length of the paper's deconvolved responses.
RESPONSE_LENGTH = 40.5
# The paper does not give the gamma functions' order. With 6, its time constants put the peak and
# the undershoot where they are usually seen.
_ORDER = 6


def naka_rushton(contrast: Array | float, sigma: Array | float) -> Array:
    """The contrast term at unit amplitude, with the paper's fixed exponents."""
    return np.asarray(contrast**1.9 / (contrast**1.6 + sigma**1.6))


@dataclass(frozen=True, kw_only=True)
class MotionResponse:
    """One area's parameters.

    Attributes
    ----------
    alpha_contrast, sigma
        The amplitude and the semi-saturation contrast of `naka_rushton`.
    alpha_coherence, kappa
        The coherence term is ``alpha_coherence * (1 - exp(-coherence / kappa))``, or with no
        ``kappa``, ``alpha_coherence * coherence``.
    delta
        A trial twice as long gives ``2 ** -delta`` of what a linear system would.
    """

    alpha_contrast: float
    sigma: float
    alpha_coherence: float
    kappa: float | None = None
    interaction: float = 0.0
    onset: float
    delta: float

    def height(
        self,
        contrast: Array,
        coherence: Array,
        duration: Array,
        baseline: float = BASELINE_CONTRAST,
    ) -> Array:
        """Of each trial's boxcar. Contrast is the level shown, and ``baseline`` that in between."""
        rise = naka_rushton(contrast, self.sigma) - naka_rushton(baseline, self.sigma)
        form = coherence if self.kappa is None else -np.expm1(-coherence / self.kappa)
        by_contrast, by_coherence = self.alpha_contrast * rise, self.alpha_coherence * form
        total = by_contrast + by_coherence + self.interaction * by_contrast * by_coherence
        return np.asarray((total + self.onset) * (duration / REFERENCE_DURATION) ** -self.delta)


@dataclass(frozen=True)
class TwoGamma:
    """The paper's HRF: each gamma function's lag and time constant (s), and the second's weight."""

    t0: float = 2.0
    tau0: float = 0.52
    t1: float = 2.0
    tau1: float = 1.8
    alpha1: float = -0.24

    def at(self, lags: Array) -> Array:
        rise = gamma_density(lags - self.t0, _ORDER, self.tau0)
        return np.asarray(rise + self.alpha1 * gamma_density(lags - self.t1, _ORDER, self.tau1))

    def sampled(self) -> Hrf:
        curve = self.at(np.arange(0, RESPONSE_LENGTH, STEP))
        return Hrf("fitted two-gamma", curve / curve.sum())


def reference_peak(hrf: Hrf, tr: float) -> float:
    """The peak of the response to a 500 ms boxcar of unit height."""
    step = hrf.step or tr
    grid = Run(np.empty((0, len(hrf.samples))), step)
    return float(event_regressors(grid, np.zeros(1), np.array([REFERENCE_DURATION]), hrf).max())
