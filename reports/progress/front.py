"""Page one: for each eye a sentence, its grey scale over the visits, and the trend."""

from typing import Any

import pandas as pd

from vfcortex.field.schema import MEASURE
from vfcortex.normative.change.findings import NONE
from vfcortex.normative.change.flags import UNRECORDED
from vfcortex.normative.model.scales import DEVIATION_UNITS
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.measures import leading_area, measure_name, rows_of
from vfcortex.reports.kit.palette import MUTED, RED
from vfcortex.reports.kit.wording import EYE_NAMES, in_words, joined, sentence
from vfcortex.reports.progress import maps, trends
from vfcortex.reports.progress.wording import (
    Tables,
    cautions,
    courses,
    finding_sentence,
    latest_finding,
)

# Points of height for an eye's heading and sentence.
_TEXT_HEIGHT = 60.0
# Points of height for the keys at the foot.
_KEY_HEIGHT = 80.0
# Points of height for two lines of caution beside an eye, or of a note at the foot.
_CAUTION_HEIGHT = 22.0
_NOTE_HEIGHT = 22.0
# Of the page's height, when there is no second eye. More would only stretch the plot.
_ONE_EYES_SHARE = 0.7
# As many grey scales as can be read at a glance across a page.
_MOST_VISITS = 6


def draw(document: Document, tables: Tables) -> None:
    """Draw the page from one person's tables."""
    visits, values = tables["visits"], tables["values"]
    baseline = list(visits.loc[visits["role"] == "baseline", "session_id"].fillna("first visit"))
    treated = next(iter(visits["treatment_date"].dropna()), None)
    facts = [baseline and f"Baseline: {in_words(baseline)}", treated and f"treated {treated}"]
    flow = Flow(document, "Change from baseline", joined([*facts, "as the patient sees the field"]))
    eyes = [eye for eye in ("OS", "OD", "OU") if (values["eye"] == eye).any()]
    if not eyes:
        flow.paragraph(finding_sentence(tables, "OU"), size=10, bold=True)
        return
    flags = tables["flags"].drop_duplicates("kind")
    notes = list(flags.loc[flags["kind"].isin(["limits", UNRECORDED]), "message"])
    free = flow.free.height - _KEY_HEIGHT - _NOTE_HEIGHT * len(notes)
    room = free * (_ONE_EYES_SHARE if len(eyes) == 1 else 0.5) - _TEXT_HEIGHT
    shown = []
    for eye in eyes:
        measure = measure_to_show(tables, eye)
        shown.append(rows_of(values, measure))
        _eye(flow, tables, measure, room)
    maps.keys(flow, pd.concat(shown))
    for note in notes:
        flow.paragraph(sentence(note), size=7, colour=MUTED)


def _eye(flow: Flow, tables: Tables, measure: dict[str, Any], room: float) -> None:
    eye, visits = measure["eye"], tables["visits"]
    values = rows_of(tables["values"], measure)
    name = measure_name(measure["metric"], measure["spatial_frequency"])
    flow.need(room + _TEXT_HEIGHT)
    page, box = flow.take(19, gap=3)
    used = page.label(box.x, box.y + 10, EYE_NAMES[eye], size=11.5, bold=True)
    shown = f"{measure['area']} · {name}"
    page.label(box.right, box.y + 10, shown, colour=MUTED, align="right", width=box.width - used)
    page.line([(box.x, box.bottom), (box.right, box.bottom)], colour=MUTED, width=0.4)
    flow.paragraph(finding_sentence(tables, eye), size=10, bold=True)
    if words := cautions(tables["flags"], eye):
        page, box = flow.take(_CAUTION_HEIGHT, gap=0)
        room -= _CAUTION_HEIGHT
        page.text(box, words, size=8, colour=RED)
    top = flow.free.y
    maps.strip(flow, values, visits, most=_MOST_VISITS, height=0.45 * room)
    found = latest_finding(tables, eye)
    parts = courses(tables, found | measure) if found else []
    if not found or not parts:
        return
    page, box = flow.take(min(room - (flow.free.y - top), 210), gap=2)
    plots, latest = box.columns([2.2, 1], 12)
    for plot, course in zip(plots.columns(len(parts), 8), parts, strict=True):
        trends.against_limits(page, plot, course, values, visits)
    keys = dict(parts[0].iloc[-1][["session_id", "layout"]])
    title = joined(
        [f"Change at {keys['session_id']}", DEVIATION_UNITS.get(measure["metric"])], ", "
    )
    change = rows_of(tables["change"], measure | keys)
    maps.change_map(page, latest, rows_of(values, keys), change, title)


def measure_to_show(tables: Tables, eye: str) -> dict[str, Any]:
    """The measure behind this eye's finding. An eye with none follows the other, for comparison."""
    findings = [latest_finding(tables, each) for each in (eye, *EYE_NAMES)]
    tested = [found for found in findings if found]
    changed = [found for found in tested if {found["finding"], found["unconfirmed"]} != {NONE}]
    values = rows_of(tables["values"], {"eye": eye})
    for found in (*changed, *tested):
        measure = {key: found[key] for key in MEASURE} | {"eye": eye}
        if len(rows_of(values, measure)):
            return measure
    return dict(leading_area(values).iloc[0][MEASURE])
