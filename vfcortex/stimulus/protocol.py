"""A protocol fitted to a screen: the one definition that is exported and that is presented."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vfcortex import columns
from vfcortex.errors import InputError, listed, warn
from vfcortex.field.sectors import DEFAULT_RADIUS
from vfcortex.io.stored.atomic import replacing
from vfcortex.io.stored.sidecar import describe, sidecar_of, write_json
from vfcortex.stimulus import apertures
from vfcortex.stimulus.frames import SCOTOMAS, Canvas
from vfcortex.stimulus.schedule import Showing, mapping_schedule, schedule
from vfcortex.stimulus.screen import DEFAULT_SCREENS, Screen
from vfcortex.stimulus.sequences import Frequencies, Sequence, chosen_frequencies, sequence

MIN_RADIUS = 1.0  # degrees: a smaller disc would be hidden by the large fixation mark
MIN_TR = 0.1  # seconds
MAX_TR = 10.0  # seconds: longer than a block
# Below this, a cap would merge most of a protocol's contrasts.
_LOWEST_CAP = 0.5
# In degrees. The hole is Aghajari, Vinke and Ling's; Roelofzen et al. give no width for the edge.
_EDGES = {"ncsf": {"soft_edge": 0.5}, "psft": {"hole": 0.16}}


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """Every choice that decides what is shown. `fit_protocol` checks them and makes one."""

    name: str
    screen: Screen
    radius: float
    scotoma: str | None
    seed: int
    spatial_frequencies: Frequencies
    max_contrast: float

    @property
    def task(self) -> str:
        """The BIDS task label."""
        return f"{self.name}{self.scotoma or ''}"

    @property
    def settings(self) -> dict[str, Any]:
        """For a sidecar."""
        settings = asdict(self)
        return {"protocol": settings.pop("name"), **settings}

    @cached_property
    def canvas(self) -> Canvas:
        return Canvas(
            screen=self.screen,
            radius=self.radius,
            scotoma=self.scotoma,
            seed=self.seed,
            **_EDGES.get(self.name, {}),
        )

    def sequence(self, run: int) -> Sequence:
        """The events of a run, counted from 1. Those of ``prf`` only mark its two sweeps."""
        if self.name == "prf":
            starts, ends = np.flatnonzero(np.diff(apertures.steps() >= 0)).reshape(-1, 2).T + 1.0
            sweeps = {"onset": starts, "duration": ends - starts, "trial_type": "sweep"}
            return Sequence(
                pd.DataFrame(sweeps), apertures.DURATION, 1.0, apertures.RUNS, DEFAULT_RADIUS
            )
        plan = sequence(
            self.name, run=run, seed=self.seed, spatial_frequencies=self.spatial_frequencies
        )
        contrast = plan.events["contrast"].clip(upper=self.max_contrast)
        return replace(plan, events=plan.events.assign(contrast=contrast))

    def schedule(self, run: int) -> list[Showing]:
        """A run frame by frame. ``motion`` has none, since its dots change at every refresh."""
        if self.name == "prf":
            return mapping_schedule(self.max_contrast)
        return schedule(self.name, self.sequence(run), np.random.default_rng([self.seed, run, 1]))

    def events_sidecar(self, plan: Sequence) -> dict[str, Any]:
        screen, units = self.screen, units_of(plan.events)
        # BIDS gives lengths in metres.
        pixel = screen.width / screen.columns / 100
        return describe(
            "events",
            units=units,
            settings=self.settings,
            StimulusRadius=self.radius,
            RunDuration=plan.duration,
            StimulusPresentation={
                "ScreenDistance": round(screen.distance / 100, 4),
                "ScreenResolution": [screen.columns, screen.rows],
                "ScreenSize": [round(pixel * screen.columns, 4), round(pixel * screen.rows, 4)],
            },
        ) | {column: {"Units": unit} for column, unit in units.items()}

    def write_aperture(self, path: Path, tr: float, blank_volumes: int = 0) -> None:
        """Write where ``prf`` stimulates in each volume, after so many with no stimulus."""
        aperture = apertures.ring_and_wedge(tr=tr, radius=self.radius)
        sidecar = describe(
            "aperture",
            settings=self.settings,
            ApertureWidth=aperture.width,
            StimulusRadius=self.radius,
            RepetitionTime=tr,
        )
        write_json(sidecar_of(path), sidecar)
        frames = np.pad(aperture.frames, ((blank_volumes, 0), (0, 0), (0, 0)))
        with replacing(path) as scratch:
            np.savez_compressed(scratch, aperture=frames)


def default_screen(name: str) -> Screen:
    """The screen that a protocol is drawn for unless another is given."""
    if name not in DEFAULT_SCREENS:
        raise InputError(name, "is not a protocol", f"Use {listed(list(DEFAULT_SCREENS))}")
    return DEFAULT_SCREENS[name]


def fit_protocol(
    name: str,
    screen: Screen | None = None,
    *,
    radius: float | None = None,
    scotoma: str | None = None,
    seed: int = 0,
    spatial_frequencies: Iterable[float] = (),
    max_contrast: float = 1.0,
) -> Protocol:
    """Fit a protocol to a screen, and refuse what that cannot show.

    The parameters are those of `vfcortex.stimulus.export.write_protocol`.
    """
    usual = default_screen(name)
    screen = screen or usual
    if scotoma is not None and scotoma not in SCOTOMAS:
        raise InputError(scotoma, "is not an artificial scotoma", f"Use {' or '.join(SCOTOMAS)}")
    if scotoma and name not in ("gratings", "clinical"):
        raise InputError(name, "takes no artificial scotoma", "Use gratings or clinical")
    if seed < 0:
        raise InputError("seed", f"{seed} is negative", "Give 0 or more")
    if not _LOWEST_CAP <= max_contrast <= 1:
        remedy = f"Give a fraction from {_LOWEST_CAP:g} to 1"
        raise InputError("--max-contrast", f"{max_contrast:g} is out of range", remedy)
    protocol = Protocol(
        name=name,
        screen=screen,
        radius=screen.radius,
        scotoma=scotoma,
        seed=seed,
        spatial_frequencies=chosen_frequencies(name, spatial_frequencies),
        max_contrast=max_contrast,
    )
    first = protocol.sequence(1)
    if "spatial_frequency" in first.events:
        screen.check_frequency(first.events["spatial_frequency"].max())
    screen.check_contrast(first.events["contrast"].max() if name != "prf" else max_contrast)
    return replace(protocol, radius=_radius(radius, first.radius, screen))


def check_tr(tr: float) -> float:
    if not MIN_TR <= tr <= MAX_TR:
        raise InputError("tr", f"{tr:g} is out of range", f"Give {MIN_TR:g} to {MAX_TR:g} seconds")
    return tr


def units_of(names: Iterable[str], table: str = "stimulus-events") -> dict[str, str]:
    """The declared unit of each of these columns that has one."""
    declared = {name: columns.column(table, name) for name in names}
    return {name: column.unit for name, column in declared.items() if column and column.unit}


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
