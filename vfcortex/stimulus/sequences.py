"""What each protocol shows, and when: balanced, seeded events for one run."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.errors import InputError, listed

# In cpd. Empty stands for the protocol's own.
Frequencies = tuple[float, ...]
MIN_FREQUENCY = 0.05  # cpd: two cycles across a field of 40°
MAX_FREQUENCY = 60.0  # cpd: the limit of human acuity
# The protocols whose frequencies can be chosen. A tuning curve needs four.
_FEWEST_FREQUENCIES = {"gratings": 1, "ncsf": 4, "psft": 4}


@dataclass(frozen=True, eq=False)
class Sequence:
    """One run of a protocol.

    Attributes
    ----------
    events
        ``onset`` and ``duration`` in seconds, ``spatial_frequency`` in cpd (missing for dots),
        ``contrast`` as a Michelson fraction and, for motion, ``coherence``. Rests have no row.
    duration
        Seconds, rests included: a whole number of volumes.
    tr
        The suggested seconds between volumes.
    runs
        How many runs make a visit.
    radius
        The stimulus radius, in degrees.
    """

    events: pd.DataFrame
    duration: float
    tr: float
    runs: int
    radius: float

    @property
    def n_volumes(self) -> int:
        return round(self.duration / self.tr)


def sequence(
    name: str, *, run: int = 1, seed: int = 0, spatial_frequencies: Iterable[float] = ()
) -> Sequence:
    """The events of one run. The same name, run and seed always give the same order.

    Parameters
    ----------
    name
        ``gratings``, ``ncsf``, ``psft``, ``motion`` or ``clinical``.
    run
        From 1. Every run has an order of its own.
    seed
        Not negative.
    spatial_frequencies
        In cpd, in place of those of ``gratings``, ``ncsf`` or ``psft``. The run's length follows
        their number.
    """
    if name not in _BUILDERS:
        raise InputError(name, "is not a protocol with events", f"Use {listed(NAMES)}")
    if run < 1 or seed < 0:
        raise InputError(f"run {run}, seed {seed}", "is out of range", "Count runs from 1, seeds 0")
    frequencies = chosen_frequencies(name, spatial_frequencies)
    return _BUILDERS[name](np.random.default_rng([seed, run]), run, frequencies)


def chosen_frequencies(name: str, asked: Iterable[float]) -> Frequencies:
    """Check the spatial frequencies asked of a protocol, and put them in order."""
    source, frequencies = "--spatial-frequency", tuple(sorted(set(map(float, asked))))
    if frequencies and name not in _FEWEST_FREQUENCIES:
        remedy = f"Leave it out, or use {listed(list(_FEWEST_FREQUENCIES))}"
        raise InputError(source, f"cannot be chosen for {name}", remedy)
    if wrong := [f for f in frequencies if not MIN_FREQUENCY <= f <= MAX_FREQUENCY]:
        remedy = f"Give {MIN_FREQUENCY:g} to {MAX_FREQUENCY:g} cpd"
        raise InputError(source, f"{wrong[0]:g} is out of range", remedy)
    if frequencies and len(frequencies) < _FEWEST_FREQUENCIES[name]:
        cause = f"{len(frequencies)} frequencies cannot determine a tuning curve"
        raise InputError(source, cause, f"Give {name} at least {_FEWEST_FREQUENCIES[name]}")
    return frequencies


def _events(onset: Array, duration: Array | float, levels: Array) -> pd.DataFrame:
    """``levels`` is (event, 2): spatial frequency and contrast."""
    return pd.DataFrame(
        {
            "onset": onset.astype(float),
            "duration": duration,
            "spatial_frequency": levels[:, 0],
            "contrast": levels[:, 1],
        }
    )


def blocks(
    rng: np.random.Generator,
    levels: Array,
    *,
    repeats: int,
    on: float,
    off: float,
    rests: int,
    rest: float,
) -> tuple[pd.DataFrame, float]:
    """Shuffled blocks with evenly spread rests, the first and last at the run's two ends.

    Every row of ``levels`` is shown once before any is shown again, so that neither drift nor
    fatigue favours a condition. Returns the events and the run's length in seconds.
    """
    shown = np.concatenate([rng.permutation(levels) for _ in range(repeats)])
    index = np.arange(len(shown))
    rests_before = 1 + index * (rests - 1) // len(shown)
    onset = index * (on + off) + rests_before * rest
    return _events(onset, on, shown), len(shown) * (on + off) + rests * rest


def _gratings(rng: np.random.Generator, run: int, frequencies: Frequencies) -> Sequence:
    """Chow-Wing-Bom et al. (2025)."""
    levels = np.array(list(product(frequencies or (0.3, 3.0), (0.075, 0.422, 0.6, 1.0))))
    events, duration = blocks(rng, levels, repeats=3, on=13.0, off=2.0, rests=8, rest=15.0)
    return Sequence(events, duration, tr=1.0, runs=3, radius=20.0)


# Table S1 takes 12 of 14 equal log steps from 0.25 to 80%. These are the two that it leaves out.
_NCSF_SKIPPED = {0.5: (10, 12), 1: (10, 12), 3: (10, 12), 6: (1, 12), 12: (1, 3), 18: (1, 3)}


def _ncsf(rng: np.random.Generator, run: int, frequencies: Frequencies) -> Sequence:
    """Roelofzen et al. (2025): one rising and one falling sweep of contrast at each frequency.

    A frequency that is not theirs takes the contrasts of the nearest that is.
    """

    def skipped(frequency: float) -> tuple[int, int]:
        return _NCSF_SKIPPED[min(_NCSF_SKIPPED, key=lambda own: abs(np.log(own / frequency)))]

    ladder = np.geomspace(0.0025, 0.8, 14).round(4)
    rising = [
        np.column_stack([np.full(12, frequency), np.delete(ladder, skipped(frequency))])
        for frequency in frequencies or _NCSF_SKIPPED
    ]
    # Between two rests come a falling sweep and then a rising one.
    pairs = zip(rng.permutation(len(rising)), rng.permutation(len(rising)), strict=True)
    shown = np.concatenate([np.vstack([rising[a][::-1], rising[b]]) for a, b in pairs])
    index = np.arange(len(shown))
    onset = 1.5 * index + 15.0 * (1 + index // 24)
    duration = float(onset[-1] + 1.5 + 15.0)
    return Sequence(_events(onset, 1.5, shown), duration, tr=1.5, runs=10, radius=5.1)


def _psft(rng: np.random.Generator, run: int, frequencies: Frequencies) -> Sequence:
    """Aghajari, Vinke and Ling (2020): band-pass noise, with a new frequency every second."""
    levels = np.array([(f, 0.9) for f in frequencies or np.geomspace(0.5, 12, 40).round(4)])
    events, duration = blocks(rng, levels, repeats=6, on=1.0, off=0.0, rests=2, rest=10.0)
    return Sequence(events, duration, tr=1.0, runs=14, radius=9.8)


def _motion(rng: np.random.Generator, run: int, frequencies: Frequencies) -> Sequence:
    """Birman and Gardner (2018): odd runs cross contrast with coherence, even ones vary duration.

    Contrast is the level shown, not the step up from the 25% that is shown between trials.
    """
    tr = 0.5
    if run % 2:
        kinds = product((0.25, 0.5, 0.75, 1.0), (0.0, 0.25, 0.5, 0.75, 1.0), (2.5,))
    else:
        kinds = product((0.5, 1.0), (0.25, 1.0), (0.25, 0.5, 1.0, 2.0, 4.0))
    levels = np.array(list(kinds))
    contrast, coherence, on = np.concatenate([rng.permutation(levels) for _ in range(2)]).T
    # Quantiles of the exponential in place of draws, so that runs are equally long.
    quantiles = (np.arange(len(on)) + 0.5) / len(on)
    gaps = rng.permutation(np.round((-6.5 * np.log1p(-quantiles)).clip(2, 11) / tr) * tr)
    starts = 30.0 + np.r_[0, np.cumsum(np.ceil(on / tr) * tr + gaps)]
    events = _events(starts[:-1], on, np.column_stack([np.full(len(on), np.nan), contrast]))
    return Sequence(
        events.assign(coherence=coherence), float(starts[-1] + 10), tr=tr, runs=20, radius=12.0
    )


# Full contrast is listed twice because slopes rest on it. The faint gratings lie near threshold,
# where the nCSF is decided. Nothing is finer than a wide-field projector can draw.
_CLINICAL = {
    0.3: (0.02, 0.075, 0.422, 1, 1),
    1: (0.01, 0.04),
    3: (0.02, 0.075, 0.422, 1, 1),
    6: (0.02, 0.1),
    8.5: (0.05, 0.3),
}


def _clinical(rng: np.random.Generator, run: int, frequencies: Frequencies) -> Sequence:
    """Slopes, AUC and SFp in 24 minutes: the winner of ``benchmarks/protocols.py --search``."""
    levels = np.array([(f, contrast) for f, ladder in _CLINICAL.items() for contrast in ladder])
    events, duration = blocks(rng, levels, repeats=2, on=10.0, off=1.0, rests=8, rest=16.0)
    return Sequence(events, duration, tr=1.0, runs=3, radius=20.0)


_BUILDERS: dict[str, Callable[[np.random.Generator, int, Frequencies], Sequence]] = {
    "gratings": _gratings,
    "ncsf": _ncsf,
    "psft": _psft,
    "motion": _motion,
    "clinical": _clinical,
}
NAMES = tuple(_BUILDERS)
