"""Fitted norms as plain tables, for ``norms check``."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.field.coordinates import EYES
from vfcortex.normative.model import scales
from vfcortex.normative.model.controls import ControlScans, place_factors
from vfcortex.normative.model.curves import CURVE_METRIC
from vfcortex.normative.model.fitting import LayoutNorms
from vfcortex.normative.model.measures import Measure
from vfcortex.normative.model.mixed_model import MixedModel
from vfcortex.normative.model.norms import Norms
from vfcortex.normative.model.predictive import Predictive, divided, mean
from vfcortex.normative.model.regions import verdict_layouts

MEASURE = list(Measure._fields)
# The central 90% of healthy people. A sector is flagged below the first.
NORMAL_BAND = (0.05, 0.95)


def lead_model(norms: Norms, measure: Measure) -> MixedModel:
    """A measure's model in the layout that carries the verdict."""
    layouts = norms.layouts_of(measure)
    return layouts[verdict_layouts(layouts)[0]].model


def lead_models(norms: Norms) -> dict[str, MixedModel]:
    """Every `lead_model`, by a name such as "slope at 0.3, 3 cpd in V1, V2 (monocular, atlas)"."""
    return {name: model for name, model, _ in _named_models(norms)}


def _named_models(norms: Norms) -> Iterator[tuple[str, MixedModel, int]]:
    slopes_first = sorted(enumerate(norms.groups), key=lambda each: each[1][0].metric != "slope")
    for group, references in slopes_first:
        if (first := references[0]).metric == CURVE_METRIC:
            continue
        frequencies = sorted({r.spatial_frequency for r in references if r.spatial_frequency})
        at = f" at {', '.join(f'{f:g}' for f in frequencies)} cpd" * bool(frequencies)
        areas = ", ".join(sorted({r.area for r in references}))
        name = f"{first.metric}{at} in {areas} ({first.viewing}, {first.mapping})"
        yield name, lead_model(norms, first.measure), group


def components(norms: Norms) -> pd.DataFrame:
    """A row for each random effect of each lead model."""
    rows = []
    for name, model, _ in _named_models(norms):
        terms = [*list(model.terms)[:-1], "Residual"]
        rows += [
            (name, model.layout, term, variance)
            for term, variance in zip(terms, model.terms.values(), strict=True)
        ]
    return pd.DataFrame(rows, columns=["model", "layout", "term", "variance"])


def working_values(norms: Norms) -> pd.DataFrame:
    """What each lead model was fitted to, with a column for each name in its formula."""
    parts = []
    for name, model, group in _named_models(norms) if norms.exported_from is None else ():
        scans = ControlScans.of(norms.groups[group]).select(model.layout, model.set_aside)
        working = model.scale.forward(scans.value)
        scan, measure, place = np.nonzero(np.isfinite(working + model.normal))
        names = np.array([p.sector + " (blind spot)" * p.blind_spot for p in model.places])[place]
        factors = list(place_factors(model.places))
        split = np.array([each.split("/", len(factors) - 1) for each in names.tolist()]).T
        columns = {
            "model": name,
            "person": scans.control[scan],
            "visit": scans.codes[scan, 2],
            "eye": np.array(EYES)[scans.codes[scan, 1]],
            "age": scans.age[scan],
            "site": scans.site[scan],
            "area": np.array([m.area for m in model.measures])[measure],
            "frequency": np.array([m.spatial_frequency for m in model.measures], float)[measure],
            **dict(zip(factors, split, strict=True)),
            "cell": measure * len(model.places) + place + 1,
            "working": working[scan, measure, place],
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def model_summary(norms: Norms, measures: Sequence[Measure]) -> pd.DataFrame:
    """A row for each measure, with its model's terms summed into four SDs."""
    rows = []
    for measure in measures:
        model = lead_model(norms, measure)
        lasting, passing = map(model.measure_covariance, (("person", "eye"), ("visit", "scan")))
        person, visit = lasting.min(), passing.min()
        variances = {
            "person": person,
            "visit": visit,
            "person_by_sector": lasting[0, 0] - person,
            "residual": passing[0, 0] - visit,
        }
        if np.isnan(model.components[0]).all():  # one scan each: all of it is the person's
            variances |= {"person": visit, "visit": np.nan, "person_by_sector": np.nan}
        local = lasting + passing - person - visit
        neighbours = divided(mean(local, (0, 1), model.regions.steps == 1), local[0, 0])
        aged = model.covariates.ages is not None
        rows.append(
            measure._asdict()
            | {"scale": model.scale.kind, "neighbour_correlation": float(neighbours)}
            | {name: np.sqrt(np.maximum(variance, 0)) for name, variance in variances.items()}
            | {"age_per_decade": 10 * model.effects[0] if aged else np.nan}
            | {"age_se": 10 * np.sqrt(model.effect_covariance[0, 0]) if aged else np.nan}
            | {"method": "REML" if model.converged else "REML, not converged"}
        )
    return pd.DataFrame(rows).astype({"spatial_frequency": float})


def normal_field(norms: Norms, measures: Sequence[Measure], power: float) -> pd.DataFrame:
    """A row for each sector of each measure, with the loss that is flagged with this ``power``."""
    columns: dict[LayoutNorms, dict[str, Array]] = {}
    parts = []
    for measure in measures:
        layouts = norms.layouts_of(measure)
        for layout, fitted in layouts.items():
            if fitted not in columns:
                columns[fitted] = _sector_columns(fitted, power)
            row = fitted.model.measures.index(measure)
            _, sectors, blind_spot = map(np.array, zip(*fitted.model.places, strict=True))
            about = {"layout": layout, "sector": sectors, "blind_spot": blind_spot}
            about["leads"] = (layout in verdict_layouts(layouts)) & ~blind_spot
            own = {name: values[row] for name, values in columns[fitted].items()}
            parts.append(pd.DataFrame(measure._asdict() | about | own).dropna(subset="normal"))
    return pd.concat(parts, ignore_index=True).astype({"spatial_frequency": float})


def _sector_columns(fitted: LayoutNorms, power: float) -> dict[str, Array]:
    model = fitted.model

    def detectable(limits: Predictive) -> Array:
        """The deviation that takes the ``power`` centile of health to the limit, if any can."""
        low, high = (model.normal + limits.limit(p) for p in (NORMAL_BAND[0], power))
        loss = scales.deviation(model.metric, model.scale.inverse(low), model.scale.inverse(high))
        return np.where(low > model.blind, loss, np.nan)

    lower, upper = (model.scale.inverse(model.normal + model.total.limit(p)) for p in NORMAL_BAND)
    return {
        "n_controls": model.n_controls.astype(int),
        "normal": model.scale.inverse(model.normal),
        "lower": lower,
        "upper": upper,
        "working_sd": np.sqrt(model.total.variance),
        "detectable_total": detectable(model.total),
        "detectable_pattern": np.where(model.normal.size > 1, detectable(fitted.pattern), np.nan),
    }
