"""Has this person changed? Every measure of their visits, against test-retest limits."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.feedback import track
from vfcortex.field.schema import CONTEXT, MEASURE, REQUIRED, VISIT
from vfcortex.io.perimetry.exam import Exam
from vfcortex.normative.change import flags
from vfcortex.normative.change.baseline import Baseline, may_join_baseline, plan_visits
from vfcortex.normative.change.limits import Limits
from vfcortex.normative.change.methods import flag_methods, match_norms
from vfcortex.normative.change.perimetry import exams_in_period
from vfcortex.normative.change.series import Columns, Series, analyse
from vfcortex.normative.change.tables import assemble
from vfcortex.normative.model.measures import Measure, completed
from vfcortex.normative.model.norms import Norms
from vfcortex.normative.model.variances import retest

_SERIES = [*MEASURE, "layout"]


def progress(
    sectors: pd.DataFrame,
    norms: Norms,
    *,
    baseline: Baseline = 1,
    participants: pd.DataFrame | None = None,
    perimetry: Mapping[str, Sequence[Exam]] | None = None,
    allow_mismatch: Collection[str] = (),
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
        up to the day of treatment. A visit after treatment is never in it.
    participants
        A participants table, for its ``treatment_date``.
    perimetry
        Each person's exams, to be shown beside their visits.
    allow_mismatch
        Differences of method to go on with, between visits or from the norms, such as ``"hrf"``.
        Each is flagged.

    Returns
    -------
    dict of pandas.DataFrame
        ``visits``, ``values``, ``change``, ``events``, ``findings``, ``course``, ``trends``,
        ``field_trends``, ``flags`` and ``perimetry``. docs/columns.md lists their columns.

    Raises
    ------
    InputError
        If the order of visits is unknown, nobody has an untreated baseline and a later visit, or
        the visits and the norms were not measured alike.
    """
    sectors = completed(sectors)
    visits = plan_visits(sectors, baseline, participants)
    table = _prepared(sectors, visits)
    values = table["value"].where(table["unreliable"].isna()).to_numpy(float)
    everyone = list(_split(table, values, baseline if isinstance(baseline, int) else None))
    table["in_baseline"] = _in_baseline(everyone, len(table))
    # The norms must suit the baseline. A later visit is checked against the baseline instead.
    baselines = table[table["in_baseline"] | (table["role"] == "baseline")]
    baselines = baselines.assign(simulated=table["simulated"].all())
    matched = match_norms(baselines, norms, allow_mismatch)
    used = table[table["role"] != "not used"]
    flagged = [
        *flags.flag_unreliable(used),
        *flag_methods(used[used["unreliable"].isna()], norms, matched, allow_mismatch),
    ]

    found: dict[str, list[Columns]] = defaultdict(list)
    normal, layouts = np.full(len(table), np.nan), table["layout"].to_numpy()
    for series, limits in _with_limits(table, everyone, norms, matched):
        present = series.rows >= 0
        normal[series.rows[present]] = np.broadcast_to(limits.retest.normal, present.shape)[present]
        if series.baseline.any() and series.later.any():
            for name, columns in analyse(series, limits, layouts[series.rows.max()]).items():
                found[name].append(columns)
    tables = assemble(table.assign(normal=normal), visits, found, flagged)
    flags.warn_of(tables["flags"])
    return tables | {"perimetry": exams_in_period(perimetry or {}, visits, tables["change"])}


def _prepared(sectors: pd.DataFrame, visits: pd.DataFrame) -> pd.DataFrame:
    """The rows of those who can be followed, by person and visit."""
    table = sectors.reindex(columns=[*REQUIRED, *CONTEXT])
    table = table.astype({"spatial_frequency": float, "value": float, "se": float})
    dated = visits["ordered_by"] == "date"
    timing = visits[[*VISIT, "visit", "role"]].assign(
        time=visits["years"].where(dated, visits["visit"] - 1),
        per=np.where(dated, "year", "visit"),
        may_join=may_join_baseline(visits),
    )
    return timing.merge(table, on=VISIT)


def _split(table: pd.DataFrame, values: Array, n_baseline: int | None) -> Iterator[Series]:
    """One series for each person, measure and layout."""
    group = table.groupby(["participant_id", *_SERIES], dropna=False, sort=False).ngroup()
    sector, visit = pd.factorize(table["sector"])[0], table["visit"].to_numpy()
    time, role = table["time"].to_numpy(float), table["role"].to_numpy()
    may_join, reliable = table["may_join"].to_numpy(bool), table["unreliable"].isna().to_numpy()
    # A sector that is dark or unresponsive says so in its status. Any other gap is in the map.
    explained = np.append(table["status"].isin(["not-stimulated", "floor"]), False)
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
            count = np.cumsum(usable & may_join[first])
            before = usable & may_join[first] & (count <= n_baseline)
            later = ~before & ((count >= n_baseline) | ~may_join[first])
        unmapped = np.isnan(values[rows]) & ~explained[rows] & reliable[first, None]
        yield Series(rows, values[rows], se[rows], unmapped, time[first], before, later)


def _in_baseline(everyone: list[Series], n_rows: int) -> Array:
    """Which rows a later visit is compared with."""
    chosen = np.zeros(n_rows, bool)
    for series in everyone:
        rows = series.rows[series.baseline]
        chosen[rows[rows >= 0]] = series.later.any()
    return chosen


def _with_limits(
    table: pd.DataFrame, everyone: list[Series], norms: Norms, matched: Mapping[Measure, Measure]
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
            own = _as_in_norms(keys.iloc[rows], matched)
            variances = retest(norms, own)
            known[key] = None if variances is None else Limits(own["metric"].iloc[0], variances)
        if limits := known[key]:
            yield series.of_sectors([names.index(name) for name in limits.retest.sectors]), limits


def _as_in_norms(rows: pd.DataFrame, matched: Mapping[Measure, Measure]) -> pd.DataFrame:
    """One series' rows, with the viewing and mapping of the controls who give its limits."""
    ours = Measure.of(rows.iloc[0])
    theirs = matched.get(ours, ours)
    if theirs.viewing != ours.viewing:
        rows = rows.assign(eye="OU" if theirs.viewing == "binocular" else "OD")
    return rows.assign(mapping=theirs.mapping)
