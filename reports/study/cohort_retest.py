"""The cohort report's page of test-retest agreement."""

from collections.abc import Mapping

import pandas as pd

from vfcortex.field.schema import MEASURE, UNITS
from vfcortex.reports.kit import scales
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.measures import (
    interval,
    leading_area,
    measure_name,
    rows_of,
    spread,
)
from vfcortex.reports.kit.palette import BLUE, MUTED
from vfcortex.reports.kit.plot import Axes, Style
from vfcortex.reports.kit.table import Table
from vfcortex.reports.kit.text import number, probability


def draw(document: Document, tables: Mapping[str, pd.DataFrame]) -> None:
    """Add the page, if anyone has a second visit."""
    summary = leading_area(tables["retest"])
    if (summary["layout"] != "field").any():
        summary = summary[summary["layout"] != "field"]
    if summary.empty:
        return
    area = summary["area"].iloc[0]
    flow = Flow(document, "Test-retest agreement", f"{area} · each person's first two visits")
    plotted = (
        summary[summary["metric"] == "slope"] if "slope" in set(summary["metric"]) else summary
    )
    for index in spread(list(plotted.index), 2):
        _agreement(flow, summary.loc[index], tables["retest_pairs"])
    rows = [
        [
            f"{row.eye} {measure_name(row.metric, row.spatial_frequency)}",
            row.layout,
            row.n,
            number(row.bias, 2, signed=True),
            interval(row.limit_lower, row.limit_upper),
            *(number(value, 2) for value in (row.median_icc, row.spearman, row.spearman_other)),
            probability(row.spearman_p),
        ]
        for row in summary.itertuples()
    ]
    header = [
        "Measure",
        "Layout",
        "People",
        "Bias",
        "95% limits",
        "ICC",
        "ρ visits",
        "ρ other",
        "p",
    ]
    flow.table(Table(header, rows, align="llrrrrrrr"))
    flow.paragraph(
        "Bias and limits are Bland-Altman's, second visit less first, pooled over sectors. ICC is "
        "the median over sectors of absolute agreement across people. ρ is Spearman's across a "
        "person's sectors: between visits, and between frequencies within a visit. p is one-sided, "
        "for the first exceeding the second.",
        size=7,
        colour=MUTED,
    )


def _agreement(flow: Flow, row: pd.Series, pairs: pd.DataFrame) -> None:
    own = rows_of(pairs, dict(row[[*MEASURE, "layout"]]))
    first, second, unit = own["first"], own["second"], UNITS.get(row["metric"], "")
    name = f"{row['eye']} {measure_name(row['metric'], row['spatial_frequency'])}"
    dots, (page, box) = Style(BLUE, size=2), flow.take(165)
    left, right = box.columns([2, 3], 16)
    x, y = (scales.linear(first, second, label=f"{n} visit, {unit}") for n in ("First", "Second"))
    axes = Axes(page, left, x, y, title=name, square=True)
    axes.line([x.low, x.high], [x.low, x.high], Style(MUTED, width=0.5))
    axes.points(first, second, dots)
    limits = row[["limit_lower", "bias", "limit_upper"]].to_numpy(float)
    x = scales.linear((first + second) / 2, label=f"Mean of the visits, {unit}")
    y = scales.linear(second - first, limits, label="Second − first")
    axes = Axes(page, right, x, y, title="Bias and 95% limits of agreement")
    axes.points((first + second) / 2, second - first, dots)
    for limit in limits:
        axes.rule(y=limit)
