"""How far one visit's value strays by chance, at whatever level the patient responds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vfcortex.arrays import Array
from vfcortex.normative.model.scales import DB, LOWEST_DB, Scale, deviation
from vfcortex.normative.model.variances import Retest

# The one-sided chance that a stable sector is beyond each of its limits.
LEVEL = 0.05


@dataclass(frozen=True, eq=False)
class Limits:
    """The controls' visit-to-visit variance, carried over to a patient.

    A slope's day-to-day variation is in proportion to it, and the scanner's noise is not. Controls
    show the two only at normal levels, so they are taken apart here: a blind sector keeps the
    noise and sheds the rest. Other metrics vary alike at every level of their working scale.
    Arrays have the sectors of ``retest`` on their last axis.
    """

    metric: str
    retest: Retest

    def scale(self, se: Array) -> Scale:
        """A scale on which a visit with these errors varies equally at every level."""
        if self.metric != "slope":
            return self.retest.scale
        at_zero = self._local * self._rest**2 + self._noise(se)
        return Scale("asinh", np.sqrt(at_zero / np.maximum(self._gain + self._local, 1e-8)))

    def variances(self, level: Array, se: Array, scale: Scale) -> tuple[Array, Array]:
        """One visit's variance on ``scale``: what the field shares, and what is the sector's."""
        retest = self.retest
        if self.metric != "slope":
            shared = retest.loading**2 * retest.gain_variance * np.ones_like(level)
            return shared, retest.sector_variance + retest.excess(se, level)
        noise = self._noise(se)
        # Noise that all sectors share passes for gain, but only as far as a sector responds.
        response = np.clip(level / np.maximum(retest.normal, self._rest), 0, 1)
        common = self._common / np.maximum(retest.noise, 1e-300)
        as_gain = noise * common * response * (2 - response)
        local = self._local * (level**2 + self._rest**2) + noise - as_gain
        stretch = scale.derivative(level) ** 2
        return (self._gain * level**2 + as_gain) * stretch, local * stretch

    def df(self, shared: Array, local: Array) -> Array:
        """Satterthwaite's degrees of freedom for the sum of the two variances."""
        doubt = shared**2 / max(self.retest.gain_df, 1) + local**2 / self.retest.sector_df
        return (shared + local) ** 2 / doubt

    def covariance(self, variance: Array, *, local: bool = False) -> Array:
        """Variances (visits, sectors) as covariances (visits, sectors, sectors).

        Sectors correlate as the controls' do, even where they are blind and have no gain: what the
        norms count as gain may be noise that all sectors share. ``local`` leaves the gain out.
        """
        sd = np.sqrt(variance)
        correlation = self.retest.correlation if local else sum(self._correlations)
        return np.asarray(sd[:, :, None] * correlation * sd[:, None, :])

    def region_df(self, weights: Array) -> Array:
        """`df` for weighted sums of sectors. ``weights`` has shape (..., sectors)."""
        return self.df(*(((weights @ part) * weights).sum(-1) for part in self._correlations))

    @cached_property
    def _correlations(self) -> tuple[Array, Array]:
        """The controls' correlation between sectors, as the gain's part and the rest."""
        retest = self.retest
        shared, local = retest.loading * np.sqrt(retest.gain_variance), retest.sector_variance**0.5
        shared, local = shared / np.hypot(shared, local), local / np.hypot(shared, local)
        return np.outer(shared, shared), np.outer(local, local) * retest.correlation

    def floor(self, se: Array) -> Array:
        """The least value that a ratio can be taken of."""
        if self.metric != "slope":
            return np.full(np.shape(se), -np.inf)
        least = np.maximum(self.retest.normal * np.exp(LOWEST_DB / DB), 1e-9)
        return np.maximum(np.sqrt(self._noise(se)), least)

    def change(self, value: Array, baseline: Array, floor: Array) -> Array:
        """In the units of the metric's deviation. What is below the floor counts as at it."""
        return deviation(self.metric, np.maximum(value, floor), np.maximum(baseline, floor))

    @cached_property
    def _to_raw(self) -> Array:
        """Turns a working variance at the normal level into the metric's units."""
        return self.retest.scale.derivative(self.retest.normal) ** -2.0

    @cached_property
    def _common(self) -> Array:
        """The working variance of noise that sectors share, which the norms count as gain."""
        return np.maximum(self.retest.noise - self.retest.sector_variance, 0)

    @cached_property
    def _gain(self) -> Array | float:
        """The variance of the day's gain, as a share of the response."""
        retest = self.retest
        if retest.scale.kind != "asinh":
            return 0.0
        as_gain = self._common / np.maximum(retest.loading**2, 1e-12)
        return np.maximum(retest.gain_variance - as_gain, 0) / DB**2

    @cached_property
    def _local(self) -> Array:
        """The variance of a sector's own day-to-day variation, as a share of the response."""
        retest = self.retest
        beyond_noise = np.maximum(retest.sector_variance - retest.noise, 0) * self._to_raw
        return beyond_noise / (np.maximum(retest.normal, 0) ** 2 + self._rest**2)

    @cached_property
    def _rest(self) -> Array:
        """The response below which a sector's own variation shrinks no further.

        It hardly shrinks at all if the controls have no errors by which to tell it from noise.
        """
        retest = self.retest
        size = np.sqrt(retest.normal**2 + retest.sector_variance * self._to_raw)
        noise = np.sqrt(retest.noise * self._to_raw)
        return np.where(noise > 0, np.maximum(size / 20, noise), 10 * size)

    def _noise(self, se: Array) -> Array:
        """The variance of measurement. Without an error of its own, a value has the controls'."""
        return np.where(se > 0, self.retest.trust * se**2, self.retest.noise * self._to_raw)
