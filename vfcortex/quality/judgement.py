"""Telling "no response" from "bad data"."""

from dataclasses import dataclass

import pandas as pd

from vfcortex.field.summarise import MAX_DROPOUT

MAX_MEAN_FD_MM = 0.5
MAX_CENSORED = 0.25
MIN_TSNR = 10.0
MAX_GAZE_LOST = 0.4
RESPONSE_Z = 3.0
# Beyond this error in V1's mean slope, in percent, even a healthy response could go unseen.
MAX_SILENT_SE = 0.25


@dataclass(frozen=True)
class Finding:
    """``good``, ``no-response`` or ``bad-data``, with the reason for either of the last two."""

    finding: str
    reason: str | None = None


def _run_faults(run: pd.Series) -> list[str]:
    faults = []
    if run.get("mean_fd", 0) > MAX_MEAN_FD_MM:
        faults.append(f"the head moved {run['mean_fd']:.2f} mm a volume")
    if run.get("censored", 0) > MAX_CENSORED:
        faults.append(f"{run['censored']:.0%} of volumes were censored for motion")
    if run.get("tsnr", MIN_TSNR) < MIN_TSNR:
        faults.append(f"tSNR in V1 is only {run['tsnr']:.0f}")
    if run.get("gaze_lost", 0) > MAX_GAZE_LOST:
        faults.append(f"the eye was shut or lost {run['gaze_lost']:.0%} of the time")
    if pd.notna(offset := run.get("timing_offset")):
        when = "after" if offset > 0 else "before"
        faults.append(f"the response comes {abs(offset):g} s {when} it should, given the onsets")
    return faults


def judge(rows: pd.DataFrame, runs: pd.DataFrame) -> Finding:
    """Judge one eye, from its rows of the sector table and of the table of runs."""
    faults = [
        f"In {run['run']}, {' and '.join(found)}."
        for _, run in runs.iterrows()
        if (found := _run_faults(run))
    ]
    v1 = rows[(rows["area"] == "V1") & (rows["metric"] == "slope")]
    whole = v1[v1["layout"] == "field"]
    if not (whole["dropout"] <= MAX_DROPOUT).any():
        faults.append("Most of V1 has no usable signal, or no place in the field.")
    if faults:
        return Finding("bad-data", " ".join(faults))
    # A small island of vision is a response too. Each test is strict, as there are many.
    parts = v1[v1["layout"] == "ring-quadrant"]
    clear = pd.concat([whole["value"] / whole["se"], parts["value"] / parts["se"] - 1.5])
    if (clear > RESPONSE_Z).any() or whole["se"].isna().all():
        return Finding("good")
    if whole["se"].min() > MAX_SILENT_SE:
        return Finding("bad-data", "No response was found, but the noise could hide a normal one.")
    return Finding(
        "no-response",
        "V1 did not respond, and no fault was found in the data. Confirm that the eye was open and "
        "the display on.",
    )
