"""Writing what a lab needs to run a protocol: events, frames, and when to show each."""

import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from PIL import Image

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError, listed, warn
from vfcortex.feedback import track
from vfcortex.field.sectors import DEFAULT_RADIUS
from vfcortex.io.stored.atomic import replacing
from vfcortex.io.stored.sidecar import describe, sidecar_of, write_json
from vfcortex.io.tables.writing import write_table
from vfcortex.stimulus import apertures
from vfcortex.stimulus.frames import SCOTOMAS, Canvas
from vfcortex.stimulus.schedule import Frame, Showing, mapping_schedule, schedule
from vfcortex.stimulus.screen import DEFAULT_SCREENS, Screen
from vfcortex.stimulus.sequences import Sequence, sequence

MAX_RUNS = 100
MIN_RADIUS = 1.0
_UNITS = {
    "onset": "s",
    "duration": "s",
    "spatial_frequency": "cpd",
    "contrast": "fraction",
    "coherence": "fraction",
}
_EDGES = {"ncsf": {"soft_edge": 0.5}, "psft": {"hole": 0.16}}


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


def default_screen(name: str) -> Screen:
    """The screen that a protocol is drawn for unless another is given."""
    if name not in DEFAULT_SCREENS:
        raise InputError(name, "is not a protocol", f"Use {listed(list(DEFAULT_SCREENS))}")
    return DEFAULT_SCREENS[name]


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
    """
    usual = default_screen(name)
    screen, folder = screen or usual, Path(folder)
    _check_options(name, scotoma, runs, tr)
    first = _sequence(name, 1, seed)
    if (frequencies := first.events.get("spatial_frequency")) is not None:
        screen.check_frequency(frequencies.max())
    radius, tr = _radius(radius, first.radius, screen), tr or first.tr
    plans = [_sequence(name, run, seed) for run in range(1, (runs or first.runs) + 1)]
    task = f"task-{name}{scotoma or ''}"
    settings = {"protocol": name, "scotoma": scotoma, "seed": seed, "screen": asdict(screen)}

    images = []
    if frames and name != "motion":
        canvas = Canvas(
            screen=screen, radius=radius, scotoma=scotoma, seed=seed, **_EDGES.get(name, {})
        )
        schedules = [
            mapping_schedule()
            if name == "prf"
            else schedule(name, plan, np.random.default_rng([seed, run, 1]))
            for run, plan in enumerate(plans, 1)
        ]
        images = _write_frames(folder, task, canvas, schedules, settings)
    if name == "prf":
        _write_aperture(folder / f"{task}_aperture.npz", tr, radius, settings)
    events = [
        _write_events(folder / f"{task}_run-{run}_events.tsv", plan, screen, radius, settings)
        for run, plan in enumerate(plans, 1)
    ]
    return Written(events, images, [int(plan.duration / tr + 1e-6) for plan in plans], tr, radius)


def _check_options(name: str, scotoma: str | None, runs: int | None, tr: float | None) -> None:
    if scotoma is not None and scotoma not in SCOTOMAS:
        raise InputError(scotoma, "is not an artificial scotoma", f"Use {' or '.join(SCOTOMAS)}")
    if scotoma and name not in ("gratings", "clinical"):
        raise InputError(name, "takes no artificial scotoma", "Use gratings or clinical")
    if runs is not None and not 1 <= runs <= MAX_RUNS:
        raise InputError("runs", f"{runs} is out of range", f"Give 1 to {MAX_RUNS}")
    if tr is not None and not 0.1 <= tr <= 10:
        raise InputError("tr", f"{tr:g} is out of range", "Give 0.1 to 10 seconds")


def _sequence(name: str, run: int, seed: int) -> Sequence:
    if name != "prf":
        return sequence(name, run=run, seed=seed)
    if seed < 0:
        raise InputError("seed", f"{seed} is negative", "Give 0 or more")
    starts, ends = np.flatnonzero(np.diff(apertures.steps() >= 0)).reshape(-1, 2).T + 1.0
    events = pd.DataFrame({"onset": starts, "duration": ends - starts, "trial_type": "sweep"})
    return Sequence(events, apertures.DURATION, 1.0, apertures.RUNS, DEFAULT_RADIUS)


def _radius(asked: float | None, usual: float, screen: Screen) -> float:
    fits = math.floor(screen.radius * 10) / 10
    radius = min(usual, fits) if asked is None else asked
    if not MIN_RADIUS <= radius <= screen.radius:
        raise InputError(
            f"the screen ({screen})",
            f"holds a radius of up to {fits:g}°, and {radius:g}° cannot be used",
            f"Give a radius of at least {MIN_RADIUS:g}° that fits, or bring the screen closer",
        )
    if asked is None and radius < usual:
        warn(f"the screen holds a radius of {radius:g}°, not the protocol's {usual:g}°")
    return radius


def _write_events(
    path: Path, plan: Sequence, screen: Screen, radius: float, settings: dict[str, Any]
) -> Path:
    units = {column: _UNITS[column] for column in plan.events if column in _UNITS}
    # BIDS gives lengths in metres.
    size = [
        round(screen.width * n / screen.columns / 100, 4) for n in (screen.columns, screen.rows)
    ]
    bids: dict[str, Any] = {column: {"Units": unit} for column, unit in units.items()}
    bids["StimulusPresentation"] = {
        "ScreenDistance": round(screen.distance / 100, 4),
        "ScreenResolution": [screen.columns, screen.rows],
        "ScreenSize": size,
    }
    sidecar = describe(
        "events",
        units=units,
        settings=settings,
        StimulusRadius=radius,
        RunDuration=plan.duration,
        **bids,
    )
    return write_table(path, plan.events, sidecar)


def _write_aperture(path: Path, tr: float, radius: float, settings: dict[str, Any]) -> None:
    aperture = apertures.ring_and_wedge(tr=tr, radius=radius)
    sidecar = describe(
        "aperture",
        settings=settings,
        ApertureWidth=aperture.width,
        StimulusRadius=radius,
        RepetitionTime=tr,
    )
    write_json(sidecar_of(path), sidecar)
    with replacing(path) as scratch:
        np.savez_compressed(scratch, aperture=aperture.frames)


def _write_frames(
    folder: Path,
    task: str,
    canvas: Canvas,
    schedules: list[list[Showing]],
    settings: dict[str, Any],
) -> list[Path]:
    screen = canvas.screen
    distinct = sorted({shown.frame for run in schedules for shown in run}, key=lambda f: f.name)
    files: dict[Frame, str] = {frame: f"{task}_frames/{frame.name}" for frame in distinct}
    for frame in track(distinct, "Drawing frames"):
        _write_png(folder / files[frame], canvas.draw(frame), screen.bits)
    index = pd.DataFrame([{"stim_file": file, **asdict(frame)} for frame, file in files.items()])
    sidecar = describe(
        "frames",
        units={column: unit for column, unit in _UNITS.items() if column in index},
        settings=settings,
        StimulusRadius=canvas.radius,
        PixelsPerDegree=screen.pixels_per_degree,
        BackgroundLevel=screen.grey,
    )
    write_table(folder / f"{task}_frames.tsv", index, sidecar)
    sidecar = describe("schedule", units={"onset": "s", "duration": "s"}, settings=settings)
    for run, shown in enumerate(schedules, 1):
        table = pd.DataFrame(
            [(onset, duration, files[frame]) for onset, duration, frame in shown],
            columns=["onset", "duration", "stim_file"],
        )
        write_table(folder / f"{task}_run-{run}_schedule.tsv", table, sidecar)
    return [folder / file for file in files.values()]


def _write_png(path: Path, levels: Array, bits: int) -> None:
    if bits == 8:
        pixels = levels.astype(np.uint8)
    else:
        pixels = np.rint(levels * (65535 / (2**bits - 1))).astype(np.uint16)
    with replacing(path) as scratch:
        # Dither and noise hardly shrink with more effort, which takes several times as long.
        Image.fromarray(pixels).save(scratch, compress_level=1)
