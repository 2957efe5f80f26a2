"""Files that version 2 wrote must stay usable. stored/README.md says what was planted in them."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from drawn_pdf import Pdf
from small_trial import make_study, row

import vfcortex
from vfcortex.field.schema import SCORES

STORED = Path(__file__).parent / "stored" / "version-2"


def test_a_stored_visit_is_read_whole_and_drawn(tmp_path):
    visit = vfcortex.read_measurement(STORED / "sub-p01_ses-1_sectors.tsv")
    assert set(visit.sectors["hrf"]) == {"spm"} and visit.sectors["simulated"].all()
    assert row(visit.tables["overall"], eye="OD")["location"] == "the upper-right quadrant"
    page = Pdf(vfcortex.render(visit, tmp_path / "report.pdf")).texts[0]
    for words in ("Outside normal limits", "upper-right quadrant", "Within normal limits"):
        assert words in page


@pytest.mark.parametrize("name", ["norms.json", "export.json"])
def test_stored_norms_score_a_stored_sector_table_as_they_did(name):
    norms, stored = vfcortex.read_norms(STORED / name), vfcortex.read_sectors(STORED)
    scored = vfcortex.score_sectors(stored.drop(columns=SCORES), norms)
    eyes = scored.tables["overall"]
    assert list(eyes["verdict"]) == list(eyes["fellow_verdict"]) == ["outside", "within"]
    assert list(scored.sectors["z"]) == pytest.approx(list(stored["z"]), abs=1e-3, nan_ok=True)


def test_a_stored_plan_finds_a_planted_gain(command, tmp_path):
    _, sectors = make_study(tmp_path, gain=1.0, noise=0.02).write()
    plan = shutil.copy(STORED / "plan.toml", tmp_path / "stored.toml")
    outcome = command("trial", plan, sectors, "-o", tmp_path / "out")
    assert outcome.status == 0, outcome.err
    tests = pd.read_csv(tmp_path / "out" / "trial_tests.tsv", sep="\t")
    assert list(tests["estimate"]) == pytest.approx([1, 1, 1, 1], abs=0.1)
