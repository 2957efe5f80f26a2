"""The parts of the field in which loss is looked for, and what they are called."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.sparse.csgraph import shortest_path

from vfcortex.arrays import Array
from vfcortex.field import sectors
from vfcortex.normative.model.measures import Place

# Quadrants respect both meridians, as lesions of the visual pathway do. Points come second
# because the atlas's error is as large as their squares.
_FINE = ("ring-quadrant", "24-2", "ring-wedge")
_COARSE = ("quadrant", "wedge", "ring")
# How the chance of a false alarm is shared between kinds of region.
_WEIGHTS = {"sector": 0.15, "patch": 0.15, "quarter": 0.4, "half": 0.1, "ring": 0.2}


@dataclass(frozen=True, eq=False)
class Regions:
    """Sets of sectors, each to be compared with the rest of its layout.

    Attributes
    ----------
    names, weights
        Each region in words, and its share of the chance of a false alarm.
    inside, outside
        Booleans, as (sectors, regions).
    steps
        How many edges lie between two sectors; infinite between layouts.
    x, y
        Each sector's centre, in degrees; 0 for a sector that lies on neither side.
    """

    names: list[str]
    weights: Array
    inside: Array
    outside: Array
    steps: Array
    x: Array
    y: Array


def lead_layouts(layouts: Collection[str]) -> tuple[str, ...]:
    """The layouts to judge an eye by: the best fine one, or else every coarse one."""
    fine = [layout for layout in _FINE if layout in layouts][:1]
    coarse = [layout for layout in _COARSE if layout in layouts]
    unknown = sorted(set(layouts) - set(sectors.LAYOUTS))[:1]
    return tuple(fine or coarse or unknown or ["field"])


@lru_cache(maxsize=256)
def regions_of(places: tuple[Place, ...]) -> Regions:
    """The regions that these sectors make up. A layout of unknown shape has only its sectors."""
    layouts = np.array([place.layout for place in places])
    steps = np.where(np.eye(len(places)), 0, np.inf)
    x, y = np.zeros((2, len(places)))
    found: dict[bytes, tuple[str, Array, Array]] = {}
    weights: dict[bytes, float] = {}
    for layout in dict.fromkeys(layouts.tolist()):
        member = layouts == layout
        names = [place.sector for place in places if place.layout == layout]
        candidates = [("sector", f"sector {n}", np.equal(names, n)) for n in names]
        if layout in (*_FINE, *_COARSE) and set(names) <= set(sectors.sector_names(layout)):
            shapes = [sectors.shape(layout, name) for name in names]
            touching = sectors.adjacency(layout, names)
            steps[np.ix_(member, member)] = shortest_path(touching)
            x[member], y[member] = np.round([shape.centre for shape in shapes], 9).T
            candidates = list(_candidates(layout, names, x[member], y[member], touching))
        candidates = [c for c in candidates if 0 < c[2].sum() < len(names)]
        kinds = [kind for kind, *_ in candidates]
        for kind, name, chosen in candidates:
            inside = member.copy()
            inside[member] = chosen
            key = inside.tobytes()
            found.setdefault(key, (name, inside, member & ~inside))
            weights[key] = weights.get(key, 0) + _WEIGHTS[kind] / kinds.count(kind)
    size = (len(found), len(places))
    return Regions(
        names=[name for name, *_ in found.values()],
        weights=np.array(list(weights.values())) / (sum(weights.values()) or 1),
        inside=np.array([region[1] for region in found.values()], bool).reshape(size).T,
        outside=np.array([region[2] for region in found.values()], bool).reshape(size).T,
        steps=steps,
        x=x,
        y=y,
    )


def _candidates(
    layout: str, names: list[str], x: Array, y: Array, touching: Array
) -> Iterator[tuple[str, str, Array]]:
    """Each region's kind, name and members. The first name for a set of sectors is kept."""
    for index, name in enumerate(names):
        yield "sector", _sector_words(layout, name), np.arange(len(names)) == index
    if layout != "ring":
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
    if layout not in ("quadrant", "wedge"):
        yield from _rings(layout, names, x, y)
    if layout in _FINE:
        for index, name in enumerate(names):
            patch = touching[index] | (np.arange(len(names)) == index)
            yield "patch", f"the area around {_sector_words(layout, name)}", patch


def _rings(layout: str, names: list[str], x: Array, y: Array) -> Iterator[tuple[str, str, Array]]:
    if layout == "24-2":
        eccentricity, edges = np.hypot(x, y), (0.0, 6.0, 12.0, 18.0, 30.0)
    else:
        eccentricity = np.array([np.mean(sectors.RINGS[name.split("/")[0]]) for name in names])
        edges = sectors.RING_EDGES  # type: ignore[assignment]
    for edge in edges[1:-1]:
        yield "ring", f"the central {edge:g}°", eccentricity < edge
        yield "ring", f"the field beyond {edge:g}°", eccentricity >= edge
    for inner, outer in [*pairwise(edges), *zip(edges, edges[2:], strict=False)]:
        inside = (inner <= eccentricity) & (eccentricity < outer)
        yield "ring", f"the ring from {inner:g}° to {outer:g}°", inside


def _sector_words(layout: str, name: str) -> str:
    if layout == "24-2":
        x, y = sectors.shape(layout, name).centre
        side, half = "left" if x < 0 else "right", "up" if y > 0 else "down"
        return f"the point {abs(x):g}° {side} and {abs(y):g}° {half}"
    if layout == "ring":
        return "the ring from {:g}° to {:g}°".format(*sectors.RINGS[name])
    ring, _, part = name.rpartition("/")
    return f"the {part} {layout.removeprefix('ring-')}" + (f" at {ring}°" if ring else "")
