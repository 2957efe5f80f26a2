"""Power and sample size, from how an endpoint varies between people and between visits."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from scipy import stats

from vfcortex.errors import InputError
from vfcortex.normative.trial.linear import MIN_PER_ARM

MAX_PER_ARM = 100_000  # needing more suggests an effect in the wrong units
_QUANTILES = (np.arange(40) + 0.5) / 40  # of the number who complete, to average power over


@dataclass(frozen=True)
class Assumptions:
    """What power depends on, other than the number of people.

    Attributes
    ----------
    effect
        The true benefit, on the endpoint's scale.
    visit_sd, person_sd
        The endpoint's SD between one person's visits, and between people's true values.
    controlled
        Two equal arms compared by ANCOVA, or else one arm's change by a paired t test.
    dropout
        The chance that a participant has no value at the visit.
    baselines
        The number of scans that are averaged for the baseline.
    """

    effect: float
    visit_sd: float
    person_sd: float
    controlled: bool = True
    alpha: float = 0.05
    dropout: float = 0.0
    baselines: int = 1

    @property
    def residual_sd(self) -> float:
        """The SD of change, less what the baseline explains if there is a control arm."""
        visit, person = self.visit_sd**2, self.person_sd**2
        baseline_error = visit / self.baselines
        reliability = person / (person + baseline_error) if self.controlled else 1
        return float(np.sqrt(visit + reliability * baseline_error))


def predicted_power(assumed: Assumptions, n: int) -> float:
    """The chance of showing a benefit with ``n`` enrolled in each arm."""
    # Averaged over how many complete, since a small trial's power is far from linear in that.
    completers = stats.binom.ppf(_QUANTILES, n, 1 - assumed.dropout)
    one, count = np.unique(completers, return_counts=True)
    weight = count / len(completers) * (one >= MIN_PER_ARM)
    one = np.maximum(one, MIN_PER_ARM)
    if assumed.controlled:
        total, weight = one + one[:, None], np.outer(weight, weight)
        # The last factor is what chance imbalance in the baseline costs on average.
        df, size = total - 3, one * one[:, None] / total * (total - 2) / (total - 1)
    else:
        df, size = one - 1, one
    shift = np.minimum(assumed.effect / assumed.residual_sd * np.sqrt(size), 1e3)
    return float(np.sum(weight * stats.nct.sf(stats.t.isf(assumed.alpha / 2, df), df, shift)))


def needed_per_arm(assumed: Assumptions, power: float) -> int:
    """The fewest to enrol in each arm for this power."""
    enough = MIN_PER_ARM
    while enough < MAX_PER_ARM and predicted_power(assumed, enough) < power:
        enough = min(2 * enough, MAX_PER_ARM)
    sizes = range(MIN_PER_ARM, enough + 1)
    place = bisect_left(sizes, power, key=lambda n: predicted_power(assumed, n))
    if place == len(sizes):
        cause = f"of {assumed.effect:g} needs more than {MAX_PER_ARM:,} people an arm"
        raise InputError("an effect", cause, "Check that it is on the endpoint's scale")
    return sizes[place]
