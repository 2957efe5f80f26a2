"""Null trials and predicted power, with simulated people who vary as the paper's controls do.

Run as ``python benchmarks/trial_tables.py [paper-like] [tables] [power]``.
"""

import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from trial import RINGS, SIZES, TRIALS, Figure, analysed, main, make_plan, rates

from vfcortex.arrays import Array
from vfcortex.normative.model.build import build_norms
from vfcortex.normative.model.norms import write_norms
from vfcortex.normative.trial.analyses import Result
from vfcortex.normative.trial.conduct import analyse_trial
from vfcortex.normative.trial.linear import NotEstimable, ancova
from vfcortex.normative.trial.outcomes import Outcomes
from vfcortex.normative.trial.plan_file import PlanFile, write_plan
from vfcortex.normative.trial.power import predicted_power
from vfcortex.normative.trial.sizing import trial_size
from vfcortex.simulate.cohort import Loss, everywhere, simulate_cohort

POOL = 3000  # people, from whom each trial's are drawn
POWER_TRIALS = 4000
EYES = ("OD", "OS")


def cohort(n: int, seed: int, variation: str, visits: int, *, patients: bool) -> pd.DataFrame:
    """Of patients, a third are blind, a third keep 30% of their response, and a third all of it."""
    thirds = {0.0: range(1, n + 1, 3), 0.3: range(2, n + 1, 3)} if patients else {}
    rows = simulate_cohort(
        n,
        variation=variation,
        seed=seed,
        visits=visits,
        eyes=EYES,
        measures=[("slope", 3.0)],
        layouts=["ring"],
        losses=[Loss(everywhere, kept, people=list(who)) for kept, who in thirds.items()],
    )
    return rows[rows["sector"].isin(RINGS)]


def slopes(rows: pd.DataFrame) -> Array:
    """Shape (person, eye, visit, ring)."""
    keys = ["participant_id", "eye", "session_id", "sector"]
    return rows.sort_values(keys)["value"].to_numpy().reshape([rows[k].nunique() for k in keys])


def paper_like() -> Iterator[Figure]:
    """No effect. A quarter have left by the last visit."""
    pool, rng = slopes(cohort(POOL, 14, "paper", 5, patients=True)), np.random.default_rng(14)

    def trials(n: int, visits: int) -> Iterator[list[Result]]:
        arm = np.repeat([0, 1], n)
        for _ in range(2 * TRIALS if n == 6 else TRIALS):
            values = pool[rng.choice(POOL, 2 * n, replace=False), :, : visits + 1]
            gone = np.maximum.accumulate(rng.random((2 * n, visits)) < 1 - 0.75 ** (1 / visits), 1)
            values[:, :, 1:][np.repeat(gone[:, None], len(EYES), axis=1)] = np.nan
            data = Outcomes(values, arm, np.empty((2 * n, 0)), 0 * arm, "")
            yield analysed(plan, data, randomise=n == 6)

    for n, visits in [*((n, 2) for n in SIZES), (6, 4)]:
        plan = make_plan(visits)
        yield from rates(f"{n} an arm, {visits} follow-ups", plan, trials(n, visits), 0)


def tables() -> Iterator[Figure]:
    """The whole analysis of sector tables: skewed variation, dropout and unreliable scans."""
    plan, rng = make_plan(2), np.random.default_rng(1)
    pool = cohort(POOL, 15, "skewed", 3, patients=True).assign(dropout=0.0)
    per_person = len(pool) // POOL

    def one_trial() -> list[Result]:
        n = 2 * int(rng.integers(4, 8))
        chosen = np.sort(rng.choice(POOL, n, replace=False))
        rows = pool.iloc[(per_person * chosen[:, None] + np.arange(per_person)).ravel()]
        person, names = pd.factorize(rows["participant_id"])
        visit = pd.factorize(rows["session_id"])[0]
        moved = (rng.random((n, 3)) < 0.03)[person, visit]
        rows = rows.assign(unreliable=pd.Series("moved", rows.index).where(moved))
        rows = rows[visit <= rng.choice(3, n, p=[0.1, 0.1, 0.8])[person]]
        roster = pd.DataFrame({"participant_id": names}).assign(
            arm=rng.permutation(plan.arms.names * (n // 2)),
            study_eye=rng.choice(EYES, n),
            enrolled=True,
            treatment_date=None,
            withdrawal=None,
        )
        trial = analyse_trial(PlanFile(plan, Path("plan.toml"), ""), rows, roster)
        return [Result(**row) for row in trial.tables["results"].to_dict("records")]

    return rates("4 to 7 an arm", plan, (one_trial() for _ in range(TRIALS)), 0)


def power() -> Iterator[Figure]:
    """Predicted from the norms of 200 controls seen twice, against trials of other such people."""
    rng = np.random.default_rng(2)
    with tempfile.TemporaryDirectory() as folder:
        norms = build_norms(cohort(200, 0, "paper", 2, patients=False))
        path = write_plan(
            Path(folder, "plan.toml"), norms=write_norms(norms, Path(folder, "n.json"))
        )
        sizes = [trial_size(path, effect, dropout=0.15) for effect in (0.32, 0.2, 0.125)]
    endpoints = slopes(cohort(POOL, 1, "paper", 2, patients=False))[:, 0].mean(axis=2)
    for size in sizes:
        n, wins = int(size.table["per_arm"][0]), 0
        arm = np.repeat([0, 1], n)
        for _ in range(POWER_TRIALS):
            before, after = endpoints[rng.integers(len(endpoints), size=2 * n)].T
            change = after - before + size.assumed.effect * (arm == 0)
            change[rng.random(2 * n) < size.assumed.dropout] = np.nan
            with suppress(NotEstimable):
                effect = ancova(change, arm, 2, before[:, None]).contrast(np.array([1, -1, 0]))
                wins += effect.p < size.assumed.alpha and effect.value > 0
        predicted = 100 * predicted_power(size.assumed, n)
        name = f"{n} an arm, predicted {predicted:.1f}%: simulated power"
        yield name, 100 * wins / POWER_TRIALS, predicted - 5, predicted + 5


if __name__ == "__main__":
    main({"paper-like": paper_like, "tables": tables, "power": power})
