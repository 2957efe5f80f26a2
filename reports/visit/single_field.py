"""A page for one eye and one frequency, laid out like a perimeter's single-field printout."""

from vfcortex.field.sectors import GRID_PATTERNS, SMALL_RADIUS
from vfcortex.reports.kit import wording
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.field import withheld
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.palette import MUTED
from vfcortex.reports.kit.shading import Shading
from vfcortex.reports.kit.table import Table
from vfcortex.reports.visit import maps, verdict
from vfcortex.reports.visit.data import Panel, VisitView

# With more frequencies than this, even the full report gives pages only to those of page one.
_MOST_FREQUENCIES = 4
_TESTS = {"upper_lower_p": "Upper against lower", "left_right_p": "Left against right"}
# The relative height of a row of maps. The 24-2's frame is wide, and the others are square.
_HEIGHTS = {"24-2": 0.8}
# Points of height for the verdict, the keys and the gaps between rows.
_FIXED_HEIGHT = 112.0
_PATTERN_ONLY = "These norms cannot say how large the response should be."


def draw(document: Document, visit: VisitView) -> None:
    """Add a page for each eye at the leading frequency or, in the full report, at each."""
    frequencies = [frequency for metric, frequency in visit.headline if metric == "slope"]
    if not visit.full:
        frequencies = frequencies[:1]
    elif len(visit.frequencies) <= _MOST_FREQUENCIES:
        frequencies = visit.frequencies
    panels = [p for eye in visit.eyes for f in frequencies if (p := visit.panel(eye, "slope", f))]
    panels = [panel for panel in panels if panel.grids or panel.polar]
    judged = [panel for panel in panels if panel.scored and not panel.unreliable]
    for panel in judged:
        _scored(_start(document, visit, panel, follow=False), visit, panel)
    # These take under half a page each, so they come last, where other sections can follow on.
    for panel in panels:
        if panel not in judged:
            _raw(_start(document, visit, panel, follow=True), visit, panel)


def _start(document: Document, visit: VisitView, panel: Panel, *, follow: bool) -> Flow:
    flow = Flow(
        document,
        f"{wording.EYE_NAMES[panel.eye]}, {wording.short_name('slope', panel.frequency)}",
        f"Single field analysis of {panel.area}. The verdict is the eye's, over all that was "
        "measured.",
        follow=follow,
    )
    page, head = flow.take(30, gap=6)
    strip, words = head.cut_left(205, 10)
    result = verdict.of_eye(visit, panel.eye)
    result.banner(page, strip.inset(0, 3), 9.5)
    page.text(words, result.detail, size=7.5, valign="middle")
    return flow


def _raw(flow: Flow, visit: VisitView, panel: Panel) -> None:
    """Bare numbers: all that there is without norms, or for looking into unreliable data."""
    layouts = [*panel.grids, *filter(None, [panel.polar])][:2]
    page, box = flow.take(205, gap=2)
    for layout, place in zip(layouts, box.columns(len(layouts), 10), strict=True):
        title = f"{_name(layout)}: response, % signal at full contrast"
        maps.numbers(page, place, panel, layout, "value", title, 1)
    maps.symbol_key(*flow.take(27, gap=0), visit, probabilities=False)


