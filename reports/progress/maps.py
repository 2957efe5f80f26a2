"""The progression report's maps: each visit's grey scale, and its change from baseline."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from vfcortex.field.sectors import GRID_PATTERNS, LAYOUTS, POINT_LAYOUTS, POLAR_LAYOUTS
from vfcortex.normative.model.scales import DEVIATION_UNITS
from vfcortex.reports.kit.field import FieldMap, withheld
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.grey_scale import SQUARES_NOTE, GreyScale, grey_scale, grey_scale_key
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.measures import rows_of, spread
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.palette import BLUE, INK, MUTED, RED, WHITE, Colour, ink_on, tint
from vfcortex.reports.kit.plot import legend
from vfcortex.reports.kit.polar import polar_map
from vfcortex.reports.kit.shading import DEVIATION, Shading
from vfcortex.reports.kit.symbols import Mark, field_key, marks_of
from vfcortex.reports.kit.text import MISSING, number

# As many maps as stay legible across a page.
_MAPS_A_ROW = 8
_CHANGE_MAPS = 3
# Points of width that a date and the word "baseline" need.
_ROOM_FOR_BOTH = 75
# By the unit of a metric's deviation. These are not adjusted for age, as a visit's report is.
_SHADINGS = {
    "dB": Shading("from_normal", DEVIATION.dark, 0, "dB from normal; −6 is half the response"),
    "points": Shading("from_normal", -90, 0, "Points of AUC from normal"),
    "octaves": Shading("from_normal", -3, 3, "Octaves from normal", 1),
    "fraction": Shading("from_normal", -0.9, 0, "Responsive share less normal", 1),
}
# How deep a sector's colour is after this many visits in a row beyond its limit.
_STRENGTHS = {1: 0.2, 2: 0.5, 3: 1.0}


def draw(
    flow: Flow, values: pd.DataFrame, change: pd.DataFrame, visits: pd.DataFrame, layout: str
) -> None:
    """Draw one measure's grey scales, and its latest change in ``layout``."""
    if layout not in LAYOUTS:
        return
    strip(flow, values, visits, most=2 * _MAPS_A_ROW, height=110)
    unit = DEVIATION_UNITS.get(values["metric"].iloc[0], "")
    later = visits["session_id"][visits["session_id"].isin(change["session_id"].unique())]
    headings = {"": "Change from baseline", "pattern_": "With the day's gain removed"}
    for kind, heading in headings.items():
        flow.heading(f"{heading}, {unit}".rstrip(", "), keep=130)
        if change.loc[change["layout"] == layout, f"{kind}streak"].isna().all():
            flow.paragraph(_no_test(kind), colour=MUTED)
            continue
        page, box = flow.take(130, gap=3)
        places = box.columns(_CHANGE_MAPS, 8)
        for place, session in zip(places, later.tail(_CHANGE_MAPS), strict=False):
            at = {"session_id": session, "layout": layout}
            change_map(page, place, rows_of(values, at), rows_of(change, at), session, kind)
    keys(flow, values)


def visit_picture(values: pd.DataFrame) -> GreyScale | None:
    """The grey scale of one visit's rows of one measure; None if it cannot be drawn."""
    shading, known = _shading(values), values[values["layout"].isin(LAYOUTS)]
    if shading is None or known.empty or known["unreliable"].notna().any():
        return None
    return replace(grey_scale(known, shading), by_atlas=False)  # too small for its error bars


def strip(
    flow: Flow, values: pd.DataFrame, visits: pd.DataFrame, *, most: int, height: float
) -> None:
    """One measure's grey scale at each visit, with a line where treatment came."""
    attended = visits[visits["visit"].isin(values["visit"].unique())].to_dict("records")
    treated = [pd.notna(visit["treated"]) and bool(visit["treated"]) for visit in attended]
    first_treated = treated.index(True) if any(treated) else None
    shown = _chosen(attended, first_treated, most)
    across = min(max(len(shown), 4), _MAPS_A_ROW)
    height = min(height, flow.free.width / across + 2)
    for start in range(0, len(shown), across):
        page, box = flow.take(height, gap=4)
        for place, index in zip(box.columns(across, 6), shown[start:], strict=False):
            visit = attended[index]
            head, frame = place.cut_top(21)
            name = visit["session_id"] if pd.notna(visit["session_id"]) else "First visit"
            is_baseline = visit["role"] == "baseline"
            note = [visit["date"], "baseline" if is_baseline else None]
            note = note[1:] if is_baseline and head.width < _ROOM_FOR_BOTH else note
            style: dict[str, Any] = {"align": "centre", "width": head.width - 8}
            page.label(head.centre[0], head.y + 5, name, size=7.5, bold=True, **style)
            words = ", ".join(part for part in note if isinstance(part, str))
            page.label(head.centre[0], head.y + 14, words, size=6.5, colour=MUTED, **style)
            own = values[values["visit"] == visit["visit"]]
            if picture := visit_picture(own):
                picture.draw(page, frame)
            else:
                withheld(page, frame, "", "Unreliable" if own["unreliable"].any() else "No map")
            if index == first_treated:
                _mark_treatment(page, place)
    if len(shown) < len(attended):
        page, box = flow.take(9, gap=0)
        page.text(box, f"{len(shown)} of {len(attended)} visits are shown.", size=6.5, colour=MUTED)


