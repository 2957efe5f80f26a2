"""A mixed model for repeated measures: REML, with Kenward and Roger's small-sample correction.

statsmodels has neither an unstructured residual covariance nor small-sample degrees of freedom,
and its normal-theory p-values are far too small with six people an arm.

The covariance is linear in its parameters, V = Σ θ_k G_k, so it has no second derivatives. In the
sums below n is a participant, a to d are visits, p and q coefficients, and k and l parameters.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from vfcortex.arrays import Array
from vfcortex.normative.trial.linear import Estimate, NotEstimable, least_squares

# What is tried, in order, for each structure that a plan can name. Falling back to one variance
# for all visits would be anti-conservative at the last, where the variance is usually greatest.
_FALLBACKS = {
    "unstructured": ("unstructured", "common-covariance", "independent"),
    "compound-symmetry": ("compound-symmetry", "independent"),
}
_MAX_STEPS = 50  # Newton's method needs about 10 where the maximum is interior
_MAX_HALVINGS = 30  # of a step that lowers the likelihood
_CONVERGED = 1e-10  # the gain in log likelihood that one more step promises
_SINGULAR = 1e-7  # the smallest eigenvalue of a usable correlation matrix


@dataclass(frozen=True)
class MixedFit:
    """A fitted model.

    Attributes
    ----------
    coefficients
        Shape (p,).
    structure, visit_covariance
        The name of the covariance that was fitted, and its estimate, shape (visit, visit).
    naive_covariance, covariance
        Of the coefficients, before and after Kenward and Roger's correction, shape (p, p).
    """

    coefficients: Array
    structure: str
    visit_covariance: Array
    naive_covariance: Array
    covariance: Array
    _gradient: Array  # of the naive covariance by each variance parameter
    _parameter_covariance: Array

    def contrast(self, weights: Array) -> Estimate:
        """A weighted sum of the coefficients, with Kenward and Roger's degrees of freedom."""
        variance = weights @ self.covariance @ weights
        if not variance > 0:
            raise NotEstimable("too few have every visit to determine their covariance")
        slope = self._gradient @ weights @ weights
        naive = weights @ self.naive_covariance @ weights
        df = 2 * naive**2 / (slope @ self._parameter_covariance @ slope)
        return Estimate(float(weights @ self.coefficients), float(np.sqrt(variance)), float(df))


def fit_mixed(y: Array, design: Array, structure: str = "unstructured") -> MixedFit:
    """Fit repeated measures by restricted maximum likelihood.

    Parameters
    ----------
    y
        Shape (participant, visit), with NaN where a visit is missing.
    design
        Shape (participant, visit, coefficient).
    structure
        ``unstructured`` or ``compound-symmetry``. If too few people have every visit to determine
        it, the visits keep their own variances and share one covariance or, failing that, have
        none. The result names the structure used.
    """
    seen = ~np.isnan(y)
    ordinary = least_squares(y[seen], design[seen])
    residual = np.where(seen, y - design @ ordinary.coefficients, 0)
    unit = np.sqrt(np.sum(residual**2) / ordinary.df)
    # Dividing each visit's residuals by its own count keeps this guess positive definite.
    shares = residual / unit / np.sqrt(seen.sum(axis=0) * ordinary.df / seen.sum())
    guess = 0.99 * shares.T @ shares + 0.01 * np.eye(y.shape[1])
    scaled, design = np.where(seen, y / unit, 0), design * seen[..., None]
    for name in _FALLBACKS[structure]:
        try:
            best = _maximise(scaled, design, seen, _basis(name, y.shape[1]), guess)
            return _kenward_roger(best, name, unit)
        except np.linalg.LinAlgError:
            continue
    raise NotEstimable("the covariance between visits could not be estimated")


def _basis(structure: str, size: int) -> Array:
    """The matrices G_k, shape (parameter, visit, visit)."""
    identity = np.eye(size)
    variances = [np.diag(row) for row in identity]
    covariances = [np.outer(a, b) + np.outer(b, a) for a, b in combinations(identity, 2)]
    common = [1 - identity] if size > 1 else []
    return np.array(
        {
            "unstructured": variances + covariances,
            "common-covariance": variances + common,
            "compound-symmetry": [identity, *common],
            "independent": variances,
        }[structure]
    )


