import numpy as np
import pandas as pd
import pytest
from cohort_tables import cohort_table
from declared import undeclared
from drawn_pdf import Pdf

from vfcortex.normative.group.cohort import cohort_statistics
from vfcortex.reports.study.cohort import write_cohort


def test_the_report_prints_the_tables_the_verdicts_and_the_agreement(tmp_path):
    tables = cohort_statistics(cohort_table(visits=2))
    tables["verdicts"] = pd.DataFrame(
        {"participant_id": "sub-p", "session_id": None, "eye": "OD", "area": ["V2", "V1"]}
    ).assign(verdict=["within", "outside"], p=[0.5, 0.012], group="lhon")
    tables["overall"] = pd.DataFrame(
        {"participant_id": "sub-q", "session_id": "ses-1", "eye": ["OD", "OS"], "group": "ring"}
    ).assign(
        verdict=["within", "outside"],
        p=[0.4, 0.002],
        location="the upper-left quadrant",
        fellow_verdict=["within", "outside"],
    )
    estimates = {
        f"{name}{end}": value + shift
        for name, value in (("rho", 0.61), ("within_rho", 0.52), ("kappa", 0.43))
        for end, shift in (("", 0), ("_lower", -0.2), ("_upper", 0.1))
    }
    facts = {"device": "Humphrey", "mapping": "atlas", "perimetry_criterion": "p < 5%"}
    counts = {"spatial_frequency": 0.3, "n_patients": 5, "n_fields": 9}
    counts |= {"both_defect": 30, "perimetry_only": 4, "defects_unjudged": 2}
    counts |= {"neither": 200, "cortex_only": 7, "normal_unjudged": 1}
    tables["perimetry_agreement"] = pd.DataFrame([facts | counts | estimates])
    pdf = Pdf(write_cohort(tables, tmp_path))
    assert "9 participants" in pdf.texts[0]
    assert "OD Within normal limits 0.40 Within normal limits" in pdf.texts[0]
    assert "ses-1 OS Outside normal limits 0.002 the upper-left quadrant Outside" in pdf.texts[0]
    assert "sub-p lhon – OD Outside normal limits (V1) 0.012" in pdf.texts[0]
    assert "30 of 36 200 of 208" in pdf.texts[0]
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


def test_every_table_is_declared_and_empty_tables_give_one_page_that_says_so(tmp_path):
    tables = cohort_statistics(cohort_table(people=3, visits=2).query("wedge != 'upper'"))
    assert [f for name, each in tables.items() for f in undeclared(f"cohort-{name}", each)] == []
    empty = {name: table[:0] for name, table in tables.items()}
    empty |= dict.fromkeys(("overall", "verdicts", "perimetry_agreement"), pd.DataFrame())
    (page,) = Pdf(write_cohort(empty, tmp_path)).texts
    assert "there are no statistics" in page
    assert "Verdicts" not in page
