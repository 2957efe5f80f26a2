"""Error rates, coverage and power of the trial analyses, over simulated trials.

Run as ``python benchmarks/trial.py [two-arm] [single-arm] [non-normal] [four-visits]``.
"""

import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from targets import Scoreboard

from vfcortex.arrays import Array
from vfcortex.errors import VfcortexWarning
from vfcortex.normative.trial.analyses import Result, analyse
from vfcortex.normative.trial.outcomes import Outcomes
from vfcortex.normative.trial.plan import Plan
from vfcortex.normative.trial.randomisation import with_randomisation
from vfcortex.normative.trial.sequence import fixed_sequence

TRIALS = 1000
SIZES = (6, 12, 30)
RINGS = ["0.5-2.5", "2.5-4.5", "4.5-9.5"]
PLANTED = 0.4
SINGLE_ARM = {"active": ["treated"]}

Figure = tuple[str, float, float, float]  # a name, a percentage, and the range allowed
Draw = Callable[[np.random.Generator, tuple[int, ...]], Array]


def make_plan(visits: int, arms: dict[str, Any] | None = None, **endpoint: Any) -> Plan:
    """Sessions 1 onward, with a mixed model and then the fellow eye tested at the last."""
    measure = {"metric": "slope", "spatial_frequency": 3, "layout": "ring", "sectors": RINGS}
    return Plan.model_validate(
        {
            "plan_version": 1,
            "study_id": "SIMULATED",
            "arms": arms or {"active": ["treated"], "control": "sham"},
            "baseline": {"sessions": ["1"]},
            "visits": [{"name": f"V{n}", "sessions": [f"{n + 1}"]} for n in range(1, visits + 1)],
            "endpoints": [{"code": "E", **measure, **endpoint}],
            "tests": [
                {"endpoint": "E", "analysis": analysis, "visit": f"V{visits}"}
                for analysis in ("mmrm", "fellow-eye")
            ],
        }
    )


def normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    return rng.standard_normal(shape)


def heavy(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    return rng.standard_t(3, shape) / np.sqrt(3)


def patients(
    rng: np.random.Generator, plan: Plan, n: int, effect: float = 0, draw: Draw = normal
) -> Outcomes:
    """Slopes that drift, so that later visits vary more, times a gain for the day, plus noise.

    A third of the patients are blind. About a quarter have left by the last visit, those with a
    low baseline more often, and 3% of the other scans are lost.
    """
    arm = np.repeat(np.arange(len(plan.arms.names)), n)
    people, visits = len(arm), len(plan.visit_names)
    level = np.maximum(rng.normal(0.3, 0.7, (people, 1, 1, 1)), 0)
    drift = np.cumsum(0.1 * draw(rng, (people, 2, visits, 1)), axis=2)
    day = np.exp(0.15 * normal(rng, (people, 1, visits, 1)))
    slopes = level * day + drift + 0.2 * draw(rng, (people, 2, visits, len(RINGS)))
    slopes[arm == 0, 0, 1:] += effect
    risk = np.where(level[:, 0, 0] < 0.3, 0.35, 0.2) / (visits - 1)
    gone = np.maximum.accumulate(rng.random((people, visits - 1)) < risk, axis=1)
    slopes[:, :, 1:][gone[:, None] | (rng.random((people, 2, visits - 1)) < 0.03)] = np.nan
    return Outcomes(plan.endpoints[0].on_scale(slopes), arm, np.empty((people, 0)), 0 * arm, "")


def rates(name: str, plan: Plan, trials: Iterable[list[Result]], truth: float) -> Iterator[Figure]:
    """Each analysis at the last visit: its rejections if ``truth`` is 0, and else its coverage."""
    hits = defaultdict(list)
    for results in trials:
        for r in results:
            ours = (r.term, r.arm, r.visit) == ("effect", "treated", plan.visit_names[-1])
            if ours and not np.isnan(r.p):
                hits[r.analysis].append(r.lower <= truth <= r.upper if truth else r.p < plan.alpha)
            if ours and not np.isnan(r.p_randomisation):
                hits[f"{r.analysis} by re-randomisation"].append(r.p_randomisation < plan.alpha)
        if not truth:
            hits["sequence"].append(fixed_sequence(plan, results)[0]["outcome"] == "benefit")
    for analysis, each in hits.items():
        label = f"{name}, {analysis}: {'covers' if truth else 'rejects'} (of {len(each)})"
        low, high = (93, 97) if truth else (0, 6.5)
        yield label, 100 * float(np.mean(each)), low, high


def analysed(plan: Plan, data: Outcomes, randomise: bool) -> list[Result]:
    """The effects at the last visit. Re-randomisation is slow, and matters most in small trials."""
    results = analyse(plan, plan.endpoints[0], data)
    last = [r for r in results if (r.term, r.visit) == ("effect", plan.visit_names[-1])]
    return with_randomisation(plan, plan.endpoints[0], data, last) if randomise else last


def simulated(
    plan: Plan,
    n: int,
    effect: float = 0,
    draw: Draw = normal,
    trials: int = TRIALS,
    randomise: bool = False,
) -> Iterator[list[Result]]:
    rng = np.random.default_rng([n, len(plan.arms.names), len(plan.visits), effect > 0])
    for _ in range(trials):
        yield analysed(plan, patients(rng, plan, n, effect, draw), randomise)


def level_and_coverage(arms: dict[str, Any] | None, rule: dict[str, float]) -> Iterator[Figure]:
    null, planted = make_plan(2, arms, responder=rule), make_plan(2, arms)
    for n in SIZES:
        yield from rates(f"{n} an arm", null, simulated(null, n), 0)
        yield from rates(f"{n} an arm", planted, simulated(planted, n, PLANTED), PLANTED)


def two_arm() -> Iterator[Figure]:
    return level_and_coverage(None, {"gain": 0.1, "min_sectors": 2})


def single_arm() -> Iterator[Figure]:
    # With no effect, a mean change above zero is the toss of a coin.
    rule: dict[str, Any] = {"gain": 1e-9, "chance_rate": 0.5, "missing": "exclude"}
    return level_and_coverage(SINGLE_ARM, rule)


def non_normal() -> Iterator[Figure]:
    """Six an arm, with what the models do not assume."""
    for name, plan, draw in [
        ("t(3) errors", make_plan(2), heavy),
        ("dB with a floor", make_plan(2, scale="log", floor=0.1), normal),
    ]:
        yield from rates(name, plan, simulated(plan, 6, draw=draw, randomise=True), 0)


def four_visits() -> Iterator[Figure]:
    """Ten covariance parameters from about nine completers: the mixed model's hardest case."""
    plan = make_plan(4)
    trials = simulated(plan, 6, trials=3 * TRIALS, randomise=True)
    return rates("6 an arm", plan, trials, 0)


PARTS = {
    "two-arm": two_arm,
    "single-arm": single_arm,
    "non-normal": non_normal,
    "four-visits": four_visits,
}


def main(parts: dict[str, Callable[[], Iterator[Figure]]]) -> None:
    board = Scoreboard()
    warnings.simplefilter("ignore", VfcortexWarning)
    for name in sys.argv[1:] or parts:
        start = time.process_time()
        print(f"{name} (simulated data)")
        for label, value, low, high in parts[name]():
            board.figure(f"  {label}", value, low, high, "%")
        print(f"  {time.process_time() - start:.0f} CPU-seconds")
    board.finish()


if __name__ == "__main__":
    main(PARTS)
