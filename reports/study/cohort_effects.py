"""The cohort report's pages of effects across the field."""

from collections.abc import Mapping

import pandas as pd

from vfcortex.field.schema import UNITS
from vfcortex.reports.kit import scales
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.measures import (
    METRIC_NAMES,
    interval,
    leading_area,
    measure_name,
    rows_of,
    spread,
)
from vfcortex.reports.kit.palette import MUTED
from vfcortex.reports.kit.plot import Axes, legend, series
from vfcortex.reports.kit.table import Table
from vfcortex.reports.kit.text import MISSING, number, probability

_BLOCK = ["viewing", "area", "mapping", "metric", "layout"]
_MOST_SERIES = 6


def draw(document: Document, tables: Mapping[str, pd.DataFrame]) -> None:
    """Add a page for each metric and layout that was analysed."""
    blocks = pd.concat([tables[name][_BLOCK] for name in ("anova", "participant_anova")])
    blocks = leading_area(blocks).drop_duplicates()
    order = blocks["metric"].map({name: i for i, name in enumerate(METRIC_NAMES)})
    for _, block in blocks.iloc[order.to_numpy(float).argsort(kind="stable")].iterrows():
        anova, contrasts, profiles, effects, anisotropies = (
            rows_of(tables[name], dict(block))
            for name in (
                "anova",
                "contrasts",
                "profiles",
                "participant_anova",
                "participant_contrasts",
            )
        )
        flow = Flow(
            document,
            f"{measure_name(block['metric'])} across the field",
            f"{block['area']} · {block['viewing']} · {block['mapping']} mapping · "
            f"{block['layout']} layout · each person's first usable visit",
        )
        if len(anova):
            _profiles(flow, profiles, UNITS.get(block["metric"], ""))
            _anova(flow, anova)
        if len(contrasts):
            _contrasts(flow, contrasts)
        if len(effects):
            _participants(flow, effects, anisotropies)


def _profiles(flow: Flow, profiles: pd.DataFrame, unit: str) -> None:
    frequencies = spread(list(profiles["spatial_frequency"].dropna().unique()), _MOST_SERIES)
    if frequencies:
        profiles = profiles[profiles["spatial_frequency"].isin(frequencies)]
    if profiles.empty:
        return
    page, box = flow.take(140, gap=0)
    y = scales.linear(0, profiles[["mean", "lower", "upper"]], label=unit)
    for place, (factor, own) in zip(box.columns(2, 16), profiles.groupby("factor"), strict=False):
        levels = list(own["level"].unique())
        x = scales.categories(levels, label="degrees" if factor == "eccentricity" else "")
        axes = Axes(page, place, x, y, title=f"By {factor}: mean and 95% interval")
        for index, (_, line) in enumerate(own.groupby("spatial_frequency", dropna=False)):
            shift = 0.05 * (index - max(len(frequencies) - 1, 0) / 2)
            at = line["level"].map(levels.index) + shift
            if factor == "eccentricity":
                axes.line(at, line["mean"], series(index))
            axes.error_bars(at, line["lower"], line["upper"], series(index))
            axes.points(at, line["mean"], series(index))
    if frequencies:
        legend(*flow.take(11), [(f"{f:.3g} cpd", series(i)) for i, f in enumerate(frequencies)])


def _anova(flow: Flow, anova: pd.DataFrame) -> None:
    flow.heading(f"Repeated-measures ANOVA of {anova['n'].iloc[0]} people, Greenhouse-Geisser")
    rows = [
        [
            row.effect.replace(":", " × "),
            f"{number(row.df1, 2)}, {number(row.df2, 2)}",
            number(row.f, 2),
            number(row.epsilon, 2),
            number(row.partial_eta2, 2),
            probability(row.p),
        ]
        for row in anova.itertuples()
    ]
    header = ["Effect", "df", "F", "ε", "Partial η²", "p"]
    flow.table(Table(header, rows, bold=_significant(anova["p"])))


def _contrasts(flow: Flow, contrasts: pd.DataFrame) -> None:
    flow.heading("Contrasts, Holm-corrected among anisotropies and among rings")
    rows = [
        [
            row.contrast.replace(" - ", " − "),
            number(row.estimate, 2, signed=True),
            interval(row.lower, row.upper),
            f"{number(row.t, 2)} ({row.df})",
            probability(row.p_holm),
        ]
        for row in contrasts.itertuples()
    ]
    header = ["Contrast", "Estimate", "95% interval, uncorrected", "t (df)", "p"]
    flow.table(Table(header, rows, bold=_significant(contrasts["p_holm"])))


def _participants(flow: Flow, effects: pd.DataFrame, anisotropies: pd.DataFrame) -> None:
    flow.heading("Each participant alone, with sectors as the units", keep=70)
    p = effects.pivot(index="participant_id", columns="effect", values="p")
    shown = [name for name in ("eccentricity", "frequency:eccentricity") if name in p]
    cells = {f"{name.replace(':', ' × ')}, p": p[name].map(probability) for name in shown}
    for name, own in anisotropies.set_index("participant_id").groupby("contrast", sort=False):
        estimates = own["estimate"].map(lambda value: number(value, 2, signed=True))
        label = f"{name.replace(' - ', ' − ')} (Holm p)"
        cells[label] = estimates + " (" + own["p_holm"].map(probability) + ")"
    rows = pd.DataFrame(cells).fillna(MISSING).reset_index().to_numpy().tolist()
    flow.table(Table(["Participant", *cells], rows))
    caution = "These p values are too small if neighbouring sectors stray together."
    flow.paragraph(caution, size=7, colour=MUTED)


def _significant(p: pd.Series) -> set[int]:
    return {index for index, value in enumerate(p) if value < 0.05}
