"""How far a set of norms can be trusted, from the norms alone."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vfcortex.field import schema
from vfcortex.normative.model import description, measures
from vfcortex.normative.model.controls import Reference
from vfcortex.normative.model.curves import CURVE_METRIC
from vfcortex.normative.model.description import MEASURE
from vfcortex.normative.model.measures import Measure, group_codes
from vfcortex.normative.model.norms import Norms
from vfcortex.normative.model.regions import searched_layouts, verdict_layouts
from vfcortex.normative.model.scales import DEVIATION_UNITS
from vfcortex.normative.scoring.compatibility import compare
from vfcortex.normative.scoring.search import OUTSIDE, POWER
from vfcortex.normative.scoring.sectors import score_compared

RATES = ["total_05", "total_01", "pattern_05", "pattern_01"]
# Twice the stated rate is more than chance explains in any but the smallest set of controls.
_TOO_MANY = 0.1
_CONTROLS = ["control", "area", "p", "verdict", "reason", "set_aside"]


@dataclass(frozen=True, eq=False)
class NormsCheck:
    """The result of `check_norms`. docs/columns.md describes the tables.

    Attributes
    ----------
    rates, controls
        False alarms by measure, and each control's worst verdict, when scored against the others.
        They are empty for an export.
    sectors
        The normal field, and the smallest loss that each sector would show.
    model, components
        The mixed model: in brief for each measure, and term by term.
    findings
        What all this means, in sentences.
    formulas
        Each model's formula in lme4's notation, by its name.
    working
        The values that those models were fitted to. It is empty for an export.
    """

    rates: pd.DataFrame
    controls: pd.DataFrame
    sectors: pd.DataFrame
    model: pd.DataFrame
    findings: list[str]
    components: pd.DataFrame = field(default_factory=pd.DataFrame)
    formulas: dict[str, str] = field(default_factory=dict)
    working: pd.DataFrame = field(default_factory=pd.DataFrame)


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """`NormsCheck`'s ``rates`` and ``controls``, and sentences on them."""

    rates: pd.DataFrame
    controls: pd.DataFrame
    findings: list[str]


def check_norms(norms: Norms) -> NormsCheck:
    """Score every control against the others, and describe the model and the normal field."""
    left_out, order = leave_one_out(norms), [reference.measure for reference in ranked(norms)]
    sectors = description.normal_field(norms, order, POWER)
    models = description.lead_models(norms)
    sentences = [*left_out.findings, *_detectable(order[0], sectors), *norms.notes]
    if unsettled := [name for name, model in models.items() if not model.converged]:
        sentences.append(f"REML had not quite converged for {'; '.join(unsettled)}.")
    return NormsCheck(
        rates=left_out.rates,
        controls=left_out.controls,
        sectors=sectors,
        model=description.model_summary(norms, order),
        findings=sentences,
        components=description.components(norms),
        formulas={name: model.formula for name, model in models.items()},
        working=description.working_values(norms),
    )


def ranked(norms: Norms) -> list[Reference]:
    """The measures that are scored: V1 first, slopes first, and then those with most controls."""
    metrics = list(schema.UNITS)

    def rank(reference: Reference) -> tuple:
        metric = metrics.index(reference.metric) if reference.metric in metrics else len(metrics)
        return reference.area, metric, -len(reference.observations)

    return sorted((r for r in norms.references if r.metric != CURVE_METRIC), key=rank)


def leave_one_out(norms: Norms, most: int | None = None) -> LeaveOneOut:
    """Score each control against the others, in the layouts that carry the verdict.

    ``most`` limits how many are scored. Their numbers are random, so they are a fair sample.
    """
    counts = ["n_controls", "n_eyes", "n_sectors"]
    if norms.exported_from is not None:
        rates = pd.DataFrame(columns=[*MEASURE, *counts, *RATES, "outside"])
        return LeaveOneOut(rates, pd.DataFrame(columns=_CONTROLS), [])
    table = measures.completed(_controls_table(norms, most))
    index = measures.indexed(table)
    numbers = {who: int(who) for who in index.scans["participant_id"]}
    scores, tables = score_compared(compare(index, norms, norms.name), norms, numbers)
    summary, layout = tables["summary"], measures.texts(index.table, "layout")
    summary_measures = np.array([Measure.of(row) for row in summary.to_dict("records")], object)
    rows = []
    for reference in ranked(norms):
        own = index.rows_of.get(reference.measure, np.zeros(0, int))
        own = own[np.isin(layout[own], verdict_layouts(norms.layouts_of(reference.measure)))]
        eyes = summary[(summary_measures == np.array(reference.measure, object)).all(axis=1)]
        p = [pd.Series(scores[name][own]).dropna() for name in ("p", "pattern_p")]
        sizes = eyes["participant_id"].nunique(), len(eyes), len(p[0])
        shares = [(each < level).mean() for each in p for level in (0.05, 0.01)]
        rows.append([*reference.measure, *sizes, *shares, (eyes["p"] < OUTSIDE).mean()])
    rates = pd.DataFrame(rows, columns=[*MEASURE, *counts, *RATES, "outside"])
    controls = _worst(tables["verdicts"], norms)
    return LeaveOneOut(rates, controls, _findings(rates, tables["overall"], norms))


