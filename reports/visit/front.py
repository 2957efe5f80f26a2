"""Page one: for each eye its verdict, its grey scale and its z-scores, and the eyes compared."""

from vfcortex.reports.kit import text, wording
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.field import withheld
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.palette import MUTED, RULE
from vfcortex.reports.kit.symbols import z_key
from vfcortex.reports.visit import maps, perimetry, quality, sector_tables, verdict
from vfcortex.reports.visit.data import Panel, VisitView

# All in points.
_GUTTER = 18.0  # between the eyes
_NOTE_SIZE = 7.0
_MAX_NOTES_HEIGHT = 47.0  # five lines; further notes go to the last page
_REASON_SIZE = 8.5
_MAX_REASON_HEIGHT = 56.0  # five lines; a longer reason is set in smaller type
_TABLE_WIDTH = 92.0  # of the rings' and quadrants' z-scores
_CAPTION = 31.0  # three lines on agreement with perimetry


def draw(document: Document, visit: VisitView, notes: list[str]) -> bool:
    """Add page one. Returns whether all of the notes fitted on it."""
    sides = "L is left and R right." if visit.eyes == ["OU"] else "N is nasal and T temporal."
    page = document.page(
        "Visual field from fMRI",
        f"{visit.area}'s responses to stripes (cpd: cycles per degree), as the patient sees the "
        f"field. {sides}",
    )
    identity, rest = page.body.cut_top(50, 6)
    _identity(page, identity, visit)
    rest, fitted = _notes(page, rest, notes)
    if visit.compares_eyes:
        strip, rest = rest.cut_bottom(sector_tables.between_eyes_height(visit, rest.width), 6)
        sector_tables.between_eyes(page, strip, visit)
    rest = _verdicts(page, rest, visit)
    panels = {eye: visit.headline_panels(eye) for eye in visit.eyes}
    leads = {eye: own[0] for eye, own in panels.items() if own and not visit.unreliable[eye]}
    if any(panel.scored for panel in leads.values()):
        key, rest = rest.cut_bottom(11, 2)
        z_key(page, key)
    compared = any(perimetry.agreement_row(visit, panel) for panel in leads.values())
    free = rest.height - 40 - _CAPTION * compared
    pictures, rest = rest.cut_top(0.52 * free + _CAPTION * compared, 5)
    key, sectors = rest.cut_top(26, 9)
    columns = (box.columns(len(visit.eyes), _GUTTER) for box in (pictures, sectors))
    for eye, upper, lower in zip(visit.eyes, *columns, strict=True):
        if eye in leads:
            _pictures(page, upper, visit, leads[eye], compared)
            _sectors(page, lower, visit, panels[eye])
        elif visit.unreliable[eye]:
            why = "No map is drawn from unreliable data.\nSee the quality page, and scan again."
            withheld(page, upper.inset(-6, 0), "", why)
        else:
            withheld(page, upper.inset(-6, 0), "", f"This eye has no values in {visit.area}.")
    scales = [maps.shading(visit, each.metric, scored=each.scored) for each in leads.values()]
    scales += filter(None, (perimetry.shading(visit, each) for each in leads.values()))
    if scales:
        maps.grey_keys(page, key, visit, *dict.fromkeys(scales))
    return fitted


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


def _notes(page: Page, box: Box, notes: list[str]) -> tuple[Box, bool]:
    """Print notes at the foot of a box. Returns the rest of it, and whether all fitted."""
    if not notes:
        return box, True
    lines = [f"•  {note}" for note in notes]
    shown = len(lines)
    while (height := text.height("\n".join(lines), box.width, _NOTE_SIZE)) > _MAX_NOTES_HEIGHT:
        shown -= 1
        lines[shown:] = [f"•  {len(notes) - shown} more under Notes, at the end of this report."]
    foot, rest = box.cut_bottom(height, 8)
    page.line([(box.x, foot.y - 4), (box.right, foot.y - 4)], colour=RULE)
    page.text(foot, "\n".join(lines), size=_NOTE_SIZE)
    return rest, shown == len(notes)


def _verdicts(page: Page, box: Box, visit: VisitView) -> Box:
    """Each eye's name, verdict, reason and data quality. Returns the rest of the box."""
    results = [verdict.of_eye(visit, eye) for eye in visit.eyes]
    qualities = [quality.in_brief(visit, eye) for eye in visit.eyes]
    columns = box.columns(len(visit.eyes), _GUTTER)
    width = columns[0].width
    longest = max(text.height(result.detail, width, _REASON_SIZE) for result in results)
    detail = min(longest, _MAX_REASON_HEIGHT)
    checks = min(max(text.height(words, width, _NOTE_SIZE) for words in qualities), 28)
    for eye, result, words, column in zip(visit.eyes, results, qualities, columns, strict=True):
        name, column = column.cut_top(16, 1)
        page.text(name, wording.EYE_NAMES[eye], size=11, bold=True)
        strip, column = column.cut_top(25, 4)
        result.banner(page, strip, 12.5 if width > 200 else 9)
        reason, column = column.cut_top(detail, 2)
        page.text(reason, result.detail, size=_REASON_SIZE)
        line, column = column.cut_top(checks, 6)
        page.text(line, words, size=_NOTE_SIZE, colour=MUTED)
    return box.cut_top(column.y - box.y)[1]


def _pictures(page: Page, box: Box, visit: VisitView, panel: Panel, compared: bool) -> None:
    """Our grey scale, with perimetry's beside it if this eye has an exam."""
    if compared:
        caption, box = box.cut_bottom(_CAPTION - 1, 1)
        page.text(caption, perimetry.in_brief(visit, panel), size=7.5, valign="middle")
    scale = maps.shading(visit, panel.metric, scored=panel.scored)
    picture, name = maps.picture(panel, scale), wording.short_name(panel.metric, panel.frequency)
    if perimetry.agreement_row(visit, panel):
        box, beside = box.columns((1.5, 1), 4)
        side = min(beside.width + 10, box.height)
        place = Box.around(*beside.centre, beside.width, side)
        perimetry.picture(visit, panel, picture.reach).draw(page, place, "Perimetry")
    scored = "fMRI pattern deviation" if panel.pattern_only else "fMRI"
    what = scored if scale.column == "deviation" else "Raw values"
    height = min(box.height, box.width + 10)
    picture.draw(page, Box.around(*box.centre, box.width, height), f"{what}, {name}")


def _sectors(page: Page, box: Box, visit: VisitView, panels: list[Panel]) -> None:
    """The sectors' map at the leading measure, and whole rings and quadrants at each measure."""
    lead = panels[0]
    if lead.has("ring") or lead.has("quadrant"):
        table, box = box.cut_right(max(min(_TABLE_WIDTH, 0.5 * box.width), 0.33 * box.width), 2)
        sector_tables.rings_and_quadrants(page, table, panels)
    name = wording.short_name(lead.metric, lead.frequency)
    if not (lead.polar or lead.grids):
        withheld(page, box, "", "The table has only 1° rings, which are plotted overleaf.")
    elif lead.scored:
        maps.z_scores(page, box, lead, f"{maps.z_title(lead)}, {name}")
    elif lead.polar:
        maps.shaded(page, box, lead, maps.shading(visit, lead.metric, scored=False), name)
    else:
        maps.numbers(page, box, lead, lead.finest, "value", name, 1)
