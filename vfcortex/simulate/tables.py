"""Sector values with known truth, measured on an ideal cortex with no time series.

Every layout averages the same cortex, with the same noise, so a quadrant is the mean of its
sectors, as it is in a real table.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.field.coordinates import FOVEAL_OFFSET, to_cartesian
from vfcortex.field.sectors import DEFAULT_RADIUS
from vfcortex.field.summarise import FLOOR_Z, FREQUENCY_METRICS, partition
from vfcortex.mapping import calibration
from vfcortex.simulate.losses import Loss
from vfcortex.simulate.variation import DETAIL_WIDTH, N_CELLS, Variation, cell_of

# The whole field's normal level, and how much of a person's variation the metric shows.
METRICS = {
    "slope": (2.0, 1.0),
    "auc": (80.0, 0.4),
    "sfp": (2.0, 1.0),
    "psft_peak": (1.5, 1.0),
    "responsive": (0.8, 0.3),
    "sensitivity": (30.0, 0.3),
}
# The scale of Horton and Hoyt's (1991) magnification in a typical V1.
_SCALE_MM = 15.0
# Enough circles of vertices for a ring 1° wide at the stimulus's edge to hold two.
_N_CIRCLES = 100
_N_SPOKES = 40
# Random waves whose sum is the detail within cells.
_N_WAVES = 48


@dataclass(frozen=True)
class TableDesign:
    """What a simulated table holds. ``measures`` are pairs of metric and spatial frequency."""

    n_people: int
    n_visits: int
    eyes: Sequence[str]
    areas: Sequence[str]
    measures: Sequence[tuple[str, float | None]]
    layouts: Sequence[str]
    losses: Sequence[Loss]


def falloff(eccentricity: Array, frequency: float | None) -> Array:
    """The normal response as a share of the fovea's. Fine gratings fade in the periphery."""
    return np.asarray(np.exp(-eccentricity * (0.01 + 0.01 * (frequency or 0))))


@cache
def _cortex() -> pd.DataFrame:
    """``x y eccentricity area_mm2`` of vertices of equal area, out to the stimulus's edge."""
    radii = np.linspace(0, DEFAULT_RADIUS, 4001)
    area_within = 2 * calibration.area_within(radii, _SCALE_MM)  # of both hemispheres
    circles = np.interp(
        (np.arange(_N_CIRCLES) + 0.5) / _N_CIRCLES * area_within[-1], area_within, radii
    )
    eccentricity = np.repeat(circles, _N_SPOKES)
    angle = np.tile((np.arange(_N_SPOKES) + 0.5) * 360 / _N_SPOKES, _N_CIRCLES)
    x, y = to_cartesian(eccentricity, angle)
    return pd.DataFrame({"x": x, "y": y, "eccentricity": eccentricity}).assign(
        area="V1", area_mm2=area_within[-1] / len(x)
    )


@cache
def _detail() -> Array:
    """(vertex, wave) patterns whose random sum has an SD near 1, and a mean of 0 in each cell."""
    x, y, eccentricity = _cortex()[["x", "y", "eccentricity"]].to_numpy().T
    places = np.column_stack(
        [np.log(eccentricity + FOVEAL_OFFSET), x / eccentricity, y / eccentricity]
    )
    rng = np.random.default_rng(0)
    phases = places @ rng.normal(0, 1 / DETAIL_WIDTH, (3, _N_WAVES))
    waves = pd.DataFrame(np.cos(phases + rng.uniform(0, 2 * np.pi, _N_WAVES)))
    # The fovea within the first ring's inner edge is in no sector, and must not enter the means.
    cells = np.where(eccentricity < 0.5, -1, cell_of(x, y))
    centred = (waves - waves.groupby(cells).transform("mean")).to_numpy()
    return np.asarray(centred / np.sqrt(np.mean(centred**2) * _N_WAVES))


