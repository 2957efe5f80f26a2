"""The demo, with a smaller cast on a coarser mesh, and every example in the manual run on it."""

import contextlib
import io
import json
import re
import runpy
import shlex
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from drawn_pdf import Pdf

from vfcortex import columns
from vfcortex.cli.app import main
from vfcortex.simulate import scenarios
from vfcortex.simulate.people import Conditions

PROJECT = Path(__file__).parents[1]
PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)

pytestmark = pytest.mark.xdist_group("manual")


def smaller_cast():
    visits = {"c01": 2, "c02": 2, "c03": 2, "c07": 1, "c08": 1, "c09": 1, "lhon": 2}
    visits |= {"quadrant": 1, "ring": 1, "t01": 3, "t02": 3, "t03": 1, "t04": 1}
    return [
        replace(
            person,
            sessions=tuple(
                replace(session, runs={"gratings": 1})
                for session in person.sessions[: visits[person.label]]
            ),
        )
        for person in scenarios.demo_people()
        if person.label in visits
    ]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder, cast = tmp_path_factory.mktemp("manual") / "demo", smaller_cast()
    with pytest.MonkeyPatch.context() as patch, contextlib.redirect_stdout(io.StringIO()) as said:
        patch.setattr(scenarios, "demo_people", lambda: cast)
        patch.setattr(scenarios, "DEMO_CONDITIONS", Conditions(noise=0.5, mesh_level=5))
        assert main(["demo", str(folder), "--jobs", "1"]) == 0
    (folder.parent / "said.txt").write_text(said.getvalue())
    return folder


def test_the_demo_has_twelve_controls_three_patients_and_a_trial():
    people = scenarios.demo_people()
    assert sum(person.group == "control" for person in people) >= 12
    assert {"lhon", "quadrant", "ring"} <= {person.label for person in people}
    assert {person.details.get("arm") for person in people} == {None, "treated", "sham"}


def test_the_demo_points_to_reports_that_are_labelled_on_every_page(demo):
    reports = re.findall(r"\S+\.pdf", (demo.parent / "said.txt").read_text())
    assert len(reports) == 7
    for report in reports:
        for page in Pdf(report).texts:
            assert "SIMULATED" in page and "Research use only" in page


def test_the_demos_patients_are_outside_and_its_controls_are_not(demo):
    verdicts = pd.read_csv(demo / "results/group/overall.tsv", sep="\t")
    first = verdicts.query("session_id == 'ses-1'").set_index(["participant_id", "eye"])["verdict"]
    assert set(first[["sub-lhon", "sub-quadrant"]]) == {"outside"}
    assert (verdicts.query("group == 'control'")["verdict"] == "outside").mean() < 0.15


def test_the_demos_ring_is_named_and_shows_perimetrys_defects(demo):
    page = " ".join(Pdf(demo / "results/sub-ring/ses-1/sub-ring_ses-1_report.pdf").texts[0].split())
    assert re.search(r"shows [34] of perimetry's 4 defects", page)
    assert "in the ring from 2.5° to 9.5°" in page


def test_the_demo_ends_by_pointing_to_its_index(demo):
    assert "results/index.html" in (demo.parent / "said.txt").read_text().splitlines()[-1]


def test_every_column_that_the_demo_writes_is_typed_and_in_the_reference(demo):
    declared = [name for table in columns.tables().values() for name in table.names]
    known = re.compile("|".join(re.escape(name).replace(r"\*", ".*") for name in declared))
    tables = [*(demo / "results").rglob("*.tsv"), *(demo / "trial").glob("*.tsv")]
    assert len(tables) > 100
    for table in tables:
        header = table.read_text().partition("\n")[0].split()
        assert [name for name in header if not known.fullmatch(name)] == [], table.name
        assert list(json.loads(table.with_suffix(".json").read_bytes())["Columns"]) == header


@pytest.mark.filterwarnings("ignore::vfcortex.errors.VfcortexWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=lambda page: page.stem
)
def test_examples_run(page, demo, tmp_path, monkeypatch):
    (tmp_path / "demo").symlink_to(demo)
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in EXAMPLE.findall(page.read_text()):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        for line in filter(None, code.replace("\\\n", " ").splitlines()):
            program, *arguments = shlex.split(line, comments=True)
            assert (program, main(arguments)) == ("vfcortex", 0), line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_to_columns_is_current():
    generator = runpy.run_path(str(PROJECT / "docs" / "columns.py"))
    assert generator["PAGE"].read_text("utf-8") == generator["page"](), "run make manual"


def test_the_manual_builds_in_strict_mode(tmp_path):
    pytest.importorskip("mkdocs")
    build = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(build, cwd=PROJECT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
