"""The model observer against Cottaris et al. (2020), and the loss predicted from gaze.

The paper's ranges are taken as they stand, with no allowance for its "about", and its "near 60" as
whatever rounds to 60. No constant is fitted to meet them, so some are known to be missed.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from targets import Scoreboard

from vfcortex.observer import csf, drift, photocurrent, smear
from vfcortex.observer.pooling import templates_at
from vfcortex.observer.recording import across_bars

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
import eye_movements as eyes

FREQUENCIES = [4, 8, 16, 32]
ISETBIO = [1397, 542, 158, 35]
HUMAN = {8: 28, 16: 8.1}
BOARD = Scoreboard()


def span(values: ArrayLike) -> str:
    low, high = f"{np.min(values):.3g}", f"{np.max(values):.3g}"
    return low if low == high else f"{low} to {high}"


def check(
    name: str, values: ArrayLike, low: float, high: float, known: float | None = None
) -> None:
    """Every value must be in the range, so show the least and the greatest."""
    least, greatest = float(np.min(values)), float(np.max(values))
    if least < greatest:
        BOARD.figure(f"{name}, least", least, low, high, known=known)
        name += ", greatest"
    BOARD.figure(name, greatest, low, high, known=known)


def curves(cones: str) -> pd.DataFrame:
    table = csf.contrast_sensitivity(FREQUENCIES, cones=cones)
    return table.pivot(index="spatial_frequency", columns="stage", values="sensitivity")


def stages() -> None:
    found, foveal = curves("peripheral"), curves("foveal")
    dark = photocurrent.current(photocurrent.CASCADES["peripheral"].steady_state(0))
    moving = found["energy"] / found["drift"]
    mean_speed = drift.mean_speed(drift.drift_paths(256, 2000))
    check("Dark current (pA)", dark, 85.5, 86.5)
    check("Mean drift speed (arcmin/s)", mean_speed, 55, 65, known=73)
    check("Ideal observer / ISETBio's, 4 to 32 cpd", found["ideal"] / ISETBIO, 0.5, 2)
    check("Learnt template / ideal", found["template"] / found["ideal"], 0.8, 0.9)
    check("Cost of photocurrent", found["template"] / found["photocurrent"], 2, 2.5)
    check(
        "Cost of energy, on photocurrent",
        found["photocurrent"] / found["energy"],
        2.5,
        3,
        known=2.37,
    )
    check("Cost of drift after photocurrent, 4 to 32 cpd", moving, 1, 2.5, known=2.57)
    print(
        "Last stage / human observers, 8 and 16 cpd:",
        span([found["drift"][f] / s for f, s in HUMAN.items()]),
    )
    print(
        "With foveal cones, cost of photocurrent:",
        span(foveal["template"] / foveal["photocurrent"]),
    )
    print("With foveal cones, cost of energy:", span(foveal["photocurrent"] / foveal["energy"]))


def drift_on_excitations() -> None:
    """The paper's Figure 3, with a 3 mm pupil."""
    paths = drift.drift_paths(1024, csf.PATH_STEPS)
    cost, linear, energy = [], [], []
    for frequency in (12, 16, 24, 32):
        templates = templates_at(frequency, 3, 34)
        still, moving = csf.excitations(templates, csf.STILL), csf.excitations(templates, paths)
        cost.append(still.linear() / still.energy())
        linear.append(moving.linear() / still.linear())
        energy.append(moving.energy() / still.energy())
    check("Cost of energy, on excitations", cost, 2.5, 3, known=3.38)
    check("Kept under drift, 12 to 32 cpd: linear template", linear, 0, 0.5)
    check("Kept under drift, 12 to 32 cpd: energy observer", energy, 0.75, 1)


def loss(gaze: pd.DataFrame) -> pd.Series:
    return smear.gaze_loss(gaze, [0.3, 3])["predicted_loss_db"]


def recordings() -> None:
    # Uniform over a disc of this radius, gaze has a 95% BCEA of 134 deg².
    movements = {"saccades": eyes.saccades(5.33), "nystagmus": eyes.nystagmus()}
    for name, path in movements.items():
        low, high = loss(eyes.track(path))
        print(f"Loss from {name}: {low:.2f} dB at 0.3 cpd, {high:.2f} dB at 3 cpd")
        BOARD.figure(f"Loss at 3 cpd / loss at 0.3 cpd, {name}", high / low, low=1)
    for name, path in ({"still": eyes.still()} | movements).items():
        clean = loss(eyes.track(path))
        errors = [
            loss(eyes.track(path, rate=rate, noise=0.1, blinks=15)) - clean
            for rate in (30, 60, 250, 1000)
        ]
        check(f"Error (dB) with 0.1° noise, blinks, 30-1000 Hz: {name}", errors, -0.5, 0.5)
    swing = np.outer(np.sin(2 * np.pi * 4 * eyes.TIME), [1, 0])
    weights = smear.summation()
    moments = np.arange(0, 57_000, 7)[:, None] + 5 * np.arange(len(weights) + 1)
    exact = -10 * np.log10(smear.retained(across_bars(swing[moments])[..., 0], weights, 3))
    found = [loss(eyes.track(swing, rate=rate, noise=0.1))[1] for rate in (30, 60, 250, 1000)]
    print(f"Pendular nystagmus at 3 cpd: {span(found)} dB, against {exact:.2f} from the true path")


def speed() -> None:
    runs = [eyes.track(eyes.saccades(2), noise=0.1, blinks=15)] * 24
    start = time.process_time()
    csf.contrast_sensitivity()
    middle = time.process_time()
    smear.gaze_loss(runs, [0.3, 3])
    end = time.process_time()
    BOARD.figure("A whole CSF, 11 frequencies", middle - start, high=30, unit=" CPU s")
    BOARD.figure("Loss from 24 minutes of gaze at 1000 Hz", end - middle, high=1, unit=" CPU s")


if __name__ == "__main__":
    stages()
    drift_on_excitations()
    recordings()
    speed()
    BOARD.finish()
