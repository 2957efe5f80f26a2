"""Page one's grey scales, small, for an index of many visits."""

from vfcortex.measurement import Measurement
from vfcortex.reports.visit import maps
from vfcortex.reports.visit.data import VisitView


def thumbnails(measurement: Measurement, size: int = 64) -> dict[str, bytes]:
    """A PNG, ``size`` pixels square, for each eye that page one draws; the left eye first."""
    if measurement.sectors.empty:
        return {}
    visit, pictures = VisitView(measurement), {}
    for eye in visit.eyes:
        for panel in () if visit.unreliable[eye] else visit.headline_panels(eye)[:1]:
            shading = maps.shading(visit, panel.metric, scored=panel.scored)
            pictures[eye] = maps.picture(panel, shading).png(size)
    return pictures
