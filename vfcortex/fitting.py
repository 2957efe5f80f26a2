"""Fitting any model to arrays or files."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError, listed
from vfcortex.io.bids.runs import hemisphere_of
from vfcortex.io.hrf import read_hrf
from vfcortex.io.loose_runs import Arrays, Tables, file_names, load_runs
from vfcortex.mapping import fsaverage
from vfcortex.models import crf, ncsf, prf, psft
from vfcortex.models.design import HIGH_PASS, Run, percent_change
from vfcortex.models.glm import slope
from vfcortex.models.glm.hrf import NAMED, Hrf
from vfcortex.models.hrf_fit import fit_hrf
from vfcortex.models.motion import fit as motion
from vfcortex.models.motion.areas import fit_areas

MODELS = ("slope", "ncsf", "psft", "prf", "crf", "motion")
# The models that the non-linear engine fits.
_ENGINE = {"ncsf": ncsf.fit_ncsf, "psft": psft.fit_psft, "prf": prf.fit_prf}
# Seconds. A longer TR was surely given in milliseconds.
_LONGEST_TR = 30.0


def fit(
    model: str,
    bold: Arrays,
    tr: float,
    *,
    events: Tables | None = None,
    aperture: Arrays | None = None,
    width: float | None = None,
    hrf: StrPath | None = None,
    high_pass: float | None = HIGH_PASS,
    prior: bool = True,
    jobs: int | None = None,
    confounds: Arrays | None = None,
    start_time: float | None = None,
    conditions: StrPath | None = None,
    baseline_contrast: float = motion.BASELINE_CONTRAST,
    coherence: str = "saturating",
    interaction: bool = False,
) -> pd.DataFrame:
    """Fit a model to every vertex of one run, or of several together.

    Parameters
    ----------
    model
        ``slope``, ``ncsf``, ``psft``, ``prf``, ``crf`` or ``motion``.
    bold
        A (vertex, volume) array or a file, raw or in percent change; or a list, one a run.
    tr
        Seconds between volumes.
    events
        A table or file of ``onset``, ``duration``, ``spatial_frequency`` and ``contrast``, for
        every model but ``prf``. One serves all runs; a list has one a run.
    aperture, width
        For ``prf``: a (volume, row, column) array or a file, or a list of them, with row 0 at the
        top; and its width in degrees, edge to edge.
    hrf
        ``spm``, ``glover``, ``boynton``, ``fit``, or a file with one sample a TR from lag 0.
        The default is ``spm``, except for ``motion``, which fits its own.
    high_pass
        Drift with a longer period than this, in seconds, is removed. None removes only the mean.
    prior
        Whether ``ncsf``, ``psft`` and ``prf`` use weak priors. False is plain least squares.
    jobs
        Threads for those three models; by default one a core. Results do not depend on it.
    confounds
        A (volume, regressor) array or an fMRIPrep table, one a run.
    start_time
        When the first volume was sampled, in seconds on the stimulus's clock. The default is 0
        with events. With an aperture it is half a TR: midway through the first frame.
    conditions
        A table that gives each ``trial_type`` its frequency and contrast.
    baseline_contrast, coherence, interaction
        For ``motion``: the contrast of the dots between trials; whether the response to coherence
        is ``saturating`` or ``linear``; and whether to add the product of the two terms.

    Returns
    -------
    pandas.DataFrame
        A row for each row of ``bold``; NaN where a vertex is flat or has a NaN. The columns are
        listed in the manual; a whole native hemisphere adds ``hemi`` and ``vertex``.
        ``attrs["hrf"]`` names the HRF that was used.
    """
    _check_options(model, tr, high_pass, jobs, start_time)
    if coherence not in ("saturating", "linear"):
        raise InputError("coherence", f"cannot be {coherence}", "Choose saturating or linear")
    needed, given = ("an aperture", aperture) if model == "prf" else ("events", events)
    if given is None or (events is not None and aperture is not None):
        raise InputError(model, f"is fitted from {needed} alone", f"Give {needed}")
    if start_time is None:
        start_time = tr / 2 if model == "prf" else 0.0
    runs = load_runs(
        bold,
        tr,
        events=events,
        aperture=aperture,
        width=width,
        confounds=confounds,
        conditions=conditions,
        start_time=start_time,
        needs="coherence" if model == "motion" else "spatial_frequency",
    )
    hemi = _whole_hemisphere(bold, len(runs[0].bold))
    if model not in _ENGINE:  # the engine scales its data as it goes, to bound its memory
        runs = [replace(run, bold=percent_change(run.bold)) for run in runs]

    chosen = _hrf_for(model, hrf, runs, high_pass)
    variant: dict[str, Any] = {
        "baseline_contrast": baseline_contrast,
        "coherence": coherence,
        "interaction": interaction,
    }
    solve: dict[str, Callable[..., pd.DataFrame]] = {
        "slope": slope.fit_slope,
        "crf": crf.fit_crf,
        "motion": partial(motion.fit_motion, **variant),
        **{name: partial(each, prior=prior, jobs=jobs) for name, each in _ENGINE.items()},
    }
    try:
        fits = solve[model](runs, hrf=chosen, high_pass=high_pass)
    except InputError as error:
        # Models see runs and not files, so the file at fault is named here.
        if error.source in ("events", "aperture", "stimulus") and (names := file_names(given)):
            raise InputError(names, error.cause, error.remedy) from None
        raise
    if hemi:
        fits = fits.assign(hemi=hemi, vertex=range(len(fits)))
    fits.attrs.update(hrf=chosen.name if chosen else "fitted", start_time=start_time)
    return fits


def _whole_hemisphere(bold: Arrays, n_rows: int) -> str | None:
    """The side, if the runs are surface files of one hemisphere, whose rows are its vertices."""
    runs = bold if isinstance(bold, list | tuple) else [bold]
    paths = [Path(run) for run in runs if isinstance(run, str | PathLike)]
    sides = {hemisphere_of(path) for path in paths} - {None}
    if len(sides) > 1:
        cause = "are of different hemispheres, so cannot be runs of the same vertices"
        raise InputError(listed(paths), cause, "Fit each hemisphere by itself")
    # Fewer rows than the coarsest mesh has, or a bare array, may be any selection of vertices.
    whole = n_rows >= fsaverage.n_vertices(5) and all(path.suffix != ".npy" for path in paths)
    # fsaverage's vertex numbers would be mistaken for the person's own.
    native = not any("fsaverage" in path.name for path in paths)
    return sides.pop() if sides and whole and native else None


def motion_areas(
    bold: Arrays,
    tr: float,
    *,
    events: Tables | None,
    hrf: StrPath | None,
    high_pass: float | None,
    confounds: Arrays | None,
    start_time: float | None,
    conditions: StrPath | None,
    **variant: Any,
) -> dict[str, pd.DataFrame]:
    """The motion model's tests (``areas``) and deconvolved responses (``fir``), if there are any.

    They are of the mean of the best vertices. The arguments are those of `fit`.
    """
    runs = load_runs(
        bold,
        tr,
        events=events,
        confounds=confounds,
        conditions=conditions,
        start_time=start_time or 0.0,
        needs="coherence",
    )
    runs = [replace(run, bold=percent_change(run.bold)) for run in runs]
    chosen = _hrf_for("motion", hrf, runs, high_pass)
    found = fit_areas(runs, hrf=chosen, high_pass=high_pass, **variant)
    tables = {"areas": found.table, "fir": found.responses}
    return {name: table for name, table in tables.items() if not table.empty}


def _hrf_for(
    model: str, hrf: StrPath | None, runs: Sequence[Run], high_pass: float | None
) -> Hrf | None:
    if model == "motion" and hrf in (None, "fit"):
        return None  # it fits an HRF of its own kind
    return choose_hrf(hrf or "spm", runs, high_pass=high_pass)


def choose_hrf(
    hrf: StrPath | Hrf, runs: Sequence[Run], *, high_pass: float | None = HIGH_PASS
) -> Hrf:
    """The HRF that ``spm``, ``glover``, ``boynton``, ``fit`` or a file's path stands for."""
    if isinstance(hrf, Hrf):
        return hrf
    name = hrf.lower() if isinstance(hrf, str) else None
    if name == "fit":
        return fit_hrf(runs, high_pass=high_pass)
    if name in NAMED:
        return NAMED[name]
    if not Path(hrf).is_file():
        raise InputError(
            hrf, "is neither an HRF's name nor a file", f"Give {', '.join(NAMED)}, fit or a path"
        )
    if len(trs := sorted({round(run.tr, 4) for run in runs})) > 1:
        cause = f"has one sample a TR, but the runs' TRs differ ({listed(trs)} s)"
        raise InputError(hrf, cause, "Name an HRF instead")
    return read_hrf(hrf, runs[0].tr)


def _check_options(
    model: str, tr: float, high_pass: float | None, jobs: int | None, start_time: float | None
) -> None:
    if model not in MODELS:
        raise InputError(model, "is not a model", f"Choose from {listed(MODELS)}")
    if not 0 < tr <= _LONGEST_TR:
        raise InputError("TR", f"cannot be {tr:g} s", "Give it in seconds, not milliseconds")
    if high_pass is not None and not high_pass > 2 * tr:
        raise InputError(
            "high-pass",
            f"a period of {high_pass:g} s would remove the whole signal",
            "Give it in seconds, such as 128, and not in Hz",
        )
    if jobs is not None and jobs < 1:
        raise InputError("jobs", f"cannot be {jobs}", "Give 1 or more")
    if start_time is not None and not math.isfinite(start_time):
        raise InputError("start time", f"cannot be {start_time}", "Give it in seconds")
