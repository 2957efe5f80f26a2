"""The time, size and length of a scored visit's clinic report: python benchmarks/reports.py"""

import re
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from targets import Scoreboard

from vfcortex.field.sectors import LAYOUTS
from vfcortex.measurement import Measurement
from vfcortex.measuring.visit import measure
from vfcortex.normative.model.build import build_norms
from vfcortex.normative.scoring.sectors import score
from vfcortex.reports.visit.document import render
from vfcortex.simulate.cohort import simulate_cohort
from vfcortex.simulate.people import Conditions, Defect, Person, Session
from vfcortex.simulate.study import simulate_study

MOST_SECONDS = 0.7
MOST_KILOBYTES = 300
MOST_PAGES = 8


def scanned(folder: Path) -> Measurement:
    """A patient with a lost quadrant, measured from simulated scans of both eyes."""
    controls = [Person(f"c{index}") for index in range(5)]
    session = Session(defects={"OD": Defect("upper-left")})
    simulate_study(folder, [*controls, Person("p", "patient", sessions=(session,))], Conditions())
    norms = build_norms(pd.concat([measure(folder, each.label).sectors for each in controls]))
    return score(measure(folder, "p"), norms)


def tabulated(count: int) -> Measurement:
    """A sector table with many frequencies."""
    measures = [("slope", float(each)) for each in np.geomspace(0.5, 12, count).round(2)]
    table = simulate_cohort(6, eyes=("OD", "OS"), measures=measures, layouts=LAYOUTS)
    own = table["participant_id"] == table["participant_id"].iloc[0]
    return score(Measurement(table[own]), build_norms(table[~own]))


def report(board: Scoreboard, name: str, measurement: Measurement, path: Path) -> None:
    times = []
    for _ in range(5):
        start = time.process_time()
        render(measurement, path)
        times.append(time.process_time() - start)
    content, seconds = path.read_bytes(), statistics.median(times)
    kilobytes, pages = len(content) / 1000, len(re.findall(rb"/Type /Page\b", content))
    board.figure(f"{name}, time", seconds, high=MOST_SECONDS, unit=" CPU s")
    board.figure(f"{name}, size", kilobytes, high=MOST_KILOBYTES, unit=" kB")
    board.figure(f"{name}, pages", pages, high=MOST_PAGES)


def main() -> None:
    board = Scoreboard()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        visits = {"Scans, 2 frequencies": scanned(folder / "bids"), "Table, 40": tabulated(40)}
        for name, visit in visits.items():
            report(board, name, visit, folder / "report.pdf")
    board.finish()


if __name__ == "__main__":
    main()
