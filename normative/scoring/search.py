"""The search of one eye's field for loss, against the controls or against the fellow eye."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from vfcortex.arrays import Array
from vfcortex.field.schema import AREAS
from vfcortex.normative.model import scales
from vfcortex.normative.model.measures import Measure, Place
from vfcortex.normative.model.mixed_model import MixedModel
from vfcortex.normative.model.predictive import Predictive, divided, mean
from vfcortex.normative.model.region_tests import BETWEEN_EYES, RegionTests
from vfcortex.normative.model.regions import WHOLE_FIELD
from vfcortex.normative.model.reml import LEVELS
from vfcortex.normative.scoring.deviations import Fields

OUTSIDE = 0.05
BORDERLINE = 0.10
# A loss is called detectable if it is found in this share of those who have it.
POWER = 0.8
# A finding names the areas and frequencies where the loss is at least this share of the deepest.
_NAMED_DEPTH = 0.5
# A region that stands out upwards is no baseline for the rest if it is this many SDs above normal.
_HIGH_SDS = 2
# Where only the pattern counts, a field's height is given this many times its usual variance.
_UNKNOWN_HEIGHT = 1e3


@dataclass(frozen=True)
class Finding:
    """A region that is low in some measures.

    Attributes
    ----------
    p
        The chance of a finding this strong anywhere in a healthy eye.
    region, where
        Such as "the upper-left quadrant", and "in the upper-left quadrant".
    doubtful
        Whether atlas error at the stimulus's edge could explain it. Its p is then at least 0.05.
    """

    p: float
    region: str
    where: str
    measures: tuple[Measure, ...]
    places: frozenset[Place]
    doubtful: bool = False


@dataclass(frozen=True, eq=False)
class Search:
    """The result for one eye and one model.

    Attributes
    ----------
    measure_p
        (measure,): the smallest p among the tests of each measure, once ``findings`` are taken
        out. NaN if it was not searched.
    tests, region_p, scores
        The tests of the whole eye, with each one's p and score as (scope, region).
    """

    findings: list[Finding]
    measure_p: Array
    tests: RegionTests
    region_p: Array
    scores: Array


def against_controls(fields: Fields, scan: int, searched: Array, share: float) -> Search | None:
    """Search one scan of ``fields``.

    Parameters
    ----------
    searched
        (measure,) booleans.
    share
        This model's share of the eye's chance of a false alarm.
    """
    model, sectors = fields.model, fields.sectors
    pattern_only = sectors.pattern_only[scan]
    cells, covariance, residual = _residuals(fields, scan, searched)
    if not len(cells):
        return None
    # Far below normal the working scale is nearly linear, and understates how rare a field is.
    response_p = fields.limits.indices.response.p(fields.indices.response[scan])
    severe = fields.severe[scan] & fields.depressed[scan] & searched & ~pattern_only
    severe_p = _corrected(np.where(severe, response_p, 1).min(), share / searched.sum())
    spared = fields.valued[scan] & sectors.shows_loss[scan] & (sectors.p[scan] >= OUTSIDE)
    whole = _WholeField(fields.depressed[scan] & ~pattern_only, spared.any(axis=1), float(severe_p))
    found = _search(model, fields.limits.regions, cells, covariance, residual, share, whole)
    return replace(found, findings=[_doubted(model, finding) for finding in found.findings])


def ring_scotoma(profile: Fields, scan: int, searched: Array, share: float) -> Finding | None:
    """The strongest loss in a narrow band of the profile. See `against_controls`."""
    model, bands = profile.model, profile.model.regions.kinds == "band"
    cells, covariance, residuals = _residuals(profile, scan, searched)
    if not len(cells):
        return None
    tests, residual = RegionTests(model, cells, covariance), residuals.ravel()[cells]
    weights = np.where(bands & (tests.sums(residual) < 0), tests.weights, np.nan)
    weights = share * divided(weights, np.nansum(tests.weights[0, bands]))
    scores = tests.scores(residual)
    p = _corrected(profile.limits.regions.p(scores), weights)
    if not (p < BORDERLINE).any():
        return None
    scope, region = _best(scores, p, weights)
    return _finding(model, p, region, _named(tests, residual, scope, region))


def against_fellow(
    fields: Fields, scan: int, fellow: int, searched: Array, share: float
) -> Search | None:
    """Search the difference between two scans of ``fields``. See `against_controls`."""
    model, sectors = fields.model, fields.sectors
    values, errors = sectors.value[[scan, fellow]], sectors.se[[scan, fellow]]
    difference = np.subtract(*model.scale.forward(values))
    cells = np.flatnonzero(np.isfinite(difference) & model.judged & searched[:, None])
    if fields.limits.fellow is None or not len(cells):
        return None
    excess = model.excess(errors, values.mean(axis=0)).sum(axis=0)
    covariance = _covariance(model, cells, BETWEEN_EYES, excess, 2)
    nothing = np.zeros(len(model.measures), bool)
    whole = _WholeField(nothing, nothing, 1.0)
    return _search(model, fields.limits.fellow, cells, covariance, difference, share, whole)


def detectable(fields: Fields, scan: int, search: Search, share: float) -> dict[str, float]:
    """The deviation that would be found with `POWER` in the median region of each kind.

    It is NaN if not even a total loss would be, and a kind that the layout lacks is left out.
    """
    model, tests, expected = fields.model, search.tests, fields.sectors.prediction[0][scan]
    cells = np.unravel_index(tests.cells, expected.shape)
    level, blind = (float(np.median(each[cells])) for each in (expected, model.blind))
    typical = tuple(axis[np.argmin(np.abs(expected[cells] - level))] for axis in cells)
    scale, found = model.scale.at(typical, expected.shape), {}
    for kind in ("quarter", "sector"):
        regions = (model.regions.kinds == kind) & np.isfinite(tests.information[0])
        if not regions.any():
            continue
        limits = fields.limits.regions.at((0, regions))
        needed = limits.limit(1 - (1 - OUTSIDE) ** (share * tests.weights[0, regions]))
        loss = np.median((needed - limits.limit(POWER)) / np.sqrt(tests.information[0, regions]))
        low = expected[typical] + loss * model.loading[typical]
        deviation = scales.deviation(model.metric, *scale.inverse(np.array([low, level])))
        found[kind] = float(deviation) if low > blind else np.nan
    return found


@dataclass(frozen=True, eq=False)
class _WholeField:
    """Which measures are ``depressed``, which have a ``spared`` sector, and the response's p."""

    depressed: Array
    spared: Array
    severe_p: float


