"""Maps of contrast sensitivity and spatial frequency tuning, for whichever runs support them.

A curve fitted to noise can look healthy, and AUC ignores amplitude. So each place's curve is
weighted by whether it responds. A test of significance at each vertex would pass more cortex the
longer the scan. Here the response's size is estimated from pooled neighbours and compared with a
fixed level, which depends neither on the amount of data nor on the rest of the field.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import fft

from vfcortex.arrays import Array
from vfcortex.feedback import track
from vfcortex.measuring.pooling import Pools, pools_at, regions, widest_consistent
from vfcortex.models import ncsf, psft
from vfcortex.models.design import HIGH_PASS, Run
from vfcortex.models.fitting.engine import Fitter, set_up
from vfcortex.models.glm.hrf import SPM, Hrf
from vfcortex.models.glm.series import Series, join, squares

# Enough for a standard error that is good to a quarter of itself.
N_REPLICATES = 10
# Percent signal change to the best stimulus. One ordinary run cannot detect less than this, so
# counting it would make AUC grow with the number of runs.
NO_RESPONSE = 0.5
# From this, half of a typical healthy response or less, cortex counts in full. The ramp between
# the two keeps a small change in amplitude from switching a sector on or off.
FULL_RESPONSE = 1.0
# Standard errors that a response must also exceed, so that noisy blind cortex stays near 0.
_DETECTION_Z = 2.5
# Percent signal change. Fits made one vertex at a time come with their own test of significance,
# which a long scan passes on a trace that has spilled over from the seeing field.
TRACE = 0.25
_BLOCK = 1024  # vertices fitted at once, when they are not pooled
_CURVE = ["sfp", "csp", "width_right"]


def tuning_runs(runs: Sequence[Run]) -> dict[str, list[int]]:
    """Which runs lie behind each metric that the design supports."""
    sensitivity = _supporting(runs, lambda some: ncsf.obstacle(some) is None)
    # Where contrast goes with frequency, as in an nCSF run, a peak would reflect the design.
    tuning = _supporting(
        runs, lambda some: psft.obstacle(some) is None and psft.contrast_is_balanced(some)
    )
    # Runs that were made for it are better than those that merely allow it.
    tuning = [i for i in tuning if i not in sensitivity] or tuning
    found = {"auc": sensitivity, "sfp": sensitivity, "psft_peak": tuning}
    found["responsive"] = sensitivity or tuning
    return {metric: chosen for metric, chosen in found.items() if chosen}


def _supporting(runs: Sequence[Run], suffice: Callable[[Sequence[Run]], bool]) -> list[int]:
    """The runs that each suffice or, failing that, all the grating runs if together they do."""
    gratings = [
        i
        for i, run in enumerate(runs)
        if run.events is not None
        and "spatial_frequency" in run.events
        and "coherence" not in run.events
    ]
    alone = [i for i in gratings if suffice([runs[i]])]
    return alone or (gratings if gratings and suffice([runs[i] for i in gratings]) else [])


def maps_from_fits(fits: pd.DataFrame) -> pd.DataFrame:
    """Turn nCSF or pSFT fits into maps that can be averaged over a sector.

    ``responsive``, from 0 to 1, multiplies ``auc`` and ``csf_<cpd>``, so blind cortex lowers a
    sector's mean and does not drop out of it. Under a half, there is no ``sfp`` or ``psft_peak``.
    A row whose ``max_response`` is under `TRACE` does not respond. A table that lacks either
    column is spared its rule.
    """
    maps, weight = pd.DataFrame(index=fits.index), pd.Series(1.0, fits.index)
    if "responsive" in fits:
        weight = fits["responsive"].astype(float).fillna(1.0)
    if "max_response" in fits:
        weight = weight.mask(fits["max_response"] < TRACE, 0.0)
    if "auc" in fits:
        maps["auc"] = (fits["auc"] * weight).mask(weight == 0, 0.0)
    if "sfp" in fits:
        maps["sfp"] = fits["sfp"].mask(weight < 0.5)
    if set(_CURVE) <= set(fits):
        curves = ncsf.log_sensitivity(ncsf.AUC_FREQUENCIES, *fits[_CURVE].to_numpy(float).T)
        for frequency, curve in zip(ncsf.AUC_FREQUENCIES, curves, strict=True):
            maps[f"csf_{frequency:g}"] = np.where(weight == 0, 0.0, weight * curve.clip(0))
    if "peak" in fits:
        maps["psft_peak"] = fits["peak"].mask(weight < 0.5)
    if "responsive" in fits and not maps.empty:
        maps["responsive"] = weight.mask(fits["responsive"].isna())
    return maps


def tuning_maps(
    runs: Sequence[Run],
    vertices: pd.DataFrame | None = None,
    *,
    hrf: Hrf = SPM,
    high_pass: float | None = HIGH_PASS,
    n_replicates: int = 0,
) -> list[pd.DataFrame]:
    """Fit the tuning models that one eye's runs support.

    Parameters
    ----------
    vertices
        ``hemi area y flat_x flat_y``, a row for each of the runs' vertices. Without it, nothing is
        pooled.
    n_replicates
        Each replicate refits the fitted responses plus the residuals, their Fourier phases
        shuffled alike in every vertex. That keeps the noise's correlation in time and between
        vertices, so the SD of a sector's mean over replicates is its standard error.

    Returns
    -------
    list of pandas.DataFrame
        The maps, and then their replicates. Each has a row a vertex, and those columns of
        `maps_from_fits` that the design supports; perhaps none. ``responsive`` is the nCSF's if
        both models are fitted. Unusable vertices are NaN.
    """
    chosen = tuning_runs(runs)
    n_vertices = len(runs[0].bold) if runs else 0
    maps = [pd.DataFrame(index=pd.RangeIndex(n_vertices)) for _ in range(1 + n_replicates)]
    for metric, build in (("auc", ncsf.build), ("psft_peak", psft.build)):
        if metric in chosen:
            own = [runs[i] for i in chosen[metric]]
            fitter = set_up(build(own), join(own, high_pass), hrf, prior=True)
            for i, fits in enumerate(_fit_regions(fitter, vertices, n_replicates)):
                new = maps_from_fits(fits)
                maps[i] = maps[i].join(new.drop(columns=maps[i].columns, errors="ignore"))
    return maps


def _fit_regions(
    fitter: Fitter, vertices: pd.DataFrame | None, n_replicates: int
) -> list[pd.DataFrame]:
    """The fits of all vertices, and then of each replicate."""
    series, everyone = fitter.series, np.arange(fitter.series.n_vertices)
    groups = np.split(everyone, everyone[_BLOCK::_BLOCK]) if vertices is None else regions(vertices)
    tables: list[dict[str, Array]] = [
        defaultdict(lambda: np.full(len(everyone), np.nan)) for _ in range(1 + n_replicates)
    ]
    for rows in track(groups, f"Fitting {fitter.model.name}"):
        data, usable = series.read(rows)
        if not usable.any():
            continue
        pools = Pools(np.arange(len(data)))
        if vertices is not None:
            pools = pools_at(vertices[["flat_x", "flat_y"]].to_numpy(float)[rows[usable]])
        data = pools.patch_means(data)
        fits, signal = _fit_patches(fitter, pools, data)
        others = _phase_shuffled(series, data - signal, n_replicates)
        replicates = (_fit_patches(fitter, pools, signal + other)[0] for other in others)
        for table, columns in zip(tables, (fits, *replicates), strict=True):
            for name, values in columns.items():
                table[name][rows[usable]] = values[pools.patch]
    return [pd.DataFrame(table, everyone) for table in tables]


def _fit_patches(fitter: Fitter, pools: Pools, data: Array) -> tuple[dict[str, Array], Array]:
    """Each patch's fit and its (patch, volume) fitted response, from clean data of that shape."""
    pooled = pools.pooled(data)
    # The curve's shape comes from the narrowest pool, whatever the noise.
    screening = fitter.detector.screen(pooled[:2][-1])
    minima = fitter.refine(screening)
    peak = minima.response.max(axis=1, keepdims=True).clip(1e-12)
    shape = (minima.response / peak) @ fitter.search.design
    energy = squares(shape).clip(1e-12)
    sizes = np.array([np.vecdot(each, shape) for each in pooled]) / energy
    variances = [fitter.detector.noise(each, shape, screening.best)[0] for each in pooled]
    errors = np.sqrt(np.array(variances) / energy)
    chosen = widest_consistent(sizes, errors), np.arange(len(data))
    size, detected = sizes[chosen], sizes[chosen] > _DETECTION_Z * errors[chosen]
    weight = detected * np.interp(size, [NO_RESPONSE, FULL_RESPONSE], [0, 1])
    columns = fitter.model.report(minima.theta) | {"responsive": weight}
    return columns, (size * detected)[:, None] * shape


def _phase_shuffled(series: Series, residuals: Array, n: int) -> Iterator[Array]:
    """Clean noise with the residuals' spectra and cross-spectra."""
    # Seeded anew, so that every region is shuffled alike.
    random = np.random.default_rng(0)
    spectra = [fft.rfft(residuals[:, span]) for span in series.spans] if n else []
    for _ in range(n):
        runs = [
            fft.irfft(
                spectrum * np.exp(2j * np.pi * random.random(spectrum.shape[1])), run.n_volumes
            )
            for spectrum, run in zip(spectra, series.runs, strict=True)
        ]
        yield series.clean(np.hstack(runs))
