"""How often the check of imported maps refuses a patient's right map, or passes a flipped one.

The people are simulated, with the atlas as wrong as it has been measured to be, and smooth stray
fits wherever they are blind. Exits 1 on a miss.
"""

import sys
import tempfile
import warnings
from collections import Counter, defaultdict
from pathlib import Path

import pandas as pd
from targets import Scoreboard

from vfcortex.errors import InputError, VfcortexWarning

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
import planted_maps

PEOPLE = 20


def faults(fits: pd.DataFrame) -> list[pd.DataFrame]:
    return [fits.assign(y=-fits.y), fits.assign(x=-fits.x), fits.assign(x=fits.y, y=fits.x)]


def outcome(brain: planted_maps.Brain, fits: pd.DataFrame, folder: Path) -> str:
    try:
        maps = brain.load(brain.save_fits(folder, fits, name="{hemi}.{quantity}"))
    except InputError:
        return "refused"
    return "warned" if maps.notes else "passed"


def main() -> None:
    board = Scoreboard()
    warnings.simplefilter("ignore", VfcortexWarning)
    right: dict[str, Counter[str]] = defaultdict(Counter)
    wrong: dict[str, Counter[str]] = defaultdict(Counter)
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(PEOPLE):
            brain = planted_maps.brain(seed)
            for name, seen in (planted_maps.visions(brain.truth) | {"blind": False}).items():
                fits = brain.fits(seen, seed)
                right[name][outcome(brain, fits, Path(scratch))] += 1
                wrong[name].update(outcome(brain, fault, Path(scratch)) for fault in faults(fits))
    print(f"{'':<18}{'right maps':<28}flipped or swapped maps")
    for name in right:
        good, bad = (
            ", ".join(f"{n} {what}" for what, n in sorted(counts[name].items()))
            for counts in (right, wrong)
        )
        print(f"{name:<18}{good:<28}{bad}")
    alarms = sum(counts["refused"] for counts in right.values())
    silent = sum(counts["passed"] for counts in wrong.values())
    board.figure("Right maps refused", alarms, high=0)
    board.figure("Wrong maps passed silently", silent, high=0)
    board.finish()


if __name__ == "__main__":
    main()
