import pandas as pd
import pytest
from drawn_pdf import Pdf
from norms_tables import lone_sector, patient
from scipy import stats

from vfcortex.field import schema
from vfcortex.io.tables.writing import to_text
from vfcortex.simulate.cohort import Loss, everywhere, region, simulate_cohort


def written(path, table):
    path.write_text(to_text(table))
    return path


def read(path):
    return pd.read_csv(path, sep="\t")


@pytest.mark.parametrize(
    ("with_age", "t", "df", "p"), [(False, -1.7243, 27, 0.04804), (True, -1.6862, 26, 0.05186)]
)
def test_the_published_single_case_comes_out_of_the_commands(
    command, shared, tmp_path, with_age, t, df, p
):
    data = pd.read_csv(shared / "single-case" / "size_weight_illusion.csv")
    table = lone_sector(data["V_SWI"])
    people = table[["participant_id"]].assign(
        group=data["GROUP"].map({"SC": "patient", "HC": "control"}),
        **({"age": data["YRS"]} if with_age else {}),
    )
    inputs = (
        written(tmp_path / "t.tsv", table),
        "--participants",
        written(tmp_path / "p.tsv", people),
    )
    assert command("norms", "build", *inputs, "-o", tmp_path / "n.json").status == 0
    done = command("norms", "score", *inputs, "--norms", tmp_path / "n.json", "-o", tmp_path / "o")
    assert done.status == 0
    found = read(tmp_path / "o" / "sectors.tsv")["p"][0]
    assert found == pytest.approx(p, abs=1e-5)
    assert stats.t.ppf(found, df) == pytest.approx(t, abs=1e-4)
    assert read(tmp_path / "o" / "summary.tsv")["md_p"][0] == pytest.approx(p, abs=1e-5)
    assert command("norms", "check", tmp_path / "n.json").status == 0


def test_five_bare_controls_score_a_patient_and_each_other(command, tmp_path):
    design = {"layouts": ["24-2"]}
    people = [simulate_cohort(5, **design), patient(Loss(lambda x, y: x > 0, 0.1), **design)]
    controls, case = (
        written(tmp_path / f"{i}.tsv", table[schema.REQUIRED].assign(se=None))
        for i, table in enumerate(people)
    )
    assert command("norms", "build", controls, "-o", tmp_path / "n.json").status == 0
    done = command("norms", "score", controls, case, "--norms", tmp_path / "n.json", "-o", tmp_path)
    assert "sub-p01 ses-1 OD: outside" in done.out
    assert "right half" in done.out
    assert "against the others: sub-c01, sub-c02, sub-c03, sub-c04, sub-c05\n" in done.out
    rows, summary = read(tmp_path / "sectors.tsv"), read(tmp_path / "summary.tsv")
    assert rows["p"].notna().equals(rows["value"].notna())
    assert summary[["md", "md_p", "psd", "psd_p", "verdict"]].count().tolist() == [6] * 5


@pytest.mark.parametrize("layout", ["ring-quadrant", "24-2"])
def test_the_check_names_an_outlier_and_draws_the_normal_field(command, tmp_path, layout):
    table = simulate_cohort(8, layouts=[layout], losses=[Loss(everywhere, 0, people=[3])])
    built = command("norms", "build", written(tmp_path / "c.tsv", table), "-o", tmp_path / "n.json")
    number = built.err.split("sub-c03 (control ")[1].split()[0]
    checked = command("norms", "check", tmp_path / "n.json")
    assert f"where they stand apart: {number}." in checked.out
    assert "it counts the outliers" in checked.out
    pdf = Pdf(tmp_path / "n_check" / "norms_check.pdf")
    assert all("SIMULATED" in text for text in pdf.texts)
    assert "Detectable loss (dB)" in pdf.text
    assert "?" not in pdf.text
    assert not pdf.overlaps()


def test_the_check_prints_the_formula_and_an_export_scores(command, tmp_path):
    table = simulate_cohort(8, areas=["V1", "V2"], layouts=["quadrant"])
    full, export = tmp_path / "n.json", tmp_path / "export.json"
    command("norms", "build", written(tmp_path / "c.tsv", table), "-o", full)
    assert command("norms", "export", full, "-o", export).status == 0
    for file in (full, export):
        said = command("norms", "check", file).out
        assert "working ~ 0 + cell + age + (1 | person:visit:eye) + " in said
        assert "Leave-one-out false alarms" in said
    case = written(tmp_path / "p.tsv", patient(Loss(everywhere, 0), layouts=["quadrant"]))
    assert command("norms", "score", case, "--norms", export, "-o", tmp_path / "o").status == 0
    assert list(read(tmp_path / "o" / "overall.tsv")["verdict"]) == ["outside"]


def test_an_input_is_never_replaced(command, tmp_path):
    table = written(tmp_path / "c.tsv", simulate_cohort(6))
    command("norms", "build", table, "-o", tmp_path / "n.json")
    case = written(tmp_path / "sectors.tsv", patient(Loss(region("wedge", "left"), 0)))
    before = case.read_bytes()
    done = command("norms", "score", case, "--norms", tmp_path / "n.json", "-o", tmp_path)
    assert (done.status, case.read_bytes()) == (1, before)
    assert "would replace an input" in done.err
