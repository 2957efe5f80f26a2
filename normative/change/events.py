"""Change that is confirmed over consecutive visits.

The words are those of the Humphrey perimeter's event analysis: *possible* at two visits in a row,
*likely* at three. Its fixed count of three points suits one grid only, so here each region of the
field has a t test, and the tests share one chance of a false alarm however many sectors there are.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from vfcortex.arrays import Array
from vfcortex.field import sectors
from vfcortex.normative.change.comparison import Change
from vfcortex.normative.change.limits import LEVEL, Limits

# How many visits in a row make a change unconfirmed, possible and likely.
RUN_LENGTHS = (1, 2, 3)


def streaks(p_worse: Array, p_better: Array) -> Array:
    """How many tests in a row each sector has been beyond its limit: negative for worse.

    Inputs and result have shape (visits, sectors). A visit with no test neither adds to a streak
    nor breaks it, and has 0 itself.
    """
    result = np.zeros(p_worse.shape, int)
    running = np.zeros(p_worse.shape[1], int)
    for visit, (worse, better) in enumerate(zip(p_worse, p_better, strict=True)):
        side = (better < LEVEL).astype(int) - (worse < LEVEL)
        tested = np.isfinite(worse)
        result[visit] = np.where(running * side > 0, running + side, side)
        running = np.where(tested, result[visit], running)
    return result


def run_probabilities(change: Change, limits: Limits, layout: str) -> Array:
    """The chance that a stable person has a region as changed as this, at visits in a row.

    A region counts if it is beyond its own limit at each visit of the run. Its mean over the run
    has a t test, with a weighted Bonferroni correction for the number of regions.

    Returns
    -------
    numpy.ndarray
        Shape (later visits, worse or better, `RUN_LENGTHS`), for the runs that end at each visit.
        NaN where too few visits have a test.
    """
    p = np.full((len(change.difference), 2, len(RUN_LENGTHS)), np.nan)
    known = np.isfinite(change.difference / change.sd)
    attended, names = np.flatnonzero(known.any(axis=1)), np.array(limits.retest.sectors)
    for column, length in enumerate(RUN_LENGTHS):
        for last in range(length - 1, len(attended)):
            run = attended[last + 1 - length : last + 1]
            tested = np.asarray(known[run].all(axis=0))
            if tested.any():
                inside, shares = regions(layout, tuple(names[tested]))
                members = np.zeros((len(inside), len(names)))
                members[:, tested] = inside
                t, weakest = _region_tests(change, run, tested, inside)
                df = limits.region_df(members)
                corrected = special.stdtr(df, -np.abs(t)) / shares
                persists = special.stdtr(df, -weakest) < LEVEL
                sides = (persists & (t < 0), persists & (t > 0))
                p[run[-1], :, column] = [corrected[side].min(initial=1) for side in sides]
    return p


def _region_tests(change: Change, run: Array, tested: Array, inside: Array) -> tuple[Array, Array]:
    """Each region's t over a run of visits, and its least t in that direction at one visit."""
    difference = change.difference[np.ix_(run, tested)]
    baseline, visit = (
        covariance[np.ix_(run, tested, tested)]
        for covariance in (change.baseline_covariance, change.visit_covariance)
    )
    # Weighted by 1 / SD, so that a noisy sector does not swamp its region.
    weights = inside / change.sd[np.ix_(run, tested)].mean(axis=0)
    sums = difference @ weights.T
    then, now = (((weights @ each) * weights).sum(axis=2) for each in (baseline, visit))
    variance = then.mean(axis=0) + now.mean(axis=0) / len(run)
    if len(run) > 1:
        sd = np.sqrt(np.diagonal(visit, axis1=1, axis2=2).mean(axis=0))
        variance = variance * max(_scatter(difference / sd), 1)
    t = sums.mean(axis=0) / np.sqrt(variance)
    return t, (np.sign(t) * sums / np.sqrt(then + now)).min(axis=0)


def _scatter(standardised: Array) -> float:
    """The variance between the visits of a run, from (visits, sectors) changes in units of SD.

    It exceeds 1 in a patient who varies more than the controls, as with unsteady fixation. Gradual
    recovery or loss is not scatter, so what has the same shape as the mean change is left out.
    """
    n_visits, n_sectors = standardised.shape
    mean = standardised.mean(axis=0)
    shape = mean / max(float(np.linalg.norm(mean)), 1e-30)
    squares = np.sum((standardised - mean) ** 2) - np.sum(((standardised - mean) @ shape) ** 2)
    return float(squares / ((n_visits - 1) * max(n_sectors - 1, 1)))


@lru_cache(maxsize=512)
def regions(layout: str, names: tuple[str, ...]) -> tuple[Array, Array]:
    """The sets of these sectors in which change is looked for.

    They are of four kinds, which share the chance of a false alarm equally: the whole field, its
    halves and rings, its quadrants, and single sectors. A test point is too noisy to count alone.

    Returns
    -------
    inside
        Booleans, as (regions, sectors).
    shares
        Each region's share of the chance of a false alarm. They sum to 1.
    """
    kinds = [np.ones((1, len(names)), bool)]
    if layout not in sectors.GRID_PATTERNS:
        kinds.append(np.eye(len(names), dtype=bool))
    if layout in sectors.LAYOUTS and set(names) <= set(sectors.sector_names(layout)):
        x, y = np.round([sectors.shape(layout, name).centre for name in names], 9).T
        ring = np.digitize(np.hypot(x, y), sectors.RING_EDGES[1:-1])
        sides, halves = np.array([x < 0, x > 0]), np.array([y < 0, y > 0])
        kinds.append(np.vstack([sides, halves, ring == np.unique(ring)[:, None]]))
        kinds.append((sides[:, None] & halves).reshape(4, -1))
    kinds = [kind[kind.any(axis=1)] for kind in kinds]
    each = np.concatenate([np.full(len(kind), 1 / max(len(kind), 1)) for kind in kinds])
    inside, index = np.unique(np.vstack(kinds), axis=0, return_inverse=True)
    return inside, np.bincount(index.ravel(), each) / each.sum()
