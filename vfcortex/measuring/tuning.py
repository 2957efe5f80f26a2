"""Maps of contrast sensitivity and spatial frequency tuning, for whichever runs support them."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import fft

from vfcortex.arrays import Array
from vfcortex.models import ncsf, psft
from vfcortex.models.design import HIGH_PASS, Run
from vfcortex.models.fitting.engine import Fitter, in_blocks, set_up
from vfcortex.models.glm import noise
from vfcortex.models.glm.hrf import SPM, Hrf
from vfcortex.models.glm.series import Series, join

N_REPLICATES = 10
# AUC ignores amplitude. Without a floor, cortex in a scotoma that catches a little of the seeing
# field next to it would count as normal, and more of it the longer the scan.
FAINT = 0.25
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

    A vertex with no response has an ``auc`` and ``csf_<cpd>`` of 0, and no ``sfp`` or
    ``psft_peak``: blind cortex lowers a sector's mean and does not drop out of it. Those zeros also
    go to a vertex whose ``max_response`` is under `FAINT` of the responsive vertices' median.
    A table that lacks ``responsive`` or ``max_response`` is spared that rule.
    """
    maps = pd.DataFrame(index=fits.index)
    silent = fits["responsive"] == 0 if "responsive" in fits else pd.Series(False, fits.index)
    blind = silent
    if "max_response" in fits:
        height = fits["max_response"]
        blind = silent | (height < FAINT * height[~silent].dropna().median())
    if "auc" in fits:
        maps["auc"] = fits["auc"].mask(blind, 0.0)
    if "sfp" in fits:
        maps["sfp"] = fits["sfp"].mask(silent)
    if set(_CURVE) <= set(fits):
        curves = ncsf.log_sensitivity(ncsf.AUC_FREQUENCIES, *fits[_CURVE].to_numpy(float).T)
        for frequency, curve in zip(ncsf.AUC_FREQUENCIES, curves, strict=True):
            maps[f"csf_{frequency:g}"] = np.where(blind, 0.0, curve.clip(0))
    if "peak" in fits:
        maps["psft_peak"] = fits["peak"].mask(silent)
    if "responsive" in fits and not maps.empty:
        maps["responsive"] = fits["responsive"].astype(float)
    return maps


def tuning_maps(
    runs: Sequence[Run], *, hrf: Hrf = SPM, high_pass: float | None = HIGH_PASS, jobs: int = 1
) -> pd.DataFrame:
    """Fit the tuning models that one eye's runs support.

    Returns
    -------
    pandas.DataFrame
        A row a vertex, and those columns of `maps_from_fits` that the design supports; perhaps
        none. ``responsive`` is the nCSF's if both models are fitted. Unusable vertices are NaN.
    """
    return _maps(runs, hrf, high_pass, jobs, 0)[0]


def tuning_replicates(
    runs: Sequence[Run], *, hrf: Hrf = SPM, high_pass: float | None = HIGH_PASS, jobs: int = 1
) -> list[pd.DataFrame]:
    """`tuning_maps` as it might have come out with other noise, `N_REPLICATES` times.

    Each replicate refits the fitted responses plus the residuals, their Fourier phases shuffled
    alike in every vertex. That keeps the noise's correlation in time and between vertices, so the
    SD of a sector's mean over replicates is its standard error, even from a single run.
    """
    return _maps(runs, hrf, high_pass, jobs, N_REPLICATES)[1:]


def _maps(
    runs: Sequence[Run], hrf: Hrf, high_pass: float | None, jobs: int, n_replicates: int
) -> list[pd.DataFrame]:
    """The maps, and then their replicates."""
    chosen = tuning_runs(runs)
    n_vertices = len(runs[0].bold) if runs else 0
    maps = [pd.DataFrame(index=pd.RangeIndex(n_vertices)) for _ in range(1 + n_replicates)]
    for metric, build in (("auc", ncsf.build), ("psft_peak", psft.build)):
        if metric in chosen:
            own = [runs[i] for i in chosen[metric]]
            fitter = set_up(build(own), join(own, high_pass), hrf, prior=True)
            for i, fits in enumerate(_fit(fitter, jobs, n_replicates)):
                new = maps_from_fits(fits)
                maps[i] = maps[i].join(new.drop(columns=maps[i].columns, errors="ignore"))
    return maps


def _fit(fitter: Fitter, jobs: int, n_replicates: int) -> list[pd.DataFrame]:
    series = fitter.series
    null = fitter.detector.simulate_null()

    def fit_once(data: Array, index: Array) -> tuple[pd.DataFrame, Array]:
        screening = fitter.detector.screen(data)
        minima = fitter.refine(screening)
        responsive = null.p(screening.statistic) <= noise.ALPHA
        columns = fitter.model.report(minima.theta)
        columns |= {"responsive": responsive * 1.0, "max_response": minima.max_response}
        return pd.DataFrame(columns, index), fitter.predict(minima) * responsive[:, None]

    def fit_block(rows: slice) -> list[pd.DataFrame]:
        data, usable = series.read(rows)
        index = rows.start + np.flatnonzero(usable)
        fits, signal = fit_once(data, index)
        others = _shuffled(series, data - signal, n_replicates)
        return [fits, *(fit_once(signal + other, index)[0] for other in others)]

    blocks = [
        fits for _, fits in in_blocks(fit_block, series, jobs, f"Fitting {fitter.model.name}")
    ]
    return [
        pd.concat(parts).reindex(range(series.n_vertices)) for parts in zip(*blocks, strict=True)
    ]


def _shuffled(series: Series, residuals: Array, n: int) -> Iterator[Array]:
    """Clean noise with the residuals' spectra and cross-spectra."""
    # Seeded anew, so that every block of vertices is shuffled alike.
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
