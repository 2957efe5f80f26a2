import re
import subprocess
import sys

import pytest
from drawn_pdf import Pdf
from hypothesis import given
from hypothesis import strategies as st

from vfcortex.errors import InputError, VfcortexWarning
from vfcortex.reports.kit import palette, scales, text
from vfcortex.reports.kit.bidi import visual_order
from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.field import FieldMap, probability_map
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.plot import Axes, Style
from vfcortex.reports.kit.polar import polar_map
from vfcortex.reports.kit.symbols import Mark
from vfcortex.reports.kit.table import Table
from vfcortex.version import __version__

BOX = Box(100, 150, 316, 240)


@pytest.fixture
def drawn(tmp_path):
    def draw(paint, **options):
        document = Document("Test", **{"subject": "sub-01"} | options)
        paint(document.page("Title"))
        return Pdf(document.save(tmp_path / "test.pdf"))

    return draw


@pytest.mark.parametrize(("paper", "size"), [("A4", (595.3, 841.9)), ("letter", (612, 792))])
def test_a_long_table_runs_over_pages_that_each_say_what_they_are(tmp_path, paper, size):
    document = Document("Test", subject="sub-07", norms="Lab set", simulated=True, paper=paper)
    rows = [[f"row{i}.", "word " * (i % 40), i] for i in range(90)]
    Flow(document, "Rows").table(Table(["Name", "Words", "Count"], rows))
    pdf = Pdf(document.save(tmp_path / "test.pdf"))
    assert pdf.size == pytest.approx(size, abs=0.1)
    assert len(pdf.texts) > 1
    for index, page in enumerate(pdf.texts, start=1):
        for phrase in ("sub-07", "Lab set", "SIMULATED", "Research use only", __version__, "Count"):
            assert phrase in page
        assert f"Page {index} of {len(pdf.texts)}" in page
    assert re.findall(r"row(\d+)\.", pdf.text) == [str(i) for i in range(90)]
    assert not pdf.overlaps()


def test_a_table_that_outgrows_its_box_says_how_much_is_missing(drawn):
    table = Table(["Name"], [[f"row{i}"] for i in range(30)])
    pdf = drawn(lambda page: table.draw(page, BOX))
    assert f"and {30 - len(re.findall(r'row[0-9]', pdf.text))} more rows" in pdf.text


def test_real_data_are_not_labelled_simulated(drawn):
    assert "SIMULATED" not in drawn(lambda page: None).text


def test_an_unknown_paper_is_refused():
    with pytest.raises(InputError, match="A4 or Letter"):
        Document("Test", subject="", paper="A3")


def test_the_overlap_check_sees_an_overlap(drawn):
    assert drawn(lambda page: [page.label(x, 200, "overlap") for x in (100, 110)]).overlaps()


@pytest.mark.parametrize("name", ["Zoë Ångström-Łukasz", "Παπαδόπουλος Иванов", "<b>A & (B\\</b>"])
def test_names_print_as_they_were_typed(drawn, name):
    assert name in drawn(lambda page: None, subject=name).text


@pytest.mark.parametrize(("name", "shown"), [("中", "[U+4E2D]"), ("a\u202eb", "a[U+202E]b")])
def test_a_character_that_cannot_be_drawn_is_shown_by_its_code(drawn, name, shown):
    with pytest.warns(VfcortexWarning, match="font lacks U"):
        assert shown in drawn(lambda page: None, subject=name).text


def test_hebrew_starts_on_the_right_of_the_page(drawn):
    pdf = drawn(lambda page: page.label(100, 200, "אבג"))
    first, second, third = (pdf.find(letter)[0].x for letter in "אבג")
    assert first > second > third


def test_numbers_and_brackets_keep_their_sense_inside_hebrew():
    assert visual_order("ID אב 12.5 (גד) end") == "ID (דג) 12.5 בא end"


def test_arabic_letters_are_joined():
    # Seen initial, lam-alef final, then meem isolated, since alef joins nothing after it.
    assert text.printable("سلام") == "\ufeb3\ufefc\ufee1"


@given(st.text("aWi é", max_size=200), st.floats(12, 200))
def test_wrapping_keeps_every_letter_within_the_width(words, limit):
    lines = text.wrap(words, limit, 8)
    assert "".join(lines).replace(" ", "") == words.replace(" ", "")
    assert all(text.width(line, 8) <= limit + 0.01 for line in lines)


