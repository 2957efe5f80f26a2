"""Slopes from betas that another tool has estimated."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.errors import InputError, warn
from vfcortex.field.summarise import Partition, partition
from vfcortex.io.bids.inheritance import entities
from vfcortex.io.manifest import CONDITION
from vfcortex.measuring.beta_files import BetaFiles
from vfcortex.measuring.cortex import Cortex
from vfcortex.measuring.results import Results
from vfcortex.measuring.slopes import protocol_words, response_rows
from vfcortex.measuring.volume_checks import ON_SURFACE, check_beta_alignment
from vfcortex.models.glm.slope import slope_column
from vfcortex.quality.checks import Check
from vfcortex.quality.signal import dropout

_LEVEL = ["spatial_frequency", "contrast"]
_NO_SERIES = "Betas come without their time series."
# No BOLD response over most of visual cortex is this large, in percent.
_LARGEST_RESPONSE = 25.0
# Cortex is somewhat brighter than the global mean that SPM sets to 100.
_SPM_BASELINES = (30.0, 400.0)


def beta_files(rows: pd.DataFrame) -> list[Path]:
    """The files that some rows of a manifest name."""
    return sorted({*rows["file"], *rows["baseline"].dropna()})


def check_betas(rows: pd.DataFrame, cortex: Cortex) -> list[InputError]:
    """Every problem with one visit's rows of a manifest, and with their files."""
    rows, files, problems = _without_excluded(rows, cortex), BetaFiles(cortex), []
    if rows.empty:
        cause = "has no betas that are not excluded"
        return [InputError(cortex.visit.name, cause, "Exclude fewer runs")]
    for _, lines in rows.groupby(CONDITION):
        try:
            _percent(files, lines)
        except InputError as problem:
            problems.append(problem)
    return problems


def measure_betas(
    rows: pd.DataFrame, cortex: Cortex, positions: pd.DataFrame, eye: str, radius: float
) -> Results:
    """One eye's slopes and responses, from its rows of a manifest, as they would be from BOLD."""
    conditions = _without_excluded(rows, cortex).groupby(CONDITION)
    if not conditions.ngroups:
        return Results()
    levels = pd.DataFrame([level for level, _ in conditions], columns=CONDITION)
    files = BetaFiles(cortex)
    columns, baselines = zip(*(_percent(files, lines) for _, lines in conditions), strict=True)
    percent = np.column_stack(columns)
    missing = _missing(levels, percent)
    known = [baseline for baseline in baselines if baseline is not None]
    # Betas have no tSNR, so every vertex that has them counts as equally clean.
    lost = dropout(np.mean(known, axis=0) if known else None, np.where(missing, np.nan, 1.0))
    if not levels.duplicated(_LEVEL).any():
        warn(
            f"{cortex.visit.name} {eye} has one beta a condition, so its standard errors come "
            "from the misfit of √C. List each run's betas for better ones."
        )

    percent[lost] = np.nan
    results = slopes_from_betas(levels, percent, partition(positions, ~lost, eye, radius))
    checks = [
        _check_copies(levels, percent, f"{cortex.visit.name} {eye}"),
        _check_alignment(rows, cortex, radius),
        *(Check(name, "not-checked", _NO_SERIES) for name in ("motion", "signal", "timing")),
    ]
    maps = {"dropout": lost.astype(float)}
    return results + Results(maps=maps, checks=checks, quality={"left_out": int(missing.sum())})


def _check_copies(levels: pd.DataFrame, percent: Array, source: str) -> Check:
    """Refuse two runs with the same betas, which would make the standard errors far too small."""
    known = percent[np.isfinite(percent).all(axis=1)]
    for _, alike in levels.groupby(_LEVEL):
        for first, second in combinations(alike.index, 2):
            if known[:, first].any() and np.array_equal(known[:, first], known[:, second]):
                runs = " and ".join(map(str, levels["run"][[first, second]]))
                cause = f"has identical betas in runs {runs}, so they are copies of one acquisition"
                raise InputError(source, cause, "List each run once in the manifest")
    return Check("copies", "passed", "No run is a copy of another.")


