"""Still screens: the operator's, the photometer's, and the card that checks mirrors and size.

Each is returned as grey levels, (row, column), row 0 at the top.
"""

from importlib.resources import files

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from vfcortex.arrays import Array
from vfcortex.stimulus.screen import Screen

EYE_INSTRUCTIONS = {
    "OD": ("Testing the RIGHT eye (OD)", "Cover the patient's LEFT eye"),
    "OS": ("Testing the LEFT eye (OS)", "Cover the patient's RIGHT eye"),
    "OU": ("Testing BOTH eyes (OU)", "Cover neither eye"),
}
_FONT = str(files("matplotlib") / "mpl-data/fonts/ttf/DejaVuSans.ttf")
# Heights of text, as shares of the screen's shorter side.
_LARGE = 0.075
_SMALL = 0.028


class _Card:
    """Black ink on the background grey.

    Places are in units of the screen's shorter side, right of and above its centre.
    """

    def __init__(self, screen: Screen) -> None:
        self._screen, self.unit = screen, min(screen.columns, screen.rows)
        self._ink = Image.new("L", (screen.columns, screen.rows))
        self._pen = ImageDraw.Draw(self._ink)
        self._stroke = max(1, round(self.unit / 400))

    def _pixel(self, x: float, y: float) -> tuple[int, int]:
        column, row = (self._screen.columns - 1) / 2, (self._screen.rows - 1) / 2
        return round(column + x * self.unit), round(row - y * self.unit)

    def text(self, x: float, y: float, words: str, height: float = _SMALL) -> None:
        """Write centred text, made smaller if it would run off the screen."""
        font = ImageFont.truetype(_FONT, max(height * self.unit, 6))
        room = 0.96 * self._screen.columns / font.getlength(words)
        font = font.font_variant(size=font.size * min(room, 1))
        self._pen.text(self._pixel(x, y), words, 255, font, anchor="mm")

    def line(self, start: tuple[float, float], end: tuple[float, float]) -> None:
        self._pen.line([self._pixel(*start), self._pixel(*end)], 255, self._stroke)

    def circle(self, radius: float) -> None:
        corners = [self._pixel(-radius, radius), self._pixel(radius, -radius)]
        self._pen.ellipse(corners, outline=255, width=self._stroke)

    def levels(self) -> Array:
        return np.rint(self._screen.grey * (1 - np.asarray(self._ink) / 255)).astype(np.uint16)


def operator_card(screen: Screen, lines: list[str]) -> Array:
    """Two large lines above fixation and the rest below. It reads normally at the console."""
    card = _Card(screen)
    for number, words in enumerate(lines[:2]):
        card.text(0, 0.3 - 0.12 * number, words, _LARGE)
    for number, words in enumerate(lines[2:]):
        card.text(0, -0.2 - 0.06 * number, words)
    return card.levels()


def photometer_card(screen: Screen, level: int, caption: str) -> Array:
    """A square of one level on grey, so that scattered light counts as it does in a grating."""
    card = _Card(screen)
    card.text(0, -0.38, caption)
    card.text(0, -0.44, "Space: next.  Backspace: previous.  Escape: stop.")
    levels, half = card.levels(), card.unit // 4
    row, column = screen.rows // 2, screen.columns // 2
    levels[row - half : row + half, column - half : column + half] = level
    return levels


def geometry_card(screen: Screen, radius: float) -> Array:
    """Text, two rulers and the stimulus's rim at ``radius`` degrees, flipped as stimuli are."""
    card = _Card(screen)
    rim = float(screen.to_pixels(radius)) / card.unit
    card.circle(rim)
    centimetre = screen.columns / screen.width / card.unit
    # The longest round length that leaves room for the text.
    length = max(n for n in (0.01, 0.1, 1, 2, 4, 10, 20, 40, 100) if n * centimetre <= 0.45)
    ticks = np.linspace(-0.5, 0.5, 11) * length * centimetre
    card.line((ticks[0], 0), (ticks[-1], 0))
    card.line((0, ticks[0]), (0, ticks[-1]))
    for number, place in enumerate(ticks):
        reach = 0.02 if number in (0, 10) else 0.008
        card.line((place, -reach), (place, reach))
        card.line((-reach, place), (reach, place))
    sides = {"TOP": (0, 0.4), "BOTTOM": (0, -0.4), "LEFT": (-0.36, 0), "RIGHT": (0.36, 0)}
    for side, (x, y) in sides.items():
        card.text(x, y, side, 0.05)
    card.text(0, 0.315, "This must read normally", 0.04)
    card.text(0, 0.265, "from inside the bore", 0.04)
    card.text(0, -0.255, f"Each ruler must be {length:g} cm long on the screen.")
    card.text(0, -0.295, f"The circle is at {radius:g}°.")
    card.text(0, -0.335, "Each eye must see all of it.")
    return screen.mirrored(card.levels())