def test_text_too_long_for_its_box_stays_inside_and_shows_the_cut(drawn):
    box = Box(100, 200, 80, 25)
    pdf = drawn(lambda page: page.text(box, "Wolfe" * 99), subject="Wolfe " * 99, simulated=True)
    inside = [(line, place) for line, place in pdf.lines() if 100 < place.y < 700]
    assert all(place.right <= box.right and place.bottom <= box.bottom for _, place in inside)
    assert inside[-1][0].endswith("…")
    assert not pdf.overlaps()


@pytest.mark.parametrize(
    ("value", "shown"), [(-0.04, "0.0"), (-1.26, "−1.3"), (None, "–"), (float("nan"), "–")]
)
def test_numbers_have_no_negative_zero_and_no_nan(value, shown):
    assert text.number(value) == shown


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=5))
def test_a_linear_scale_covers_its_data(values):
    assert all(-1e-6 <= share <= 1 + 1e-6 for share in scales.linear(values).fraction(values))


def test_a_point_lies_over_its_ticks_on_log_and_date_axes(drawn):
    def paint(page):
        x, y = scales.dates("2024-01-15", "2024-06-20"), scales.log(1, 100)
        Axes(page, BOX, x, y).points(["2024-03-01", None], [30, 3], Style(size=6))

    pdf = drawn(paint)
    places = {line: box.centre for line, box in pdf.lines()}
    assert pdf.grey(0, places["2024-03"][0], places["30"][1]) < 0.2


@pytest.mark.parametrize("eye", ["OD", "OS", "OU"])
def test_left_and_up_in_the_field_are_left_and_up_on_the_page(drawn, eye):
    p = {"L9U9": 0.001, "R9U9": 0.5, "L9D9": 0.5, "R9D9": 0.5}
    pdf = drawn(lambda page: probability_map(page, BOX, eye, p))
    x, y = BOX.centre
    dark = [
        (dx, dy) for dx in (-45, 45) for dy in (-45, 45) if pdf.grey(0, x + dx, y + dy, 9) < 0.1
    ]
    assert dark == [(-45, -45)]


@pytest.mark.parametrize(("eye", "temporal"), [("OD", 1), ("OS", -1)])
def test_the_temporal_side_is_the_side_of_the_eye(drawn, eye, temporal):
    places = dict(drawn(lambda page: FieldMap(page, BOX, eye).finish()).lines())
    assert (places["T"].x - places["N"].x) * temporal > 0


def test_every_mark_and_probability_looks_different_and_darkens_as_p_falls(drawn):
    p = {"L15U9": 0.5, "L9U9": 0.04, "L3U9": 0.015, "R3U9": 0.007, "R9U9": 0.001}
    marks = dict(zip(["L9D9", "L3D9", "R3D9", "R9D9", "L15D9"], Mark, strict=True))
    pdf = drawn(lambda page: probability_map(page, BOX, "OD", p, marks=marks))
    x, y = BOX.centre
    symbols = [pdf.grey(0, x + 5 * degrees, y - 45, 24) for degrees in (-15, -9, -3, 3, 9)]
    others = [pdf.grey(0, x + 5 * degrees, y + 45, 24) for degrees in (-15, -9, -3, 3, 9)]
    assert symbols == sorted(set(symbols), reverse=True)
    assert len(set(others)) == len(Mark)
    assert max(others) < symbols[0] - 0.005


def test_a_point_given_nothing_is_queried_not_left_blank(drawn):
    pdf = drawn(lambda page: probability_map(page, BOX, "OU", {"L3U3": 0.5}, radius=20))
    assert len(pdf.find("?")) == 31


@pytest.mark.parametrize(
    ("layout", "sector", "offset"),
    [("quadrant", "lower-left", (-50, 50)), ("wedge", "upper", (0, -70))],
)
def test_a_polar_sector_is_drawn_where_it_lies(drawn, layout, sector, offset):
    pdf = drawn(lambda page: polar_map(page, BOX, "OS", layout, levels={sector: 0}))
    (x, y), (dx, dy) = BOX.centre, offset
    assert pdf.grey(0, x + dx, y + dy) < 0.1 < pdf.grey(0, x - dx, y - dy)


def test_the_first_series_differ_in_lightness():
    shades = sorted(0.299 * r + 0.587 * g + 0.114 * b for r, g, b in palette.SERIES[:3])
    assert min(shades[1] - shades[0], shades[2] - shades[1]) > 0.15


def test_the_font_is_found_without_importing_matplotlib():
    code = (
        "import sys, vfcortex.reports.kit.text as t; t.font(); print('matplotlib' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-P", "-c", code], text=True) == "False\n"
