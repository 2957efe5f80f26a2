import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vfcortex.errors import InputError
from vfcortex.visit_order import label_order, order_visits, treatment_stage


def visits(labels, dates=None, person="sub-1"):
    table = pd.DataFrame({"participant_id": person, "session_id": labels})
    return table if dates is None else table.assign(date=dates)


@pytest.mark.parametrize(
    "labels",
    [
        ["ses-1", "ses-2", "ses-10"],
        ["ses-pre", "ses-post"],
        ["ses-preinjection", "ses-postinjection"],
        ["ses-pre1", "ses-pre2", "ses-postop3m", "ses-post1y"],
        ["ses-baseline", "ses-fu", "ses-fu2"],
        ["ses-20231231", "ses-20240101"],
        ["ses-test", "ses-retest"],
        ["ses-screening", "ses-baseline", "ses-week2", "ses-month6", "ses-1yr"],
        ["ses-V2", "ses-v11"],
    ],
)
def test_labels_go_in_natural_order_when_there_are_no_dates(labels):
    ordered = order_visits(visits(labels[::-1]))
    assert list(ordered["session_id"]) == labels
    assert set(ordered["ordered_by"]) == {"label"}
    assert ordered["years"].isna().all()


@settings(max_examples=10)
@given(st.permutations(range(5)))
def test_dates_outrank_labels_and_the_order_of_rows(years):
    table = visits([f"ses-{i}" for i in range(5)], [f"{2020 + y}-01-01" for y in years])
    ordered = order_visits(table)
    assert list(ordered["session_id"]) == [f"ses-{years.index(y)}" for y in range(5)]
    assert list(ordered["years"]) == pytest.approx(range(5), abs=0.01)


def test_each_person_is_ordered_alone():
    table = pd.concat(
        [
            visits(["ses-a", "ses-b"], ["2021-01-01", "2020-01-01T09:00:00"], "sub-10"),
            visits(["ses-2", "ses-1"], ["2020-01-01", None], "sub-2"),
            visits([None], [None], "sub-3"),
        ]
    )
    ordered = order_visits(table)
    assert list(ordered["session_id"].fillna("")) == ["ses-1", "ses-2", "", "ses-b", "ses-a"]
    assert list(ordered["visit"]) == [1, 2, 1, 1, 2]
    assert list(ordered["ordered_by"]) == ["label"] * 3 + ["date"] * 2


def test_labels_that_contradict_the_known_dates_are_refused():
    with pytest.raises(InputError, match="ses-2 has no date"):
        order_visits(visits(["ses-1", "ses-2", "ses-3"], ["2022-01-01", None, "2020-01-01"]))


def test_an_ambiguous_date_is_refused():
    with pytest.raises(InputError, match="YYYY-MM-DD"):
        order_visits(visits(["ses-1"], ["01/02/2024"]))


@pytest.mark.parametrize(
    "labels",
    [
        ["ses-treated", "ses-untreated"],
        ["ses-jan", "ses-feb"],
        ["ses-A", "ses-B"],
        ["ses-3T", "ses-7T"],
        ["ses-pre3m", "ses-pre1m"],
        ["ses-prem3", "ses-prem1"],
        ["ses-day-7", "ses-day0"],
        ["ses-15012024", "ses-01022024"],
        ["ses-1", "ses-01"],
        ["ses-1", "ses-pre", "ses-post"],
        ["ses-pre", "ses-post", "ses-month6"],
        [None, "ses-2"],
    ],
)
def test_labels_that_state_no_order_ask_for_dates(labels):
    assert label_order(labels) is None
    with pytest.raises(InputError, match=r"order of visits is unknown\. Give every visit a date"):
        order_visits(visits(labels))
    assert set(order_visits(visits(labels), strict=False)["ordered_by"]) == {"unknown"}


def test_naming_the_baseline_settles_the_order_of_two_visits():
    ordered = order_visits(visits(["ses-treated", "ses-untreated"]), first=["ses-untreated"])
    assert list(ordered["session_id"]) == ["ses-untreated", "ses-treated"]


def test_visits_on_one_day_go_by_their_labels_or_are_refused():
    day = ["2024-01-01"] * 2
    assert order_visits(visits(["ses-post", "ses-pre"], day))["session_id"][0] == "ses-pre"
    with pytest.raises(InputError, match="same date"):
        order_visits(visits(["ses-dark", "ses-light"], day))
    assert len(order_visits(visits(["ses-right", "ses-left"], day).assign(eye=["OD", "OS"]))) == 2


@pytest.mark.parametrize(
    ("session", "date", "treated", "stage"),
    [
        ("ses-1", "2024-02-02", "2024-02-01", "after"),
        ("ses-baseline", "2024-02-02", "2024-02-01", "after"),
        ("ses-1", "2024-02-01T15:00:00", "2024-02-01", "before"),
        ("ses-postinjection", "2024-02-01", "2024-02-01", "after"),
        ("ses-day1", "2024-02-01", "2024-02-01", "before"),
        ("ses-month6", "2023-06-01", "2024-02-01", "before"),
        ("ses-month6", None, "2024-02-01", "after"),
        ("ses-month6", None, None, None),
        ("ses-post6m", None, None, "after"),
        ("ses-preop", None, None, "before"),
        ("ses-1", None, "2024-02-01", None),
    ],
)
def test_dates_and_then_labels_say_whether_a_scan_is_treated(session, date, treated, stage):
    assert treatment_stage(session, date, treated) == stage
