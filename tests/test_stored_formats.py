"""Files that version 1 wrote must stay usable. stored/README.md says what was planted in them."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from drawn_pdf import Pdf
from small_trial import make_study, row

import vfcortex
from vfcortex.field.schema import SCORES

STORED = Path(__file__).parent / "stored" / "version-1"
VISIT = "sub-quadrant_ses-1_sectors.tsv"


def test_a_stored_visit_is_read_whole_and_drawn(tmp_path):
    visit = vfcortex.read_measurement(STORED / VISIT)
    lost = row(visit.sectors, sector="9.5-15/upper-right")
    assert (lost["value"], lost["se"]) == pytest.approx((-0.270759, 0.145015), abs=1e-6)
    assert (lost["status"], lost["deviation"], lost["simulated"]) == ("floor", -40, True)
    assert (visit.info["age"], visit.info["norms"]["n_controls"]) == (58, 12)
    page = Pdf(vfcortex.render(visit, tmp_path / "report.pdf")).texts[0]
    for words in ("sub-quadrant", "Right eye", "Outside normal limits", "upper-right quadrant"):
        assert words in page


def test_stored_norms_score_a_stored_sector_table_as_they_did():
    norms, stored = vfcortex.read_norms(STORED / "norms.json"), vfcortex.read_sectors(STORED)
    scored = vfcortex.score_sectors(stored.drop(columns=[*SCORES, "informative"]), norms)
    verdict = row(scored.tables["verdicts"], eye="OD", area="V1")
    assert verdict["verdict"] == "outside"
    assert "upper-right quadrant" in verdict["reason"]
    for column, tolerance in (("expected", 0.01), ("z", 0.1)):
        assert list(scored.sectors[column]) == pytest.approx(list(stored[column]), abs=tolerance)


def test_stored_norms_keep_the_digest_that_old_reports_print():
    printed = vfcortex.read_measurement(STORED / VISIT).info["norms"]["digest"]
    assert vfcortex.read_norms(STORED / "norms.json").digest == printed


def test_a_stored_plan_runs_its_tests_in_order_and_finds_a_planted_gain(command, tmp_path):
    _, sectors = make_study(tmp_path, gain=1.0, noise=0.02).write()
    plan = shutil.copy(STORED / "plan.toml", tmp_path / "stored.toml")
    outcome = command("trial", plan, sectors, "-o", tmp_path / "out")
    assert outcome.status == 0, outcome.err
    tests = pd.read_csv(tmp_path / "out" / "trial_tests.tsv", sep="\t")
    assert list(tests["endpoint"]) == ["CENTRAL3", "CENTRAL3", "CENTRAL0", "CENTRAL3"]
    assert list(tests["analysis"]) == ["mmrm", "fellow-eye", "ancova", "responder"]
    assert list(tests["estimate"]) == pytest.approx([1, 1, 1, 1], abs=0.1)


def test_stored_fits_and_a_stored_atlas_give_the_planted_quadrants(command, tmp_path):
    output = tmp_path / "sub-01_sectors.tsv"
    arguments = STORED / "fits.tsv", "--positions", STORED / "atlas.tsv", "-o", output
    assert command("sectors", *arguments).status == 0
    quadrants = vfcortex.read_sectors(output).query("layout == 'quadrant'").set_index("sector")
    planted = {"upper-right": 1, "upper-left": 0, "lower-left": 3, "lower-right": 2}
    assert quadrants["value"].to_dict() == pytest.approx(planted, abs=0.05)
    assert quadrants["se"].between(0.01, 0.04).all()
    assert set(quadrants["mapping"]) == {"atlas"}


@pytest.mark.parametrize(
    ("changed", "key", "read", "opened"),
    [
        ("norms.json", "format_version", vfcortex.read_norms, "norms.json"),
        ("sub-quadrant_ses-1_sectors.json", "FormatVersion", vfcortex.read_sectors, VISIT),
        ("sub-quadrant_ses-1_sectors.json", "FormatVersion", vfcortex.read_measurement, VISIT),
    ],
)
def test_a_file_from_a_later_release_is_refused(tmp_path, changed, key, read, opened):
    folder = shutil.copytree(STORED, tmp_path / "later")
    content = json.loads((folder / changed).read_bytes())
    (folder / changed).write_text(json.dumps(content | {key: 99}))
    with pytest.raises(vfcortex.InputError, match="format version 99"):
        read(folder / opened)
