"""One HRF for a participant, from the vertices that respond most clearly."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy import linalg, optimize

from vfcortex.arrays import Array
from vfcortex.errors import warn
from vfcortex.models import ncsf, prf, psft
from vfcortex.models.design import HIGH_PASS, Run, conditions
from vfcortex.models.fitting import detection
from vfcortex.models.fitting.engine import MIN_DOF, set_up
from vfcortex.models.fitting.model import TuningModel
from vfcortex.models.fitting.optimiser import minimise
from vfcortex.models.glm.hrf import SPM, STEP, Hrf, two_gamma
from vfcortex.models.glm.series import Series, join, squares

N_SCREENED = 20_000
N_USED = 60
# Of the vertices screened, this share must respond at p < STRICT: twenty times chance, because
# noise that vertices share makes false responses come in crowds.
MIN_SHARE, STRICT = 0.02, 0.001
# Delay (s), dispersion (s) and undershoot ratio, in SPM's family.
_START = np.array([6.0, 1.0, 1 / 6])
_BOUNDS = [(3.0, 10.0), (0.3, 2.5), (0.0, 0.6)]
_BLOCK = 1000

# Each vertex's explained sum of squares under some HRF.
Explained = Callable[[Hrf], Array]


def fit_hrf(runs: Sequence[Run], *, high_pass: float | None = HIGH_PASS) -> Hrf:
    """Fit a two-gamma HRF's delay, dispersion and undershoot to a participant's runs.

    Runs of each kind are fitted with their own model, anew for every HRF that is tried. Give one
    eye's runs, or both eyes' if they respond alike.

    Returns
    -------
    Hrf
        Named for its time to peak. If too little responds, or the fit ends at the limit of what is
        plausible, this warns and returns `SPM`.
    """
    parts = [part for kind in _kinds(runs) if (part := _responses(kind, high_pass))]
    if not parts:
        warn("Too few vertices respond to fit an HRF, so SPM's is used.")
        return SPM

    def cost(shape: Array) -> float:
        hrf = _curve("trial", shape)
        left = [dof * np.log((1 - fit(hrf) / total).clip(1e-9)).mean() for fit, total, dof in parts]
        return float(np.sum(left))

    simplex = _START + np.vstack([np.zeros(3), np.diag([-1.0, 0.3, 0.1])])
    options = {"initial_simplex": simplex, "xatol": 0.03, "fatol": 0.03, "maxfev": 120}
    shape = optimize.minimize(cost, _START, method="Nelder-Mead", bounds=_BOUNDS, options=options).x
    if not _BOUNDS[0][0] + 0.05 < shape[0] < _BOUNDS[0][1] - 0.05:
        warn(
            "The fitted HRF is implausibly early or late, so SPM's is used. "
            "Check the TR and the stimulus timing."
        )
        return SPM
    peak = STEP * _curve("", shape).samples.argmax()
    return _curve(f"fitted (peak {peak:.1f} s, undershoot {shape[2]:.2f})", shape)


def _curve(name: str, shape: Array) -> Hrf:
    delay, dispersion, ratio = shape
    return two_gamma(name, delay, delay + 10, dispersion, ratio)


def _kinds(runs: Sequence[Run]) -> list[list[Run]]:
    """Aperture runs together, and the others by the stimuli that they show."""
    kinds: dict[object, list[Run]] = {}
    for run in runs:
        if run.aperture is not None:
            kinds.setdefault("aperture", []).append(run)
        elif run.events is not None and len(run.events):
            levels = np.unique(_stimuli(run.events).to_numpy(float), axis=0)
            kinds.setdefault((levels.shape, levels.tobytes()), []).append(run)
    return list(kinds.values())


def _stimuli(events: pd.DataFrame) -> pd.DataFrame:
    return events.filter(["spatial_frequency", "contrast", "coherence"]).dropna(axis=1)


def _tuning_model(runs: Sequence[Run]) -> TuningModel | None:
    if runs[0].aperture is not None:
        return prf.build(runs)
    if "spatial_frequency" in runs[0].events and "coherence" not in runs[0].events:  # type: ignore[operator]
        if not ncsf.obstacle(runs):
            return ncsf.build(runs)
        if not psft.obstacle(runs):
            return psft.build(runs)
    return None


def _responses(runs: list[Run], high_pass: float | None) -> tuple[Explained, Array, int] | None:
    """For runs of one kind: their best vertices' fit, total sums of squares, and their weight."""
    series = join(runs, high_pass)
    if series.dof < MIN_DOF:
        return None
    model = _tuning_model(runs)
    if model is None:
        return _free_responses(series)
    fitter = set_up(model, series, SPM, prior=True)
    data = _clearest(fitter.detector)
    if data is None:
        return None
    total, starts = squares(data), fitter.refine(fitter.detector.screen(data)).theta[:, None]
    weight = np.full(len(data), 1 / series.dof)

    def explained(hrf: Hrf) -> Array:
        design = series.design(model.regressors, hrf)
        root = np.asarray(np.linalg.qr(design.T, mode="r"))
        return minimise(model, root, data @ design.T, total, weight, starts).explained

    return explained, total, series.dof


def _free_responses(series: Series) -> tuple[Explained, Array, int] | None:
    """With no tuning model, each condition has an amplitude of its own."""
    first = series.runs[0]
    assert first.events is not None
    by = tuple(_stimuli(first.events))
    levels = conditions(first, SPM, by)[0]
    design = partial(series.design, lambda run, hrf: conditions(run, hrf, by)[1])
    # Responders are found by the root of contrast, at every frequency or at one.
    frequency = levels.get("spatial_frequency", levels["contrast"] * 0).to_numpy()
    at = np.vstack([np.ones(len(levels)), np.unique(frequency)[:, None] == frequency])
    data = _clearest(
        detection.detector(series, design(SPM), [at * np.sqrt(levels["contrast"].to_numpy())])
    )
    if data is None:
        return None
    return lambda hrf: squares(data @ linalg.orth(design(hrf).T)), squares(data), series.dof


def _clearest(detector: detection.Detector) -> Array | None:
    """The clean data of the vertices that respond most clearly, if enough do."""
    series = detector.series
    rows = np.arange(0, series.n_vertices, max(1, -(-series.n_vertices // N_SCREENED)))
    statistic = np.full(len(rows), np.nan)
    for start in range(0, len(rows), _BLOCK):
        block = slice(start, start + _BLOCK)
        data, usable = series.read(rows[block])
        statistic[block][usable] = detector.screen(data).statistic
    rows, statistic = rows[np.isfinite(statistic)], statistic[np.isfinite(statistic)]
    n_clear = int((detector.simulate_null().p(statistic) < STRICT).sum())
    if n_clear == 0 or n_clear < min(MIN_SHARE * len(rows), N_USED):
        return None
    return series.read(np.sort(rows[np.argsort(-statistic)[: min(n_clear, N_USED)]]))[0]
