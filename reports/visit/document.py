"""A visit's report."""

from pathlib import Path
from typing import Any

from vfcortex.arrays import StrPath
from vfcortex.measurement import Measurement
from vfcortex.reports.kit.document import Document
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
    wording,
)
from vfcortex.reports.visit.data import Visit
from vfcortex.reports.visit.facts import facts_of


def render(measurement: Measurement, path: StrPath, *, paper: str = "A4") -> Path:
    """Draw one visit's report as a PDF. The same measurement gives the same bytes.

    Parameters
    ----------
    measurement
        One visit, scored or not. Only its sector table is needed; each further table adds a part.
    path
        The file to write.
    paper
        ``A4`` or ``Letter``.

    Returns
    -------
    Path
        The file written.
    """
    if measurement.sectors.empty and "motion" in measurement.tables:
        # Motion runs alone map no visual field.
        document = _document(facts_of(measurement), False, paper)
        motion.draw(document, measurement)
        return document.save(path)
    visit = Visit(measurement)
    document = _document(visit.facts, visit.scored, paper)
    notes = _notes(visit)
    front.draw(document, visit, notes)
    perimetry.draw(document, measurement)
    single_field.draw(document, visit)
    frequencies.draw(document, visit)
    tuning.draw(document, visit)
    contrast.draw(document, visit)
    shape.draw(document, measurement)
    motion.draw(document, measurement)
    cortex.draw(document, visit)
    methods.draw(quality.draw(document, visit), visit, notes)
    return document.save(path)


def _document(facts: dict[str, Any], scored: bool, paper: str) -> Document:
    who = [facts.get("participant_id"), facts.get("session_id"), str(facts.get("date", ""))[:10]]
    return Document(
        "Visit report",
        subject=wording.joined([*who, facts.get("name")]) or "Participant not named",
        norms=wording.norms_name(facts, scored),
        simulated=facts["simulated"],
        paper=paper,
    )


def _notes(visit: Visit) -> list[str]:
    """What page one must say besides the verdicts, the most pressing first."""
    notes = [
        *visit.facts.get("norms", {}).get("notes", ()),
        *visit.facts.get("notes", ()),
        *shape.findings(visit.measurement),
        *perimetry.findings(visit.measurement),
    ]
    return list(dict.fromkeys(map(str, notes)))
