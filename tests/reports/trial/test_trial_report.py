from dataclasses import replace

import pytest
from drawn_pdf import Pdf
from small_trial import make_study, one_endpoint

from vfcortex.errors import VfcortexWarning
from vfcortex.reports.trial.document import render_trial


def drawn(trial, folder):
    pdf = Pdf(render_trial(trial, folder / "report.pdf"))
    assert pdf.overlaps() == []
    assert "nan" not in pdf.text.split()
    return pdf


def one_line(text):
    return " ".join(text.split())


def test_it_opens_with_the_primary_endpoints_plot_and_result(tmp_path):
    study = make_study(tmp_path, 5, noise=0.001)
    study.drop(1, "ses-3")
    pdf = drawn(study.analyse(**one_endpoint("ancova")), tmp_path)
    page = one_line(pdf.texts[0])
    assert page.index("Primary endpoint") < page.index("Each study eye") < page.index("Planned")
    assert "shows a benefit: treated against sham, +1.00 % signal change" in page
    assert "re-randomisation p = 0.008" in page  # 2 of the 252 allocations
    assert "no value at Day 180 for 1 in the treated arm" in page


def test_a_trial_with_nothing_missing_has_no_rows_of_dashes(tmp_path):
    text = one_line(drawn(make_study(tmp_path).analyse(), tmp_path).text)
    assert "Planned visits with no value None. Scans that do not count None." in text
    assert "Tipping-point analysis None is needed" in text


def test_a_benefit_that_re_randomisation_does_not_confirm_is_said_to_be_so(tmp_path):
    pdf = drawn(make_study(tmp_path, 3, noise=0.01).analyse(), tmp_path)
    assert "p = 0.10). Re-randomisation does not confirm it." in one_line(pdf.texts[0])


def test_a_single_arms_benefit_is_not_credited_to_the_treatment_alone(tmp_path):
    study = make_study(tmp_path, 2)
    study.people["arm"] = "treated"
    pdf = drawn(study.analyse(arms={"active": ["treated"]}), tmp_path)
    assert "this includes natural recovery" in one_line(pdf.texts[0])


def test_an_allowed_difference_is_printed_on_page_one(tmp_path):
    study = make_study(tmp_path)
    study.sectors.loc[study.rows(2), "hrf"] = "glover"
    with pytest.warns(VfcortexWarning):
        trial = study.analyse(quality={"allow_mismatch": ["hrf"]})
    assert "HRF 'glover', against 'spm'" in one_line(drawn(trial, tmp_path).texts[0])


def test_page_one_says_that_an_auc_baseline_from_release_1_0_is_out_of_date(tmp_path):
    study = make_study(tmp_path)
    study.sectors = study.sectors.query("spatial_frequency == 3").assign(metric="auc", units="%")
    study.sectors.loc[study.sectors["session_id"] == "ses-1", "method_version"] = None
    with pytest.warns(VfcortexWarning, match="measured again"):
        trial = study.analyse(**one_endpoint(metric="auc", spatial_frequency=None))
    assert "must be measured again" in one_line(drawn(trial, tmp_path).texts[0])


@pytest.mark.parametrize("analysis", ["mmrm", "fellow-eye", "responder"])
def test_a_trial_in_which_no_scan_counts_says_so(tmp_path, analysis):
    study = make_study(tmp_path, 2)
    study.sectors["unreliable"] = "moved"
    with pytest.warns(VfcortexWarning, match="No scan counts"):
        trial = study.analyse(**one_endpoint(analysis, responder={"gain": 1}))
    assert "the primary test could not be made" in one_line(drawn(trial, tmp_path).texts[0])


def test_it_is_drawn_with_every_table_empty(tmp_path):
    trial = make_study(tmp_path).analyse(**one_endpoint(responder={"gain": 1}))
    empty = replace(trial, tables={name: table[:0] for name, table in trial.tables.items()})
    text = one_line(drawn(empty, tmp_path).text)
    assert "Scans that do not count None." in text
    assert "– –" not in text
