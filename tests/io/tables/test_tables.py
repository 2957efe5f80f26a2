import datetime
import gzip

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from table_forms import FORMS, save_as

from vfcortex.errors import InputError, VfcortexWarning
from vfcortex.io.bids.events import read_events
from vfcortex.io.bids.participants import read_participants
from vfcortex.io.gaze.recording import read_gaze
from vfcortex.io.perimetry.exam import exam_table
from vfcortex.io.perimetry.reading import read_perimetry
from vfcortex.io.stored.sector_table import read_sectors
from vfcortex.io.tables import text
from vfcortex.io.tables.cells import clean, parse_date, parse_eye
from vfcortex.io.tables.numbers import SECONDS, decimal_marks, parse_number
from vfcortex.io.tables.reading import Column, read_table
from vfcortex.io.tables.writing import to_text

COLUMNS = [Column("id"), Column("size", "number", units=SECONDS)]
CLEAN = {
    "events": (
        read_events,
        "onset,duration,spatial_frequency,contrast\n0,13,0.3,0.075\n15.5,13,3,1",
    ),
    "participants": (read_participants, "participant_id,age,study_eye\n007,34.5,R\n010,n/a,left"),
    "sectors": (
        read_sectors,
        "participant_id,eye,area,mapping,metric,spatial_frequency,layout,sector,value,se,"
        "n_vertices,area_mm2\nsub-01,OD,V1,atlas,slope,0.3,ring,4.5-9.5,1.234,0.1,50,80.5",
    ),
    "perimetry": (
        lambda path: exam_table(read_perimetry(path)),
        "id,eye,date,x,y,sensitivity\n01,OS,2026-03-04,-3,3,<0\n01,OS,2026-03-04,3,3,29.5",
    ),
    "gaze": (read_gaze, "time,x,y\n0,0.125,-1.5\n0.002,n/a,n/a\n0.004,1.234,2"),
}


@pytest.fixture
def read(tmp_path):
    def run(content, columns=COLUMNS, **options):
        path = tmp_path / "table.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, columns, **options)

    return run


@pytest.mark.parametrize("kind", CLEAN)
def test_every_reader_gives_the_clean_result_for_every_form(tmp_path, kind):
    reader, content = CLEAN[kind]
    (tmp_path / "t.csv").write_text(content)
    (tmp_path / "t.json").write_text("{}")
    expected = reader(tmp_path / "t.csv")
    for form in FORMS:
        assert reader(save_as(form, content, tmp_path / "t.csv")).equals(expected), form


def test_ids_keep_their_leading_zeros(read):
    table = read('id,size,code\n007,1,01\n"=""08""",2,2\n', others=True)
    assert table["id"].tolist() == ["007", "08"]
    assert table["code"].tolist() == ["01", "2"]


@pytest.mark.parametrize(
    "content",
    ["id,Size (ms)\na,1500", "id,size_ms\na,1500", "id,size\na,1500 ms", "id  size\na   1.5"],
)
def test_units_in_a_heading_or_a_cell_are_converted(read, content):
    assert read(content)["size"].tolist() == [1.5]


@pytest.mark.parametrize(
    ("content", "value"),
    [
        ("id;size\na;1,234", 1.234),
        ("id\tsize\na\t1,234\nb\t0,5", 1.234),
        ("id\tsize\na\t1,234\nb\t0.5", 1234),
        ("id;size\na;1.234,5", 1234.5),
        ("id,size\na,−1.5e-2", -0.015),
    ],
)
def test_the_rest_of_the_file_settles_what_a_comma_means(read, content, value):
    assert read(content)["size"][0] == value


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("id\tsize\na\t1,234", "line 2, size: '1,234' is ambiguous"),
        ("id;size\na;0,5\n\nb;1.234", "line 4, size: '1.234' is ambiguous"),
        ("id,size\na,0,5", "line 2 has more cells"),
        ("id,size (volumes)\na,1", "'volumes'"),
        ("id,size,Size\na,1,2", "several columns for size"),
        ("id,length\na,1", "no column for size .*id, length"),
        ('id,size\n"a,1\nb,2', "quotation mark"),
        ("id,size\n" + "a,1\n" * 30 + "a", "stops in the middle of line 32"),
        ("\n\n", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"PK\x03\x04 cut short", "not a workbook"),
        (gzip.compress(b"id,size\na,1\n", mtime=0)[:-9], "damaged gzip"),
    ],
)
def test_an_ambiguous_or_broken_table_is_refused_with_its_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_a_file_that_unpacks_beyond_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="limit"):
        read(gzip.compress(b"id,size\n" + b"a,1\n" * 1000))


