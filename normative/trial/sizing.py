"""The size that a planned trial needs, from the norms' own variances."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import stats

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError, listed
from vfcortex.normative.model.norms import Norms, read_norms
from vfcortex.normative.model.variances import EndpointVariances, endpoint_variances
from vfcortex.normative.trial.chance import variation_basis
from vfcortex.normative.trial.endpoint import Endpoint
from vfcortex.normative.trial.outcomes import sector_mean
from vfcortex.normative.trial.plan import Plan
from vfcortex.normative.trial.plan_file import read_plan
from vfcortex.normative.trial.power import Assumptions, needed_per_arm, predicted_power
from vfcortex.normative.trial.scans import endpoint_rows

_CAUTION = 0.8  # the confidence of the upper limit for the variances


@dataclass(frozen=True, eq=False)
class SampleSize:
    """A row of ``effect per_arm total power cautious_per_arm`` an effect, and what they assume."""

    table: pd.DataFrame
    assumed: Assumptions
    basis: list[str]


def trial_size(
    plan: StrPath,
    effects: float | Sequence[float],
    *,
    norms: StrPath | None = None,
    endpoint: str | None = None,
    power: float = 0.8,
    dropout: float = 0.0,
    baselines: int = 1,
    visit_sd: float | None = None,
    person_sd: float | None = None,
) -> SampleSize:
    """How many to enrol, for ANCOVA of equal arms or, with no control arm, a paired t test.

    Parameters
    ----------
    plan
        The plan's file, which gives the endpoint, the arms and alpha.
    effects
        The benefits to detect, on the endpoint's scale.
    norms
        A norms file, in place of the one that the plan names.
    endpoint
        An endpoint's code. By default it is that of the first test.
    power, dropout
        The chance of showing the benefit, and of a participant having no value at the visit.
    baselines
        The number of scans averaged for the baseline.
    visit_sd, person_sd
        The endpoint's SD between visits and between people, in place of the norms'. Given both,
        no norms are needed.
    """
    sizes = [float(effect) for effect in np.ravel(effects)]
    for name, valid, wanted in [
        ("effect", sizes and all(0 < size < math.inf for size in sizes), "a number above 0"),
        ("power", 0 < power < 1, "a fraction such as 0.8"),
        ("dropout", 0 <= dropout < 1, "a fraction such as 0.1"),
        ("baselines", baselines >= 1, "1 or more"),
        ("visit SD", visit_sd is None or 0 < visit_sd < math.inf, "a number above 0"),
        ("person SD", person_sd is None or 0 <= person_sd < math.inf, "0 or more"),
    ]:
        if not valid:
            raise InputError(name, "is out of range", f"Give {wanted}")
    source = read_plan(plan)
    design = source.plan
    endpoints = {each.code: each for each in design.endpoints}
    chosen = endpoints.get(endpoint or design.tests[0].endpoint)
    if chosen is None:
        raise InputError(plan, f"has no endpoint {endpoint}", f"Name {listed(list(endpoints))}")

    basis = [f"{chosen.code}: {chosen.title}, in {chosen.units}. Plan SHA-256 {source.sha256}"]
    df = math.nan
    if visit_sd is None or person_sd is None:
        norms = norms or source.named("norms")
        if norms is None:
            raise InputError(plan, "names no norms", "Give --norms, or --visit-sd and --person-sd")
        known = read_norms(norms)
        found = _variances(norms, known, design, chosen)
        basis += [
            f"Norms: {known.description}. The controls' mean is {found.mean:.3g}.",
            variation_basis(found.repeated),
        ]
        df = found.visit_df if visit_sd is None else df
        visit_sd = math.sqrt(found.visit) if visit_sd is None else visit_sd
        person_sd = math.sqrt(found.person) if person_sd is None else person_sd
    controlled = bool(design.arms.control)
    assumed = Assumptions(
        sizes[0], visit_sd, person_sd, controlled, design.alpha, dropout, baselines
    )
    basis += [
        f"SD between visits {visit_sd:.3g}, and between people {person_sd:.3g}. "
        f"{'ANCOVA' if controlled else 'Paired t test'}, two-sided alpha {design.alpha:g}, "
        f"dropout {dropout:.0%}.",
        "Patients may vary more than controls, and more so if they respond unequally.",
    ]
    if not math.isnan(df):
        basis.append(f"cautious_per_arm takes the variances at their upper {_CAUTION:.0%} limit.")
    rows = [
        _row(replace(assumed, effect=size), power, len(design.arms.names), df) for size in sizes
    ]
    return SampleSize(pd.DataFrame(rows), assumed, basis)


def _row(assumed: Assumptions, power: float, n_arms: int, df: float) -> dict[str, float]:
    n, cautious = needed_per_arm(assumed, power), math.nan
    if not math.isnan(df):
        # Widening both SDs is the same as shrinking the effect.
        shrunk = assumed.effect * math.sqrt(stats.chi2.isf(_CAUTION, df) / df)
        cautious = needed_per_arm(replace(assumed, effect=shrunk), power)
    return {
        "effect": assumed.effect,
        "per_arm": n,
        "total": n * n_arms,
        "power": predicted_power(assumed, n),
        "cautious_per_arm": cautious,
    }


def _variances(path: StrPath, norms: Norms, plan: Plan, endpoint: Endpoint) -> EndpointVariances:
    """The endpoint's variances or, if people have sectors of their own, the noisiest set's."""
    binocular = plan.eyes.design == "binocular"
    held = pd.DataFrame(
        {"participant_id": "", "session_id": None, "eye": "OU" if binocular else "OD"}
        | each.model_dump(include={"area", "mapping", "metric", "spatial_frequency"})
        | {"layout": place.layout, "sector": place.sector}
        for each in norms.references
        if (each.viewing == "binocular") == binocular
        for place in each.places
    )
    remedy = "Use norms from controls who were measured as the trial will be"
    if held.empty:
        raise InputError(path, f"has no {'binocular' if binocular else 'one-eyed'} scans", remedy)
    rows, found = endpoint_rows(endpoint, held, "the norms"), []
    for sectors in {frozenset(names) for names in endpoint.sector_lists}:
        if lacking := sorted(sectors - set(rows["sector"])):
            raise InputError(path, f"does not cover the sector {listed(lacking)}", remedy)
        own = rows[rows["sector"].isin(sectors)]
        found.append(
            endpoint_variances(norms, own, endpoint=lambda v: sector_mean(endpoint.on_scale(v)))
        )
    noisiest = max(filter(None, found), key=lambda each: each.visit, default=None)
    if noisiest is None or not noisiest.visit > 0:
        raise InputError(
            path, f"shows no variation in {endpoint.code}", "Give --visit-sd and --person-sd"
        )
    return noisiest
