"""The layouts that divide the field into sectors, and each sector's shape."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from vfcortex.arrays import Array
from vfcortex.field import grid
from vfcortex.field.coordinates import quadrant_of, to_cartesian, to_cortex, to_polar

# Rings, wedges and quadrants, as in Chow-Wing-Bom et al. (2025).
POLAR_LAYOUTS = ("field", "ring", "wedge", "quadrant", "ring-wedge", "ring-quadrant")
FINEST_POLAR_FIRST = ("ring-quadrant", "ring-wedge", "quadrant", "wedge", "ring", "field")
# The value at each of a perimeter's test points.
POINT_LAYOUTS = ("24-2-points", "10-2-points")
# The pattern that names each of these layouts' sectors. ``24-2`` is the mean over each 6° square.
GRID_PATTERNS = {"24-2": "24-2", "24-2-points": "24-2", "10-2-points": "10-2"}
# ``profile`` has rings 1° wide.
LAYOUTS = (*POLAR_LAYOUTS, *GRID_PATTERNS, "profile")

# Degrees of eccentricity (Chow-Wing-Bom et al., 2025).
RING_EDGES = (0.5, 2.5, 4.5, 9.5, 15.0, 20.0)
RINGS = {f"{inner:g}-{outer:g}": (inner, outer) for inner, outer in pairwise(RING_EDGES)}
# Each spans 90 degrees anticlockwise from this angle.
WEDGES = {"right": -45.0, "upper": 45.0, "left": 135.0, "lower": 225.0}
QUADRANTS = {"upper-right": 0.0, "upper-left": 90.0, "lower-left": 180.0, "lower-right": 270.0}
# Degrees: 1° steps from the inner edge of the first ring.
PROFILE_EDGES = tuple(inner + 0.5 for inner in range(20))
# Degrees: the stimulus radius of Chow-Wing-Bom et al. (2025).
DEFAULT_RADIUS = 20.0
# The SD of a point's Gaussian, in the units of `to_cortex`. It is about 2.3 mm of V1, or one voxel:
# narrower adds noise but no detail, and wider lets seeing cortex fill a scotoma in.
POINT_SD = 0.15
# The Gaussian ends at this many SDs, which leaves out 1% of its weight.
POINT_REACH = 3.0
# The atlas's median error in eccentricity, as a share of it, against measured pRFs.
ATLAS_ERROR = 0.25
# Degrees. A stimulus no larger than this covers at most 12 points of the 24-2, so 10-2 leads.
SMALL_RADIUS = 12.0


@dataclass(frozen=True)
class Arc:
    """The part of an annulus that spans ``span`` degrees anticlockwise from ``start``."""

    inner: float
    outer: float
    start: float = 0.0
    span: float = 360.0

    def contains(self, x: Array, y: Array) -> Array:
        eccentricity, angle = to_polar(x, y)
        # The outermost ring keeps its outer edge; every other edge belongs to the next ring out.
        last = self.outer == RING_EDGES[-1]
        within = eccentricity <= self.outer if last else eccentricity < self.outer
        return within & (eccentricity >= self.inner) & ((angle - self.start) % 360 < self.span)

    @property
    def centre(self) -> tuple[float, float]:
        """Midway across and along the arc; fixation for a whole ring."""
        radius = 0.0 if self.span == 360 else (self.inner + self.outer) / 2
        x, y = to_cartesian(np.array(radius), np.array(self.start + self.span / 2))
        return float(x), float(y)

    def stimulated(self, radius: float) -> bool:
        """Whether a disc of this radius covers at least half of the arc's width.

        Width, not area: cortex is magnified towards the inner edge. The layouts that span every
        ring are measured over whatever part of them is stimulated.
        """
        if (self.inner, self.outer) == (RING_EDGES[0], RING_EDGES[-1]):
            return radius > self.inner
        return radius >= (self.inner + self.outer) / 2

    def touches(self, other: "Arc") -> bool:
        """Whether the two share an edge."""
        turn = (other.start - self.start) % 360
        if (self.inner, self.outer) == (other.inner, other.outer):
            return self.span < 360 and turn in (self.span, 360 - other.span)
        return turn == 0 and (self.outer == other.inner or self.inner == other.outer)


@dataclass(frozen=True)
class Square:
    """The square of a perimeter's grid about the point (x, y), ``side`` degrees wide."""

    x: float
    y: float
    side: float = grid.SPACINGS["24-2"]

    def contains(self, x: Array, y: Array) -> Array:
        half = self.side / 2
        dx, dy = x - self.x, y - self.y
        return (-half <= dx) & (dx < half) & (-half <= dy) & (dy < half)

    @property
    def centre(self) -> tuple[float, float]:
        return self.x, self.y

    def stimulated(self, radius: float) -> bool:
        """Whether a disc of this radius covers at least half of the square."""
        return _covered(abs(self.x), abs(self.y), self.side, radius) >= 0.5

    def touches(self, other: "Square") -> bool:
        """Whether the two share an edge."""
        return math.dist(self.centre, other.centre) == self.side


