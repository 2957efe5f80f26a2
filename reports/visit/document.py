"""A visit's report."""

from pathlib import Path
from typing import Any

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError
from vfcortex.measurement import Measurement
from vfcortex.reports.kit import wording
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.grey_scale import SQUARES_NOTE
from vfcortex.reports.visit import (
    contrast,
    cortex,
    frequencies,
    front,
    methods,
    motion,
    perimetry,
    quality,
    shape,
    single_field,
    tuning,
    verdict,
)
from vfcortex.reports.visit.data import VisitView
from vfcortex.reports.visit.facts import facts_of

PAGES = ("clinic", "full")
_MOTION_NOTE = "Sensitivity to motion was measured too. It is in the full report (--pages full)."


def render(
    measurement: Measurement, path: StrPath, *, paper: str = "A4", pages: str = "clinic"
) -> Path:
    """Draw one visit's report as a PDF. The same measurement gives the same bytes.

    Parameters
    ----------
    measurement
        One visit, scored or not. Only its sector table is needed; each further table adds a part.
    path
        The file to write.
    paper
        ``A4`` or ``Letter``.
    pages
        ``clinic`` for the pages that a doctor needs, or ``full`` to add the evidence behind them.

    Returns
    -------
    Path
        The file written.
    """
    if pages not in PAGES:
        raise InputError("pages", f"is {pages!r}", f"Give {' or '.join(PAGES)}")
    if measurement.sectors.empty and "motion" in measurement.tables:
        # Motion runs alone map no visual field.
        document = _document(facts_of(measurement), False, paper)
        motion.draw(document, measurement)
        return document.save(path)
    visit = VisitView(measurement, full=pages == "full")
    document = _document(visit.facts, visit.scored, paper)
    notes = _notes(visit)
    fitted = front.draw(document, visit, notes)
    single_field.draw(document, visit)
    perimetry.draw(document, visit)
    frequencies.draw(document, visit)
    tuning.draw(document, visit)
    if visit.full:
        contrast.draw(document, visit)
        shape.draw(document, measurement)
        motion.draw(document, measurement)
        cortex.draw(document, visit)
    methods.draw(quality.draw(document, visit), visit, [] if fitted else notes)
    return document.save(path)


def _document(facts: dict[str, Any], scored: bool, paper: str) -> Document:
    who = [facts.get("participant_id"), facts.get("session_id"), str(facts.get("date", ""))[:10]]
    return Document(
        "Visit report",
        subject=wording.joined([*who, facts.get("name")]) or "Participant not named",
        norms=wording.norms_name(facts, scored),
        simulated=facts["simulated"],
        paper=paper,
        notices=[str(notice) for notice in facts.get("notices", ())],
    )


def _notes(visit: VisitView) -> list[str]:
    """What page one must say besides the verdicts, the most pressing first."""
    leads = [panel for eye in visit.eyes for panel in visit.headline_panels(eye)[:1]]
    notes = [
        *[SQUARES_NOTE] * any(panel.grids == ["24-2"] for panel in leads),
        *verdict.notes(visit),
        *visit.facts.get("norms", {}).get("notes", ()),
        *visit.facts.get("notes", ()),
        *shape.findings(visit.measurement),
        *perimetry.findings(visit),
        *[_MOTION_NOTE] * (not visit.full and not visit.table("motion").empty),
    ]
    return list(dict.fromkeys(map(str, notes)))
