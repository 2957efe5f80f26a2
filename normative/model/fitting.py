"""Fitting the mixed model to controls' scans, and finding the limits of what is scored with it.

REML gives the normal field and the covariance. The controls' residuals are then stretched until
they spread as new people's would, and put through every calculation that a patient's are. Their
results correct the model's limits wherever real people do not follow it.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, TypeAdapter

from vfcortex.arrays import Array
from vfcortex.normative.model import height, predictive, scales
from vfcortex.normative.model.controls import MIN_CONTROLS, ControlScans
from vfcortex.normative.model.covariates import choose_covariates
from vfcortex.normative.model.height import Indices
from vfcortex.normative.model.mixed_model import MixedModel, factors_of, loading_at
from vfcortex.normative.model.outliers import outlying
from vfcortex.normative.model.predictive import People, Predictive, mean
from vfcortex.normative.model.region_tests import region_limits
from vfcortex.normative.model.regions import verdict_layouts
from vfcortex.normative.model.reml import RemlFit, fit_reml
from vfcortex.normative.model.repeats import RepeatVariances, repeat_variances
from vfcortex.normative.model.scales import Scale
from vfcortex.normative.model.strata import Strata, strata_of

# A sector is judged only against this many people: the fewest controls, less the one being scored.
_FEWEST = MIN_CONTROLS - 1
# The knees that are tried for slopes, as multiples of the normal response: from log to linear.
_STRAIGHTNESS = (0.0, 0.7, 1.4, 4.0)
# The fall in deviance that a straighter scale must bring: about the 5% point of χ² with 1 df.
_CLEARLY_BETTER = 4.0
# Evenness is a log SD, and is taken to vary at least this much between people.
_LEAST_EVENNESS_SD = 0.05

# Older versions of pydantic do not look inside a generic named tuple.
_N_INDICES = len(Indices._fields)
_EACH_INDEX: TypeAdapter[list[Predictive]] = TypeAdapter(
    Annotated[list[Predictive], Field(min_length=_N_INDICES, max_length=_N_INDICES)]
)
_StoredIndices = Annotated[
    Indices[Predictive],
    PlainValidator(lambda stored: Indices(*_EACH_INDEX.validate_python(stored))),
    PlainSerializer(list, return_type=list[Predictive]),
]


@dataclass(frozen=True, eq=False)
class FieldLimits:
    """The limits that a layout needs to carry a verdict.

    Attributes
    ----------
    indices
        For each measure.
    regions, fellow
        For each scope and region: against controls, and against the fellow eye. The second is
        None unless enough controls had both eyes scanned at one visit.
    """

    indices: _StoredIndices
    regions: Predictive
    fellow: Predictive | None


@dataclass(frozen=True, eq=False)
class LayoutNorms:
    """All that is fitted for one metric in one layout.

    Attributes
    ----------
    pattern
        The limits of pattern deviation, (measure, place).
    field, repeats
        None only in a refit that does not need them.
    """

    model: MixedModel
    pattern: Predictive
    field: FieldLimits | None
    repeats: RepeatVariances | None


def fit_layouts(
    controls: ControlScans,
    *,
    without: int | None = None,
    layouts: Collection[str] | None = None,
    judging: Collection[str] | None = None,
) -> dict[str, LayoutNorms]:
    """Fit a model to each layout. Outliers, scale and general height come from the best one.

    Parameters
    ----------
    without
        A control to leave out, with all of their eyes and visits.
    layouts, judging
        For a quick refit: the layouts to fit, and those of them that must carry a verdict.
    """
    lead = verdict_layouts(controls.layouts)[0]
    left_out = [] if without is None else [without]
    lone = len(controls.places) == 1
    set_aside = _outliers(controls.select(lead, left_out), lone)
    left_out += set_aside
    straightness = _straightness(controls.select(lead, left_out), lone)

    fitted: dict[str, LayoutNorms] = {}
    heights: dict[bytes, Array] = {}
    for layout in sorted(controls.layouts, key=lambda layout: layout != lead):
        if layouts is not None and layout not in (lead, *layouts):
            continue
        scans = controls.select(layout, left_out)
        if not len(scans.codes):
            continue
        people = People.of(scans.control)
        if people.count(scans.value).max() < _FEWEST:
            continue
        scale = _scale(scans, straightness, lone)
        first = fitted[lead].model if lead in fitted else None
        model, residual = _fit_model(scans, people, scale, set_aside, first)
        values, expected = scale.inverse(model.normal + residual), model.normal
        own = height.general_height(model, values, expected)
        own = own - people.mean(own)
        codes = [code.tobytes() for code in scans.codes]
        heights = dict(zip(codes, own, strict=True)) | heights
        patterns = height.pattern(model, values, expected, np.array([heights[c] for c in codes]))
        field = None
        if judging is None or layout in judging:
            levelled = height.pattern(model, values, expected, own)
            field = FieldLimits(
                _index_limits(model, height.indices(model, values, expected, levelled), people),
                region_limits(model, residual, people, len(model.covariates)),
                _fellow_limits(model, scans),
            )
        repeats = repeat_variances(model, scans) if layouts is None else None
        fitted[layout] = LayoutNorms(
            model, _pattern_limits(model, patterns, people), field, repeats
        )
    return fitted


def _scale(scans: ControlScans, straightness: float, lone: bool) -> Scale:
    """A lone sector cannot tell gain from noise. It stays linear, as in Crawford and Howell's t."""
    metric = scans.measures[0].metric
    if metric != "slope" or lone:
        return scales.fixed_scale(metric)
    return scales.slope_scale(scans.value, scans.se, straightness)