def _residuals(fields: Fields, scan: int, searched: Array) -> tuple[Array, Array, Array]:
    """The cells to search, their covariance in health, and the (measure, place) residuals."""
    model, sectors = fields.model, fields.sectors
    pattern_only = sectors.pattern_only[scan]
    searched = searched & ~(pattern_only & np.not_equal(fields.withheld[scan], None))  # type: ignore[call-overload]
    residual = np.where(pattern_only[:, None], fields.patterns[scan], sectors.residual[scan])
    cells = np.flatnonzero(np.isfinite(residual) & model.judged & searched[:, None])
    covariance = _covariance(model, cells, LEVELS, sectors.excess[scan], 1)
    from_age = np.sqrt(sectors.prediction[1][scan].ravel()[cells])
    covariance += np.outer(from_age, from_age)
    unknown = np.sqrt(_UNKNOWN_HEIGHT * np.nansum(model.components)) * model.loading
    covariance += _within_measures(model, cells, unknown * pattern_only[:, None])
    return cells, covariance, residual


def _covariance(
    model: MixedModel, cells: Array, levels: Sequence[str], excess: Array, scans: int
) -> Array:
    """Unusual noise counts both as each sector's own and as the field's: it can be either."""
    unusual = np.diag(excess.ravel()[cells]) + _within_measures(model, cells, np.sqrt(excess))
    return np.asarray(scans * model.noisy_covariance(cells, levels) + unusual)


def _within_measures(model: MixedModel, cells: Array, sd: Array) -> Array:
    """The covariance of one effect in each measure, of size ``sd`` (measure, place)."""
    measure, sizes = cells // len(model.places), sd.ravel()[cells]
    return np.asarray(np.outer(sizes, sizes) * np.equal.outer(measure, measure))


def _corrected(p: Array, share: Array | float) -> Array:
    """Šidák's correction, for a test that has this share of the chance of a false alarm."""
    return np.asarray(-np.expm1(np.log1p(-np.minimum(p, 1 - 1e-16)) / share))


def _search(
    model: MixedModel,
    limits: Predictive,
    cells: Array,
    covariance: Array,
    residuals: Array,
    share: float,
    whole: _WholeField,
) -> Search:
    """Take the strongest finding, remove its cells, and search the rest, until none is left."""
    measure, place = np.divmod(cells, len(model.places))
    measure_p = np.where(np.isin(np.arange(len(model.measures)), measure), 1.0, np.nan)
    findings: list[Finding] = []
    first, kept = None, np.ones(len(cells), bool)
    while kept.any():
        residual, own = residuals.ravel()[cells[kept]], covariance[np.ix_(kept, kept)]
        tests = RegionTests(model, cells[kept], own)
        weights = share * (first[0] if first else tests).weights
        scores = tests.scores(residual)
        p = _corrected(limits.p(scores), weights)
        # A region that is lower than the rest, yet no lower than normal, is at most borderline.
        p = np.where(tests.sums(residual) < 0, p, np.maximum(p, OUTSIDE))
        p[0, 0] = p[0, 0] if first else min(p[0, 0], whole.severe_p)
        first = first or (tests, p, scores)
        if np.nanmin(p) >= BORDERLINE:
            each = np.where(tests.scopes.inside, np.fmin.reduce(p, axis=1), np.nan)
            measure_p = np.minimum(measure_p, np.fmin(np.fmin.reduce(each, axis=1), 1))
            break
        scope, region = _best(scores, p, weights)
        if high := _too_high(tests, limits, scores, weights, residual, own, scores[scope, region]):
            named, region = tests.scopes.inside[:, high[0]], high[1]
        else:
            named, across = _named(tests, residual, scope, region), None
            # The tests discount a loss that the whole field shares, so the best one can be local
            # in an eye that is low everywhere.
            depressed = whole.depressed & np.isin(np.arange(len(measure_p)), measure[kept])
            if 2 * depressed[named].sum() > named.sum() and np.nanmin(p[:, 0]) < OUTSIDE:
                named, region = named | depressed, 0
            if region == 0:
                rest = not kept[named[measure]].all()
                across = _whole_field_words(tests, scores, p, any(whole.spared[named]), rest)
            findings.append(_finding(model, p, region, named, across))
        kept &= ~(named[measure] & model.regions.inside[place, region])
    assert first is not None
    return Search(findings, measure_p, *first)


