"""From BOLD to verdict, under conditions that the analysis does not assume.

Norms come from controls scanned under ordinary conditions; healthy people and patients are then
scanned under each hard one. Run as ``python benchmarks/stress.py [CONDITION ...]``.
"""

import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from targets import Scoreboard

import vfcortex
from vfcortex.field.sectors import QUADRANTS
from vfcortex.simulate.people import Conditions, Defect, Person, Session
from vfcortex.simulate.scenarios import DEMO_CONDITIONS as ORDINARY
from vfcortex.simulate.study import simulate_study

CONTROLS = 20
HEALTHY = 12  # people in each condition
PATIENTS = 8  # in each condition: two for each quadrant
SEED = 50_000  # the rule for the stimulus's rim was chosen on seeds below this
# Each mapping is scored on V1 alone, and the atlas also on all three areas, as `assess` does.
MAPPINGS = ("atlas", "hybrid", "prf")
ANALYSES = (*MAPPINGS, "atlas, V1 to V3")
CONDITIONS = {
    "ordinary": ORDINARY,
    "hrf-early": replace(ORDINARY, hrf_shift=-2.0),
    "hrf-late": replace(ORDINARY, hrf_shift=2.0),
    "saturating": replace(ORDINARY, saturating=True),
    "atlas-error": replace(ORDINARY, atlas_error=1.5),
    "spikes": replace(ORDINARY, spikes=10),
    "sinus": replace(ORDINARY, sinus=True),
}
SEARCHED = ("ring-quadrant", "quadrant", "profile")
RUNS = {"gratings": 1, "prf": 1}
# Over all conditions: the kind of eye, an outcome, and the highest percentage that is allowed.
FIGURES = (
    ("healthy", "outside", 6),
    ("healthy", "unreliable", np.inf),
    ("quadrant", "within", 5),
    ("quadrant", "placed", np.inf),
    ("quadrant", "shown normal", np.inf),
    ("blind", "within", 0),
    ("blind", "unreliable", np.inf),
)
KNOWN_MISSES: dict[tuple[str, str, str], float] = {}
OTHER_DRAWS = 8

Mapped = dict[str, vfcortex.Measurement]  # one person, by mapping


def measured(conditions: Conditions, seed: int, defect: str | None) -> Mapped:
    """One person, by each mapping. A patient's left eye is wholly blind."""
    warnings.simplefilter("ignore", vfcortex.VfcortexWarning)
    defects = {"OD": Defect(defect), "OS": Defect("blind")} if defect else {}
    age = float(np.random.default_rng(seed).integers(20, 65))
    person = Person(f"n{seed}", "control", age, (Session(0, RUNS, defects),))
    with tempfile.TemporaryDirectory() as scratch:
        study = simulate_study(Path(scratch) / "bids", [person], conditions, seed)
        visits = {
            name: vfcortex.measure(study, person.label, settings=vfcortex.Settings(mapping=name))
            for name in MAPPINGS
        }
    tables = [visit.sectors.query("area == 'V1'") for visit in visits.values()]
    tables.append(visits["atlas"].sectors.query("layout in @SEARCHED"))
    return {
        name: vfcortex.Measurement(table, {}, visits["atlas"].info)
        for name, table in zip(ANALYSES, tables, strict=True)
    }


def scanned(conditions: Conditions, first_seed: int, defects: list[str | None]) -> list[Mapped]:
    seeds = range(SEED + first_seed, SEED + first_seed + len(defects))
    with ProcessPoolExecutor(2) as pool:
        return list(pool.map(partial(measured, conditions), seeds, defects))


