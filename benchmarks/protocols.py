"""How precise is the clinical protocol beside the published ones, and is there a better design?

Run as ``python benchmarks/protocols.py``; add ``--search`` to rank the candidate designs that it
was chosen from. All data are simulated: vertices with nCSFs from the fovea's to the periphery's,
unit amplitude, and autocorrelated noise, fitted as ``vfcortex fit`` would.
"""

import argparse
from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
from scipy import signal
from targets import Scoreboard

from vfcortex.arrays import Array
from vfcortex.models import ncsf
from vfcortex.models.design import Run, event_regressors
from vfcortex.models.glm.hrf import SPM
from vfcortex.models.glm.slope import fit_slope, slope_column
from vfcortex.stimulus.sequences import Sequence, blocks, sequence

# The lag-one correlation is that of real V1 voxels at TR 1 s. The SD gives an r² near 0.2.
NOISE_SD, NOISE_RHO = 0.8, 0.45
AUC_FREQUENCIES = np.array([0.5, 1, 3, 6, 12, 18])
ERRORS = ["slope 0.3", "slope 3", "AUC", "SFp"]
RUN_SECONDS, RESTS = 480, 8

# Every candidate has four contrasts at 0.3 and 3 cpd, so that √C can be tested, and nothing finer
# than a wide-field projector can draw.
SLOPE_CONTRASTS = [
    (0.01, 0.075, 0.6, 1),
    (0.02, 0.075, 0.422, 1),
    (0.02, 0.075, 0.422, 1, 1),
    (0.01, 0.03, 0.2, 1, 1),
    (0.015, 0.05, 0.3, 1, 1, 1),
]
OTHER_LEVELS: list[dict[float, tuple[float, ...]]] = [
    {1: (0.01, 0.03), 8: (0.04, 0.2)},
    {1: (0.01, 0.03), 8: (0.04, 0.2, 1)},
    {1: (0.008, 0.03, 0.1), 8: (0.02, 0.075, 0.3, 1)},
    {1: (0.01, 0.04), 6: (0.02, 0.1), 8.5: (0.05, 0.3)},
]
# Repeats in a run, and the least rest in seconds.
TIMINGS = [(2, 80), (2, 120), (3, 100)]


def errors(plans: list[Sequence], n: int, seed: int) -> dict[str, float]:
    """RMS errors: of slopes as a share of the amplitude, AUC in points, SFp in octaves."""
    rng = np.random.default_rng(seed)
    sfp, csp, width, q = (
        np.exp(rng.uniform(np.log(low), np.log(high), (n, 1)))
        for low, high in ((0.6, 4), (15, 180), (0.9, 1.45), (1, 3))
    )

    def log_sensitivity(frequency: Array) -> Array:
        d = np.log10(frequency / sfp)
        return np.asarray(np.log10(csp) - (np.where(d < 0, 0.68, width) * d) ** 2)

    noise_only, runs = [], []
    for plan in plans:
        onset, duration, frequency, contrast = plan.events.to_numpy().T
        rho = NOISE_RHO**plan.tr
        white = rng.standard_normal((n, plan.n_volumes))
        noise = signal.lfilter([NOISE_SD * np.sqrt(1 - rho**2)], [1, -rho], white)
        noise_only.append(Run(noise, plan.tr, plan.events))
        response = 1 / (1 + (contrast * 10 ** log_sensitivity(frequency)) ** -q)
        bold = response @ event_regressors(noise_only[-1], onset, duration, SPM).T
        runs.append(Run(bold + noise, plan.tr, plan.events))

    # A slope is linear in the data, so its error is the slope of the noise alone.
    slopes = fit_slope(noise_only).reindex(columns=[slope_column(f) for f in (0.3, 3)])
    missed = list(slopes.to_numpy().T)
    if ncsf.obstacle(runs) is None:
        fits = ncsf.fit_ncsf(runs)
        area = np.trapezoid(log_sensitivity(AUC_FREQUENCIES).clip(0), np.log10(AUC_FREQUENCIES))
        missed += [fits["auc"] - 100 * area / 3.02995, np.log2(fits["sfp"] / sfp[:, 0])]
    rms = (float(np.sqrt(np.mean(np.asarray(each) ** 2))) for each in missed)
    return dict(zip(ERRORS, rms, strict=False))


def candidates() -> Iterator[tuple[str, list[Sequence]]]:
    for contrasts, others, (repeats, least) in product(SLOPE_CONTRASTS, OTHER_LEVELS, TIMINGS):
        shown = {0.3: contrasts, 3: contrasts} | others
        levels = np.array([(f, c) for f, ladder in shown.items() for c in ladder], float)
        period = (RUN_SECONDS - least) // (len(levels) * repeats)
        rest = (RUN_SECONDS - period * len(levels) * repeats) / RESTS
        runs = (
            blocks(rng, levels, repeats=repeats, on=period - 1, off=1, rests=RESTS, rest=rest)
            for rng in np.random.default_rng(0).spawn(3)
        )
        name = f"{contrasts} {others} x{repeats}, {period - 1} s on, rests of {rest:g} s"
        yield name, [Sequence(*run, tr=1, runs=3, radius=20) for run in runs]


def search() -> None:
    """Rank the candidates by the geometric mean of their four errors."""
    table = pd.DataFrame({name: errors(plans, 600, seed=1) for name, plans in candidates()}).T
    table["mean"] = np.exp(np.log(table).mean(axis=1))
    print(table.sort_values("mean").round(3).to_string())


def main() -> None:
    board = Scoreboard()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--search", action="store_true", help="rank the candidate designs")
    if parser.parse_args().search:
        search()
        return
    rows = {}
    for name, runs in (("gratings", 3), ("ncsf", 5), ("ncsf", 10), ("clinical", 3)):
        plans = [sequence(name, run=run + 1) for run in range(runs)]
        minutes = sum(plan.duration for plan in plans) / 60
        # Not the search's seed, which would flatter its winner.
        rows[f"{name}, {runs} runs"] = {"minutes": minutes} | errors(plans, 3000, seed=2)
    table = pd.DataFrame(rows).T
    print(table.round(3).to_string(na_rep="-"))
    clinical, longer = table.loc["clinical, 3 runs"], table.loc["ncsf, 5 runs"]
    board.figure("Clinical protocol, minutes", clinical["minutes"], high=24)
    board.figure("Measures that it cannot give", clinical.isna().sum(), high=0)
    for name in ("AUC", "SFp"):
        board.figure(
            f"Its {name} error, against 27 minutes of nCSF", clinical[name], high=longer[name]
        )
    board.finish()


if __name__ == "__main__":
    main()
