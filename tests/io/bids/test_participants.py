import pytest

from vfcortex.errors import InputError, VfcortexWarning
from vfcortex.io.bids.participants import read_participants, read_visit_dates


def test_people_are_read_with_their_prefix_and_their_other_columns(tmp_path):
    path = tmp_path / "p.csv"
    path.write_text(
        "Subject\nSubject,Group,Age,Visual acuity\n007,Control,89+,0.3\nSUB-b,LHON,30 y,1"
    )
    people = read_participants(path)
    assert people.drop(columns="site").to_dict("list") == {
        "participant_id": ["sub-007", "sub-b"],
        "group": ["control", "lhon"],
        "age": [89, 30],
        "visual_acuity": [0.3, 1],
    }
    assert people["site"].isna().all()


def test_an_age_band_counts_as_missing_with_a_warning(tmp_path):
    (tmp_path / "p.tsv").write_text("participant_id\tage\nsub-01\t20-25\n")
    with pytest.warns(VfcortexWarning, match="20-25"):
        assert read_participants(tmp_path / "p.tsv")["age"].isna().all()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("id,group\n01,control\nsub-01,patient", "sub-01 again on line 3"),
        ("id,age\n01,1984", "1984 is not an age"),
        ("group,age\npatient,30\ncontrol,31", "no column for participant_id"),
    ],
)
def test_a_contradictory_table_is_refused(tmp_path, content, cause):
    (tmp_path / "p.csv").write_text(content)
    with pytest.raises(InputError, match=cause):
        read_participants(tmp_path / "p.csv")


def test_dates_come_from_the_sessions_table_or_else_the_functional_scans(tmp_path):
    (tmp_path / "sub-01_sessions.tsv").write_text(
        "session_id\tacq_time\tage\nses-1\t2026-01-05T09:00:00\t40.5\nses-2\tn/a\t41\n"
    )
    for session in ("ses-1", "ses-2", "ses-3"):
        (tmp_path / session).mkdir()
    for session in ("ses-1", "ses-2"):
        (tmp_path / session / f"sub-01_{session}_scans.tsv").write_text(
            "filename\tacq_time\nanat/a.nii\t2020-01-01T09:00:00\nfunc/b.nii\t2026-07-01T09:00:00\n"
        )
    visits = read_visit_dates(tmp_path).fillna({"date": "none", "age": -1})
    assert visits[["session_id", "date", "age"]].to_numpy().tolist() == [
        ["ses-1", "2026-01-05", 40.5],
        ["ses-2", "2026-07-01", 41],
        ["ses-3", "none", -1],
    ]


def test_a_subject_without_sessions_has_one_visit(tmp_path):
    (tmp_path / "sub-01_scans.tsv").write_text("filename\tacq_time\nfunc/b.nii\t2026-07-01T09:00\n")
    visits = read_visit_dates(tmp_path)
    assert visits["date"].tolist() == ["2026-07-01"]
    assert visits["session_id"].isna().all()


@pytest.mark.parametrize(
    ("unit", "age"), [("month", 96), ("weeks", 417.4), ("day", 2922), ("year", 8)]
)
def test_ages_are_in_the_unit_that_the_sidecar_gives(tmp_path, unit, age):
    (tmp_path / "participants.tsv").write_text(f"participant_id\tage\nsub-01\t{age}\n")
    (tmp_path / "sub-01").mkdir()
    (tmp_path / "sub-01/sub-01_sessions.tsv").write_text(f"session_id\tage\nses-1\t{age}\n")
    for name in ("participants.json", "sessions.json"):
        (tmp_path / name).write_text(f'{{"age": {{"Units": "{unit}"}}}}')
    for table in (
        read_participants(tmp_path / "participants.tsv"),
        read_visit_dates(tmp_path / "sub-01"),
    ):
        assert table["age"][0] == pytest.approx(8, abs=0.01)


def test_an_age_in_an_unknown_unit_is_refused(tmp_path):
    (tmp_path / "participants.tsv").write_text("participant_id\tage\nsub-01\t3\n")
    (tmp_path / "participants.json").write_text('{"age": {"Units": "decade"}}')
    with pytest.raises(InputError, match="gives age in 'decade'"):
        read_participants(tmp_path / "participants.tsv")
