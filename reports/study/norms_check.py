"""The PDF of ``norms check``: error rates, outlying controls, the model, and the normal field."""

from pathlib import Path
from typing import Any

import pandas as pd

from vfcortex.arrays import StrPath
from vfcortex.field import sectors
from vfcortex.normative.model.controls import Reference
from vfcortex.normative.model.norms import Norms
from vfcortex.normative.model.scales import DEVIATION_UNITS
from vfcortex.normative.scoring.check import RATES, NormsCheck, ranked
from vfcortex.normative.scoring.search import POWER
from vfcortex.reports.kit import field, polar, scales
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.measures import rows_of
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.palette import MUTED
from vfcortex.reports.kit.plot import Axes, series
from vfcortex.reports.kit.table import Table
from vfcortex.reports.kit.text import number, probability

# The tables beside the PDF hold every measure.
_MOST_DRAWN = 12
_MOST_LISTED = 40
_LARGEST_TERMS = 6
_ROW_HEIGHT = 165  # points


def render(norms: Norms, check: NormsCheck, path: StrPath, *, paper: str = "A4") -> Path:
    """Draw the result of `check_norms`."""
    document = Document(
        "Check of norms",
        subject=norms.name,
        norms=norms.description,
        simulated=norms.simulated,
        paper=paper,
    )
    flow = Flow(document, "Check of norms", norms.description)
    for sentence in check.findings:
        flow.paragraph(sentence, size=8.5)
    if len(check.rates):
        _rates(flow, check.rates)
        _controls(flow, check.controls)
    _model(flow, check)

    flow = Flow(document, "The normal field", "For a person of the controls' mean age")
    flow.paragraph(
        f"The detectable loss is flagged at p < 0.05 in {POWER:.0%} of those who have it, by total "
        "or by pattern deviation, whichever needs less. × marks a sector where no loss would be. "
        "Bars hold 90% of healthy people. Right in the field is right on the page, for either eye.",
        colour=MUTED,
    )
    references = ranked(norms)
    for reference in [r for r in references if r.area == references[0].area][:_MOST_DRAWN]:
        _normal_field(flow, reference, _leading_rows(check.sectors, reference))
    return document.save(path)


def _name(row: Any) -> str:
    at = "" if pd.isna(row.spatial_frequency) else f" {row.spatial_frequency:g} cpd"
    return f"{row.area} {row.metric}{at}, {row.viewing}, {row.mapping}"


def _rates(flow: Flow, rates: pd.DataFrame) -> None:
    flow.heading("False alarms, with each control scored against the others (%)")
    header = ["Measure", "Controls", "Total p < 5%", "Total p < 1%", "Pattern p < 5%"]
    rows = [
        [_name(row), str(row.n_controls)]
        + [number(100 * getattr(row, name), 1) for name in (*RATES, "outside")]
        for row in rates.head(_MOST_LISTED).itertuples()
    ]
    expected = ["Expected", "", "5.0", "1.0", "5.0", "1.0", "≤ 5.0"]
    table = Table([*header, "Pattern p < 1%", "Outside"], [expected, *rows], "lrrrrrr", bold={0})
    flow.table(table)
    if len(rates) > _MOST_LISTED:
        flow.paragraph(f"rates.tsv has all {len(rates)} measures.", colour=MUTED)


def _controls(flow: Flow, controls: pd.DataFrame) -> None:
    flow.heading("Controls who stand out")
    apart = controls[controls["set_aside"].notna() | (controls["verdict"] == "outside")]
    if apart.empty:
        flow.paragraph("None is set aside, and none is outside the limits of the others.")
        return
    rows = [
        [str(row.control), row.area, probability(row.p), row.reason, row.set_aside]
        for row in apart.fillna({"set_aside": "No"}).itertuples()
    ]
    flow.table(Table(["Control", "Area", "p", "Worst eye", "Set aside"], rows, align="llrll"))
    flow.paragraph(
        "The norms hold no names. Building them names each control who is set aside.", colour=MUTED
    )


