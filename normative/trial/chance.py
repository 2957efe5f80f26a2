"""How often the responder rule is met when nothing has changed."""

from collections import defaultdict
from dataclasses import dataclass
from math import nan

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.normative.model.norms import Norms
from vfcortex.normative.model.variances import Retest, retest
from vfcortex.normative.trial.endpoint import Endpoint, Responder
from vfcortex.normative.trial.outcomes import FELLOW, STUDY, Outcomes
from vfcortex.normative.trial.plan import BASELINE, Plan
from vfcortex.normative.trial.responders import responded
from vfcortex.normative.trial.schedule import TrialScan

_DRAWS = 4000


@dataclass(frozen=True)
class Chance:
    """The rate among those who have a value, and a sentence on where it comes from."""

    rate: float
    basis: str


def chance_rate(
    plan: Plan,
    endpoint: Endpoint,
    data: Outcomes,
    scans: list[TrialScan],
    rows: pd.DataFrame,
    norms: Norms | None,
) -> Chance:
    """The plan's rate; or else one from the norms; or else one from eyes that had no treatment."""
    rule = endpoint.responder
    assert rule is not None
    if rule.chance_rate:
        return Chance(rule.chance_rate, "The chance rate is the one stated in the plan.")
    simulated = _from_norms(endpoint, rule, scans, rows, norms) if norms else None
    return simulated or _from_untreated(plan, rule, data)


def _from_untreated(plan: Plan, rule: Responder, data: Outcomes) -> Chance:
    """With no true change a loss is as likely as a gain, so each change counts both ways."""
    eyes = {}
    if plan.arms.control:
        control = data.arm == len(plan.arms.active)
        eyes["the control arm's study eyes"] = data.sector_change[control, STUDY]
    elif "fellow" in plan.eyes.roles:
        eyes["the fellow eyes"] = data.sector_change[:, FELLOW]
    for name, change in eyes.items():
        responses = responded(rule, np.stack([change, -change]))
        if count := np.sum(~np.isnan(responses)):
            return Chance(
                float(np.nansum(responses) / count),
                f"The chance rate is how often {name} met the rule, counting each of their "
                f"{count // 2} changes both as it was and reversed. True change inflates it.",
            )
    return Chance(nan, "A chance rate needs norms of this measure, or a chance_rate in the plan.")


def _from_norms(
    endpoint: Endpoint, rule: Responder, scans: list[TrialScan], rows: pd.DataFrame, norms: Norms
) -> Chance | None:
    baselines = defaultdict(list)
    for scan in scans:
        if scan.role == "study" and scan.visit == BASELINE and not scan.excluded:
            baselines[scan.participant_id].append(scan)
    keys = rows.drop_duplicates(["eye", "sector"])
    models = {eye: retest(norms, own) for eye, own in keys.groupby("eye")}
    rng, rates, repeated = np.random.default_rng(0), [], True
    for own in baselines.values():
        model = models[own[0].eye]
        if model is None or not own[0].values.keys() <= set(model.sectors):
            return None
        visits = endpoint.on_scale(_retests(model, own, rng))
        rates.append(responded(rule, visits[-1] - visits[:-1].mean(axis=0)).mean())
        repeated &= model.repeated
    if not rates:
        return None
    return Chance(
        float(np.mean(rates)),
        "The chance rate is from simulated repeat visits of each study eye, at its own baseline "
        f"level. {variation_basis(repeated)}",
    )


def variation_basis(repeated: bool) -> str:
    """Where the norms' variation between visits comes from."""
    if repeated:
        return "Variation between visits is from the controls' repeat visits."
    return (
        "The norms hold too few repeat visits, so variation between visits is taken to be that "
        "between controls, which overstates it."
    )


def _retests(model: Retest, baselines: list[TrialScan], rng: np.random.Generator) -> Array:
    """An unchanging eye's baseline scans and one more, shape (visit, draw, sector)."""
    level = np.mean([[scan.values.get(s, nan) for s in model.sectors] for scan in baselines], 0)
    se = np.array([baselines[-1].errors.get(name) for name in model.sectors], float)
    own = [list(model.sectors).index(name) for name in baselines[-1].values]
    level = np.where(np.isnan(level), model.normal, level)
    sd = np.sqrt(model.sector_variance)
    covariance = np.outer(model.loading, model.loading) * model.gain_variance
    covariance += np.outer(sd, sd) * model.correlation
    # Much of a scan's noise is common to all its sectors, and the norms cannot tell that from the
    # day's gain. So a blind sector's greater noise keeps the controls' whole correlation: taking it
    # as independent would make a gain in several sectors at once look far rarer than it is.
    stretch = np.sqrt(1 + model.excess(se, level) / np.diag(covariance))
    covariance *= np.outer(stretch, stretch)
    working = np.tile(model.scale.forward(level), (len(baselines) + 1, _DRAWS, 1))
    working[..., own] += rng.multivariate_normal(
        np.zeros(len(own)), covariance[np.ix_(own, own)], working.shape[:2], method="eigh"
    )
    return model.scale.inverse(working)[..., own]
