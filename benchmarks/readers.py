"""How fast large files are read, and how well a wrongly labelled eye is caught.

Run as ``python benchmarks/readers.py``. The second part needs ``../shared/data/perimetry``.
"""

import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from targets import Scoreboard

from vfcortex.errors import InputError
from vfcortex.field.sectors import LAYOUTS, sector_names
from vfcortex.io.gaze.recording import read_gaze
from vfcortex.io.perimetry.checks import check_exam
from vfcortex.io.perimetry.exam import Exam
from vfcortex.io.perimetry.reading import read_perimetry
from vfcortex.io.stored.sector_table import read_sectors
from vfcortex.io.tables.writing import to_text

REAL = Path(__file__).parents[2] / "shared/data/perimetry"
SAMPLES = 1_000_000
Result = tuple[str, float, float, float]  # a name, a figure, and the range allowed


def timed(name: str, limit: float, read: Callable[[], object]) -> Result:
    start = time.process_time()
    read()
    seconds = time.process_time() - start
    return f"{name} (CPU s)", seconds, -np.inf, limit


def speed(folder: Path) -> Iterator[Result]:
    rng = np.random.default_rng(0)
    rows = [
        (eye, area, frequency, layout, sector)
        for eye in ("OD", "OS")
        for area in ("V1", "V2", "V3")
        for frequency in (0.3, 1, 3, 6, 12)
        for layout in LAYOUTS
        for sector in sector_names(layout, eye)
    ]
    table = pd.DataFrame(rows, columns=["eye", "area", "spatial_frequency", "layout", "sector"])
    table[["value", "se", "area_mm2"]] = rng.random((len(table), 3))
    facts = {"mapping": "atlas", "metric": "slope", "status": "ok", "date": "2026-01-01"}
    text = to_text(table.assign(participant_id="WHO", n_vertices=50, simulated=True, **facts))
    for n in range(200):
        (folder / f"{n}_sectors.tsv").write_text(text.replace("WHO", f"sub-{n}"))
        (folder / f"{n}_sectors.json").write_text("{}")
    yield timed(f"200 sector tables of {len(table):,} rows", 10, lambda: read_sectors(folder))

    gaze = pd.DataFrame(rng.normal(size=(SAMPLES, 2)).round(3), columns=["x", "y"])
    gaze.insert(0, "time", np.arange(SAMPLES) / 1000)
    gaze.to_csv(folder / "gaze.tsv", sep="\t", index=False)
    yield timed("a million gaze samples, as a table", 3, lambda: read_gaze(folder / "gaze.tsv"))
    samples = "".join(f"{n}\t  512.{n % 10}\t  384.0\t 900.0\t...\n" for n in range(SAMPLES))
    head = "** \nMSG 0 GAZE_COORDS 0 0 1023 767\nSTART 0 LEFT SAMPLES\n"
    (folder / "gaze.asc").write_text(f"{head}{samples}END {SAMPLES} SAMPLES RES 35 35\n")
    yield timed("a million gaze samples, as ASC", 3, lambda: read_gaze(folder / "gaze.asc"))


def refused(exam: Exam) -> bool:
    try:
        check_exam(exam)
    except InputError:
        return True
    return False


def without_nasal_points(exam: Exam) -> Exam:
    kept = np.abs(exam.x) < 27
    return replace(exam, x=exam.x[kept], y=exam.y[kept], sensitivity=exam.sensitivity[kept])


def wrong_eyes() -> Iterator[Result]:
    files = [*REAL.glob("*24d2*.csv"), REAL / "small_UWHVF.csv"]
    read = (exam for file in files for exam in read_perimetry(file, confirm_eye=True))
    exams = [replace(exam, eye_confirmed=False) for exam in read]
    swapped = [replace(exam, eye="OS" if exam.eye == "OD" else "OD") for exam in exams]
    n, false, caught = len(exams), sum(map(refused, exams)), sum(map(refused, swapped))
    yield f"Of {n} real 24-2 exams, wrongly refused", false, -np.inf, 0
    yield "  refused with the eye swapped", caught, n, np.inf
    caught = sum(refused(without_nasal_points(exam)) for exam in swapped)
    yield "  the same, by the blind spot alone", caught, -np.inf, np.inf


def main() -> None:
    board = Scoreboard()
    with tempfile.TemporaryDirectory() as folder:
        results = [*speed(Path(folder)), *(wrong_eyes() if REAL.is_dir() else ())]
    for result in results:
        board.figure(*result)
    board.finish()


if __name__ == "__main__":
    main()