def outcomes(visit: vfcortex.Measurement, norms: vfcortex.Norms, defect: str | None) -> list[Any]:
    scored, rows = vfcortex.score(visit, norms), []
    for eye, verdict in scored.tables["overall"].set_index("eye")["verdict"].items():
        own = scored.sectors[scored.sectors["eye"] == eye]
        sectors = own[own["layout"] == "ring-quadrant"]
        quadrants = own[own["layout"] == "quadrant"].groupby("sector")["deviation"].mean()
        lost = sectors["sector"].str.endswith(defect or "-")
        kind = "healthy" if defect is None else "quadrant" if eye == "OD" else "blind"
        rows.append(
            {
                "kind": kind,
                "outside": verdict == "outside",
                "within": verdict == "within",
                "unreliable": verdict == "unreliable",
                "flagged": (sectors["p"].dropna() < 0.05).mean(),
                "placed": quadrants.notna().any() and quadrants.idxmin() == defect,
                "shown normal": ((sectors["p"] >= 0.05) & sectors["informative"])[lost].mean(),
            }
        )
    return rows


def norms_of(people: list[Mapped], mapping: str) -> vfcortex.Norms:
    tables = [person[mapping].sectors for person in people]
    return vfcortex.build_norms(pd.concat(tables, ignore_index=True))


def other_controls(board: Scoreboard, people: list[Mapped]) -> None:
    """How much the false alarms depend on who the controls happen to be."""
    rng, outside = np.random.default_rng(0), []
    for _ in range(OTHER_DRAWS):
        drawn = [people[i] for i in rng.permutation(len(people))]
        norms = norms_of(drawn[:CONTROLS], ANALYSES[-1])
        rest = (new[ANALYSES[-1]] for new in drawn[CONTROLS:])
        eyes = [eye for visit in rest for eye in outcomes(visit, norms, None)]
        outside.append(100 * np.mean([eye["outside"] for eye in eyes]))
    name = f"{ANALYSES[-1]}, {OTHER_DRAWS} other draws of controls: ordinary healthy eyes outside"
    board.figure(f"{name}, mean", np.mean(outside), unit="%")
    board.figure(f"{name}, worst draw", max(outside), unit="%")


def main() -> None:
    warnings.simplefilter("ignore", vfcortex.VfcortexWarning)
    defects = [None] * HEALTHY + [*QUADRANTS] * (PATIENTS // 4)
    controls = scanned(ORDINARY, 0, [None] * CONTROLS)
    norms = {mapping: norms_of(controls, mapping) for mapping in ANALYSES}
    rows, more_ordinary = [], []
    for name in sys.argv[1:] or CONDITIONS:
        first_seed = 1000 * (1 + list(CONDITIONS).index(name))
        people = scanned(CONDITIONS[name], first_seed, defects)
        for person, defect in zip(people, defects, strict=True):
            if name == "ordinary" and defect is None:
                more_ordinary.append(person)
            for mapping, visit in person.items():
                labels = {"condition": name, "mapping": mapping}
                rows += [labels | row for row in outcomes(visit, norms[mapping], defect)]
    table = pd.DataFrame(rows)
    shown = {
        "healthy": ["outside", "unreliable", "flagged"],
        "quadrant": ["outside", "within", "placed", "shown normal"],
        "blind": ["outside", "within"],
    }
    rates = {
        kind: table[table["kind"] == kind]
        .groupby(["mapping", "condition"], sort=False)[names]
        .mean()
        for kind, names in shown.items()
    }
    print(
        (100 * pd.concat(rates, axis=1).astype(float))
        .sort_index(level=0, sort_remaining=False)
        .round()
        .to_string()
    )
    board = Scoreboard()
    for mapping, own in table.groupby("mapping"):
        for kind, column, limit in FIGURES:
            eyes = own.loc[own["kind"] == kind, column].astype(float)
            name = f"{mapping}: {len(eyes)} {kind} eyes, {column}"
            known = KNOWN_MISSES.get((mapping, kind, column))
            board.figure(name, 100 * eyes.mean(), high=limit, unit="%", known=known)
    if more_ordinary:
        other_controls(board, controls + more_ordinary)
    board.finish()


if __name__ == "__main__":
    main()
