"""False alarms and detection of the norms, in simulated cohorts.

    python benchmarks/norms_calibration.py [calibration] [detection]

Each figure averages over many independent sets of controls, each scoring new people.
"""

import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.errors import VfcortexWarning
from vfcortex.measurement import Measurement
from vfcortex.normative.model.build import build_norms
from vfcortex.normative.model.norms import Norms
from vfcortex.normative.scoring.sectors import score_sectors
from vfcortex.simulate.cohort import Loss, Population, everywhere, region, simulate_cohort

SETS_OF_CONTROLS = {5: 200, 7: 200, 20: 80, 60: 40}
NEW_PEOPLE = 1600
USUAL = Population()
QUADRANT = region("quadrant", "upper-left")
COHORTS: dict[str, tuple[Population, dict[str, Any]]] = {
    "log-normal": (USUAL, {}),
    "normal factors": (replace(USUAL, combine="product"), {}),
    "additive": (replace(USUAL, combine="sum"), {}),
    "right-skewed": (replace(USUAL, tails="right-skewed"), {}),
    "left-skewed": (replace(USUAL, tails="left-skewed"), {}),
    "heavy-tailed": (replace(USUAL, tails="heavy"), {}),
    "unequal sectors": (replace(USUAL, unequal=0.4, correlation=0.6), {}),
    "noisy, se 1/3 of true": (replace(USUAL, noise=0.25, se_factor=1 / 3), {}),
    "se 3 times true": (replace(USUAL, noise=0.1, se_factor=3), {}),
    "age effect": (replace(USUAL, age_slope=-0.1), {}),
    "one blind control": (USUAL, {"blind": True}),
    "two eyes, two visits": (USUAL, {"eyes": ("OD", "OS"), "visits": 2}),
    "24-2, to noise floor": (USUAL, {"layouts": ("24-2",), "measures": (("slope", 12.0),)}),
    "four quadrants only": (USUAL, {"layouts": ("quadrant",)}),
    "heavy, three measures": (
        replace(USUAL, tails="heavy"),
        {"measures": (("slope", 0.3), ("slope", 3.0), ("auc", None))},
    ),
}


def in_sets(sets: int, size: int, population: Population, **options: Any) -> pd.DataFrame:
    """Independent cohorts in one table, each under its own `area`, so that one call does all."""
    table = simulate_cohort(sets * size, population, **options)
    person = pd.factorize(table["participant_id"])[0]
    return table.assign(area=np.array([f"set-{i}" for i in range(sets)])[person // size])


def many_norms(n: int, population: Population, *, blind: bool = False, **design: Any) -> Norms:
    sets = SETS_OF_CONTROLS[n]
    losses = [Loss(everywhere, 0, people=range(1, sets * n, n))] if blind else []
    return build_norms(in_sets(sets, n, population, seed=n, losses=losses, **design))


def scored(
    norms: Norms, n: int, population: Population, losses: Sequence[Loss] = (), **design: Any
) -> Measurement:
    sets = SETS_OF_CONTROLS[n]
    design = {name: design[name] for name in ("layouts", "measures") if name in design}
    people = in_sets(sets, NEW_PEOPLE // sets, population, seed=100 + n, losses=losses, **design)
    return score_sectors(people, norms)


def outside(result: Measurement) -> float:
    return 100 * float((result.tables["verdicts"]["verdict"] == "outside").mean())


def calibration() -> bool:
    print("False alarms, %. Targets: 3 to 7 at p < 0.05; at most 2 at p < 0.01; at most 6 outside")
    print(f"{'cohort':24}controls  total .05  .01  pattern .05  .01  outside")
    passed = True
    for name, (population, design) in COHORTS.items():
        for n in (5, 7, 20, 60) if name == "log-normal" else (7, 20, 60):
            result = scored(many_norms(n, population, **design), n, population, **design)
            t5, t1, p5, p1 = (
                100 * (result.sectors[column].dropna() < level).mean()
                for column in ("p", "pattern_p")
                for level in (0.05, 0.01)
            )
            met = 3 <= t5 <= 7 and 3 <= p5 <= 7 and max(t1, p1) <= 2 and outside(result) <= 6
            passed &= met
            print(
                f"{name:24}{n:8}{t5:11.1f}{t1:5.1f}{p5:13.1f}{p1:5.1f}{outside(result):9.1f}"
                + "  MISS" * (not met),
                flush=True,
            )
    return passed


def detection() -> bool:
    sizes = {
        "one sector": region("ring-quadrant", "4.5-9.5/upper-left"),
        "central 4.5 deg": lambda x, y: np.hypot(x, y) < 4.5,
        "quadrant": QUADRANT,
        "hemifield": lambda x, y: x < 0,
        "whole field": everywhere,
    }
    depths = (0.75, 0.5, 0.25, 0.0)
    print("Called outside, %, by the response that remains")
    print(f"{'loss':24}controls" + "".join(f"{depth:8.0%}" for depth in depths))
    for n in (7, 20):
        norms = many_norms(n, USUAL)
        for name, where in sizes.items():
            rates = [outside(scored(norms, n, USUAL, [Loss(where, depth)])) for depth in depths]
            print(f"{name:24}{n:8}" + "".join(f"{rate:8.0f}" for rate in rates), flush=True)
    print("A quadrant at half its response, 20 controls. Target: at least 90% outside")
    passed = True
    for name in ("log-normal", "normal factors", "heavy-tailed"):
        population = COHORTS[name][0]
        for layout in ("ring-quadrant", "24-2", "quadrant"):
            norms = many_norms(20, population, layouts=[layout])
            rate = outside(scored(norms, 20, population, [Loss(QUADRANT, 0.5)], layouts=[layout]))
            # `assess` never writes a table of only four sectors: it shows what they would cost.
            missed = rate < 90 and layout != "quadrant"
            passed &= not missed
            note = "  (no target)" if layout == "quadrant" else "  MISS" * missed
            print(f"{name:24}{layout:16}{rate:6.1f}{note}", flush=True)
    return passed


if __name__ == "__main__":
    warnings.simplefilter("ignore", VfcortexWarning)
    parts = {"calibration": calibration, "detection": detection}
    results = [parts[name]() for name in sys.argv[1:] or parts]
    sys.exit(0 if all(results) else 1)
