import numpy as np
import pandas as pd
import pytest
from cohort_tables import cohort_table
from drawn_pdf import Pdf

from vfcortex.normative.group.cohort import cohort_statistics
from vfcortex.reports.study.cohort import write_cohort


def test_the_report_prints_the_tables_the_verdicts_and_the_agreement(tmp_path):
    tables = cohort_statistics(cohort_table(visits=2))
    tables["verdicts"] = pd.DataFrame(
        {"participant_id": "sub-p", "session_id": None, "eye": "OD", "area": ["V2", "V1"]}
    ).assign(verdict=["within", "outside"], p=[0.5, 0.012], group="lhon")
    estimates = {
        f"{name}{end}": value + shift
        for name, value in (("rho", 0.61), ("within_rho", 0.52), ("kappa", 0.43))
        for end, shift in (("", 0), ("_lower", -0.2), ("_upper", 0.1))
    }
    facts = {"device": "Humphrey", "mapping": "atlas", "perimetry_criterion": "p < 5%"}
    counts = {"spatial_frequency": 0.3, "n_patients": 5, "n_fields": 9}
    tables["perimetry_agreement"] = pd.DataFrame([facts | counts | estimates])
    pdf = Pdf(write_cohort(tables, tmp_path))
    assert "8 participants" in pdf.texts[0]
    assert "sub-p lhon – OD outside 0.012 within" in pdf.texts[0]
    assert "0.61 0.41 to 0.71" in pdf.texts[0]
    written = pd.read_csv(tmp_path / "anova.tsv", sep="\t").set_index("effect")
    assert f"{written.loc['frequency:eccentricity', 'f']:.2f}" in pdf.texts[1]
    assert "limits of agreement" in pdf.texts[2]
    assert all("SIMULATED" in text for text in pdf.texts)
    assert pdf.overlaps() == []


@pytest.mark.parametrize(
    ("table", "said"),
    [
        (cohort_table(people=1, visits=2), "fewer than 3 people"),
        (cohort_table(people=3, frequencies=np.geomspace(0.5, 12, 40)), "(0.5 to 2.35) cpd"),
        (cohort_table(frequencies=[np.nan], visits=2).assign(metric="auc"), "Area under the CSF"),
        (cohort_table(visits=2).assign(value=1.0), "people do not differ"),
        (cohort_table().assign(group="patient"), "nobody is in the control group"),
    ],
)
def test_any_cohort_gets_a_report(table, said, tmp_path):
    assert said in Pdf(write_cohort(cohort_statistics(table), tmp_path)).text
