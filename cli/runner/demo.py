"""Simulating a study, and the demo that then assesses one."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vfcortex.cli.runner.pool import Outcome, workers
from vfcortex.io.stored.atomic import write_text
from vfcortex.io.tables.writing import to_text
from vfcortex.simulate.companions import write_gaze, write_perimetry
from vfcortex.simulate.people import Conditions, Person
from vfcortex.simulate.study import participants, start_study, write_person


@dataclass(frozen=True)
class _Simulate:
    folder: Path
    person: Person
    conditions: Conditions
    seed: int

    @property
    def name(self) -> str:
        return f"sub-{self.person.label}"

    def __call__(self) -> Outcome:
        write_person(self.folder, self.person, self.conditions, self.seed)
        return Outcome(self.name)


def simulate(
    folder: Path, people: Sequence[Person], conditions: Conditions, seed: int = 0, jobs: int = 1
) -> list[Outcome]:
    start_study(folder, people, conditions)
    with workers(jobs) as run:
        return run([_Simulate(folder, p, conditions, seed) for p in people], "Simulating people")


def simulate_demo(
    folder: Path, people: Sequence[Person], conditions: Conditions, jobs: int = 1
) -> list[Outcome]:
    """Simulate a study in which the patients outside the trial have perimetry and eye tracking."""
    outcomes = simulate(folder, people, conditions, jobs=jobs)
    rng = np.random.default_rng(0)
    for person in people:
        if person.group == "patient" and "arm" not in person.details:
            write_perimetry(folder, person, rng)
            write_gaze(folder, person, 1.1 if person.label == "lhon" else 0.25, rng)
    return outcomes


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
