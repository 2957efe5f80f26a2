"""An eye's result in plain words, and the banner that carries it."""

from dataclasses import dataclass

from vfcortex.field import sectors
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.palette import BLUE, INK, MUTED, ORANGE, RED, WHITE, ink_on, tint
from vfcortex.reports.kit.symbols import Mark
from vfcortex.reports.kit.verdicts import VERDICTS
from vfcortex.reports.kit.wording import index_line, joined, sentence
from vfcortex.reports.visit.data import PEAKS, Panel, Row, VisitView

# Fill and outline. In grey, the three verdicts are pale, middling and dark.
_LOOKS = {
    "within": (tint(BLUE, 0.1), BLUE),
    "borderline": (tint(ORANGE, 0.7), ORANGE),
    "outside": (RED, RED),
    "unreliable": (INK, INK),
    "none": (WHITE, MUTED),
}
_BLIND = (
    "The cortex did not respond above noise. A blind eye looks like this, but so does a closed or "
    "covered eye, or a stimulus that was not shown."
)


@dataclass(frozen=True)
class Verdict:
    look: str
    headline: str
    detail: str = ""


def of_eye(visit: VisitView, eye: str) -> Verdict:
    """The verdict across frequencies, which leads page one."""
    panels = [p for measure in visit.headline if (p := visit.panel(eye, *measure))]
    row = visit.record("verdicts", eye=eye, area=visit.area)
    # Where one frequency is too fine for the periphery, another measure may still cover it.
    others = (visit.panel(eye, *each) for each in visit.measures() if each[0] not in PEAKS)
    counts = [_unjudged(panel) for panel in panels]
    if all(counts):
        counts += [_unjudged(panel) for panel in others if panel and panel.scored]
    return _judge(visit, eye, panels, row, min(counts, default=0))


def of_panel(visit: VisitView, panel: Panel) -> Verdict:
    """The verdict on one measure."""
    return _judge(visit, panel.eye, [panel], panel.summary, _unjudged(panel))


def in_brief(visit: VisitView, panel: Panel, between: str = ". ") -> str:
    """A measure's verdict and mean deviation, for a caption; nothing if it has no verdict."""
    if panel.unreliable or not panel.summary:
        return ""
    index = index_line(panel.summary, "md", panel.metric)
    return joined([of_panel(visit, panel).headline, index], between)


def _judge(visit: VisitView, eye: str, panels: list[Panel], row: Row, unjudged: int) -> Verdict:
    """Whatever stands in the way of a normal result is said before the result."""
    verdict, why = row.get("verdict"), row.get("reason", "")
    if reason := visit.unreliable[eye]:
        return Verdict("unreliable", "Unreliable: do not interpret", sentence(reason))
    counts = [_count(panel) for panel in panels]
    if counts and all(missing == total for total, missing, _ in counts):
        return Verdict("unreliable", "Not measured", "No part of this field has a value.")
    total, missing, _ = max(counts, key=lambda count: count[1], default=(0, 0, 0))
    gaps = f"{missing} of {total} sectors could not be measured." if missing else ""
    silent = bool(counts) and all(floor + lost == every for every, lost, floor in counts)
    if visit.record("quality", eye=eye, finding="no-response"):
        return _no_response(verdict, _BLIND, gaps)
    if silent:
        return _no_response(verdict, _BLIND if len(panels) > 1 else why, gaps)
    if verdict not in VERDICTS:
        return _unscored(visit, panels, gaps)
    doubtful = unjudged > 0 and verdict != "outside"
    doubt = f"A loss could not have been seen in {unjudged} of {total} sectors." * doubtful
    counted = "sectors" in why  # the scoring's own reason may have said as much
    detail = sentence(why) if counted else joined([sentence(why), gaps, doubt], " ")
    if verdict == "unreliable":
        return Verdict(verdict, "Unreliable: cannot be judged", sentence(why))
    if verdict == "within" and (missing or unjudged):
        return Verdict("none", "Within normal limits, where testable", detail)
    return Verdict(verdict, VERDICTS[verdict], detail)


def _no_response(verdict: str | None, why: str, gaps: str) -> Verdict:
    detail = joined([sentence(why), gaps], " ")
    if verdict == "outside":
        return Verdict(verdict, f"{VERDICTS[verdict]}: no response", detail)
    return Verdict("unreliable", "No response above noise", detail)


def _unscored(visit: VisitView, panels: list[Panel], gaps: str) -> Verdict:
    if any(panel.scored for panel in panels):
        headline = "No overall verdict"
        detail = "Sectors were compared with norms, but the field as a whole was not."
    else:
        headline = "Not scored: " + ("the norms lack this" if visit.scored else "no norms")
        detail = "These are raw responses. They do not say whether the field is normal."
    return Verdict("none", headline, joined([detail, gaps], " "))


def _layout(panel: Panel) -> str:
    return panel.polar if panel.polar and panel.polar != "field" else panel.finest


def _unjudged(panel: Panel) -> int:
    blind_to_loss = (Mark.UNJUDGED, Mark.FLOOR) if panel.metric in PEAKS else (Mark.UNJUDGED,)
    return sum(mark in blind_to_loss for mark in panel.marks(_layout(panel), "p").values())


def _count(panel: Panel) -> tuple[int, int, int]:
    """How many sectors were stimulated, and how many of them have no value, or are at floor."""
    layout = _layout(panel)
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
    return total, missing, floor


def banner(page: Page, box: Box, verdict: Verdict, *, size: float) -> None:
    """Draw a verdict's headline on its colour."""
    fill, outline = _LOOKS[verdict.look]
    page.rect(box, fill=fill, stroke=outline, width=0.8, dash=(3, 2) if fill == WHITE else ())
    ink = WHITE if ink_on(fill) == WHITE else INK
    words = box.inset(8, 1)
    page.text(words, verdict.headline, size=size, bold=True, colour=ink, valign="middle")
