"""The progression report's plots against time."""

from dataclasses import replace

import pandas as pd

from vfcortex.field.schema import UNITS
from vfcortex.normative.change.findings import FREQUENCY_METRICS
from vfcortex.reports.kit import scales
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.measures import interval, rows_of
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.palette import BAND, INK
from vfcortex.reports.kit.plot import Axes, Style, legend, series
from vfcortex.reports.kit.table import Table
from vfcortex.reports.kit.text import number
from vfcortex.reports.progress.wording import part_words

_COARSE = ("quadrant", "wedge", "ring")
_MOST_LINES = 5
_TREATMENT = Style(INK, None, (3, 2), 0.8)


def against_limits(
    page: Page, box: Box, course: pd.DataFrame, values: pd.DataFrame, visits: pd.DataFrame
) -> None:
    """One part's rows of ``course``, over the band in which a stable eye would stay.

    ``values`` are those of the same measure.
    """
    when, x = _time_axis(visits)
    visit = course["session_id"].map(visits.set_index("session_id")["visit"])
    earlier = values[(values["visit"] < visit.min()) & values["value"].notna()]
    baseline_visit = max(earlier.loc[earlier["unreliable"].isna(), "visit"], default=1)
    at, last = when[[baseline_visit, *visit]], dict(course.iloc[-1])
    relative = last["metric"] not in FREQUENCY_METRICS and (course["normal"] > 0).all()
    normal, baseline, value, lower, upper = (
        (course[name] * (100 / course["normal"] if relative else 1)).tolist()
        for name in ("normal", "baseline", "value", "lower", "upper")
    )
    # The axis reaches the normal level, so that a blind eye's noise is not magnified into a trend.
    y = scales.linear(0, normal, value, lower, upper, label=UNITS.get(last["metric"], "value"))
    if relative:
        low, high = min(0, *value, *lower) - 4, max(100, *value, *upper) + 6
        ticks = [tick for tick, _ in scales.linear(0, high).ticks]
        y = scales.linear(low, high, label="% of normal", ticks=ticks)
    key, plot = box.cut_bottom(11)
    axes = Axes(page, plot, x, y, title=f"Mean of the {part_words(last)}")
    axes.band(at, [lower[0], *lower], [upper[0], *upper])
    axes.line(at, [baseline[0], *value])
    axes.points(at, [baseline[0], *value])
    mark_treatment(axes, visits)
    chosen = "; choosing sectors overstates change" * (last["part"] != "field")
    legend(page, key, [(f"90% of a stable eye's visits{chosen}", BAND)], size=6.5)


def _time_axis(visits: pd.DataFrame) -> tuple[pd.Series, scales.Scale]:
    """Each visit's place on the axis, by its number, and the axis: of dates if there are any."""
    if (visits["ordered_by"] == "date").all():
        dates = visits.set_index("visit")["date"]
        return dates, scales.dates(dates, visits["treatment_date"])
    places = pd.Series(range(len(visits)), visits["visit"])
    return places, scales.categories(list(visits["session_id"].fillna("")))


def mark_treatment(axes: Axes, visits: pd.DataFrame) -> None:
    """A line at the date of treatment or, on an axis of labels, before the first treated visit."""
    treated = [index for index, each in enumerate(visits["treated"].isin([True])) if each]
    by_label = [index - 0.5 for index in treated[:1]]
    for at in visits["treatment_date"].dropna().unique() if axes.x.kind == "date" else by_label:
        axes.rule(x=at, style=_TREATMENT, label="treatment")


def draw(flow: Flow, values: pd.DataFrame, trends: pd.DataFrame, visits: pd.DataFrame) -> None:
    """Plot and tabulate one measure's trends, for the whole field and its coarsest sectors."""
    lines, heading = _chosen(trends[trends["trend"].notna()])
    if lines.empty:
        return
    unit, per = UNITS.get(values["metric"].iloc[0], "value"), lines["per"].iloc[0]
    (when, x), roles = _time_axis(visits), visits.set_index("visit")["role"]
    used = values[values["unreliable"].isna() & values["value"].notna()]
    points = [rows_of(used, dict(line[["layout", "sector"]])) for _, line in lines.iterrows()]

    flow.heading(heading, keep=135)
    page, box = flow.take(135, gap=0)
    left, right = box.columns(2, 12)
    plot, key = left.cut_top(110, 2)
    # The axis reaches the normal level, so that a blind eye's noise is not magnified into a trend.
    y = scales.linear(0, *(own[["value", "normal"]] for own in points), label=unit)
    axes = Axes(page, plot, x, y)
    names = ["whole field" if name == "all" else name for name in lines["sector"]]
    for index, (line, own) in enumerate(zip(lines.itertuples(), points, strict=True)):
        fitted = own[own["visit"].map(roles) != "not used"]
        style = replace(series(index), width=0.7)
        axes.line(fitted["visit"].map(when), line.intercept + line.trend * fitted["time"], style)
        axes.points(own["visit"].map(when), own["value"], style)
    mark_treatment(axes, visits)
    legend(page, key, [(name, series(index)) for index, name in enumerate(names)], size=6.5)
    rows = [
        [name, number(line.trend, 2, signed=True), interval(line.lower, line.upper)]
        for name, line in zip(names, lines.itertuples(), strict=True)
    ]
    clear = {i for i, line in enumerate(lines.itertuples()) if line.lower * line.upper > 0}
    Table(["Sector", f"{unit} a {per}", "95% interval"], rows, bold=clear).draw(page, right)


def _chosen(trends: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    coarse = [layout for layout in _COARSE if layout in set(trends["layout"])]
    if coarse or len(trends) <= _MOST_LINES:
        return trends[trends["layout"].isin(["field", *coarse[:1]]) | (not coarse)], "Trends"
    clearest = trends[["p_worse", "p_better"]].min(axis=1).nsmallest(_MOST_LINES).index
    heading = f"The {_MOST_LINES} clearest of {len(trends)} trends; choosing them overstates them"
    return trends.loc[clearest], heading
