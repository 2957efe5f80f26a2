"""What a model tells the fitting engine.

Every model predicts ``amplitude × regressors @ response(parameters)``. There is one regressor for
each distinct thing shown, a *feature*: a grating of one frequency and contrast, or an aperture
frame.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from vfcortex.arrays import Array
from vfcortex.errors import InputError
from vfcortex.models.design import Run
from vfcortex.models.fitting.compiled import EQUATION, compiled
from vfcortex.models.glm.hrf import Hrf

# The (feature, feature) products of this many take 200 MB.
MAX_FEATURES = 5000


@dataclass(frozen=True)
class Parameter:
    """A parameter's bounds and Gaussian prior, on the scale on which it is fitted."""

    lower: float
    upper: float
    prior_mean: float
    prior_sd: float


def logarithmic(lower: float, upper: float, *, median: float, factor: float) -> Parameter:
    """A parameter fitted as its natural logarithm. One prior SD multiplies it by ``factor``."""
    return Parameter(*np.log([lower, upper, median, factor]))


@dataclass(frozen=True, eq=False)
class TuningModel:
    """A model, set up for the stimuli of some runs.

    Attributes
    ----------
    equation
        ``equation(theta, values, images, out)``, in the Python that numba compiles. It fills
        ``out[0]`` with the response to each feature, and ``out[1 + i]`` with its derivative with
        respect to ``theta[i]``.
    grids
        Starting points, each (candidate, parameter). Minima that may compete belong in different
        grids: the best candidate of each is refined if it comes close to the best of all.
    regressors
        Gives a run's (volume, feature) responses at unit height.
    report
        Turns (vertex, parameter) estimates into named columns.
    values, images
        The stimulus, as two-dimensional float64 and float32 arrays that the equation reads.
    """

    name: str
    equation: Callable[[Array, Array, Array, Array], None]
    parameters: Sequence[Parameter]
    grids: Sequence[Array]
    regressors: Callable[[Run, Hrf], Array]
    report: Callable[[Array], dict[str, Array]]
    n_features: int
    values: Array
    images: Array = field(default_factory=lambda: np.zeros((0, 0), np.float32))

    def evaluate(self, theta: Array) -> Array:
        """Responses and derivatives, (row, 1 + parameter, feature), at (row, parameter) values."""
        equation = compiled(self.equation, EQUATION)
        out = np.empty((len(theta), 1 + len(self.parameters), self.n_features))
        for point, result in zip(np.array(theta, float, order="C"), out, strict=True):
            equation(point, self.values, self.images, result)
        return out

    def penalty(self, theta: Array) -> Array:
        """The squared distance of (..., parameter) values from the prior's mean, in SDs."""
        mean, sd = np.array([(each.prior_mean, each.prior_sd) for each in self.parameters]).T
        z = (theta - mean) / sd
        return np.asarray(np.einsum("...i,...i", z, z))


def lattice(*axes: Array | Sequence[float]) -> Array:
    """Every combination of the axes' values, as (candidate, axis)."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def check_size(source: str, n_features: int, what: str) -> None:
    """Refuse a stimulus whose (feature, feature) products would not fit in memory."""
    if n_features > MAX_FEATURES:
        raise InputError(
            source,
            f"has {n_features} distinct {what}, over the limit of {MAX_FEATURES}",
            "Fit fewer runs together, or merge those that are nearly the same",
        )
