"""The endpoint report of a trial."""

from collections.abc import Iterator
from pathlib import Path

from vfcortex.arrays import StrPath
from vfcortex.normative.trial.conduct import Trial
from vfcortex.normative.trial.datasets import demographic_gaps
from vfcortex.normative.trial.plan import BaselineWindow, VisitWindow
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.table import Table
from vfcortex.reports.kit.text import height, number
from vfcortex.reports.trial import endpoints, figures, front, missing
from vfcortex.reports.trial.wording import methods


def render_trial(trial: Trial, path: StrPath, *, paper: str = "A4") -> Path:
    """Write the PDF: the primary result, each endpoint, what is missing, and the methods."""
    plan = trial.plan
    document = Document(
        "Blinded trial report" if trial.blinded else "Trial report",
        subject="BLINDED · " * trial.blinded
        + " · ".join(filter(None, [plan.study_id, plan.title])),
        norms=trial.norms,
        simulated=trial.simulated,
        paper=paper,
    )

    def section(title: str) -> Flow:
        return Flow(document, title, f"Plan SHA-256 {trial.plan_sha256}", follow=True)

    first = section(document.title)
    front.draw(first, trial)
    figures.participant_flow(first, trial, plan.tests[0].endpoint)
    for endpoint in plan.endpoints:
        endpoints.draw(section(f"{endpoint.code}: {endpoint.title}"), trial, endpoint)
    closing = section("Missing data and methods")
    missing.listings(closing, trial)
    if not trial.blinded:
        missing.tipping_points(closing, trial)
    _methods(closing, trial)
    return document.save(path)


def _methods(flow: Flow, trial: Trial) -> None:
    plan = trial.plan
    flow.heading("Visit windows")
    rows = [[name, *_window(window)] for name, window in plan.windows.items()]
    flow.table(Table(["Visit", "Window", "Of several usable scans"], rows, align="lll", size=7))
    paragraphs = [*methods(plan, blinded=trial.blinded), *filter(None, [demographic_gaps(trial)])]
    flow.heading("Methods", keep=sum(height(each, flow.free.width, 7.5) + 6 for each in paragraphs))
    for paragraph in paragraphs:
        flow.paragraph(paragraph, size=7.5)


def _window(window: BaselineWindow | VisitWindow) -> Iterator[str]:
    if window.days:
        yield f"days {number(window.days[0], 0)} to {number(window.days[1], 0)} from treatment"
    else:
        yield ", ".join(window.sessions or [])
    if isinstance(window, BaselineWindow):
        yield f"the {window.combine}"
    else:
        yield "the last" if window.target is None else f"the nearest to day {window.target:g}"
