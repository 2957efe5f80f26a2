"""Is the true shape chosen, is a true √C left alone, and is the motion model recovered?

Run as ``python benchmarks/response_shape.py [contrast|motion]``. All data are simulated.
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy import signal
from targets import Scoreboard

from vfcortex.arrays import Array
from vfcortex.field.sectors import RINGS
from vfcortex.measuring.shape import shape_table
from vfcortex.models.crf import fit_crf
from vfcortex.models.design import Run, event_regressors
from vfcortex.models.glm.hrf import SPM, Hrf, two_gamma
from vfcortex.models.glm.slope import slope_design
from vfcortex.models.motion import published
from vfcortex.models.motion.areas import fit_areas
from vfcortex.stimulus.sequences import sequence

# The mean of a real V1 ring leaves residuals of a fifth of its slope, correlated so at 1 s.
RING_SD, RING_AR = 0.2, (0.75,)
# Its correlation at 2 s is 0.42, less than AR(1) has. This matches both lags, and is kinder.
RING_AR2 = (0.994, -0.326)
# These give about the held-out r² that Birman and Gardner report: 0.69 and 0.49.
AREA_SD = {"V1": 1.8, "MT": 0.7}
OBSERVERS = 22
LATE = two_gamma("a second late", delay=7, undershoot=17)
Shape = Callable[[Array], Array]
SHAPES: dict[str, tuple[str, Shape]] = {
    "√C": ("sqrt", np.sqrt),
    "linear": ("linear", lambda c: c),
    "C^0.3": ("power", lambda c: c**0.3),
    "C^0.75": ("power", lambda c: c**0.75),
    "Naka-Rushton, c50 0.1": ("naka-rushton", lambda c: 1.01 * c**2 / (c**2 + 0.1**2)),
    "Naka-Rushton, c50 0.3": ("naka-rushton", lambda c: 1.09 * c**2 / (c**2 + 0.3**2)),
}
# Four contrasts cannot reliably tell this shape from its neighbours, √C and a line.
KNOWN_MISSES = {"fit crf picks C^0.75": 0.75}
# A name, its figure, and the range that is the target, if it has one.
Result = tuple[str, float, tuple[float, float] | None]


def noise(
    rng: np.random.Generator, n: int, volumes: int, sd: float, ar: tuple[float, ...]
) -> Array:
    white = rng.standard_normal((n, volumes + 100))
    coloured = signal.lfilter([1], np.r_[1, -np.array(ar)], white)[:, 100:]
    return np.asarray(sd * coloured / coloured.std())


def rings(
    rng: np.random.Generator,
    shape: Shape,
    n: int,
    *,
    name: str = "gratings",
    hrf: Hrf = SPM,
    ar: tuple[float, ...] = RING_AR,
) -> list[Run]:
    runs = []
    for run in (1, 2, 3):
        plan = sequence(name, run=run)
        onset, duration, _, contrast = plan.events.to_numpy().T
        blank = Run(noise(rng, n, plan.n_volumes, RING_SD, ar), plan.tr)
        response = event_regressors(blank, onset, duration, hrf) @ shape(contrast)
        runs.append(Run(blank.bold + response, plan.tr, plan.events))
    return runs


def visits(runs: list[Run]) -> list[pd.DataFrame]:
    """The shape tables that assess would make, taking the series five at a time as rings."""
    levels, beta, se = slope_design(runs).responses([run.bold for run in runs])
    layout = pd.DataFrame({"eye": "OU", "area": "V1", "layout": "ring", "sector": list(RINGS)})
    layout = layout.merge(levels, how="cross")
    each = zip(beta.reshape(-1, len(layout)), se.reshape(-1, len(layout)), strict=True)
    return [shape_table(layout.assign(beta=values, se=errors)) for values, errors in each]


def contrast() -> Iterator[Result]:
    rng = np.random.default_rng(0)
    for label, (truth, shape) in SHAPES.items():
        chosen = fit_crf(rings(rng, shape, 2000))["best"]
        yield f"fit crf picks {label}", (chosen == truth).mean(), (0.9, 1)
        kinder = fit_crf(rings(np.random.default_rng(2), shape, 2000, ar=RING_AR2))["best"]
        yield "  in AR(2) noise", (kinder == truth).mean(), None
        late = fit_crf(rings(rng, shape, 1000, hrf=LATE))["best"]
        yield "  with the HRF a second late", (late == truth).mean(), None
        table = pd.concat(visits(rings(rng, shape, 250)))
        yield "  from one frequency, in assess", (table["best"] == truth).mean(), None
        yield "  rings warned of", table["warning"].notna().mean(), None
    nulls = {
        "√C": rings(rng, np.sqrt, 1000),
        "√C, HRF a second late": rings(rng, np.sqrt, 1000, hrf=LATE),
        "√C, slow noise": rings(rng, np.sqrt, 1000, ar=(0.95,)),
        "√C, clinical protocol": rings(rng, np.sqrt, 1000, name="clinical"),
        "blind": rings(rng, np.zeros_like, 1000),
    }
    for label, runs in nulls.items():
        warned = np.mean([table["warning"].notna().any() for table in visits(runs)])
        yield f"visits warned of: {label}", float(warned), (0, 0.05)


def observers(
    responses: list[Callable[[pd.DataFrame, Array], Array]], sd: Array, runs: int
) -> pd.DataFrame:
    """Fit an area for each of ``sd``, sharing them equally among the responses."""
    rng, made = np.random.default_rng(1), []
    for run in range(1, runs + 1):
        plan = sequence("motion", run=run)
        times = np.arange(plan.n_volumes) * plan.tr
        clean = np.array([response(plan.events, times) for response in responses])
        bold = np.repeat(clean, len(sd) // len(responses), axis=0)
        made.append(
            Run(
                bold + sd[:, None] * noise(rng, len(bold), plan.n_volumes, 1, (0.6,)),
                plan.tr,
                plan.events,
            )
        )
    return fit_areas(made, np.array([f"{k:03}" for k in range(len(sd))])).table


def motion() -> Iterator[Result]:
    responses = [partial(published.predict_motion, area) for area in AREA_SD]
    fits = observers(list(responses), np.repeat(list(AREA_SD.values()), OBSERVERS), 20)
    covered = []
    for area, fit in fits.groupby(np.repeat(list(AREA_SD), OBSERVERS), sort=False):
        truth = published.response(area)
        planted = {
            "contrast_sensitivity": truth.alpha_contrast,
            "coherence_sensitivity": truth.alpha_coherence,
            "onset": truth.onset,
            "delta": truth.delta,
        }
        for name, value in planted.items():
            # A bias beyond the mean's own error would show.
            margin = 3 * fit[name].sem()
            label = f"{area} {name}: planted {value:.2f}, SD {fit[name].std():.2f}, mean"
            yield label, fit[name].mean(), (value - margin, value + margin)
            if f"{name}_low" in fit:
                covered += list((fit[f"{name}_low"] <= value) & (value <= fit[f"{name}_high"]))
        yield f"{area} sigma: planted {truth.sigma}, median", fit["sigma"].median(), None
        yield f"{area} held-out r²", fit["cv_r2"].mean(), None
        yield f"{area} passes the permutation test", (fit["p"] <= 0.05).mean(), (0.9, 1)
    yield "95% intervals that hold the truth", float(np.mean(covered)), (0.88, 1)

    def onset_only(events: pd.DataFrame, times: Array) -> Array:
        return published.predict_motion("MT", events.assign(contrast=0.25, coherence=0), times)

    null = observers([onset_only], np.full(100, 0.7), 2)
    yield "onset-only areas that pass the permutation test", (null["p"] <= 0.05).mean(), (0, 0.1)


def main(names: list[str]) -> None:
    board = Scoreboard()
    parts = {"contrast": contrast, "motion": motion}
    for name in names or parts:
        for label, figure, target in parts[name]():
            board.figure(label, figure, *(target or ()), known=KNOWN_MISSES.get(label))
    board.finish()


if __name__ == "__main__":
    main(sys.argv[1:])
