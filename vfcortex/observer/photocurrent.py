"""Phototransduction: equations 4 to 13 of Cottaris et al. (2020).

The state is opsin, phosphodiesterase, cGMP, calcium and slow calcium, in that order. Rates are
per second, and the current is the size of the inward current in pA, which light reduces.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import trapezoid
from scipy.linalg import expm
from scipy.optimize import brentq

from vfcortex.arrays import Array

# From the paper's Table 2, with concentrations in its units.
_PDE_DECAY = 22.0  # a second
_CGMP_DARK = 20.5  # the concentration of cGMP in the dark
_CGMP_GAIN = 0.02  # pA for each cubed unit of cGMP
_CGMP_POWER = 3  # the cooperativity of the channels that cGMP opens
_CYCLASE_HALF = 0.5  # the concentration of calcium that halves the synthesis of cGMP
_CYCLASE_POWER = 4  # the cooperativity of that inhibition
_CALCIUM_DARK = 1.0  # the concentration of calcium in the dark
_SLOW_DECAY = 0.4  # a second; absent from the table, so this is ISETBio's
# Each component of the noise: pA²/Hz, corner in Hz, exponent.
_NOISE = ((0.16, 55.0, 4.0), (0.045, 190.0, 2.5))


def current(state: Array) -> Array:
    """The photocurrent in pA."""
    _, _, cgmp, _, slow = state
    return np.asarray(_CGMP_GAIN * cgmp**_CGMP_POWER / (1 + slow / _CALCIUM_DARK))


@dataclass(frozen=True)
class Cascade:
    """The constants in which one kind of cone differs from another."""

    opsin_gain: float
    opsin_decay: float
    pde_dark: float
    calcium_decay: float

    @property
    def cyclase_max(self) -> float:
        """What balances the breakdown of cGMP in the dark."""
        inhibition = 1 + (_CALCIUM_DARK / _CYCLASE_HALF) ** _CYCLASE_POWER
        return self.pde_dark / _PDE_DECAY * _CGMP_DARK * inhibition

    @property
    def calcium_share(self) -> float:
        """What balances the extrusion of calcium in the dark."""
        return 2 * self.calcium_decay * _CALCIUM_DARK / (_CGMP_GAIN * _CGMP_DARK**_CGMP_POWER)

    def _cyclase(self, calcium: float) -> float:
        return self.cyclase_max / (1 + (calcium / _CYCLASE_HALF) ** _CYCLASE_POWER)

    def change(self, state: Array, rate: float) -> Array:
        """The state's rate of change, under ``rate`` excitations a second."""
        opsin, pde, cgmp, calcium, slow = state
        return np.array(
            [
                self.opsin_gain * rate - self.opsin_decay * opsin,
                opsin + self.pde_dark - _PDE_DECAY * pde,
                self._cyclase(calcium) - pde * cgmp,
                self.calcium_share * current(state) - self.calcium_decay * calcium,
                _SLOW_DECAY * (calcium - slow),
            ]
        )

    def steady_state(self, rate: float) -> Array:
        """The state once adapted to ``rate`` excitations a second."""
        opsin = self.opsin_gain * rate / self.opsin_decay
        pde = (opsin + self.pde_dark) / _PDE_DECAY

        def state(calcium: float) -> Array:
            return np.array([opsin, pde, self._cyclase(calcium) / pde, calcium, calcium])

        return state(brentq(lambda ca: self.change(state(ca), rate)[3], 0, 2 * _CALCIUM_DARK))

    def impulse_response(self, rate: float, step: float, n_steps: int) -> Array:
        """The fall in current, in pA, at each lag from 0 after one extra excitation.

        This is the cascade linearised about its steady state at ``rate`` excitations a second.
        ``step`` is in seconds.
        """
        # A tiny imaginary step differentiates without rounding error.
        tiny = 1e-20
        nudged = self.steady_state(rate)[:, None] + 1j * tiny * np.eye(5)
        advance = expm(self.change(nudged, rate).imag / tiny * step)
        readout = -current(nudged).imag / tiny

        response = np.empty(n_steps)
        deviation = np.array([self.opsin_gain, 0, 0, 0, 0])
        for lag in range(n_steps):
            response[lag] = readout @ deviation
            deviation = advance @ deviation
        return response


# The paper tabulates the foveal constants. Its code runs ISETBio's default, the peripheral ones,
# and only those reproduce its figures.
CASCADES = {
    "peripheral": Cascade(opsin_gain=10, opsin_decay=22, pde_dark=2000, calcium_decay=9),
    "foveal": Cascade(opsin_gain=12, opsin_decay=10, pde_dark=700, calcium_decay=5),
}


def noise_spectrum(frequency: Array) -> Array:
    """The one-sided spectrum of a cone's own noise, in pA²/Hz."""
    return np.sum([a / (1 + (frequency / corner) ** 2) ** n for a, corner, n in _NOISE], axis=0)


def noise_autocovariance(step: float, n_steps: int) -> Array:
    """The noise's covariance in pA² at each lag from 0, up to the Nyquist frequency of ``step``."""
    frequency = np.linspace(0, 0.5 / step, 2001)
    waves = np.cos(2 * np.pi * np.outer(np.arange(n_steps) * step, frequency))
    return np.asarray(trapezoid(noise_spectrum(frequency) * waves, frequency))
