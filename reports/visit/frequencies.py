"""Every frequency on one page, for a visit with too many to give each its own."""

import numpy as np

from vfcortex.reports.kit import scales, wording
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.palette import MUTED
from vfcortex.reports.kit.plot import Axes, legend, series
from vfcortex.reports.visit import maps
from vfcortex.reports.visit.data import MOST_SINGLE_FIELDS, VisitView

_COLUMNS = 4
_MOST_MAPS = 8


def draw(document: Document, visit: VisitView) -> None:
    """Add the overview, unless each frequency has a page."""
    every = [each for each in visit.frequencies if each]
    if len(every) <= MOST_SINGLE_FIELDS:
        return
    picks = np.linspace(0, len(every) - 1, min(len(every), _MOST_MAPS)).round().astype(int)
    shown = [every[index] for index in picks]
    some = f"Maps are drawn for {len(shown)}; the sector table has all." * (shown != every)
    flow = Flow(
        document, "All frequencies", f"{visit.area} at {len(every)} spatial frequencies. {some}"
    )
    _plots(flow, visit, every)
    for eye in visit.eyes:
        _maps(flow, visit, eye, shown, every)
    page, box = flow.take(27, gap=0)
    key, strip = box.columns((2.6, 1), 10)
    maps.key(page, key, visit, scored=visit.scored, probabilities=False)
    maps.shading(visit, "slope", scored=visit.scored).key(page, strip)


def _plots(flow: Flow, visit: VisitView, frequencies: list[float]) -> None:
    rows = visit.sectors
    rows = rows[(rows["layout"] == "field") & (rows["metric"] == "slope")]
    rows = rows[rows["area"] == visit.area].set_index(["eye", "spatial_frequency"])["value"]
    eyes = [eye for eye in visit.eyes if not visit.unreliable[eye]]
    curves = {
        ("Response of the whole field", "% signal"): [
            [rows.get((eye, each), np.nan) for each in frequencies] for eye in eyes
        ],
        ("Mean deviation", "dB"): [
            [visit.summary(eye, "slope", each).get("md", np.nan) for each in frequencies]
            for eye in eyes
        ],
    }
    curves = {names: lines for names, lines in curves.items() if np.isfinite(lines).any()}
    if not curves:
        return
    page, box = flow.take(118, gap=0)
    key, box = box.cut_right(105)
    for ((title, units), lines), place in zip(
        curves.items(), box.columns(len(curves), 8), strict=True
    ):
        y = scales.linear(lines, 0, -6 if units == "dB" else 1, label=units)
        axes = Axes(page, place, scales.log(frequencies, label="cpd"), y, title=title)
        axes.rule(y=0)
        for index, line in enumerate(lines):
            # Raw responses may come from different protocols, which a line would run together.
            if units == "dB":
                axes.line(frequencies, line, series(index))
            axes.points(frequencies, line, series(index))
    names = [(wording.EYE_NAMES[eye], series(index)) for index, eye in enumerate(eyes)]
    legend(page, key.cut_top(15)[1], names)


def _maps(flow: Flow, visit: VisitView, eye: str, shown: list[float], every: list[float]) -> None:
    flow.heading(wording.EYE_NAMES[eye], keep=100)
    if reason := visit.unreliable[eye]:
        flow.paragraph(f"Not drawn, because the data are unreliable. {wording.sentence(reason)}")
        return
    outside = [f for f in every if visit.summary(eye, "slope", f).get("verdict") == "outside"]
    if outside:
        names = wording.in_words(f"{each:.3g}" for each in outside)
        where = "every frequency" if outside == every else f"{names} cpd"
        flow.paragraph(f"Outside normal limits at {where}.", size=7.5)
    panels = [panel for each in shown if (panel := visit.panel(eye, "slope", each))]
    scale = maps.shading(visit, "slope", scored=visit.scored)
    for first in range(0, len(panels), _COLUMNS):
        page, box = flow.take(flow.page.body.height * 0.15, gap=2)
        for panel, place in zip(panels[first:], box.columns(_COLUMNS, 2), strict=False):
            caption, picture = place.cut_bottom(10)
            title = wording.short_name("slope", panel.frequency)
            maps.shaded(page, picture, panel, panel.finest, scale, title)
            line = wording.index_line(panel.summary, "md", "slope")
            page.label(*caption.centre, line, size=6.5, colour=MUTED, align="centre")
