"""The parts of the field in which loss is looked for, and what they are called."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise, product

import numpy as np
from scipy.sparse.csgraph import shortest_path

from vfcortex.arrays import Array
from vfcortex.field import sectors
from vfcortex.normative.model.measures import Place

WHOLE_FIELD = "the whole field"
# Quadrants respect both meridians, as lesions of the visual pathway do. The 24-2 squares come
# second because the atlas's error is as large as they are.
FINE = ("ring-quadrant", "24-2", "ring-wedge")
_COARSE = ("quadrant", "wedge", "ring")
# A narrow ring scotoma can straddle two rings of sectors, and be diluted in both. It is therefore
# also looked for in this layout of 1° rings, as bands of these widths, in rings.
PROFILE = "profile"
_BAND_WIDTHS = (2, 3)
# The atlas blurs a band that is narrower than this share of its eccentricity.
_NARROWEST_BAND = 1 / 3
# How the chance of a false alarm is shared between kinds of region. The centre is a kind of its
# own, because optic neuropathies and macular disease begin there.
_WEIGHTS = {
    "field": 0.1,
    "half": 0.06,
    "quarter": 0.27,
    "centre": 0.12,
    "ring": 0.05,
    "band": 0.1,
    "patch": 0.02,
    "sector": 0.38,
}
_MOSTLY = 2 / 3  # of a region's sectors
_GRID_RING_EDGES = (0.0, 6.0, 12.0, 18.0, 30.0)  # degrees: a ring for each step of the 24-2 grid


@dataclass(frozen=True, eq=False)
class Regions:
    """Sets of one layout's sectors. The first is the whole field.

    Attributes
    ----------
    names, kinds, weights
        Each region in words, its kind, and its share of the chance of a false alarm.
    inside
        (place, region) booleans. A blind spot is in no region.
    at_rim
        (region,): whether it lies mostly where cortex may in truth look past the stimulus.
    steps
        (place, place): how many edges lie between two sectors; infinite if unknown.
    x, y
        Each sector's centre, in degrees; 0 for a sector that lies on neither side.
    """

    names: list[str]
    kinds: Array
    weights: Array
    inside: Array
    at_rim: Array
    steps: Array
    x: Array
    y: Array


def verdict_layouts(layouts: Collection[str]) -> list[str]:
    """The layouts to judge an eye by: the best fine one, or else every coarse one, or else any."""
    fine = [layout for layout in FINE if layout in layouts][:1]
    coarse = [layout for layout in _COARSE if layout in layouts]
    other = sorted(layouts, key=lambda layout: (layout == "field", layout == PROFILE, layout))
    return fine or coarse or other[:1]


def searched_layouts(layouts: Collection[str], metric: str) -> list[str]:
    """`verdict_layouts` and, for slopes, the profile. Other metrics are too unsteady in it."""
    chosen = verdict_layouts(layouts)
    if metric == "slope" and PROFILE in layouts and PROFILE not in chosen:
        chosen.append(PROFILE)
    return chosen


@lru_cache(maxsize=256)
def regions_of(places: tuple[Place, ...]) -> Regions:
    """The regions that a layout's sectors make up. If its shape is unknown, only its sectors."""
    layout, names = places[0].layout, [place.sector for place in places]
    steps = np.where(np.eye(len(places)), 0, np.inf)
    x, y, rim = np.zeros((3, len(places)))
    candidates = [("sector", f"sector {name}", np.equal(names, name)) for name in names]
    if layout in sectors.LAYOUTS and set(names) <= set(sectors.sector_names(layout)):
        touching = sectors.adjacency(layout, names)
        steps = shortest_path(touching)
        x, y = np.round([sectors.shape(layout, name).centre for name in names], 9).T
        candidates = list(_candidates(layout, names, x, y, touching))
        if layout in FINE:
            rim = _rim(layout, names, np.hypot(x, y))
    seeing = np.array([not place.blind_spot for place in places])
    # A set of sectors keeps the first name that it is given.
    found = {seeing.tobytes(): ("field", WHOLE_FIELD, seeing)}
    for kind, name, inside in candidates:
        if (members := inside & seeing).any():
            found.setdefault(members.tobytes(), (kind, name, members))
    kinds, words, insides = zip(*found.values(), strict=True)
    weights = np.array([_WEIGHTS[kind] / kinds.count(kind) for kind in kinds])
    inside = np.array(insides).T
    at_rim = (rim @ inside.astype(float)) > _MOSTLY * inside.sum(axis=0)
    return Regions(
        list(words), np.array(kinds), weights / weights.sum(), inside, at_rim, steps, x, y
    )


