"""A visit's eye-tracking: how steady the gaze was, and what that is predicted to cost."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import pandas as pd

from vfcortex.errors import InputError
from vfcortex.io.bids.runs import RunFiles
from vfcortex.io.gaze.bids import find_recording
from vfcortex.io.gaze.recording import read_gaze
from vfcortex.measuring.account import InputUse
from vfcortex.measuring.results import Results
from vfcortex.measuring.scans import Scan
from vfcortex.measuring.study import Visit
from vfcortex.quality.checks import Check
from vfcortex.quality.fixation import fixation
from vfcortex.quality.judgement import check_gaze


def recording_of(visit: Visit, run: RunFiles, eye: str) -> Path | None:
    """The file that holds a run's gaze, if there is just one. `read_recordings` says why not."""
    if visit.settings.gaze is not None:
        return Path(visit.settings.gaze)
    with suppress(InputError):
        return find_recording(run.raw, visit.study.folder, eye=eye)
    return None


def read_recordings(
    visit: Visit, eye: str, scans: Sequence[Scan]
) -> tuple[dict[str, pd.DataFrame], list[InputUse]]:
    """One eye's recordings by run, and those that could not be read, which cost nothing more."""
    settings, recordings, unread = visit.settings, {}, []
    scale, screen = settings.pixels_per_degree, settings.screen
    read = partial(read_gaze, eye=eye, pixels_per_degree=scale, screen=screen)
    sources: dict[str, Scan | None] = {scan.files.name: scan for scan in scans}
    if settings.gaze is not None:
        sources = {Path(settings.gaze).name: None}
    for name, scan in sources.items():
        try:
            if scan is None:
                recordings[name] = read(settings.gaze or "")
            elif path := find_recording(scan.files.raw, visit.study.folder, eye=eye):
                recordings[name] = read(path, duration=scan.n_volumes * scan.tr)
        except InputError as error:
            unread.append(InputUse(name, "gaze", False, str(error)))
    return recordings, unread


def measure_gaze(
    recordings: Mapping[str, pd.DataFrame], eye: str, frequencies: Iterable[float]
) -> Results:
    """The ``gaze`` and ``gaze_loss`` tables and the checks of one eye. Frequencies are in cpd."""
    if not recordings:
        return Results(checks=[Check("gaze", "not-checked", "Gaze was not recorded or not read.")])

    from vfcortex.observer.smear import gaze_loss

    rows = [{"run": name} | fixation(gaze) for name, gaze in recordings.items()]
    tables = {"gaze": pd.DataFrame(rows)}
    if tested := sorted(frequencies):
        tables["gaze_loss"] = gaze_loss(list(recordings.values()), tested, eye=eye)
    return Results(tables=tables, checks=[check_gaze(row) for row in rows])
