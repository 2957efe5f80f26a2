import re

import numpy as np
import pandas as pd
import pytest
from drawn_pdf import Pdf
from drawn_visits import changed, visit, with_evidence

from vfcortex.errors import InputError, VfcortexWarning
from vfcortex.field.sectors import LAYOUTS
from vfcortex.measurement import Measurement
from vfcortex.normative.model.build import build_norms
from vfcortex.normative.perimetry.agreement import TABLES as PERIMETRY_TABLES
from vfcortex.normative.scoring.sectors import score
from vfcortex.reports.visit.document import render
from vfcortex.simulate.cohort import simulate_cohort

QUADRANTS = [(-1, 1), (1, 1), (-1, -1), (1, -1)]
BRIEF = {"frequencies": (0.3,), "layouts": ("24-2-points", "10-2-points", "ring-quadrant")}


@pytest.fixture
def drawn(tmp_path):
    return lambda measurement, **options: Pdf(render(measurement, tmp_path / "r.pdf", **options))


@pytest.fixture(scope="module")
def full():
    def lost(eye, x, y):
        return eye == "OD" and x < 0 < y

    metrics = ("auc", "sfp", "responsive", "psft_peak")
    return with_evidence(visit(lost, metrics=metrics, areas=("V1", "V2", "V3"), simulated=True))


@pytest.fixture(scope="module")
def full_pdf(full, tmp_path_factory):
    return Pdf(render(full, tmp_path_factory.mktemp("full") / "r.pdf", pages="full"))


def maps_on(pdf, page):
    """Each map's centre and half width, found from the N and T printed at its sides."""
    letters = [box.centre for text, box in pdf.lines(page) if text in ("N", "T")]
    pairs = zip(letters[::2], letters[1::2], strict=True)
    return [((a[0] + b[0]) / 2, a[1], (b[0] - a[0]) / 2) for a, b in pairs]


def dark_quadrants(pdf, page, x, y, reach):
    """The quadrants of a map, as signs of right and up, that are darker than the lightest."""
    step = 0.3 * reach
    shades = {(i, j): pdf.grey(page, x + i * step, y - j * step, 1.6 * step) for i, j in QUADRANTS}
    return [quadrant for quadrant, shade in shades.items() if shade < max(shades.values()) - 0.1]


def flagged_numbers(pdf, page, x, y, reach):
    """The quadrants of a map in which a deviation of -20 dB is printed."""
    places = [box.centre for text, box in pdf.lines(page) if text == "−20"]
    near = [(a - x, y - b) for a, b in places if abs(a - x) < reach and abs(b - y) < 0.7 * reach]
    return {(np.sign(right), np.sign(up)) for right, up in near}


@pytest.mark.parametrize(("eye", "quadrant"), list(zip(["OD", "OS"] * 2, QUADRANTS, strict=True)))
def test_a_lost_quadrant_is_drawn_in_that_quadrant_of_that_eye(drawn, eye, quadrant):
    pdf = drawn(visit(lambda e, x, y: (e, (np.sign(x), np.sign(y))) == (eye, quadrant), **BRIEF))
    heading = pdf.find(f"({eye})")[0]
    front = maps_on(pdf, 0)
    assert len(front) == 4
    for place in front:
        own = (place[0] < pdf.size[0] / 2) == (heading.x < pdf.size[0] / 2)
        assert dark_quadrants(pdf, 0, *place) == [quadrant] * own
    page = pdf.page_with(f"({eye}), 0.3 cpd")
    grey, polar, _, _, total, total_p, pattern, pattern_p, fine, *fine_p = maps_on(pdf, page)
    for place in (grey, polar, total_p, pattern_p, *fine_p):
        assert dark_quadrants(pdf, page, *place) == [quadrant]
    for place in (total, pattern, fine):
        assert flagged_numbers(pdf, page, *place) == {quadrant}


