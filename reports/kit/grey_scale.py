"""An eye's grey scale, as on a perimeter's printout, from its rows of a sector table.

Greys are interpolated between the test points, within each quadrant, so that a defect which
respects a meridian is drawn up to it and no further. A table with no test points is painted
sector by sector.
"""

import io
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from PIL import Image

from vfcortex.arrays import Array
from vfcortex.field import grid, sectors
from vfcortex.field.interpolation import between_points
from vfcortex.reports.kit.field import draw_sides, titled
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.palette import BLUE, INK, MUTED, UNKNOWN, WHITE, Colour, grey
from vfcortex.reports.kit.shading import DEVIATION, Shading
from vfcortex.reports.kit.symbols import Mark, by_layout, draw_blind_spot, draw_mark, marks_of

SQUARES_NOTE = (
    "The table or the norms lack the test points, so the maps show means over the 24-2's 6° "
    "squares. These can hide a small or central scotoma: go by the rings and quadrants."
)
# The layouts to draw from, the best first.
_CHOICES = (
    sectors.POINT_LAYOUTS,
    *((name,) for name in ("24-2", *sectors.FINEST_POLAR_FIRST[:-1], "profile", "field")),
)
# How far an unsure place is blended with blue. Black stays darker than any normal grey.
_VEIL = 0.45
# More greys than this cannot be told apart in print, and would only enlarge the file.
_GREYS = 32
# Points of height under the picture, for its ruler.
_RULER = 12.0
# Points. A smaller picture has no room for its ruler and test points.
_SMALLEST_ANNOTATED = 80.0


