"""Slopes from betas that another tool has estimated."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.errors import InputError
from vfcortex.field.summarise import Partition
from vfcortex.io.inheritance import entities
from vfcortex.io.manifest import CONDITION
from vfcortex.measuring.beta_files import BetaFiles
from vfcortex.measuring.cortex import Cortex
from vfcortex.measuring.slopes import Results, protocol_words, response_rows
from vfcortex.models.slope import slope_column
from vfcortex.quality.signal import dropout

_LEVEL = ["spatial_frequency", "contrast"]
# No BOLD response over most of visual cortex is this large, in percent.
_LARGEST_RESPONSE = 25.0


@dataclass(frozen=True, eq=False)
class Betas:
    """One eye's betas at a cortex's vertices.

    Attributes
    ----------
    levels
        ``run spatial_frequency contrast``, a row for each column of ``percent``.
    percent : (vertex, beta)
        Percent signal change.
    dropout : (vertex,)
        Where there is no signal: outside the other tool's mask, or under a dark baseline.
    source
        The kind of file, in words.
    """

    levels: pd.DataFrame
    percent: Array
    dropout: Array
    source: str

    @property
    def repeated(self) -> bool:
        """Whether any condition was estimated more than once."""
        return bool(self.levels.duplicated(_LEVEL).any())

    @property
    def notes(self) -> list[str]:
        """Sentences that the report should print."""
        notes = ["Betas were estimated elsewhere, so motion, tSNR and timing were not checked."]
        if not self.repeated:
            notes.append("With one beta a condition, standard errors come from the misfit of √C.")
        return notes


def load_betas(
    rows: pd.DataFrame, cortex: Cortex, problems: list[InputError] | None = None
) -> dict[str, Betas]:
    """Read one visit's rows of a manifest, for each eye.

    The first problem is raised, unless there is a list of ``problems`` for them all to join.
    """
    files, found = BetaFiles(cortex), {}
    for eye, own in _without_excluded(rows, cortex).groupby("eye"):
        levels, columns, baselines = [], [], []
        for (_, *level), lines in own.groupby(CONDITION):
            try:
                percent, baseline = _percent(files, lines)
            except InputError as problem:
                if problems is None:
                    raise
                if str(problem) not in map(str, problems):
                    problems.append(problem)
                continue
            levels.append(level)
            columns.append(percent)
            baselines.append(baseline)
        if columns:
            values = np.column_stack(columns)
            table = pd.DataFrame(levels, columns=CONDITION[1:])
            found[str(eye)] = Betas(
                table, values, _dropout(table, values, baselines), files.in_words()
            )
    return found


def _without_excluded(rows: pd.DataFrame, cortex: Cortex) -> pd.DataFrame:
    visit = cortex.visit
    patterns = [entities(pattern).items() for pattern in visit.settings.exclude]
    names = (entities(f"{visit.name}_acq-{row.eye}_run-{row.run}") for row in rows.itertuples())
    kept = rows[[not any(pattern <= name.items() for pattern in patterns) for name in names]]
    if kept.empty:
        raise InputError(visit.name, "has no betas that are not excluded", "Exclude fewer runs")
    return kept


def _percent(files: BetaFiles, lines: pd.DataFrame) -> tuple[Array, Array | None]:
    """One condition's percent signal change, and its baseline if it came in raw units."""
    first = lines.iloc[0]
    if lines["units"].nunique() > 1 or lines["space"].nunique(dropna=False) > 1:
        raise InputError(first["file"], "differs from its partner in units or space", "Match them")
    beta, baseline = files.read(lines, "file", "frame"), None
    if first["units"] == "raw":
        baseline = files.read(lines, "baseline", "baseline_frame")
        signal = baseline[np.isfinite(baseline) & (baseline != 0)]
        if not signal.size or np.mean(signal > 0) < 0.95:
            raise InputError(
                first["baseline"],
                "is not above zero throughout visual cortex, so it is no baseline",
                "Give the run's constant beta (SPM writes those last), or its mean image",
            )
        scales = np.empty(len(beta))
        for line in lines.itertuples():
            scales[files.on(line.hemi)] = line.scale
        beta = 100 * beta * scales / np.where(baseline > 0, baseline, np.nan)
    sizes = np.abs(beta[np.isfinite(beta) & (beta != 0)])
    if sizes.size and (typical := np.percentile(sizes, 75)) > _LARGEST_RESPONSE:
        raise InputError(
            first["file"],
            f"gives a signal change of {typical:.0f}% or more in a quarter of visual cortex",
            "Check its units, and for raw units its baseline and scale",
        )
    return beta, baseline


