"""From a tracker's pixels to degrees."""

from dataclasses import dataclass

import numpy as np

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError


@dataclass(frozen=True)
class Screen:
    """What the user says of the display, for a file that does not say. Sizes are in pixels."""

    pixels_per_degree: float | None = None
    size: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        given = [self.pixels_per_degree, *(self.size or ())]
        if not all(value is None or 0 < value < np.inf for value in given):
            raise InputError("screen", "has a size or scale that is not positive", "Correct it")

    def to_degrees(self, path: StrPath, x: Array, y: Array) -> tuple[Array, Array]:
        """Degrees from the screen's centre, from pixels counted from its top left."""
        if self.pixels_per_degree is None or self.size is None:
            raise InputError(
                path,
                "gives gaze in pixels, with nothing to say how large they are",
                "Give --pixels-per-degree and --screen, or convert x and y to degrees. In BIDS, "
                "add StimulusPresentation to the sidecar of the run's events",
            )
        width, height = self.size
        return (x - width / 2) / self.pixels_per_degree, (height / 2 - y) / self.pixels_per_degree
