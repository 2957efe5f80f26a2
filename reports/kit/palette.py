"""Colours, as (red, green, blue) from 0 to 1.

Hues are from Okabe and Ito's set for colour blindness. No meaning rests on hue alone: series also
differ in marker and dash, and verdicts in lightness and in words.
"""

from typing import TypeAlias

Colour: TypeAlias = tuple[float, float, float]

BLACK: Colour = (0.0, 0.0, 0.0)
INK: Colour = (0.09, 0.11, 0.14)
MUTED: Colour = (0.37, 0.40, 0.44)
RULE: Colour = (0.72, 0.74, 0.77)
BAND: Colour = (0.86, 0.88, 0.90)
PANEL: Colour = (0.955, 0.96, 0.97)
WHITE: Colour = (1.0, 1.0, 1.0)
BLUE: Colour = (0.0, 0.36, 0.60)
SKY: Colour = (0.34, 0.71, 0.91)
ORANGE: Colour = (0.90, 0.62, 0.0)
RED: Colour = (0.66, 0.20, 0.0)
GREEN: Colour = (0.0, 0.62, 0.45)
PURPLE: Colour = (0.80, 0.47, 0.65)
# Behind a place that could not be measured, so that it is not taken for a normal one.
UNKNOWN: Colour = (0.76, 0.89, 0.97)

SERIES = (BLUE, ORANGE, INK, GREEN, PURPLE, SKY, RED)


def tint(colour: Colour, strength: float) -> Colour:
    """A colour thinned with white: strength 0 is white, and 1 the colour itself."""
    red, green, blue = (1 - strength * (1 - part) for part in colour)
    return red, green, blue


def grey(level: float) -> Colour:
    """The grey scale of every map: 0 (lost) is black, 1 (full) is nearly white."""
    value = 0.94 * min(max(level, 0.0), 1.0)
    return value, value, value


def ink_on(fill: Colour) -> Colour:
    """Whichever of black and white reads better on a fill."""
    return WHITE if 0.299 * fill[0] + 0.587 * fill[1] + 0.114 * fill[2] < 0.5 else BLACK
