"""The limits of sound data, and an eye's finding.

A trial's patients begin blind, so a rule that asked for a response would exclude exactly those
whom the treatment failed. Seeing and blind eyes meet the same limits here.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.field.summarise import MAX_DROPOUT
from vfcortex.quality.alignment import Alignment
from vfcortex.quality.checks import Check
from vfcortex.quality.timing import Timing

# Mean framewise displacement in mm. A common limit for task fMRI, and a lenient one.
MAX_MEAN_FD_MM = 0.5
# Beyond this share of volumes, whole conditions go missing from a run.
MAX_CENSORED = 0.25
# Below this, even fine voxels at high field are not fit for use.
MIN_TSNR = 10.0
# Physiological noise holds real scans to a few hundred, even when they are smoothed.
MAX_TSNR = 1500.0
# Scanner units with their mean removed, if read as percent, give a tSNR below this.
_DOUBTFUL_TSNR = 20.0
# Vertices' SDs differ by 3% or more through sampling alone, unless they were standardised.
_EQUAL_SDS = 0.005
# Percent signal change. The mean of V1 stays under half of this, even at 7 T.
MAX_SLOPE = 15.0
# Percent signal change. A healthy V1's slope is about 2, which this error would barely show.
MAX_SLOPE_ERROR = 0.5
# The share of the slope that timing may cost without a warning: about 1 dB.
MAX_TIMING_COST = 0.1
# Seconds. People's HRFs differ by less, so the onsets are wrong; it costs a quarter of the slope.
MAX_DELAY = 3.0
# With the eye shut for this share of a run, a healthy field would read 4 dB low.
MAX_GAZE_LOST = 0.4
# Standard errors by which V1, or one of its many sectors, counts as responding.
_FIELD_Z = 3.0
_SECTOR_Z = 4.5


def check_motion(mean_fd: float, censored: float) -> Check:
    """``mean_fd`` is in mm, or NaN if unknown; ``censored`` is a share of the volumes."""
    if censored > MAX_CENSORED:
        return Check("motion", "failed", f"{censored:.0%} of volumes were censored.", mean_fd)
    if np.isnan(mean_fd):
        return Check("motion", "not-checked", "Head motion was not recorded.")
    detail = f"The head moved {mean_fd:.2f} mm a volume."
    return Check("motion", "failed" if mean_fd > MAX_MEAN_FD_MM else "passed", detail, mean_fd)


def check_signal(tsnr: float, sample: Array, *, raw: bool) -> Check:
    """Whether a run's scale and noise are possible.

    Parameters
    ----------
    tsnr
        The median in V1.
    sample : (vertex, volume)
        Some of the run's vertices, in what is taken to be percent signal change.
    raw
        Whether the file held intensities, so that the percent is ours.
    """
    if np.isnan(tsnr):
        return Check("signal", "failed", "V1 has no signal.")
    found = f"tSNR in V1 is {tsnr:,.0f}"
    remedy = "Give the scanner's intensities, or percent signal change."
    low, middle, high = np.percentile(sample.std(axis=1), [25, 50, 75])
    if tsnr > MAX_TSNR:
        cause = "have a constant added" if raw else "are fractions, not percent"
        detail = f"{found}, which is impossible. Most likely the values {cause}. {remedy}"
        return Check("signal", "failed", detail, tsnr)
    if not raw and high - low < _EQUAL_SDS * middle:
        detail = f"Every vertex varies equally, so the data are z-scores, not percent. {remedy}"
        return Check("signal", "failed", detail, tsnr)
    doubt = bool(not raw and tsnr < _DOUBTFUL_TSNR)
    if tsnr < MIN_TSNR or doubt:
        detail = f"tSNR in V1 is only {tsnr:.0f}."
        detail += f" The values may be scanner units less their mean. {remedy}" * doubt
        return Check("signal", "failed" if tsnr < MIN_TSNR else "warning", detail, tsnr)
    return Check("signal", "passed", f"{found}.", tsnr)


def check_volumes(empty: Array) -> Check:
    """``empty`` marks the volumes that hold no brain."""
    count = int(empty.sum())
    if not count:
        return Check("volumes", "passed", "Every volume holds an image.", 0)
    which = f"The last {count}" if empty[-count:].all() else f"{count}"
    detail = (
        f"{which} of {len(empty)} volumes hold only noise or zeros, as NORDIC's noise scans do, "
        "and were left out."
    )
    return Check("volumes", "warning", detail, count)


def check_timing(timing: Timing | None) -> Check:
    if timing is None:
        return Check("timing", "not-checked", "Too little responds to measure the delay.")
    delay, when = timing.delay, "after" if timing.delay > 0 else "before"
    detail = f"The response comes {abs(delay):.2g} s {when} it should, given the onsets."
    if not delay:
        detail = "The response comes when the onsets and the HRF predict."
    if timing.least_delay >= MAX_DELAY:
        remedy = "Check that onsets count from the first volume in the file."
        return Check("timing", "failed", f"{detail} {remedy}", delay)
    # The second limit keeps a noisy estimate from raising a warning.
    if timing.cost >= MAX_TIMING_COST and timing.least_cost >= MAX_TIMING_COST / 2:
        detail += (
            f" Its delay and shape cost about {timing.cost:.0%} of the slope. Check the onsets; "
            "if they are right, use --hrf fit, for the norms too."
        )
        return Check("timing", "warning", detail, delay)
    return Check("timing", "passed", detail, delay)


def check_alignment(found: Alignment | None) -> Check:
    if found is None:
        detail = "The volume shows no tissue contrast, so check its registration by eye."
        return Check("alignment", "not-checked", detail)
    if not found.misaligned:
        return Check("alignment", "passed", "The surfaces fit the volume.", found.shift)
    detail = (
        f"The volume is misaligned with the surfaces, by about {found.shift:.0f} mm. Check the "
        "registration, and that this is the FreeSurfer subject that it was registered to."
    )
    return Check("alignment", "failed", detail, found.shift)


def check_gaze(row: Mapping[str, Any]) -> Check:
    """``row`` is a run's row of the table ``gaze``."""
    if row["lost"] > MAX_GAZE_LOST:
        detail = f"The eye was shut or lost {row['lost']:.0%} of the time."
        return Check("gaze", "failed", detail, row["bcea95"], row["run"])
    detail = row["warning"] or f"Fixation was {row['grade']}, within {row['bcea95']:.1f} deg²."
    return Check(
        "gaze", "warning" if row["warning"] else "passed", detail, row["bcea95"], row["run"]
    )