@pytest.mark.parametrize("scored", [True, False])
def test_a_left_hemianopia_in_a_left_eye_stays_on_the_left(drawn, scored):
    pdf = drawn(visit(lambda eye, x, y: x < 0, eyes=("OS",), scored=scored, **BRIEF))
    for page, index in ((0, 0), (0, 1)):
        assert dark_quadrants(pdf, page, *maps_on(pdf, page)[index]) == [(-1, 1), (-1, -1)]
    assert [text for text, _ in pdf.lines(0) if text in ("N", "T")][:2] == ["T", "N"]


def test_page_one_gives_identity_and_each_eyes_verdict(full_pdf):
    for phrase in ("sub-01", "2026-03-04", "Benson atlas", "central 20°", "Data quality: good"):
        assert phrase in full_pdf.texts[0]
    for eye, verdict in (("Left eye", "Within normal"), ("Right eye", "Outside normal")):
        assert abs(full_pdf.find(eye)[0].x - full_pdf.find(verdict)[0].x) < 15


@pytest.mark.parametrize(
    ("runs", "unchecked"),
    [({}, "head motion and tSNR"), ({"eye": ["OD"], "tsnr": [70]}, "head motion")],
)
def test_quality_is_not_called_good_unless_motion_and_tsnr_were_judged(drawn, runs, unchecked):
    quality = pd.DataFrame({"eye": ["OD"], "finding": ["good"]})
    tables = {"quality": quality, "runs": pd.DataFrame(runs)}
    pdf = drawn(visit(eyes=("OD",), **BRIEF).adding(tables))
    assert f"Data quality: only partly judged; {unchecked} not checked" in pdf.texts[0]
    assert f"{unchecked[1:]} not checked" in pdf.texts[-1]
    assert not pdf.overlaps()


def test_every_page_names_the_participant_and_the_norms(full_pdf):
    for page in full_pdf.texts:
        assert all(phrase in page for phrase in ("sub-01", "Bench, 12 controls", "SIMULATED"))
    assert not full_pdf.overlaps()


@pytest.mark.parametrize(
    "phrases",
    [
        ("Right eye (OD), 3 cpd", "−5.3 dB p < 0.5%", "Left against right p < 2%"),
        ("Area under the CSF", "Peak of the CSF", "z-scores"),
        ("Responsive share",),
        ("Preferred frequency (pSFT)",),
        ("CSF) of each ring", "normal range"),
        ("SFp, OD V1 inverse", "−0.49"),
        ("+0.27 ± 0.10 (p 0.012)",),
        ("Left hemisphere 2701 15.03",),
        ("V1 900 89% 83% 75% 0.9°",),
        ("V2, OS", "V3, OD"),
        ("fsnative GIFTI", "480 1.00 0.13 0.87 2% 71", "10.3 31.0 1.7 +2.0, +1.0 7% unsteady"),
        ("a model's prediction", "3 cpd 62% 2.1 0.0 62% 2.1 5.3", "not a measurement"),
        ("SPM haemodynamic", "128 s high-pass", "0.3 and 3 cycles per degree", "12 controls"),
    ],
)
def test_the_evidence_is_printed(full_pdf, phrases):
    assert any(all(phrase in page for phrase in phrases) for page in full_pdf.texts)


def test_the_silent_hemisphere_is_the_dark_one(full_pdf):
    page = full_pdf.page_with("Left hemisphere: right field")
    x = full_pdf.find("Right eye (OD)", page)[0].centre[0]
    left, right = (full_pdf.find(f"{side} hemisphere:", page)[0] for side in ("Left", "Right"))
    assert full_pdf.grey(page, x, left.centre[1]) < 0.1
    assert full_pdf.grey(page, x, right.centre[1]) > 0.6