def _controls_table(norms: Norms, most: int | None) -> pd.DataFrame:
    """The controls' values as a sector table, with their numbers for names."""
    everyone = {o.control for reference in norms.references for o in reference.observations}
    chosen, parts = sorted(everyone)[:most], []
    for reference in ranked(norms):
        seen = reference.observations
        judging = searched_layouts(norms.layouts_of(reference.measure), reference.metric)
        wanted = np.outer(
            np.isin([o.control for o in seen], chosen),
            [place.layout in judging for place in reference.places],
        )
        scan, place = np.nonzero(wanted & np.isfinite(reference.value))
        scans = pd.DataFrame(
            [(str(o.control), str(o.visit), o.eye, o.age, o.site) for o in seen],
            columns=[*measures.SCAN, "age", "site"],
        )
        layout, sector = np.array([each[:2] for each in reference.places])[place].T
        part = scans.iloc[scan].assign(
            **reference.measure._asdict(),
            layout=layout,
            sector=sector,
            value=reference.value[scan, place],
            se=reference.se[scan, place],
        )
        parts.append(part.astype({"spatial_frequency": float, "age": float}))
    return pd.concat(parts, ignore_index=True).assign(simulated=norms.simulated)


def _set_aside(norms: Norms) -> dict[tuple[int, str], list[str]]:
    """The measures in which a control is set aside, by control and area."""
    aside = defaultdict(list)
    for reference in ranked(norms):
        for control in description.lead_model(norms, reference.measure).set_aside:
            aside[control, reference.area].append(str(reference.measure))
    return aside


def _worst(verdicts: pd.DataFrame, norms: Norms) -> pd.DataFrame:
    keys, aside = ["control", "area"], _set_aside(norms)
    verdicts = verdicts.assign(control=verdicts["participant_id"].astype(int))
    worst = verdicts.sort_values([*keys, "p"]).drop_duplicates(keys, ignore_index=True)
    where = [", ".join(aside[key]) or None for key in worst[keys].itertuples(index=False)]
    return worst.assign(set_aside=where)[_CONTROLS]


def _findings(rates: pd.DataFrame, overall: pd.DataFrame, norms: Norms) -> list[str]:
    apart = sorted({control for control, _ in _set_aside(norms)})
    too_many = (
        " That is too many, but it counts the outliers, who are no part of the limits."
        if apart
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
                f"and {at_1:.1%} at p < 0.01." + too_many * bool(at_5 > _TOO_MANY)
            )
    eyes, fellow = overall["verdict"], overall["fellow_verdict"].dropna()
    against = f", and {(fellow == 'outside').sum()} of {len(fellow)} against the fellow eye"
    sentences.append(
        f"{(eyes == 'outside').sum()} of {len(eyes)} recordings of a control's eye are called "
        f"outside normal limits{against * bool(len(fellow))}. Up to 5% are expected."
    )
    sentences.append(
        f"Outlying controls, set aside where they stand apart: {', '.join(map(str, apart))}."
        if apart
        else "No control is an outlier."
    )
    return sentences


def _detectable(first: Measure, sectors: pd.DataFrame) -> list[str]:
    leading = sectors[sectors["leads"]]
    leading = leading[group_codes(leading, MEASURE) == 0]
    units = DEVIATION_UNITS.get(first.metric, "units")
    smallest = [
        f"{-losses.median():.2g} {units} by {name} deviation"
        for name in ("total", "pattern")
        if len(losses := leading[f"detectable_{name}"].dropna())
    ]
    sentences = []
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
