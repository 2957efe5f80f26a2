"""Simulating a study, and the demo that then assesses one."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vfcortex.cli.runner.pool import Job, Outcome, workers
from vfcortex.io.stored.atomic import write_text
from vfcortex.io.tables.writing import to_text
from vfcortex.simulate.companions import write_gaze, write_perimetry
from vfcortex.simulate.people import Conditions, Person
from vfcortex.simulate.study import participants, start_study, write_person

# The SD of gaze, in degrees. Without central vision, fixation is unsteady.
_STEADY_GAZE = 0.25
_UNSTEADY_GAZE = 1.1


@dataclass(frozen=True)
class _SimulatePerson:
    """One person's scans and, ``with_clinic_tests``, their perimetry and eye tracking."""

    folder: Path
    person: Person
    conditions: Conditions
    seed: int = 0
    with_clinic_tests: bool = False

    @property
    def name(self) -> str:
        return f"sub-{self.person.label}"

    def __call__(self) -> Outcome:
        write_person(self.folder, self.person, self.conditions, self.seed)
        if self.with_clinic_tests:
            rng = np.random.default_rng([self.seed, *self.name.encode()])
            kinds = {defect.kind for defect in self.person.sessions[0].defects.values()}
            gaze_sd = _UNSTEADY_GAZE if "central" in kinds else _STEADY_GAZE
            write_perimetry(self.folder, self.person, rng)
            write_gaze(self.folder, self.person, gaze_sd, rng)
        return Outcome(self.name)


class _CompileKernels:
    """Fill numba's disk cache. Left until the first nCSF fit, every process would compile."""

    name = "compilation"

    def __call__(self) -> Outcome:
        from vfcortex.models.design import Run
        from vfcortex.models.ncsf import fit_ncsf
        from vfcortex.stimulus.sequences import sequence

        protocol = sequence("ncsf")
        noise = np.random.default_rng(0).standard_normal((1, protocol.n_volumes))
        fit_ncsf([Run(noise, protocol.tr, protocol.events)])
        return Outcome(self.name)


def simulate(
    folder: Path, people: Sequence[Person], conditions: Conditions, seed: int = 0, jobs: int = 1
) -> list[Outcome]:
    """Do what ``vfcortex simulate`` does, with ``jobs`` processes."""
    start_study(folder, people, conditions)
    work = [_SimulatePerson(folder, person, conditions, seed) for person in people]
    with workers(jobs) as run:
        return run(work, "Simulating people")


def simulate_demo(
    folder: Path, people: Sequence[Person], conditions: Conditions, jobs: int = 1
) -> list[Outcome]:
    """Simulate a study in which the patients outside the trial have perimetry and eye tracking."""
    start_study(folder, people, conditions)
    work: list[Job] = [_CompileKernels()] if jobs > 1 else []
    for person in people:
        in_clinic = person.group == "patient" and "arm" not in person.details
        work.append(_SimulatePerson(folder, person, conditions, with_clinic_tests=in_clinic))
    with workers(jobs) as run:
        return run(work, "Simulating people")


def run_demo(
    folder: Path, people: Sequence[Person], conditions: Conditions, jobs: int
) -> list[Outcome]:
    """Simulate a study into ``bids``, assess it into ``results``, and analyse its ``trial``."""
    from vfcortex.cli.runner.assess import assess
    from vfcortex.cli.runner.group import NORMS
    from vfcortex.cli.runner.trial import run_trial
    from vfcortex.normative.trial.plan_file import write_plan

    bids, results = folder / "bids", folder / "results"
    outcomes = simulate_demo(bids, people, conditions, jobs)
    if all(outcome.status == "done" for outcome in outcomes):
        outcomes = assess(bids, results, jobs=jobs)
    if any(outcome.status == "failed" for outcome in outcomes):
        return outcomes
    plan, roster = folder / "plan.toml", folder / "roster.tsv"
    enrolled = participants(people).dropna(subset="arm").drop(columns="group")
    write_text(roster, to_text(enrolled))
    write_plan(plan, participants=roster, norms=results / NORMS)
    run_trial(plan, [results / name for name in enrolled["participant_id"]], folder / "trial")
    return [*outcomes, Outcome("trial", report=folder / "trial" / "trial_report.pdf")]
