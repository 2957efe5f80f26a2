"""Sector tables of people who differ by a gain, and in each sector much as in its neighbours.

Departures are drawn afresh for each area, measure and layout, so a quadrant is not the mean of its
sectors. This suits a check that needs one effect at a time; `Variation` is the more lifelike.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.field import sectors
from vfcortex.field.coordinates import to_cartesian
from vfcortex.simulate.tables import METRICS, TableDesign, falloff

Tails = Literal["normal", "heavy", "right-skewed", "left-skewed"]


@dataclass(frozen=True)
class Population:
    """How healthy people differ. Every SD is a share of the normal response.

    Attributes
    ----------
    person_sd, sector_sd
        A person's gain, and their lasting departure from it in each sector, in both eyes.
    visit_sd, visit_sector_sd
        The day's gain, in both eyes, and its departure in each sector of each eye.
    noise
        Measurement error, which adds, as a share of the whole field's normal level.
    correlation
        Between the departures of neighbouring sectors. It falls off geometrically.
    age_slope
        Change a decade, about the age of 45.
    tails
        The shape of every effect but the noise: normal, t with 4 degrees of freedom, or a gamma
        distribution with a skewness of 1 or -1.
    combine
        ``log``: the effects add on a log scale. ``product``: each is a factor of 1 + effect.
        ``sum``: they add, alike in weak and strong sectors.
    unequal
        SD of the log of the factor by which sectors differ in their variability.
    se_factor
        What the reported ``se`` is, as a multiple of the truth. NaN reports none.
    """

    person_sd: float = 0.2
    sector_sd: float = 0.15
    visit_sd: float = 0.05
    visit_sector_sd: float = 0.04
    noise: float = 0.04
    correlation: float = 0.3
    age_slope: float = 0.0
    ages: tuple[float, float] = (20.0, 70.0)
    tails: Tails = "normal"
    combine: Literal["log", "product", "sum"] = "log"
    unequal: float = 0.0
    se_factor: float = 1.0


def population_rows(
    design: TableDesign, population: Population, ages: Array, rng: np.random.Generator
) -> Iterator[pd.DataFrame]:
    """The rows of each area, measure, layout and eye."""
    n_people, visits = design.n_people, design.n_visits
    gains = [
        population.age_slope * (ages[:, None, None] - 45) / 10,
        population.person_sd * _draw(rng, population.tails, (n_people, 1, 1)),
        population.visit_sd * _draw(rng, population.tails, (n_people, visits, 1)),
    ]
    for area, (metric, frequency), layout in product(design.areas, design.measures, design.layouts):
        names = sectors.sector_names(layout)
        lasting = population.sector_sd * _field(rng, population, layout, (n_people, 1))
        for eye in design.eyes:
            passing = _field(rng, population, layout, (n_people, visits))
            effects = [*gains, lasting, population.visit_sector_sd * passing]
            value = _response(population, metric, frequency, layout, effects)
            for loss in design.losses:
                if loss.reaches(eye, area, frequency):
                    inside = np.array([loss.where(*_points(layout, name)).mean() for name in names])
                    value[loss.present(n_people, visits)] *= 1 - inside * (1 - loss.remaining)
            se = population.noise * np.prod(METRICS[metric])
            value += se * rng.standard_normal(value.shape)
            if metric == "responsive":
                value = value.clip(0, 1)
            rows = _rows(value, names, layout, eye)
            yield rows.assign(
                area=area,
                metric=metric,
                spatial_frequency=np.nan if frequency is None else frequency,
                se=np.where(rows["value"].isna(), np.nan, se * population.se_factor),
                n_vertices=100,
                area_mm2=60.0,
            )


def _draw(rng: np.random.Generator, tails: Tails, shape: tuple[int, ...]) -> Array:
    """Numbers with mean 0 and SD 1."""
    if tails == "normal":
        return rng.standard_normal(shape)
    if tails == "heavy":
        return rng.standard_t(4, shape) / np.sqrt(2)
    return (rng.gamma(4, size=shape) - 4) / (2 if tails == "right-skewed" else -2)


def _field(
    rng: np.random.Generator, population: Population, layout: str, shape: tuple[int, int]
) -> Array:
    """Departures with an SD near 1, correlated between neighbours, as (*shape, sectors)."""
    from scipy.sparse.csgraph import shortest_path

    names = sectors.sector_names(layout)
    steps = shortest_path(sectors.adjacency(layout, names))
    sizes, axes = np.linalg.eigh(population.correlation**steps)
    root = axes * np.sqrt(np.maximum(sizes, 0)) @ axes.T
    # Which sectors vary more belongs to the population, so it does not depend on the seed.
    spread = np.exp(population.unequal * np.random.default_rng(0).standard_normal(len(names)))
    return _draw(rng, population.tails, (*shape, len(names))) @ root * spread


def _response(
    population: Population, metric: str, frequency: float | None, layout: str, effects: list[Array]
) -> Array:
    level, share = METRICS[metric]
    names = sectors.sector_names(layout)
    eccentricity = np.array([np.hypot(*_points(layout, name)).mean() for name in names])
    normal = level * falloff(eccentricity, frequency)
    scaled = np.broadcast_arrays(*(share * effect for effect in effects))
    if population.combine == "sum":
        return normal + level * np.sum(scaled, axis=0)
    if population.combine == "product":
        return normal * np.prod(np.add(1, scaled), axis=0)
    return normal * np.exp(np.sum(scaled, axis=0))


def _points(layout: str, sector: str) -> tuple[Array, Array]:
    """Points spread over a sector roughly as its cortex is."""
    shape = sectors.shape(layout, sector)
    across, along = (np.mgrid[:12, :12].reshape(2, -1) + 0.5) / 12
    if isinstance(shape, sectors.Square):
        side = 0 if isinstance(shape, sectors.Point) else shape.side
        return shape.x + side * (across - 0.5), shape.y + side * (along - 0.5)
    eccentricity = shape.inner * (shape.outer / shape.inner) ** across
    return to_cartesian(eccentricity, shape.start + shape.span * along)


def _rows(value: Array, names: list[str], layout: str, eye: str) -> pd.DataFrame:
    person, visit, sector = np.indices(value.shape).reshape(3, -1)
    shown = np.array([sectors.shape(layout, n).stimulated(sectors.DEFAULT_RADIUS) for n in names])
    rows = pd.DataFrame(
        {
            "person": person,
            "visit": visit,
            "eye": eye,
            "layout": layout,
            "sector": pd.array(names).take(sector),
            "value": np.where(shown[sector], value.ravel(), np.nan),
            "status": pd.array(["not-stimulated", "ok"]).take(shown[sector].astype(int)),
        }
    )
    return rows[np.isin(names, sectors.sector_names(layout, eye))[sector]]
