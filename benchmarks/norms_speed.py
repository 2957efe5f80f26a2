"""How long it takes to build norms and to score a visit, in CPU seconds.

    python benchmarks/norms_speed.py

Each visit is as large as `assess` makes one from nCSF runs: two eyes, three areas, seven slopes,
four other metrics and every layout.
"""

import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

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


def main(folder: Path) -> bool:
    misses = []

    def timed(name: str, work: Callable[[], T], target: float | None = None) -> T:
        start = time.process_time()
        result = work()
        seconds = time.process_time() - start
        misses.append(target is not None and seconds >= target)
        aim = f"  target under {target:g} s" if target else ""
        print(f"{name:44}{seconds:6.2f} s{aim}" + "  MISS" * misses[-1])
        return result

    controls, path = cohort(100), folder / "norms.json"
    first, second = (Measurement(cohort(1, seed=seed)) for seed in (1, 2))
    print(f"{len(first.sectors)} rows a visit")
    timed(
        "build and write norms for 100 controls",
        lambda: write_norms(build_norms(controls), path),
        30,
    )
    norms = timed(f"read them ({path.stat().st_size / 1e6:.0f} MB)", lambda: read_norms(path))
    timed("score a first visit, fitting every model", lambda: score(first, norms), 1)
    timed("score another", lambda: score(second, norms), 1)
    control = Measurement(controls[controls["participant_id"] == "sub-c01"])
    timed("score a control against the other 99", lambda: score(control, norms), 1)
    return not any(misses)


if __name__ == "__main__":
    warnings.simplefilter("ignore", VfcortexWarning)
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(0 if main(Path(scratch)) else 1)