def test_the_gaze_ellipse_has_the_recorded_place_and_size(full_pdf):
    page = full_pdf.page_with("Right, °")
    label = full_pdf.find("Right, °", page)[0]
    lines = [(t, b.centre) for t, b in full_pdf.lines(page) if -105 < b.y - label.y < 0]
    across = {t: x for t, (x, y) in lines if label.y - y < 12 and x < 190}
    up = {t: y for t, (x, y) in lines if label.y - y > 12 and x < across["−6"]}
    unit = (across["4"] - across["0"]) / 4

    def shade(x, y):
        return full_pdf.grey(page, across["0"] + x * unit, up["0"] - y * unit, 1.5)

    # The rightmost point of a 95% ellipse is 2.448 SD from its centre, and rho times that up.
    assert shade(2 + 2.448 * 1.08, 1 + 0.3 * 2.448 * 1.6) < 0.8
    assert shade(2, 1) > 0.95


def test_the_same_visit_gives_the_same_small_file(full, tmp_path):
    first, second = (render(full, tmp_path / name).read_bytes() for name in ("a.pdf", "b.pdf"))
    assert first == second
    assert len(first) < 400_000


def test_a_hard_name_and_many_notes_overlap_nothing_on_letter(drawn):
    name = "<b>Zoë</b> & 中 " + "Wolfeschlegelsteinhausen " * 12
    notes = [f"Note {index} is long. " * 9 for index in range(12)]
    measurement = visit(eyes=("OD", "OS", "OU"), name=name, site=name, notes=notes, **BRIEF)
    with pytest.warns(VfcortexWarning, match=r"U\+4E2D"):
        pdf = drawn(with_evidence(measurement), paper="Letter")
    assert all("<b>Zoë</b> & [U+4E2D]" in page for page in pdf.texts)
    assert "more under Notes" in pdf.texts[0]
    assert all(f"Note {index} is" in pdf.text for index in range(12))
    assert not pdf.overlaps()


def test_with_no_norms_the_raw_maps_are_shown_and_nothing_is_called_normal(drawn):
    pdf = drawn(visit(scored=False, **BRIEF))
    assert "Not scored No norms were given" in pdf.texts[0]
    assert "2.0" in pdf.texts[1]
    assert not re.search("normal limits|p < 5%|deviation", pdf.text)


@pytest.mark.parametrize("scored", [True, False])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_bare_table_of_one_layout_is_enough(drawn, layout, scored):
    table = visit(eyes=("OU",), frequencies=(3.0,), layouts=(layout,), scored=scored).sectors
    pdf = drawn(Measurement(table.drop(columns="status").assign(session_id=None)))
    assert "(assumed)" in pdf.texts[0]
    assert ("1° rings" if layout == "profile" else "2.0") in pdf.texts[1]
    assert not re.search(r"Within|\bnan\b|None", pdf.text)
    assert not pdf.overlaps()


def test_a_table_with_no_slopes_and_no_v1_leads_with_what_it_has(drawn):
    pdf = drawn(visit(frequencies=(), metrics=("auc",), areas=("V2",), layouts=("ring",)))
    assert "V2" in pdf.texts[0]
    assert "AUC" in pdf.texts[0]


@pytest.mark.parametrize("status", ["floor", "ok"])
def test_a_wholly_blind_eye_is_black_even_with_no_norms(drawn, status):
    seen = visit(eyes=("OD",), scored=False, **BRIEF)
    pdf = drawn(changed(seen, "status == 'ok'", value=0.02, status=status))
    x, y, reach = maps_on(pdf, 0)[0]
    assert pdf.grey(0, x, y, 0.7 * reach) < 0.2
    assert ("no response" in pdf.texts[0]) == (status == "floor")


def test_an_eye_with_no_response_is_never_within_normal_limits(drawn):
    quality = pd.DataFrame({"eye": ["OD"], "finding": ["no-response"]})
    pdf = drawn(visit(eyes=("OD",), areas=("V1", "V2"), **BRIEF).adding({"quality": quality}))
    assert "no response" in pdf.texts[0]
    assert "Within" not in pdf.text


