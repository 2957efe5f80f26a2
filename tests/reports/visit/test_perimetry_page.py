import pytest
from drawn_pdf import Pdf
from perimetry_cases import left_half, visit, write_opv, write_plain, write_wide

from vfcortex.io.perimetry.reading import read_perimetry
from vfcortex.measurement import Measurement
from vfcortex.normative.perimetry.agreement import compare_perimetry
from vfcortex.reports.kit.document import Document
from vfcortex.reports.visit import perimetry


def drawn(measurement, tmp_path):
    document = Document("Visit", subject="sub-01", paper="Letter")
    perimetry.draw(document, measurement)
    return Pdf(document.save(tmp_path / "page.pdf"))


@pytest.mark.parametrize("write", [write_plain, write_wide, write_opv])
def test_a_left_hemianopia_in_a_left_eye_is_drawn_on_the_left_of_both_maps(tmp_path, write):
    exams = read_perimetry(write(tmp_path / "exam", "OS", left_half))
    pdf = drawn(compare_perimetry(visit(["OS"], left_half), exams), tmp_path)
    titles = dict(reversed(pdf.lines()))
    for title in ("Perimetry", "Cortex"):
        x, y = titles[title].centre
        assert pdf.grey(0, x - 18, y + 42, 8) < 0.25
        assert pdf.grey(0, x + 18, y + 42, 8) > 0.7
    assert pdf.overlaps() == []


def test_each_eye_has_one_page_with_its_exam_s_date_and_gap(tmp_path):
    write_plain(tmp_path / "in/a.csv", "OD", date="2026-03-04", deviations=True)
    write_plain(tmp_path / "in/b.csv", "OS", left_half, date="2027-03-14", device="<b>&" * 8)
    scan = visit(["OD", "OS"], scored=False, frequencies=range(1, 9))
    scan = Measurement(scan.sectors.assign(unreliable="the head moved"), info=scan.info)
    pdf = drawn(compare_perimetry(scan, read_perimetry(tmp_path / "in")), tmp_path)
    assert len(pdf.texts) == 2
    assert "OD (2026-03-04, 10 days before the scan)" in pdf.texts[0]
    for phrase in ("365 days after", "six months apart", "No norms", "unreliable: the head moved"):
        assert phrase in pdf.texts[1]
    assert pdf.overlaps() == []


def test_page_one_says_how_far_an_exam_agrees_or_why_it_was_not_used(tmp_path):
    exams = read_perimetry(write_plain(tmp_path / "a.csv", "OD", left_half, date="2026-03-14"))
    (agreeing,) = perimetry.findings(compare_perimetry(visit(["OD"]), exams))
    assert "the day of the scan) agrees with V1 at 14 of 30 points" in agreeing
    (unused,) = perimetry.findings(compare_perimetry(visit(["OU"]), exams))
    assert "needs an exam of each eye" in unused
    assert perimetry.findings(visit(["OD"])) == []
