"""A full-size visit, from files to PDF, against what nibabel takes merely to read those files."""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nibabel as nib
import numpy as np
from processes import VFCORTEX, timed
from targets import Scoreboard

VOLUMES = 520
READ = """
import sys, time, nibabel
start = time.perf_counter()
for path in sys.argv[2:]:
    nibabel.load(path)
open(sys.argv[1], "w").write(str(time.perf_counter() - start))
"""


def lengthen(path: Path) -> None:
    """Pad a run with rest, and give it the full float32 precision that resampled data have."""
    data = np.array([array.data for array in nib.load(path).darrays])
    data = np.vstack([data, np.tile(data.mean(axis=0), (VOLUMES - len(data), 1))])
    data += np.random.default_rng(0).standard_normal(data.shape, np.float32)
    nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(v) for v in data]).to_filename(path)


def make_study(study: Path) -> None:
    size = ["--mesh-level", 7, "--tr", 1, "--runs", 3, "--binocular"]
    timed(VFCORTEX, "simulate", study, "--controls", 1, "--patient", "none", *size)
    for path in study.rglob("*confounds*.tsv"):
        lines = path.read_text().splitlines(keepends=True)
        path.write_text("".join(lines + lines[-1:] * (VOLUMES + 1 - len(lines))))
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(lengthen, study.rglob("*.gii")))


def main() -> None:
    board = Scoreboard()
    with tempfile.TemporaryDirectory() as scratch:
        # A folder given on the command line keeps the study, for profiling.
        study, out = Path(sys.argv[1] if sys.argv[1:] else scratch) / "bids", Path(scratch)
        if not study.exists():
            make_study(study)
        timed(sys.executable, "-c", READ, out / "seconds", *study.rglob("*.gii"))
        reading = float((out / "seconds").read_text())
        seconds, memory = timed(VFCORTEX, "assess", study, out / "out", "participant")
    board.figure("nibabel reads 6 files of 163,842 vertices by 520 volumes", reading, unit=" s")
    board.figure("assess, start-up and PDF included", seconds, unit=" s")
    board.figure("ratio", seconds / reading, high=1.5)
    board.figure("peak memory", memory, high=1.5, unit=" GB")
    answers = sorted(timed(VFCORTEX, "--help")[0] for _ in range(5))
    board.figure("vfcortex --help, median of 5", answers[2], high=0.5, unit=" s")
    board.finish()


if __name__ == "__main__":
    main()
