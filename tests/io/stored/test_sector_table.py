import pandas as pd
import pytest

from vfcortex.errors import InputError, VfcortexWarning
from vfcortex.field import schema
from vfcortex.io.stored.sector_table import read_sectors
from vfcortex.io.stored.sidecar import describe
from vfcortex.io.tables.writing import write_table

ROW = dict(
    zip(
        schema.REQUIRED,
        ["sub-01", None, "OD", "V1", "atlas", "slope", 0.3, "24-2", "L9U3", 1.5, 0.1, 40, 80.0],
        strict=True,
    )
)


def write(path, *changes):
    return write_table(path, pd.DataFrame([ROW | c for c in changes or [{}]]), describe("sectors"))


def test_a_minimal_table_gains_every_context_column(tmp_path):
    table = read_sectors(write(tmp_path / "t.tsv", {}, {"sector": "R9U3", "value": None}))
    assert set(schema.CONTEXT) <= set(table)
    assert table["status"].tolist() == ["ok", "not-mapped"]
    assert table["simulated"].tolist() == [False, False]


def test_a_folder_gives_every_table_below_it_once(tmp_path):
    first = write(tmp_path / "sub-01/sub-01_sectors.tsv", {"simulated": True, "csf_0.5": 1.25})
    write(
        tmp_path / "sub-02/ses-1/sub-02_ses-1_sectors.tsv",
        {"participant_id": "02", "session_id": "1"},
    )
    table = read_sectors([tmp_path, first])
    assert table["participant_id"].tolist() == ["sub-01", "sub-02"]
    assert table["simulated"].tolist() == [True, False]
    assert (table["session_id"][1], table["csf_0.5"][0]) == ("ses-1", 1.25)


def test_missing_sidecars_give_one_warning(tmp_path):
    for name in "ab":
        write(tmp_path / f"{name}_sectors.tsv", {"participant_id": name}).with_suffix(
            ".json"
        ).unlink()
    with pytest.warns(VfcortexWarning, match="no JSON sidecar") as caught:
        read_sectors(tmp_path)
    assert len(caught) == 1


def test_a_later_format_is_refused(tmp_path):
    write(tmp_path / "t.tsv").with_suffix(".json").write_text('{"FormatVersion": 99}')
    with pytest.raises(InputError, match="version 99"):
        read_sectors(tmp_path / "t.tsv")


def test_participants_fill_in_what_a_table_lacks_and_no_more(tmp_path):
    path = write(tmp_path / "t.tsv", {"age": 41.0}, {"participant_id": "sub-02"})
    (tmp_path / "p.csv").write_text("id,group,age,site\n01,Control,40,A\n02,lhon,20,B")
    table = read_sectors(path, participants=tmp_path / "p.csv")
    assert table[["age", "site", "group"]].to_numpy().tolist() == [
        [41, "A", "control"],
        [20, "B", "lhon"],
    ]


def test_a_spreadsheet_s_spellings_are_undone_and_other_layouts_are_kept(tmp_path):
    changes = {"layout": "24-Feb", "sector": "l9u3", "area": "v1"}, {"layout": "own", "sector": "A"}
    table = read_sectors(write(tmp_path / "t.tsv", *changes))
    assert table[["area", "layout", "sector"]].to_numpy().tolist() == [
        ["V1", "24-2", "L9U3"],
        ["V1", "own", "A"],
    ]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"value": 2.0}, "repeats an earlier row"),
        ({"eye": "1"}, "not an eye"),
        ({"sector": "L8U3"}, "not a sector of the 24-2"),
        ({"layout": "quadrant", "sector": "upper-nasal"}, "not a sector of the quadrant"),
        ({"sector": "R9U3", "status": "fine"}, "not a status"),
        ({"sector": "R9U3", "se": -1}, "negative"),
        ({"sector": "R9U3", "spatial_frequency": None}, "no spatial_frequency"),
    ],
)
def test_a_wrong_row_is_refused_by_its_line(tmp_path, change, cause):
    with pytest.raises(InputError, match=f"t.tsv: line 3.*{cause}"):
        read_sectors(write(tmp_path / "t.tsv", {}, change))


def test_hidden_folders_are_skipped_unless_they_are_named(tmp_path):
    results = tmp_path / ".studies" / "results"
    write(results / "sub-01/sub-01_sectors.tsv")
    hidden = write(results / "sub-01/.partial-1/sub-01_sectors.tsv", {"value": 9.0})
    assert read_sectors(results)["value"].tolist() == [1.5]
    assert read_sectors(hidden.parent)["value"].tolist() == [9.0]


def test_a_table_whose_visit_has_since_failed_draws_a_warning(tmp_path):
    for name in ("sub-01", "sub-02"):
        write(tmp_path / f"{name}_sectors.tsv", {"participant_id": name})
    (tmp_path / "sub-02_failed.txt").write_text("A run is cut short.")
    with pytest.warns(VfcortexWarning, match="sub-02_sectors.tsv: from earlier inputs") as caught:
        read_sectors(tmp_path)
    assert ["sub-01" in str(warning.message) for warning in caught] == [False]
