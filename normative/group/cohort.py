"""Every statistic of a cohort that its sector table can support."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from vfcortex.errors import listed
from vfcortex.feedback import track
from vfcortex.field.schema import CONTEXT, MEASURE, REQUIRED, VISIT
from vfcortex.field.sectors import RINGS
from vfcortex.io.bids.groups import choose_controls, is_control
from vfcortex.normative.group import effects, retest
from vfcortex.normative.group.cells import Cells, arrange, complete, layouts_to_analyse
from vfcortex.normative.group.linear import ANOVA_COLUMNS, CONTRAST_COLUMNS, Row
from vfcortex.visit_order import order_visits

# With two people, the Greenhouse-Geisser correction is always at its lower bound.
FEWEST_PEOPLE = 3
# What is analysed apart. Two eyes of one person are averaged, but never with a binocular run.
STRATUM = ["viewing", "area", "mapping", "metric"]
_BLOCK = [*STRATUM, "layout"]
_COLUMNS = {
    "anova": [*_BLOCK, "n", *ANOVA_COLUMNS],
    "contrasts": [*_BLOCK, "n", *CONTRAST_COLUMNS],
    "profiles": [*_BLOCK, "n", "spatial_frequency", "factor", "level", "mean", "lower", "upper"],
    "participant_anova": ["participant_id", *_BLOCK, *ANOVA_COLUMNS],
    "participant_contrasts": ["participant_id", *_BLOCK, *CONTRAST_COLUMNS],
    "skipped": [*STRATUM, "analysis", "reason"],
}
# Pairs of a table's name and rows for it.
Results = Iterator[tuple[str, list[Row]]]


def cohort_statistics(
    sectors: pd.DataFrame, *, group: str | None = "control"
) -> dict[str, pd.DataFrame]:
    """Test how a cohort's responses vary over the field, and how well they repeat.

    Parameters
    ----------
    sectors
        A sector table of many people. Values are analysed in their own units.
    group
        Analyse the people with this value in the ``group`` column. ``control`` also takes ``HC``
        and the like. Everyone is analysed if it is None, or if nobody's group is known.

    Returns
    -------
    dict of pandas.DataFrame
        ``people``, ``anova``, ``contrasts``, ``profiles``, ``participant_anova``,
        ``participant_contrasts``, ``retest``, ``retest_by_sector``, ``retest_by_person``,
        ``retest_pairs`` and ``skipped``, which says what could not be done and why. All are always
        present, and any may be empty. docs/columns.md lists their columns.
    """
    table = sectors.reindex(columns=[*REQUIRED, *CONTEXT, "group"])
    table = table.astype({"spatial_frequency": float, "value": float})
    visits = order_visits(table, strict=False)
    table = table.merge(visits[[*VISIT, "visit"]], on=VISIT)
    table["included"] = _in_group(table, group)
    rows = _usable(table[table["included"]])

    found: dict[str, list[Row]] = defaultdict(list)
    found["skipped"] += _left_out(table, group)
    unsure = visits.loc[visits["ordered_by"] == "unknown", "participant_id"].unique()
    if unsure := sorted(set(unsure) & set(rows["participant_id"].unique())):
        reason = "neither dates nor labels give it, so labels are sorted by the alphabet"
        found["skipped"] += _skip(f"the order of the visits of {listed(unsure, 3)}", reason)
    if rows.empty and table["included"].any():
        found["skipped"] += _skip("all statistics", "there are no usable values")
    chosen = []
    for key, stratum in track(list(rows.groupby(STRATUM, dropna=False)), "Cohort statistics"):
        layouts = layouts_to_analyse(set(stratum["layout"].unique()))
        chosen.append(stratum[stratum["layout"].isin(["field", *layouts])] if layouts else stratum)
        for name, results in _analyse(stratum[stratum["usable_visit"] == 1], layouts):
            found[name] += [dict(zip(STRATUM, key, strict=True)) | row for row in results]

    pairs = retest.pair_visits(pd.concat(chosen) if chosen else rows)
    by_sector, by_person = retest.sector_agreement(pairs), retest.profile_agreement(pairs)
    if pairs.empty:
        found["skipped"] += _skip("test-retest agreement", "nobody has two usable visits")
    elif by_sector.empty:
        reason = f"fewer than {retest.FEWEST_PAIRS} people have two usable visits"
        found["skipped"] += _skip("intraclass correlations", reason)
    return {
        "people": _people(table),
        **{name: pd.DataFrame(found[name], columns=names) for name, names in _COLUMNS.items()},
        "retest": retest.summarise(pairs, by_sector, by_person),
        "retest_by_sector": by_sector,
        "retest_by_person": by_person,
        "retest_pairs": pairs,
    }


def _in_group(table: pd.DataFrame, group: str | None) -> pd.Series:
    if group is None or table["group"].isna().all():
        return pd.Series(True, table.index)
    if not is_control(group):
        return table["group"].astype(str).str.casefold() == group.casefold()
    controls = choose_controls(table, "the sector table", all_if_ungrouped=False)
    return table["participant_id"].isin(controls.participants)


def _usable(table: pd.DataFrame) -> pd.DataFrame:
    """Rows with a value that can be trusted. ``usable_visit`` numbers each measure's visits."""
    unmeasured = table["status"].isin(["not-stimulated", "not-mapped"])
    rows = table[np.isfinite(table["value"]) & table["unreliable"].isna() & ~unmeasured]
    series = rows.groupby(["participant_id", *MEASURE], dropna=False)
    return rows.assign(
        usable_visit=series["visit"].rank(method="dense"),
        viewing=np.where(rows["eye"] == "OU", "both eyes", "one eye"),
    )