def _check_alignment(rows: pd.DataFrame, cortex: Cortex, radius: float) -> Check:
    volumes = rows[
        (rows["hemi"] == "both") & ~rows["file"].astype(str).str.lower().str.endswith(".mat")
    ]
    if volumes.empty:
        return ON_SURFACE
    strongest = volumes[volumes["contrast"] == volumes["contrast"].max()]
    baseline = next(iter(volumes["baseline"].dropna()), None)
    # A baseline that is one frame among the betas would be summed with them.
    baseline = None if baseline in set(volumes["file"]) else baseline
    return check_beta_alignment(list(dict.fromkeys(strongest["file"])), baseline, cortex, radius)


def _without_excluded(rows: pd.DataFrame, cortex: Cortex) -> pd.DataFrame:
    visit = cortex.visit
    patterns = [entities(pattern).items() for pattern in visit.settings.exclude]
    names = (entities(f"{visit.name}_acq-{row.eye}_run-{row.run}") for row in rows.itertuples())
    return rows[[not any(pattern <= name.items() for pattern in patterns) for name in names]]


def _percent(files: BetaFiles, lines: pd.DataFrame) -> tuple[Array, Array | None]:
    """One condition's percent signal change, and its baseline if it came in raw units."""
    first = lines.iloc[0]
    if lines["units"].nunique() > 1 or lines["space"].nunique(dropna=False) > 1:
        raise InputError(first["file"], "differs from its partner in units or space", "Match them")
    beta, baseline = files.read(lines, "file", "frame"), None
    if first["units"] != "percent":
        baseline = files.read(lines, "baseline", "baseline_frame")
        _check_baseline(first["baseline"], baseline, first["units"])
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


def _check_baseline(path: Path, baseline: Array, units: str) -> None:
    signal = baseline[np.isfinite(baseline) & (baseline != 0)]
    if not signal.size or np.mean(signal > 0) < 0.95:
        raise InputError(
            path,
            "is not above zero throughout visual cortex, so it is no baseline",
            "Give the run's constant beta (SPM writes those last), or its mean image",
        )
    low, high = _SPM_BASELINES
    if units == "spm" and not low < np.median(signal) < high:
        raise InputError(
            path,
            f"is near {np.median(signal):.0f}, but SPM scales each run to a global mean of 100",
            "Give the run's constant beta, not a mean of the unscaled images. If the betas are on "
            "this scale too, write raw as their units",
        )


def _missing(levels: pd.DataFrame, percent: Array) -> Array:
    """SPM leaves NaN outside its mask, which a projection may turn to 0. Neither is blindness."""
    missing = ~np.isfinite(percent).all(axis=1)
    for columns in levels.groupby("run").indices.values():
        missing |= (percent[:, columns] == 0).all(axis=1)
    return np.asarray(missing)


def slopes_from_betas(levels: pd.DataFrame, percent: Array, sectors: Partition) -> Results:
    """Slopes from (vertex, beta) percent change, and each beta's ``run`` and stimulus."""
    frequency, contrast = levels[_LEVEL].to_numpy(float).T
    frequencies = np.unique(frequency)
    root = np.sqrt(contrast)[:, None] * (frequency[:, None] == frequencies)
    weights = root / (root**2).sum(axis=0)
    distinct, which = np.unique(np.column_stack([frequency, contrast]), axis=0, return_inverse=True)
    same = np.eye(len(distinct))[which.ravel()]

    # Neighbouring vertices share noise, so errors come from each sector's mean betas.
    means = sectors.mean(percent)
    if len(distinct) < len(levels):
        variance = _scatter(means, same)
        inflation = _inflation(means, same, root, levels["run"].to_numpy())
        response_errors = np.sqrt(variance[:, None] / same.sum(axis=0))
    else:
        variance, inflation = _scatter(means, root), 1.0
        response_errors = np.full(means.shape, np.nan)
    values = means @ weights
    errors = np.sqrt(inflation * variance[:, None] * (weights**2).sum(axis=0))

    results, maps = Results(), percent @ weights
    for index, shown in enumerate(frequencies):
        rows = sectors.rows("slope", values[:, index], errors[:, index], shown)
        results.rows.append(rows.assign(protocol=protocol_words(contrast[frequency == shown])))
        results.maps[slope_column(shown)] = maps[:, index]
    stimuli = pd.DataFrame(distinct, columns=_LEVEL)
    responses = means @ (same / same.sum(axis=0))
    results.tables["responses"] = response_rows(sectors, stimuli, responses, response_errors)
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
