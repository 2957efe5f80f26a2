"""Contrast sensitivity curves as measures of their own, which are drawn and never scored.

A curve's points travel in columns such as ``csf_3`` on the rings' ``auc`` rows.
"""

import re

import numpy as np
import pandas as pd

CURVE_METRIC = "csf"
_POINT = re.compile(r"csf_(\d+(?:\.\d+)?)")


def with_curve_points(table: pd.DataFrame) -> pd.DataFrame:
    """Add a row for each point of each curve in a table."""
    rings = table[(table["metric"] == "auc") & (table["layout"] == "ring")]
    points = [
        rings.assign(
            metric=CURVE_METRIC,
            spatial_frequency=float(match[1]),
            value=pd.to_numeric(rings[name], errors="coerce"),
            se=np.nan,
            units="log10 sensitivity",
        )
        for name in table.columns
        if (match := _POINT.fullmatch(str(name)))
    ]
    return pd.concat([table, *points], ignore_index=True) if len(rings) else table
