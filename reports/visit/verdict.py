"""An eye's one verdict, which every page repeats in the same words."""

from dataclasses import dataclass

from vfcortex.field import sectors
from vfcortex.reports.kit import verdicts
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.symbols import LEVELS, Mark
from vfcortex.reports.kit.wording import joined, sentence
from vfcortex.reports.visit.data import PEAKS, Panel, VisitView

_SILENT = (
    "The cortex did not respond above noise. A blind eye looks like this, but so does a closed or "
    "covered eye, or a stimulus that was not shown."
)
_JOINT = (
    "The verdict weighs neighbouring sectors, all areas and measures, and the field's pattern "
    "together. It can therefore be outside normal limits when no sector's z-score on this page is."
)


@dataclass(frozen=True)
class Verdict:
    """One of `verdicts.VERDICTS` or None, its reason, and a few words that limit it."""

    name: str | None
    detail: str = ""
    qualifier: str = ""

    def banner(self, page: Page, box: Box, size: float) -> None:
        verdicts.banner(page, box, self.name, size=size, qualifier=self.qualifier)


@dataclass(frozen=True)
class _Coverage:
    """Counts of stimulated sectors: all; with no value; at the floor; unable to show a loss."""

    total: int
    missing: int
    at_floor: int
    unjudged: int


def of_eye(visit: VisitView, eye: str) -> Verdict:
    """The overall verdict. Whatever stands in the way of a normal result comes before it."""
    if reason := visit.unreliable[eye]:
        return Verdict("unreliable", sentence(reason), "do not interpret")
    # Visits stored by release 1.0.0 have a verdict for each area only.
    row = visit.record("overall", eye=eye) or visit.record("verdicts", eye=eye, area=visit.area)
    name, why = row.get("verdict"), sentence(row.get("reason", ""))
    panels = visit.headline_panels(eye)
    counts = [_coverage(panel) for panel in panels]
    if counts and all(each.missing == each.total for each in counts) and name != "outside":
        return Verdict("unreliable", "No part of this field has a value.", "not measured")
    worst = max(counts, key=lambda each: each.missing, default=_Coverage(0, 0, 0, 0))
    gaps = f"{worst.missing} of {worst.total} sectors could not be measured." * bool(worst.missing)
    silent = bool(counts) and all(each.at_floor + each.missing == each.total for each in counts)
    if silent or visit.record("quality", eye=eye, finding="no-response"):
        name = name if name in ("outside", None) else "unreliable"
        return Verdict(name, joined([_SILENT, gaps], " "), "no response")
    if name not in verdicts.VERDICTS:
        return Verdict(None, joined([_why_unscored(visit, panels), gaps], " "))
    unjudged = _unjudged(visit, eye, counts) if name in ("within", "borderline") else 0
    doubt = f"Even a total loss could be missed in {unjudged} of {worst.total} sectors."
    # Scoring's own reason may have counted these sectors already.
    counted = f"of {worst.total} sectors" in why
    detail = why if counted else joined([why, gaps, doubt * bool(unjudged)], " ")
    partial = name == "within" and bool(worst.missing or unjudged)
    return Verdict(name, detail, "where testable" * partial)


def notes(visit: VisitView) -> list[str]:
    """An explanation, if an eye is outside normal limits and its map on page one flags nothing."""
    for eye in visit.eyes:
        for panel in visit.headline_panels(eye)[:1]:
            p = panel.column(panel.polar or panel.finest, "p").values()
            if p and min(p) >= LEVELS[0] and of_eye(visit, eye).name == "outside":
                return [_JOINT]
    return []


def _why_unscored(visit: VisitView, panels: list[Panel]) -> str:
    if any(panel.scored for panel in panels):
        return "Sectors were compared with norms, but the field as a whole was not."
    lack = "The norms lack this measure" if visit.scored else "No norms were given"
    return f"{lack}. These are raw responses, which do not say whether the field is normal."


def _unjudged(visit: VisitView, eye: str, counts: list[_Coverage]) -> int:
    """Where one frequency is too fine for the periphery, another measure may still cover it."""
    if all(each.unjudged for each in counts):
        others = (visit.panel(eye, *each) for each in visit.measures() if each[0] not in PEAKS)
        counts = [*counts, *(_coverage(panel) for panel in others if panel and panel.scored)]
    return min((each.unjudged for each in counts), default=0)


def _coverage(panel: Panel) -> _Coverage:
    layout = panel.polar if panel.polar and panel.polar != "field" else panel.finest
    marks, values = panel.marks(layout), panel.column(layout, "value")
    total = missing = floor = 0
    for name in sectors.sector_names(layout, panel.eye):
        mark = marks.get(name)
        measured = mark is Mark.FLOOR or (mark is None and name in values)
        if mark is Mark.NOT_STIMULATED:
            continue
        if measured or mark or sectors.shape(layout, name).stimulated(panel.radius):
            total, missing = total + 1, missing + (not measured)
            floor += mark is Mark.FLOOR
    blind_to_loss = (Mark.UNJUDGED, Mark.FLOOR) if panel.metric in PEAKS else (Mark.UNJUDGED,)
    unjudged = sum(mark in blind_to_loss for mark in panel.marks(layout, "p").values())
    return _Coverage(total, missing, floor, unjudged)
