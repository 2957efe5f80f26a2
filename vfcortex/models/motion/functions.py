"""Fitting the contrast, coherence and duration functions to conditions' amplitudes.

Vertices, held-out conditions, permutations and resamples are all rows of one batch.

The paper's amplitudes trade off against its shape parameters, without limit as a function nears a
line. So each function is fitted by its change over the whole range, and converted afterwards.
"""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from vfcortex.arrays import Array
from vfcortex.errors import InputError
from vfcortex.models.motion.model import REFERENCE_DURATION, naka_rushton

Coherence: TypeAlias = Literal["saturating", "linear"]

# The first four enter linearly. Rate is 1 / kappa, so that 0 is a line.
_NAMES = ("contrast", "coherence", "both", "onset", "sigma", "rate", "delta")
_LINEAR = 4
# Sigma starts in the middle of the paper's Table 1, and its upper bound is full contrast.
_START = np.array([0, 0, 0, 0, 0.45, 0, 0])
_LOWEST = np.array([*[-np.inf] * _LINEAR, 0.02, -5, -0.5])
_HIGHEST = np.array([*[np.inf] * _LINEAR, 1, 10, 1.5])
# A guard against cycling.
_ITERATIONS = 60
_CURVATURES = ("sigma", "rate")


@dataclass(frozen=True, eq=False)
class MotionDesign:
    """A model of one design.

    Attributes
    ----------
    contrast, coherence, duration : (1 or batch, condition)
    free : (parameter,)
        Whether each is fitted; the others keep values that switch their term off.
    """

    contrast: Array
    coherence: Array
    duration: Array
    baseline: float
    free: Array

    @classmethod
    def of(
        cls, levels: pd.DataFrame, baseline: float, coherence: Coherence, interaction: bool
    ) -> "MotionDesign":
        """As much of the model as these conditions can determine."""
        if coherence not in ("saturating", "linear"):
            raise InputError(coherence, "is not a coherence function", "Use saturating or linear")
        columns = levels.to_numpy().T
        contrasts, coherences, durations = (len(np.unique(column)) for column in columns)
        terms = np.array([columns[0], columns[1], columns[0] * columns[1], np.ones(len(levels))])
        crossed = np.linalg.matrix_rank(terms) == _LINEAR
        free = np.array(
            [
                *(contrasts > 1, coherences > 1, interaction and crossed, True),
                *(contrasts > 2, coherences > 2 and coherence == "saturating", durations > 1),
            ]
        )
        separable = np.linalg.matrix_rank(terms[free[:_LINEAR]]) == free[:_LINEAR].sum()
        if not free[:2].any() or not separable or len(levels) < free.sum():
            raise InputError(
                "events",
                f"their {len(levels)} motion conditions cannot separate the model's terms",
                "Vary contrast and coherence independently, as the motion protocol does",
            )
        return cls(columns[:1], columns[1:2], columns[2:], baseline, free)

    @property
    def lowest(self) -> Array:
        """The lower bounds.

        Above the lowest contrast shown, the contrast function bends most when sigma is about 0.6
        of that contrast. Smaller values only mimic larger ones, with another amplitude.
        """
        sigma = np.array(_NAMES) == "sigma"
        faintest = min(self.baseline, self.contrast.min())
        return np.where(sigma, np.maximum(_LOWEST, 0.6 * faintest), _LOWEST)

    def onset_only(self) -> "MotionDesign":
        """The same design, with a response that depends on duration alone."""
        return replace(self, free=self.free & np.isin(_NAMES, ("onset", "delta")))

    def basis(self, parameters: Array, rows: Array | slice = slice(None)) -> Array:
        """The linear terms, as (batch, condition, term)."""
        sigma, rate, delta = parameters.T[_LINEAR:, :, None]
        contrast, coherence = (
            level if len(level) == 1 else level[rows] for level in (self.contrast, self.coherence)
        )
        rise = self._change(contrast, sigma) / self._change(self._far_contrast, sigma)
        curve = _saturation(coherence, rate)
        scale = (self.duration / REFERENCE_DURATION) ** -delta
        return np.stack([rise * scale, curve * scale, rise * curve * scale, scale], axis=-1)

    def predict(self, parameters: Array, rows: Array | slice = slice(None)) -> Array:
        """The amplitudes, as (batch, condition)."""
        return np.asarray((self.basis(parameters, rows) @ parameters[:, :_LINEAR, None])[..., 0])

    @property
    def _far_contrast(self) -> float:
        """Whichever end of the range of contrast is further from the baseline."""
        return 1.0 if self.baseline <= 0.5 else 0.0

    def _change(self, contrast: Array | float, sigma: Array) -> Array:
        return naka_rushton(contrast, sigma) - naka_rushton(self.baseline, sigma)

    def table(self, parameters: Array) -> pd.DataFrame:
        """The paper's parameters and sensitivities, missing where they were not fitted."""
        contrast, coherence, both, onset, sigma, rate, delta = np.where(
            self.free, parameters, np.nan
        ).T
        sigma_used = parameters[:, _NAMES.index("sigma")]
        alpha_contrast = contrast / self._change(self._far_contrast, sigma_used)
        levels = np.linspace(0, 1, 101)
        curve = _saturation(levels, np.nan_to_num(rate)[:, None])
        curved = np.where(rate == 0, np.nan, rate)
        product = contrast * coherence
        return pd.DataFrame(
            {
                "contrast_sensitivity": alpha_contrast,
                "coherence_sensitivity": coherence
                * (curve @ (levels - 0.5))
                / (101 * levels.var()),
                "contrast_response": alpha_contrast * self._change(1.0, sigma_used),
                "coherence_response": coherence,
                "alpha_contrast": alpha_contrast,
                "sigma": sigma,
                "alpha_coherence": coherence / np.where(np.isnan(curved), 1, -np.expm1(-curved)),
                "kappa": 1 / curved,
                "interaction": both / np.where(product == 0, np.nan, product),
                "onset": onset,
                "delta": delta,
            }
        )


