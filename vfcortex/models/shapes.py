"""The shapes that a contrast response may take, compared by leaving out one contrast at a time."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from vfcortex.arrays import Array

SHAPES = ("sqrt", "linear", "power", "naka-rushton")
# Two contrasts to fit a shape, and one to predict.
MIN_CONTRASTS = 3
# The shapes are nested, or nearly, so a freer one often predicts a little better by chance. It
# must gain this much log likelihood over the shapes with no free parameter.
_COMPLEXITY_PENALTY = np.array([0.0, 0.0, 1.25, 1.25])
# No response is known better than this share of the largest: the HRF is never exact, and the
# grids below resolve no more.
_TOLERANCE = 0.01
# Each shape's (exponent, c50), with equal prior weight on every row.
_GRIDS = {
    "sqrt": np.array([[0.5, np.nan]]),
    "linear": np.array([[1.0, np.nan]]),
    "power": np.array(list(product(np.geomspace(0.05, 2.5, 90), [np.nan]))),
    "naka-rushton": np.array(list(product(np.geomspace(1, 5, 10), np.geomspace(0.003, 0.8, 44)))),
}
# Series at a time, to bound the memory.
_BATCH = 512


def response(contrast: Array, exponent: Array, c50: Array) -> Array:
    """``C^n / (C^n + c50^n)``, or ``C^n`` where ``c50`` is NaN."""
    raised = contrast**exponent
    return np.asarray(raised / np.where(np.isnan(c50), 1, raised + c50**exponent))


@dataclass(frozen=True, eq=False)
class ShapeFits:
    """Every shape's fit to several series. The shapes are in the order of `SHAPES`.

    Attributes
    ----------
    score : (series, shape)
        The log likelihood of each contrast's response, predicted from the others, summed, less
        that under √C. Scores of independent responses add.
    exponent, c50 : (series, shape)
        ``c50`` is a Michelson fraction, and NaN but for Naka-Rushton.
    amplitude : (series, shape)
        The fitted response at full contrast.
    """

    score: Array
    exponent: Array
    c50: Array
    amplitude: Array

    def curves(self, contrast: Array) -> Array:
        """The fitted responses, as (series, shape, contrast)."""
        return curve(contrast, self.amplitude, self.exponent, self.c50)


def curve(contrast: Array, amplitude: Array, exponent: Array, c50: Array) -> Array:
    """Responses that reach ``amplitude`` at full contrast, with contrast on a new last axis."""
    full = response(np.ones(1), exponent[..., None], c50[..., None])
    return amplitude[..., None] * response(contrast, exponent[..., None], c50[..., None]) / full


def best_shape(score: Array) -> Array:
    """The index in `SHAPES` of the shape that (..., shape) scores favour."""
    return np.asarray((score - _COMPLEXITY_PENALTY).argmax(axis=-1))


def compare(contrast: Array, beta: Array, covariance: Array, variance: Array) -> ShapeFits:
    """Fit every shape, and score it on contrasts that the fit has not seen.

    With as few as four contrasts, a best fit to three of them can predict anything for the fourth.
    So a prediction averages over the parameters that the other contrasts allow, and is scored by
    its likelihood.

    Parameters
    ----------
    contrast : (contrast,)
        Distinct, positive Michelson fractions: at least `MIN_CONTRASTS`.
    beta : (series, contrast)
        Finite responses.
    covariance : (contrast, contrast)
        Of a series' responses, but for its factor in ``variance``.
    variance : (series,)
    """
    precision = np.linalg.inv(covariance)
    least = (_TOLERANCE * np.abs(beta).max(axis=1)) ** 2 / np.diag(covariance).min()
    noise = np.sqrt(np.maximum(variance, least).clip(1e-30))
    scaled = beta / noise[:, None]
    fits = np.empty((4, len(beta), len(SHAPES)))
    for start, (column, shape) in product(range(0, len(beta), _BATCH), enumerate(SHAPES)):
        rows = slice(start, start + _BATCH)
        fits[:, rows, column] = _fit(_GRIDS[shape], contrast, scaled[rows], precision)
    score, exponent, c50, amplitude = fits
    return ShapeFits(score - score[:, :1], exponent, c50, amplitude * noise[:, None])


def _fit(grid: Array, contrast: Array, beta: Array, precision: Array) -> list[Array]:
    """One shape's score, exponent, c50 and amplitude, for responses of unit variance."""
    curves = response(contrast, grid[:, :1], grid[:, 1:])
    curves /= curves.max(axis=1, keepdims=True)
    weighted_curves, weighted_beta = curves @ precision, beta @ precision
    match, norm = beta @ weighted_curves.T, (curves * weighted_curves).sum(axis=1)
    whole, posterior = _marginal_likelihood(match, norm)
    score = len(contrast) * whole
    for left_out, weight in enumerate(np.diag(precision)):
        # Leaving a response out is a rank-one change of the precision matrix.
        share = weighted_curves[:, left_out] / weight
        rest = match - np.outer(weighted_beta[:, left_out], share)
        score -= _marginal_likelihood(rest, (norm - weight * share**2).clip(1e-12 * norm))[0]
    exponent, c50 = np.exp(posterior @ np.log(grid)).T
    fitted = curve(contrast, np.ones(len(beta)), exponent, c50)
    amplitude = (fitted * weighted_beta).sum(axis=1) / (fitted @ precision * fitted).sum(axis=1)
    return [score, exponent, c50, amplitude]


def _marginal_likelihood(match: Array, norm: Array) -> tuple[Array, Array]:
    """The log marginal likelihood, up to a constant, and each grid row's posterior.

    The amplitude is integrated out under a flat prior.
    """
    log = (match**2 / norm - np.log(norm)) / 2
    top = log.max(axis=1, keepdims=True)
    weight = np.exp((log - top).clip(-60).astype(np.float32))
    total = weight.sum(axis=1, keepdims=True, dtype=float)
    return (top + np.log(total))[:, 0], weight / total


def root_fit(contrast: Array, beta: Array, covariance: Array) -> tuple[Array, Array, int]:
    """Split (series, contrast) responses into what √C explains and smooth departures from it.

    Up to four contrasts, every departure counts. With more, testing for jagged ones too would only
    dilute the test.

    Returns
    -------
    z : (series,)
        The generalised least-squares slope over its standard error.
    misfit : (series,)
        Chi-squared.
    constraints
        Its degrees of freedom.
    """
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    basis, triangle = np.linalg.qr(whiten @ contrast[:, None] ** np.array([0.5, 0.25, 1, 1.5]))
    parts = beta @ whiten.T @ basis
    return parts[:, 0] * np.sign(triangle[0, 0]), (parts[:, 1:] ** 2).sum(axis=1), len(triangle) - 1


def slope(contrast: Array, beta: Array) -> Array:
    """The ``a`` of ``a·√C``, as the sector table has it, for (..., contrast) responses."""
    return np.asarray(beta @ np.sqrt(contrast) / contrast.sum())