def _chosen(visits: Sequence[object], first_treated: int | None, most: int) -> list[int]:
    """At most this many visits, among them the first, the last and those about the treatment."""
    kept = {0, len(visits) - 1}
    if first_treated:
        kept |= {first_treated - 1, first_treated}
    kept &= set(range(len(visits)))
    rest = [index for index in range(len(visits)) if index not in kept]
    return sorted({*kept, *spread(rest[::-1], most - len(kept))})


def _mark_treatment(page: Page, place: Box) -> None:
    x = place.x - 3
    page.line([(x, place.y + 38), (x, place.bottom)], colour=INK, width=0.8, dash=(3, 2))
    page.label(x, place.y + 18, "treatment", size=6.5, bold=True, align="centre", upright=True)


def keys(flow: Flow, values: pd.DataFrame) -> None:
    """The keys to the grey scales of these rows and to the change maps."""
    shadings = dict.fromkeys(_shading(own) for _, own in values.groupby("metric"))
    for shading in filter(None, shadings):
        page, box = flow.take(26, gap=2)
        greys, blues = box.cut_left(190, 16)
        shading.key(page, greys)
        grey_scale_key(page, blues, by_atlas=False)
    entries: list[tuple[str, Any]] = [
        (f"{direction}{times}", _fill(sign * streak))
        for sign, direction in ((-1, "worse"), (1, "better"))
        for streak, times in zip(
            _STRENGTHS, (", p < 5%", " twice running", " 3 times"), strict=True
        )
    ]
    legend(*flow.take(12, gap=0), entries, size=6.5)
    marks = (Mark.FLOOR, Mark.NOT_STIMULATED, Mark.NOT_MAPPED, Mark.NO_SIGNAL)
    field_key(*flow.take(13, gap=2), probabilities=False, marks=marks, blind_spot=False)
    drawn = set(values.loc[values["from_normal"].notna(), "layout"])
    if "24-2" in drawn and drawn.isdisjoint(POINT_LAYOUTS):
        flow.paragraph(SQUARES_NOTE, size=7, colour=MUTED)


def change_map(
    page: Page, box: Box, values: pd.DataFrame, change: pd.DataFrame, title: str, kind: str = ""
) -> None:
    """One visit's change in one layout. ``kind`` is ``pattern_`` to remove the day's gain."""
    rows = values.merge(change[["sector", f"{kind}change", f"{kind}streak"]])
    tested = rows[rows[f"{kind}streak"].notna()].set_index("sector")
    if tested.empty:
        withheld(page, box, title, "Unreliable" if rows["unreliable"].any() else _no_test(kind))
        return
    eye, layout, streaks = rows["eye"].iloc[0], rows["layout"].iloc[0], tested[f"{kind}streak"]
    digits = getattr(_shading(rows), "digits", 0)
    fills = {sector: _fill(int(streak)) for sector, streak in streaks.items()}
    labels = tested[f"{kind}change"].map(lambda value: number(value, digits, signed=True))
    labels = labels.mask((tested["status"] == "floor") & (streaks == 0), "<").replace(MISSING, "")
    marks = {sector: mark for sector, mark in marks_of(rows).items() if sector not in fills}
    radius = next((float(radius) for radius in rows["stimulus_radius"].dropna()), None)
    common: dict[str, Any] = {"radius": radius, "title": title}
    if layout in POLAR_LAYOUTS:
        polar_map(page, box, eye, layout, fills=fills, labels=labels, marks=marks, **common)
    elif layout in GRID_PATTERNS:
        field = FieldMap(page, box, eye, layout=layout, **common)
        for cell, sector, _ in field.cells({sector: sector for sector in fills}, marks):
            if sector is not None:
                page.rect(cell, fill=fills[sector])
                ink = ink_on(fills[sector])
                page.label(*cell.centre, labels[sector], size=6, colour=ink, align="centre")
        field.finish()


def _no_test(kind: str) -> str:
    if not kind:
        return "No test."
    return "Withheld: too little of the field is responsive and stable to show the day's gain."


def _shading(values: pd.DataFrame) -> Shading | None:
    return _SHADINGS.get(DEVIATION_UNITS.get(next(iter(values["metric"]), ""), ""))


def _fill(streak: int) -> Colour:
    if streak == 0:
        return WHITE
    return tint(RED if streak < 0 else BLUE, _STRENGTHS[min(abs(streak), max(_STRENGTHS))])