def test_a_chance_peak_frequency_in_blind_cortex_is_not_drawn_as_normal(drawn):
    tuned = visit(eyes=("OD",), frequencies=(), metrics=("sfp", "responsive"), layouts=("24-2",))
    blind = "metric == 'responsive' and status == 'ok' and sector.str.startswith('L')"
    pdf = drawn(changed(tuned, blind, status="floor"))
    assert dark_quadrants(pdf, 0, *maps_on(pdf, 0)[0]) == [(-1, 1), (-1, -1)]


def test_an_unreliable_eye_gets_its_reason_and_no_verdict_or_shaded_map(drawn):
    sound = visit(eyes=("OD",), metrics=("auc",), areas=("V1", "V2"), **BRIEF)
    pdf = drawn(changed(sound, "eye == 'OD'", unreliable="the head moved 9 mm"))
    assert "Unreliable" in pdf.texts[0]
    assert "The head moved 9 mm" in pdf.texts[0]
    assert "Within" not in pdf.text
    assert not maps_on(pdf, 0)
    assert not re.search("z-scores|deviation, dB|Grey scale,", pdf.text)


@pytest.mark.parametrize(
    "change",
    [
        {"status": "not-mapped", "value": np.nan, "p": np.nan},
        {"status": "not-mapped", "value": np.nan, "p": np.nan, "dropout": 0.9},
        {"p": np.nan},
        {"informative": False},
    ],
)
def test_a_field_with_unjudged_sectors_is_not_simply_called_normal(drawn, change):
    whole = visit(eyes=("OD",), frequencies=(0.3,), layouts=("ring-quadrant",))
    pdf = drawn(changed(whole, "sector.str.endswith('upper-left')", **change))
    assert set(re.findall("Within normal limits.{16}", pdf.text)) == {
        "Within normal limits where testable "
    }
    assert "5 of 20 sectors" in pdf.texts[0]


def test_an_unmapped_field_is_called_not_measured(drawn):
    nothing = {"status": "not-mapped", "value": np.nan, "p": np.nan}
    assert "not measured" in drawn(changed(visit(**BRIEF), "status == 'ok'", **nothing)).texts[0]


@pytest.mark.parametrize(
    ("radius", "lead", "second"), [(12.0, "10-2", "24-2"), (20.0, "24-2", "10-2")]
)
def test_a_small_stimulus_leads_with_10_2_and_a_central_loss_has_both(drawn, radius, lead, second):
    pdf = drawn(visit(lambda eye, x, y: np.hypot(x, y) < 5, eyes=("OD",), radius=radius, **BRIEF))
    assert f"central {radius:g}°" in pdf.texts[0]
    assert f"{lead}: response" in pdf.texts[1]
    assert f"{second}: total deviation" in pdf.texts[1]


def test_an_8_degree_screen_shows_sectors_and_not_four_points_in_hatching(drawn):
    pdf = drawn(visit(lambda eye, x, y: np.hypot(x, y) < 5, eyes=("OD",), radius=8.0, **BRIEF))
    assert "z-scores of sectors" in pdf.texts[1]
    assert "24-2" not in pdf.texts[1]


@pytest.mark.parametrize("flagged", [True, False])
def test_an_abnormal_verdict_over_a_map_that_flags_nothing_is_explained(drawn, flagged):
    patient = visit(lambda eye, x, y: flagged and x < 0, eyes=("OD",), **BRIEF)
    overall = pd.DataFrame({"eye": ["OD"], "verdict": "outside", "reason": "in V2"})
    front = drawn(patient.adding({"overall": overall})).texts[0]
    assert ("The verdict weighs" in front) != flagged


def test_only_stimulated_points_have_numbers(drawn):
    pdf = drawn(visit(eyes=("OD",), radius=8.0, **BRIEF))
    odd = range(-9, 10, 2)
    assert len(pdf.find("2.0", 1)) == sum(x * x + y * y <= 64 for x in odd for y in odd)


