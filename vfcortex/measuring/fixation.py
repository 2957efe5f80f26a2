"""A visit's eye-tracking: how steady the gaze was, and what that is predicted to cost."""

from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from vfcortex.io.bids.runs import RunFiles
from vfcortex.io.gaze.bids import find_recording
from vfcortex.io.gaze.recording import read_gaze
from vfcortex.measuring.scans import Scan
from vfcortex.measuring.study import Visit
from vfcortex.quality.fixation import fixation


def recording_of(visit: Visit, run: RunFiles, eye: str) -> Path | None:
    if visit.settings.gaze is not None:
        return Path(visit.settings.gaze)
    return find_recording(run.raw, visit.study.folder, eye=eye)


def gaze_tables(
    visit: Visit, eye: str, scans: Sequence[Scan], frequencies: Iterable[float]
) -> dict[str, pd.DataFrame]:
    """The ``gaze`` and ``gaze_loss`` tables for one eye; none if it was not tracked."""
    settings, recordings = visit.settings, {}
    scale, screen = settings.pixels_per_degree, settings.screen
    read = partial(read_gaze, eye=eye, pixels_per_degree=scale, screen=screen)
    if settings.gaze is not None:
        recordings[Path(settings.gaze).name] = read(settings.gaze)
    else:
        for scan in scans:
            if path := recording_of(visit, scan.files, eye):
                duration = scan.n_volumes * scan.tr
                recordings[scan.files.name] = read(path, duration=duration)
    if not recordings:
        return {}

    from vfcortex.observer.smear import gaze_loss

    tables = {"gaze": pd.DataFrame([{"run": n} | fixation(g) for n, g in recordings.items()])}
    if tested := sorted(frequencies):
        tables["gaze_loss"] = gaze_loss(list(recordings.values()), tested, eye=eye)
    return tables