def _saturation(coherence: Array, rate: Array) -> Array:
    """``1 - exp(-rate * coherence)``, scaled to reach 1, and smooth through a rate of 0."""
    return np.asarray(coherence * special.exprel(-rate * coherence) / special.exprel(-rate))


def solve(design: MotionDesign, amplitudes: Array, weights: Array) -> Array:
    """Weighted least squares by bounded Levenberg-Marquardt, a row at a time but all at once.

    ``amplitudes`` and ``weights`` broadcast to (batch, condition). Returns (batch, parameter).
    """
    amplitudes, roots, _ = np.broadcast_arrays(amplitudes, np.sqrt(weights), design.contrast)
    parameters = np.tile(np.maximum(_START, design.lowest), (len(amplitudes), 1))
    # The curvatures are weakly determined: freed before the rest is near, they run to a bound.
    for stage in (replace(design, free=design.free & ~np.isin(_NAMES, _CURVATURES)), design):
        _descend(stage, parameters, amplitudes, roots)
    return parameters


def _descend(design: MotionDesign, parameters: Array, amplitudes: Array, roots: Array) -> None:
    """Improve ``parameters`` in place, dropping each row from the batch once it has settled."""
    residual = (amplitudes - design.predict(parameters)) * roots
    damping, rows = np.full(len(amplitudes), 1e-3), np.arange(len(amplitudes))
    for _ in range(_ITERATIONS):
        jacobian = _jacobian(design, parameters[rows], rows) * roots[rows, :, None]
        trial = _step(parameters[rows], jacobian, residual[rows], damping[rows], design)
        missed = (amplitudes[rows] - design.predict(trial, rows)) * roots[rows]
        before, after = (residual[rows] ** 2).sum(axis=1), (missed**2).sum(axis=1)
        better = after < before
        parameters[rows[better]], residual[rows[better]] = trial[better], missed[better]
        damping[rows] *= np.where(better, 0.3, 10)
        rows = rows[np.abs(before - after) > 1e-4 * before]
        if not len(rows):
            return


def _jacobian(design: MotionDesign, parameters: Array, rows: Array) -> Array:
    basis = design.basis(parameters, rows)
    jacobian = np.concatenate([basis, np.zeros((*basis.shape[:2], len(_NAMES) - _LINEAR))], -1)
    here, nudge = (basis @ parameters[:, :_LINEAR, None])[..., 0], 1e-6
    for k in _LINEAR + np.flatnonzero(design.free[_LINEAR:]):
        there = design.predict(parameters + nudge * np.eye(len(_NAMES))[k], rows)
        jacobian[..., k] = (there - here) / nudge
    return jacobian


def _step(
    parameters: Array, jacobian: Array, residual: Array, damping: Array, design: MotionDesign
) -> Array:
    downhill = (residual[:, None] @ jacobian)[:, 0]
    # A parameter that presses on its bound is held, or clipping would spoil the others' steps.
    moving = design.free & np.where(downhill > 0, parameters < _HIGHEST, parameters > design.lowest)
    jacobian = jacobian * moving[:, None]
    normal = jacobian.transpose(0, 2, 1) @ jacobian
    diagonal = np.einsum("bii->bi", normal)
    diagonal += damping[:, None] * diagonal + 1e-12 * diagonal.max(axis=1, keepdims=True)
    step = np.linalg.solve(normal, (downhill * moving)[..., None])[..., 0]
    return np.asarray((parameters + step).clip(design.lowest, _HIGHEST))
