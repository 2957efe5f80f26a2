"""Bounded Levenberg-Marquardt for ``y ≈ amplitude × X @ response(theta)``, amplitude ≥ 0.

The amplitude is projected out (Kaufman's variable projection), and the data enter only as X'y, y'y
and R, where X = QR, so an iteration costs the same however long the scan. The cost is
``log(RSS) + weight × Σ z²``, with z each parameter's distance from its prior mean in SDs: the
negative log posterior, once the noise variance is profiled out, if weight is 1 / (independent
samples). A weight of 0 is plain least squares.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import types

from vfcortex.arrays import Array
from vfcortex.models.fitting.compiled import (
    EQUATION,
    MATRIX,
    SINGLE_MATRIX,
    STACK,
    VECTOR,
    compiled,
    subroutine,
)
from vfcortex.models.fitting.model import TuningModel

# A guard against cycling.
MAX_STEPS = 80
# Stop when the next step is expected to gain less than this share of the RSS.
TOLERANCE = 3e-5
# Give up on a rival start when this many times its expected gain would not make it the best.
PATIENCE = 3.0
# A prediction with less energy than this is rounding error, as from a pRF far off the screen.
_NEGLIGIBLE = 1e-16
# The columns of the kernel's ``limits``: each parameter's bounds and prior.
_LOWER, _UPPER, _MEAN, _SD = range(4)
# `_inner_products` is unrolled for a response and four derivatives, as many as any model has.
_ROWS_AT_ONCE = 5


@dataclass(frozen=True, eq=False)
class Minima:
    """The best minimum found for each vertex.

    Attributes
    ----------
    theta : (vertex, parameter)
    amplitude : (vertex,)
        0 if no positive amplitude fits.
    response : (vertex, feature)
        At unit amplitude.
    moments : (vertex, 1 + parameter, 1 + parameter)
        Inner products of the predicted time series and its derivatives, at unit amplitude.
    """

    theta: Array
    amplitude: Array
    response: Array
    moments: Array

    @property
    def max_response(self) -> Array:
        """The fitted response to the most effective stimulus."""
        return np.asarray(self.amplitude * self.response.max(axis=1))

    @property
    def explained(self) -> Array:
        """The fit's sum of squares."""
        return np.asarray(self.amplitude**2 * self.moments[:, 0, 0])


def minimise(
    model: TuningModel, root: Array, cross: Array, total: Array, weight: Array, starts: Array
) -> Minima:
    """Refine each vertex's starts, given R, (vertex, feature) X'y and (vertex,) y'y.

    ``starts`` is (vertex, start, parameter), the most promising first; NaN ends a vertex's list.
    """
    n, _, p = starts.shape
    found = Minima(
        np.empty((n, p)), np.empty(n), np.empty(cross.shape), np.empty((n, p + 1, p + 1))
    )
    limits = [(each.lower, each.upper, each.prior_mean, each.prior_sd) for each in model.parameters]
    compiled(_minimise, _SIGNATURE)(
        compiled(model.equation, EQUATION),
        model.values,
        model.images,
        *(np.ascontiguousarray(a, float) for a in (limits, root, cross, total, weight, starts)),
        found.theta,
        found.amplitude,
        found.response,
        found.moments,
    )
    return found


_SIGNATURE = types.void(
    types.FunctionType(EQUATION),
    *(MATRIX, SINGLE_MATRIX),
    *(MATRIX, MATRIX, MATRIX, VECTOR, VECTOR, STACK),
    *(MATRIX, VECTOR, MATRIX, STACK),
)


def _minimise(
    equation: Any,
    values: Array,
    images: Array,
    limits: Array,
    root: Array,
    cross: Array,
    total: Array,
    weight: Array,
    starts: Array,
    best_theta: Array,
    best_amplitude: Array,
    best_response: Array,
    best_moments: Array,
) -> None:
    # Loops throughout: numba takes seconds longer to compile array expressions.
    p, k = len(limits), root.shape[1]
    rows = (p + _ROWS_AT_ONCE) // _ROWS_AT_ONCE * _ROWS_AT_ONCE
    basis, product = np.zeros((rows, k)), np.zeros((rows, len(root)))
    moments, hessian, system = np.zeros((p + 1, p + 1)), np.zeros((p, p)), np.zeros((p, p + 1))
    theta, trial, descent = np.empty(p), np.empty(p), np.empty(p)
    for v in range(len(starts)):
        best = np.inf
        for start in range(starts.shape[1]):
            if np.isnan(starts[v, start, 0]):
                break
            for i in range(p):
                trial[i] = starts[v, start, i]
            cost, expected, damping = np.inf, np.inf, 1e-3
            for _ in range(MAX_STEPS):
                equation(trial, values, images, basis)
                _inner_products(basis, root, product, moments)
                energy, match = moments[0, 0], _dot(basis, 0, cross, v)
                amplitude = match / energy if match > 0 and energy > _NEGLIGIBLE else 0.0
                rss = max(total[v] - amplitude * match, 1e-13 * total[v], 1e-300)
                new = np.log(rss) + weight[v] * _penalty(trial, limits)
                if new < best:
                    best, best_amplitude[v] = new, amplitude
                    for j in range(k):
                        best_response[v, j] = basis[0, j]
                    for i in range(p + 1):
                        for j in range(p + 1):
                            best_moments[v, i, j] = moments[i, j]
                    for i in range(p):
                        best_theta[v, i] = trial[i]
                if new < cost:
                    if amplitude == 0:
                        break
                    if cost < np.inf:  # Nielsen's rule
                        damping *= max(0.2, 1 - (2 * min((cost - new) / expected, 1.0) - 1) ** 3)
                    cost = new
                    # Half the cost's gradient, negated, and half its Gauss-Newton Hessian.
                    for i in range(p):
                        theta[i], along = trial[i], moments[0, i + 1]
                        slope = amplitude * (_dot(basis, i + 1, cross, v) - amplitude * along)
                        precision = weight[v] / limits[i, _SD] ** 2
                        descent[i] = slope / rss - precision * (theta[i] - limits[i, _MEAN])
                        for j in range(p):
                            inner = moments[i + 1, j + 1] - along * moments[0, j + 1] / energy
                            hessian[i, j] = amplitude * amplitude * inner / rss
                        hessian[i, i] += precision
                else:
                    damping *= 8
                expected = _propose(theta, descent, hessian, damping, limits, system, trial)
                if not expected > max(TOLERANCE, (cost - best) / PATIENCE):
                    break


