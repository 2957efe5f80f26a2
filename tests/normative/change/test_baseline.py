"""The baseline is earlier, untreated, and measured as the later visits are."""

import numpy as np
import pandas as pd
import pytest
from change_cases import paper_norms, patients, treated

from vfcortex.errors import InputError, VfcortexWarning
from vfcortex.io.perimetry.reading import read_perimetry
from vfcortex.normative.change.progression import progress
from vfcortex.simulate.cohort import Loss, everywhere

FIVEFOLD = Loss(everywhere, 0.2, visits=[1])


def labelled(*labels):
    table = patients(1, len(labels), FIVEFOLD).drop(columns="date")
    names = {f"ses-{index + 1}": label for index, label in enumerate(labels)}
    return table.assign(session_id=table["session_id"].map(names))


def test_undated_preinjection_is_the_baseline_of_postinjection():
    with pytest.warns(VfcortexWarning, match="ordered by their labels"):
        events = progress(labelled("ses-preinjection", "ses-postinjection"), paper_norms())[
            "events"
        ]
    assert events[["session_id", "n_worse", "n_better"]].to_numpy().tolist() == [
        ["ses-postinjection", 0, 20]
    ]


def test_labels_that_give_no_order_need_dates_or_a_named_baseline():
    table = labelled("ses-untreated", "ses-treated")
    with pytest.raises(InputError, match="Give every visit a date"):
        progress(table, paper_norms())
    with pytest.warns(VfcortexWarning, match="ordered by their labels"):
        assert progress(table, paper_norms(), baseline="untreated")["events"]["n_better"][0] == 20


@pytest.mark.parametrize("baseline", [2, "ses-2", ["ses-1", "ses-2"]])
def test_a_treated_scan_in_the_baseline_is_refused(baseline):
    table, people = patients(1, 4, FIVEFOLD), treated("2024-02-01")
    with pytest.raises(InputError, match="sub-p01: ses-2 came after treatment"):
        progress(table, paper_norms(), baseline=baseline, participants=people)


def test_labels_alone_can_show_that_a_scan_is_treated():
    with pytest.raises(InputError, match="ses-post1 came after treatment"):
        progress(labelled("ses-pre", "ses-post1", "ses-post2"), paper_norms(), baseline=2)


def test_a_treated_scan_does_not_replace_an_unreliable_baseline():
    table = patients(1, 3, FIVEFOLD)
    table["unreliable"] = np.where(table["session_id"] == "ses-1", "motion", None)
    with pytest.warns(VfcortexWarning):
        change = progress(table, paper_norms(), participants=treated("2024-02-01"))["change"]
    assert set(change["not_tested"]) == {"no baseline"}


def test_someone_first_scanned_after_treatment_is_left_out_by_name():
    table, people = patients(2, 2), treated("2023-01-01")
    with pytest.warns(VfcortexWarning, match="baseline before treatment: sub-p01"):
        visits = progress(table, paper_norms(), participants=people)["visits"]
    assert set(visits["participant_id"]) == {"sub-p02"}
    with pytest.raises(InputError, match="no visit before treatment"):
        progress(table.query("participant_id == 'sub-p01'"), paper_norms(), participants=people)


def at_last_visit(column, value):
    table = patients(1, 3)
    return table.assign(**{column: table[column].mask(table["session_id"] == "ses-3", value)})


@pytest.mark.parametrize(
    ("column", "value", "name"),
    [
        ("hrf", "glover", "hrf"),
        ("calibration", "none", "calibration"),
        ("high_pass", "64", "filter"),
        ("space", "MNI152NLin2009cAsym", "space"),
    ],
)
def test_a_change_of_method_is_refused_unless_allowed_and_is_then_flagged(column, value, name):
    table = at_last_visit(column, value)
    with pytest.raises(InputError, match=f"sub-p01 ses-3: .* --allow-mismatch {name}"):
        progress(table, paper_norms())
    with pytest.warns(VfcortexWarning, match=f"ses-3 OD: the .* changed from .* to “{value}”"):
        change = progress(table, paper_norms(), allow_mismatch=[name])["change"]
    assert list(change["flag"].notna()) == list(change["session_id"] == "ses-3")


@pytest.mark.parametrize(("column", "value"), [("units", "z"), ("stimulus_radius", 18.0)])
def test_what_release_1_flagged_is_still_only_flagged(column, value):
    with pytest.warns(VfcortexWarning, match="changed from"):
        assert list(progress(at_last_visit(column, value), paper_norms())["flags"]["kind"]) == [
            column
        ]


@pytest.mark.parametrize(
    ("column", "value", "name"),
    [("hrf", "glover", "hrf"), ("mapping", "prf", "mapping"), ("eye", "OU", "viewing")],
)
def test_norms_of_another_method_are_refused_unless_allowed_and_then_give_limits(
    column, value, name
):
    table = patients(1, 2, FIVEFOLD)
    unlike = table.assign(**{column: value})
    with pytest.raises(InputError, match=f"--allow-mismatch {name}"):
        progress(unlike, paper_norms())
    with pytest.warns(VfcortexWarning, match="limits of change may not hold") as said:
        tables = progress(unlike, paper_norms(), allow_mismatch=[name])
    assert (len(said), list(tables["flags"]["kind"])) == (1, ["norms"])
    usual = progress(table, paper_norms())["change"]
    np.testing.assert_allclose(tables["change"]["limit_better"], usual["limit_better"])


def test_what_an_old_baseline_did_not_record_draws_one_warning():
    design = {"eyes": ("OD", "OS"), "measures": (("auc", None),)}
    table = patients(2, 3, **design)
    for name in ("hrf", "method_version"):
        table[name] = table[name].mask(table["session_id"] == "ses-1")
    with pytest.warns(VfcortexWarning, match="HRF, method version. AUC.*measured again") as said:
        flags = progress(table, paper_norms(**design))["flags"]
    assert (len(said), list(flags["kind"])) == (1, ["unrecorded"] * 2)


def test_an_exam_is_paired_with_a_visit_on_its_own_side_of_treatment(tmp_path):
    # The visits are on 2024-01-08 and 2024-07-08.
    exams = {"2024-01-01": 10, "2024-02-10": 15, "2024-07-01": 22}
    points = [(x, y) for x in (-9, -3, 3, 9) for y in (-9, -3, 3, 9)]
    rows = [("OD", date, x, y, level) for date, level in exams.items() for x, y in points]
    columns = ["eye", "date", "x", "y", "sensitivity"]
    pd.DataFrame(rows, columns=columns).to_csv(tmp_path / "exams.csv", index=False)
    layouts = {"layouts": ("24-2", "24-2-points")}
    paired = progress(
        patients(1, 2, **layouts),
        paper_norms(**layouts),
        participants=treated("2024-02-01"),
        perimetry={"sub-p01": read_perimetry(tmp_path / "exams.csv")},
    )["perimetry"].query("x == -9 and y == 3")
    assert list(paired["session_id"].fillna("")) == ["ses-1", "", "ses-2"]
    assert list(paired.iloc[-1][["layout", "sector", "sensitivity_change"]]) == [
        *("24-2-points", "L9U3", 12)
    ]
