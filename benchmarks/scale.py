"""Time and memory of ``assess`` over 20 visits and over 200, with six controls in each."""

import shutil
import tempfile
from pathlib import Path

from processes import VFCORTEX, timed
from targets import Scoreboard

CONTROLS = 6


def add_patients(study: Path, first: int, last: int) -> None:
    """Add copies of the controls, as patients."""
    for number in range(first, last):
        old, new = f"sub-c{number % CONTROLS + 1:02}", f"sub-p{number:03}"
        for path in list(study.rglob(f"{old}/**/*")):
            if path.is_file():
                copy = study / str(path.relative_to(study)).replace(old, new)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(path, copy)
        with (study / "participants.tsv").open("a") as people:
            people.write(f"{new}\tpatient\t40\tsimulated\n")


def main() -> None:
    board, found, have = Scoreboard(), {}, CONTROLS
    with tempfile.TemporaryDirectory() as scratch:
        study = Path(scratch) / "bids"
        timed(
            VFCORTEX, "simulate", study, "--controls", CONTROLS, "--patient", "none", "--binocular"
        )
        for count in (20, 200):
            add_patients(study, have, count)
            have, out = count, Path(scratch) / str(count)
            seconds, memory = found[count] = timed(VFCORTEX, "assess", study, out, "--jobs", 2)
            board.figure(f"{count} visits: reports", len(list(out.rglob("*_report.pdf"))), count)
            board.figure(f"{count} visits: time a visit", seconds / count, unit=" s")
            board.figure(f"{count} visits: largest process", memory, unit=" GB")
    board.figure("time, 200 over 20", found[200][0] / found[20][0], high=11)
    board.figure("memory, 200 over 20", found[200][1] / found[20][1], high=1.2)
    board.finish()


if __name__ == "__main__":
    main()
