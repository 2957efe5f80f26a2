"""Keeping an output folder's ``index.html`` up to date with everything that the folder holds."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from vfcortex.cli.runner.assessment import Assessment
from vfcortex.cli.runner.cache import OutputCache
from vfcortex.cli.runner.derivative import study_name
from vfcortex.cli.runner.pool import Outcome
from vfcortex.cli.runner.stored import StoredVisit, stored_visits
from vfcortex.reports.study.index import VisitRow, write_index

INDEX = "index.html"
# The link's text for each job that is about the whole study.
_STUDY_REPORTS = {"group": "Cohort report", "trial": "Trial report"}


def update_index(
    root: Path,
    outcomes: Sequence[Outcome],
    assessment: Assessment | None = None,
    controls: str | None = None,
) -> Path:
    """Write the index again, after some jobs. ``controls`` is a sentence on who they are.

    Several commands may fill one folder, so the index's hidden record keeps what earlier ones knew.
    """
    cache = OutputCache(root, root, "index")
    with cache.locked():
        known = cache.record()["steps"]
        about = known.get("study", {}) | ({"controls": controls} if controls else {})
        if assessment is not None:
            about |= _about(assessment, about.get("unused", {}))
        failures, reports = dict(known.get("failures", {})), dict(known.get("reports", {}))
        for outcome in outcomes:
            failures.pop(outcome.name, None)
            reports.pop(outcome.name, None)
            if outcome.status == "failed":
                failures[outcome.name] = outcome.message
            elif outcome.report and outcome.name in _STUDY_REPORTS:
                reports[outcome.name] = _link(outcome.report, root)
        state = {
            "study": dict(sorted(about.items())),
            "failures": dict(sorted(failures.items())),
            "reports": reports,
        }
        visits = stored_visits(root)
        rows = [_row(visit, about.get("groups", {}), failures) for visit in visits]
        names = {visit.name for visit in visits}
        links = {_STUDY_REPORTS[name]: path for name, path in sorted(reports.items())}
        links |= {"Every eye's verdict": "group/overall.tsv", "Norms": "norms.json"}
        with cache.staging(state) as stage:
            write_index(
                stage / INDEX,
                rows,
                study=about.get("name", root.name),
                simulated=about.get("simulated", False),
                controls=about.get("controls"),
                links={text: path for text, path in links.items() if (root / path).is_file()},
                failures={name: why for name, why in failures.items() if name not in names},
                unused=[line for lines in about.get("unused", {}).values() for line in lines],
            )
    return root / INDEX


def _about(assessment: Assessment, earlier: Mapping[str, list[str]]) -> dict[str, Any]:
    """What the index says of the study. ``earlier`` lists what was not used, by visit."""
    seen = {visit.name for visit in assessment.account.visits}
    unused = {} if assessment.whole else {k: v for k, v in earlier.items() if k not in seen}
    fresh: dict[str, list[str]] = {}
    for person, session, run, reason in assessment.account.unused.itertuples(index=False):
        visit = "_".join(filter(pd.notna, (person, session)))
        fresh.setdefault(visit, []).append(f"{run if pd.notna(run) else visit}: {reason}.")
    people = assessment.people
    groups = {} if people is None else people.set_index("participant_id")["group"].dropna()
    return {
        "name": study_name(assessment.study),
        "simulated": assessment.study.simulated(),
        "groups": dict(groups),
        "unused": dict(sorted((unused | fresh).items())),
    }


def _link(path: Path, root: Path) -> str:
    return Path(os.path.relpath(path, root)).as_posix()


def _row(visit: StoredVisit, groups: Mapping[str, str], failures: Mapping[str, str]) -> VisitRow:
    who = visit.participant, visit.session, groups.get(visit.participant)
    # A failed visit's outputs are from earlier inputs, so none is shown or linked.
    if visit.failure.exists():
        return VisitRow(*who, failure=visit.failed().message)
    if visit.name in failures:
        return VisitRow(*who, failure=failures[visit.name])
    files = {"Report": visit.report, "Table": visit.sectors}
    if visit.progress.stem not in failures:
        files["Progress"] = visit.progress
    links = {text: _link(path, visit.root) for text, path in files.items() if path.is_file()}
    return VisitRow(*who, visit.cache.record()["steps"].get("overview", {}), links)
