"""The normal band of each ring's contrast sensitivity curve."""

import numpy as np
import pandas as pd

from vfcortex.field import schema
from vfcortex.normative.model.curves import CURVE_METRIC
from vfcortex.normative.model.description import NORMAL_BAND
from vfcortex.normative.model.measures import IndexedTable, numbers, texts
from vfcortex.normative.model.norms import Norms


def csf_band(index: IndexedTable, norms: Norms, controls: dict[str, int]) -> pd.DataFrame:
    """The central 90% of healthy curves, in log10 sensitivity, for each eye that has a curve."""
    keys = [*schema.VISIT, "eye"]
    on_rings = np.array([place.layout == "ring" for place in index.places])[index.place]
    age, site = numbers(index.scans, "age"), texts(index.scans, "site")
    rows = []
    for group, references in enumerate(norms.groups):
        if references[0].metric != CURVE_METRIC:
            continue
        areas_of: dict[int, list[str]] = {}
        for auc in dict.fromkeys(
            r.measure._replace(metric="auc", spatial_frequency=None) for r in references
        ):
            own = index.rows_of.get(auc, np.zeros(0, int))
            for scan in np.unique(index.scan[own[on_rings[own]]]).tolist():
                areas_of.setdefault(scan, []).append(auc.area)
        for scan, areas in areas_of.items():
            key = index.scans.loc[scan, keys].tolist()
            control = controls.get(key[0])
            fitted = (
                norms.refitted(group, control, ["ring"], []) if control else norms.fitted[group]
            )
            if "ring" not in fitted:
                continue
            model = fitted["ring"].model
            expected, variance = model.expected(age[[scan]], site[[scan]])
            band = [expected + model.total.limit(p, variance) for p in sorted((0.5, *NORMAL_BAND))]
            limits = np.maximum(np.concatenate(band), 0)
            rows += [
                [*key, measure.area, place.sector, measure.spatial_frequency, *limits[:, i, j]]
                for i, measure in enumerate(model.measures)
                for j, place in enumerate(model.places)
                if measure.area in areas and np.isfinite(limits[0, i, j])
            ]
    columns = [*keys, "area", "sector", "spatial_frequency", "lower", "median", "upper"]
    return pd.DataFrame(rows, columns=columns)
