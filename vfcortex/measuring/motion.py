"""Each visual area's sensitivity to the contrast and the coherence of moving dots."""

from collections.abc import Sequence

import pandas as pd

from vfcortex.arrays import Array
from vfcortex.models.design import HIGH_PASS, Run
from vfcortex.models.motion.areas import fit_areas
from vfcortex.models.motion.model import BASELINE_CONTRAST
from vfcortex.models.motion.published import TABLE_1

_ALPHA = 0.05  # of the permutation test that an area is modulated
_PUBLISHED = {
    "alpha_contrast": "published_contrast_sensitivity",
    "coherence_slope": "published_coherence_sensitivity",
}


def motion_table(
    runs: Sequence[Run],
    areas: Array,
    *,
    eye: str,
    high_pass: float | None = HIGH_PASS,
    baseline_contrast: float = BASELINE_CONTRAST,
) -> pd.DataFrame:
    """The ``motion`` table of one eye: a row for each area that has usable vertices.

    Parameters
    ----------
    runs
        That eye's motion runs.
    areas : (vertex,)
        Each vertex's area, or "" for none.

    Returns
    -------
    pandas.DataFrame
        The columns of `fit_areas`, with ``eye``, Birman and Gardner's means as
        ``published_contrast_sensitivity`` and ``published_coherence_sensitivity``, and
        ``modulated``: whether the permutation test finds that contrast or coherence matters.
    """
    table = fit_areas(runs, areas, high_pass=high_pass, baseline_contrast=baseline_contrast).table
    if table.empty:
        return pd.DataFrame(columns=["eye", "area"])
    published = TABLE_1[list(_PUBLISHED)].rename(columns=_PUBLISHED)
    table = table.join(published, on="area").assign(modulated=table["p"] <= _ALPHA)
    table.insert(0, "eye", eye)
    rank = {area: k for k, area in enumerate(TABLE_1.index)}
    return table.sort_values("area", key=lambda area: area.map(rank), ignore_index=True)
