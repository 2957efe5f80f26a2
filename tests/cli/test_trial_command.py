import hashlib

import pandas as pd
import pytest
from drawn_pdf import Pdf
from small_trial import make_study, row

from vfcortex.cli.runner.trial import run_trial


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    study = make_study(tmp_path_factory.mktemp("trial"), 5)
    study.drop(2, "ses-3")
    study.sectors.loc[study.rows(3, "ses-2", "OS"), "unreliable"] = "too much head motion"
    run_trial(*study.write(), study.folder / "out")
    return study


def test_the_starter_plan_runs_and_gives_the_same_bytes_again(study, command, tmp_path):
    done = command("trial", *study.write(), "-o", tmp_path)
    assert (done.status, done.err) == (0, "")
    assert "1. CENTRAL3, Day 180, MMRM: treated against sham: benefit" in done.out
    assert contents(tmp_path) == contents(study.folder / "out")


def test_every_file_and_every_page_carries_the_plans_hash(study):
    digest = hashlib.sha256((study.folder / "plan.toml").read_bytes()).hexdigest()
    files = contents(study.folder / "out")
    del files["trial_report.pdf"]
    assert {"adsl.csv", "adeff.csv", "trial_tests.tsv", "trial_tests.json"} <= set(files)
    assert [name for name, content in files.items() if digest.encode() not in content] == []
    for text in Pdf(study.folder / "out/trial_report.pdf").texts:
        assert digest in text
        assert "SIMULATED" in text


def test_the_report_prints_the_result_and_why_visits_are_missing(study):
    pdf = Pdf(study.folder / "out/trial_report.pdf")
    first = pd.read_csv(study.folder / "out/trial_tests.tsv", sep="\t").iloc[0]
    assert "{estimate:+.2f} ({lower:.2f} to {upper:.2f})".format(**first) in pdf.texts[0]
    assert "1 unreliable: too much head motion" in pdf.texts[0]
    assert "sub-02 sham Day 180 no scan in the window" in pdf.text
    assert pdf.overlaps() == []


def test_the_endpoint_data_set_follows_adams_conventions(study):
    table = pd.read_csv(study.folder / "out/adeff.csv")
    assert all(len(name) <= 8 for name in table)
    keys = {"USUBJID": "TRIAL01-03", "PARAMCD": "CENTRAL3", "AFEYE": "Study Eye"}
    first, lost, last = (row(table, **keys, AVISITN=number) for number in range(3))
    assert (first["ADY"], first["ABLFL"], first["LAT"], last["ADY"]) == (-14, "Y", "LEFT", 181)
    assert last["CHG"] == pytest.approx(last["AVAL"] - first["AVAL"], abs=1e-6)
    assert lost["AREASND"] == "unreliable: too much head motion"


def test_blinded_outputs_are_the_same_whoever_is_in_which_arm(command, tmp_path):
    study = make_study(tmp_path)
    study.drop(2, "ses-3")
    study.people.loc[1, "withdrawal"] = "guessed that it was sham"
    arms = study.people.pop("arm")
    outputs = []
    for number, allocation in enumerate([{"arm": arms}, {"arm": sorted(arms)}, {}]):
        study.people = study.people.drop(columns="arm", errors="ignore").assign(**allocation)
        done = command("trial", *study.write(), "--blinded", "-o", tmp_path / str(number))
        assert done.status == 0
        outputs.append(contents(tmp_path / str(number)))
    assert outputs[0] == outputs[1] == outputs[2]
    text = b"".join(outputs[0].values()) + Pdf(tmp_path / "0/trial_report.pdf").text.encode()
    assert [word for word in (b"treated", b"sham", b"TRTP", b"TRT01P") if word in text] == []


def test_blinded_outputs_are_not_put_beside_unblinded_ones(study, command):
    before = contents(study.folder / "out")
    done = command("trial", *study.write(), "--blinded", "-o", study.folder / "out")
    assert (done.status, "another folder" in done.err) == (1, True)
    assert contents(study.folder / "out") == before


def test_the_participants_file_comes_from_the_option_or_else_the_plan(study, command, tmp_path):
    plan, table = tmp_path / "plan.toml", study.folder / "sectors.tsv"
    assert command("plan", "-o", plan).status == 0
    refused = command("trial", plan, table, "-o", tmp_path / "out")
    assert (refused.status, "--participants" in refused.err) == (1, True)
    people = study.folder / "participants.tsv"
    assert command("trial", plan, table, "--participants", people, "-o", tmp_path).status == 0


def test_other_units_are_refused_unless_the_command_allows_them(command, tmp_path):
    study = make_study(tmp_path, gain=0)
    study.sectors.loc[study.rows(1, "ses-3"), "units"] = "a.u."
    arguments = "trial", *study.write(), "-o", tmp_path / "out"
    refused = command(*arguments)
    assert (refused.status, "--allow-mismatch units" in refused.err) == (1, True)
    assert not (tmp_path / "out").exists()
    allowed = command(*arguments, "--allow-mismatch", "units")
    assert (allowed.status, "mixed units" in allowed.out) == (0, True)


def test_sample_size_matches_the_textbook_for_a_standardised_effect_of_a_half(study, command):
    # With no variation between people this is a t test, which needs 64 an arm; the baseline
    # that ANCOVA fits in vain costs one more.
    options = "--effect", 0.5, "--visit-sd", 1, "--person-sd", 0
    done = command("sample-size", study.folder / "plan.toml", *options)
    assert done.out.splitlines()[-1].split()[:3] == ["0.5", "65", "130"]