@subroutine
def _propose(
    theta: Array,
    descent: Array,
    hessian: Array,
    damping: float,
    limits: Array,
    system: Array,
    trial: Array,
) -> float:
    """Put a damped step within the bounds in ``trial``, and return the gain expected of it."""
    p = len(theta)
    # Damp in units of prior SDs. Marquardt's own scaling, by the Hessian's diagonal, sends a
    # parameter that the data hardly constrain straight to a bound.
    ridge = 1e-12
    for i in range(p):
        ridge += damping * hessian[i, i] * limits[i, _SD] ** 2 / p
        trial[i] = np.nan
    # A parameter that would cross a bound is held there, and the rest are solved for again.
    for _ in range(p):
        for i in range(p):
            held = not np.isnan(trial[i])
            for j in range(p):
                system[i, j] = 0.0 if held else hessian[i, j]
            system[i, i] += 1.0 if held else ridge / limits[i, _SD] ** 2
            system[i, p] = trial[i] - theta[i] if held else descent[i]
        _eliminate(system)
        first, reach = -1, 1.0
        for i in range(p):
            bound = limits[i, _UPPER] if system[i, p] > 0 else limits[i, _LOWER]
            if np.isnan(trial[i]) and abs(bound - theta[i]) < reach * abs(system[i, p]):
                first, reach = i, (bound - theta[i]) / system[i, p]
        if first < 0:
            break
        trial[first] = limits[first, _UPPER] if system[first, p] > 0 else limits[first, _LOWER]
    for i in range(p):
        if np.isnan(trial[i]):
            trial[i] = theta[i] + system[i, p]
    expected = 0.0
    for i in range(p):
        slope = 2 * descent[i]
        for j in range(p):
            slope -= hessian[i, j] * (trial[j] - theta[j])
        expected += slope * (trial[i] - theta[i])
    return abs(expected)


@subroutine
def _eliminate(system: Array) -> None:
    """Solve the augmented system [A | b] in place, leaving the solution in its last column."""
    p = len(system)
    for i in range(p):
        scale = 1 / system[i, i]
        for j in range(i, p + 1):
            system[i, j] *= scale
        for row in range(p):
            factor = system[row, i] if row != i else 0.0
            for j in range(i, p + 1):
                system[row, j] -= factor * system[i, j]


@subroutine
def _penalty(theta: Array, limits: Array) -> float:
    total = 0.0
    for i in range(len(theta)):
        total += ((theta[i] - limits[i, _MEAN]) / limits[i, _SD]) ** 2
    return total


@subroutine
def _dot(a: Array, i: int, b: Array, j: int) -> float:
    total = 0.0
    for k in range(a.shape[1]):
        total += a[i, k] * b[j, k]
    return total


@subroutine
def _inner_products(basis: Array, root: Array, product: Array, moments: Array) -> None:
    """``basis @ root.T``, times its own transpose. The basis is padded to whole fives of rows."""
    # The hottest loop. Reading the matrix once for five rows is twice as fast as BLAS at this size.
    for row in range(0, len(basis), _ROWS_AT_ONCE):
        for i in range(len(root)):
            s0 = s1 = s2 = s3 = s4 = 0.0
            # Skip the triangle's zeros in whole vectors. Unsigned, or the loop is not vectorised.
            for j in range(np.uint64(i - i % 8), np.uint64(root.shape[1])):
                s0 += root[i, j] * basis[row, j]
                s1 += root[i, j] * basis[row + 1, j]
                s2 += root[i, j] * basis[row + 2, j]
                s3 += root[i, j] * basis[row + 3, j]
                s4 += root[i, j] * basis[row + 4, j]
            product[row, i], product[row + 1, i], product[row + 2, i] = s0, s1, s2
            product[row + 3, i], product[row + 4, i] = s3, s4
    for i in range(len(moments)):
        for j in range(i + 1):
            moments[i, j] = moments[j, i] = _dot(product, i, product, j)
