"""How long it takes to build norms and to score a visit, in CPU seconds.

    python benchmarks/norms_speed.py

Each visit is as large as `assess` makes one from nCSF runs: two eyes, three areas, seven slopes,
four other metrics and every layout. The growth with the number of controls is timed on two slopes
in three layouts.
"""

import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

from targets import Scoreboard

from vfcortex.errors import VfcortexWarning
from vfcortex.field import schema, sectors
from vfcortex.measurement import Measurement
from vfcortex.normative.model.build import build_norms
from vfcortex.normative.model.norms import read_norms, write_norms
from vfcortex.normative.scoring.sectors import score
from vfcortex.simulate.cohort import simulate_cohort

T = TypeVar("T")
MEASURES = [
    *(("slope", frequency) for frequency in (0.3, 0.5, 1.0, 3.0, 6.0, 12.0, 18.0)),
    *((metric, None) for metric in ("auc", "sfp", "psft_peak", "responsive")),
]
cohort = partial(
    simulate_cohort,
    eyes=("OD", "OS"),
    areas=schema.AREAS,
    measures=MEASURES,
    layouts=sectors.LAYOUTS,
)


def timed(work: Callable[[], T]) -> tuple[T, float]:
    start = time.process_time()
    return work(), time.process_time() - start


def main(board: Scoreboard, path: Path) -> None:
    controls = cohort(100)
    first, second = (Measurement(cohort(1, seed=seed)) for seed in (1, 2))
    board.figure("Rows in a visit", len(first.sectors))
    seconds = timed(lambda: write_norms(build_norms(controls), path))[1]
    board.figure("Build and write norms for 100 controls", seconds, high=60, unit=" s")
    norms, seconds = timed(lambda: read_norms(path))
    board.figure(f"Read them ({path.stat().st_size / 1e6:.0f} MB)", seconds, unit=" s")
    for name, visit in (("a first visit", first), ("another", second)):
        board.figure(f"Score {name}", timed(partial(score, visit, norms))[1], high=1, unit=" s")
    control = Measurement(controls[controls["participant_id"] == "sub-c01"])
    seconds = timed(lambda: score(control, norms))[1]
    board.figure("Score a control, fitting the model again to the other 99", seconds, unit=" s")

    smaller = {"measures": MEASURES[:2], "layouts": ("ring-quadrant", "profile", "24-2-points")}
    few, many = (timed(partial(build_norms, cohort(n, **smaller)))[1] for n in (100, 1000))
    board.figure("Time for 1,000 controls over that for 100", many / few, high=12)


if __name__ == "__main__":
    warnings.simplefilter("ignore", VfcortexWarning)
    scoreboard = Scoreboard()
    with tempfile.TemporaryDirectory() as scratch:
        main(scoreboard, Path(scratch) / "norms.json")
    scoreboard.finish()