def _dropout(levels: pd.DataFrame, percent: Array, baselines: list[Array | None]) -> Array:
    """SPM leaves NaN outside its mask, and a projection may turn that to 0. Neither is blindness."""
    lost = ~np.isfinite(percent).all(axis=1)
    for columns in levels.groupby("run").indices.values():
        lost |= (percent[:, columns] == 0).all(axis=1)
    known = [baseline for baseline in baselines if baseline is not None]
    # Betas have no tSNR, so every vertex that has them counts as equally clean.
    return dropout(np.mean(known, axis=0) if known else None, np.where(lost, np.nan, 1.0))


def measure_betas(betas: Betas, sectors: Partition) -> Results:
    """Each vertex's and sector's slopes, and the ``responses`` table, as from BOLD."""
    frequency, contrast = betas.levels[_LEVEL].to_numpy(float).T
    frequencies = np.unique(frequency)
    root = np.sqrt(contrast)[:, None] * (frequency[:, None] == frequencies)
    weights = root / (root**2).sum(axis=0)
    distinct, which = np.unique(np.column_stack([frequency, contrast]), axis=0, return_inverse=True)
    same = np.eye(len(distinct))[which.ravel()]

    # Neighbouring vertices share noise, so errors come from each sector's mean betas.
    means = sectors.mean(betas.percent)
    if betas.repeated:
        variance = _scatter(means, same)
        inflation = _inflation(means, same, root, betas.levels["run"].to_numpy())
        response_errors = np.sqrt(variance[:, None] / same.sum(axis=0))
    else:
        variance, inflation = _scatter(means, root), 1.0
        response_errors = np.full(means.shape, np.nan)
    values = means @ weights
    errors = np.sqrt(inflation * variance[:, None] * (weights**2).sum(axis=0))

    results, maps = Results(), betas.percent @ weights
    for index, shown in enumerate(frequencies):
        rows = sectors.rows("slope", values[:, index], errors[:, index], shown)
        results.rows.append(rows.assign(protocol=protocol_words(contrast[frequency == shown])))
        results.maps[slope_column(shown)] = maps[:, index]
    levels = pd.DataFrame(distinct, columns=_LEVEL)
    responses = means @ (same / same.sum(axis=0))
    results.tables["responses"] = response_rows(sectors, levels, responses, response_errors)
    return results


def _residual_maker(design: Array) -> Array:
    return np.asarray(np.eye(len(design)) - design @ np.linalg.pinv(design))


def _scatter(means: Array, design: Array) -> Array:
    """Each sector's variance about a (beta, term) design; NaN if the design fits anything."""
    freedom = design.shape[0] - design.shape[1]
    return np.asarray(np.sum((means @ _residual_maker(design)) ** 2, axis=1) / (freedom or np.nan))


def _inflation(means: Array, same: Array, root: Array, runs: Array) -> float:
    """How much more slopes vary between runs than independent betas would make them.

    A run's betas share the error in its baseline. A few runs cannot show that for one sector, so
    the factor is pooled over all of them.
    """
    by_run = np.hstack([root * (runs == run)[:, None] for run in np.unique(runs)])
    contrasts = _residual_maker(same) @ by_run
    between = np.sum((means @ contrasts) ** 2, axis=1) / np.sum(contrasts**2)
    within = _scatter(means, same)
    known = within > 0
    return max(float(np.mean(between[known] / within[known])), 1.0) if known.any() else 1.0
