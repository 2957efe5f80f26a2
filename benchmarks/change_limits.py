"""Each sector's limits, trends, real perimetry and the speed of `progress`; the cohort's tests.

Run ``python benchmarks/change_limits.py [PERIMETRY_FOLDER]``. The people here follow `Population`,
whose visits vary in ways that the cohorts of ``change.py`` lack.
"""

import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from targets import Scoreboard

from vfcortex.errors import VfcortexWarning
from vfcortex.field import grid
from vfcortex.field.sectors import LAYOUTS
from vfcortex.io.perimetry.exam import at_blind_spot
from vfcortex.io.perimetry.reading import read_perimetry
from vfcortex.normative.change.progression import progress
from vfcortex.normative.group.cells import arrange
from vfcortex.normative.group.cohort import cohort_statistics
from vfcortex.normative.group.effects import cohort_anova
from vfcortex.normative.model.build import build_norms
from vfcortex.simulate.cohort import Loss, Population, everywhere, region, simulate_cohort

Tables = dict[str, pd.DataFrame]
# A name, the figure, and the range that it must lie in, if any.
Figure = tuple[str, float, tuple[float, float] | None]

# The limits were designed on seeds below 10,000.
CONTROL_SEED, PATIENT_SEED = 25_000, 26_000
USUAL = Population()
VARIABLE = replace(USUAL, visit_sd=0.1, visit_sector_sd=0.1)
NOMINAL, AT_MOST = (3.0, 7.0), (0.0, 7.0)
# Targets that are missed, with the figure that docs/validation.md gives.
KNOWN = {"weekly retests: eyes of 15 with permutation p < 0.05": 3.0}
BLIND = [Loss(everywhere, 0.02)]
HALF_BLIND = [Loss(lambda x, y: x < 0, 0.0)]
DOUBLED = [Loss(region("quadrant", "upper-left"), 2.0, visits=[2])]
STABLE: dict[str, dict[str, Any]] = {
    "usual": {},
    "days that vary twice as much": {"population": VARIABLE},
    "heavy tails": {"population": replace(VARIABLE, tails="heavy")},
    "skewed": {"population": replace(VARIABLE, tails="left-skewed")},
    "noisy": {"population": replace(USUAL, noise=0.2)},
    "noise shared by sectors": {"common": 0.2},
    "noise shared by sectors, blind in one half": {"common": 0.2, "losses": HALF_BLIND},
    "no standard errors": {"population": replace(USUAL, se_factor=np.nan)},
    "blind everywhere": {"population": VARIABLE, "losses": BLIND},
    "blind in one half": {"population": VARIABLE, "losses": HALF_BLIND},
    "4 repeat controls": {"repeated": 4, "labs": 40},
    "4 repeat controls, blind everywhere": {"repeated": 4, "labs": 40, "losses": BLIND},
    "baseline of three visits": {"visits": 4, "baseline": 3},
    "AUC and peak frequency": {"measures": (("auc", None), ("sfp", None))},
    "no repeat controls": {"repeated": 0},
    "no repeat controls, blind everywhere": {"repeated": 0, "losses": BLIND},
}


def with_common_noise(table: pd.DataFrame, sd: float, seed: int) -> pd.DataFrame:
    """Add one error to every sector of a visit, as breathing and pulse do."""
    visit = table.groupby(["participant_id", "session_id"]).ngroup().to_numpy()
    errors = np.random.default_rng([seed, 1]).normal(0, sd, visit.max() + 1)
    return table.assign(value=table["value"] + errors[visit], se=np.hypot(table["se"], sd))


def followed(
    *,
    population: Population = USUAL,
    losses: Sequence[Loss] = (),
    repeated: int = 20,
    labs: int = 10,
    visits: int = 2,
    baseline: int = 1,
    common: float = 0.0,
    **design: Any,
) -> Tables:
    """400 patients, shared among labs that each have their own 20 controls."""
    results = []
    for lab in range(labs):
        controls = simulate_cohort(20, population, seed=CONTROL_SEED + lab, visits=2, **design)
        controls = with_common_noise(controls, common, CONTROL_SEED + lab)
        again = controls["participant_id"].isin(controls["participant_id"].unique()[:repeated])
        norms = build_norms(controls[again | (controls["session_id"] == "ses-1")])
        seed = PATIENT_SEED + lab
        patients = simulate_cohort(
            400 // labs, population, seed=seed, visits=visits, losses=losses, **design
        )
        patients = with_common_noise(patients, common, seed)
        results.append(progress(patients, norms, baseline=baseline))
    return {name: pd.concat([tables[name] for tables in results]) for name in results[0]}


def rate(p: pd.Series) -> float:
    return 100 * float((p.dropna() < 0.05).mean())


def false_alarms() -> Iterator[Figure]:
    for name, settings in STABLE.items():
        change = followed(**settings)["change"]
        for column in ("p_worse", "p_better", "pattern_p_worse", "pattern_p_better"):
            # Limits from differences between people are too wide, and pattern p is never the lower.
            safe = settings.get("repeated") == 0 or column.startswith("pattern")
            target = AT_MOST if safe else NOMINAL
            if change[column].notna().mean() > 0.5:
                yield f"stable, {name}: % {column} < 0.05", rate(change[column]), target


def detection() -> Iterator[Figure]:
    cases: dict[str, dict[str, Any]] = {
        "usual": {},
        "days that vary twice as much": {"population": VARIABLE},
        "4 repeat controls": {"repeated": 4},
        "no repeat controls": {"repeated": 0},
    }
    for name, settings in cases.items():
        change = followed(losses=DOUBLED, layouts=("quadrant",), **settings)["change"]
        found = rate(change.loc[change["sector"] == "upper-left", "p_better"])
        target = None if settings.get("repeated") == 0 else (90.0, 100.0)
        yield f"doubled quadrant, {name}: % found", found, target


