"""The evidence that a visit's data can, or cannot, be trusted."""

from collections import defaultdict
from collections.abc import Mapping

from vfcortex.errors import listed
from vfcortex.measuring.account import in_words
from vfcortex.reports.kit import wording
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.palette import MUTED
from vfcortex.reports.kit.symbols import Mark
from vfcortex.reports.kit.table import Table
from vfcortex.reports.kit.text import MISSING, number
from vfcortex.reports.visit import gaze
from vfcortex.reports.visit.data import Row, VisitView

_FINDINGS = {"good": "good", "no-response": "sound, but no response", "bad-data": "unreliable"}
_PARTLY_JUDGED = {
    "good": "only partly judged",
    "no-response": "no response, only partly judged",
}
_NEEDS_SERIES = {"mean_fd": "head motion", "tsnr": "tSNR"}
# Each check's name on the page, its figure, and what passing it means.
_CHECKS = {
    "motion": ("Head motion", "{:.2f} mm", "Mean movement between volumes, in the worst run."),
    "signal": ("Signal", "tSNR {:,.0f}", "The signal's scale and noise are possible."),
    "noise": ("Noise", "{:.2f}%", "The standard error of V1's mean response."),
    "coverage": ("Coverage", "{:.0%} lost", "The share of V1 with no usable signal."),
    "timing": ("Timing", "{:+.1f} s", "How much later than expected the response came."),
    "alignment": ("Alignment", "", "The volume lies where the surfaces do."),
    "orientation": ("Orientation", "", "The measured map's sides agree with the anatomy."),
    "volumes": ("Volumes", "", "Every volume holds an image of the brain."),
    "copies": ("Copies", "", "No run is a copy of another."),
    "gaze": ("Fixation", "{:.1f} deg²", "The area that holds 95% of the gaze, in the worst run."),
    "presentation": ("Display", "", "The stimulus ran as planned."),
}
# The clinic report has one page for all of this, so long lists stop at so many sentences.
_MOST_DETAILS = 2
_MOST_UNUSED = 4


def in_brief(visit: VisitView, eye: str) -> str:
    """An eye's quality in one line."""
    row, runs = visit.record("quality", eye=eye), visit.records("runs", eye=eye)
    motion = [run["mean_fd"] for run in runs if "mean_fd" in run]
    parts = [
        _unjudged(visit, eye),
        f"delay {_delay(row)} s" if "delay" in row else "",
        f"head motion {number(max(motion), 2)} mm" if motion else "",
        gaze.in_brief(visit, eye),
    ]
    evidence = wording.joined(parts, ", ")
    return f"Data quality: {wording.joined([_finding(visit, eye), evidence], '; ')}."


def draw(document: Document, visit: VisitView) -> Flow:
    """Add the quality page, and return it so that the methods can follow on."""
    subtitle = "Whether the data can be trusted, and how they were analysed."
    flow = Flow(document, "Quality and methods", subtitle, follow=True)
    flow.heading("Data quality")
    rows = [
        [
            wording.EYE_NAMES[eye],
            _finding(visit, eye),
            number(visit.record("quality", eye=eye).get("split_half"), 2),
            number(_left_out(visit, eye), 0),
            wording.sentence(_reason(visit, eye)),
        ]
        for eye in visit.eyes
    ]
    header = ["Eye", "Finding", "Split-half r", "Vertices left out", "Reason"]
    shown = len(header) - (not any(row[-1] for row in rows))  # no column of empty reasons
    flow.table(Table(header[:shown], [row[:shown] for row in rows], align="llrrl"[:shown]))
    space = visit.facts.get("input_space", "not recorded")
    sentences = [wording.sentence(f"Input: {space}"), _dropout(visit), _presentation(visit)]
    flow.paragraph(wording.joined(sentences, " "))
    if visit.records("checks"):
        _checks(flow, visit)
    if visit.records("inputs"):
        _inputs(flow, visit)
    if visit.full:
        if visit.records("runs"):
            _runs(flow, visit)
        gaze.draw(flow, visit)
        if visit.records("mapping_agreement"):
            _agreement(flow, visit)
    return flow


def _delay(row: Row) -> str:
    return number(row.get("delay"), 1, signed=True)


def _reason(visit: VisitView, eye: str) -> str:
    """Why an eye is not simply good. The table of checks has the details, if there is one."""
    if failed := _names(visit, eye, "failed"):
        return f"Failed: {failed}"
    stated = visit.unreliable[eye] or visit.record("quality", eye=eye).get("reason")
    if warned := _names(visit, eye, "warning"):
        return wording.joined([str(stated or ""), f"See below: {warned}"], " ")
    return str(stated or _unjudged(visit, eye))


def _names(visit: VisitView, eye: str, status: str) -> str:
    """An eye's checks that have this status, in words."""
    names = dict.fromkeys(_name(row["check"]).lower() for row in _of(visit, eye, status))
    return wording.in_words(names) if names else ""


def _of(visit: VisitView, eye: str, status: str) -> list[Row]:
    return visit.records("checks", eye=eye, status=status)


def _name(check: str) -> str:
    return _CHECKS[check][0] if check in _CHECKS else check