@pytest.mark.parametrize("old", ["table", "norms"])
def test_old_tables_and_old_norms_fall_back_to_the_squares_and_say_so(drawn, old):
    layouts = ("24-2", "ring-quadrant", *["24-2-points"] * (old == "norms"))
    patient = visit(lambda eye, x, y: x < 0 < y, eyes=("OD",), frequencies=(3.0,), layouts=layouts)
    pdf = drawn(changed(patient, "layout == '24-2-points'", p=np.nan, deviation=np.nan))
    assert "means over the 24-2's 6° squares" in pdf.texts[0]
    assert "24-2 squares: response" in pdf.texts[1]
    assert dark_quadrants(pdf, 0, *maps_on(pdf, 0)[0]) == [(-1, 1)]


def test_page_one_prints_the_z_of_every_ring_quadrant_and_sector_in_its_place(drawn):
    patient = visit(eyes=("OD",), frequencies=(3.0,), layouts=("ring", "quadrant", "ring-quadrant"))
    table = patient.sectors.assign(z=-np.arange(1, 30) / 10)
    pdf = drawn(Measurement(table, patient.tables, patient.info))
    printed = {text: box.centre for text, box in pdf.lines(0)}
    z = {row.sector: f"−{-row.z:.1f}" for row in table.itertuples()}
    assert set(z.values()) <= printed.keys()
    for name, sector in (("4.5–9.5°", "4.5-9.5"), ("Lower left", "lower-left")):
        assert printed[name][1] == pytest.approx(printed[z[sector]][1], abs=2)
    x, y, _ = maps_on(pdf, 0)[1]
    inner, outer = (printed[z[f"{ring}/upper-left"]] for ring in ("2.5-4.5", "9.5-15"))
    assert max(inner[0], outer[0]) < x
    assert outer[1] < inner[1] < y


def test_the_overall_verdict_is_the_only_one_and_is_set_beside_the_other_eye(drawn):
    patient = visit(lambda eye, x, y: eye == "OS", metrics=("auc",), areas=("V1", "V2"))
    overall = {"eye": ["OD", "OS"], "verdict": "borderline", "reason": "in V2"}
    fellow = {"fellow_verdict": ["within", "outside"], "fellow_reason": "lower all over"}
    pdf = drawn(patient.adding({"overall": pd.DataFrame(overall | fellow)}), pages="full")
    assert pdf.texts[0].count("Borderline In V2.") == 2
    assert "Left eye against right: Outside normal limits. Lower all over." in pdf.texts[0]
    assert "4.5–9.5° −20.0" in pdf.texts[0]
    assert "Borderline" in pdf.texts[1]
    assert not any("normal limits" in page for page in pdf.texts[1:])


def test_the_profile_dips_below_the_normal_band_where_the_ring_is_lost(drawn):
    ring = visit(eyes=("OD",), frequencies=(3.0,), layouts=("profile",))
    ring = changed(ring, "status == 'ok'", normal_lower=1.5, normal_upper=2.5)
    pdf = drawn(changed(ring, "sector == '4.5-5.5'", value=0.5))
    ticks = [(text, box.centre) for text, box in pdf.lines(1)]
    x = next(x for text, (x, _) in ticks if text == "5")
    y = {text: y for text, (x, y) in ticks if x < 80}
    assert pdf.grey(1, x, y["0.5"]) < 0.4
    assert pdf.grey(1, x, (y["1.5"] + y["2"]) / 2) == pytest.approx(0.88, abs=0.02)


def test_notices_are_on_every_page(drawn):
    pdf = drawn(with_evidence(visit(notices=["The age is held to 64."], **BRIEF)), paper="Letter")
    assert all("The age is held to 64." in page for page in pdf.texts)
    assert not pdf.overlaps()


