"""Which frame is on the screen at each moment of a run."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vfcortex.stimulus import apertures
from vfcortex.stimulus.sequences import Sequence

# Chow-Wing-Bom et al. (2025) flicker gratings at 2 Hz, and turn them every 5 s.
ORIENTATIONS = (0, 45, 90, 135)  # degrees
_REVERSAL = 0.25  # seconds in each phase
_ORIENTATION_TIME = 5.0  # seconds
# Roelofzen et al. (2025) flash a static grating, and leave a gap before the next.
_FLASH = 0.3  # seconds
_FLASH_PERIOD = 0.5  # seconds
# Aghajari, Vinke and Ling (2020) show this many samples of noise in each one-second event.
_NOISE_SAMPLES = 10


@dataclass(frozen=True)
class Frame:
    """One distinct image.

    Attributes
    ----------
    pattern
        ``blank``, ``grating``, ``noise`` or ``checks``.
    variant
        A grating's orientation in degrees anticlockwise from horizontal bars, the number of a
        sample of noise, or the step of the ring and wedge.
    phase
        0, or 180 with light and dark exchanged.
    """

    pattern: str = "blank"
    spatial_frequency: float | None = None
    contrast: float = 0.0
    variant: int = 0
    phase: int = 0

    @property
    def name(self) -> str:
        if self.pattern == "blank":
            return "blank.png"
        frequency = f"_sf-{self.spatial_frequency:g}" if self.spatial_frequency else ""
        return f"{self.pattern}{frequency}_c-{self.contrast:g}_{self.variant}_{self.phase}.png"


class Showing(NamedTuple):
    """A frame, and when it is on the screen, in seconds."""

    onset: float
    duration: float
    frame: Frame


def schedule(name: str, sequence: Sequence, rng: np.random.Generator) -> list[Showing]:
    """A run of gratings or noise, frame by frame, with no gaps. Times are in seconds."""
    show = {"ncsf": _flashed, "psft": _noise}.get(name, _flickering)
    return _with_blanks(show(sequence, rng), sequence.duration)


def mapping_schedule(contrast: float) -> list[Showing]:
    """A run of the ring and wedge, frame by frame, with no gaps."""
    shown = (
        Showing(
            second + tick * _REVERSAL,
            _REVERSAL,
            Frame("checks", None, contrast, step, tick % 2 * 180),
        )
        for second, step in enumerate(apertures.steps().tolist())
        if step >= 0
        for tick in range(round(1 / _REVERSAL))
    )
    return _with_blanks(shown, apertures.DURATION)


def _rows(sequence: Sequence) -> list[list[float]]:
    columns = ["onset", "duration", "spatial_frequency", "contrast"]
    return list(sequence.events[columns].to_numpy().tolist())


def _orientations(rng: np.random.Generator) -> Iterator[int]:
    """Orientations without end: each equally often, and never the same twice running."""
    last = None
    while True:
        order = rng.permutation(ORIENTATIONS).tolist()
        if order[0] != last:
            yield from order
            last = order[-1]


def _flickering(sequence: Sequence, rng: np.random.Generator) -> Iterator[Showing]:
    orientations = _orientations(rng)
    for onset, duration, frequency, contrast in _rows(sequence):
        for tick in range(round(duration / _REVERSAL)):
            if tick * _REVERSAL % _ORIENTATION_TIME == 0:
                orientation = next(orientations)
            frame = Frame("grating", frequency, contrast, orientation, tick % 2 * 180)
            yield Showing(onset + tick * _REVERSAL, _REVERSAL, frame)


def _flashed(sequence: Sequence, rng: np.random.Generator) -> Iterator[Showing]:
    orientations = _orientations(rng)
    for onset, duration, frequency, contrast in _rows(sequence):
        for flash in range(round(duration / _FLASH_PERIOD)):
            frame = Frame("grating", frequency, contrast, next(orientations))
            yield Showing(onset + flash * _FLASH_PERIOD, _FLASH, frame)


def _noise(sequence: Sequence, rng: np.random.Generator) -> Iterator[Showing]:
    for onset, duration, frequency, contrast in _rows(sequence):
        each = duration / _NOISE_SAMPLES
        for tick, sample in enumerate(rng.permutation(_NOISE_SAMPLES).tolist()):
            yield Showing(onset + tick * each, each, Frame("noise", frequency, contrast, sample))


def _with_blanks(shown: Iterator[Showing], end: float) -> list[Showing]:
    filled, now = [], 0.0
    for showing in [*shown, Showing(end, 0.0, Frame())]:
        if (gap := round(showing.onset - now, 6)) > 0:
            filled.append(Showing(now, gap, Frame()))
        filled.append(showing)
        now = showing.onset + showing.duration
    return filled[:-1]
