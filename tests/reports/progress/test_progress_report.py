import numpy as np
import pytest
from change_cases import paper_norms, patients, recovery, treated
from drawn_pdf import Pdf

from vfcortex.errors import VfcortexWarning
from vfcortex.normative.change.progression import progress
from vfcortex.reports.progress.document import write_progress
from vfcortex.simulate.cohort import Loss, Variation, region

DESIGN = {"eyes": ("OD", "OS"), "layouts": ("ring-quadrant", "24-2", "24-2-points")}
NOISELESS = Variation(total_sd=0, day_sd=0, detail_sd=0, noise=0.01, se_factor=150)


def report(tables, folder, **options):
    (path,) = write_progress(tables, folder, paper_norms(**DESIGN), **options)
    return Pdf(path)


@pytest.fixture(scope="module")
def tables():
    """The right eye recovers centrally, and the left loses its upper-left quadrant."""
    loss = Loss(region("quadrant", "upper-left"), 0, eyes=["OS"], visits=[2, 3, 4])
    table = patients(1, 4, loss, *recovery(0, 1, 4, eyes=["OD"]), variation=NOISELESS, **DESIGN)
    return progress(table, paper_norms(**DESIGN), participants=treated("2024-02-01"))


def test_page_one_shows_each_eyes_change_in_words_and_where_it_is(tables, tmp_path):
    pdf = report(tables, tmp_path, paper="Letter")
    left, right = pdf.texts[0].split("Right eye (OD)")
    assert "Likely worsening" in left
    assert "to 0% of normal in 5 of 20 sectors" in left
    assert "Likely improvement" in right
    assert "worsening" not in right
    assert "worse twice running" in right
    assert "6° squares" not in pdf.text
    assert pdf.overlaps() == []

    first, second = (pdf.find(label)[0] for label in ("2024-01-08", "2024-07-08"))
    assert first.right < pdf.find("treatment")[0].x < second.x
    x, y = second.centre[0], second.bottom + 48
    corners = {(dx, dy): pdf.grey(0, x + 14 * dx, y - 14 * dy) for dx in (-1, 1) for dy in (-1, 1)}
    assert corners.pop((-1, 1)) < 0.3
    assert min(corners.values()) > 0.7


def test_a_vanished_half_field_leads_page_one(tmp_path):
    table = patients(1, 3, variation=NOISELESS)
    gone = table["sector"].str.contains("left") & (table["session_id"] != "ses-1")
    table.loc[gone, ["value", "status"]] = np.nan, "not-mapped"
    with pytest.warns(VfcortexWarning):
        page = report(progress(table, paper_norms(**DESIGN)), tmp_path).texts[0]
    assert "Sectors are no longer mapped, and may have lost vision; in the rest" in page
    assert "10 of 20 sectors" in page


def test_an_allowed_mismatch_is_printed_on_every_page(tmp_path):
    table = patients(1, 2)
    table["hrf"] = table["hrf"].mask(table["session_id"] == "ses-2", "glover")
    with pytest.warns(VfcortexWarning):
        tables = progress(table, paper_norms(**DESIGN), allow_mismatch=["hrf"])
    assert all("The visits differ in HRF" in text for text in report(tables, tmp_path).texts)


def test_a_mismatch_with_the_norms_is_on_every_page_and_what_is_unrecorded_on_the_first(tmp_path):
    table = patients(1, 2, **DESIGN).assign(hrf="glover").drop(columns="space")
    with pytest.warns(VfcortexWarning):
        tables = progress(table, paper_norms(**DESIGN), allow_mismatch=["hrf"])
    texts = report(tables, tmp_path).texts
    assert all("HRF 'glover', against 'spm' in the norms" in text for text in texts)
    assert "taken to match: image space" in texts[0]


@pytest.mark.parametrize("kept", [["visits"], ["visits", "values"]])
def test_empty_tables_give_a_report_that_says_so(tables, tmp_path, kept):
    empty = {name: table if name in kept else table[:0] for name, table in tables.items()}
    pdf = report(empty, tmp_path)
    assert "No later visit could be compared" in pdf.texts[0]
    assert "Confirmed change" not in pdf.text
    assert pdf.overlaps() == []


def test_tables_with_nobody_in_them_are_written_with_no_report(tables, tmp_path):
    empty = {name: table[:0] for name, table in tables.items()}
    assert write_progress(empty, tmp_path, paper_norms(**DESIGN)) == []
    assert (tmp_path / "change.tsv").read_text().startswith("participant_id\t")
