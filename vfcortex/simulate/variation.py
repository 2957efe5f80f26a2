"""How healthy people differ from one another, between their eyes, and from visit to visit.

Every effect is on a log scale, so it multiplies the normal response. Effects are drawn for
*cells*, the 20 ring-quadrant sectors, and serve simulated tables and simulated scans alike.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np
from scipy import special

from vfcortex.arrays import Array
from vfcortex.errors import InputError, listed
from vfcortex.field.coordinates import FOVEAL_OFFSET, to_cartesian, to_polar
from vfcortex.field.sectors import QUADRANTS, RING_EDGES, RINGS

N_CELLS = len(RINGS) * len(QUADRANTS)
# Variance of the person's interaction with these factors, in the units of the ANOVA of seven
# controls in Chow-Wing-Bom et al. (2025, Table A3). Quadrants stand in for their wedges.
_PATTERN_VARIANCES = {
    ("ring",): 1.18,
    ("quadrant",): 0.93,
    ("ring", "quadrant"): 2.03,
    ("frequency",): 1.0,
    ("frequency", "ring"): 0.76,
    ("frequency", "quadrant"): 0.31,
    ("frequency", "ring", "quadrant"): 1.2,
}
_PATTERN_VARIANCE = sum(_PATTERN_VARIANCES.values())
_GAIN_VARIANCE = 0.3  # of the person alone, in the same table
# A dip keeps between these shares of the response, and reaches each area with this probability.
# At a `dip_rate` of 0.06, patterns are about as skewed as those of 20 people scanned at 7 T (-0.8).
_DIP_REMAINING = (0.5, 0.8)
_DIP_REACH = 2 / 3
# SD of the blur between cells, in log eccentricity and in radians: about a receptive field's size.
_BLUR = 0.15
# The width of the detail within cells, in the same units: about a third of a cell.
DETAIL_WIDTH = 0.3


@dataclass(frozen=True, kw_only=True)
class Variation:
    """A healthy population. The defaults are those of the ``paper`` cohort.

    Attributes
    ----------
    total_sd
        Of a person's lasting departure from the normal response in one cell, dips aside.
    gain_share
        The share of that variance that is one gain for all the person's cortex. The rest is a
        pattern over frequencies, rings and quadrants.
    area_correlation
        Between the patterns of any two of V1, V2 and V3.
    eye_share
        The SD of an eye's own lasting departure, as a share of ``total_sd``.
    day_sd
        Of the day's gain, which both eyes share.
    scan_gain_sd, scan_pattern_sd
        Of one eye's own gain, and its own pattern, on that day.
    tails
        The shape of every departure: normal, a gamma distribution with a skewness of -1, or t
        with 4 degrees of freedom. Each has the same SD.
    dip_rate
        The chance that a cell holds a lasting dip, in both eyes and at every frequency.
    detail_sd
        Of lasting detail within cells. Only layouts that cut across cells show it.
    age_slope
        Change a decade, about the age of 45.
    ages, noise, se_factor
        For tables alone: the range of ages in years; the error of a slope measured over 1 mm², in
        percent signal change; and the reported ``se`` as a multiple of the truth (NaN for none).
    """

    total_sd: float = 0.28
    gain_share: float = _GAIN_VARIANCE / (_GAIN_VARIANCE + _PATTERN_VARIANCE)
    area_correlation: float = 0.4
    eye_share: float = 0.25
    day_sd: float = 0.08
    scan_gain_sd: float = 0.0
    scan_pattern_sd: float = 0.0
    tails: Literal["normal", "skewed", "heavy"] = "normal"
    dip_rate: float = 0.0
    detail_sd: float = 0.1
    age_slope: float = 0.0
    ages: tuple[float, float] = (20.0, 70.0)
    noise: float = 1.5
    se_factor: float = 1.0

    def person(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Lasting effects that both eyes share, as (*shape, cell).

        Here and below, ``shape`` ends with the numbers of areas and of frequencies.
        """
        cells = (*shape[:-2], 1, 1, N_CELLS)
        dipped = rng.random(cells) < self.dip_rate
        reached = rng.random((*shape[:-1], 1, N_CELLS)) < _DIP_REACH
        dips = dipped * reached * np.log(rng.uniform(*_DIP_REMAINING, cells))
        return np.asarray(self.total_sd * self._departure(rng, shape, self.gain_share) + dips)

    def eye(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Lasting effects of one eye, as (*shape, cell)."""
        return self.eye_share * self.total_sd * self._departure(rng, shape, self.gain_share)

    def day(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Each day's gain, which broadcasts to (*shape, cell)."""
        return self.day_sd * self._gain(rng, shape)

    def scan(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Effects of one eye on one day, as (*shape, cell)."""
        gain = self.scan_gain_sd * self._gain(rng, shape)
        return gain + self.scan_pattern_sd * self._departure(rng, shape, gain_share=0)

    def ageing(self, age: Array | float) -> Array | float:
        return self.age_slope * (age - 45) / 10

    def _gain(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return self._with_tails(rng.standard_normal((*shape[:-2], 1, 1, 1)))

    def _departure(
        self, rng: np.random.Generator, shape: tuple[int, ...], gain_share: float
    ) -> Array:
        """A gain plus a pattern, with an SD of 1 in each cell, as (*shape, cell)."""
        *draws, n_areas, n_frequencies = shape
        levels = {"frequency": n_frequencies, "ring": len(RINGS), "quadrant": len(QUADRANTS)}
        total = np.sqrt(gain_share) * rng.standard_normal((*draws, 1, 1, 1, 1))
        for factors, variance in _PATTERN_VARIANCES.items():
            sizes = [n if factor in factors else 1 for factor, n in levels.items()]
            common = np.sqrt(self.area_correlation) * rng.standard_normal((*draws, 1, *sizes))
            own = np.sqrt(1 - self.area_correlation) * rng.standard_normal(
                (*draws, n_areas, *sizes)
            )
            total = total + np.sqrt((1 - gain_share) * variance / _PATTERN_VARIANCE) * (
                common + own
            )
        return self._with_tails(total.reshape(*shape, N_CELLS))

    def _with_tails(self, normal: Array) -> Array:
        """The same quantiles of the chosen distribution.

        The sum is reshaped, and not its terms, because a sum of skewed terms is nearly normal.
        """
        if self.tails == "normal":
            return normal
        grid = np.linspace(-6, 6, 601)
        if self.tails == "skewed":
            quantiles = (4 - special.gammaincinv(4, special.ndtr(-grid))) / 2
        else:
            quantiles = special.stdtrit(4, special.ndtr(grid)) / np.sqrt(2)
        return np.asarray(np.interp(normal, grid, quantiles))


# The paper has no repeat visits. The other cohorts add change from scan to scan that no `se` shows.
_UNSTEADY = Variation(scan_gain_sd=0.03, scan_pattern_sd=0.04)
VARIATIONS = {
    "paper": Variation(),
    # 20 people of the Human Connectome Project: a gain of SD 0.22, and patterns of SD 0.15.
    "gain": replace(_UNSTEADY, total_sd=0.27, gain_share=0.68),
    "skewed": replace(_UNSTEADY, tails="skewed"),
    "heavy-tailed": replace(_UNSTEADY, tails="heavy"),
    # The same people, with a third of their patterns' variance in dips.
    "dips": replace(_UNSTEADY, total_sd=0.255, gain_share=0.75, dip_rate=0.06),
}


def variation_named(variation: str | Variation) -> Variation:
    """One of `VARIATIONS`. A `Variation` is returned as it is."""
    if isinstance(variation, Variation):
        return variation
    if variation not in VARIATIONS:
        remedy = f"Choose {listed(list(VARIATIONS), len(VARIATIONS))}"
        raise InputError(variation, "is not a kind of variation", remedy)
    return VARIATIONS[variation]


def cell_of(x: Array, y: Array) -> Array:
    """The cell of each place, in degrees. The first and last rings extend beyond their edges."""
    eccentricity, angle = to_polar(x, y)
    ring = np.digitize(eccentricity, RING_EDGES[1:-1])
    return np.asarray(ring * len(QUADRANTS) + (angle // 90).astype(int) % len(QUADRANTS))


def cell_weights(x: Array, y: Array) -> Array:
    """(place, cell) weights that spread the cells' effects over the field with no sharp edges.

    The mean of the result over a cell is still that cell's effect.
    """
    return np.asarray(_blurred_cells(x, y) @ _restore_means())


def _blurred_cells(x: Array, y: Array) -> Array:
    eccentricity, angle = to_polar(x, y)
    edges = np.r_[-np.inf, np.log(np.add(RING_EDGES[1:-1], FOVEAL_OFFSET)), np.inf]
    rings = np.diff(special.ndtr((edges - np.log(eccentricity + FOVEAL_OFFSET)[:, None]) / _BLUR))
    from_middle = np.abs((angle[:, None] - np.array([*QUADRANTS.values()]) + 135) % 360 - 180)
    quadrants = special.ndtr(np.radians(45 - from_middle) / _BLUR)
    return np.asarray((rings[:, :, None] * quadrants[:, None, :]).reshape(len(x), N_CELLS))


@cache
def _restore_means() -> Array:
    """The inverse of what blurring does to the cells' means, as (cell, cell)."""
    reach = np.add([RING_EDGES[0], RING_EDGES[-1]], FOVEAL_OFFSET)
    circles = np.geomspace(reach[0], reach[1], 100) - FOVEAL_OFFSET
    x, y = to_cartesian(np.repeat(circles, 72), np.tile(np.arange(2.5, 360, 5), len(circles)))
    inside = np.eye(N_CELLS)[cell_of(x, y)]
    return np.linalg.inv((inside / inside.sum(axis=0)).T @ _blurred_cells(x, y))
