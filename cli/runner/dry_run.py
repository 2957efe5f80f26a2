"""Listing what a study holds, and all that its names and headers would stop a real run for."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from vfcortex.cli.runner.assessment import Assessment
from vfcortex.cli.runner.group_level import controls_among, enough
from vfcortex.cli.runner.stored import stored_visits
from vfcortex.cli.runner.visits import Perimetry
from vfcortex.errors import InputError, counted
from vfcortex.io.perimetry.matching import find_exams
from vfcortex.measuring.account import collecting, in_words, inputs_table
from vfcortex.measuring.inspection import inspect
from vfcortex.measuring.scans import Scan
from vfcortex.measuring.study import Visit
from vfcortex.visit_order import order_visits


def dry_run(assessment: Assessment, problems: list[InputError]) -> Iterator[str]:
    """Yield the lines to print, as each visit is looked at. Nothing is written.

    ``problems`` holds those that `prepare` found, and gains all the others.
    """
    yield from (f"problem: {problem}" for problem in problems)
    dates = []
    for visit in map(replace, assessment.account.visits):  # copies, which forget their files
        own: list[InputError] = []
        lines = _visit_lines(visit, assessment, own)
        with collecting(own):
            facts = visit.facts()
            dates.append((visit.participant, visit.session, facts["date"]))
            lines += _exam_lines(visit, facts, assessment)
        own = list({str(problem): problem for problem in own}.values())
        yield "\n  ".join([visit.name, *lines, *(f"problem: {problem}" for problem in own)])
        problems += own
    yield from assessment.account.lines()
    if assessment.level != "participant" and assessment.chosen:
        own = []
        yield from _group_lines(assessment, dates, own)
        yield from (f"problem: {problem}" for problem in own)
        problems += own
    visits = counted(len(assessment.chosen), "visit")
    yield f"{visits}, {counted(len(problems), 'problem')}. Nothing was written."


def _visit_lines(visit: Visit, assessment: Assessment, problems: list[InputError]) -> list[str]:
    found = inspect(visit)
    problems += found.problems
    lines = []
    if found.cortex:
        lines.append(f"anatomy: {found.cortex.atlas.subject}")
        with collecting(problems):
            if (native := visit.native_anatomy(visit.session)) != found.cortex.atlas.subject:
                lines.append(f"sampled on: {native}")
    lines += [_scan_line(scan) for scan in (*found.scans, *(scan for scan, _ in found.prf_scans))]
    if visit.settings.betas is not None:
        lines.append(f"{len(visit.betas)} rows of betas")
    return lines + in_words(inputs_table(found.inputs), most=len(found.inputs))


def _scan_line(scan: Scan) -> str:
    parts = [scan.kind, "+".join(scan.eyes), scan.images.in_words()]
    parts.append(f"{scan.n_volumes} volumes at TR {scan.tr:g} s")
    if scan.kind == "gratings" and scan.events is not None:
        frequencies, contrasts = scan.events[["spatial_frequency", "contrast"]].nunique()
        parts.append(
            f"{len(scan.events)} stimuli, {frequencies} frequencies, {contrasts} contrasts"
        )
    if scan.confounds is None:
        parts.append("no confounds")
    return f"{scan.files.name}: {', '.join(parts)}"


def _exam_lines(visit: Visit, facts: dict[str, Any], assessment: Assessment) -> list[str]:
    how, given = assessment.how, assessment.exams.get(visit.participant, Perimetry())
    exams = find_exams(
        visit.participant,
        visit.session,
        facts["date"],
        given=given.exams,
        bids_dir=how.bids_dir,
        perimetry_id=given.known_as,
        age=facts["age"],
        age_model=how.age_model,
        printout_order=how.printout_order,
    )
    return [
        f"{exam.source}: perimetry, {exam.eye}, {exam.date or 'no date'}, "
        f"blind spot {exam.blind_spot}"
        for exam in exams
    ]


def _group_lines(
    assessment: Assessment,
    dates: list[tuple[str, str | None, str | None]],
    problems: list[InputError],
) -> Iterator[str]:
    """Who the controls would be. With norms, each person's visits must also have an order."""
    how, scored = assessment.how, assessment.how.norms is not None
    if not scored:
        cohort = [*assessment.chosen, *([] if assessment.whole else stored_visits(assessment.root))]
        with collecting(problems):
            names = sorted({visit.participant for visit in cohort})
            controls = controls_among(names, assessment.people, how.bids_dir)
            yield controls.sentence
            scored = enough(controls, how.bids_dir, assessment.level == "group")
    visits = pd.DataFrame(dates, columns=["participant_id", "session_id", "date"])
    for _, own in visits.groupby("participant_id") if scored else ():
        with collecting(problems):
            if len(own) > 1:
                order_visits(own)
