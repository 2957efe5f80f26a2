"""Page one: who, when, the verdict for each eye, its quality, and the main maps."""

from vfcortex.reports.kit import text, wording
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.palette import MUTED, RULE
from vfcortex.reports.kit.symbols import LEVELS
from vfcortex.reports.visit import maps, quality, verdict
from vfcortex.reports.visit.data import Panel, VisitView

_NOTE_SIZE = 7.5
_MOST_NOTES = 72.0
_GUTTER = 18.0
_HINT = "N is nasal and T temporal. The round maps magnify the centre, as the cortex does."
_SCORED_HINT = (
    "\nThey show the probability of the pattern deviation or, if the mean deviation (MD) is low, "
    "of the total deviation."
)


def draw(document: Document, visit: VisitView, notes: list[str]) -> None:
    """Add page one. Notes that do not fit are left to the last page."""
    page = document.page(
        "Visual field from fMRI",
        f"{visit.area}'s responses to stripes (cpd: cycles per degree), drawn as the patient sees "
        "the field. They are not light thresholds.",
    )
    identity, rest = page.body.cut_top(56, 8)
    _identity(page, identity, visit)
    rest = _notes(page, rest, notes)
    hint, rest = rest.cut_bottom(18 if visit.scored else 10)
    page.text(hint, _HINT + _SCORED_HINT * visit.scored, size=6.5, colour=MUTED)
    key, rest = rest.cut_bottom(27 if visit.scored else 14, 6)
    maps.key(page, key, visit, scored=visit.scored)
    verdicts = [verdict.of_eye(visit, eye) for eye in visit.eyes]
    columns = rest.columns(len(visit.eyes), _GUTTER)
    tallest = max(text.height(each.detail, columns[0].width, 8.5) for each in verdicts)
    for eye, result, column in zip(visit.eyes, verdicts, columns, strict=True):
        name, column = column.cut_top(17, 2)
        page.text(name, wording.EYE_NAMES[eye], size=11, bold=True)
        strip, column = column.cut_top(30, 5)
        verdict.banner(page, strip, result, size=12.5)
        detail, column = column.cut_top(min(tallest, 56), 3)
        page.text(detail, result.detail, size=8.5)
        line, column = column.cut_top(20, 8)
        page.text(line, quality.in_brief(visit, eye), size=7.5, colour=MUTED)
        _maps(page, column, visit, eye)


def _identity(page: Page, box: Box, visit: VisitView) -> None:
    facts = visit.facts
    cells = {
        "Participant": wording.joined([facts.get("participant_id"), facts.get("name")]),
        "Date": str(facts.get("date", ""))[:10],
        "Session": facts.get("session_id"),
        "Age": text.number(facts["age"], 0) if "age" in facts else "",
        "Mapping": wording.mapping_name(facts),
        "Field tested": f"central {visit.radius:g}°" + " (assumed)" * visit.radius_assumed,
        "Site": facts.get("site"),
        "Scanner": facts.get("scanner"),
    }
    places = [cell for row in box.rows(2) for cell in row.columns((2.3, 1.3, 1, 1), 8)]
    for index, ((name, value), place) in enumerate(zip(cells.items(), places, strict=True)):
        page.label(place.x, place.y + 3, name, size=6.5, colour=MUTED)
        room = place.cut_top(8)[1]
        page.text(room, value or text.MISSING, size=9.5 if index < 4 else 8.5, bold=index < 2)
    page.line([(box.x, box.bottom), (box.right, box.bottom)], colour=RULE)


def _notes(page: Page, box: Box, notes: list[str]) -> Box:
    """Print notes at the foot of a box, and return the rest of it."""
    if not notes:
        return box
    lines = [f"•  {note}" for note in notes]
    shown = len(lines)
    while (height := text.height("\n".join(lines), box.width, _NOTE_SIZE)) > _MOST_NOTES:
        shown -= 1
        lines[shown:] = [f"•  {len(notes) - shown} more under Notes, at the end of this report."]
    foot, rest = box.cut_bottom(height, 12)
    page.line([(box.x, foot.y - 5), (box.right, foot.y - 5)], colour=RULE)
    page.text(foot, "\n".join(lines), size=_NOTE_SIZE)
    return rest


def _maps(page: Page, box: Box, visit: VisitView, eye: str) -> None:
    if visit.unreliable[eye]:
        reason = "No map is drawn from unreliable data.\nSee the quality page, and repeat the scan."
        maps.withheld(page, box.cut_top(200)[0].inset(-6, 0), "", reason)
        return
    panels = [panel for measure in visit.headline if (panel := visit.panel(eye, *measure))]
    panels = panels or [p for measure in visit.measures() if (p := visit.panel(eye, *measure))][:2]
    if not panels:
        maps.withheld(
            page, box.cut_top(200)[0].inset(-6, 0), "", f"This eye has no values in {visit.area}."
        )
        return
    if len(visit.eyes) == 1:
        main, side = box.columns((2.1, 1), _GUTTER)
        places = side.cut_top(min(side.height, 380))[0].rows(2, 8)
    else:
        side, main = box.cut_bottom(min(box.width / 2 + 26, 0.42 * box.height), 6)
        places = side.columns(len(panels), 2)
        main = main.cut_top(min(main.height, 0.8 * main.width + 36))[0]
        places = [Box(each.x, main.bottom + 10, each.width, each.height) for each in places]
    _main_map(page, main, visit, panels[0])
    for panel, place in zip(sorted(panels, key=lambda p: p.frequency or 0), places, strict=False):
        _sector_map(page, place, visit, panel)


def _main_map(page: Page, box: Box, visit: VisitView, panel: Panel) -> None:
    scale = maps.shading(visit, panel.metric, scored=panel.scored)
    picture, rest = box.cut_top(min(box.height - 30, 0.8 * box.width + 6), 4)
    what = "Deviation from normal" if scale.column == "deviation" else "Raw values"
    title = f"{what}, {wording.short_name(panel.metric, panel.frequency)}"
    maps.shaded(page, picture, panel, panel.finest, scale, title, labelled=True)
    scale.key(page, rest.inset(max(rest.width / 2 - 90, 0), 0))


def _sector_map(page: Page, box: Box, visit: VisitView, panel: Panel) -> None:
    caption, picture = box.cut_bottom(11)
    layout = panel.polar or panel.finest
    name = wording.short_name(panel.metric, panel.frequency)
    # Pattern deviation shows a local loss best, but would hide a general one.
    if panel.column(layout, "pattern_p") and panel.summary.get("md_p", 0) >= LEVELS[0]:
        maps.probabilities(page, picture, panel, layout, f"Pattern, {name}", "pattern_p")
    elif panel.scored:
        maps.probabilities(page, picture, panel, layout, f"Total, {name}")
    else:
        scale = maps.shading(visit, panel.metric, scored=False)
        maps.shaded(page, picture, panel, layout, scale, f"Sectors, {name}")
    line = wording.index_line(panel.summary, "md", panel.metric)
    page.label(*caption.centre, line, size=7.5, align="centre", width=caption.width)