def _skip(analysis: str, reason: str) -> list[Row]:
    return [{"analysis": analysis, "reason": reason}]


def _left_out(table: pd.DataFrame, group: str | None) -> list[Row]:
    rows: list[Row] = []
    if group is not None and table["group"].isna().all():
        rows += _skip(f"choosing the {group} group", "no groups are given, so everyone is analysed")
    elif not table["included"].any():
        rows += _skip("all statistics", f"nobody is in the {group} group")
    bad = table.loc[table["included"] & table["unreliable"].notna(), [*VISIT, "eye"]]
    if len(bad):
        names = [" ".join(row.dropna()) for _, row in bad.drop_duplicates().iterrows()]
        rows += _skip(listed(names), "the data are unreliable")
    return rows


def _people(table: pd.DataFrame) -> pd.DataFrame:
    table = table.assign(simulated=table["simulated"].isin([True])).sort_values("visit")
    return table.groupby("participant_id", as_index=False).agg(
        group=("group", "first"),
        age=("age", "first"),
        site=("site", "first"),
        n_visits=("visit", "max"),
        included=("included", "any"),
        simulated=("simulated", "any"),
    )


def _analyse(stratum: pd.DataFrame, layouts: list[str]) -> Results:
    if not layouts:
        yield "skipped", _skip("ANOVA and contrasts", "there are no ring, wedge or quadrant values")
    stratum, others = _of_one_stimulus(stratum)
    if len(others):
        names = listed([f"{each:g}" for each in np.unique(others["spatial_frequency"])])
        reason = "they come from another kind of stimulus, which would pass for an effect"
        yield "skipped", _skip(f"slopes at {names} cpd", reason)
    for layout in layouts:
        rows = stratum[stratum["layout"] == layout]
        if rows.empty:
            yield "skipped", _skip(f"ANOVA of the {layout} layout", "no first visit has it")
            continue
        cells = arrange(rows, layout)
        for name, results in (*_of_cohort(cells, layout), *_of_participants(cells)):
            yield name, [{"layout": layout} | row for row in results]


def _of_one_stimulus(stratum: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Split slopes into those from the kind of stimulus that most people saw, and the rest.

    Brief gratings and blocks give slopes of different sizes. The kind is the start of a slope's
    ``protocol``, and a tie goes by the alphabet, so to blocks.
    """
    protocol = stratum["protocol"].where(stratum["metric"] == "slope").astype("string")
    kind = protocol.str.replace(r", contrast .*", "", regex=True)
    people = stratum["participant_id"].groupby(kind).nunique()
    other = kind.isin(people.index.drop(people.idxmax()) if len(people) else [])
    return stratum[~other], stratum[other]


def _of_cohort(cells: Cells, layout: str) -> Results:
    cells, dropped = complete(cells)
    n = len(cells.values)
    if n < FEWEST_PEOPLE or cells.values.size == 0:
        reason = f"fewer than {FEWEST_PEOPLE} people have values in the same sectors"
        yield "skipped", _skip("ANOVA and contrasts", reason)
        return
    for factor, levels in dropped.items():
        names = listed([f"{level:g}" if factor == "frequency" else level for level in levels])
        yield "skipped", _skip(f"{factor} {names} in the ANOVA", "some values are missing")
    absent = [
        ring for ring in RINGS if ring not in cells.levels[2] + dropped.get("eccentricity", [])
    ]
    if absent and layout.startswith("ring"):
        yield "skipped", _skip(f"eccentricity {listed(absent)}", "not stimulated or not mapped")
    # A factor that the metric or the layout never had is not worth a remark.
    expected = (np.isfinite(cells.levels[1][0]), layout.startswith("ring"), layout != "ring")
    for factor, levels, wanted in zip(cells.factors[1:], cells.levels[1:], expected, strict=True):
        if wanted and len(levels) == 1:
            yield "skipped", _skip(f"effects of {factor}", "it has only one level")
    if layout != "ring" and len(cells.levels[3]) < 4:
        yield "skipped", _skip("some anisotropies", f"a {cells.factors[3]} has no values")
    tests = effects.cohort_anova(cells)
    if constant := [row["effect"] for row in tests if "f" not in row]:
        yield "skipped", _skip(f"F tests of {listed(constant)}", "people do not differ in them")
    for name, rows in (
        ("anova", tests),
        ("contrasts", effects.cohort_contrasts(cells)),
        ("profiles", effects.cohort_profiles(cells)),
    ):
        yield name, [{"n": n} | row for row in rows]


def _of_participants(cells: Cells) -> Results:
    lacking = []
    for index, person in enumerate(cells.levels[0]):
        model = effects.participant_model(cells, index)
        if model is None:
            lacking.append(person)
            continue
        for name, rows in zip(("participant_anova", "participant_contrasts"), model, strict=True):
            yield name, [{"participant_id": person} | row for row in rows]
    if lacking:
        reason = "it needs values in about three rings of every wedge or quadrant"
        yield "skipped", _skip(f"the single-participant model of {listed(lacking, 3)}", reason)
