import hashlib

import pytest

from vfcortex.errors import InputError
from vfcortex.normative.trial.plan_file import read_plan, write_plan


@pytest.fixture
def path(tmp_path):
    return write_plan(tmp_path / "plan.toml")


def test_the_hash_is_that_of_the_files_bytes_comments_included(path):
    before = read_plan(path).sha256
    assert before == hashlib.sha256(path.read_bytes()).hexdigest()
    path.write_text(path.read_text() + "# a remark\n")
    assert read_plan(path).sha256 != before


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("alpha = 0.05", "alhpa = 0.05", "alhpa is not a key"),
        ("min_sectors = 2", "min_sector = 2", r"endpoints\[1\].responder.min_sector is not a key"),
        ("plan_version = 2", "plan_version = 3", "Upgrade"),
        ("plan_version = 2", "", "plan_version is missing"),
        ("alpha = 0.05", 'alpha = "0.05"', "alpha: .* valid number"),
        ("alpha = 0.05", "alpha = nan", "alpha: .* finite"),
        ("alpha = 0.05", "alpha = ", "not valid TOML.*line 6"),
        ("[46, 135]", "[46, 136]", "Day 180 must begin after Day 90 ends"),
        ("[-90, 0]", "[-90, 7]", "must end by day 0"),
        ("[-90, 0]", "[0, -90]", r"\[first, last\]"),
        ("days = [-90, 0]", 'sessions = ["1"]', "all go by days, or all by sessions"),
        ("target_day = 90", "target_day = 9", "target_day is not in days"),
        ('"Day 90"', '"baseline"', "given twice"),
        ('control = "sham"', 'control = "Treated"', "given twice"),
        ('control = "sham"', "", "analysis of test 3 must be one of change"),
        ('["treated"]', '["low", "high"]', "arm of test 1 must be one of low, high"),
        ('design = "study-and-fellow"', 'design = "study-only"', "analysis of test 2"),
        ('"4.5-9.5"]', '"4.5-9"]', "the ring layout has no 4.5-9;"),
        ('scale = "linear"', 'scale = "log"', "needs a floor"),
        ("# floor", "floor", "would bias"),
        ("spatial_frequency = 0.3", "", "a slope needs a spatial_frequency"),
        ("min_sectors = 2", "min_sectors = 4", "more than the number of sectors"),
        ('code = "CENTRAL0"', 'code = "central field"', "must be a capital"),
        ('visit = "Day 180"', 'visit = "Day 181"', "visit of test 1 must be one of Day 90"),
        ("strata = []", 'strata = ["arm"]', "given twice"),
        ("allow_mismatch = []", 'allow_mismatch = ["hfr"]', "may hold protocol, .* not hfr"),
        ('["protocol"]', '["weather"]', "same_as_baseline may hold"),
        ('"slope"\nspatial_frequency = 0.3', '"sfp"', "CENTRAL0 needs a floor"),
        ('"fellow-eye"\n', '"fellow-eye"\np_value = "re-randomisation"\n', "does not compare arms"),
        ("factors = []", 'factors = ["Arm"]', "given twice"),
    ],
)
def test_a_faulty_plan_is_refused_with_its_fault_named(path, old, new, message):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_plan(path)


def test_a_version_1_plan_cannot_use_a_later_key(path):
    text = path.read_text().replace("plan_version = 2", "plan_version = 1")
    path.write_text(text.replace("strata = []", 'strata = ["site"]'))
    with pytest.raises(InputError, match="strata needs plan_version = 2"):
        read_plan(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_plan_saved_by_notepad_reads_the_same(path, encoding):
    expected = read_plan(path).plan
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert read_plan(path).plan == expected


def test_a_plan_in_a_legacy_code_page_is_not_guessed_at(path):
    path.write_bytes(path.read_text().replace("sham", "simulé").encode("cp1252"))
    with pytest.raises(InputError, match="Save it as UTF-8"):
        read_plan(path)


def test_an_edited_plan_is_never_overwritten(path):
    path.write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        write_plan(path)
    assert path.read_text() == "mine"


def test_named_files_are_still_found_after_the_study_moves(tmp_path):
    people = tmp_path / "old" / 'bi"ds' / "participants.tsv"
    people.parent.mkdir(parents=True)
    people.write_text("here")
    write_plan(tmp_path / "old/plans/plan.toml", participants=people)
    (tmp_path / "old").rename(tmp_path / "new")
    plan = read_plan(tmp_path / "new/plans/plan.toml")
    assert plan.named("participants").read_text() == "here"
    assert plan.named("norms") is None