def _finding(
    model: MixedModel, p: Array, region: int, named: Array, across: str | None = None
) -> Finding:
    name = model.regions.names[region]
    return Finding(
        p=float(np.nanmin(p)),
        region=across or name,
        where=f"across {across}" if across else f"in {name}",
        measures=tuple(compress(model.measures, named)),
        places=frozenset(compress(model.places, model.regions.inside[:, region])),
    )


def _doubted(model: MixedModel, finding: Finding) -> Finding:
    """A loss at the rim counts in full only if all three areas show it, as an eye's loss would.

    Cortex that the atlas places at the rim may look past the screen. A few controls seldom show
    how deep that dip can be, but it is rarely in V1, V2 and V3 together.
    """
    at_rim = finding.region in compress(model.regions.names, model.regions.at_rim)
    by_atlas = finding.measures[0].mapping in ("atlas", "hybrid")
    if at_rim and by_atlas and {m.area for m in finding.measures} < set(AREAS):
        return replace(finding, p=max(finding.p, OUTSIDE), doubtful=True)
    return finding


def _best(scores: Array, p: Array, weights: Array) -> tuple[int, int]:
    """The most likely scope and region, among those at the eye's level of significance.

    A very small p says more about a region's tails than about how well it fits the loss.
    """
    level = OUTSIDE if np.nanmin(p) < OUTSIDE else BORDERLINE
    log_posterior = np.minimum(scores, 0) ** 2 / 2 + np.log(weights)
    scope, region = np.unravel_index(
        np.argmax(np.where(p < level, log_posterior, -np.inf)), p.shape
    )
    return int(scope), int(region)


def _too_high(
    tests: RegionTests,
    limits: Predictive,
    scores: Array,
    weights: Array,
    residual: Array,
    covariance: Array,
    low_score: float,
) -> tuple[int, int] | None:
    """A region whose strength explains the eye better than the loss does.

    Against a fellow eye that has lost a quadrant, the other three must not look low.
    """
    local = np.where(tests.regions.kinds == "field", -np.inf, np.nan_to_num(scores, nan=-np.inf))
    scope, region = map(int, np.unravel_index(np.argmax(local), local.shape))
    if local[scope, region] <= -low_score:
        return None
    p = _corrected(limits.at((scope, region)).p(-local[scope, region]), weights[scope, region])
    shape = tests.shapes(tests.scopes.inside[:, [scope]], region)[:, 0]
    high = shape @ residual > _HIGH_SDS * np.sqrt(shape @ covariance @ shape)
    return (scope, region) if high and p < BORDERLINE else None


def _named(tests: RegionTests, residual: Array, scope: int, region: int) -> Array:
    """(measure,): the areas and frequencies of a scope in which a region is clearly low."""
    measures = tests.model.measures
    shapes = tests.shapes(np.diag(tests.scopes.inside[:, scope]), region)
    present = shapes.any(axis=0)
    weighted = shapes[:, present].T @ tests.precision
    depth = np.full(len(measures), np.nan)
    depth[present] = -np.linalg.solve(weighted @ shapes[:, present], weighted @ residual)
    named = present
    for labels in ([m.area for m in measures], [m.spatial_frequency or 0 for m in measures]):
        own = mean(np.where(np.equal.outer(labels, labels) & named, depth, np.nan), axis=1)
        named = named & (own >= min(_NAMED_DEPTH * np.nanmax(own), np.nanmax(own)))
    return np.asarray(named)


def _whole_field_words(
    tests: RegionTests, scores: Array, p: Array, spared: bool, rest: bool
) -> str:
    """``rest`` is whether part of the field has been named already."""
    if rest or len(tests.regions.names) == 1:
        return "the rest of the field" if rest else "the measured field"
    local = np.where(tests.regions.kinds == "field", np.nan, p)
    if not spared or not (local < OUTSIDE).any():
        return WHOLE_FIELD
    lowest = tests.regions.names[_best(scores, local, tests.weights)[1]]
    return f"most of the field, and lowest in {lowest}"
