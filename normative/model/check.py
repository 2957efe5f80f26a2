"""How far a set of norms can be trusted, from the norms alone."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.feedback import track
from vfcortex.field import schema
from vfcortex.normative.model import scales
from vfcortex.normative.model.fitting import Model, fit
from vfcortex.normative.model.measures import Measure, group_codes
from vfcortex.normative.model.mixed import variance_components
from vfcortex.normative.model.norms import Norms, Reference
from vfcortex.normative.model.predictive import Predictive
from vfcortex.normative.scoring import csf_band
from vfcortex.normative.scoring.findings import Eyes, evaluate
from vfcortex.normative.scoring.indices import OUTSIDE, search_of
from vfcortex.normative.scoring.verdicts import Finding, judge

MEASURE = list(Measure._fields)
RATES = ["total_05", "total_01", "pattern_05", "pattern_01"]
POWER = 0.8
# REML takes seconds, where the fit that scores use takes milliseconds.
_MOST_REML_FITS = 2


@dataclass(frozen=True, eq=False)
class NormsCheck:
    """The result of `check_norms`.

    Attributes
    ----------
    rates
        A row for each measure: the share of controls' sectors below p = 0.05 and 0.01, and of their
        eyes called ``outside``, each control being scored against the others.
    controls
        A row for each control and area: their worst eye's verdict, and where they are set aside.
    sectors
        A row for each sector of each measure: the normal value, its central 90%, and the smallest
        loss that is flagged at p < 0.05 in 80% of people, by total and by pattern deviation.
    model
        Variance components of the leading measures, as SDs in working units.
    findings
        What all this means, in sentences.
    """

    rates: pd.DataFrame
    controls: pd.DataFrame
    sectors: pd.DataFrame
    model: pd.DataFrame
    findings: list[str]


def check_norms(norms: Norms) -> NormsCheck:
    """Score every control against the others, and describe the normal field."""
    references = ranked(norms)
    rates, by_eye = [], defaultdict(list)
    for reference in track(references, "Leaving out each control"):
        row, findings = leave_one_out(reference)
        rates.append(row)
        seen = reference.controls
        for control, visit, eye, finding in zip(
            seen.control, seen.visit, seen.eye, findings, strict=True
        ):
            by_eye[control, reference.area, visit, eye].append(finding)
    eyes = pd.DataFrame(
        [{"control": key[0], "area": key[1]} | judge(found) for key, found in by_eye.items()]
    )
    rate_table, controls = pd.DataFrame(rates), _controls(eyes, references)
    sectors = pd.concat([_sectors(reference) for reference in references], ignore_index=True)
    model = pd.DataFrame([_components(reference) for reference in references[:_MOST_REML_FITS]])
    sentences = [
        *_findings(references[0].measure, rate_table, eyes, controls, sectors),
        *norms.notes,
    ]
    return NormsCheck(rate_table, controls, sectors, model, sentences)


def ranked(norms: Norms) -> list[Reference]:
    """The measures that are scored: V1 first, slopes first, and then those with most controls."""
    metrics = list(schema.UNITS)

    def rank(reference: Reference) -> tuple:
        metric = metrics.index(reference.metric) if reference.metric in metrics else len(metrics)
        return reference.area, metric, -len(reference.observations)

    return sorted((r for r in norms.references if r.metric != csf_band.METRIC), key=rank)


def leave_one_out(reference: Reference) -> tuple[dict[str, Any], list[Finding]]:
    """One measure's false-alarm rates, and each observation's finding."""
    seen = reference.controls
    total, pattern = np.full((2, *seen.value.shape), np.nan)
    findings = [Finding(reference.measure)] * len(seen.value)
    eyes = Eyes(seen.value, seen.se, seen.age, seen.site, seen.control.tolist())
    for members, found, theirs in evaluate(reference, eyes):
        total[members], pattern[members] = found.p, found.pattern_p
        for member, finding in zip(members, theirs, strict=True):
            findings[member] = finding
    shares = [_below(p, level) for p in (total, pattern) for level in (0.05, 0.01)]
    row = reference.measure._asdict() | {
        "n_controls": len(set(seen.control)),
        "n_eyes": len(seen.control),
        "n_sectors": int(np.isfinite(total).sum()),
        **dict(zip(RATES, shares, strict=True)),
        "outside": _below(np.array([finding.p for finding in findings]), OUTSIDE),
    }
    return row, findings


def _below(p: Array, level: float) -> float:
    known = p[np.isfinite(p)]
    return float((known < level).mean()) if known.size else np.nan


def _controls(eyes: pd.DataFrame, references: Sequence[Reference]) -> pd.DataFrame:
    aside = defaultdict(list)
    for reference in references:
        for control in fit(reference.controls).set_aside:
            aside[control, reference.area].append(str(reference.measure))
    keys = ["control", "area"]
    worst = eyes.sort_values([*keys, "p"]).drop_duplicates(keys, ignore_index=True)
    where = [", ".join(aside[key]) or None for key in worst[keys].itertuples(index=False)]
    return worst.assign(set_aside=where)


def _sectors(reference: Reference) -> pd.DataFrame:
    model = fit(reference.controls)
    layouts, sectors, blind_spot = zip(*reference.places, strict=True)
    uneven = len(model.lead) >= 3
    return pd.DataFrame(
        reference.measure._asdict()
        | {
            "layout": layouts,
            "sector": sectors,
            "blind_spot": blind_spot,
            "leads": np.isin(np.arange(len(sectors)), model.lead),
            "n_controls": model.people.count(reference.controls.value[model.rows]),
            "normal": model.scale.inverse(model.normal),
            "lower": model.scale.inverse(model.normal + model.total.limit(0.05)),
            "upper": model.scale.inverse(model.normal + model.total.limit(0.95)),
            "working_sd": np.sqrt(model.total.variance),
            "detectable_total": _detectable(model, model.total),
            "detectable_pattern": _detectable(model, model.pattern) if uneven else np.nan,
        }
    ).astype({"spatial_frequency": float})


def _detectable(model: Model, spread: Predictive) -> Array:
    """The deviation that takes the 80th centile of health to the 5th; NaN if no loss can."""
    metric = model.controls.metric
    low, high = (model.scale.inverse(model.normal + spread.limit(p)) for p in (0.05, POWER))
    blind = scales.blind_value(metric)
    possible = np.isfinite(low) if blind is None else low > blind
    return np.where(possible, scales.deviation(metric, low, high), np.nan)


def _components(reference: Reference) -> dict[str, Any]:
    model = fit(reference.controls)
    correlation = search_of(model, tuple(np.isfinite(model.normal[model.lead]))).correlation
    described = {"scale": model.scale.kind, "neighbour_correlation": correlation}
    return reference.measure._asdict() | described | variance_components(model)


def _findings(
    first: Measure,
    rates: pd.DataFrame,
    eyes: pd.DataFrame,
    controls: pd.DataFrame,
    sectors: pd.DataFrame,
) -> list[str]:
    apart = controls.loc[controls["set_aside"].notna(), "control"].unique()
    too_many = (
        " That is too many, but it counts the outliers, who are no part of the limits."
        if len(apart)
        else " That is too many: treat these probabilities as too small."
    )
    sentences = []
    for name in ("total", "pattern"):
        known = rates.dropna(subset=f"{name}_05")
        if len(known):
            at_5, at_1 = (
                np.average(known[f"{name}_{level}"], weights=known["n_sectors"])
                for level in ("05", "01")
            )
            sentences.append(
                f"Leave-one-out false alarms, {name} deviation: {at_5:.1%} of sectors at p < 0.05 "
                f"and {at_1:.1%} at p < 0.01." + too_many * bool(at_5 > 0.1)
            )
    verdicts = eyes.loc[eyes["area"] == first.area, "verdict"]
    sentences.append(
        f"{(verdicts == 'outside').sum()} of {len(verdicts)} recordings of a control's eye are "
        f"called outside normal limits in {first.area}. Up to 5% are expected."
    )
    sentences.append(
        f"Outlying controls, set aside where they stand apart: {', '.join(map(str, apart))}."
        if len(apart)
        else "No control is an outlier."
    )
    leading = sectors[sectors["leads"]]
    leading = leading[group_codes(leading, MEASURE) == 0]
    units = scales.DEVIATION_UNITS.get(first.metric, "units")
    smallest = [
        f"{-losses.median():.2g} {units} by {name} deviation"
        for name in ("total", "pattern")
        if len(losses := leading[f"detectable_{name}"].dropna())
    ]
    if smallest:
        sentences.append(
            f"The smallest detectable loss in a typical sector of {first} is "
            f"{' and '.join(smallest)}."
        )
    if blind := int(sectors["detectable_total"].isna().sum()):
        sentences.append(
            f"In {blind} of {len(sectors)} sectors, over all measures, not even a total loss "
            "would be found: healthy responses there are too weak or too variable."
        )
    return sentences
