"""The cortical field beside perimetry: a page an eye."""

from typing import Any

import pandas as pd

from vfcortex.field import grid
from vfcortex.measurement import Measurement
from vfcortex.normative.perimetry.agreement import DEEPEST
from vfcortex.reports.kit import scales
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.field import FieldMap, grey_map, number_map
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.measures import with_interval
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.palette import BLACK, BLUE, MUTED, ORANGE
from vfcortex.reports.kit.plot import Axes, Style
from vfcortex.reports.kit.symbols import Mark, field_key, grey_key, marks_of
from vfcortex.reports.kit.table import Table
from vfcortex.reports.kit.text import number
from vfcortex.reports.kit.wording import EYE_NAMES, percent

# By whether the cortex, and whether perimetry, shows a defect.
_OUTCOMES: dict[tuple[bool, bool], tuple[str, str, Style]] = {
    (True, True): ("both_defect", "defect in both", Style(BLACK, "square")),
    (True, False): ("cortex_only", "cortex only", Style(BLUE, "triangle")),
    (False, True): ("perimetry_only", "perimetry only", Style(ORANGE, "diamond")),
    (False, False): ("neither", "no defect in either", Style(MUTED, "circle", hollow=True)),
}
_LONG_GAP = 180
_MOST_FREQUENCIES = 7


def draw(document: Document, measurement: Measurement) -> None:
    """Add a page for each eye that was compared with perimetry, at its lowest frequency."""
    for lead in _leads(measurement):
        points = _rows(measurement.tables["perimetry_points"], lead).set_index("sector")
        exams = _exams(measurement, lead)
        subtitle = f"{EYE_NAMES[lead['eye']]} · V1 at {lead['spatial_frequency']:g} cpd"
        flow = Flow(document, "Cortex beside perimetry", subtitle)
        flow.paragraph(f"{_dates(exams)}.", size=9, bold=True)
        if cautions := _cautions(lead, exams):
            flow.paragraph(" ".join(cautions), bold=True)
        _maps(flow, measurement, lead, points)
        page, box = flow.take(140)
        left, right = box.columns((5, 6), 22)
        _scatter(page, left, lead, points[points["compared"]])
        _quadrants(page, right, _rows(measurement.tables["perimetry_quadrants"], lead))
        flow.table(_statistics(measurement.tables["perimetry_agreement"], lead))
        flow.table(_indices(exams))
        flow.paragraph(_method(lead), size=6.5, colour=MUTED)


def findings(measurement: Measurement) -> list[str]:
    """For page one: each exam's date and gap and how far it agrees, or why it was not used."""
    found = []
    for lead in _leads(measurement):
        same = f"{lead['both_defect'] + lead['neither']} of {lead['n_points']} points"
        outcome = f"agrees with V1 at {same}"
        if pd.notna(lead["unreliable"]) or lead["cortex_scale"] != "deviation":
            outcome = "is shown beside V1 on its own page"
        found.append(f"{_dates(_exams(measurement, lead))} {outcome}.")
    exams = measurement.tables.get("perimetry_exams", pd.DataFrame({"used": []}, dtype=bool))
    both_open = (measurement.sectors["eye"] == "OU").any()
    for _, exam in exams[~exams["used"]].iterrows():
        why = (
            "a scan with both eyes open needs an exam of each eye"
            if both_open and len(exams) == 1
            else "the scan has no V1 slopes for that eye at its points"
        )
        found.append(f"Perimetry of {_dated(exam)} was not compared: {why}.")
    return found


def _leads(measurement: Measurement) -> list[pd.Series]:
    table = measurement.tables.get("perimetry_agreement")
    if table is None or table.empty:
        return []
    lowest = table.sort_values(["eye", "spatial_frequency"]).drop_duplicates("eye")
    return [row for _, row in lowest.iterrows()]


def _rows(table: pd.DataFrame, lead: pd.Series) -> pd.DataFrame:
    keys = ["eye", "mapping", "spatial_frequency"]
    return table[(table[keys] == lead[keys].tolist()).all(axis=1)]


def _exams(measurement: Measurement, lead: pd.Series) -> pd.DataFrame:
    exams = measurement.tables["perimetry_exams"]
    return exams[exams["eye"].isin(lead["exams"].split(" + "))]


