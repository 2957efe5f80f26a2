"""A dry run finds whatever a real run would find in the files' names and headers."""

import shutil

import pytest
from perimetry_cases import write_plain
from studies import FUNC, edit_gifti, edit_json, edit_table, one_visit

RUN = "sub-a_ses-1_task-gratings_acq-OD_run-"
EVENTS = f"sub-a/ses-1/func/{RUN}01_events.tsv"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("s") / "bids"
    return one_visit(folder, runs={"gratings": 1}, mesh_level=5)


@pytest.fixture
def study(original, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(original, tmp_path / "bids")


def test_a_sound_study_is_listed_with_what_is_not_used(command, study, tmp_path):
    with (study / "participants.tsv").open("a") as people:
        people.write("sub-withdrew\n")
    exam = write_plain(tmp_path / "sub-a_exam.csv", "OD")
    result = command("assess", study, "out", "participant", "--perimetry", exam, "--dry-run")
    assert result.status == 0 and "1 visit, 0 problems" in result.out
    for words in (f"{RUN}01: gratings, OD", "sub-withdrew: no functional data", "blind spot found"):
        assert words in result.out
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("content", [None, "", "not what it should be\n"])
@pytest.mark.parametrize("flag", ["--perimetry", "--norms", "--age-model", "--dicom-reference"])
def test_a_file_that_stops_a_real_run_is_a_problem(command, study, tmp_path, flag, content):
    if content is not None:
        (tmp_path / "given.csv").write_text(content)
    arguments = ("assess", study, "out", "participant", flag, "given.csv")
    real, dry = command(*arguments), command(*arguments, "--dry-run")
    assert (real.status, dry.status) == (1, 1)
    assert real.err.removeprefix("error: ").split() == problem_words(dry.out)
    assert "given.csv" in real.err and not (tmp_path / "out").exists()


def problem_words(out):
    (line,) = (line for line in out.splitlines() if line.startswith("problem: "))
    return line.split()[1:]


def test_every_problem_is_listed_at_once(command, tmp_path):
    study = one_visit(tmp_path / "bids", runs={"gratings": 4}, mesh_level=5)

    def bold(run, hemi, ending="func.gii"):
        return study / FUNC / f"{RUN}{run}_hemi-{hemi}_space-fsnative_bold.{ending}"

    edit_table(study / EVENTS, lambda events: events.assign(onset=1000 * events["onset"]))
    edit_table(study / FUNC / f"{RUN}1_desc-confounds_timeseries.tsv", lambda table: table[5:])
    edit_json(bold(2, "L", "json"), RepetitionTime=1)
    edit_gifti(bold(3, "L"), lambda data: data[:-1])
    bold(4, "R").unlink()
    result = command("assess", study, tmp_path / "out", "--dry-run")
    assert result.status == 1 and "5 problems" in result.out
    for words in ("milliseconds", "235 rows", "TR disagrees", "lh mesh", "right hemisphere"):
        assert words in result.out
    assert not (tmp_path / "out").exists()
