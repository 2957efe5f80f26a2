"""Page one's grey scales, small, for an index of many visits."""

from vfcortex.measurement import Measurement
from vfcortex.reports.kit.grey_scale import grey_scale
from vfcortex.reports.visit import maps
from vfcortex.reports.visit.data import VisitView


def thumbnails(measurement: Measurement, size: int = 64) -> dict[str, bytes]:
    """A PNG, ``size`` pixels square, for each eye that page one draws; the left eye first."""
    if measurement.sectors.empty:
        return {}
    visit, pictures = VisitView(measurement), {}
    for eye in visit.eyes:
        panel = visit.panel(eye, *visit.headline[0])
        if panel and not panel.unreliable:
            shading = maps.shading(visit, panel.metric, scored=panel.scored)
            pictures[eye] = grey_scale(panel.rows, shading, radius=visit.radius).png(size)
    return pictures
