"""What each grey of a map stands for."""

import math
from dataclasses import dataclass

import numpy as np

from vfcortex.arrays import Array
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.symbols import grey_key


@dataclass(frozen=True)
class Shading:
    """A range of greys.

    Attributes
    ----------
    column
        The column of the sector table that it shows.
    dark, light
        The values that are darkest and lightest.
    digits
        Decimals for numbers that are printed on the map.
    steps
        The number of steps in its key.
    """

    column: str
    dark: float
    light: float
    caption: str
    digits: int = 0
    logarithmic: bool = False
    steps: int = 6

    def levels(self, values: Array) -> Array:
        """0 at `dark` and 1 at `light`."""
        if self.logarithmic:
            return np.log(np.maximum(values / self.dark, 1)) / math.log(self.light / self.dark)
        return (values - self.dark) / (self.light - self.dark)

    def key(self, page: Page, box: Box) -> None:
        """Draw the key, which is 26 points high."""
        space = np.geomspace if self.logarithmic else np.linspace
        labels = [
            f"{v:.3g}".replace("-", "−") for v in space(self.dark, self.light, self.steps + 1)
        ]
        grey_key(page, box, [f"≤{labels[0]}", *labels[1:-1], f"≥{labels[-1]}"], self.caption)


# Fixed, so that a grey means the same in every report. Black is an eighth of the normal response,
# which is about the noise floor of a test point.
DEVIATION = Shading("deviation", -18, 0, "fMRI, dB from normal; −6 is half the response")