def _rim(layout: str, names: list[str], eccentricity: Array) -> Array:
    """The sectors whose centres are within the atlas's error of the measured field's edge."""
    if layout in sectors.GRID_PATTERNS:
        edge = eccentricity.max()
    else:
        edge = max(_ring_edges(name)[1] for name in names)
    return np.asarray(eccentricity >= sectors.rim_start(edge))


def _candidates(
    layout: str, names: list[str], x: Array, y: Array, touching: Array
) -> Iterator[tuple[str, str, Array]]:
    """Each region's kind, name and members."""
    if layout == "field":
        return
    for name in names:
        yield "sector", _sector_words(layout, name), np.equal(names, name)
    if layout not in ("ring", PROFILE):
        quarters = "wedge" if "wedge" in layout else "quadrant"
        for name in sectors.sector_names(quarters):
            arc = sectors.shape(quarters, name)
            # Only the direction matters: some 24-2 points lie beyond the last ring.
            length = np.maximum(np.hypot(x, y), 1e-9)
            yield "quarter", f"the {name} {quarters}", arc.contains(x / length, y / length)
        if quarters == "quadrant":
            halves = {"upper": y > 0, "lower": y < 0, "left": x < 0, "right": x > 0}
            for name, inside in halves.items():
                yield "half", f"the {name} half of the field", inside
    if layout == PROFILE:
        yield from _bands(names)
    if layout not in ("quadrant", "wedge"):
        yield from _rings(layout, names, x, y)
    if layout in FINE:
        for name, neighbours in zip(names, touching, strict=True):
            patch = neighbours | np.equal(names, name)
            yield "patch", f"the area around {_sector_words(layout, name)}", patch


def _rings(layout: str, names: list[str], x: Array, y: Array) -> Iterator[tuple[str, str, Array]]:
    edges: tuple[float, ...]
    if layout in sectors.GRID_PATTERNS:
        eccentricity, edges = np.hypot(x, y), _GRID_RING_EDGES
    else:
        eccentricity = np.array([np.mean(_ring_edges(name)) for name in names])
        edges = sectors.RING_EDGES
    for edge in edges[1:-1]:
        yield "centre", f"the central {edge:g}°", eccentricity < edge
        yield "ring", f"the field beyond {edge:g}°", eccentricity >= edge
    for inner, outer in [*pairwise(edges), *zip(edges, edges[2:], strict=False)]:
        inside = (inner <= eccentricity) & (eccentricity < outer)
        yield "ring", f"the ring from {inner:g}° to {outer:g}°", inside


def _bands(names: list[str]) -> Iterator[tuple[str, str, Array]]:
    """Bands with measured field on both sides. The centre and the rim vary too much in health."""
    inner, outer = np.array([_ring_edges(name) for name in names]).T
    for start, width in product(np.sort(inner)[1:], _BAND_WIDTHS):
        if (end := start + width) < outer.max() and width >= _NARROWEST_BAND * start:
            yield "band", f"the ring from {start:g}° to {end:g}°", (start <= inner) & (outer <= end)


def _ring_edges(name: str) -> list[float]:
    return [float(edge) for edge in name.split("/", maxsplit=1)[0].split("-")]


def _sector_words(layout: str, name: str) -> str:
    if layout in sectors.GRID_PATTERNS:
        x, y = sectors.shape(layout, name).centre
        side, half = "left" if x < 0 else "right", "up" if y > 0 else "down"
        return f"the point {abs(x):g}° {side} and {abs(y):g}° {half}"
    if layout in ("ring", PROFILE):
        return "the ring from {:g}° to {:g}°".format(*_ring_edges(name))
    ring, _, part = name.rpartition("/")
    return f"the {part} {layout.removeprefix('ring-')}" + (f" at {ring}°" if ring else "")
