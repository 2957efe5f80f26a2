"""The tables on the page that compares an eye with perimetry."""

from vfcortex.normative.perimetry.pairing import DEEPEST
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.measures import spread, with_interval
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.table import Table
from vfcortex.reports.kit.text import MISSING, number
from vfcortex.reports.kit.wording import agreement_totals, percent
from vfcortex.reports.visit.data import Row

# As many rows as leave room for the rest of the page.
_MOST_FREQUENCIES = 7
_DEVIATIONS = {"file": "the file's own", "age model": "from an age model"}


def agreement(rows: list[Row], lead: Row) -> Table:
    """An eye's agreement at each frequency, with the leading one in bold."""
    by_frequency = {row["spatial_frequency"]: row for row in rows}
    others = sorted(by_frequency.keys() - {lead["spatial_frequency"]})
    shown = sorted([lead["spatial_frequency"], *spread(others, _MOST_FREQUENCIES - 1)])
    header = ["Grating", "Defects shown", "Normal points cleared", "Not judged"]
    header += ["Rank correlation (95% CI)", "Kappa (95% CI)"]
    cells = [_agreement(by_frequency[frequency]) for frequency in shown]
    return Table(header, cells, bold={shown.index(lead["spatial_frequency"])}, size=7)


def quadrants(page: Page, box: Box, rows: list[Row]) -> None:
    """Each quadrant's mean by both tests."""
    head, body = box.cut_top(14)
    title = f"Quadrant means, with a point below the floor as {number(DEEPEST, 0)} dB"
    page.label(head.x, head.y + 5, title, size=7.5, bold=True, width=head.width)
    # Upper before lower, and left before right.
    ordered = sorted(rows, key=lambda row: ("lower" in row["quadrant"], row["quadrant"]))
    cells = [
        [
            row["quadrant"].replace("-", " ").capitalize(),
            row["n_points"],
            number(row.get("perimetry_db")),
            "< floor" if 0 < row["n_points"] == row["n_floor"] else number(row.get("cortex_db")),
            row["n_floor"],
        ]
        for row in ordered
    ]
    Table(["", "Points", "Perimetry, dB", "fMRI, dB", "Below floor"], cells, size=7).draw(
        page, body
    )


def exams(rows: list[Row]) -> Table:
    """Each exam's source, indices and reliability."""
    rates = ("fixation_losses", "false_positives", "false_negatives")
    cells = [
        [
            f"{exam['eye']}, {exam['pattern']} grid",
            *(exam.get(name, "not stated") for name in ("participant_id", "device")),
            _DEVIATIONS.get(exam.get("deviations", ""), "none"),
            *(number(exam.get(name), 2) for name in ("md", "psd")),
            *(percent(exam.get(name)) for name in rates),
        ]
        for exam in rows
    ]
    header = ["Exam", "ID in file", "Device", "Deviations", "MD, dB", "PSD, dB", "Fixation losses"]
    return Table([*header, "False pos.", "False neg."], cells, align="llllrrrrr", size=7)


def _agreement(row: Row) -> list[str]:
    defects, normal = agreement_totals(row)
    return [
        f"{row['spatial_frequency']:.3g} cpd",
        f"{row['both_defect']} of {defects}" if defects else MISSING,
        f"{row['neither']} of {normal}" if normal else MISSING,
        number(defects + normal - row["n_points"], 0),
        *(
            with_interval(*(row.get(name + end) for end in ("", "_lower", "_upper")))
            for name in ("rho", "kappa")
        ),
    ]