@dataclass(frozen=True)
class Point(Square):
    """A perimeter's test point. It is drawn as its square, but measured at its centre."""

    def stimulated(self, radius: float) -> bool:
        """Whether a disc of this radius covers the point."""
        return math.hypot(self.x, self.y) <= radius


@cache
def _covered(x: float, y: float, side: float, radius: float) -> float:
    """The share of a square about (x, y) that lies within a disc, sampled on a 60 x 60 grid."""
    steps = (np.arange(60) + 0.5) / 60 * side - side / 2
    return float(np.mean(np.hypot(x + steps[:, None], y + steps) <= radius))


def rim_start(radius: float) -> float:
    """The eccentricity beyond which cortex may in truth look outside a stimulus of this radius."""
    return radius / (1 + ATLAS_ERROR)


def point_weights(point_x: Array, point_y: Array, x: Array, y: Array) -> Array:
    """The weight of each vertex at each test point, from 0 to 1, as (point, vertex).

    A Gaussian of distance on the cortex, within the point's quadrant: lesions of the visual pathway
    respect the meridians, and a defect must not be blurred across one.

    Parameters
    ----------
    point_x, point_y : (point,)
        The test points, in degrees.
    x, y : (vertex,)
        The vertices' positions in the field, in degrees.
    """
    distance = np.abs(to_cortex(point_x, point_y)[:, None] - to_cortex(x, y)) / POINT_SD
    same_quadrant = quadrant_of(point_x, point_y)[:, None] == quadrant_of(x, y)
    near = same_quadrant & (distance <= POINT_REACH)
    weights = np.zeros(distance.shape)
    weights[near] = np.exp(-0.5 * distance[near] ** 2)
    return weights


def sector_names(layout: str, eye: str = "OU") -> list[str]:
    """A layout's sectors, in the order in which tables list them."""
    return list(_point_names(layout, eye) if layout in GRID_PATTERNS else _arcs(layout))


@cache
def _point_names(layout: str, eye: str) -> tuple[str, ...]:
    return tuple(grid.point_name(x, y) for x, y in grid.points(eye, GRID_PATTERNS[layout]))


@cache
def shape(layout: str, sector: str) -> Arc | Square:
    """A sector's shape. Raises `KeyError` if the layout has no such sector."""
    if layout not in GRID_PATTERNS:
        return _arcs(layout)[sector]
    kind = Point if layout in POINT_LAYOUTS else Square
    try:
        return kind(*grid.point_position(sector), grid.SPACINGS[GRID_PATTERNS[layout]])
    except ValueError:
        raise KeyError(sector) from None


def adjacency(layout: str, sectors: list[str]) -> Array:
    """Which of a layout's sectors share an edge, as a square array of booleans."""
    shapes = [shape(layout, sector) for sector in sectors]
    return np.array([[a.touches(b) for b in shapes] for a in shapes], bool)  # type: ignore[arg-type]


@cache
def _arcs(layout: str) -> dict[str, Arc]:
    whole = RING_EDGES[0], RING_EDGES[-1]
    if layout == "field":
        return {"all": Arc(*whole)}
    if layout == "ring":
        return {name: Arc(*edges) for name, edges in RINGS.items()}
    if layout == "profile":
        return {
            f"{inner:g}-{outer:g}": Arc(inner, outer) for inner, outer in pairwise(PROFILE_EDGES)
        }
    starts = {"wedge": WEDGES, "quadrant": QUADRANTS}[layout.removeprefix("ring-")]
    if not layout.startswith("ring-"):
        return {name: Arc(*whole, start, 90.0) for name, start in starts.items()}
    return {
        f"{ring}/{name}": Arc(*edges, start, 90.0)
        for ring, edges in RINGS.items()
        for name, start in starts.items()
    }
