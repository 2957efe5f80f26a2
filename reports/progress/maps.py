"""The progression report's maps: each visit's field, and its change from baseline."""

from typing import Any

import pandas as pd

from vfcortex.field.sectors import LAYOUTS
from vfcortex.normative.model.scales import DEVIATION_UNITS
from vfcortex.reports.kit.field import FieldMap, grey_map, withheld
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.measures import rows_of, spread
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.palette import BLUE, MUTED, RED, WHITE, Colour, ink_on, tint
from vfcortex.reports.kit.plot import legend
from vfcortex.reports.kit.polar import polar_map
from vfcortex.reports.kit.shading import Shading
from vfcortex.reports.kit.symbols import Mark, field_key, marks_of
from vfcortex.reports.kit.text import MISSING, number

_MAPS_A_ROW, _MOST_MAPS, _LATEST = 5, 15, 3
# The darkest and the lightest deviation from normal, by unit.
_GREYS = {"dB": (-18, 0), "points": (-90, 0), "octaves": (-3, 3), "fraction": (-0.9, 0)}
_DIGITS = {"octaves": 1, "fraction": 1}
_STRENGTHS = {1: 0.2, 2: 0.5, 3: 1.0}


def draw(
    flow: Flow, values: pd.DataFrame, change: pd.DataFrame, visits: pd.DataFrame, layout: str
) -> None:
    """Draw one measure's maps. Its change is shown in ``layout``."""
    if layout not in LAYOUTS:
        return
    unit = DEVIATION_UNITS.get(values["metric"].iloc[0], "")
    titles = {
        row.visit: " · ".join(part for part in (row.session_id, row.date) if isinstance(part, str))
        for row in visits.itertuples()
    }
    if unit in _GREYS:
        points = values[(values["layout"] == "24-2") & values["from_normal"].notna()]
        _over_time(
            flow, rows_of(values, {"layout": "24-2" if len(points) else layout}), titles, unit
        )
    later = visits[visits["session_id"].isin(change["session_id"].unique())].tail(_LATEST)
    for kind, heading in (
        ("", "Change from baseline"),
        ("pattern_", "With the day's gain removed"),
    ):
        flow.heading(f"{heading}, {unit}".rstrip(", "), keep=140)
        page, box = flow.take(140, gap=0)
        for place, visit in zip(box.columns(_LATEST, 8), later.itertuples(), strict=False):
            keys = {"session_id": visit.session_id, "layout": layout}
            rows = rows_of(values, keys).merge(
                rows_of(change, keys)[["sector", f"{kind}change", f"{kind}streak"]]
            )
            _change_map(page, place, rows, kind, titles[visit.visit], _DIGITS.get(unit, 0))
    entries: list[tuple[str, Any]] = [
        (f"{direction}{times}", _fill(sign * streak))
        for sign, direction in ((-1, "worse"), (1, "better"))
        for streak, times in zip(
            _STRENGTHS, (", p < 5%", " twice running", " 3 times"), strict=True
        )
    ]
    legend(*flow.take(12, gap=0), entries, size=6.5)
    marks = (Mark.FLOOR, Mark.NOT_STIMULATED, Mark.NOT_MAPPED, Mark.NO_SIGNAL)
    field_key(*flow.take(13, gap=0), probabilities=False, marks=marks, blind_spot=False)


def _over_time(flow: Flow, values: pd.DataFrame, titles: dict[int, str], unit: str) -> None:
    attended = sorted(values["visit"].unique())
    shown = spread(attended, _MOST_MAPS)
    shading = Shading("from_normal", *_GREYS[unit], f"{unit} from the controls' typical value")
    for start in range(0, len(shown), _MAPS_A_ROW):
        page, box = flow.take(88, gap=0)
        for place, visit in zip(box.columns(_MAPS_A_ROW, 4), shown[start:], strict=False):
            rows, title = values[values["visit"] == visit], titles[visit]
            if rows["unreliable"].notna().any():
                withheld(page, place, title, "Unreliable")
                continue
            first = rows.iloc[0]
            levels = pd.Series(shading.levels(rows["from_normal"].to_numpy()), rows["sector"])
            common: dict[str, Any] = {
                "marks": marks_of(rows),
                "radius": _radius(rows),
                "title": title,
            }
            if first["layout"] == "24-2":
                grey_map(page, place, first["eye"], levels, **common)
            else:
                polar_map(page, place, first["eye"], first["layout"], levels=levels, **common)
    page, box = flow.take(26, gap=0)
    key, rest = box.cut_left(180, 12)
    shading.key(page, key)
    if len(shown) < len(attended):
        page.text(rest, f"{len(shown)} of {len(attended)} visits are shown.", size=7, colour=MUTED)


def _change_map(
    page: Page, box: Box, rows: pd.DataFrame, kind: str, title: str, digits: int
) -> None:
    tested = rows[rows[f"{kind}streak"].notna()].set_index("sector")
    if tested.empty:
        reason = "Withheld: too few sectors respond to show the day's gain." if kind else "No test."
        withheld(page, box, title, "Unreliable" if rows["unreliable"].notna().any() else reason)
        return
    eye, layout, streaks = rows["eye"].iloc[0], rows["layout"].iloc[0], tested[f"{kind}streak"]
    fills = {sector: _fill(int(streak)) for sector, streak in streaks.items()}
    labels = tested[f"{kind}change"].map(lambda value: number(value, digits, signed=True))
    labels = labels.mask((tested["status"] == "floor") & (streaks == 0), "<").replace(MISSING, "")
    marks = {sector: mark for sector, mark in marks_of(rows).items() if sector not in fills}
    common: dict[str, Any] = {"radius": _radius(rows), "title": title}
    if layout != "24-2":
        polar_map(page, box, eye, layout, fills=fills, labels=labels, marks=marks, **common)
        return
    field = FieldMap(page, box, eye, **common)
    for cell, sector, _ in field.cells({sector: sector for sector in fills}, marks):
        if sector is not None:
            page.rect(cell, fill=fills[sector])
            ink = ink_on(fills[sector])
            page.label(*cell.centre, labels[sector], size=6, colour=ink, align="centre")
    field.finish()


def _fill(streak: int) -> Colour:
    if streak == 0:
        return WHITE
    return tint(RED if streak < 0 else BLUE, _STRENGTHS[min(abs(streak), max(_STRENGTHS))])


def _radius(rows: pd.DataFrame) -> float | None:
    return next((float(radius) for radius in rows["stimulus_radius"].dropna()), None)