def test_a_guessed_code_page_is_reported(read):
    with pytest.warns(VfcortexWarning, match="cp1252"):
        assert read("id,size\nZürich,1".encode("cp1252"))["id"][0] == "Zürich"


@pytest.mark.parametrize(
    ("content", "first"),
    [
        ("day\n03/04/2026\n25/04/2026", "2026-04-03"),
        ("day\n03/04/2026\n04/25/2026", "2026-03-04"),
        ("day (mm/dd/yyyy)\n03/04/2026", "2026-03-04"),
        ("day\n03.04.2026", "2026-04-03"),
    ],
)
def test_other_dates_or_the_heading_settle_day_and_month(read, content, first):
    assert read(content, [Column("day", "date")])["day"][0] == first


@pytest.mark.parametrize("content", ["03/04/2026", "03/04/2026\n25/04/2026\n04/25/2026"])
def test_an_ambiguous_date_is_refused(read, content):
    with pytest.raises(InputError, match=r"line 2.*ambiguous.*YYYY-MM-DD"):
        read("day\n" + content, [Column("day", "date")])


def test_a_workbook_s_date_cells_are_read(tmp_path):
    book = openpyxl.Workbook()
    for row in (["day"], [datetime.date(2026, 4, 3)], [datetime.datetime(2026, 3, 4, 9, 30)]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    days = read_table(tmp_path / "t.xlsx", [Column("day", "date")])["day"]
    assert days.tolist() == ["2026-04-03", "2026-03-04"]


def test_eyes_are_read_from_their_usual_names_and_never_guessed():
    names = ["od", "R", "Right eye", "O.S.", "left", "both"]
    assert [parse_eye(name) for name in names] == ["OD", "OD", "OD", "OS", "OS", "OU"]
    for name in ("1", "O", "right and left"):
        with pytest.raises(ValueError, match="not an eye"):
            parse_eye(name)


@given(
    st.dates(datetime.date(1900, 1, 1), datetime.date(2100, 1, 1)),
    st.sampled_from(
        ["%Y-%m-%dT09:30:00Z", "%Y%m%d", "%Y/%m/%d", "%d.%m.%Y", "%d-%b-%Y", "%B %d, %Y"]
    ),
)
def test_an_unambiguous_date_reads_back(day, form):
    assert parse_date(day.strftime(form)) == day.isoformat()


@given(st.integers(-(10**10), 10**10), st.sampled_from([",.", ".,", " ,", "'."]))
def test_a_number_reads_back_in_any_locale(hundredths, marks):
    written = f"{hundredths / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert parse_number(written, decimal_marks([written]))[0] == hundredths / 100


cells = st.text("ab=+-@'\",;\té 01", min_size=1).filter(
    lambda cell: (
        cell == cell.strip() and cell != "-" and not cell.startswith("'") and clean(cell) == cell
    )
)


@given(st.lists(st.tuples(cells, st.floats(-1e6, 1e6)), min_size=1, max_size=5))
def test_what_we_write_reads_back_without_its_formula_guard(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "written.tsv"
    path.write_text(to_text(pd.DataFrame(rows, columns=["id", "size"])), encoding="utf-8")
    table = read_table(path, COLUMNS)
    assert table["id"].tolist() == [name for name, _ in rows]
    assert table["size"].tolist() == pytest.approx([size for _, size in rows], rel=1e-7)


@given(st.text('1,.;\t\n"e-n/a\r ', max_size=40))
def test_any_text_is_read_or_refused_and_never_crashes(tmp_path_factory, body):
    path = tmp_path_factory.getbasetemp() / "noise.csv"
    path.write_bytes(f"id,size\n{body}".encode())
    try:
        assert read_table(path, COLUMNS)["size"].dtype == float
    except InputError as error:
        assert error.source == str(path)
