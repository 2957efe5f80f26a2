"""One eye's contrast slopes, for each vertex and sector."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.field.summarise import Partition
from vfcortex.measuring.results import Results
from vfcortex.models.design import Run
from vfcortex.models.glm.hrf import Hrf
from vfcortex.models.glm.slope import SlopeDesign, slope_column, slope_design

RESPONSE_LAYOUTS = ("field", "ring", "quadrant")
# Shorter than this, in seconds, a stimulus does not bring the response to its plateau.
_BLOCK = 6.0
# A frequency shown only below this share of its task's top contrast is there to find a threshold.
# A slope would extrapolate wildly from it.
_FAINT = 0.5


def protocol_words(contrasts: Iterable[float], *, brief: bool = False) -> str:
    """The stimulus behind a slope. Norms serve only slopes for which these words are the same."""
    levels = sorted({float(f"{100 * contrast:.2g}") for contrast in contrasts})
    shown = ", ".join(f"{level:g}" for level in levels)
    if len(levels) > 6:
        shown = f"{len(levels)} levels from {levels[0]:g} to {levels[-1]:g}"
    return f"{'brief gratings' if brief else 'blocks of gratings'}, contrast {shown}%"


def response_rows(
    sectors: Partition, levels: pd.DataFrame, betas: Array, errors: Array
) -> pd.DataFrame:
    """The ``responses`` table, from (sector, condition) betas and their errors."""
    places = sectors.sectors
    shown = np.flatnonzero(places["layout"].isin(RESPONSE_LAYOUTS) & (places["status"] == "ok"))
    table = places.iloc[shown][["area", "layout", "sector"]].merge(levels, how="cross")
    return table.assign(beta=betas[shown].ravel(), se=errors[shown].ravel())


def measure_slopes(
    tasks: Mapping[str, Sequence[Run]], sectors: Partition, hrf: Hrf, high_pass: float | None
) -> Results:
    """Fit each task's runs together. A frequency in several tasks is taken from the most precise.

    Pooling tasks would make a slope's meaning depend on which of them a person happened to do.
    """
    designs = {
        task: slope_design(runs, hrf=hrf, high_pass=high_pass) for task, runs in tasks.items()
    }
    owner = _owners(designs, tasks)
    results, responses = Results(), []
    for task, design in designs.items():
        data = [run.bold for run in tasks[task]]
        # Neighbouring vertices share noise, so errors come from each sector's mean time series.
        series = [sectors.mean(bold) for bold in data]
        values, errors, maps = design.slopes(series), design.errors(series), design.slopes(data)
        events = pd.concat([run.events for run in tasks[task]])
        own = [frequency for frequency in design.frequencies if owner.get(frequency) == task]
        for index in np.searchsorted(design.frequencies, own):
            frequency = design.frequencies[index]
            shown = events[events["spatial_frequency"] == frequency]
            words = protocol_words(shown["contrast"], brief=_brief(shown))
            rows = sectors.rows("slope", values[:, index], errors[:, index], frequency)
            seconds = sum(run.seconds for run in tasks[task])
            results.rows.append(rows.assign(protocol=words, scan_seconds=seconds))
            results.maps[slope_column(frequency)] = maps[:, index]
        table = response_rows(sectors, *design.responses(series))
        responses.append(table[table["spatial_frequency"].isin(own)])
    results.tables["responses"] = pd.concat(responses, ignore_index=True)
    return results


def _brief(events: pd.DataFrame) -> bool:
    return bool(events["duration"].median() < _BLOCK)


def _owners(
    designs: Mapping[str, SlopeDesign], tasks: Mapping[str, Sequence[Run]]
) -> dict[float, str]:
    """Blocks before brief stimuli, then precision a run: neither changes if a run is left out."""
    ranked = []
    for task, design in designs.items():
        events = pd.concat([run.events for run in tasks[task]])
        blocks = not _brief(events)
        top = events.groupby("spatial_frequency")["contrast"].max().to_numpy()
        for index in np.flatnonzero(top >= _FAINT * top.max()):
            precision = design.precision[index] / len(design.runs)
            ranked.append((blocks, precision, task, design.frequencies[index]))
    return {frequency: task for *_, task, frequency in sorted(ranked)}