def over_visits() -> Iterator[Figure]:
    tables = followed(population=VARIABLE, visits=6)
    trends = tables["trends"]
    covered = (trends["lower"] <= 0) & (trends["upper"] >= 0)
    yield "stable, 6 visits: % of trend intervals that cover 0", 100 * covered.mean(), (93.0, 97.0)
    yield (
        "stable, 6 visits: % permutation p < 0.05",
        rate(tables["field_trends"]["p_worse"]),
        NOMINAL,
    )


def cohort_tests() -> Iterator[Figure]:
    """The simulated people have no lasting difference between wedges in common."""
    design: dict[str, Any] = {
        "measures": (("slope", 0.3), ("slope", 3.0)),
        "layouts": ("ring-wedge",),
    }
    people = simulate_cohort(7 * 400, seed=1, **design)
    cells = arrange(people, "ring-wedge")
    cohorts = [replace(cells, values=seven) for seven in np.split(cells.values, 400)]
    effects = pd.DataFrame(row for cohort in cohorts for row in cohort_anova(cohort))
    null = effects["effect"].str.contains("wedge")
    yield "cohorts of 7: % of null ANOVA effects with p < 0.05", rate(effects["p"][null]), AT_MOST
    for correlation in (0.0, 0.3):
        people = simulate_cohort(400, replace(USUAL, correlation=correlation), seed=2, **design)
        alone = cohort_statistics(people)["participant_anova"].query("effect == 'wedge'")
        name = f"one person, neighbours correlated {correlation}: % with wedge p < 0.05"
        yield name, rate(alone["p"]), None


def as_sectors(file: Path) -> pd.DataFrame:
    """Perimetry as a sector table, with each eye's exams as its visits."""
    tables = []
    for exam in read_perimetry(file):
        kept = ~at_blind_spot(exam.x, exam.y, exam.eye)
        names = [grid.point_name(x, y) for x, y in zip(exam.x[kept], exam.y[kept], strict=True)]
        keys = {"participant_id": exam.participant, "session_id": exam.name, "date": exam.date}
        values = {"eye": exam.eye, "sector": names, "value": exam.sensitivity[kept]}
        tables.append(pd.DataFrame(keys | values))
    return pd.concat(tables).assign(
        area="V1", mapping="perimetry", metric="sensitivity", layout="24-2"
    )


def real_perimetry(folder: Path) -> Iterator[Figure]:
    """Each eye is judged by limits from the other patients' weekly retests."""
    weekly = as_sectors(folder / "vfpwgRetest24d2_eyes1-15.csv")
    results = [
        progress(own, build_norms(weekly[weekly["participant_id"] != person]), baseline=2)
        for person, own in weekly.groupby("participant_id")
    ]
    chance = (0.0, float(stats.binom.ppf(0.95, len(results), 0.05)))
    worse = sum(tables["field_trends"]["p_worse"].item() < 0.05 for tables in results)
    yield f"weekly retests: eyes of {len(results)} with permutation p < 0.05", worse, chance
    events = [tables["events"]["event"] for tables in results]
    last = sum(own.iloc[-1] != "none" for own in events)
    yield "weekly retests: eyes with confirmed change at the last visit", last, chance
    ever = sum(bool((own != "none").any()) for own in events)
    yield "weekly retests: eyes with confirmed change at any of ten visits", ever, chance
    change = pd.concat(tables["change"] for tables in results)
    yield "weekly retests: % of points with p_worse < 0.05", rate(change["p_worse"]), None
    yield "weekly retests: % of points with p_better < 0.05", rate(change["p_better"]), None

    tables = progress(as_sectors(folder / "vfpwgSunyiu24d2.csv"), build_norms(weekly), baseline=2)
    for row in tables["field_trends"].itertuples():
        name = f"glaucoma {row.eye}, {row.n_visits} exams"
        trends = tables["trends"][tables["trends"]["eye"] == row.eye]
        yield f"{name}: permutation p of worsening", row.p_worse, None
        events = tables["events"].query(f"eye == '{row.eye}' and event == 'likely worsening'")
        yield f"{name}: first year of likely worsening", float(events["date"].min()[:4]), None
        yield f"{name}: mean trend, dB a year", trends["trend"].mean(), None


def speed() -> Iterator[Figure]:
    design: dict[str, Any] = {
        "eyes": ("OD", "OS"),
        "areas": ("V1", "V2", "V3"),
        "measures": (("slope", 0.3), ("slope", 3.0)),
        "layouts": LAYOUTS,
    }
    norms = build_norms(simulate_cohort(12, visits=2, **design))
    patient = simulate_cohort(1, seed=1, visits=4, **design)
    start = time.process_time()
    progress(patient, norms)
    yield (
        "CPU seconds for 4 visits of 2 eyes, 3 areas, 10 layouts",
        time.process_time() - start,
        (0, 1),
    )


def main(folder: Path) -> None:
    board = Scoreboard()
    warnings.simplefilter("ignore", VfcortexWarning)
    parts = [speed(), false_alarms(), detection(), over_visits(), cohort_tests()]
    if folder.is_dir():
        parts.append(real_perimetry(folder))
    else:
        print(f"{folder} is absent, so real perimetry is skipped.")
    for name, figure, target in (each for part in parts for each in part):
        board.figure(name, figure, *(target or ()), known=KNOWN.get(name))
    board.finish()


if __name__ == "__main__":
    default = Path(__file__).parents[2] / "shared" / "data" / "perimetry"
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else default)
