"""A full-size visit, from files to PDF, against what nibabel takes merely to read those files.

Times are CPU time. Run as ``python benchmarks/full_visit.py [FOLDER]``; a folder keeps the study.
"""

import resource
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
start = time.process_time()
for path in sys.argv[2:]:
    nibabel.load(path)
open(sys.argv[1], "w").write(str(time.process_time() - start))
"""
# `vfcortex assess`, with a stopwatch on every check that it makes of the images.
ASSESS = """
import sys, time
from vfcortex.cli.app import main
from vfcortex.measuring import eye, loading, run_checks

seconds = []
def watch(owner, name):
    function = getattr(owner, name)
    def watched(*arguments):
        start = time.process_time()
        result = function(*arguments)
        seconds.append(time.process_time() - start)
        return result
    setattr(owner, name, watched)

watch(eye, "check_runs"), watch(eye, "check_bold_alignment")
watch(loading, "empty_volumes"), watch(run_checks.CopyFinder, "check")
status = main(["assess", *sys.argv[2:]])
open(sys.argv[1], "w").write(str(sum(seconds)))
sys.exit(status)
"""


def lengthen(path: Path) -> None:
    """Pad a run with rest, and give it the full float32 precision that resampled data have."""
    data = np.array([array.data for array in nib.load(path).darrays])
    data = np.vstack([data, np.tile(data.mean(axis=0), (VOLUMES - len(data), 1))])
    data += np.random.default_rng(list(path.name.encode())).standard_normal(data.shape, np.float32)
    nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(v) for v in data]).to_filename(path)


def make_study(study: Path) -> None:
    size = ["--mesh-level", 7, "--tr", 1, "--runs", 3, "--binocular"]
    timed(VFCORTEX, "simulate", study, "--controls", 1, "--patient", "none", *size)
    for path in study.rglob("*confounds*.tsv"):
        lines = path.read_text().splitlines(keepends=True)
        path.write_text("".join(lines + lines[-1:] * (VOLUMES + 1 - len(lines))))
    # In another process, since a child's peak memory starts from its parent's.
    with ProcessPoolExecutor(1) as pool:
        list(pool.map(lengthen, study.rglob("*.gii")))


def cpu_and_memory(*command: object) -> tuple[float, float]:
    """A command's CPU seconds, and its peak memory in GB."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    memory = timed(*command)[1]
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, memory


def main() -> None:
    board = Scoreboard()
    with tempfile.TemporaryDirectory() as scratch:
        study, out = Path(sys.argv[1] if sys.argv[1:] else scratch) / "bids", Path(scratch)
        if not study.exists():
            make_study(study)
        timed(sys.executable, "-c", READ, out / "reading", *study.rglob("*.gii"))
        assess = (sys.executable, "-c", ASSESS, out / "checks", study, out / "out", "participant")
        seconds, memory = cpu_and_memory(*assess)
        reading, checks = (float((out / name).read_text()) for name in ("reading", "checks"))
    board.figure("nibabel reads 6 files of 163,842 vertices by 520 volumes", reading, unit=" s")
    board.figure("assess, start-up and PDF included", seconds, unit=" s")
    board.figure("assess over nibabel's read", seconds / reading, high=1)
    board.figure("Peak memory", memory, high=0.6, unit=" GB")
    board.figure("Time added by the checks", 100 * checks / (seconds - checks), high=10, unit="%")
    answers = sorted(cpu_and_memory(VFCORTEX, "--help")[0] for _ in range(5))
    board.figure("vfcortex --help, median of 5", answers[2], high=0.5, unit=" s")
    board.finish()


if __name__ == "__main__":
    main()
