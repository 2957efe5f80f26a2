"""Which of a scored table's scores are drawn, and compared with perimetry."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from scipy import special


def with_z(sectors: pd.DataFrame) -> pd.DataFrame:
    """The table, with ``z`` as the normal quantile of ``p`` if another program gave only that."""
    if "z" in sectors or "p" not in sectors:
        return sectors
    return sectors.assign(z=special.ndtri(sectors["p"].astype(float)))


def leading_scores(sectors: pd.DataFrame, info: Mapping[str, Any]) -> pd.DataFrame:
    """The table, with pattern scores in place of any total scores that the norms could not give.

    Norms from another protocol, or from one eye for a scan of both, say nothing of the size of a
    response. The rows that they scored are marked in the new column ``pattern_only``, and lose
    their ``expected``. Other rows of the same visit keep their total deviation.

    Parameters
    ----------
    info
        The visit's `Measurement.info`.
    """
    if not (info.get("norms") or {}).get("pattern_only") or "pattern_p" not in sectors:
        return sectors.assign(pattern_only=False)
    chosen = sectors["expected"].notna() & sectors["p"].isna()
    scores = {
        name: sectors[name].mask(chosen, sectors[f"pattern_{name}"])
        for name in ("deviation", "z", "p")
    }
    return sectors.assign(**scores, expected=sectors["expected"].mask(chosen), pattern_only=chosen)
