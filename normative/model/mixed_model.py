"""The fitted mixed model of one metric in one layout, over areas, frequencies, eyes and visits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from vfcortex.arrays import Array
from vfcortex.normative.model import scales
from vfcortex.normative.model.controls import place_factors
from vfcortex.normative.model.covariates import Covariates
from vfcortex.normative.model.measures import Measure, Place
from vfcortex.normative.model.predictive import Predictive, mean
from vfcortex.normative.model.regions import Regions, regions_of
from vfcortex.normative.model.reml import LEVELS
from vfcortex.normative.model.scales import Scale
from vfcortex.normative.model.stored import Numbers
from vfcortex.normative.model.strata import Strata, strata_of

# Healthy cortex responds where its mean is this many SDs above what blind cortex measures.
_RESPONDS_SDS = 1.5
# The smallest loading, which keeps a weighted mean defined where nothing responds.
_LEAST_LOADING = 0.05
_GROUPINGS = {
    "person": "person",
    "eye": "person:eye",
    "visit": "person:visit",
    "scan": "person:visit:eye",
}


def factors_of(measures: Sequence[Measure], places: Sequence[Place]) -> dict[str, int]:
    """The factors of a grid of measures and places that vary, with their numbers of levels."""
    sizes = {
        "area": len({measure.area for measure in measures}),
        "frequency": len({measure.spatial_frequency for measure in measures}),
        **{name: len(levels) for name, levels in place_factors(places).items()},
    }
    return {name: size for name, size in sizes.items() if size > 1}


def loading_at(scale: Scale, normal: Array) -> Array:
    """`Scale.loading` at these working values."""
    return np.fmax(scale.loading(scale.inverse(normal)), _LEAST_LOADING)


@dataclass(frozen=True, eq=False)
class MixedModel:
    """The model's parameters, in working units. Arrays are (measure, place), unless noted.

    Attributes
    ----------
    normal
        The value expected at the controls' mean age and site. NaN with too few controls.
    effects, effect_covariance
        Of ``covariates``, where the loading is 1.
    components
        (level, term) variances: see `reml.RemlFit` and `terms`.
    total
        The distribution of a new person's residual.
    noise, se_trust
        The controls' usual se², and the share of a stated se² that their residuals bear out.
    n_controls, coverage
        How many controls have a value, and what share of their scans.
    set_aside
        The numbers of the controls who were left out as outliers.
    """

    measures: list[Measure]
    places: list[Place]
    scale: Scale
    normal: Numbers
    covariates: Covariates
    effects: Numbers
    effect_covariance: Numbers
    components: Numbers
    converged: bool
    total: Predictive
    noise: Numbers
    se_trust: float
    n_controls: Numbers
    coverage: Numbers
    set_aside: list[int]

    def __post_init__(self) -> None:
        per_cell = self.normal, self.total.variance, self.total.df, self.noise, self.coverage
        if {each.shape for each in per_cell} != {(len(self.measures), len(self.places))}:
            raise ValueError("a model does not have one number for each measure and place")
        if self.components.shape != (len(LEVELS), 2 ** len(self.factors)):
            raise ValueError("a model does not have one variance for each level and term")

    @property
    def metric(self) -> str:
        return self.measures[0].metric

    @property
    def layout(self) -> str:
        return self.places[0].layout

    @cached_property
    def factors(self) -> dict[str, int]:
        return factors_of(self.measures, self.places)

    @property
    def strata(self) -> Strata:
        return strata_of(tuple(self.factors.values()))

    @cached_property
    def regions(self) -> Regions:
        return regions_of(tuple(self.places))

    @cached_property
    def loading(self) -> Array:
        """How far each cell moves when the whole field moves by one unit."""
        return loading_at(self.scale, self.normal)

    @cached_property
    def blind(self) -> Array:
        """What blind cortex measures; minus infinity for a metric that it does not have."""
        value = scales.blind_value(self.metric)
        shape = self.normal.shape
        return (
            np.full(shape, -np.inf) if value is None else self.scale.forward(np.full(shape, value))
        )

    @cached_property
    def responds(self) -> Array:
        """Where healthy cortex clearly responds."""
        return np.asarray(self.normal - self.blind > _RESPONDS_SDS * np.sqrt(self.total.variance))

    @cached_property
    def judged(self) -> Array:
        """The cells behind indices and verdicts: those that respond or, if none does, all."""
        cells = np.isfinite(self.normal) & self.regions.inside[:, 0]
        return np.asarray(cells & self.responds if (cells & self.responds).any() else cells)

    @property
    def terms(self) -> dict[str, float]:
        """Each random effect's variance, by its name in `formula`. The last is the residual."""
        levels = {
            _GROUPINGS[level]: variances
            for level, variances in zip(LEVELS, self.components, strict=True)
            if np.isfinite(variances).all()
        }
        choices = product(*(("", f":{name}") for name in self.factors))
        crossed = ["".join(choice) for choice in choices]
        return {
            grouping + term: float(variance)
            for grouping, variances in levels.items()
            for term, variance in zip(crossed, variances, strict=True)
        }

    @property
    def formula(self) -> str:
        """The model in lme4's notation. ``cell`` is area × frequency × sector."""
        fixed = ["0", "cell"] if self.factors else ["1"]
        fixed += ["age"] * bool(self.covariates.ages) + ["site"] * bool(self.covariates.sites)
        random = [f"(1 | {name})" for name in list(self.terms)[:-1]]
        return f"working ~ {' + '.join(fixed + random)}"

    def expected(self, age: Array, site: Array) -> tuple[Array, Array]:
        """(scan, measure, place) expected values, and the variance that age and site add."""
        shift, variance = self.covariates.predict(age, site, self.effects, self.effect_covariance)
        expected = self.normal + shift[:, None, None] * self.loading
        return expected, variance[:, None, None] * self.loading**2

    def covariance(self, cells: Array, levels: Sequence[str] = LEVELS) -> Array:
        """The covariance that some levels give to one scan's cells, which are flat indices."""
        chosen = self.components[[LEVELS.index(level) for level in levels]]
        return self.strata.covariance(np.nansum(chosen, axis=0), cells)

    def measure_covariance(self, levels: Sequence[str] = LEVELS) -> Array:
        """`covariance` for the places of any one measure."""
        return self.covariance(np.arange(len(self.places)), levels)

    def noisy_covariance(self, cells: Array, levels: Sequence[str] = LEVELS) -> Array:
        """`covariance`, given back to cells in proportion to their loadings and their noise.

        REML finds the mean over cells. A weak cell has less of the random effects, and more noise.
        """
        relative = self.loading.ravel()[cells] / np.sqrt(np.mean(self.loading**2))
        residual = self.components[-1, -1]
        noise = self.se_trust * self.noise
        usual = min(float(mean(noise, axis=(0, 1))), residual)
        beyond = np.maximum(noise.ravel()[cells] - relative**2 * usual, 0)
        return self.covariance(cells, levels) * np.outer(relative, relative) + np.diag(beyond)

    def excess(self, se: Array, at: Array) -> Array:
        """The variance that errors of this size, at these values, add to the controls' usual.

        A small ``se`` never narrows the limits: from a few runs it is often small by chance.
        """
        beyond = np.fmax((se * self.scale.derivative(at)) ** 2 - self.noise, 0)
        # With no se from the controls, their noise is in their spread, but its size is unknown.
        return np.asarray(np.where(self.noise > 0, self.se_trust * beyond, 0))
