"""Has this person changed? Every measure of their visits, against test-retest limits."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.errors import listed, warn
from vfcortex.feedback import track
from vfcortex.field.schema import CONTEXT, MEASURE, REQUIRED, VISIT
from vfcortex.io.perimetry.exam import Exam
from vfcortex.normative.change.baseline import Baseline, assign_roles, with_treatment
from vfcortex.normative.change.flags import PARTLY_TESTED
from vfcortex.normative.change.limits import Limits
from vfcortex.normative.change.perimetry import exams_in_period
from vfcortex.normative.change.series import Columns, Series, analyse
from vfcortex.normative.change.tables import assemble
from vfcortex.normative.model.measures import completed
from vfcortex.normative.model.norms import Norms
from vfcortex.normative.model.variances import retest
from vfcortex.normative.scoring.compatibility import check_compatible
from vfcortex.visit_order import order_visits

_SERIES = [*MEASURE, "layout"]


def progress(
    sectors: pd.DataFrame,
    norms: Norms,
    *,
    baseline: Baseline = 1,
    participants: pd.DataFrame | None = None,
    perimetry: Mapping[str, Sequence[Exam]] | None = None,
) -> dict[str, pd.DataFrame]:
    """Follow each person in a sector table over their visits.

    Parameters
    ----------
    sectors
        Two or more visits of each of any number of people.
    norms
        They give the test-retest limits.
    baseline
        What later visits are compared with: the mean of each measure's first so many reliable
        visits; one or more session labels; or ``"before-treatment"``, for the mean of every visit
        up to the day of treatment.
    participants
        A participants table, for its ``treatment_date``.
    perimetry
        Each person's exams, to be shown beside their visits.

    Returns
    -------
    dict of pandas.DataFrame
        ``visits``, ``values``, ``change``, ``events``, ``trends``, ``field_trends``, ``flags`` and
        ``perimetry``. docs/monitoring.md lists their columns.

    Raises
    ------
    InputError
        If nobody has a baseline and a later visit, or the norms do not apply to the baseline.
    """
    sectors = completed(sectors)
    visits = assign_roles(with_treatment(order_visits(sectors), participants), baseline)
    table = _prepared(sectors, visits)
    values = table["value"].where(table["unreliable"].isna()).to_numpy(float)
    everyone = list(_split(table, values, baseline if isinstance(baseline, int) else None))
    table["in_baseline"] = _in_baseline(everyone, len(table))
    _check_norms(table, norms)

    found: dict[str, list[Columns]] = defaultdict(list)
    normal = np.full(len(table), np.nan)
    for series, limits in _with_limits(table, everyone, norms):
        present = series.rows >= 0
        normal[series.rows[present]] = np.broadcast_to(limits.retest.normal, present.shape)[present]
        if series.baseline.any() and series.later.any():
            for name, columns in analyse(series, limits).items():
                found[name].append(columns)
    tables = assemble(table.assign(normal=normal), visits, found)
    _warn(tables["flags"])
    return tables | {"perimetry": exams_in_period(perimetry or {}, visits)}


def _warn(flags: pd.DataFrame) -> None:
    for message, own in flags[flags["kind"] != PARTLY_TESTED].groupby("message", sort=False):
        whom = own[[*VISIT, "eye"]].to_numpy().tolist()
        names = [" ".join(part for part in parts if isinstance(part, str)) for parts in whom]
        warn(f"{listed(names, 3)}: {message}.")


def _prepared(sectors: pd.DataFrame, visits: pd.DataFrame) -> pd.DataFrame:
    """The rows of those who can be followed, by person and visit."""
    table = sectors.reindex(columns=[*REQUIRED, *CONTEXT])
    table = table.astype({"spatial_frequency": float, "value": float, "se": float})
    dated = visits["ordered_by"] == "date"
    timing = visits[[*VISIT, "visit", "role"]].assign(
        time=visits["years"].where(dated, visits["visit"] - 1), per=np.where(dated, "year", "visit")
    )
    return timing.merge(table, on=VISIT)


def _split(table: pd.DataFrame, values: Array, n_baseline: int | None) -> Iterator[Series]:
    """One series for each person, measure and layout."""
    group = table.groupby(["participant_id", *_SERIES], dropna=False, sort=False).ngroup()
    sector, visit = pd.factorize(table["sector"])[0], table["visit"].to_numpy()
    time, role = table["time"].to_numpy(float), table["role"].to_numpy()
    # Index -1 then reads as a missing value.
    values, se = np.append(values, np.nan), np.append(table["se"].to_numpy(float), np.nan)
    for own in group.groupby(group).indices.values():
        down, across = (np.unique(code[own], return_inverse=True)[1] for code in (visit, sector))
        rows = np.full((down.max() + 1, across.max() + 1), -1)
        rows[down, across] = own
        first, usable = rows.max(axis=1), np.isfinite(values[rows]).any(axis=1)
        if n_baseline is None:
            before, later = usable & (role[first] == "baseline"), role[first] == "follow-up"
        else:
            before = usable & (np.cumsum(usable) <= n_baseline)
            later = ~before & (np.cumsum(usable) >= n_baseline)
        yield Series(rows, values[rows], se[rows], time[first], before, later)


def _in_baseline(everyone: list[Series], n_rows: int) -> Array:
    """Which rows a later visit is compared with."""
    chosen = np.zeros(n_rows, bool)
    for series in everyone:
        rows = series.rows[series.baseline]
        chosen[rows[rows >= 0]] = series.later.any()
    return chosen


def _check_norms(table: pd.DataFrame, norms: Norms) -> None:
    """The norms must suit the baseline. A later visit that departs from it is flagged instead."""
    rows = table[table["in_baseline"] | (table["role"] == "baseline")]
    rows = rows.assign(simulated=table["simulated"].all())
    # Its remarks on age and site do not bear on a comparison of a person with themselves.
    check_compatible(rows, norms)


def _with_limits(
    table: pd.DataFrame, everyone: list[Series], norms: Norms
) -> Iterator[tuple[Series, Limits]]:
    """Each series that the norms cover, cut to the sectors that they cover."""
    # One block of objects is sliced many times faster than columns of text.
    keys = pd.DataFrame(table[[*_SERIES, "sector"]].to_numpy(), None, [*_SERIES, "sector"], object)
    sectors = keys["sector"].to_numpy()
    measure = table.groupby(_SERIES, dropna=False, sort=False).ngroup().to_numpy()
    known: dict[tuple[int, tuple[str, ...]], Limits | None] = {}
    for series in track(everyone, "Following measures over visits"):
        rows = series.rows.max(axis=0)
        names = tuple(sectors[rows])
        key = measure[rows[0]], names
        if key not in known:
            own = keys.iloc[rows]
            variances = retest(norms, own)
            known[key] = None if variances is None else Limits(own["metric"].iloc[0], variances)
        if limits := known[key]:
            yield series.of_sectors([names.index(name) for name in limits.retest.sectors]), limits