@cache
def _sectors(eye: str, layouts: tuple[str, ...]) -> tuple[pd.DataFrame, Array, Array]:
    """The sectors, their (sector, vertex) weights, and the root of their noise's covariance.

    The noise is independent between vertices, with an SD of 1 over 1 mm².
    """
    cortex = _cortex()
    divided = partition(cortex, np.ones(len(cortex), bool), eye, DEFAULT_RADIUS)
    found = divided.sectors.groupby("layout").indices
    wanted = np.concatenate([found[layout] for layout in layouts])
    weights = divided.members[wanted].toarray()
    weights /= weights.sum(axis=1, keepdims=True).clip(1e-12)
    variances, axes = np.linalg.eigh(weights @ weights.T / cortex["area_mm2"].iloc[0])
    root = axes * np.sqrt(np.where(variances > 1e-12, variances, 0)) @ axes.T
    return divided.sectors.iloc[wanted].drop(columns=["area", "dropout"]), weights, root


def varied_rows(
    design: TableDesign, variation: Variation, ages: Array, rng: np.random.Generator
) -> Iterator[pd.DataFrame]:
    """The rows of each eye, area and measure. Each measure varies as a frequency of its own."""
    n_people, n_visits = design.n_people, design.n_visits
    lasting = (n_people, 1, len(design.areas), len(design.measures))
    passing = (n_people, n_visits, *lasting[2:])
    both_eyes = variation.person(rng, lasting) + variation.day(rng, passing)
    both_eyes += variation.ageing(ages.reshape(-1, 1, 1, 1, 1))
    detail = variation.detail_sd * rng.standard_normal((*lasting[:3], _N_WAVES))
    noise_rng = rng.spawn(1)[0]  # so that the same people can be had in other layouts
    for eye in design.eyes:
        effects = both_eyes + variation.eye(rng, lasting) + variation.scan(rng, passing)
        sectors, weights, noise_root = _sectors(eye, tuple(design.layouts))
        sector_detail = detail @ (weights @ _detail()).T
        for (a, area), (m, measure) in product(enumerate(design.areas), enumerate(design.measures)):
            metric, frequency = measure
            level, share = METRICS[metric]
            losses = [loss for loss in design.losses if loss.reaches(eye, area, frequency)]
            truth = _sector_means(np.exp(share * effects[:, :, a, m]), weights, frequency, losses)
            truth *= level * np.exp(share * sector_detail[:, :, a])
            root = noise_root * variation.noise * share * level / METRICS["slope"][0]
            value = truth + noise_rng.standard_normal(truth.shape) @ root
            if metric == "responsive":
                value = value.clip(0, 1)
            if metric in FREQUENCY_METRICS:
                value[truth == 0] = np.nan  # blind cortex prefers no frequency
            se = variation.se_factor * np.linalg.norm(root, axis=0)
            yield _rows(sectors, value, se).assign(
                eye=eye,
                area=area,
                metric=metric,
                spatial_frequency=np.nan if frequency is None else frequency,
            )


def _sector_means(
    gains: Array, weights: Array, frequency: float | None, losses: list[Loss]
) -> Array:
    """From (person, visit, cell) gains to (person, visit, sector) shares of the normal level."""
    x, y, eccentricity = (_cortex()[name].to_numpy() for name in ("x", "y", "eccentricity"))
    in_cell = np.eye(N_CELLS)[cell_of(x, y)] * falloff(eccentricity, frequency)[:, None]
    kept = np.array([1 - loss.where(x, y) * (1 - loss.remaining) for loss in losses])
    kept = kept.reshape(len(losses), len(x))
    present = np.zeros((*gains.shape[:2], len(losses)), bool)
    for number, loss in enumerate(losses):
        present[..., number] = loss.present(*gains.shape[:2])
    means = gains @ (weights @ in_cell).T
    for combination in np.unique(present[present.any(axis=-1)], axis=0):
        alike = (present == combination).all(axis=-1)
        remaining = kept[combination].prod(axis=0)
        means[alike] = gains[alike] @ (weights @ (in_cell * remaining[:, None])).T
    return np.asarray(means)


def _rows(sectors: pd.DataFrame, value: Array, se: Array) -> pd.DataFrame:
    """A row for each of the (person, visit, sector) values, with the status of a measured one."""
    person, visit, sector = np.indices(value.shape).reshape(3, -1)
    measured = (sectors["status"] == "ok").to_numpy()
    rows = sectors.iloc[sector].reset_index(drop=True)
    rows.loc[(measured & ~(value > FLOOR_Z * np.nan_to_num(se))).ravel(), "status"] = "floor"
    value = np.where(measured, value, np.nan).ravel()
    se = np.where(np.isnan(value), np.nan, se[sector])
    return rows.assign(person=person, visit=visit, value=value, se=se)
