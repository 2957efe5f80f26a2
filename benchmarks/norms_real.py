"""The norms' false alarms and detection in real people, cross-validated by person.

    python benchmarks/norms_real.py [FOLDER]

FOLDER, by default ../shared/data, holds ``hcp-cohort`` (Human Connectome Project, 7 T retinotopy)
and ``perimetry`` (vfctrSunyiu24d2.csv and vfpwgSunyiu24d2.csv from the R package visualFields).
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from targets import Scoreboard

from vfcortex import Measurement, VfcortexWarning, build_norms, score_sectors

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from norms_real_people import QUADRANTS, RINGS, HcpPeople, perimetry_table

DATA = Path(__file__).parents[2] / "shared" / "data"
# Release 1.0.0, given the same tables, called V1 outside normal limits for this many of the 40.
FOUND_BY_RELEASE_1_0 = 31
DRAWS = {7: 30, 20: 12, 60: 8}


def percent_below(results: list[Measurement], column: str, level: float) -> float:
    rows = pd.concat(result.sectors for result in results)
    p = rows.loc[rows["layout"] != "profile", column].dropna()
    return 100 * float((p < level).mean())


def eyes(results: list[Measurement]) -> pd.DataFrame:
    table = pd.concat(result.tables["overall"] for result in results)
    return table.assign(outside=table["verdict"] == "outside")


def hcp(board: Scoreboard, folder: Path) -> None:
    people = HcpPeople(folder)
    tables = [people.table(person) for person in range(len(people))]
    healthy, ill, rings = [], [], []
    for person, table in enumerate(tables):
        norms = build_norms(pd.concat(tables[:person] + tables[person + 1 :]))
        healthy.append(score_sectors(table, norms))
        lost = pd.concat(people.table(person, quadrant, 0.5) for quadrant in QUADRANTS)
        ill.append(score_sectors(lost, norms))
        rings.append(score_sectors(pd.concat(people.table(person, r, 0.25) for r in RINGS), norms))
    name, found = "HCP, each person against the other nine", eyes(ill).query("outside")
    board.figure(f"{name}: healthy people outside, of 10", eyes(healthy)["outside"].sum(), high=1)
    for level in (0.05, 0.01):
        below = percent_below(healthy, "p", level)
        board.figure(f"{name}: sectors at p < {level}", below, unit="%")
    board.figure(f"{name}: half-lost quadrants found, of 40", len(found), low=FOUND_BY_RELEASE_1_0)
    quadrant = found["session_id"].str.replace(r"ses-(upper|lower)", r"\1-", regex=True)
    named = sum(own in place for own, place in zip(quadrant, found["location"], strict=True))
    board.figure(f"{name}: of those, located in that very quadrant", named)
    for ring, (low, high) in RINGS.items():
        count = eyes(rings).query(f"session_id == 'ses-{ring}'")["outside"].sum()
        board.figure(f"{name}: {low:g}° to {high:g}° at a quarter is found, of 10", count)


def perimetry(board: Scoreboard, folder: Path) -> None:
    def report(name: str, results: list[Measurement]) -> None:
        for kind, column in (("total", "p"), ("pattern", "pattern_p")):
            words = f"Perimetry, {name}: {kind} deviation at p <"
            board.figure(f"{words} 0.05", percent_below(results, column, 0.05), 3, 7, "%")
            board.figure(f"{words} 0.01", percent_below(results, column, 0.01), high=2, unit="%")
        outside = 100 * eyes(results)["outside"].mean()
        board.figure(f"Perimetry, {name}: eyes outside", outside, high=7, unit="%")

    controls = perimetry_table(folder / "vfctrSunyiu24d2.csv")
    people, norms = controls["participant_id"].unique(), build_norms(controls)
    report(f"{len(people)} controls left out in turn", [score_sectors(controls, norms)])
    rng = np.random.default_rng(1)
    for n, draws in DRAWS.items():
        chosen = [rng.choice(people, n, replace=False) for _ in range(draws)]
        inside = [controls["participant_id"].isin(draw) for draw in chosen]
        results = [score_sectors(controls[~c], build_norms(controls[c])) for c in inside]
        report(f"{n} controls drawn", results)

    patient = eyes([score_sectors(perimetry_table(folder / "vfpwgSunyiu24d2.csv"), norms)])
    for eye, fields in patient.groupby("eye"):
        name, outside = f"Glaucoma patient, {eye}", fields["outside"]
        board.figure(
            f"{name}: fields outside, of {len(fields)}",
            outside.sum(),
            len(fields),
            known=12 if eye == "OS" else None,
        )
        board.figure(f"{name}: the last field is outside", outside.iloc[-1], low=1)


if __name__ == "__main__":
    warnings.simplefilter("ignore", VfcortexWarning)
    data = Path(sys.argv[1]) if sys.argv[1:] else DATA
    scoreboard = Scoreboard()
    for part, place in ((hcp, data / "hcp-cohort"), (perimetry, data / "perimetry")):
        if place.is_dir():
            part(scoreboard, place)
        else:
            print(f"SKIPPED: {place} is absent")
    scoreboard.finish()
