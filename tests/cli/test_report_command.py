"""``vfcortex report``: a PDF from a sector table, whoever wrote it."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from drawn_pdf import Pdf

import vfcortex
from vfcortex.field.grid import points
from vfcortex.field.schema import REQUIRED
from vfcortex.simulate.cohort import Loss, region, simulate_cohort

STORED = Path(__file__).parents[1] / "stored" / "version-1"
VISIT = STORED / "sub-quadrant_ses-1_sectors.tsv"
LAYOUTS = ("ring-quadrant", "24-2-points")

pytestmark = [
    pytest.mark.xdist_group("report"),
    pytest.mark.filterwarnings("ignore::vfcortex.errors.VfcortexWarning"),
]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """Twenty controls' norms, and one table of two patients. sub-p02 lacks the lower left."""
    folder = tmp_path_factory.mktemp("lab")
    controls = simulate_cohort(20, seed=1, layouts=LAYOUTS)
    vfcortex.write_norms(vfcortex.build_norms(controls), folder / "norms.json")
    loss = Loss(region("quadrant", "lower-left"), 0.0, people=[2])
    patients = simulate_cohort(2, seed=2, prefix="sub-p", layouts=LAYOUTS, losses=[loss])
    patients.to_csv(folder / "patients.tsv", sep="\t", index=False)
    return folder


def drawn(command, folder, *arguments):
    outcome = command("report", *arguments, "-o", folder / "new" / "report.pdf")
    assert outcome.status == 0, outcome.err
    return Pdf(folder / "new" / "report.pdf")


def test_a_stored_visit_is_drawn_as_from_python(command, tmp_path):
    expected = vfcortex.render(vfcortex.read_measurement(VISIT), tmp_path / "python.pdf")
    assert drawn(command, tmp_path, VISIT).texts == Pdf(expected).texts


def test_a_spreadsheet_with_only_the_required_columns_gives_raw_maps(command, lab, tmp_path):
    rows = pd.read_csv(lab / "patients.tsv", sep="\t").query("participant_id == 'sub-p01'")
    rows[REQUIRED].to_csv(tmp_path / "mine.csv", sep=";", decimal=",", index=False)
    page = drawn(command, tmp_path, tmp_path / "mine.csv").texts[0]
    assert "sub-p01" in page and "no norms" in page.lower() and "normal limits" not in page


def test_scoring_here_or_with_norms_score_gives_one_page(command, lab, tmp_path):
    table, norms = lab / "patients.tsv", lab / "norms.json"
    here = drawn(command, tmp_path, table, "--norms", norms, "--participant-label", "p02").texts[0]
    assert "Outside normal limits" in here and "lower-left" in here and "SIMULATED" in here
    assert command("norms", "score", table, "--norms", norms, "-o", tmp_path / "all").status == 0
    earlier = drawn(command, tmp_path, tmp_path / "all", "--participant-label", "sub-p02")
    assert earlier.texts[0] == here


@pytest.mark.parametrize(("whose", "compared"), [("p02", True), ("p01", False)])
def test_only_the_patients_own_perimetry_is_compared(command, lab, tmp_path, whose, compared):
    exam = pd.DataFrame(points("OD"), columns=["x", "y"]).assign(id=whose, eye="OD")
    exam["total_deviation"] = -30 * ((exam["x"] < 0) & (exam["y"] < 0))
    exam.assign(sensitivity=30 + exam["total_deviation"]).to_csv(tmp_path / "exam.csv", index=False)
    chosen = "--norms", lab / "norms.json", "--participant-label", "p02"
    pdf = drawn(
        command, tmp_path, lab / "patients.tsv", *chosen, "--perimetry", tmp_path / "exam.csv"
    )
    assert ("perimetry" in pdf.texts[0].lower()) == compared


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ([], "holds 2 visits (sub-p01_ses-1, sub-p02_ses-1)"),
        (["--participant-label", "p03"], "no such visit"),
        (["--participant-label", "p01", "--norms", "absent.json"], "absent.json"),
        (["--participant-label", "p01", "--perimetry", "absent.csv"], "absent.csv"),
    ],
)
def test_mistakes_are_explained_and_nothing_is_written(command, lab, tmp_path, more, words):
    outcome = command("report", lab / "patients.tsv", *more, "-o", tmp_path / "report.pdf")
    assert outcome.status == 1 and words in outcome.err and not list(tmp_path.iterdir())


def test_the_table_is_never_written_over(command, tmp_path):
    table = Path(shutil.copy(VISIT, tmp_path))
    assert command("report", table, "-o", table).status == 1
    assert table.read_bytes() == VISIT.read_bytes()


def test_one_eye_against_controls_who_used_both_is_refused_or_scored_by_pattern(command, tmp_path):
    norms, table = tmp_path / "norms.json", tmp_path / "patient.tsv"
    vfcortex.write_norms(vfcortex.build_norms(simulate_cohort(20, seed=1, eyes=("OU",))), norms)
    loss = Loss(region("quadrant", "lower-left"), 0.0)
    patient = simulate_cohort(1, seed=2, prefix="sub-p", eyes=("OD",), losses=[loss])
    patient.to_csv(table, sep="\t", index=False)
    refused = command("report", table, "--norms", norms, "-o", tmp_path / "report.pdf")
    assert refused.status == 1 and "--allow-mismatch viewing" in refused.err
    pdf = drawn(command, tmp_path, table, "--norms", norms, "--allow-mismatch", "viewing")
    assert "Outside normal limits" in pdf.texts[0] and "lower-left" in pdf.texts[0]
    assert all("pattern only" in page for page in pdf.texts)
