"""What each correction to the plain mixed model is worth: error rates with it taken out.

    python benchmarks/norms_corrections.py

The real people are those of norms_real.py, and are skipped if they are absent.
"""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd
from norms_calibration import DESIGNS, ONE_EYE, SEED, Cohort, in_turn, percent, verdicts
from norms_real import DATA, HcpPeople, eyes, percent_below, perimetry_table
from targets import Scoreboard

from vfcortex import Measurement, VfcortexWarning, build_norms, score_sectors
from vfcortex.normative.model import fitting, predictive, region_tests
from vfcortex.normative.model.predictive import Predictive
from vfcortex.simulate.cohort import VARIATIONS

_score_limits = region_tests._score_limits


def _unit_variance(*arguments: object) -> Predictive:
    limits = _score_limits(*arguments)
    return replace(limits, variance=np.ones_like(limits.variance))


REMOVED = {
    "nothing": [],
    "each sector's own variance": [(predictive, "prior_weight", lambda *_: 1e6)],
    "the controls' variance of scores": [(region_tests, "_score_limits", _unit_variance)],
    "skewness": [(predictive, "skewness", lambda *_: np.zeros(()))],
    "heavy tails": [
        (predictive, "tail_df", lambda _: np.inf),
        (region_tests, "_SECTOR_TAIL_DF", np.inf),
        (region_tests, "_FEWEST_TAIL_DF", np.inf),
    ],
    "the choice of knee": [(fitting, "_STRAIGHTNESS", (0.0,))],
    "setting outliers aside": [(fitting, "_outliers", lambda *_: [])],
}


def simulated() -> Iterator[tuple[str, float]]:
    for name in ("dips", "heavy-tailed"):
        cohort = Cohort(VARIATIONS[name], ONE_EYE | {"layouts": ["ring-quadrant"]})
        found = verdicts(cohort.labs(20, 10), cohort.people(400, SEED))
        yield f"{name}: healthy eyes outside", percent(found["verdict"] == "outside")
    cohort = DESIGNS["one blind control"]
    ill = cohort.people(60, SEED, losses=in_turn("field", 0.5), eyes=["OD"]).assign(eye="OU")
    found = verdicts(cohort.labs(20, 4), ill)
    yield "one blind control: the whole field at half found", percent(found["verdict"] == "outside")


def real(name: str, results: list[Measurement]) -> Iterator[tuple[str, float]]:
    yield f"{name}: healthy eyes outside", percent(eyes(results)["outside"])
    yield f"{name}: sectors at p < 0.01", percent_below(results, "p", 0.01)
    if name == "perimetry":
        rows = pd.concat(result.sectors for result in results).dropna(subset="p")
        worst = (rows["p"] < 0.05).groupby(rows["sector"]).mean().max()
        yield f"{name}: the worst point's rate at p < 0.05", 100 * worst


def real_people() -> dict[str, list[tuple[pd.DataFrame, pd.DataFrame]]]:
    """Pairs of controls and other healthy people."""
    if not DATA.is_dir():
        print(f"SKIPPED: {DATA} is absent")
        return {}
    hcp = HcpPeople(DATA / "hcp-cohort")
    tables = [hcp.table(person) for person in range(len(hcp))]
    fields = perimetry_table(DATA / "perimetry" / "vfctrSunyiu24d2.csv")
    fold = pd.factorize(fields["participant_id"])[0] % 4
    return {
        "HCP": [(pd.concat(tables[:i] + tables[i + 1 :]), own) for i, own in enumerate(tables)],
        "perimetry": [(fields[fold == i], fields[fold != i]) for i in range(4)],
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", VfcortexWarning)
    board, pairs = Scoreboard(), real_people()
    for removed, changes in REMOVED.items():
        with ExitStack() as stack:
            for change in changes:
                stack.enter_context(patch.object(*change))
            figures = list(simulated())
            for source, own in pairs.items():
                figures += real(source, [score_sectors(new, build_norms(old)) for old, new in own])
        for words, figure in figures:
            board.figure(f"Without {removed}: {words}", figure, unit="%")
    board.finish()
