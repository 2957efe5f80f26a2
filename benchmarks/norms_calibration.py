"""False alarms and detection of the norms, in simulated cohorts.

    python benchmarks/norms_calibration.py [kinds] [designs] [detection] [coarse]

Each figure averages over many labs. A lab builds norms from its own controls, and scores new
people. The constants of the tests were chosen on the five kinds of cohort, with seeds below 1,000.
The seeds here are others. Of the ``designs``, only "V1 slope, AUC and SFp" informed a constant.
"""

import sys
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from targets import Scoreboard

from vfcortex import Norms, VfcortexWarning, build_norms, score_sectors
from vfcortex.field import sectors
from vfcortex.normative.model import measures
from vfcortex.normative.model.regions import verdict_layouts
from vfcortex.normative.scoring.deviations import Deviations
from vfcortex.simulate.cohort import (
    VARIATIONS,
    Loss,
    Variation,
    everywhere,
    region,
    simulate_cohort,
)

SEED = 31000
# The number of labs for each number of controls. Small sets of controls differ most.
LABS = {7: 60, 20: 20, 60: 8}
PEOPLE = 360  # who get a verdict, over all the labs
PEOPLE_FOR_SECTORS = 1200  # sectors' p alone is cheap
PAPER = VARIATIONS["paper"]
STUDY = {
    "eyes": ("OD", "OS"),
    "areas": ("V1", "V2", "V3"),
    "measures": (("slope", 0.3), ("slope", 3.0)),
    "layouts": ("ring-quadrant", "profile"),
}


@dataclass(frozen=True)
class Cohort:
    """A population and how it is scanned. ``faults`` are planted in each lab's controls."""

    variation: Variation
    design: dict[str, Any] = field(default_factory=lambda: STUDY)
    faults: Sequence[Loss] = ()

    def people(self, count: int, seed: int, **options: Any) -> pd.DataFrame:
        return simulate_cohort(count, variation=self.variation, seed=seed, **self.design | options)

    def labs(self, n_controls: int, count: int) -> list[Norms]:
        seeds = SEED + 100 * n_controls + np.arange(count)
        return [build_norms(self.people(n_controls, s, losses=self.faults)) for s in seeds]


ONE_EYE = STUDY | {"eyes": ("OU",)}
DESIGNS = {
    "wider, noisier, ageing, se halved": Cohort(
        replace(PAPER, total_sd=0.36, noise=3.0, age_slope=-0.08, se_factor=0.5), ONE_EYE
    ),
    "skewed with dips, areas alike": Cohort(
        replace(PAPER, total_sd=0.2, tails="skewed", dip_rate=0.03, area_correlation=0.7), ONE_EYE
    ),
    "one blind control": Cohort(PAPER, ONE_EYE, [Loss(everywhere, 0, people=[1])]),
    "V1 in 24-2 squares": Cohort(PAPER, {"layouts": ("24-2",)}),
    "V1 in four quadrants": Cohort(PAPER, {"layouts": ("quadrant",)}),
    "V1 slope, AUC and SFp": Cohort(
        VARIATIONS["heavy-tailed"], {"measures": (("slope", 1.0), ("auc", None), ("sfp", None))}
    ),
    "V1 and V2 slope and AUC, with dips": Cohort(
        replace(PAPER, dip_rate=0.04, tails="heavy"),
        {"areas": ("V1", "V2"), "measures": (("slope", 1.0), ("auc", None))},
    ),
}


def shared_out(table: pd.DataFrame, count: int) -> Iterator[pd.DataFrame]:
    lab = pd.factorize(table["participant_id"])[0] % count
    return (part for _, part in table.groupby(lab))


def verdicts(labs: list[Norms], people: pd.DataFrame) -> pd.DataFrame:
    parts = zip(shared_out(people, len(labs)), labs, strict=True)
    return pd.concat(score_sectors(part, norms).tables["overall"] for part, norms in parts)


def sector_p(labs: list[Norms], people: pd.DataFrame) -> np.ndarray:
    """Each sector's p, from the step of scoring that gives it. A lab takes a tenth of people."""
    index = measures.indexed(measures.completed(people))
    value, se = (measures.numbers(index.table, name) for name in ("value", "se"))
    age, found = measures.numbers(index.scans, "age"), []
    for number, norms in enumerate(labs):
        own = slice(number % 10, None, 10)
        for fitted in (layouts[verdict_layouts(layouts)[0]] for layouts in norms.fitted):
            cells = index.cells(fitted.model.measures, fitted.model.places)
            values, errors = cells.array(value)[own], cells.array(se)[own]
            sites, unlike = np.full(len(values), None), np.zeros(values.shape[:2], bool)
            found.append(Deviations(fitted, values, errors, age[own], sites, unlike).p.ravel())
    return pd.Series(np.concatenate(found)).dropna().to_numpy()


