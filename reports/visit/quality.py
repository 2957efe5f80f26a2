"""The evidence that a visit's data can, or cannot, be trusted."""

from collections.abc import Mapping

from vfcortex.reports.kit import wording
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.palette import MUTED
from vfcortex.reports.kit.symbols import Mark
from vfcortex.reports.kit.table import Table
from vfcortex.reports.kit.text import MISSING, number
from vfcortex.reports.visit import gaze
from vfcortex.reports.visit.data import VisitView

_FINDINGS = {"good": "good", "no-response": "sound, but no response", "bad-data": "unreliable"}
_PARTLY_JUDGED = {
    "good": "only partly judged",
    "no-response": "no response, only partly judged",
}
_CHECKS = {"mean_fd": "head motion", "tsnr": "tSNR"}


def in_brief(visit: VisitView, eye: str) -> str:
    """An eye's quality in one line."""
    row, runs = visit.record("quality", eye=eye), visit.records("runs", eye=eye)
    motion = [run["mean_fd"] for run in runs if "mean_fd" in run]
    parts = [
        _unjudged(visit, eye),
        f"split-half r {number(row['split_half'], 2)}" if "split_half" in row else "",
        f"head motion {number(max(motion), 2)} mm" if motion else "",
        gaze.in_brief(visit, eye),
    ]
    evidence = wording.joined(parts, ", ")
    return f"Data quality: {wording.joined([_finding(visit, eye), evidence], '; ')}."


def draw(document: Document, visit: VisitView) -> Flow:
    """Add the quality page, and return it so that the methods can follow on."""
    flow = Flow(
        document,
        "Quality and methods",
        "Whether the data can be trusted, and how they were analysed.",
    )
    flow.heading("Data quality")
    rows = [
        [
            wording.EYE_NAMES[eye],
            _finding(visit, eye),
            number(visit.record("quality", eye=eye).get("split_half"), 2),
            number(_left_out(visit, eye), 0),
            wording.sentence(
                visit.unreliable[eye]
                or visit.record("quality", eye=eye).get("reason")
                or _unjudged(visit, eye)
            ),
        ]
        for eye in visit.eyes
    ]
    header = ["Eye", "Finding", "Split-half r", "Vertices left out", "Reason"]
    flow.table(Table(header, rows, align="llrrl"))
    space = visit.facts.get("input_space", "not recorded")
    flow.paragraph(wording.joined([wording.sentence(f"Input: {space}"), _dropout(visit)], " "))
    if visit.records("runs"):
        _runs(flow, visit)
    gaze.draw(flow, visit)
    if visit.records("mapping_agreement"):
        _agreement(flow, visit)
    return flow


def _finding(visit: VisitView, eye: str) -> str:
    finding = (
        "bad-data" if visit.unreliable[eye] else visit.record("quality", eye=eye).get("finding")
    )
    words = _FINDINGS | _PARTLY_JUDGED if _unjudged(visit, eye) else _FINDINGS
    return words.get(str(finding), "not assessed")


def _unjudged(visit: VisitView, eye: str) -> str:
    """The checks that could not be made of every run. Betas come with no runs at all."""
    runs = visit.records("runs", eye=eye) or [{}]
    names = [name for column, name in _CHECKS.items() if any(column not in run for run in runs)]
    return f"{wording.in_words(names)} not checked" if names else ""


def _left_out(visit: VisitView, eye: str) -> object:
    counts = visit.facts.get("left_out")
    return counts.get(eye) if isinstance(counts, Mapping) else counts


def _dropout(visit: VisitView) -> str:
    lost = []
    for eye in visit.eyes:
        if (panel := visit.panel(eye, *visit.headline[0])) is not None:
            marks = panel.marks(panel.polar or panel.finest)
            if names := [name for name, mark in marks.items() if mark is Mark.NO_SIGNAL]:
                lost.append(f"{eye} {', '.join(names)}")
    return f"No MR signal, which is not loss of vision, in: {'; '.join(lost)}." * bool(lost)


def _runs(flow: Flow, visit: VisitView) -> None:
    flow.heading("Runs")
    header = ["Run", "Eye", "Kind", "Volumes", "TR, s", "Mean FD, mm", "Max FD, mm", "Censored"]
    rows = [
        [
            _run_name(run.get("run", MISSING), visit),
            run.get("eye", MISSING),
            run.get("kind", MISSING),
            number(run.get("n_volumes"), 0),
            *(number(run.get(name), 2) for name in ("tr", "mean_fd", "max_fd")),
            wording.percent(run.get("censored")),
            number(run.get("tsnr"), 0),
            number(run.get("split_half"), 2),
        ]
        for run in visit.records("runs")
    ]
    flow.table(Table([*header, "tSNR", "Split-half r"], rows, align="lll" + "r" * 7, size=7))
    flow.paragraph(
        "FD is the head's displacement from one volume to the next; tSNR is the temporal "
        "signal-to-noise ratio. A blind eye has a low split-half r however good the data.",
        size=7,
        colour=MUTED,
    )


def _run_name(name: object, visit: VisitView) -> str:
    """A run's name, less the participant and session that every run shares."""
    shared = (visit.facts.get("participant_id"), visit.facts.get("session_id"))
    return "_".join(part for part in str(name).split("_") if part not in shared)


def _agreement(flow: Flow, visit: VisitView) -> None:
    flow.heading("Agreement between the atlas and this person's measured map")
    header = ["Area", "Vertices", "Same quadrant", "Same ring", "Both", "Median error"]
    rows = [
        [
            row["area"],
            number(row.get("n_vertices"), 0),
            *(wording.percent(row.get(f"same_{name}")) for name in ("quadrant", "ring", "both")),
            f"{number(row.get('median_error'))}°",
            number(row.get("eccentricity_r"), 2),
        ]
        for row in visit.records("mapping_agreement")
    ]
    flow.table(Table([*header, "Eccentricity r"], rows))
