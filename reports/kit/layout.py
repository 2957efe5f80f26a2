"""Rectangles, and ways to divide them. Units are points, from the top left of the page."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate


@dataclass(frozen=True)
class Box:
    """A rectangle whose top left corner is at (x, y); y runs down the page."""

    x: float
    y: float
    width: float
    height: float

    @classmethod
    def around(cls, x: float, y: float, width: float, height: float | None = None) -> "Box":
        """A box centred on a point; a square, unless a height is given."""
        height = width if height is None else height
        return cls(x - width / 2, y - height / 2, width, height)

    @property
    def right(self) -> float:
        return self.x + self.width

    @property
    def bottom(self) -> float:
        return self.y + self.height

    @property
    def centre(self) -> tuple[float, float]:
        return self.x + self.width / 2, self.y + self.height / 2

    def inset(self, across: float, down: float | None = None) -> "Box":
        """The box less a margin."""
        down = across if down is None else down
        return Box(self.x + across, self.y + down, self.width - 2 * across, self.height - 2 * down)

    def square(self) -> "Box":
        """The largest centred square."""
        return Box.around(*self.centre, min(self.width, self.height))

    def cut_top(self, height: float, gap: float = 0) -> tuple["Box", "Box"]:
        """A strip off the top, and the rest."""
        rest = Box(self.x, self.y + height + gap, self.width, self.height - height - gap)
        return Box(self.x, self.y, self.width, height), rest

    def cut_bottom(self, height: float, gap: float = 0) -> tuple["Box", "Box"]:
        """A strip off the bottom, and the rest."""
        rest, strip = self.cut_top(self.height - height - gap, gap)
        return strip, rest

    def cut_left(self, width: float, gap: float = 0) -> tuple["Box", "Box"]:
        """A strip off the left, and the rest."""
        rest = Box(self.x + width + gap, self.y, self.width - width - gap, self.height)
        return Box(self.x, self.y, width, self.height), rest

    def cut_right(self, width: float, gap: float = 0) -> tuple["Box", "Box"]:
        """A strip off the right, and the rest."""
        rest, strip = self.cut_left(self.width - width - gap, gap)
        return strip, rest

    def columns(self, shares: int | Sequence[float], gap: float = 0) -> list["Box"]:
        """That many equal columns, or columns in those proportions."""
        spans = _divide(self.x, self.width, shares, gap)
        return [Box(x, self.y, width, self.height) for x, width in spans]

    def rows(self, shares: int | Sequence[float], gap: float = 0) -> list["Box"]:
        """That many equal rows, or rows in those proportions."""
        spans = _divide(self.y, self.height, shares, gap)
        return [Box(self.x, y, self.width, height) for y, height in spans]

    def grid(self, rows: int, columns: int, gap: float = 0) -> list["Box"]:
        """Equal cells, in reading order."""
        return [cell for row in self.rows(rows, gap) for cell in row.columns(columns, gap)]


def _divide(
    start: float, length: float, shares: int | Sequence[float], gap: float
) -> list[tuple[float, float]]:
    weights = [1.0] * shares if isinstance(shares, int) else list(shares)
    total, free = sum(weights), length - gap * (len(weights) - 1)
    sizes = [free * weight / total for weight in weights]
    starts = accumulate((size + gap for size in sizes), initial=start)
    return list(zip(starts, sizes, strict=False))
