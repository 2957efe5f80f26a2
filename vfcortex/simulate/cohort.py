"""Cohorts of sector tables with known truth, made directly, with no time series."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.errors import InputError
from vfcortex.field import schema, sectors
from vfcortex.simulate.losses import Loss, everywhere, region
from vfcortex.simulate.people import Defect
from vfcortex.simulate.population import Population, population_rows
from vfcortex.simulate.tables import TableDesign, varied_rows
from vfcortex.simulate.variation import VARIATIONS, Variation, variation_named

__all__ = [
    "VARIATIONS",
    "Defect",
    "Loss",
    "Population",
    "Variation",
    "everywhere",
    "region",
    "simulate_cohort",
]

# How the values are taken to have been measured: with the default settings, from three runs.
_METHOD = {
    "protocol": "simulated tables",
    "calibration": "horton-hoyt",
    "hrf": "spm",
    "high_pass": "128",
    "space": "fsnative",
    "scan_seconds": 1440.0,
    "method_version": schema.METHOD_VERSION,
}


def simulate_cohort(
    n_people: int,
    population: Population | None = None,
    *,
    variation: str | Variation | None = None,
    seed: int = 0,
    prefix: str = "sub-c",
    visits: int = 1,
    eyes: Sequence[str] = ("OD",),
    areas: Sequence[str] = ("V1",),
    measures: Sequence[tuple[str, float | None]] = (("slope", 0.3),),
    layouts: Sequence[str] = ("ring-quadrant",),
    losses: Sequence[Loss] = (),
) -> pd.DataFrame:
    """One sector table for a whole cohort, marked as simulated, with visits 26 weeks apart.

    Parameters
    ----------
    variation
        How healthy people differ: ``paper`` (the default), ``gain``, ``skewed``,
        ``heavy-tailed``, ``dips``, or a `Variation`.
    population
        A simpler model of how they differ, in place of ``variation``. Its tables do not say how
        they were measured.
    measures
        Pairs of metric and spatial frequency (cpd, or None for a metric that has none).
    losses
        They change nothing else: with the same seed, the people and the noise are the same.
    """
    if population is not None and variation is not None:
        raise InputError("variation", "was given with a population", "Give one of the two")
    design = TableDesign(n_people, visits, eyes, areas, measures, layouts, losses)
    rng = np.random.default_rng(seed)
    if population is not None:
        ages = rng.uniform(*population.ages, n_people).round()
        return _labelled(population_rows(design, population, ages, rng), prefix, ages, visits)
    variation = variation_named(variation or "paper")
    ages = rng.uniform(*variation.ages, n_people).round()
    table = _labelled(varied_rows(design, variation, ages, rng), prefix, ages, visits)
    units = {metric: schema.UNITS.get(metric, "dB") for metric, _ in measures}
    return table.assign(units=table["metric"].map(units), **_METHOD)


def _labelled(parts: Iterable[pd.DataFrame], prefix: str, ages: Array, visits: int) -> pd.DataFrame:
    table = pd.concat(parts).sort_values(["person", "visit"], kind="stable", ignore_index=True)
    person, visit = table["person"].to_numpy(), table["visit"].to_numpy()
    dates = pd.date_range("2024-01-08", periods=visits, freq="182D").strftime("%Y-%m-%d")
    table = table.assign(
        participant_id=pd.array([f"{prefix}{i + 1:02d}" for i in range(len(ages))]).take(person),
        session_id=pd.array([f"ses-{i + 1}" for i in range(visits)]).take(visit),
        date=dates.take(visit),
        age=ages[person] + visit / 2,
        mapping="atlas",
        stimulus_radius=sectors.DEFAULT_RADIUS,
        simulated=True,
    )
    return table[[*schema.REQUIRED, "status", "date", "age", "stimulus_radius", "simulated"]]