def _dated(exam: pd.Series) -> str:
    days = exam["days_after_scan"]
    if pd.isna(exam["date"]):
        when = "undated"
    elif pd.isna(days):
        when = f"{exam['date']}; the scan is undated"
    elif days == 0:
        when = f"{exam['date']}, the day of the scan"
    else:
        side = "after" if days > 0 else "before"
        when = f"{exam['date']}, {abs(days):.0f} day{'s' * (abs(days) != 1)} {side} the scan"
    return f"{exam['eye']} ({'simulated, ' * bool(exam['simulated'])}{when})"


def _dates(exams: pd.DataFrame) -> str:
    return "Perimetry of " + " and ".join(_dated(exam) for _, exam in exams.iterrows())


def _cautions(lead: pd.Series, exams: pd.DataFrame) -> list[str]:
    found = []
    if pd.notna(lead["unreliable"]):
        found.append(f"The scan of this eye is unreliable: {lead['unreliable'].rstrip('.')}.")
    if (exams["days_after_scan"].abs() > _LONG_GAP).any():
        found.append("The tests are over six months apart; the field may have changed in between.")
    if lead["cortex_scale"] != "deviation":
        found.append("No norms: the cortex is shaded against its own best points, not as normal.")
    return found


def _maps(flow: Flow, measurement: Measurement, lead: pd.Series, points: pd.DataFrame) -> None:
    eye, radius = lead["eye"], measurement.info.get("stimulus_radius")
    sectors = measurement.sectors.query("area == 'V1' and metric == 'slope' and layout == '24-2'")
    marks = marks_of(_rows(sectors, lead))
    marks |= dict.fromkeys(points.index[points["cortex_floor"]], Mark.FLOOR)
    # Hatched, since a blank blind spot inside a black field would look like an island of vision.
    spot = {grid.point_name(*point): Mark.NOT_STIMULATED for point in grid.blind_spot(eye)}
    marks |= spot
    untested = spot | dict.fromkeys(
        points.index[points["perimetry_db"].isna()], Mark.NOT_STIMULATED
    )
    cortex = points["cortex_db"]
    top = 0 if lead["perimetry_scale"] == "total deviation" else -DEEPEST
    tested = points[points["perimetry_db"].notna()]
    shades = (1 - (tested["perimetry_db"] - top) / DEEPEST).where(tested["seen"], 0)
    printed = tested["perimetry_db"].astype(object).where(tested["seen"] | (not top), "<0")
    name = "Perimetry, better eye" if " + " in lead["exams"] else "Perimetry"

    page, box = flow.take(268, gap=5)
    a, b, c, d, e, f = box.grid(2, 3, 6)
    on_cortex: dict[str, Any] = {"marks": marks, "radius": radius}
    grey_map(page, a, eye, shades, marks=untested, title=name)
    grey_map(page, b, eye, 1 - cortex / DEEPEST, title="Cortex", **on_cortex)
    _agreement_map(page, c, eye, points[points["compared"]], radius)
    number_map(
        page, d, eye, printed, marks=untested, title=f"{lead['perimetry_scale'].capitalize()}, dB"
    )
    number_map(page, e, eye, cortex, title=f"{lead['cortex_scale'].capitalize()}, dB", **on_cortex)
    _keys(page, f.inset(10, 0), lead, top)
    page, box = flow.take(13)
    shown = {*marks.values(), *untested.values()}
    field_key(page, box, probabilities=False, marks=shown, blind_spot=eye != "OU", radius=radius)


def _agreement_map(
    page: Page, box: Box, eye: str, points: pd.DataFrame, radius: float | None
) -> None:
    field = FieldMap(page, box, eye, radius=radius, title="Where they agree")
    for point in points.itertuples():
        style = _OUTCOMES[point.cortex_defect, point.perimetry_defect][2]
        _symbol(page, *field.at(point.x, point.y), style)
    field.finish()


def _symbol(page: Page, x: float, y: float, style: Style) -> None:
    size = 3.5 if style.hollow else 8
    page.marker(x, y, style.marker or "circle", size=size, colour=style.colour, hollow=style.hollow)


def _keys(page: Page, box: Box, lead: pd.Series, top: float) -> None:
    for row, (column, words, style) in enumerate(_OUTCOMES.values()):
        y = box.y + 8 + 13 * row
        _symbol(page, box.x + 5, y, style)
        page.label(box.x + 16, y, words, size=7.5)
        page.label(box.right, y, lead[column], size=7.5, align="right")
    steps = [DEEPEST * (1 - step / 6) for step in range(7)]
    strips = [("cortex, dB" if top else "both maps, dB", 0.0)] + [("perimetry, dB", top)] * bool(
        top
    )
    for row, (caption, shift) in enumerate(strips):
        labels = [number(step + shift, 0) for step in steps]
        grey_key(page, Box(box.x, box.y + 68 + 30 * row, box.width, 26), labels, caption)


