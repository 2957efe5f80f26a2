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

CONTROLS, HEALTHY, PATIENTS = 20, 12, 8
MAPPINGS = ("atlas", "prf", "hybrid")
CONDITIONS = {
    "ordinary": ORDINARY,
    "hrf-early": replace(ORDINARY, hrf_shift=-2.0),
    "hrf-late": replace(ORDINARY, hrf_shift=2.0),
    "saturating": replace(ORDINARY, saturating=True),
    "atlas-error": replace(ORDINARY, atlas_error=1.5),
    "spikes": replace(ORDINARY, spikes=10),
    "sinus": replace(ORDINARY, sinus=True),
}
RUNS = {"gratings": 1, "prf": 1}


def measured(conditions: Conditions, seed: int, defect: str | None) -> list[vfcortex.Measurement]:
    """One person, by each mapping. A patient's left eye is wholly blind."""
    warnings.simplefilter("ignore", vfcortex.VfcortexWarning)
    defects = {"OD": Defect(defect), "OS": Defect("blind")} if defect else {}
    age = float(np.random.default_rng(seed).integers(20, 65))
    person = Person(f"n{seed}", "control", age, (Session(0, RUNS, defects),))
    with tempfile.TemporaryDirectory() as scratch:
        study = simulate_study(Path(scratch) / "bids", [person], conditions, seed)
        visits = [
            vfcortex.measure(study, person.label, settings=vfcortex.Settings(mapping=mapping))
            for mapping in MAPPINGS
        ]
    return [vfcortex.Measurement(v.sectors[v.sectors["area"] == "V1"], {}, v.info) for v in visits]


def outcomes(visit: vfcortex.Measurement, norms: vfcortex.Norms, defect: str | None) -> list[Any]:
    scored, rows = vfcortex.score(visit, norms), []
    for eye, verdict in scored.tables["verdicts"].set_index("eye")["verdict"].items():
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


def main() -> None:
    warnings.simplefilter("ignore", vfcortex.VfcortexWarning)
    defects = [None] * HEALTHY + [*QUADRANTS] * (PATIENTS // 4)
    rows = []
    with ProcessPoolExecutor(2) as pool:
        controls = list(pool.map(partial(measured, ORDINARY), range(CONTROLS), [None] * CONTROLS))
        norms = [
            vfcortex.build_norms(pd.concat([visit.sectors for visit in visits], ignore_index=True))
            for visits in zip(*controls, strict=True)
        ]
        for name in sys.argv[1:] or CONDITIONS:
            first = 1000 * (1 + list(CONDITIONS).index(name))
            seeds = range(first, first + len(defects))
            people = pool.map(partial(measured, CONDITIONS[name]), seeds, defects)
            for defect, visits in zip(defects, people, strict=True):
                for mapping, visit, reference in zip(MAPPINGS, visits, norms, strict=True):
                    labels = {"condition": name, "mapping": mapping}
                    rows += [labels | row for row in outcomes(visit, reference, defect)]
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
    for mapping in MAPPINGS:
        mean = {kind: 100 * rate.loc[mapping].mean() for kind, rate in rates.items()}
        board.figure(
            f"{mapping}: healthy eyes outside", mean["healthy"]["outside"], high=6, unit="%"
        )
        board.figure(
            f"{mapping}: lost quadrants within", mean["quadrant"]["within"], high=5, unit="%"
        )
        board.figure(f"{mapping}: blind eyes within", mean["blind"]["within"], high=0, unit="%")
    board.finish()


if __name__ == "__main__":
    main()
