"""From simulated BOLD to a trial's result, for eyes that recover, go blind or stay blind.

Each person is scanned in every state of vision with the same cortex, day's gain and noise. The
arms of a trial are therefore twins, and their difference in an unchanged sector is the method's
bias, with little sampling error unless a run is missing.
Run as ``python benchmarks/trial_bold.py [--seed N]``.
"""

import argparse
import tempfile
import warnings
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from targets import Scoreboard

import vfcortex
from vfcortex.errors import VfcortexWarning
from vfcortex.normative.trial.conduct import Trial, analyse_trial
from vfcortex.normative.trial.plan import Plan
from vfcortex.normative.trial.plan_file import PlanFile
from vfcortex.normative.trial.roster import read_roster
from vfcortex.simulate.people import Conditions, Defect, Person, Session
from vfcortex.simulate.study import simulate_study

NOISE_LEVELS = (1.0, 2.5)  # a vertex's temporal SD, in percent
PEOPLE = 4
RUNS = 4
RESIDUAL = 0.12  # the share of its response that a nearly blind field keeps
STATES = {
    "seeing": None,
    "right half blind": Defect("right"),
    "blind": Defect("blind"),
    "nearly blind": Defect("blind", RESIDUAL),
    "right half recovered": Defect("left", RESIDUAL),
}
# A course is the state at baseline, that at follow-up, and the sign of the change on the right.
# Its control arm stays in the first state.
COURSES = {
    "blind to recovered": ("blind", "seeing", +1),
    "half blind to recovered": ("right half blind", "seeing", +1),
    "nearly blind to half recovered": ("nearly blind", "right half recovered", +1),
    "seeing to half blind": ("seeing", "right half blind", -1),
    "seeing to blind": ("seeing", "blind", -1),
}
# The published misses for the default seed, in percent, by course, metric, noise and runs.
KNOWN = {
    ("nearly blind to half recovered", "AUC", 1.0, 4): 175,
    ("nearly blind to half recovered", "AUC", 1.0, 3): 197,
    ("nearly blind to half recovered", "AUC", 2.5, 4): 47,
    ("nearly blind to half recovered", "AUC", 2.5, 3): 52,
    ("nearly blind to half recovered", "slope", 1.0, 3): 8.3,
    ("nearly blind to half recovered", "slope", 2.5, 3): 15.4,
    ("stable blind", "slope", 2.5, 3): 5.6,
}
# Sudden head movements in each person's run: the restless ones must be excluded in every state.
SPIKES = (0, 0, 0, 10, 25, 60)
METRICS = {"slope": {"metric": "slope", "spatial_frequency": 1.0}, "AUC": {"metric": "auc"}}
# The innermost ring is left out, since its receptive fields reach across the vertical meridian.
RINGS = ("2.5-4.5", "4.5-9.5", "9.5-15")
SIDES = ("right", "left")
SCRATCH = tempfile.TemporaryDirectory()


@cache
def study(state: str, noise: float, seed: int) -> Path:
    """Everyone at two visits in one state of vision, with nCSF runs."""
    defects = {"OD": defect} if (defect := STATES[state]) else {}
    sessions = tuple(Session(day, {"ncsf": RUNS}, defects) for day in (0, 180))
    people = [Person(f"p{n}", "patient", 30.0, sessions) for n in range(PEOPLE)]
    conditions = Conditions(eyes=("OD",), noise=noise, mesh_level=5)
    return simulate_study(Path(SCRATCH.name, f"{state} {noise}"), people, conditions, seed)


@cache
def measured(state: str, session: str, runs: int, noise: float, seed: int) -> pd.DataFrame:
    """Everyone's sector tables at one visit, from its first ``runs`` runs."""
    settings = vfcortex.Settings(exclude=[f"run-{n + 1}" for n in range(runs, RUNS)])
    folder = study(state, noise, seed)
    return pd.concat(
        vfcortex.measure(folder, f"p{n}", session, settings=settings).sectors for n in range(PEOPLE)
    )


def code(metric: str, side: str) -> str:
    """An endpoint's code, such as SLOPER."""
    return f"{metric}{side[0]}".upper()


def run_trial(arms: dict[str, Sequence[pd.DataFrame]]) -> Trial:
    """Analyse each arm's visits, for slope and AUC on each side. A second arm is the control."""
    active, *control = arms
    endpoints = [
        {
            "code": code(name, side),
            "layout": "ring-wedge",
            "sectors": [f"{ring}/{side}" for ring in RINGS],
            **measure,
        }
        for name, measure in METRICS.items()
        for side in SIDES
    ]
    analysis = "ancova" if control else "change"
    plan = Plan.model_validate(
        {
            "plan_version": 1,
            "study_id": "SIMULATED",
            "arms": {"active": [active], "control": control[0] if control else None},
            "eyes": {"design": "study-only"},
            "baseline": {"sessions": ["1"]},
            "visits": [{"name": "Follow-up", "sessions": ["2"]}],
            "endpoints": endpoints,
            "tests": [{"endpoint": "SLOPER", "analysis": analysis, "visit": "Follow-up"}],
        }
    )
    sectors = pd.concat(
        (
            visit.assign(participant_id=visit["participant_id"] + arm, arm=arm)
            for arm, visits in arms.items()
            for visit in visits
        ),
        ignore_index=True,
    )
    path = Path(SCRATCH.name, "participants.tsv")
    people = sectors[["participant_id", "arm"]].drop_duplicates().assign(study_eye="OD")
    people.to_csv(path, sep="\t", index=False)
    return analyse_trial(PlanFile(plan, path, ""), sectors, read_roster(path, plan))