def _scatter(page: Page, box: Box, lead: pd.Series, points: pd.DataFrame) -> None:
    span = (DEEPEST, 0) if lead["perimetry_scale"] == "total deviation" else (0, -DEEPEST)
    axes = Axes(
        page,
        box,
        scales.linear(
            span, points["perimetry_db"], label=f"Perimetry {lead['perimetry_scale']}, dB"
        ),
        scales.linear(DEEPEST, 0, points["cortex_db"], label=f"Cortex {lead['cortex_scale']}, dB"),
        title=f"{len(points)} stimulated points",
    )
    for (cortex, perimetry), (_, _, style) in _OUTCOMES.items():
        own = points[
            (points["cortex_defect"] == cortex) & (points["perimetry_defect"] == perimetry)
        ]
        axes.points(own["perimetry_db"], own["cortex_db"], style)


def _quadrants(page: Page, box: Box, quadrants: pd.DataFrame) -> None:
    head, body = box.cut_top(14)
    page.label(head.x, head.y + 5, "Quadrant means, over the same points", size=7.5, bold=True)
    order = ["upper-left", "upper-right", "lower-left", "lower-right"]
    rows = [
        [
            row.Index.replace("-", " ").capitalize(),
            row.n_points,
            number(row.perimetry_db, 1),
            "< floor" if 0 < row.n_points == row.n_floor else number(row.cortex_db, 1),
            row.n_floor,
        ]
        for row in quadrants.set_index("quadrant").loc[order].itertuples()
    ]
    header = ["", "Points", "Perimetry, dB", "Cortex, dB", "Below floor"]
    used = Table(header, rows).draw(page, body)
    note = f"A point below the floor is plotted, and counted in a mean, as {number(DEEPEST, 0)} dB."
    page.text(body.cut_top(used, 5)[1], note, size=6.5, colour=MUTED)


def _interval(row: pd.Series, name: str) -> str:
    if pd.isna(row[name]):
        return "not defined"
    return with_interval(*(row[name + end] for end in ("", "_lower", "_upper")))


def _statistics(agreement: pd.DataFrame, lead: pd.Series) -> Table:
    own = agreement[(agreement["eye"] == lead["eye"]) & (agreement["mapping"] == lead["mapping"])]
    every = -(-len(own) // _MOST_FREQUENCIES)
    rows = [
        [
            f"{row['spatial_frequency']:g} cpd",
            f"{row['both_defect'] + row['neither']} of {row['n_points']}",
            _interval(row, "rho"),
            _interval(row, "kappa"),
            number(row["n_effective"], 0),
        ]
        for _, row in own.sort_values("spatial_frequency").iloc[::every].iterrows()
    ]
    header = ["Grating", "Points that agree", "Rank correlation (95% CI)", "Kappa (95% CI)"]
    return Table([*header, "Effective points"], rows, bold={0})


def _indices(exams: pd.DataFrame) -> Table:
    rates = ("fixation_losses", "false_positives", "false_negatives")
    rows = [
        [
            f"{exam['eye']}, {exam['pattern']} grid",
            *("not stated" if pd.isna(exam[n]) else exam[n] for n in ("participant_id", "device")),
            {"file": "the file's own", "age model": "from an age model"}.get(
                exam["deviations"], "none"
            ),
            *(number(exam[name], 2) for name in ("md", "psd")),
            *(percent(exam[name]) for name in rates),
        ]
        for _, exam in exams.iterrows()
    ]
    header = ["Exam", "ID in file", "Device", "Deviations", "MD, dB", "PSD, dB", "Fixation losses"]
    return Table([*header, "False pos.", "False neg."], rows, align="llllrrrrr", size=7)


def _method(lead: pd.Series) -> str:
    return (
        f"A defect is, in perimetry, {lead['perimetry_criterion']}, and in the cortex, "
        f"{lead['cortex_criterion']}. Only stimulated points outside the blind spot are compared. "
        "Neighbouring points are alike, so the intervals rest on the effective number of points. "
        "Kappa and correlation say little when a field is all normal or all lost. Perimetry's dB "
        "are a light threshold and the cortex's a response to contrast: they share a scale here, "
        "but are not the same measurement. N is nasal and T temporal; L and R are left and right."
    )
