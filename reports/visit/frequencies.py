"""The page that follows the response across eccentricity and across spatial frequency."""

import numpy as np

from vfcortex.reports.kit import scales, wording
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.measures import spread
from vfcortex.reports.kit.palette import MUTED
from vfcortex.reports.kit.plot import Axes, legend, series
from vfcortex.reports.kit.symbols import z_key
from vfcortex.reports.visit import maps, profile
from vfcortex.reports.visit.data import VisitView

# As many grey scales as can be read in one row.
_MOST_MAPS = 7


def draw(document: Document, visit: VisitView) -> None:
    """Add the profiles, and the frequencies that page one has no map of."""
    every = [each for each in visit.frequencies if each]
    eyes = [eye for eye in visit.eyes if not visit.unreliable[eye]]
    if not eyes or not (len(every) > 1 or profile.panels_of(visit)):
        return
    title = "Eccentricity and spatial frequency" if len(every) > 1 else "Eccentricity"
    flow = Flow(document, title, f"The responses of {visit.area}.", follow=True)
    # The profiles take the height, in points, that the maps below them leave.
    others = 160 + 97 * len(eyes) if len(every) > 2 else 230
    profile.draw(flow, visit, min(max((flow.free.height - others - 42) / 2, 100), 190))
    if len(every) == 2:
        _second(flow, visit, eyes)
    elif len(every) > 2:
        shown = spread(every, _MOST_MAPS)
        some = f", with maps of {len(shown)}" * (shown != every)
        flow.heading(f"All {len(every)} frequencies{some}", keep=100)
        _plot(flow, visit, eyes, every)
        for eye in eyes:
            _grey_scales(flow, visit, eye, shown)
        scale = maps.shading(visit, "slope", scored=visit.scored)
        maps.grey_keys(*flow.take(26), visit, scale)


def _second(flow: Flow, visit: VisitView, eyes: list[str]) -> None:
    """The grey scale and the sectors at the frequency that does not lead."""
    panels = [panel for eye in eyes if (panel := visit.panel(eye, *visit.headline[1]))]
    if not panels:
        return
    flow.heading(f"The field at {wording.short_name(*visit.headline[1])}", keep=200)
    scale = maps.shading(visit, "slope", scored=panels[0].scored)
    page, box = flow.take(145 if len(panels) > 1 else 165, gap=2)
    for panel, column in zip(panels, box.columns(len(panels), 6), strict=True):
        left, right = column.columns((1, 1.15))
        maps.continuous(page, left, panel, scale, wording.EYE_NAMES[panel.eye])
        if panel.scored:
            maps.z_scores(page, right, panel, maps.z_title(panel))
        else:
            maps.shaded(page, right, panel, scale, "Sectors")
    maps.grey_keys(*flow.take(26, gap=2), visit, scale)
    if panels[0].scored:
        z_key(*flow.take(11))


def _plot(flow: Flow, visit: VisitView, eyes: list[str], frequencies: list[float]) -> None:
    """Each eye's mean deviation against frequency or, with no norms, its whole field's response."""
    lines = [[visit.summary(e, "slope", f).get("md", np.nan) for f in frequencies] for e in eyes]
    scored = bool(np.isfinite(lines).any())
    if not scored:
        lines = [[_whole_field(visit, eye, each) for each in frequencies] for eye in eyes]
        if not np.isfinite(lines).any():
            return
    page, box = flow.take(100, gap=2)
    key, box = box.cut_right(105)
    title = "Mean deviation" if scored else "Whole field's response; compare only within a protocol"
    y = scales.linear(lines, 0, -6 if scored else 1, label="dB" if scored else "% signal")
    axes = Axes(page, box, scales.log(frequencies, label="cpd"), y, title=title)
    axes.rule(y=0)
    for index, line in enumerate(lines):
        # Raw responses may come from different protocols, which a line would run together.
        if scored:
            axes.line(frequencies, line, series(index))
        axes.points(frequencies, line, series(index))
    names = [(wording.EYE_NAMES[eye], series(index)) for index, eye in enumerate(eyes)]
    legend(page, key.cut_top(15)[1], names)


def _whole_field(visit: VisitView, eye: str, frequency: float) -> float:
    panel = visit.panel(eye, "slope", frequency)
    return panel.column("field", "value").get("all", np.nan) if panel else np.nan


def _grey_scales(flow: Flow, visit: VisitView, eye: str, frequencies: list[float]) -> None:
    page, box = flow.take(94, gap=3)
    name, box = box.cut_top(11)
    page.label(name.x, name.y + 4, wording.EYE_NAMES[eye], size=8, bold=True)
    for frequency, place in zip(frequencies, box.columns(len(frequencies)), strict=True):
        if panel := visit.panel(eye, "slope", frequency):
            caption, picture = place.cut_bottom(10)
            scale = maps.shading(visit, "slope", scored=visit.scored)
            maps.continuous(page, picture, panel, scale, wording.short_name("slope", frequency))
            line = wording.index_line(panel.summary, "md", "slope").replace(" dB", "")
            room = caption.width - 3
            page.label(*caption.centre, line, size=6.5, colour=MUTED, align="centre", width=room)
