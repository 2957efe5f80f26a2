"""The viewing conditions that the model covers."""

import math
from collections.abc import Iterable

from vfcortex.errors import InputError, warn
from vfcortex.observer.optics import PUPILS

# Those of Banks, Geisler and Bennett (1987), whose human observers the model is compared with.
PUPIL = 2.0  # mm
LUMINANCE = 34.0  # cd/m²
_LUMINANCES = (0.1, 10_000.0)  # cd/m²; from where cones begin to see, to beyond any display
_FREQUENCIES = (0.05, 120.0)  # cpd; the upper is about twice what anyone can see
_MOST_FREQUENCIES = 1000  # a few minutes' work
_UNBLEACHED_TROLANDS = 2500  # about 30,000 excitations a second in a foveal cone


def check_frequencies(spatial_frequencies: Iterable[float]) -> list[float]:
    """The distinct frequencies in rising order."""
    frequencies = sorted({float(frequency) for frequency in spatial_frequencies})
    if not 1 <= len(frequencies) <= _MOST_FREQUENCIES:
        raise InputError(
            "spatial frequency",
            f"{len(frequencies)} were given",
            f"Give from 1 to {_MOST_FREQUENCIES}",
        )
    for frequency in frequencies:
        _check_range("spatial frequency", frequency, _FREQUENCIES, "cycles per degree")
    return frequencies


def check_viewing(pupil: float, luminance: float) -> None:
    _check_range("pupil", pupil, PUPILS, "mm of diameter")
    _check_range("luminance", luminance, _LUMINANCES, "cd/m²")
    if luminance * math.pi * (pupil / 2) ** 2 > _UNBLEACHED_TROLANDS:
        warn(
            f"{luminance:g} cd/m² through a {pupil:g} mm pupil begins to bleach the cones, "
            "which the model leaves out"
        )


def _check_range(name: str, value: float, limits: tuple[float, float], unit: str) -> None:
    low, high = limits
    if not low <= value <= high:
        raise InputError(
            name, f"{value:g} is outside the model's range", f"Give {low:g} to {high:g} {unit}"
        )