@dataclass(frozen=True, eq=False)
class GreyScale:
    """A picture of one eye's field. Make one with `grey_scale`.

    Attributes
    ----------
    shapes
        The test points or sectors that were stimulated.
    levels : (shape,)
        From 0 (black) to 1; NaN where nothing is known.
    marks
        By a shape's index, why it has no ordinary value.
    reach
        The picture's radius, in degrees.
    sure_within
        The eccentricity, in degrees, beyond which the picture is veiled as unsure.
    by_atlas
        Whether the atlas placed the values, so that its error is to be shown.
    unsure
        The indices of further shapes to veil: those where even no response would be normal.
    """

    eye: str
    shapes: Sequence[sectors.Arc | sectors.Square]
    levels: Array
    marks: Mapping[int, Mark]
    reach: float
    sure_within: float = np.inf
    by_atlas: bool = False
    unsure: Collection[int] = ()

    @property
    def from_squares(self) -> bool:
        """Whether it fell back to the 24-2's squares. The page must then print `SQUARES_NOTE`."""
        return any(type(shape) is sectors.Square for shape in self.shapes)

    def pixels(self, size: int = 64) -> Array:
        """The picture as (size, size, 3) bytes of red, green and blue, with row 0 at the top."""
        axis = ((np.arange(size) + 0.5) / size * 2 - 1) * self.reach
        x, y = (each.ravel() for each in np.meshgrid(axis, -axis))
        values, tested = self._at(x, y)
        level, doubt = np.round(values.T * _GREYS) / _GREYS
        # The veil is whole wherever the nearest points are mostly unsure, and then fades.
        veil = np.where(np.hypot(x, y) > self.sure_within, 1, np.clip(4 * doubt - 1, 0, 1))
        colour = level[:, None] * np.array(grey(1.0))
        colour += _VEIL * veil[:, None] * (np.array(UNKNOWN) - colour)
        colour[np.isnan(level)] = UNKNOWN
        colour[~tested | (np.hypot(x, y) > self.reach * (1 + 1 / size))] = WHITE
        return np.asarray(np.round(255 * colour), np.uint8).reshape(size, size, 3)

    def png(self, size: int = 64) -> bytes:
        """The picture as a PNG file, for a thumbnail."""
        file = io.BytesIO()
        Image.fromarray(self.pixels(size)).save(file, "PNG")
        return file.getvalue()

    def draw(self, page: Page, box: Box, title: str = "") -> None:
        """Draw the picture as large as fits, with its meridians, test points and ruler."""
        box = titled(page, box, title)
        side = min(box.width - 16, box.height - _RULER)
        annotated = side >= _SMALLEST_ANNOTATED
        side = side if annotated else min(box.width - 16, box.height)
        frame = Box(box.centre[0] - side / 2, box.y, side, side)
        (x, y), unit = frame.centre, side / 2 / self.reach
        size = 2 * round(min(side, 160) * 0.5)
        pixels = self.pixels(size)
        with page.clipped_to_sector((x, y), (0, side / 2), 0, 360):
            page.image(frame, pixels)
        page.line([(frame.x, y), (frame.right, y)], colour=MUTED, width=0.4)
        page.line([(x, frame.y), (x, frame.bottom)], colour=MUTED, width=0.4)
        page.circle(x, y, side / 2, stroke=MUTED, width=0.5)
        draw_sides(page, self.eye, frame.x, frame.right, y)
        if not annotated:
            return
        dots: dict[Colour, list[Box]] = {WHITE: [], INK: []}
        for index in self._distinct():
            shape = self.shapes[index]
            across, up = shape.centre
            if not isinstance(shape, sectors.Square) or math.hypot(across, up) >= self.reach:
                continue
            place = x + across * unit, y - up * unit
            if self.marks.get(index) in (Mark.NOT_MAPPED, Mark.NO_SIGNAL):
                draw_mark(page, Box.around(*place, min(shape.side * unit, 9)), self.marks[index])
            elif isinstance(shape, sectors.Point):
                dots[WHITE if self.levels[index] < 0.5 else INK].append(Box.around(*place, 0.9))
        for colour, boxes in dots.items():
            page.rect(*boxes, fill=colour)
        for across, _ in grid.blind_spot(self.eye)[:1]:
            if abs(across) < self.reach:
                draw_blind_spot(page, x + across * unit, y + 1.5 * unit, 4)
        self._ruler(page, x, frame.bottom + 3, unit)

    def _distinct(self) -> list[int]:
        """The index of one shape at each centre. The points at (±3, ±3) belong to both grids."""
        centres = [shape.centre for shape in self.shapes]
        return [centres.index(centre) for centre in dict.fromkeys(centres)]

    def _at(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Each place's level and doubt, from 0 to 1, as (place, 2); and whether it was tested."""
        given = np.column_stack([self.levels, [i in self.unsure for i in range(len(self.shapes))]])
        values, tested = np.full((len(x), 2), np.nan), np.zeros(len(x), bool)
        if not any(isinstance(shape, sectors.Point) for shape in self.shapes):
            for shape, own in zip(self.shapes, given, strict=True):
                inside = shape.contains(x, y)
                values[inside], tested[inside] = own, True
            # No ring holds the very centre. Left white, it would look like foveal sparing.
            return values, tested | (np.hypot(x, y) < sectors.RING_EDGES[0])
        points = self._distinct()
        centres = np.array([self.shapes[index].centre for index in points])
        spacing = np.array([getattr(self.shapes[index], "side", 0) for index in points])
        values, tested = between_points(centres, spacing, given[points], np.column_stack([x, y]))
        return values.clip(0, 1), tested

    def _ruler(self, page: Page, x: float, y: float, unit: float) -> None:
        """Degrees to the right of fixation, and to its left the atlas's error at two places."""
        step = 2 if self.reach < 10 else 5 if self.reach * unit > 55 else 10
        page.line([(x, y), (x + self.reach * unit, y)], colour=MUTED, width=0.4)
        for tick in range(0, int(self.reach) + 1, step):
            at = x + tick * unit
            page.line([(at, y - 1.5), (at, y)], colour=MUTED, width=0.4)
            page.label(at, y + 5, f"{tick}°", size=5.5, colour=MUTED, align="centre")
        for share in (0.25, 0.7) if self.by_atlas else ():
            offset = share * self.reach * unit
            _error_bar(page, x - offset, y + 1, sectors.ATLAS_ERROR * offset)


def grey_scale(
    rows: pd.DataFrame, shading: Shading = DEVIATION, *, radius: float | None = None
) -> GreyScale:
    """The grey scale of one eye, area and measure, from the best layout that has values.

    Parameters
    ----------
    rows
        ``eye layout sector`` and the shading's column. ``status``, ``dropout``, ``p``,
        ``informative``, ``mapping`` and ``stimulus_radius`` are used if they are there. A place
        at the noise floor is black, unless ``informative`` says that healthy cortex may be too.
    radius
        Of the stimulus, in degrees, if the rows do not give it.
    """
    if radius is None:
        stated = rows["stimulus_radius"].dropna() if "stimulus_radius" in rows else ()
        radius = float(next(iter(stated), sectors.DEFAULT_RADIUS))
    layouts = by_layout(rows, [shading.column])
    values = {
        layout: own.get(shading.column, np.full(len(own["sector"]), np.nan))
        for layout, own in layouts.items()
    }
    filled = {layout for layout in layouts if np.isfinite(values[layout]).any()} or set(layouts)
    chosen = next((choice for choice in _CHOICES if filled.intersection(choice)), ())
    eye = str(rows["eye"].iloc[0])
    shapes: list[sectors.Arc | sectors.Square] = []
    levels, marks, unsure = [], {}, set()
    for layout in (name for name in chosen if name in filled):
        found, names = marks_of(layouts[layout], shading.column), layouts[layout]["sector"].tolist()
        shades = dict(zip(names, shading.levels(values[layout]).tolist(), strict=True))
        doubted = marks_of(layouts[layout], "p") if shading.column == "deviation" else {}
        for name in sectors.sector_names(layout, eye):
            shape, mark = sectors.shape(layout, name), found.get(name)
            level = shades.get(name, np.nan)
            if mark is None and math.isnan(level):
                mark = Mark.NOT_MAPPED if shape.stimulated(radius) else Mark.NOT_STIMULATED
            if mark is Mark.NOT_STIMULATED:
                continue
            if mark:
                marks[len(shapes)], level = mark, 0.0 if mark is Mark.FLOOR else np.nan
            elif doubted.get(name) is Mark.UNJUDGED:
                unsure.add(len(shapes))
            shapes.append(shape)
            levels.append(level)
    reach = min(radius, max((_outer_edge(shape) for shape in shapes), default=radius))
    by_atlas = "mapping" not in rows or bool(rows["mapping"].isin(["atlas", "hybrid"]).any())
    sure_within = sectors.rim_start(radius)
    return GreyScale(
        eye, shapes, np.clip(levels, 0, 1), marks, reach, sure_within, by_atlas, unsure
    )


def grey_scale_key(page: Page, box: Box, *, by_atlas: bool = True) -> None:
    """What the blues on a grey scale mean, in two rows that are 22 points high in all."""
    x, y = box.x, box.y + 4
    for index, level in enumerate((1.0, 0.0)):
        red, green, blue = np.array(grey(level)) + _VEIL * (np.array(UNKNOWN) - grey(level))
        page.rect(Box(x + 7 * index, y - 3.5, 7, 7), fill=(red, green, blue))
    veil = "unsure: at the rim, or where healthy people vary widely"
    page.label(x + 18, y, veil, size=6.5, width=box.width - 18)
    page.rect(Box(x, y + 7.5, 14, 7), fill=UNKNOWN)
    used = 28 + page.label(x + 18, y + 11, "cannot be judged", size=6.5)
    if by_atlas:
        _error_bar(page, x + used + 7, y + 11, 7)
        words = "atlas's error in eccentricity"
        page.label(x + used + 18, y + 11, words, size=6.5, width=box.width - used - 18)


def _outer_edge(shape: sectors.Arc | sectors.Square) -> float:
    if isinstance(shape, sectors.Arc):
        return shape.outer
    return math.hypot(shape.x, shape.y) + shape.side / 2


def _error_bar(page: Page, x: float, y: float, half: float) -> None:
    page.line([(x - half, y), (x + half, y)], colour=BLUE, width=0.7)
    for end in (x - half, x + half):
        page.line([(end, y - 1.8), (end, y + 1.8)], colour=BLUE, width=0.7)
