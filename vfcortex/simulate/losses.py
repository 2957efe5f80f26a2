"""Losses and gains to plant in simulated sector tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from vfcortex.arrays import Array
from vfcortex.field import sectors

Place = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Loss:
    """Multiply the response by ``remaining`` wherever ``where(x, y)`` holds, in degrees.

    A sector that is partly inside is changed in proportion. 0 is blind, and more than 1 plants a
    gain. ``eyes``, ``visits`` (from 1), ``people`` (from 1), ``areas`` and ``frequencies`` (cpd)
    narrow it; None means all.
    """

    where: Place
    remaining: float
    eyes: Sequence[str] | None = None
    visits: Sequence[int] | None = None
    people: Sequence[int] | None = None
    areas: Sequence[str] | None = None
    frequencies: Sequence[float] | None = None

    def reaches(self, eye: str, area: str, frequency: float | None) -> bool:
        asked = [(eye, self.eyes), (area, self.areas), (frequency, self.frequencies)]
        return all(chosen is None or value in chosen for value, chosen in asked)

    def present(self, n_people: int, n_visits: int) -> Array:
        """(person, visit): who has the loss, and when."""
        people, visits = (
            np.ones(n, bool) if chosen is None else np.isin(np.arange(1, n + 1), chosen)
            for n, chosen in ((n_people, self.people), (n_visits, self.visits))
        )
        return np.outer(people, visits)


def region(layout: str, sector: str) -> Place:
    """A sector as the ``where`` of a `Loss`."""
    return sectors.shape(layout, sector).contains


def everywhere(x: Array, y: Array) -> Array:
    """The whole field as the ``where`` of a `Loss`."""
    return np.ones(np.broadcast(x, y).shape, bool)