def _outliers(scans: ControlScans, lone: bool) -> list[int]:
    scale = _scale(scans, 0, lone)
    apart = outlying(scale.forward(scans.value), People.of(scans.control), scale.least_sd)
    return list(np.unique(scans.control)[apart].tolist())


def _straightness(scans: ControlScans, lone: bool) -> float:
    """Box and Cox's choice of scale. On too logarithmic a one, health gets a long lower tail."""
    if _scale(scans, 0, lone).kind != "asinh" or len(scans.places) < 3:
        return 0.0
    people = People.of(scans.control)
    design = choose_covariates(scans.age, scans.site, people).design(scans.age, scans.site)
    # REML has no likelihood for what the means absorb, so the Jacobian leaves that share out too.
    counts = np.maximum(np.isfinite(scans.value).sum(axis=0), 1)
    deviances = []
    for straightness in _STRAIGHTNESS:
        scale = _scale(scans, straightness, lone)
        jacobian = np.nansum(np.log(scale.derivative(scans.value)) * (1 - 1 / counts))
        fit = _reml(scans, scale.forward(scans.value), design, scale)
        deviances.append(fit.deviance - 2 * jacobian + _CLEARLY_BETTER * (straightness > 0))
    return _STRAIGHTNESS[int(np.argmin(deviances))]


def _strata(scans: ControlScans) -> Strata:
    return strata_of(tuple(factors_of(scans.measures, scans.places).values()))


def _reml(scans: ControlScans, working: Array, design: Array, scale: Scale) -> RemlFit:
    flat = working.reshape(len(working), -1)
    return fit_reml(flat, scans.codes, np.nan_to_num(design), _strata(scans), scale.least_sd**2)


def _fit_model(
    scans: ControlScans,
    people: People,
    scale: Scale,
    set_aside: Sequence[int],
    lead: MixedModel | None,
) -> tuple[MixedModel, Array]:
    """The model, and the controls' residuals, stretched to spread as new people's would.

    Given the ``lead`` layout's model, age and site have its effects, so that all layouts agree.
    """
    count = people.count(scans.value)
    enough, n = count >= _FEWEST, np.maximum(count, _FEWEST)
    working = np.where(enough, scale.forward(scans.value), np.nan)
    covariates = lead.covariates if lead else choose_covariates(scans.age, scans.site, people)
    design = np.nan_to_num(covariates.design(scans.age, scans.site))
    loading = loading_at(scale, people.mean(working))
    if lead:
        effects, effect_covariance = lead.effects, lead.effect_covariance
        offset = (design @ effects)[:, None, None] * loading
        fit = _reml(scans, working - offset, design[:, :0], scale)
    else:
        # REML finds the effects' mean over cells. They are kept for a loading of 1.
        fit, usual = _reml(scans, working, design, scale), loading[enough].mean()
        effects, effect_covariance = fit.effects / usual, fit.effect_covariance / usual**2
    normal = np.where(enough, fit.means.reshape(enough.shape), np.nan)

    # A control is nearer than a new person to the means and the regression, having helped to make
    # them: by (n − 1)/(n + 1) in variance, and a further (n − 1 − terms)/(n − 1) in height.
    residual = working - normal - (design @ effects)[:, None, None] * loading
    own = people.each(residual)
    own_height = np.nan_to_num(mean(own, axis=(1, 2)))[:, None, None]
    regression = np.sqrt((len(people) - 1) / max(len(people) - 1 - len(covariates), 1))
    stretched = (own + (regression - 1) * own_height) * np.sqrt((n + 1) / (n - 1))
    residual += (stretched - own)[people.index]

    usual_se = scales.quantile(scans.se, 0.5, axis=0)
    noise = np.nan_to_num((usual_se * scale.derivative(scale.inverse(normal))) ** 2)
    model = MixedModel(
        measures=scans.measures,
        places=scans.places,
        scale=scale,
        normal=normal,
        covariates=covariates,
        effects=effects,
        effect_covariance=effect_covariance,
        components=fit.components,
        converged=fit.converged,
        total=_total_limits(residual, people, fit, _strata(scans), scale, n, len(covariates)),
        noise=noise,
        se_trust=float(min(fit.components[-1].sum() / max(noise[enough].mean(), 1e-30), 1)),
        n_controls=count.astype(float),
        coverage=np.isfinite(working).mean(axis=0),
        set_aside=list(set_aside),
    )
    return model, residual


