"""Birman and Gardner's (2018) mean parameters for each area, as a predictor."""

import math

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.errors import InputError, listed
from vfcortex.models.design import Run, event_regressors
from vfcortex.models.motion.model import BASELINE_CONTRAST, MotionResponse, TwoGamma, reference_peak

# Their Table 1. It prints V3B's alpha1 with no minus sign, which would make the undershoot a peak.
# The last two columns are from their text: the slope with coherence, and the share of a linear
# response that a doubling in duration gives.
TABLE_1 = pd.DataFrame.from_dict(
    {
        "V1": (0.51, 1.80, -0.24, 1.68, 0.35, 13.94, 2.11, 0.42, 0.12, 0.83),
        "V2": (0.52, 1.79, -0.24, 0.69, 0.40, 21.27, 0.40, 0.28, 0.19, 0.73),
        "V3": (0.52, 1.79, -0.24, 0.63, 0.43, 13.23, -0.61, 0.30, 0.18, 0.70),
        "hV4": (0.52, 1.83, -0.24, 0.61, 0.47, 14.05, -1.83, 0.21, 0.13, 0.70),
        "V3A": (0.52, 1.79, -0.24, 0.35, 0.48, 3.41, 1.05, 0.15, 0.25, 0.67),
        "V3B": (0.52, 1.79, -0.24, 0.24, 0.43, 7.99, 0.29, 0.14, 0.15, 0.64),
        "V7": (0.52, 2.15, -0.23, 0.32, 0.53, 9.80, 1.11, 0.09, 0.22, 0.64),
        "MT": (0.51, 1.81, -0.22, 0.22, 0.58, 6.87, 0.92, 0.24, 0.36, 0.62),
    },
    orient="index",
    columns=[
        *("tau0", "tau1", "alpha1", "alpha_contrast", "sigma", "alpha_coherence", "kappa", "onset"),
        *("coherence_slope", "doubling"),
    ],
)
AREAS = tuple(TABLE_1.index)


def _row(area: str) -> dict[str, float]:
    if area not in AREAS:
        raise InputError(area, "has no published parameters", f"Use {listed(AREAS, len(AREAS))}")
    return dict(TABLE_1.loc[area].items())


def response(area: str, *, as_printed: bool = False) -> MotionResponse:
    """An area's mean parameters.

    The table's ``alpha_coherence`` and ``kappa`` trade off against each other within an observer,
    so their separate means describe no one: together they give V1 a response of 5% to coherence,
    where the paper measured 0.12%. The measured slope is used unless ``as_printed`` is set.
    """
    row = _row(area)
    return MotionResponse(
        alpha_contrast=row["alpha_contrast"],
        sigma=row["sigma"],
        alpha_coherence=row["alpha_coherence" if as_printed else "coherence_slope"],
        kappa=row["kappa"] if as_printed else None,
        onset=row["onset"],
        delta=-math.log2(row["doubling"]),
    )


def predict_motion(
    area: str,
    events: pd.DataFrame,
    times: Array,
    *,
    baseline_contrast: float = BASELINE_CONTRAST,
    as_printed: bool = False,
) -> Array:
    """The BOLD response of the paper's mean observer, in percent signal change.

    Parameters
    ----------
    area
        One of `AREAS`.
    events
        ``onset`` and ``duration`` in seconds, ``contrast`` and ``coherence`` as fractions.
    times : (volume,)
        Evenly spaced, in seconds.
    as_printed
        See `response`.
    """
    row, times = _row(area), np.asarray(times, float)
    hrf = TwoGamma(tau0=row["tau0"], tau1=row["tau1"], alpha1=row["alpha1"]).sampled()
    tr = times[1] - times[0] if len(times) > 1 else 1.0
    if not np.allclose(np.diff(times), tr):
        raise InputError("times", "are not evenly spaced", "Give one time a volume")
    run = Run(np.empty((0, len(times))), tr, start_time=times[0])
    onset, duration, contrast, coherence = (
        events[["onset", "duration", "contrast", "coherence"]].to_numpy(float).T
    )
    height = response(area, as_printed=as_printed).height(
        contrast, coherence, duration, baseline_contrast
    )
    return np.asarray(
        event_regressors(run, onset, duration, hrf) @ height / reference_peak(hrf, tr)
    )