def percent(flags: Any) -> float:
    return 100 * float(np.mean(flags))


def false_alarms(board: Scoreboard, cohorts: dict[str, Cohort], sizes: dict[int, int]) -> None:
    for name, cohort in cohorts.items():
        many = cohort.people(PEOPLE_FOR_SECTORS, SEED, eyes=cohort.design.get("eyes", ["OD"])[:1])
        for n, count in sizes.items():
            labs, words = cohort.labs(n, count), f"{name}, {n} controls"
            p, eyes = sector_p(labs, many), verdicts(labs, cohort.people(PEOPLE, SEED + n))
            board.figure(f"{words}: sectors at p < 0.05", percent(p < 0.05), 3, 7, "%")
            board.figure(f"{words}: sectors at p < 0.01", percent(p < 0.01), high=2, unit="%")
            columns = {"outside": "verdict", "outside against the fellow eye": "fellow_verdict"}
            for what, column in columns.items():
                if eyes[column].notna().any():
                    outside = percent(eyes[column] == "outside")
                    board.figure(f"{words}: eyes {what}", outside, high=7, unit="%")


def kinds(board: Scoreboard) -> None:
    false_alarms(board, {name: Cohort(kind) for name, kind in VARIATIONS.items()}, LABS)


def designs(board: Scoreboard) -> None:
    false_alarms(board, DESIGNS, {7: 50, 20: 16})


def in_turn(layout: str, remaining: float, **narrowed: Any) -> list[Loss]:
    """Each sector of a layout, lost in the right eye of its share of the people."""
    names = sectors.sector_names(layout)
    return [
        Loss(region(layout, name), remaining, ["OD"], people=people, **narrowed)
        for first, name in enumerate(names, 1)
        for people in [range(first, PEOPLE + 1, len(names))]
    ]


def detection(board: Scoreboard) -> None:
    # Each loss has its targets: among 20 paper-like controls, and among 7 whose areas are alike.
    losses = {
        "a quadrant at half": (in_turn("quadrant", 0.5), (90, 60)),
        "one sector at half": (in_turn("ring-quadrant", 0.5), (50, None)),
        "a quadrant at half in V1 alone": (in_turn("quadrant", 0.5, areas=["V1"]), (None, None)),
        "a quadrant at half at 3 cpd alone": (
            in_turn("quadrant", 0.5, frequencies=[3.0]),
            (None, None),
        ),
        "the central 9.5° at half": ([Loss(lambda x, y: np.hypot(x, y) < 9.5, 0.5)], (None, None)),
        "the whole field at half": (in_turn("field", 0.5), (None, None)),
        "a quadrant down by a quarter, against the fellow eye": (
            in_turn("quadrant", 0.75),
            (80, 70),
        ),
    }
    settings = {
        "20 paper-like controls": (Cohort(PAPER), 20, 17),
        "7 controls, areas correlated 0.85": (Cohort(replace(PAPER, area_correlation=0.85)), 7, 37),
    }
    for setting, (name, (cohort, n, count)) in enumerate(settings.items()):
        labs = cohort.labs(n, count)
        for words, (planted, targets) in losses.items():
            fellow = "fellow" in words
            people = cohort.people(
                PEOPLE, SEED + 1, losses=planted, eyes=("OD", "OS")[: 1 + fellow]
            )
            eyes = verdicts(labs, people).query("eye == 'OD'")
            found = percent(eyes["fellow_verdict" if fellow else "verdict"] == "outside")
            board.figure(f"{name}: {words} is found", found, targets[setting] or -np.inf, unit="%")


def coarse(board: Scoreboard) -> None:
    cohort = Cohort(VARIATIONS["gain"], {"layouts": ("quadrant",)})
    people = cohort.people(PEOPLE, SEED + 1, losses=in_turn("quadrant", 0.5))
    found = percent(verdicts(cohort.labs(20, 17), people)["verdict"] == "outside")
    name = "20 gain-dominated controls, V1 in four quadrants: a quadrant at half is found"
    board.figure(name, found, 90, unit="%")


if __name__ == "__main__":
    warnings.simplefilter("ignore", VfcortexWarning)
    scoreboard = Scoreboard()
    parts = {part.__name__: part for part in (kinds, designs, detection, coarse)}
    for part in sys.argv[1:] or parts:
        parts[part](scoreboard)
    scoreboard.finish()