def check_slopes(rows: pd.DataFrame) -> list[Check]:
    """Coverage, scale and noise of V1 as a whole, from one eye's rows of the sector table."""
    whole = _v1_slopes(rows, "field")
    lost = whole["dropout"].min()
    if not lost <= MAX_DROPOUT:
        detail = "Most of V1 has no usable signal, or no place in the field."
        return [Check("coverage", "failed", detail, lost)]
    checks = [Check("coverage", "passed", f"{1 - lost:.0%} of V1 has a usable signal.", lost)]
    if (size := (whole["value"].abs() - _FIELD_Z * whole["se"].fillna(0)).max()) > MAX_SLOPE:
        detail = f"V1's signal changes by over {size:.0f}%, so the data cannot be in percent."
        checks.append(Check("signal", "failed", detail))
    if whole["se"].isna().all():
        return [*checks, Check("noise", "not-checked", "The slopes have no standard errors.")]
    # Of the mean over frequencies, each weighted by its precision.
    error = float((whole["se"].clip(1e-12) ** -2).sum() ** -0.5)
    detail = f"V1's mean slope has a standard error of {error:.2f}%"
    if error > MAX_SLOPE_ERROR:
        detail += ", so the noise could hide a normal response."
        return [*checks, Check("noise", "failed", detail, error)]
    return [*checks, Check("noise", "passed", f"{detail}.", error)]


def judge(rows: pd.DataFrame, checks: Sequence[Check]) -> tuple[str, str | None]:
    """An eye's finding, ``good``, ``no-response`` or ``bad-data``, and the reason for it.

    Only the checks decide whether data are bad. No response in sound data is a result.
    """
    if faults := [check.sentence for check in checks if check.status == "failed"]:
        return "bad-data", " ".join(faults)
    whole, parts = _v1_slopes(rows, "field"), _v1_slopes(rows, "ring-quadrant")
    responds = (whole["value"] > _FIELD_Z * whole["se"]).any()
    # A small island of vision is a response too.
    responds |= (parts["value"] > _SECTOR_Z * parts["se"]).any()
    if responds or whole["se"].isna().all():
        return "good", None
    return "no-response", (
        "No response was detected in V1, and no fault was found in the data. Confirm that the eye "
        "was open and the display on."
    )


def _v1_slopes(rows: pd.DataFrame, layout: str) -> pd.DataFrame:
    return rows[(rows["area"] == "V1") & (rows["metric"] == "slope") & (rows["layout"] == layout)]
