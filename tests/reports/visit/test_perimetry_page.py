import drawn_visits
import pandas as pd
import pytest
from drawn_pdf import Pdf
from perimetry_cases import left_half, visit, write_opv, write_plain, write_wide

from vfcortex.io.perimetry.reading import read_perimetry
from vfcortex.measurement import Measurement
from vfcortex.normative.perimetry.agreement import compare_perimetry
from vfcortex.reports.visit.document import render


def drawn(measurement, exams, tmp_path):
    return Pdf(render(compare_perimetry(measurement, exams), tmp_path / "r.pdf", paper="Letter"))


@pytest.mark.parametrize("write", [write_plain, write_wide, write_opv])
def test_a_left_hemianopia_in_a_left_eye_is_drawn_on_the_left_of_both_maps(tmp_path, write):
    exams = read_perimetry(write(tmp_path / "exam", "OS", left_half))
    pdf = drawn(visit(["OS"], left_half, frequencies=[3]), exams, tmp_path)
    own = pdf.page_with("beside perimetry")
    for page, title in ((0, "Perimetry"), (0, "fMRI, 3 cpd"), (own, "Perimetry"), (own, "fMRI")):
        x, y = dict(reversed(pdf.lines(page)))[title].centre
        assert pdf.grey(page, x - 18, y + 50, 8) < 0.25
        assert pdf.grey(page, x + 18, y + 50, 8) > 0.7
    assert pdf.overlaps() == []


def test_each_eye_s_page_has_its_exam_s_date_and_its_cautions(tmp_path):
    write_plain(tmp_path / "in/a.csv", "OD", date="2026-03-04", deviations=True)
    write_plain(tmp_path / "in/b.csv", "OS", left_half, date="2027-03-14", device="<b>&" * 8)
    scan = visit(["OD", "OS"], scored=False, frequencies=range(1, 9))
    moved = scan.sectors["eye"].map({"OD": "the head moved"})
    scan = Measurement(scan.sectors.assign(unreliable=moved), info=scan.info)
    pdf = drawn(scan, read_perimetry(tmp_path / "in"), tmp_path)
    right = pdf.texts[pdf.page_with("(OD) beside perimetry")]
    assert "OD (2026-03-04, 10 days before the scan)" in right
    assert "unreliable: the head moved" in right
    assert "fMRI shows" not in right
    left = pdf.texts[pdf.page_with("(OS) beside perimetry")]
    for phrase in ("365 days after", "six months apart", "Not scored", "6° squares"):
        assert phrase in left
    assert pdf.overlaps() == []


def test_page_one_says_how_many_defects_are_shown_or_why_an_exam_was_not_used(tmp_path):
    exams = read_perimetry(write_plain(tmp_path / "a.csv", "OD", left_half, date="2026-03-14"))
    front = drawn(visit(["OD"], frequencies=[3]), exams, tmp_path).texts[0]
    assert "shows 0 of perimetry's 16 defects, and clears 14 of its 14 normal points" in front
    assert "12 defects where fMRI did not measure" in front
    assert "the day of the scan" in front
    both_open = drawn(visit(["OU"], frequencies=[3]), exams, tmp_path).texts[0]
    assert "needs an exam of each eye" in both_open


def test_two_eyes_with_perimetry_and_tuning_take_at_most_eight_pages(tmp_path):
    for eye in ("OD", "OS"):
        write_plain(tmp_path / f"in/{eye}.csv", eye, left_half, date="2027-03-14")
    patient = drawn_visits.visit(
        lambda eye, x, y: x < 0,
        frequencies=(0.3, 0.5, 1, 3, 6, 12, 18),
        metrics=("auc", "sfp", "responsive"),
        notices=["The age is held to the controls' range."],
    )
    patient = drawn_visits.with_evidence(patient).adding({"gaze_loss": pd.DataFrame()})
    pdf = drawn(patient, read_perimetry(tmp_path / "in"), tmp_path)
    assert len(pdf.texts) <= 8
    assert (tmp_path / "r.pdf").stat().st_size < 1e6
    assert pdf.overlaps() == []
