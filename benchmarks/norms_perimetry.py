"""The norms' false alarms on real perimetry, cross-validated by person.

    python benchmarks/norms_perimetry.py [FOLDER]

FOLDER holds vfctrSunyiu24d2.csv and vfpwgSunyiu24d2.csv from the R package visualFields.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from vfcortex.errors import VfcortexWarning
from vfcortex.field import grid
from vfcortex.io.perimetry.reading import read_perimetry
from vfcortex.measurement import Measurement
from vfcortex.normative.model.build import build_norms
from vfcortex.normative.scoring.sectors import score_sectors

DATA = Path(__file__).parents[2] / "shared" / "data" / "perimetry"
DRAWS = 60


def as_sectors(file: Path) -> pd.DataFrame:
    """Exams as a sector table, as the patient sees the field."""
    tables = [
        pd.DataFrame(
            {
                "participant_id": exam.participant,
                "session_id": exam.name,
                "eye": exam.eye,
                "age": exam.age,
                "sector": [grid.point_name(x, y) for x, y in zip(exam.x, exam.y, strict=True)],
                "value": exam.sensitivity,
            }
        )
        for exam in read_perimetry(file)
    ]
    measure = {"area": "eye", "mapping": "perimetry", "metric": "sensitivity", "layout": "24-2"}
    return pd.concat(tables, ignore_index=True).assign(**measure)


def report(name: str, results: list[Measurement]) -> bool:
    sectors = pd.concat(result.sectors for result in results)
    verdicts = pd.concat(result.tables["verdicts"] for result in results)
    t5, t1, p5, p1 = (
        100 * (sectors[column].dropna() < level).mean()
        for column in ("p", "pattern_p")
        for level in (0.05, 0.01)
    )
    outside = 100 * (verdicts["verdict"] == "outside").mean()
    met = 3 <= t5 <= 7 and 3 <= p5 <= 7
    print(f"{name:28}{t5:9.1f}{t1:5.1f}{p5:13.1f}{p1:5.1f}{outside:9.1f}" + "  MISS" * (not met))
    return bool(met)


def main(folder: Path) -> bool:
    controls = as_sectors(folder / "vfctrSunyiu24d2.csv")
    people = controls["participant_id"].unique()
    norms = build_norms(controls)
    print("False alarms, %. Target: 3 to 7 at p < 0.05")
    print(f"{'norms':28}total .05  .01  pattern .05  .01  outside")
    passed = report(f"{len(people)} controls, leave-one-out", [score_sectors(controls, norms)])
    rng = np.random.default_rng(0)
    for n in (7, 20, 60):
        draws = [rng.choice(people, n, replace=False) for _ in range(DRAWS)]
        chosen = [controls["participant_id"].isin(draw) for draw in draws]
        results = [score_sectors(controls[~c], build_norms(controls[c])) for c in chosen]
        passed &= report(f"{n} drawn, the rest scored", results)

    patient = score_sectors(as_sectors(folder / "vfpwgSunyiu24d2.csv"), norms).tables["verdicts"]
    for eye, fields in patient.groupby("eye"):
        outside = fields["verdict"] == "outside"
        print(
            f"Glaucoma patient, {eye}: {outside.sum()} of {len(outside)} fields outside; "
            f"the last is {fields['verdict'].iloc[-1]}. Target: outside"
        )
        passed &= bool(outside.iloc[-1])
    return passed


if __name__ == "__main__":
    warnings.simplefilter("ignore", VfcortexWarning)
    sys.exit(0 if main(Path(sys.argv[1]) if sys.argv[1:] else DATA) else 1)
