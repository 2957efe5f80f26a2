"""The linear model of one run: least squares, with errors that allow for coloured noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from vfcortex.arrays import Array
from vfcortex.models.design import Run, nuisance_basis

# The noise spectrum is smoothed over this many hertz, and over enough bins for a steady estimate.
_SMOOTHING_HZ = 0.006
_MIN_SMOOTHING_BINS = 5.0


@dataclass(frozen=True, eq=False)
class LinearModel:
    """A design, solved once for any number of time series.

    Every estimate is a weighted sum of volumes, ``series @ weights``.

    Attributes
    ----------
    weights : (volume, regressor)
        The weights that give each regressor's beta.
    inflation : (regressor,)
        How many times the rest of the design multiplies each beta's variance; infinite if the
        beta cannot be estimated.
    basis : (volume, k)
        Orthonormal, spanning the whole design.
    """

    weights: Array
    inflation: Array
    basis: Array
    tr: float

    @property
    def residual_dof(self) -> int:
        return int(self.basis.shape[0] - self.basis.shape[1])

    def residual_spectrum(self, series: Array) -> Array:
        """The cosine transform of what the design leaves of (series, volume) data."""
        basis = self.basis.astype(series.dtype)
        return np.asarray(fft.dct(series - (series @ basis) @ basis.T, norm="ortho"))

    def variance_weights(self, weights: Array) -> Array:
        """``q`` such that ``residual_spectrum(series)**2 @ q`` is the variance of each estimate.

        That variance is the noise spectrum weighted by the estimate's own. The noise spectrum is
        the residuals', smoothed, and divided by the share that fitting leaves at each frequency.
        No shape is assumed for it, so slow noise that AR(1) misses is counted.
        """
        power = fft.dct(weights, norm="ortho", axis=0) ** 2
        return self._smooth(power / self._surviving[:, None])

    def variance(self, series: Array, weights: Array) -> Array:
        """The (series, estimate) sampling variance of ``series @ weights``."""
        return np.asarray(self.residual_spectrum(series) ** 2 @ self.variance_weights(weights))

    @cached_property
    def _surviving(self) -> Array:
        fitted = (fft.dct(self.basis, norm="ortho", axis=0) ** 2).sum(axis=1)
        return self._smooth(1 - fitted).clip(1e-6)

    def _smooth(self, spectrum: Array) -> Array:
        bins = max(_MIN_SMOOTHING_BINS, _SMOOTHING_HZ * 2 * len(self.basis) * self.tr)
        return np.asarray(ndimage.gaussian_filter1d(spectrum, bins, axis=0, mode="constant"))


def linear_model(run: Run, regressors: Array, high_pass: float | None) -> LinearModel:
    """Solve (volume, regressor) columns together with the run's drift and confounds."""
    nuisance = nuisance_basis(run, high_pass)
    own = regressors - nuisance @ (nuisance.T @ regressors)
    left, singular, right = np.linalg.svd(own, full_matrices=False)
    kept = singular > 1e-8 * max(float(np.linalg.norm(regressors)), 1e-30)
    weights = (left[:, kept] / singular[kept]) @ right[kept]
    estimable = (right[kept] ** 2).sum(axis=0) > 1 - 1e-6
    inflation = (weights**2).sum(axis=0) * (regressors**2).sum(axis=0)
    basis = np.column_stack([nuisance, left[:, kept]])
    return LinearModel(weights, np.where(estimable, inflation, np.inf), basis, run.tr)