def _checks(flow: Flow, visit: VisitView) -> None:
    flow.heading("Checks on the images")
    made = [row["check"] for row in visit.records("checks")]
    rows: list[list[str]] = []
    faulty = []
    for check in dict.fromkeys([*(name for name in _CHECKS if name in made), *made]):
        found = sorted(visit.records("checks", check=check), key=_concern, reverse=True)
        worst = [next((row for row in found if row["eye"] == eye), None) for eye in visit.eyes]
        if found[0]["status"] in ("warning", "failed"):
            faulty.append(len(rows))
        rows.append([_name(check), *map(_outcome, worst), _details(found, visit)])
    header = ["Check", *(wording.EYE_NAMES[eye] for eye in visit.eyes), "Meaning"]
    flow.table(Table(header, rows, align="l" * len(header), bold=faulty, size=7))
    flow.paragraph(
        "Seeing and blind eyes meet the same limits. A check that needs a response is not made "
        "without one, and does not count against the eye.",
        size=7,
        colour=MUTED,
    )


def _concern(row: Row) -> tuple[int, float]:
    """Orders one check's rows: by status, and then by the figure nearest to its limit."""
    value = row.get("value", 0.0)
    order = ("passed", "not-checked", "warning", "failed")
    return order.index(row["status"]), -value if row["check"] == "signal" else abs(value)


def _outcome(row: Row | None) -> str:
    if row is None:
        return MISSING
    form = _CHECKS.get(row["check"], ("", ""))[1]
    figure = form.format(row["value"]).replace("-", "−") if "value" in row else ""
    figure = figure.replace("+0.0", "0.0")
    # Spaces that do not break keep each cell on one line.
    return wording.joined([row["status"].replace("-", " "), figure], ", ").replace(" ", " ")


def _details(found: list[Row], visit: VisitView) -> str:
    """What the rows that did not pass say, the worst first, with the runs that each is about."""
    places = defaultdict(list)
    for row in found:
        if row["status"] != "passed":
            places[row["detail"]].append(_run_name(row.get("run", row["eye"]), visit))
    if not places:
        return _CHECKS[found[0]["check"]][2] if found[0]["check"] in _CHECKS else found[0]["detail"]
    lines = [
        detail if len(names) == len(found) else f"{listed(names, 2)}: {detail}"
        for detail, names in places.items()
    ]
    return "\n".join(_at_most(lines, len(lines) if visit.full else _MOST_DETAILS))


def _at_most(lines: list[str], most: int) -> list[str]:
    more = len(lines) - most
    return [*lines[:most], f"The full report has {more} more."] if more > 0 else lines


def _inputs(flow: Flow, visit: VisitView) -> None:
    flow.heading("What was not used", keep=20)
    inputs = visit.table("inputs")
    inputs = inputs.assign(run=[_run_name(run, visit) for run in inputs["run"]])
    # What was left out comes before what was only assumed.
    lines = in_words(inputs.sort_values("used", kind="stable"))
    lines = _at_most(lines, len(lines) if visit.full else _MOST_UNUSED)
    text = "\n".join(f"•  {line}" for line in lines)
    flow.paragraph(text or "Every run, and every row of its events, was used.", size=7.5)


def _presentation(visit: VisitView) -> str:
    """The presenter's counts over all runs that it logged."""
    runs = [run for run in visit.records("runs") if "dropped_frames" in run]
    if not runs:
        return ""
    dropped, targets, missed = (
        round(sum(run.get(name, 0) for run in runs))
        for name in ("dropped_frames", "targets", "missed_targets")
    )
    task = f" Attention targets missed: {missed} of {targets}; misses never exclude a run."
    return f"Dropped frames: {dropped}.{task * bool(targets)}"


def _finding(visit: VisitView, eye: str) -> str:
    finding = (
        "bad-data" if visit.unreliable[eye] else visit.record("quality", eye=eye).get("finding")
    )
    words = _FINDINGS | _PARTLY_JUDGED if _unjudged(visit, eye) else _FINDINGS
    if finding == "good" and _of(visit, eye, "warning"):
        return "usable, with a warning"
    return words.get(str(finding), "not assessed")


def _unjudged(visit: VisitView, eye: str) -> str:
    """The checks that could not be made of every run. Betas come with no runs at all."""
    runs = visit.records("runs", eye=eye) or [{}]
    names = [
        name for column, name in _NEEDS_SERIES.items() if any(column not in run for run in runs)
    ]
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
    runs = visit.records("runs")
    header = ["Run", "Eye", "Volumes", "TR, s", "Mean FD, mm", "Max FD, mm", "Censored", "tSNR"]
    header += ["Delay, s", "Split-half r"]
    rows = [
        [
            _run_name(run.get("run", MISSING), visit),
            run.get("eye", MISSING),
            number(run.get("n_volumes"), 0),
            *(number(run.get(name), 2) for name in ("tr", "mean_fd", "max_fd")),
            wording.percent(run.get("censored")),
            number(run.get("tsnr"), 0),
            _delay(run),
            number(run.get("split_half"), 2),
        ]
        for run in runs
    ]
    if any("dropped_frames" in run for run in runs):
        header += ["Dropped frames", "Missed targets"]
        for row, run in zip(rows, runs, strict=True):
            missed = (
                f"{run['missed_targets']:g} of {run['targets']:g}"
                if run.get("targets")
                else MISSING
            )
            row += [number(run.get("dropped_frames"), 0), missed]
    flow.table(Table(header, rows, align="ll".ljust(len(header), "r"), size=7))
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
