"""A page for one eye and one frequency, laid out like a perimeter's single-field printout."""

from vfcortex.reports.kit import wording
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.palette import MUTED, RULE
from vfcortex.reports.kit.table import Table
from vfcortex.reports.kit.text import number
from vfcortex.reports.visit import maps, quality, verdict
from vfcortex.reports.visit.data import MOST_SINGLE_FIELDS, Panel, VisitView

_VALUES = "Response, % signal at full contrast"
_HEMIFIELDS = {"upper_lower": "Upper against lower", "left_right": "Left against right"}


def draw(document: Document, visit: VisitView) -> None:
    """Add a page for each eye and frequency or, if there are many, for those of page one."""
    frequencies = visit.frequencies
    if len(frequencies) > MOST_SINGLE_FIELDS:
        frequencies = [each for each in frequencies if ("slope", each) in visit.headline]
    for eye in visit.eyes:
        panels = [panel for each in frequencies if (panel := visit.panel(eye, "slope", each))]
        if panels and visit.unreliable[eye]:
            _unreliable(document, visit, panels)
        else:
            for panel in panels:
                _page(document, visit, panel)


def _unreliable(document: Document, visit: VisitView, panels: list[Panel]) -> None:
    """One page of bare numbers, for whoever looks into what went wrong."""
    page = document.page(wording.EYE_NAMES[panels[0].eye], f"{_VALUES}, in {visit.area}.")
    rest = _head(page, visit, panels[0])
    key, rest = rest.cut_bottom(14, 4)
    maps.key(page, key, visit, scored=False)
    for panel, place in zip(panels, rest.cut_top(420)[0].grid(2, 2, 10), strict=False):
        title = wording.short_name("slope", panel.frequency)
        maps.numbers(page, place, panel, panel.finest, "value", title, 1)


def _head(page: Page, visit: VisitView, panel: Panel) -> Box:
    """Draw the verdict and the data's quality, and return the rest of the page."""
    head, rest = page.body.cut_top(30, 8)
    strip, words = head.cut_left(222, 10)
    result = verdict.of_panel(visit, panel)
    verdict.banner(page, strip, result, size=9.5)
    detail = wording.joined([result.detail, quality.in_brief(visit, panel.eye)], " ")
    page.text(words, detail, size=7.5, valign="middle")
    return rest


def _page(document: Document, visit: VisitView, panel: Panel) -> None:
    page = document.page(
        f"{wording.EYE_NAMES[panel.eye]}, {wording.short_name('slope', panel.frequency)}",
        f"Single field analysis of {panel.area}. Mapping: {wording.mapping_name(visit.facts)}.",
    )
    rest, scored = _head(page, visit, panel), panel.scored
    key, rest = rest.cut_bottom(27, 4)
    maps.key(page, key, visit, scored=scored)
    scale = maps.shading(visit, "slope", scored=scored)
    top, middle, bottom = rest.rows((200, 240, 150) if scored else (200, 190, 200), 6)
    _values(page, top, panel, scale)
    if scored:
        _deviations(page, middle, panel)
    if panel.polar:
        _sectors(page, bottom if scored else middle, panel, panel.polar, scale, scored)


def _values(page: Page, box: Box, panel: Panel, scale: maps.Shading) -> None:
    key, box = box.cut_bottom(26, 2)
    left, right = box.columns(2, 10)
    shown = "total deviation" if scale.column == "deviation" else "response"
    maps.numbers(page, left, panel, panel.finest, "value", _VALUES, 2 if panel.has("24-2") else 1)
    maps.shaded(page, right, panel, panel.finest, scale, f"Grey scale of the {shown}")
    scale.key(page, key.columns(2, 10)[1].inset(35, 0))


def _deviations(page: Page, box: Box, panel: Panel) -> None:
    total, pattern, side = box.columns((1, 1, 0.95), 8)
    layout = panel.finest
    upper, lower = total.rows((1.12, 1), 4)
    maps.numbers(page, upper, panel, layout, "deviation", "Total deviation, dB", 0)
    maps.probabilities(page, lower, panel, layout)
    if panel.column(layout, "pattern_p"):
        upper, lower = pattern.rows((1.12, 1), 4)
        maps.numbers(page, upper, panel, layout, "pattern_deviation", "Pattern deviation, dB", 0)
        maps.probabilities(page, lower, panel, layout, column="pattern_p")
    else:
        reason = wording.sentence(panel.summary.get("pattern_withheld", ""))
        maps.withheld(
            page, pattern, "Pattern deviation", wording.joined(["Withheld.", reason], "\n")
        )
    _indices(page, side.inset(3, 0), panel)


def _indices(page: Page, box: Box, panel: Panel) -> None:
    summary = panel.summary
    rows = [
        [
            name.upper(),
            wording.deviation(summary[name], "slope", signed=name == "md"),
            wording.significance(summary.get(f"{name}_p")),
        ]
        for name in ("md", "psd")
        if name in summary
    ]
    if rows:
        used = Table(["Index", "", ""], rows, size=8.5, bold=range(2)).draw(page, box)
        box = box.cut_top(used, 8)[1]
    tests = [
        [name, wording.significance(summary[f"{key}_p"]) or "p ≥ 5%"]
        for key, name in _HEMIFIELDS.items()
        if f"{key}_p" in summary
    ]
    if tests:
        used = Table(["Hemifield tests", ""], tests, size=7).draw(page, box)
        box = box.cut_top(used, 8)[1]
    deviations, p = panel.column("quadrant", "deviation"), panel.column("quadrant", "p")
    marks = panel.marks("quadrant", "deviation")
    quadrants = [
        [
            name.replace("-", " ").capitalize(),
            marks[name].value.split(":")[0] if name in marks else number(deviations.get(name)),
            wording.significance(p.get(name)),
        ]
        for name in ("upper-left", "upper-right", "lower-left", "lower-right")
    ]
    if deviations:
        used = Table(["Quadrant", "dB", ""], quadrants, size=7).draw(page, box)
        box = box.cut_top(used, 8)[1]
    if panel.has("24-2"):
        advice = (
            "Sectors carry the verdict. A single point is only a display: the map can misplace it "
            "by about a quarter of its eccentricity."
        )
        page.text(box, advice, size=6.5, colour=MUTED)


def _sectors(
    page: Page, box: Box, panel: Panel, layout: str, scale: maps.Shading, scored: bool
) -> None:
    page.line([(box.x, box.y - 2), (box.right, box.y - 2)], colour=RULE, width=0.3)
    box = box.cut_top(4)[1]
    if not scored:
        layouts = [each for each in ("ring-quadrant", "ring-wedge", "quadrant") if panel.has(each)]
        for each, place in zip(layouts or [layout], box.columns(3, 8), strict=False):
            title = f"Response by {each.replace('-', ' and ')}"
            maps.shaded(page, place, panel, each, scale, title, labelled=True)
        return
    first, second, third = box.columns((1, 1, 0.95), 8)
    maps.shaded(page, first, panel, layout, scale, "Sectors: total deviation, dB", labelled=True)
    maps.probabilities(page, second, panel, layout, "Sectors: total probability")
    if panel.column(layout, "pattern_p"):
        maps.probabilities(page, third, panel, layout, "Sectors: pattern probability", "pattern_p")
    else:
        maps.withheld(page, third, "Sectors: pattern probability", "Withheld.")