class _Likelihood:
    """The restricted likelihood and its derivatives at one covariance."""

    def __init__(self, y: Array, design: Array, seen: Array, basis: Array, theta: Array) -> None:
        self.basis, self.theta = basis, theta
        self.v = np.tensordot(theta, basis, 1)
        sd = np.diag(np.linalg.cholesky(self.v))
        if np.min(sd**2 / np.diag(self.v)) < _SINGULAR:
            raise np.linalg.LinAlgError("the covariance is singular")
        # Padding missing visits with the identity lets everyone be inverted in one call.
        both = seen[:, :, None] & seen[:, None, :]
        padded = np.where(both, self.v, np.eye(len(self.v)))
        self.precision = np.linalg.inv(padded) * both
        self.weighted = self.precision @ design
        information = np.tensordot(design, self.weighted, ([0, 1], [0, 1]))
        self.phi = np.linalg.inv(information)
        self.beta = self.phi @ np.tensordot(y, self.weighted, 2)
        residual = y - design @ self.beta
        self.u = np.einsum("nab,nb->na", self.precision, residual)
        determinants = np.linalg.slogdet(padded)[1].sum() + np.linalg.slogdet(information)[1]
        self.log_likelihood = -(determinants + np.sum(residual * self.u)) / 2

    @cached_property
    def p(self) -> Array:
        """X'V⁻¹ G_k V⁻¹X, shape (k, p, q)."""
        products = np.tensordot(self.weighted, self.weighted, (0, 0))
        return np.tensordot(self.basis, products, ([1, 2], [0, 2]))

    @cached_property
    def hat(self) -> Array:
        return self.weighted @ self.phi @ self.weighted.transpose(0, 2, 1)

    def _traces(self, other: Array) -> Array:
        """Σ_n trace(G_k V⁻¹_n G_l other_n), shape (k, l)."""
        products = np.tensordot(self.precision, other, (0, 0))
        return np.tensordot(
            np.tensordot(self.basis, products, ([1, 2], [3, 0])), self.basis, ([1, 2], [1, 2])
        )

    @cached_property
    def score(self) -> Array:
        return np.tensordot(self.basis, self.u.T @ self.u - (self.precision - self.hat).sum(0)) / 2

    @cached_property
    def expected(self) -> Array:
        """Fisher's information about the variance parameters."""
        phi_p = self.phi @ self.p
        cross = np.tensordot(phi_p, phi_p, ([1, 2], [2, 1]))
        return (self._traces(self.precision - 2 * self.hat) + cross) / 2

    @cached_property
    def observed(self) -> Array:
        """The likelihood's curvature in the variance parameters."""
        moved = np.tensordot(
            self.basis, np.tensordot(self.weighted, self.u, (0, 0)), ([1, 2], [0, 2])
        )
        outer = self.u[:, :, None] * self.u[:, None, :]
        return self._traces(outer) - moved @ self.phi @ moved.T - self.expected


def _maximise(y: Array, design: Array, seen: Array, basis: Array, guess: Array) -> _Likelihood:
    """Newton's method where the likelihood is concave, and Fisher scoring elsewhere."""
    theta = np.tensordot(basis, guess) / basis.sum(axis=(1, 2))
    if np.linalg.eigvalsh(np.tensordot(theta, basis, 1))[0] < _SINGULAR * 1e3:
        theta = theta * basis.diagonal(0, 1, 2).max(axis=1)  # start with no covariance instead
    point = _Likelihood(y, design, seen, basis, theta)
    for _ in range(_MAX_STEPS):
        concave = np.linalg.eigvalsh(point.observed)[0] > 0
        curvature = point.observed if concave else point.expected
        step = np.linalg.solve(curvature, point.score)
        if concave and step @ point.score < _CONVERGED:
            return point
        for halving in range(_MAX_HALVINGS):
            try:
                moved = _Likelihood(y, design, seen, basis, point.theta + step / 2**halving)
            except np.linalg.LinAlgError:
                continue
            if moved.log_likelihood >= point.log_likelihood:
                point = moved
                break
        else:
            break
    raise np.linalg.LinAlgError("the likelihood has no interior maximum")


def _kenward_roger(best: _Likelihood, structure: str, unit: float) -> MixedFit:
    """Widen the coefficients' covariance for the uncertainty in the variance parameters."""
    w = np.linalg.inv(best.expected)
    pairs = np.tensordot(best.basis, np.tensordot(w, best.basis, 1), (0, 0))
    middle = np.einsum("abcd,nbc->nad", pairs, best.precision)
    q = np.tensordot(best.weighted, middle @ best.weighted, ([0, 1], [0, 1]))
    p_phi_p = (best.p @ best.phi @ np.tensordot(w, best.p, 1)).sum(axis=0)
    adjusted = best.phi + 2 * best.phi @ (q - p_phi_p) @ best.phi
    return MixedFit(
        coefficients=best.beta * unit,
        structure=structure,
        visit_covariance=best.v * unit**2,
        naive_covariance=best.phi * unit**2,
        covariance=adjusted * unit**2,
        _gradient=best.phi @ best.p @ best.phi * unit**2,
        _parameter_covariance=w,
    )