def _model(flow: Flow, check: NormsCheck) -> None:
    for name, formula in check.formulas.items():
        flow.heading(f"Mixed model of {name}")
        terms = check.components[check.components["model"] == name]
        total = terms["variance"].sum()
        rows = [
            [row.term, number(row.variance**0.5, 2), number(100 * row.variance / total, 0)]
            for row in terms.nlargest(_LARGEST_TERMS, "variance").itertuples()
        ]
        flow.paragraph(formula, size=6.5, colour=MUTED)
        flow.table(Table(["Largest terms, by REML", "SD", "Share of variance (%)"], rows, "lrr"))
    flow.paragraph(
        "SDs are on the working scale, which for slopes is close to dB. components.tsv has every "
        "term, and model.tsv the effect of age.",
        colour=MUTED,
    )


def _leading_rows(table: pd.DataFrame, reference: Reference) -> pd.DataFrame:
    rows = rows_of(table[table["leads"] & table["normal"].notna()], reference.measure._asdict())
    return rows[rows["layout"].isin(rows["layout"].head(1))].set_index("sector")


def _normal_field(flow: Flow, reference: Reference, rows: pd.DataFrame) -> None:
    if rows.empty:
        return
    units = reference.units or DEVIATION_UNITS.get(reference.metric, "value")
    flow.heading(f"{reference.measure}, {reference.viewing}", keep=_ROW_HEIGHT)
    page, box = flow.take(_ROW_HEIGHT)
    left, middle, right = box.columns(3, 8)
    layout = rows["layout"].iloc[0]
    if layout in sectors.LAYOUTS:
        loss = -rows[["detectable_total", "detectable_pattern"]].max(axis=1)
        loss_units = DEVIATION_UNITS.get(reference.metric, units)
        # Darker is worse in both maps, as on a patient's report.
        strong, blunt = _shares(rows["normal"]), _shares(loss)
        _map(
            page,
            left,
            reference,
            rows.assign(shown=rows["normal"], level=0.65 + 0.35 * strong),
            f"Normal ({units})",
        )
        _map(
            page,
            right,
            reference,
            rows.assign(shown=loss, level=(1 - 0.3 * blunt).fillna(0.45)),
            f"Detectable loss ({loss_units})",
        )
    _spread(page, middle, layout, rows, units)


def _shares(values: pd.Series) -> pd.Series:
    return values.abs() / (values.abs().max() or 1)


def _map(page: Page, box: Box, reference: Reference, rows: pd.DataFrame, title: str) -> None:
    layout, values, levels = rows["layout"].iloc[0], rows["shown"], rows["level"]
    largest = values.abs().max()
    digits = 0 if largest >= 10 else 1 if largest >= 1 else 2
    labels = {name: "×" if pd.isna(v) else number(v, digits) for name, v in values.items()}
    radius = reference.stimulus_radius
    if layout == "24-2":
        # Controls who all used one eye say nothing of its blind spot.
        eyes = {observation.eye for observation in reference.observations}
        eye = eyes.pop() if len(eyes) == 1 else "OU"
        field.number_map(page, box, eye, labels, radius=radius, title=title)
    else:
        polar.polar_map(
            page, box, "OU", layout, levels=levels, labels=labels, radius=radius, title=title
        )


def _spread(page: Page, box: Box, layout: str, rows: pd.DataFrame, units: str) -> None:
    if layout == "24-2":
        rows = rows.sort_index(key=lambda names: names.map(_eccentricity))
    elif layout in sectors.LAYOUTS:
        rows = rows.loc[[name for name in sectors.sector_names(layout) if name in rows.index]]
    order = list(range(1, len(rows) + 1))
    outwards = layout == "24-2" or layout.startswith("ring")
    axes = Axes(
        page,
        box,
        scales.linear(0, len(rows) + 1, label="Sectors, centre to edge" if outwards else "Sectors"),
        scales.linear(0, rows["lower"], rows["upper"], label=units),
        title="Spread in health",
    )
    axes.error_bars(order, rows["lower"], rows["upper"], series(0))
    axes.points(order, rows["normal"], series(0))


def _eccentricity(point: str) -> float:
    return abs(complex(*sectors.shape("24-2", point).centre))
