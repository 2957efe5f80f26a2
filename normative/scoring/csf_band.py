"""The normal band of each ring's contrast sensitivity curve.

The curve's points travel in columns such as ``csf_3`` on the rings' ``auc`` rows. Norms keep each
as a measure of its own, which is drawn and never scored.
"""

import re

import numpy as np
import pandas as pd

from vfcortex.field import schema
from vfcortex.normative.model.fitting import fit
from vfcortex.normative.model.measures import Measure
from vfcortex.normative.model.norms import Norms

METRIC = "csf"
_POINT = re.compile(r"csf_(\d+(?:\.\d+)?)")


def with_curve_points(table: pd.DataFrame) -> pd.DataFrame:
    """Add a row for each point of each curve in a table."""
    rings = table[(table["metric"] == "auc") & (table["layout"] == "ring")]
    points = [
        rings.assign(
            metric=METRIC,
            spatial_frequency=float(match[1]),
            value=pd.to_numeric(rings[name], errors="coerce"),
            se=np.nan,
            units="log10 sensitivity",
        )
        for name in table.columns
        if (match := _POINT.fullmatch(str(name)))
    ]
    return pd.concat([table, *points], ignore_index=True) if len(rings) else table


def csf_band(table: pd.DataFrame, norms: Norms, controls: dict[str, int]) -> pd.DataFrame:
    """The central 90% of healthy curves, in log10 sensitivity, for each eye that has a curve."""
    keys = [*schema.VISIT, "eye", "area"]
    rings = table[(table["metric"] == "auc") & (table["layout"] == "ring")]
    rows = []
    for eye in (
        rings[[*keys, "mapping", "age"]].drop_duplicates([*keys, "mapping"]).to_dict("records")
    ):
        wanted = Measure.of(eye | {"metric": METRIC})[:-1]
        for reference in norms.references:
            if reference.measure[:-1] != wanted:
                continue
            without = controls.get(eye["participant_id"])
            model = fit(reference.controls, without=without, age=pd.notna(eye["age"]), site=False)
            normal, variance = model.expect(np.array([eye["age"]], float), np.array([None]))
            band = [normal[0] + model.total.limit(p, variance) for p in (0.05, 0.5, 0.95)]
            rows += [
                [*(eye[key] for key in keys), place.sector, reference.spatial_frequency, *limits]
                for place, limits in zip(reference.places, np.maximum(band, 0).T, strict=True)
            ]
    columns = [*keys, "sector", "spatial_frequency", "lower", "median", "upper"]
    return pd.DataFrame(rows, columns=columns)
