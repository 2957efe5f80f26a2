"""Test-retest agreement between each person's first two visits."""

import numpy as np
import pandas as pd
from scipy import stats

from vfcortex.arrays import Array
from vfcortex.field.schema import MEASURE, PLACE
from vfcortex.normative.group.linear import CONFIDENCE, contrast

# An SD of differences, and so an ICC's interval, means little with fewer people.
FEWEST_PAIRS = 3
# Three sectors have only six orders, so their rank correlation says next to nothing.
_FEWEST_SECTORS = 4
_TAIL = (1 + CONFIDENCE) / 2
_SERIES = [*MEASURE, "layout"]


def pair_visits(rows: pd.DataFrame) -> pd.DataFrame:
    """Each sector's ``first`` and ``second`` value, by the ``usable_visit`` of ``rows``."""
    keys = ["participant_id", *MEASURE, *PLACE]
    first, second = (
        rows.loc[rows["usable_visit"] == visit, [*keys, "value"]].rename(columns={"value": name})
        for visit, name in ((1, "first"), (2, "second"))
    )
    return first.merge(second, on=keys)


def sector_agreement(pairs: pd.DataFrame) -> pd.DataFrame:
    """ICC(A,1) and Bland-Altman limits across people, one row a sector.

    Pooling sectors would credit the ICC with differences between sectors that everyone shares.
    """
    sums = pairs.assign(
        mean=(pairs["first"] + pairs["second"]) / 2, difference=pairs["second"] - pairs["first"]
    ).groupby([*MEASURE, *PLACE], dropna=False, sort=False)
    table = sums.agg(
        n=("mean", "size"),
        between=("mean", "var"),
        bias=("difference", "mean"),
        sd=("difference", "std"),
    ).reset_index()
    table = table[table["n"] >= FEWEST_PAIRS].reset_index(drop=True)
    n, between, bias, sd = (table[name].to_numpy(float) for name in ("n", "between", "bias", "sd"))
    icc, lower, upper = _icc(2 * between, n * bias**2 / 2, sd**2 / 2, n)
    reach = stats.t.ppf(_TAIL, n - 1) * sd / np.sqrt(n)
    return table.drop(columns="between").assign(
        bias_lower=bias - reach,
        bias_upper=bias + reach,
        limit_lower=bias - stats.norm.ppf(_TAIL) * sd,
        limit_upper=bias + stats.norm.ppf(_TAIL) * sd,
        icc=icc,
        icc_lower=lower,
        icc_upper=upper,
    )


def _icc(people: Array, visits: Array, error: Array, n: Array) -> tuple[Array, Array, Array]:
    """ICC(A,1), the absolute agreement of single measurements, and its 95% interval.

    The inputs are the mean squares of a two-way ANOVA of ``n`` people by two visits. The interval
    is from F, with Satterthwaite's degrees of freedom.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        icc = (people - error) / (people + error + 2 * (visits - error) / n)
        a, b = 2 * icc * visits, (n * (1 + icc) - 2 * icc) * error
        df = (a + b) ** 2 / (a**2 + b**2 / (n - 1))
        below, above = stats.f.ppf(_TAIL, n - 1, df), stats.f.ppf(_TAIL, df, n - 1)
        noise = 2 * visits + (n - 2) * error
        lower = n * (people - below * error) / (below * noise + n * people)
        upper = n * (above * people - error) / (noise + n * above * people)
    return icc, lower, upper


def profile_agreement(pairs: pd.DataFrame) -> pd.DataFrame:
    """Spearman's correlation across sectors, one row a person and measure.

    ``spearman`` is between visits. ``spearman_other`` is its benchmark: the mean correlation with
    the other frequencies within the first visit, which anatomy alone could produce.
    """
    keys = ["participant_id", *(key for key in _SERIES if key != "spatial_frequency")]
    rows = []
    for key, own in pairs.groupby(keys, dropna=False, sort=False):
        frequencies, column = np.unique(own["spatial_frequency"], return_inverse=True)
        row, sectors = pd.factorize(own["sector"])
        wide = np.full((len(sectors), 2, len(frequencies)), np.nan)
        wide[row, :, column] = own[["first", "second"]].to_numpy(float)
        rho = pd.DataFrame(wide.reshape(len(sectors), -1)).corr("spearman", _FEWEST_SECTORS)
        count = len(frequencies)
        others = rho.iloc[:count, :count].mask(np.eye(count, dtype=bool)).mean()
        rows += [
            (*key, frequency, np.sum(column == i), rho.iat[i, count + i], others[i])
            for i, frequency in enumerate(frequencies)
        ]
    names = ["n_sectors", "spearman", "spearman_other"]
    table = pd.DataFrame(rows, columns=[*keys, "spatial_frequency", *names])
    return table.dropna(subset="spearman")[["participant_id", *_SERIES, *names]]


def summarise(pairs: pd.DataFrame, sectors: pd.DataFrame, people: pd.DataFrame) -> pd.DataFrame:
    """One row a measure and layout, from the three tables above."""

    def by_series(table: pd.DataFrame) -> pd.api.typing.DataFrameGroupBy:
        return table.groupby(_SERIES, dropna=False, sort=False, as_index=False)

    table = by_series(pairs.assign(difference=pairs["second"] - pairs["first"])).agg(
        n=("participant_id", "nunique"), bias=("difference", "mean"), sd=("difference", "std")
    )
    table["limit_lower"] = table["bias"] - stats.norm.ppf(_TAIL) * table["sd"]
    table["limit_upper"] = table["bias"] + stats.norm.ppf(_TAIL) * table["sd"]
    iccs = by_series(sectors).agg(median_icc=("icc", "median"))
    rhos = by_series(people.assign(lead=people["spearman"] - people["spearman_other"])).agg(
        spearman=("spearman", "mean"),
        spearman_other=("spearman_other", "mean"),
        spearman_p=("lead", _p_above_zero),
    )
    for part in (iccs, rhos):
        part = part.astype(table.dtypes[_SERIES].to_dict())
        table = table.merge(part, on=_SERIES, how="left")
    return table


def _p_above_zero(differences: pd.Series) -> float:
    known = differences.dropna().to_numpy(float)
    if len(known) < FEWEST_PAIRS:
        return np.nan
    return float(stats.t.sf(contrast(known).get("t", np.nan), len(known) - 1))