def _scored(flow: Flow, visit: VisitView, panel: Panel) -> None:
    lead, *others = [*panel.grids, *filter(None, [panel.polar])]
    # A small screen's few 24-2 points are worth the sectors' place only if there is a loss to see,
    # and if some of them are not among the 10-2's.
    if len(others) == 2 and visit.radius <= SMALL_RADIUS:
        further = panel.column(others[0], "value").keys() - panel.column(lead, "value").keys()
        if not further or verdict.of_eye(visit, panel.eye).name != "outside":
            others = others[1:]
    layouts = [lead, lead, *others[:1]]
    shares = [1.0, *(_HEIGHTS.get(GRID_PATTERNS.get(each, ""), 1.0) for each in layouts)]
    unit = min((flow.free.height + 36 - _FIXED_HEIGHT) / sum(shares), 170)
    scale = maps.shading(visit, "slope", scored=True)
    _overview(*flow.take(unit, gap=2), panel, scale)
    maps.grey_keys(*flow.take(26, gap=6), visit, scale)
    page, box = flow.take(unit * 2 * shares[1] + 4, gap=4)
    value, total, pattern = box.columns(3, 6)
    upper, lower = value.rows(2, 4)
    maps.numbers(page, upper, panel, lead, "value", f"{_name(lead)}: response, % signal", 1)
    maps.numbers(page, lower, panel, lead, "z", maps.z_title(panel), 1)
    for kind, place in (("Total", total), ("Pattern", pattern)):
        _deviation(page, place, place.rows(2, 4), panel, lead, kind)
    if others:
        page, box = flow.take(unit * shares[-1], gap=2)
        first, *places = box.columns(3, 6)
        if others[0] == panel.polar:  # the sectors' deviations are at the top of the page
            maps.z_scores(page, first, panel, f"{maps.z_title(panel)} of sectors")
        else:
            kind = "pattern" if panel.pattern_only else "total"
            title = f"{_name(others[0])}: {kind} deviation, dB"
            maps.numbers(page, first, panel, others[0], "deviation", title, 0)
        for kind, place in zip(("Total", "Pattern"), places, strict=True):
            _deviation(page, place, [place], panel, others[0], kind)
    maps.symbol_key(*flow.take(27, gap=0), visit, probabilities=True)


def _deviation(page: Page, box: Box, rows: list[Box], panel: Panel, layout: str, kind: str) -> None:
    """Total or pattern deviation: its symbols in the last row, and its numbers in any above."""
    prefix = "pattern_" if kind == "Pattern" else ""
    if (panel.pattern_only and not prefix) or not panel.column(layout, f"{prefix}p"):
        why = panel.summary.get("pattern_withheld", "") if prefix else _PATTERN_ONLY
        why = wording.sentence(why) if len(rows) > 1 else ""
        withheld(page, box, f"{kind} deviation", f"Withheld.\n{why}")
        return
    for row in rows[:-1]:
        maps.numbers(page, row, panel, layout, f"{prefix}deviation", f"{kind} deviation, dB", 0)
    maps.probabilities(page, rows[-1], panel, layout, f"{kind} probability", f"{prefix}p")


def _overview(page: Page, box: Box, panel: Panel, scale: Shading) -> None:
    picture, sectors, side = box.columns(3, 6)
    maps.continuous(page, picture, panel, scale, "Grey scale")
    if panel.polar:
        title = f"Sectors: {'pattern ' * panel.pattern_only}deviation, dB"
        maps.shaded(page, sectors, panel, scale, title)
    summary, side = panel.summary, side.inset(4, 0)
    indices = [
        [
            name.upper(),
            wording.deviation(summary[name], "slope", signed=name == "md"),
            wording.significance(summary.get(f"{name}_p")),
        ]
        for name in ("md", "psd")
        if name in summary
    ]
    tests = [
        [name, wording.significance(summary[key]) or "p ≥ 5%"]
        for key, name in _TESTS.items()
        if key in summary
    ]
    for table in (
        Table(["Index", "", ""], indices, size=8.5, bold=range(2)),
        Table(["Hemifield tests", ""], tests, size=7),
    ):
        if table.rows:
            side = side.cut_top(table.draw(page, side), 6)[1]
    advice = (
        "Sectors carry the verdict. A single point is only a display: the map can misplace it by "
        "about a third of its eccentricity."
    )
    page.text(side, advice if panel.grids else "", size=6.5, colour=MUTED)


def _name(layout: str) -> str:
    return "24-2 squares" if layout == "24-2" else GRID_PATTERNS.get(layout, "Sectors")