def test_an_allowed_mismatch_and_the_scored_verdict_are_on_every_page_that_needs_them(drawn):
    table = simulate_cohort(9, eyes=("OD",), measures=[("slope", 3.0)], layouts=("ring-quadrant",))
    own = table["participant_id"] == table["participant_id"].iloc[0]
    patient = table[own].assign(hrf="glover", value=0.1 * table.loc[own, "value"])
    with pytest.warns(VfcortexWarning):
        scored = score(Measurement(patient), build_norms(table[~own]), allow_mismatch=["hrf"])
    pdf = drawn(scored, pages="full")
    assert all("glover" in page for page in pdf.texts)
    (reason,) = scored.tables["overall"]["reason"]
    assert all(f"Outside normal limits {reason}" in page for page in pdf.texts[:2])


def test_only_the_eye_that_has_no_total_scores_falls_back_to_its_pattern(drawn):
    patient = visit(eyes=("OD", "OU"), norms={"pattern_only": True}, **BRIEF)
    pdf = drawn(changed(patient, "eye == 'OU'", p=np.nan, deviation=np.nan, pattern_z=-1.0))
    assert pdf.texts[0].count("Pattern z-scores") == 1
    assert ["Withheld" in page for page in pdf.texts[1:3]] == [False, True]


def test_norms_that_serve_only_for_the_pattern_still_show_the_loss(drawn):
    patient = visit(
        lambda eye, x, y: x < 0 < y, eyes=("OD",), norms={"pattern_only": True}, **BRIEF
    )
    pdf = drawn(changed(patient, "status == 'ok'", p=np.nan, deviation=np.nan, pattern_z=-1.0))
    assert dark_quadrants(pdf, 0, *maps_on(pdf, 0)[0]) == [(-1, 1)]
    assert "pattern deviation" in pdf.texts[0]
    assert "Total deviation Withheld" in pdf.texts[1]


def test_empty_tables_draw_as_absent_ones_do(drawn, full):
    names = ["overall", "shape", "motion", "clusters", *PERIMETRY_TABLES, *full.tables]
    small = visit(eyes=("OD",), metrics=("auc",), **BRIEF)
    absent = drawn(Measurement(small.sectors, {}, small.info), pages="full").texts
    for empty in (
        {n: t.iloc[:0] for n, t in full.tables.items()},
        dict.fromkeys(names, pd.DataFrame()),
    ):
        assert drawn(Measurement(small.sectors, empty, small.info), pages="full").texts == absent


@pytest.mark.parametrize("scored", [True, False])
def test_no_page_is_nearly_empty(drawn, full_pdf, scored):
    bare = drawn(visit(eyes=("OU",), scored=scored, **BRIEF))
    for pdf in (bare, full_pdf):
        for page in range(len(pdf.texts)):
            assert max(box.bottom for _, box in pdf.lines(page) if box.y < 790) > 300


@pytest.mark.parametrize("count", [7, 40])
def test_many_frequencies_add_one_page_and_a_loss_at_any_reaches_page_one(drawn, count):
    many = visit(frequencies=np.geomspace(0.5, 12, count), layouts=("field", "quadrant"))
    summary = many.tables["summary"]
    verdicts = np.where(summary["spatial_frequency"] > 11.9, "outside", "within")
    pdf = drawn(many.adding({"summary": summary.assign(verdict=verdicts)}))
    assert len(pdf.texts) == 4
    assert "fMRI, 12 cpd" in pdf.texts[0]
    assert f"All {count} frequencies" in pdf.text
    assert not pdf.overlaps()


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda t: pd.concat([t, t.assign(participant_id="sub-02")]), "more than one participant"),
        (lambda t: pd.concat([t, t]), "more than once"),
        (lambda t: t.assign(eye="left"), "the eye left"),
        (lambda t: t.drop(columns="value"), "no column value"),
        (lambda t: t.iloc[:0], "no rows"),
    ],
)
def test_a_table_that_is_not_one_visit_is_refused(tmp_path, spoil, cause):
    with pytest.raises(InputError, match=cause):
        render(Measurement(spoil(visit(**BRIEF).sectors)), tmp_path / "r.pdf")
    assert not list(tmp_path.iterdir())