def _total_limits(
    residual: Array,
    people: People,
    fit: RemlFit,
    strata: Strata,
    scale: Scale,
    n: Array,
    terms: int,
) -> Predictive:
    """The model's predictive t for each cell, corrected for unequal variances and skewness."""
    least = scale.least_sd**2
    df = np.maximum(n - 1 - terms, 1)
    # Satterthwaite: a cell's variance is a sum over strata, each with df for every contrast.
    parts = strata.dimensions * (strata.from_terms @ np.nansum(fit.components, axis=0))
    independent = parts.sum() ** 2 / np.sum(parts**2 / strata.dimensions)
    modelled = np.nansum(fit.components) * (1 + 1 / n)

    own = np.maximum(people.mean(residual**2), least)
    # Cells share their gain, so only what is left without it shows how much they differ.
    local = people.mean((residual - mean(residual, axis=2)[:, :, None]) ** 2)
    weight = predictive.prior_weight(np.maximum(local, least) if local.shape[1] > 2 else own, df)
    variance, total_df = predictive.moderated(own, df, modelled, independent * df, weight)
    skewness = predictive.skewness(residual / np.sqrt(variance), independent * len(people))
    return Predictive(variance, total_df, skewness * (own.size > 1))


def _pattern_limits(model: MixedModel, patterns: Array, people: People) -> Predictive:
    centre = people.mean(patterns)
    own = np.maximum(people.mean((patterns - centre) ** 2), model.scale.least_sd**2)
    df, prior = np.maximum(model.n_controls - 1, 1), mean(own, axis=(0, 1))
    # Neighbouring sectors are correlated: two are taken to be worth one.
    independent = len(model.places) / 2
    weight = predictive.prior_weight(own / prior, df)
    variance, total_df = predictive.moderated(own, df, prior, independent * df, weight)
    standard = (patterns - centre) / np.sqrt(variance)
    return Predictive(
        variance, total_df, predictive.skewness(standard, independent * len(people)), centre
    )


def _index_limits(model: MixedModel, found: Indices[Array], people: People) -> Indices[Predictive]:
    def limits(values: Array, terms: int = 0, least_sd: float = model.scale.least_sd) -> Predictive:
        centre = people.mean(values)
        variance = np.maximum(people.mean((values - centre) ** 2), least_sd**2)
        return Predictive(
            variance, np.maximum(people.count(values) - 1.0 - terms, 1), centre=centre
        )

    n, terms = len(people), len(model.covariates)
    evenness = limits(found.evenness, least_sd=_LEAST_EVENNESS_SD)
    return Indices(
        mean=replace(limits(found.mean, terms), skewness=model.total.skewness, centre=np.zeros(())),
        height=limits(found.height, terms),
        response=limits(found.response, terms),
        # Stretching has made the controls as uneven as new people, but no more varied in that.
        evenness=replace(evenness, variance=evenness.variance * (n + 1) / (n - 1)),
        upper_lower=limits(found.upper_lower),
        left_right=limits(found.left_right),
    )


def _fellow_limits(model: MixedModel, scans: ControlScans) -> Predictive | None:
    by_visit = np.lexsort((scans.codes[:, 2], scans.control))
    same = (np.diff(scans.codes[by_visit][:, [0, 2]], axis=0) == 0).all(axis=1)
    first, second = by_visit[:-1][same], by_visit[1:][same]
    if len(set(scans.control[first])) < _FEWEST:
        return None
    difference = model.scale.forward(scans.value[first]) - model.scale.forward(scans.value[second])
    people = People.of(np.tile(scans.control[first], 2))
    return region_limits(model, np.concatenate([difference, -difference]), people, 0, fellow=True)
