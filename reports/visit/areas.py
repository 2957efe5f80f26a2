"""V2 and V3, briefly."""

from vfcortex.reports.kit import wording
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.palette import MUTED
from vfcortex.reports.visit import maps, verdict
from vfcortex.reports.visit.data import VisitView


def draw(flow: Flow, visit: VisitView) -> None:
    """Add one row of maps: each further area and eye, in the measure that leads page one."""
    metric, frequency = visit.headline[0]
    panels = [
        panel
        for eye in visit.eyes
        for area in visit.areas[1:]
        if (panel := visit.panel(eye, metric, frequency, area))
    ]
    if not panels:
        return
    areas = wording.in_words(visit.areas[1:])
    flow.heading(f"{areas}, {wording.short_name(metric, frequency)}", keep=172)
    scored = any(panel.scored for panel in panels)
    scale = maps.shading(visit, metric, scored=scored)
    page, box = flow.take(140, gap=3)
    for panel, place in zip(panels, box.columns(max(len(panels), 4), 2), strict=False):
        caption, picture = place.cut_bottom(20)
        layout = panel.polar or panel.finest
        maps.shaded(page, picture, panel, layout, scale, f"{panel.area}, {panel.eye}")
        result = verdict.in_brief(visit, panel, "\n")
        page.text(caption, result, size=7, colour=MUTED, align="centre")
    page, box = flow.take(27)
    key, strip = box.columns((2.6, 1), 10)
    maps.key(page, key, visit, scored=scored, probabilities=False)
    scale.key(page, strip)
