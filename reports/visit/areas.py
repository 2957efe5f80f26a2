"""V2 and V3, briefly."""

from vfcortex.reports.kit import wording
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.palette import MUTED
from vfcortex.reports.kit.symbols import z_key
from vfcortex.reports.visit import maps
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
    scored = any(panel.scored for panel in panels)
    areas, name = wording.in_words(visit.areas[1:]), wording.short_name(metric, frequency)
    flow.heading(f"{areas}, {name}" + ": z-scores" * scored, keep=178)
    scale = maps.shading(visit, metric, scored=False)
    page, box = flow.take(148, gap=3)
    for panel, place in zip(panels, box.columns(max(len(panels), 3), 2), strict=False):
        caption, picture = place.cut_bottom(11)
        if scored:
            maps.z_scores(page, picture, panel, f"{panel.area}, {panel.eye}")
        else:
            maps.shaded(page, picture, panel, scale, f"{panel.area}, {panel.eye}")
        line = "" if panel.unreliable else wording.index_line(panel.summary, "md", metric)
        page.text(caption, line, size=7, colour=MUTED, align="centre")
    page, box = flow.take(26)
    if scored:
        z_key(page, box)
    else:
        scale.key(page, box.cut_left(190)[0])
