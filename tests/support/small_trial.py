"""A trial whose every number is known, for tests to spoil one detail at a time."""

import tomllib
from dataclasses import dataclass
from importlib.resources import files
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from vfcortex.field import schema
from vfcortex.normative.trial.conduct import analyse_trial
from vfcortex.normative.trial.plan import Plan
from vfcortex.normative.trial.plan_file import PlanFile, write_plan
from vfcortex.normative.trial.roster import read_roster

RINGS = ["0.5-2.5", "2.5-4.5", "4.5-9.5"]
DAYS = {"ses-1": -14, "ses-2": 90, "ses-3": 180}
TREATED_ON = pd.Timestamp("2025-03-01")
METHOD = {
    "protocol": "gratings",
    "stimulus_radius": 20.0,
    "units": "% signal change",
    "calibration": "horton-hoyt",
    "hrf": "spm",
    "high_pass": "128",
    "space": "fsnative",
    "scan_seconds": 1560.0,
    "method_version": schema.METHOD_VERSION,
}


def on_day(day):
    return str((TREATED_ON + pd.Timedelta(days=day)).date())


def starter(**changes):
    """The starter plan with some of its sections replaced."""
    text = files("vfcortex.normative.trial").joinpath("starter.toml").read_text("utf-8")
    return Plan.model_validate(tomllib.loads(text) | changes)


def one_endpoint(analysis="mmrm", visit="Day 180", **keys):
    """Sections of a plan with one endpoint, E, and one test of it."""
    endpoint = {"metric": "slope", "spatial_frequency": 3, "layout": "ring", "sectors": RINGS}
    return {
        "endpoints": [{"code": "E", **endpoint, **keys}],
        "tests": [{"endpoint": "E", "analysis": analysis, "visit": visit}],
    }


@dataclass
class Study:
    folder: Path
    people: pd.DataFrame
    sectors: pd.DataFrame

    def rows(self, number, session=None, eye=None, sector=None):
        """Which rows belong to a participant, and to the session, eye or sector if given."""
        keys = {"participant_id": f"sub-{number:02d}", "session_id": session}
        keys |= {"eye": eye, "sector": sector}
        return np.all([self.sectors[k] == v for k, v in keys.items() if v], axis=0)

    def drop(self, *where):
        self.sectors = self.sectors[~self.rows(*where)]

    def add_scan(self, number, session, day, value):
        copy = self.sectors[self.rows(number, "ses-1")]
        extra = copy.assign(session_id=session, date=on_day(day), value=value)
        self.sectors = pd.concat([self.sectors, extra], ignore_index=True)

    def write(self):
        """The arguments of `vfcortex trial`, with the starter plan."""
        self.people.to_csv(self.folder / "participants.tsv", sep="\t", index=False, na_rep="n/a")
        self.sectors.to_csv(self.folder / "sectors.tsv", sep="\t", index=False, na_rep="n/a")
        (self.folder / "sectors.json").write_text("{}")
        return write_plan(self.folder / "plan.toml"), self.folder / "sectors.tsv"

    def analyse(self, *, norms=None, allow_mismatch=(), **changes):
        plan, path = starter(**one_endpoint() | changes), self.folder / "participants.tsv"
        self.people.to_csv(path, sep="\t", index=False, na_rep="n/a")
        source = PlanFile(plan, self.folder / "plan.toml", "0" * 64)
        return analyse_trial(
            source,
            self.sectors,
            read_roster(path, plan),
            norms=norms,
            allow_mismatch=allow_mismatch,
        )


def make_study(folder, per_arm=4, *, gain=1.0, noise=0.1, seed=0):
    """Odd numbers are treated. Study eyes run OD, OD, OS, OS, and gain half by day 90."""
    rng = np.random.default_rng(seed)
    numbers = np.arange(2 * per_arm)
    people = pd.DataFrame(
        {
            "participant_id": [f"sub-{number + 1:02d}" for number in numbers],
            "arm": np.where(numbers % 2, "sham", "treated"),
            "study_eye": np.where(numbers % 4 < 2, "OD", "OS"),
            "treatment_date": on_day(0),
            "age": rng.integers(18, 70, len(numbers)),
            "site": np.where(numbers % 3, "London", "Paris"),
            "sex": np.where(numbers % 3, "female", "M"),
            "race": "not reported",
        }
    )
    rows = []
    for person in people.itertuples():
        level = rng.normal(0.3, 0.3)
        for eye in ("OD", "OS"):
            helped = person.arm == "treated" and eye == person.study_eye
            for (session, day), frequency in product(DAYS.items(), (0.3, 3.0)):
                true = level + helped * gain * max(day, 0) / 180 + rng.normal(0, noise)
                keys = person.participant_id, session, on_day(day), eye, frequency
                rows += [(*keys, ring, true + rng.normal(0, noise)) for ring in RINGS]
    names = ["participant_id", "session_id", "date", "eye", "spatial_frequency", "sector", "value"]
    sectors = pd.DataFrame(rows, columns=names).assign(
        area="V1", mapping="atlas", metric="slope", layout="ring", status="ok", simulated=True
    )
    sectors = sectors.assign(se=noise, n_vertices=100, area_mm2=60.0, dropout=0.0)
    sectors = sectors.assign(**METHOD)
    unknown = {name: None for name in schema.CONTEXT if name not in sectors}
    return Study(folder, people, sectors.assign(**unknown))


def row(table, **keys):
    """The one row with these values."""
    (found,) = table[np.all([table[k] == v for k, v in keys.items()], axis=0)].to_dict("records")
    return found


def value(trial, number, visit, role="study"):
    return row(trial.tables["values"], participant_id=f"sub-{number:02d}", visit=visit, role=role)


def effect(trial, analysis, arm="treated", visit="Day 180"):
    return row(trial.tables["results"], analysis=analysis, arm=arm, visit=visit, term="effect")
