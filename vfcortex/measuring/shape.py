"""Whether √C, which every slope assumes, describes each ring of V1."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from vfcortex.models import shapes
from vfcortex.models.holm import holm
from vfcortex.models.shapes import MIN_CONTRASTS, SHAPES

KEYS = ["eye", "spatial_frequency", "sector"]
COLUMNS = [
    *KEYS,
    *("n_contrasts", "slope", "misfit", "p", "p_adjusted", "finding"),
    *("best", "amplitude", "exponent", "c50", "warning"),
]
ALPHA = 0.05  # over all rings together
# With data good enough, any model fails a test. A smaller misfit than this hardly alters a slope.
MATERIAL_MISFIT = 0.05
# Noise may explain a larger misfit than this, but then √C has not been shown to fit either.
_DOUBTFUL_MISFIT = 0.1
# High, because responses share a baseline, and so err together more than their SEs say.
_RESPONSIVE_Z = 3.5
# For a table that does not say how well its SEs are known.
_ASSUMED_DOF = 60.0


def shape_table(responses: pd.DataFrame) -> pd.DataFrame:
    """Test √C in every eye, spatial frequency and ring of V1 that has three contrasts or more.

    Parameters
    ----------
    responses
        ``eye area layout sector spatial_frequency contrast beta se``, and optionally ``dof``.

    Returns
    -------
    pandas.DataFrame
        `COLUMNS`. ``finding`` is ``fits``, ``departs``, ``inconclusive`` or ``no-response``. A ring
        departs if its ``p_adjusted`` (Holm's, over the visit's responsive rings) is below 0.05 and
        its ``misfit`` (the root mean square, as a share of the slope) is over 5%; only then has it
        a ``warning``.
    """
    rings = responses[
        (responses["area"] == "V1")
        & (responses["layout"] == "ring")
        & (responses["contrast"] > 0)
        & (responses["se"] > 0)
        & responses["beta"].notna()
    ]
    rows = [
        dict(zip(KEYS, key, strict=True)) | _ring(ring)
        for key, ring in rings.groupby(KEYS, sort=False)
        if ring["contrast"].nunique() >= MIN_CONTRASTS
    ]
    table = pd.DataFrame(rows, columns=COLUMNS)
    tested = table["p"].notna().to_numpy()
    table["p_adjusted"] = np.nan
    table.loc[tested, "p_adjusted"] = holm(table.loc[tested, "p"].to_numpy(float))
    departs = (table["p_adjusted"] < ALPHA) & (table["misfit"] > MATERIAL_MISFIT)
    doubtful = table["misfit"] > _DOUBTFUL_MISFIT
    table["finding"] = np.select(
        [departs, doubtful, tested], ["departs", "inconclusive", "fits"], "no-response"
    )
    table["warning"] = pd.Series({row.Index: _warning(row) for row in table[departs].itertuples()})
    return table


def _ring(ring: pd.DataFrame) -> dict[str, Any]:
    contrast, beta, se = ring[["contrast", "beta", "se"]].to_numpy(float).T
    covariance, slope = np.diag(se**2), float(shapes.slope(contrast, beta))
    row = {"n_contrasts": len(contrast), "slope": slope}
    (z,), (chi_squared,), constraints = shapes.root_fit(contrast, beta[None], covariance)
    if z < _RESPONSIVE_Z or slope <= 0:
        return row
    comparison = shapes.compare(contrast, beta[None], covariance, np.ones(1))
    best = shapes.best_shape(comparison.score[0])
    dof = ring["dof"].min() if "dof" in ring else _ASSUMED_DOF
    return row | {
        "misfit": np.sqrt(np.mean((beta / slope - np.sqrt(contrast)) ** 2)),
        "p": special.fdtrc(constraints, dof, chi_squared / constraints),
        "best": SHAPES[best],
        "amplitude": comparison.amplitude[0, best],
        "exponent": comparison.exponent[0, best],
        "c50": comparison.c50[0, best],
    }


def _warning(row: Any) -> str:
    better = {
        "sqrt": "no other shape does better",
        "linear": "a straight line does better",
        "power": f"a power law with exponent {row.exponent:.2f} does better",
        "naka-rushton": f"a curve that half saturates at {100 * row.c50:.2g}% contrast does better",
    }[row.best]
    return (
        f"√C does not fit V1 at {row.sector}° and {row.spatial_frequency:g} cpd ({row.eye}); "
        f"{better}. Its slope is not a measure of equivalent contrast."
    )
