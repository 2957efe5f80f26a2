"""One eye's tuning metrics (AUC, SFp, pSFT peak and the responsive share), by sector."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.field.schema import UNITS
from vfcortex.field.summarise import FREQUENCY_METRICS, Partition
from vfcortex.measuring.results import Results
from vfcortex.models.design import Run
from vfcortex.models.glm.hrf import Hrf

_MIN_FREQUENCIES = 4  # as `models.fitting.gratings` asks, which is slow to import
# A few vertices respond by chance even in blind cortex. Below this share, a sector has no tuning.
_MIN_TUNED = 0.1


def tuning_rows(
    sectors: Partition, maps: pd.DataFrame, errors: dict[str, Array]
) -> dict[str, pd.DataFrame]:
    """Each tuning metric's rows. A ring's AUC row also holds its mean CSF."""
    rows = {}
    for metric in (name for name in UNITS if name in maps):
        values = maps[metric].to_numpy(float)
        value = sectors.mean(values)
        if metric in FREQUENCY_METRICS:
            value[sectors.mean(np.isfinite(values).astype(float)) < _MIN_TUNED] = np.nan
        rows[metric] = sectors.rows(metric, value, errors.get(metric, np.full(len(value), np.nan)))
    if "auc" in rows:
        ring = (sectors.sectors["layout"] == "ring").to_numpy()
        for name in maps.filter(regex="^csf_"):
            rows["auc"][name] = np.where(ring, sectors.mean(maps[name].to_numpy(float)), np.nan)
    return rows


def _protocol(runs: Sequence[Run]) -> str:
    shown = pd.concat([run.events for run in runs])
    frequencies = np.unique(shown["spatial_frequency"])
    return (
        f"{len(frequencies)} frequencies from {frequencies[0]:.2g} to {frequencies[-1]:.2g} cpd, "
        f"contrast {100 * shown['contrast'].min():.2g} to {100 * shown['contrast'].max():.2g}%"
    )


def measure_tuning(
    runs: Sequence[Run],
    vertices: pd.DataFrame,
    sectors: Partition,
    hrf: Hrf,
    high_pass: float | None,
) -> Results:
    """Fit whichever tuning models the runs can determine, at the vertices that are in a sector."""
    if pd.concat([run.events for run in runs])["spatial_frequency"].nunique() < _MIN_FREQUENCIES:
        return Results()  # and spare the time that importing numba takes

    from vfcortex.measuring.tuning import N_REPLICATES, tuning_maps, tuning_runs

    used = np.flatnonzero(sectors.members.sum(axis=0))
    runs = [replace(run, bold=run.bold[used]) for run in runs]
    fitted = tuning_maps(
        runs, vertices.iloc[used], hrf=hrf, high_pass=high_pass, n_replicates=N_REPLICATES
    )
    if fitted[0].empty:
        return Results()
    maps, *replicates = (table.set_axis(used).reindex(range(len(vertices))) for table in fitted)
    errors = {
        metric: pd.DataFrame(
            np.array([sectors.mean(table[metric].to_numpy(float)) for table in replicates])
        )
        .std()
        .to_numpy()
        for metric in UNITS
        if metric in maps
    }
    behind = {metric: [runs[i] for i in chosen] for metric, chosen in tuning_runs(runs).items()}
    rows = [
        table.assign(
            protocol=_protocol(behind[metric]),
            scan_seconds=sum(run.seconds for run in behind[metric]),
        )
        for metric, table in tuning_rows(sectors, maps, errors).items()
    ]
    return Results(rows, {metric: maps[metric].to_numpy(float) for metric in errors})
