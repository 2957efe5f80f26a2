"""How steadily, how centrally and for how much of the time the eye was fixating."""

from typing import Any

import numpy as np
import pandas as pd

from vfcortex.arrays import Array

# Upper limits of the 95% ellipse in deg². Cortical maps have been seen to hold up at the first
# two, and slopes to fall at the third.
GRADES = {"steady": 2.7, "unsteady": 20.0, "poor": 134.0, "very-poor": np.inf}
# Beyond this share of time with the eye lost, the slopes are more than 2 dB low.
MOST_LOST = 0.25
# Degrees. A larger offset carries the central ring's cortex into the next ring.
LARGEST_OFFSET = 2.0
# Gaze along one line has almost no area, yet blurs the map. So the ellipse that is graded is at
# least this wide, as a share of its length.
_NARROWEST = 0.5
_FEWEST_SAMPLES = 3


def bcea(sd_x: float, sd_y: float, rho: float, share: float = 0.95) -> float:
    """The area of the ellipse that holds this share of a bivariate normal's samples."""
    return float(-2 * np.pi * np.log(1 - share) * sd_x * sd_y * np.sqrt(1 - rho**2))


def fixation(gaze: pd.DataFrame) -> dict[str, Any]:
    """Summarise a recording as one row of a table.

    Parameters
    ----------
    gaze
        ``time`` (s), ``x`` and ``y`` (degrees, NaN where lost), as `read_gaze` returns them.

    Returns
    -------
    dict
        The columns of the table ``gaze``. ``grade`` is one of `GRADES`, or ``lost`` if the eye was
        missing for over half of the time, and ``warning`` is a sentence or None.
    """
    time, x, y = gaze[["time", "x", "y"]].to_numpy(float).T
    usable = np.isfinite(x) & np.isfinite(y)
    lost = gaze["lost"].to_numpy(bool) if "lost" in gaze else ~usable
    row: dict[str, Any] = _ellipse(x[usable], y[usable]) | _timing(time, lost)
    graded = (name for name, limit in GRADES.items() if _graded_area(row) <= limit)
    row["grade"] = "lost" if row["lost"] > 0.5 else next(graded, "lost")
    return row | {"warning": " ".join(_warnings(row)) or None}


def _graded_area(row: dict[str, Any]) -> float:
    """The 95% ellipse's area in deg², once it is widened to `_NARROWEST`."""
    return float(np.maximum(row["bcea95"], bcea(row["sd_long"], _NARROWEST * row["sd_long"], 0)))


def _ellipse(x: Array, y: Array) -> dict[str, float]:
    mean_x = mean_y = sd_x = sd_y = sd_long = rho = np.nan
    if len(x) >= _FEWEST_SAMPLES:
        mean_x, mean_y, covariance = float(x.mean()), float(y.mean()), np.cov(x, y)
        sd_x, sd_y = np.sqrt(covariance.diagonal()).tolist()
        sd_long = float(np.sqrt(np.linalg.eigvalsh(covariance)[-1]))
        rho = float(np.clip(covariance[0, 1] / (sd_x * sd_y), -1, 1)) if sd_x * sd_y else 0.0
    return {
        "bcea63": bcea(sd_x, sd_y, rho, 0.63),
        "bcea95": bcea(sd_x, sd_y, rho, 0.95),
        "offset": float(np.hypot(mean_x, mean_y)),
        "offset_x": mean_x,
        "offset_y": mean_y,
        "sd_x": sd_x,
        "sd_y": sd_y,
        "sd_long": sd_long,
        "rho": rho,
    }


def _timing(time: Array, lost: Array) -> dict[str, float]:
    steps = np.diff(time)
    step = float(np.median(steps)) if steps.size else 0.0
    edges = np.flatnonzero(np.diff(lost, prepend=False, append=False))
    return {
        "lost": float(lost.mean()),
        "lost_time": float(lost.sum() * step),
        "longest_loss": float((edges[1::2] - edges[::2]).max(initial=0) * step),
        "duration": len(time) * step,
        "unrecorded": float((steps[steps > 3 * step] - step).sum()),
    }


def _warnings(row: dict[str, Any]) -> list[str]:
    found = []
    if row["lost"] > MOST_LOST or np.isnan(row["bcea95"]):
        found.append(
            f"The eye was lost or shut for {row['lost']:.0%} of the recording, "
            "which can mimic a blind field."
        )
    if row["bcea95"] > GRADES["unsteady"]:
        found.append(
            f"Gaze ranged over {row['bcea95']:.0f} deg², beyond the {GRADES['unsteady']:g} deg² at "
            "which maps are known to hold; responses may be lowered, most at high frequencies."
        )
    elif _graded_area(row) > GRADES["unsteady"]:
        found.append(
            f"Gaze swung along one axis with an SD of {row['sd_long']:.1f}°, which blurs the map "
            "although its ellipse is small."
        )
    if row["offset"] > LARGEST_OFFSET:
        found.append(
            f"Mean gaze was {row['offset']:.1f}° from the centre; unless that is the tracker's "
            "error, the map is shifted by as much."
        )
    return found
