"""Confirmed change in simulated patients: false alarms when stable, and recovery called harm.

Run ``python benchmarks/change.py``. Each figure pools patients from ten labs, which each build
norms from their own 20 controls. The rule was designed on seeds below 10,000.
"""

import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from targets import Scoreboard

from vfcortex.arrays import Array
from vfcortex.errors import VfcortexWarning
from vfcortex.field.sectors import sector_names
from vfcortex.normative.change.progression import progress
from vfcortex.normative.model.build import build_norms
from vfcortex.normative.model.norms import Norms
from vfcortex.simulate.cohort import (
    VARIATIONS,
    Loss,
    Variation,
    everywhere,
    region,
    simulate_cohort,
)

LABS = 10
CONTROL_SEED, PATIENT_SEED = 25_000, 26_000
SECTORS = sector_names("ring-quadrant")
WHOLE_VISIT = {
    "eyes": ("OD", "OS"),
    "areas": ("V1", "V2", "V3"),
    "measures": (("slope", 0.3), ("slope", 3.0)),
}


def central(x: Array, y: Array) -> Array:
    """12 of the 20 sectors."""
    return np.hypot(x, y) < 9.5


def recovery(start: float, end: float, rest: float) -> list[Loss]:
    """The centre goes from one share of the normal response to another. The rest is stable."""
    return [
        Loss(central, start, visits=[1]),
        Loss(central, end, visits=[2, 3]),
        Loss(lambda x, y: ~central(x, y), rest),
    ]


RECOVERED = {
    "0 to 50%, the rest blind": recovery(0, 0.5, 0),
    "10 to 50%, the rest normal": recovery(0.1, 0.5, 1),
    "20 to 100%, the rest at 20%": recovery(0.2, 1, 0.2),
    "10 to 35 to 70%, the rest normal": [
        Loss(central, share, visits=[visit]) for visit, share in enumerate((0.1, 0.35, 0.7), 1)
    ],
}
# Harm is likeliest to be called where recovery is too slight to detect. Finding it is no target.
SLIGHTLY_RECOVERED = {"50 to 100%": recovery(0.5, 1, 1), "80 to 100%": recovery(0.8, 1, 1)}


@cache
def lab_norms(lab: int, variation: str, repeated: int, **design: Any) -> Norms:
    """From 20 controls, of whom ``repeated`` are scanned twice."""
    controls = simulate_cohort(20, variation=variation, seed=CONTROL_SEED + lab, visits=2, **design)
    again = controls["participant_id"].isin(controls["participant_id"].unique()[:repeated])
    return build_norms(controls[again | (controls["session_id"] == "ses-1")])


def reported(
    n: int,
    variation: str,
    repeated: int,
    losses: Sequence[Loss] = (),
    *,
    tested: int = 20,
    visits: int = 3,
    patients_vary: Variation | None = None,
    **design: Any,
) -> pd.DataFrame:
    """For each patient, all that is said at any visit: ``confirmed``, and ``unconfirmed``."""
    said = []
    for lab in range(LABS):
        patients = simulate_cohort(
            n // LABS,
            variation=patients_vary or variation,
            seed=PATIENT_SEED + 100 * tested + lab,
            visits=visits,
            losses=losses,
            **design,
        )
        patients.loc[~patients["sector"].isin(SECTORS[-tested:]), "status"] = "not-mapped"
        tables = progress(patients, lab_norms(lab, variation, repeated, **design))
        events, findings = (
            tables[name].set_index("participant_id").astype(str).fillna("")
            for name in ("events", "findings")
        )
        confirmed = pd.concat([events["event"], events["pattern_event"], findings["finding"]])
        words = {"confirmed": confirmed, "unconfirmed": findings["unconfirmed"]}
        said.append(pd.DataFrame({name: w.groupby(level=0).sum() for name, w in words.items()}))
    return pd.concat(said)


def percent(words: pd.Series, pattern: str = "worsening|improvement") -> float:
    return 100 * float(words.str.contains(pattern).mean())


def cohort(board: Scoreboard, variation: str, repeated: int) -> None:
    """The targets, in one kind of cohort."""
    name = f"{variation}, {repeated} repeat controls"
    paper = variation == "paper"
    n = (400 if paper else 300) if repeated else 100
    for tested in (4, 8, 11, 12, 16, 20) if paper else (4, 20):
        said = reported(n, variation, repeated, tested=tested)["confirmed"]
        board.figure(f"{name}, stable, {tested} sectors: % of {n} changed", percent(said), high=5)
    n = 200 if paper else 100
    for case, losses in (RECOVERED | SLIGHTLY_RECOVERED if paper else RECOVERED).items():
        said = reported(n, variation, repeated, losses)
        harm = percent(said["confirmed"] + said["unconfirmed"], "worsening")
        board.figure(f"{name}, {case}: % of {n} with any worsening", harm, high=5)
        found = percent(said["confirmed"], "improvement")
        board.figure(f"{name}, {case}: % improved", found, *((90,) if case in RECOVERED else ()))


def main() -> None:
    board = Scoreboard()
    warnings.simplefilter("ignore", VfcortexWarning)
    for variation in VARIATIONS:
        for repeated in (20, 0):
            cohort(board, variation, repeated)
    stable = {
        "blind": reported(200, "paper", 20, [Loss(everywhere, 0)]),
        "4 repeat controls": reported(300, "paper", 4),
        "8 visits": reported(300, "paper", 20, visits=8),
        "2 eyes, 3 areas, 2 frequencies": reported(200, "paper", 20, **WHOLE_VISIT),
    }
    for name, said in stable.items():
        changed = percent(said["confirmed"])
        board.figure(f"paper, stable, {name}: % of {len(said)} ever changed", changed, high=5)
    # The limits assume that patients vary as the controls do, so this has no target.
    unsteady = Variation(day_sd=0.16, scan_pattern_sd=0.08)
    said = reported(300, "paper", 20, patients_vary=unsteady)["confirmed"]
    board.figure("paper, stable, twice as unsteady as controls: % of 300 changed", percent(said))
    halved = [Loss(region("quadrant", "upper-left"), 0.5, visits=[2, 3])]
    for repeated in (20, 4, 0):
        found = percent(reported(200, "paper", repeated, halved)["confirmed"], "worsening")
        board.figure(f"paper, {repeated} repeat controls, a quadrant halved: % worsened", found)
    board.finish()


if __name__ == "__main__":
    main()
