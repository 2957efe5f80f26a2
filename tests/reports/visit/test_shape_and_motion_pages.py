import numpy as np
import pandas as pd
from drawn_pdf import Pdf
from planted_responses import SHAPES, V1, area, blind, motion_runs, ring_responses

from vfcortex.measurement import Measurement
from vfcortex.measuring.motion import motion_table
from vfcortex.measuring.shape import shape_table
from vfcortex.reports.kit.document import Document
from vfcortex.reports.visit import motion, shape


def drawn(module, measurement, folder):
    document = Document("Visit report", subject="sub-01", simulated=True, paper="Letter")
    document.page("First")
    module.draw(document, measurement)
    return Pdf(document.save(folder / "page.pdf"))


def visit(*rows):
    responses = pd.concat(rows)
    return Measurement(pd.DataFrame(), {"responses": responses, "shape": shape_table(responses)})


def test_two_eyes_shapes_fit_one_page_and_each_finding_is_under_its_ring(tmp_path):
    measurement = visit(
        ring_responses([*SHAPES.values(), blind], se=0.02),
        ring_responses([np.sqrt] * 4, frequency=3),
        *(ring_responses([np.sqrt] * 5, eye="OS", frequency=f) for f in (0.3, 3)),
    )
    pdf = drawn(shape, measurement, tmp_path)
    assert len(pdf.texts) == 2
    assert not pdf.overlaps()
    for ring, finding in (("2.5-4.5°", "Departs: linear"), ("15-20°", "No clear response")):
        title, (caption,) = pdf.find(ring, 1)[0], pdf.find(finding, 1)
        assert caption.x < title.centre[0] < caption.right
    assert "15-20°: not tested" in pdf.text
    (sentence,) = shape.findings(measurement)
    assert "OD 2.5-4.5°, 4.5-9.5°, 9.5-15° at 0.3 cpd" in sentence


def test_a_visit_that_follows_the_square_root_has_no_finding():
    assert shape.findings(visit(ring_responses([np.sqrt, blind]))) == []


def test_the_motion_page_prints_each_areas_sensitivities(tmp_path):
    table = motion_table(motion_runs([area(*V1)], runs=2), np.array(["V1"]), eye="OS")
    pdf = drawn(motion, Measurement(pd.DataFrame(), {"motion": table}), tmp_path)
    assert "Left eye (OS)" in pdf.texts[1]
    assert "0.12 (0.12 to 0.12) 0.42 0.27" in pdf.texts[1]
    assert not pdf.overlaps()


def test_an_unreliable_eyes_shape_is_not_judged_and_gives_no_finding(tmp_path):
    both = visit(*(ring_responses([SHAPES["linear"]], se=0.02, eye=eye) for eye in ("OD", "OS")))
    sectors = pd.DataFrame({"eye": ["OD", "OS"], "unreliable": ["the head moved 9 mm", None]})
    measurement = Measurement(sectors, both.tables)
    (sentence,) = shape.findings(measurement)
    assert "(OS 0.5-2.5° at 0.3 cpd)" in sentence
    page = drawn(shape, measurement, tmp_path).texts[1]
    assert "Right eye (OD): unreliable, do not interpret The head moved 9 mm." in page
    assert page.count("Departs: linear") == 1


def test_the_motion_page_says_when_an_eye_is_unreliable(tmp_path):
    table = motion_table(motion_runs([area(*V1)], runs=2), np.array(["V1"]), eye="OS")
    quality = pd.DataFrame([{"eye": "OS", "finding": "bad-data", "reason": "The eye was shut."}])
    measurement = Measurement(pd.DataFrame(), {"motion": table, "quality": quality})
    page = drawn(motion, measurement, tmp_path).texts[1]
    assert "Left eye (OS): unreliable, do not interpret The eye was shut." in page


def test_without_their_tables_no_page_is_added(tmp_path):
    for module in (shape, motion):
        assert len(drawn(module, Measurement(pd.DataFrame()), tmp_path).texts) == 1
