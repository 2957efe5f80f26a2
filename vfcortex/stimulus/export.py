"""Writing a protocol for other presentation software: events, frames, and when to show each."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

import pandas as pd
from PIL import Image

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError
from vfcortex.feedback import track
from vfcortex.io.stored.atomic import replacing
from vfcortex.io.stored.sidecar import describe
from vfcortex.io.tables.writing import write_table
from vfcortex.stimulus.log import whole_volumes
from vfcortex.stimulus.protocol import Protocol, check_tr, fit_protocol, units_of
from vfcortex.stimulus.schedule import Frame
from vfcortex.stimulus.screen import Screen

# Five times what the longest protocol needs: more is a slip of the keyboard.
MAX_RUNS = 100


@dataclass(frozen=True)
class Written:
    """What `write_protocol` wrote.

    Attributes
    ----------
    events
        One file a run.
    frames
        The distinct images.
    volumes
        How many to acquire in each run.
    tr
        Seconds between volumes.
    radius
        Of the stimulus, in degrees.
    """

    events: list[Path]
    frames: list[Path]
    volumes: list[int]
    tr: float
    radius: float


def write_protocol(
    name: str,
    folder: StrPath,
    *,
    screen: Screen | None = None,
    radius: float | None = None,
    scotoma: str | None = None,
    runs: int | None = None,
    tr: float | None = None,
    seed: int = 0,
    frames: bool = True,
    spatial_frequencies: Iterable[float] = (),
    max_contrast: float = 1.0,
) -> Written:
    """Write a protocol's BIDS events, its distinct frames as PNG, and a schedule for each run.

    Parameters
    ----------
    name
        ``gratings``, ``clinical``, ``ncsf``, ``psft``, ``prf`` or ``motion`` (events only).
    screen
        By default, the protocol's own.
    radius
        Degrees. By default the protocol's own or, with a warning, as much as the screen holds.
    scotoma
        ``ring`` keeps 3 to 8 degrees grey, and ``quadrant`` the upper right.
    runs, tr
        By default, the protocol's own. The TR, in seconds, does not alter the stimulus.
    seed
        Sets the order of events, the noise and the dither.
    frames
        If false, neither frames nor schedules are written.
    spatial_frequencies
        In cpd, in place of those of ``gratings``, ``ncsf`` or ``psft``.
    max_contrast
        Higher contrasts are lowered to this, for a display whose black is too bright.
    """
    if runs is not None and not 1 <= runs <= MAX_RUNS:
        raise InputError("runs", f"{runs} is out of range", f"Give 1 to {MAX_RUNS}")
    protocol = fit_protocol(
        name,
        screen,
        radius=radius,
        scotoma=scotoma,
        seed=seed,
        spatial_frequencies=spatial_frequencies,
        max_contrast=max_contrast,
    )
    first, folder, task = protocol.sequence(1), Path(folder), f"task-{protocol.task}"
    tr = first.tr if tr is None else check_tr(tr)
    numbers = range(1, (runs or first.runs) + 1)

    images = _write_frames(folder, protocol, numbers) if frames and name != "motion" else []
    if name == "prf":
        protocol.write_aperture(folder / f"{task}_aperture.npz", tr)
    events, volumes = [], []
    for run in numbers:
        plan, path = protocol.sequence(run), folder / f"{task}_run-{run}_events.tsv"
        events.append(write_table(path, plan.events, protocol.events_sidecar(plan)))
        volumes.append(whole_volumes(plan.duration, tr))
    return Written(events, images, volumes, tr, protocol.radius)


def _write_frames(folder: Path, protocol: Protocol, runs: range) -> list[Path]:
    screen, task = protocol.screen, f"task-{protocol.task}"
    schedules = {run: protocol.schedule(run) for run in runs}
    distinct = {shown.frame for schedule in schedules.values() for shown in schedule}
    files: dict[Frame, str] = {
        frame: f"{task}_frames/{frame.name}" for frame in sorted(distinct, key=lambda f: f.name)
    }
    for frame in track(files, "Drawing frames"):
        _write_png(folder / files[frame], screen.full_range(protocol.canvas.draw(frame)))
    index = pd.DataFrame([{"stim_file": file, **asdict(frame)} for frame, file in files.items()])
    sidecar = describe(
        "frames",
        units=units_of(index),
        settings=protocol.settings,
        StimulusRadius=protocol.radius,
        PixelsPerDegree=screen.pixels_per_degree,
        BackgroundLevel=screen.grey,
    )
    write_table(folder / f"{task}_frames.tsv", index, sidecar)
    for run, schedule in schedules.items():
        table = pd.DataFrame(
            [(onset, duration, files[frame]) for onset, duration, frame in schedule],
            columns=["onset", "duration", "stim_file"],
        )
        sidecar = describe("schedule", units=units_of(table), settings=protocol.settings)
        write_table(folder / f"{task}_run-{run}_schedule.tsv", table, sidecar)
    return [folder / file for file in files.values()]


def _write_png(path: Path, pixels: Array) -> None:
    with replacing(path) as scratch:
        # Dither and noise hardly shrink with more effort, which takes several times as long.
        Image.fromarray(pixels).save(scratch, compress_level=1)
