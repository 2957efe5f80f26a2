import json

import numpy as np
import pandas as pd
import pytest
from drawn_pdf import Pdf

from vfcortex.io.tables.writing import to_text
from vfcortex.normative.model.build import build_norms
from vfcortex.normative.model.norms import write_norms
from vfcortex.simulate.cohort import Loss, region, simulate_cohort

DESIGN = {"layouts": ("field", "quadrant", "ring-quadrant", "24-2"), "eyes": ("OS",)}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    write_norms(build_norms(simulate_cohort(12, visits=2, **DESIGN)), folder / "norms.json")
    loss = Loss(region("quadrant", "upper-left"), 0.25, visits=[2, 3, 4])
    patient = simulate_cohort(1, seed=2, prefix="sub-p", visits=4, losses=[loss], **DESIGN)
    (folder / "patient.tsv").write_text(to_text(patient))
    (folder / "people.tsv").write_text("participant_id\ttreatment_date\nsub-p01\t2024-03-01\n")
    return folder


def run(command, study, out, *more, table=None):
    table = table or study / "patient.tsv"
    return command("progress", table, "--norms", study / "norms.json", "-o", out, *more)


def edited(study, folder, edit):
    (folder / "edited.tsv").write_text(to_text(edit(pd.read_csv(study / "patient.tsv", sep="\t"))))
    return folder / "edited.tsv"


def test_the_command_reports_a_loss_with_treatment_and_perimetry(command, study, tmp_path):
    points = [(x, y) for x in (-9, -3, 3, 9) for y in (-9, -3, 3, 9)]
    exams = [
        f"sub-p01\tOS\t{date}\t{x}\t{y}\t{30 - 20 * (x < 0 < y)}"
        for date in ("2015-01-01", "2024-02-01", "2025-02-01")
        for x, y in points
    ]
    perimetry = tmp_path / "perimetry.tsv"
    perimetry.write_text("\n".join(["participant_id\teye\tdate\tx\ty\tsensitivity", *exams]))
    options = ("--participants", study / "people.tsv", "--perimetry", perimetry)
    outcome = run(command, study, tmp_path / "out", *options)
    assert outcome.status == 0
    assert "sub-p01 OS: Likely worsening" in outcome.out
    assert "1 of 3 perimetry exams are not shown" in outcome.err

    pdf = Pdf(tmp_path / "out" / "sub-p01_progress.pdf")
    assert all("SIMULATED" in text and "Research use only" in text for text in pdf.texts)
    assert "Likely worsening" in pdf.texts[0]
    assert "treatment" in pdf.texts[0]
    page = pdf.texts[pdf.page_with("Perimetry over")]
    assert all(words in page for words in ("2025-02-01", "change at ses-3", "6° squares"))
    assert pdf.overlaps() == []


def test_no_report_writes_only_tables_and_the_same_bytes_twice(command, study, tmp_path):
    for name in "ab":
        assert run(command, study, tmp_path / name, "--no-report", "--baseline", "2").status == 0
    assert not list(tmp_path.rglob("*.pdf"))
    for file in (tmp_path / "a").iterdir():
        assert file.read_bytes() == (tmp_path / "b" / file.name).read_bytes()
    change = pd.read_csv(tmp_path / "a" / "change.tsv", sep="\t")
    assert set(change["session_id"]) == {"ses-3", "ses-4"}
    assert (change.query("layout == '24-2'").groupby("session_id").size() == 54).all()
    sidecar = json.loads((tmp_path / "a" / "change.json").read_text())
    assert sidecar["Settings"]["baseline"] == {"sub-p01": ["ses-2"]}


@pytest.mark.parametrize(
    ("edit", "said"),
    [
        (lambda t: t[t["layout"] == "24-2"].drop(columns="date"), "ordered by their labels"),
        (lambda t: t[t["session_id"] < "ses-3"], "needs another visit"),
        (
            lambda t: t.assign(
                scanner=t["date"], session_id=t["session_id"].replace("ses-1", None)
            ),
            "may pass for change",
        ),
        (
            lambda t: t.assign(unreliable=np.where(t["session_id"] > "ses-1", "motion", None)),
            "No later visit could be compared",
        ),
    ],
)
def test_the_report_says_what_limits_it(command, study, tmp_path, edit, said):
    assert run(command, study, tmp_path, table=edited(study, tmp_path, edit)).status == 0
    assert said in Pdf(tmp_path / "sub-p01_progress.pdf").text


def test_bad_input_is_refused_and_nothing_is_replaced(command, study, tmp_path):
    once = edited(study, tmp_path, lambda t: t[t["session_id"] == "ses-1"])
    outcome = run(command, study, tmp_path / "out", table=once)
    assert (outcome.status, "2 or more visits" in outcome.err) == (1, True)
    assert run(command, study, tmp_path, "--baseline", "1", "--baseline-visits", "2").status == 2

    original = (study / "patient.tsv").read_bytes()
    (tmp_path / "values.tsv").write_bytes(original)
    assert run(command, study, tmp_path, table=tmp_path / "values.tsv").status == 1
    assert (tmp_path / "values.tsv").read_bytes() == original
