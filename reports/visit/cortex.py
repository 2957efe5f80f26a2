"""The cortex behind the field: its map, its responses, and the calibration."""

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.field.sectors import RING_EDGES, RINGS
from vfcortex.reports.kit import scales, wording
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.palette import BLUE, MUTED, ORANGE, SKY, WHITE, Colour, grey, tint
from vfcortex.reports.kit.plot import GUIDE, Axes, legend, series
from vfcortex.reports.kit.table import Table
from vfcortex.reports.kit.text import number
from vfcortex.reports.visit import areas, maps
from vfcortex.reports.visit.data import VisitView
from vfcortex.reports.visit.flat_map import FlatMap

_HEMISPHERES = {"lh": "Left hemisphere", "rh": "Right hemisphere"}
_SEEN = {"lh": "right field", "rh": "left field"}
_RING_COLOURS = [tint(BLUE, strength) for strength in (1, 0.78, 0.56, 0.36, 0.18)]
_OUTSIDE, _NO_VALUE = tint(ORANGE, 0.16), SKY
_GREYS = [grey(step / 6) for step in range(7)]


def draw(document: Document, visit: VisitView) -> None:
    """Add the cortex page, if there is anything for it."""
    vertices = visit.table("vertices")
    flat = vertices.dropna(subset=["flat_x", "flat_y"]) if "flat_x" in vertices else pd.DataFrame()
    if flat.empty and not visit.records("calibration") and len(visit.areas) == 1:
        return
    flow = Flow(
        document,
        "Cortex",
        "Flattened, with V1 flanked by V2 and then V3. Each hemisphere sees the opposite side, "
        "and its lower part the upper field.",
        follow=True,
    )
    if not flat.empty:
        _pictures(flow, visit, flat)
    if visit.records("calibration"):
        _calibration(flow, visit, vertices)
    areas.draw(flow, visit)


def _pictures(flow: Flow, visit: VisitView, vertices: pd.DataFrame) -> None:
    halves = {
        h: vertices[vertices["hemi"] == h] for h in _HEMISPHERES if h in set(vertices["hemi"])
    }
    flats = {hemi: FlatMap(rows) for hemi, rows in halves.items()}
    metric, frequency = visit.headline[0]
    ending = f"{metric}_{frequency:g}" if frequency else metric
    eyes = [e for e in visit.eyes if f"{e}_{ending}" in vertices and not visit.unreliable[e]]
    scale = maps.shading(visit, metric, scored=False)
    page, box = flow.take(0.42 * flow.page.body.height, gap=2)
    names, box = box.cut_left(12)
    titles, box = box.cut_top(12)
    count = max(len(eyes) + 1, 3)
    measure = wording.short_name(metric, frequency)
    headings = ["Eccentricity", *(f"{wording.EYE_NAMES[eye]}, {measure}" for eye in eyes)]
    for title, place in zip(headings, titles.columns(count), strict=False):
        page.label(*place.centre, title, size=7.5, bold=True, align="centre", width=place.width - 4)
    room = box.grid(2, count)[0].inset(3)
    zoom = min(float(((room.width, room.height) / flat.span).min()) for flat in flats.values())
    for (hemi, rows), row in zip(halves.items(), box.rows(2), strict=False):
        name = f"{_HEMISPHERES[hemi]}: {_SEEN[hemi]}"
        x, y = names.x + 4, row.centre[1]
        page.label(x, y, name, size=7, colour=MUTED, align="centre", upright=True, width=row.height)
        first, *others = row.columns(count)
        eccentricity = rows["eccentricity"].to_numpy(float)
        outside = ~(eccentricity <= min(visit.radius, RING_EDGES[-1]))
        rings = np.digitize(eccentricity, RING_EDGES[1:-1])
        colours = [*_RING_COLOURS, _OUTSIDE]
        flats[hemi].paint(page, first, zoom, np.where(outside, len(RINGS), rings), colours)
        if visit.area in set(rows["area"]):
            _tag(page, flats[hemi].centre(first, zoom, visit.area), visit.area)
        for eye, place in zip(eyes, others, strict=False):
            classes = _shades(rows[f"{eye}_{ending}"].to_numpy(float), outside, scale)
            flats[hemi].paint(page, place, zoom, classes, [*_GREYS, _NO_VALUE, _OUTSIDE])
    page, box = flow.take(26, gap=0)
    key, strip = box.columns((2.6, 1), 10)
    entries: list[tuple[str, Colour]] = [
        *zip((f"{ring}°" for ring in RINGS), _RING_COLOURS, strict=True),
        ("not stimulated, or not mapped", _OUTSIDE),
        ("no signal, or no value", _NO_VALUE),
    ]
    legend(page, key, entries, size=6.5)
    if eyes:
        scale.key(page, strip)


def _shades(values: Array, outside: Array, scale: maps.Shading) -> Array:
    shades = np.round(np.clip(scale.levels(values), 0, 1) * (len(_GREYS) - 1))
    return np.where(outside, len(_GREYS) + 1, np.nan_to_num(shades, nan=len(_GREYS))).astype(int)


def _tag(page: Page, place: tuple[float, float], name: str) -> None:
    page.rect(Box.around(*place, 13, 8), fill=WHITE)
    page.label(*place, name, size=6.5, bold=True, align="centre")


def _calibration(flow: Flow, visit: VisitView, vertices: pd.DataFrame) -> None:
    flow.heading("Calibration of the atlas", keep=110)
    calibrated_atlas = any("scale" in row for row in visit.records("calibration"))
    page, box = flow.take(110, gap=0)
    left, right = box.columns((1.15, 1), 16)
    rows = [
        [_HEMISPHERES[row["hemi"]], number(row.get("v1_area_mm2"), 0), number(row.get("scale"), 2)]
        for row in visit.records("calibration")
    ]
    used = Table(["", "V1 area, mm²", "Scale, mm"], rows).draw(page, left)
    method = (
        "The atlas's eccentricities were redistributed over this person's V1 to follow Horton and "
        "Hoyt's magnification, scale / (eccentricity + 0.75°), with the scale set by V1's area. "
        "V2 and V3 are not calibrated themselves: they take V1's correction."
    )
    if not calibrated_atlas:
        method = "The atlas was not calibrated: it keeps the template's own eccentricities."
    page.text(left.cut_top(used, 6)[1], method, size=7.5, colour=MUTED)
    if "template_eccentricity" not in vertices or not calibrated_atlas:
        return
    key, right = right.cut_right(78)
    ticks = (0.5, 1, 2, 5, 10, 20, 50)
    x, y = (scales.log(0.5, 60, ticks=ticks, label=name) for name in ("Atlas, °", "Calibrated, °"))
    axes = Axes(page, right, x, y)
    axes.line(ticks, ticks, GUIDE)
    v1 = vertices[vertices["area"] == "V1"].sort_values("template_eccentricity")
    for index, hemi in enumerate(_HEMISPHERES):
        half = v1[v1["hemi"] == hemi]
        half = half.iloc[:: max(len(half) // 60, 1)]
        atlas = "atlas_x" in half
        calibrated = np.hypot(half["atlas_x"], half["atlas_y"]) if atlas else half["eccentricity"]
        axes.line(half["template_eccentricity"], calibrated, series(index, marker=False))
    names = [(name, series(index, marker=False)) for index, name in enumerate(("left", "right"))]
    legend(page, key.inset(2, 4), [*names, ("unchanged", GUIDE)], size=6.5)