def effect(trial: Trial, endpoint: str) -> pd.Series:
    """The ANCOVA effect on an endpoint or, in a single arm, its change."""
    results = trial.tables["results"]
    return results[(results["endpoint"] == endpoint) & (results["analysis"] != "mmrm")].iloc[0]


def level(trial: Trial, endpoint: str) -> float:
    """An endpoint's mean at baseline."""
    values = trial.tables["values"]
    return float(values["baseline"][values["endpoint"] == endpoint].mean())


def excluded(trial: Trial) -> float:
    return 100 * float((~trial.tables["scans"]["used"]).mean())


def courses(board: Scoreboard, noise: float, seed: int) -> None:
    """Each course against its control arm, and stable blindness, with and without the last run."""

    def visit(state: str, session: str, runs: int = RUNS) -> pd.DataFrame:
        return measured(state, session, runs, noise, seed)

    seeing = run_trial({"treated": [visit("seeing", "1"), visit("seeing", "2")]})
    for runs in (RUNS, RUNS - 1):
        lacking = ", a run missing" * (runs < RUNS)
        for course, (before, after, direction) in COURSES.items():
            print(f"  {course}{lacking}")
            baseline = visit(before, "1")
            trial = run_trial(
                {
                    "treated": [baseline, visit(after, "2", runs)],
                    "sham": [baseline, visit(before, "2")],
                }
            )
            board.figure("    scans excluded", excluded(trial), high=0, unit="%")
            for name in METRICS:
                found = effect(trial, code(name, "right"))
                p = found["p"] if direction * found["estimate"] > 0 else 1
                board.figure(f"    {name}, changed side: p in the planted direction", p, high=0.05)
                if "blind" not in (before, after):
                    left = code(name, "left")
                    moved, start = effect(trial, left)["estimate"], level(trial, left)
                    label = f"    {name}, unchanged side moves by {moved:.2g} from {start:.2g}"
                    label += f" ({100 * moved / level(seeing, left):.1f}% of the seeing value)"
                    known = KNOWN.get((course, name, noise, runs))
                    board.figure(label, 100 * moved / start, -5, 5, "%", known)
        # A blind sector's own value is near 0, so its change is a share of the seeing value.
        print(f"  stable blind{lacking}")
        blind = run_trial({"treated": [visit("blind", "1"), visit("blind", "2", runs)]})
        board.figure("    scans excluded", excluded(blind), high=0, unit="%")
        for name in METRICS:
            codes = [code(name, side) for side in SIDES]
            moved = 100 * np.mean([effect(blind, c)["estimate"] / level(seeing, c) for c in codes])
            known = KNOWN.get(("stable blind", name, noise, runs))
            label = f"    {name} moves, as a share of the seeing value"
            board.figure(label, moved, -5, 5, "%", known)
    for state in ("seeing", "right half recovered"):
        right = "metric == 'auc' and area == 'V1' and layout == 'wedge' and sector == 'right'"
        one, four = (visit(state, "2", runs).query(right)["value"].mean() for runs in (1, RUNS))
        label = f"  {state}: one run's AUC against four runs'"
        board.figure(label, 100 * (one / four - 1), -10, 10, "%")
    # The noise check reads this error, so a strong response must not raise it.
    whole = "metric == 'slope' and area == 'V1' and layout == 'field'"
    errors = [visit(state, "2", 1).query(whole)["se"].mean() for state in ("seeing", "blind")]
    board.figure("  one nCSF run's standard error, seeing over blind", np.divide(*errors), 0.9, 1.1)


def exclusion(board: Scoreboard, noise: float, seed: int) -> None:
    """One run of gratings, from still and restless people, in each state of vision."""
    unreliable = {}
    for state in ("seeing", "right half recovered", "nearly blind", "blind"):
        sessions = (Session(defects={"OD": defect} if (defect := STATES[state]) else {}),)
        marks = []
        for n, spikes in enumerate(SPIKES):
            conditions = Conditions(eyes=("OD",), noise=noise, mesh_level=5, spikes=spikes)
            folder = Path(SCRATCH.name, f"gratings {state} {noise} {n}")
            simulate_study(folder, [Person(f"g{n}", "patient", 30.0, sessions)], conditions, seed)
            marks.append(vfcortex.measure(folder, f"g{n}").sectors["unreliable"].notna().any())
        unreliable[state] = np.array(marks)
        board.figure(f"  {state}: unreliable, of {len(SPIKES)} people", sum(marks), low=1)
    unequal = np.ptp(np.array(list(unreliable.values()), int), axis=0).sum()
    board.figure("  people whose exclusion depends on their vision", unequal, high=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=14)
    parser.add_argument("--noise", type=float, action="append")
    options, board = parser.parse_args(), Scoreboard()
    warnings.simplefilter("ignore", VfcortexWarning)
    with SCRATCH:
        for noise in options.noise or NOISE_LEVELS:
            print(f"Noise of {noise:g}% (simulated data)")
            exclusion(board, noise, options.seed)
            courses(board, noise, options.seed)
    board.finish()


if __name__ == "__main__":
    main()
