import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vfcortex.errors import InputError
from vfcortex.visit_order import order_visits


def visits(labels, dates=None, person="sub-1"):
    table = pd.DataFrame({"participant_id": person, "session_id": labels})
    return table if dates is None else table.assign(date=dates)


@pytest.mark.parametrize(
    "labels",
    [
        ["ses-1", "ses-2", "ses-10"],
        ["ses-pre", "ses-post"],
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
            visits(["ses-b", "ses-a"], ["2020-01-01", None], "sub-2"),
            visits([None], [None], "sub-3"),
        ]
    )
    ordered = order_visits(table)
    assert list(ordered["session_id"].fillna("")) == ["ses-a", "ses-b", "", "ses-b", "ses-a"]
    assert list(ordered["visit"]) == [1, 2, 1, 1, 2]
    assert list(ordered["ordered_by"]) == ["label"] * 3 + ["date"] * 2


def test_labels_that_contradict_the_known_dates_are_refused():
    with pytest.raises(InputError, match="ses-2 has no date"):
        order_visits(visits(["ses-1", "ses-2", "ses-3"], ["2022-01-01", None, "2020-01-01"]))


def test_an_ambiguous_date_is_refused():
    with pytest.raises(InputError, match="YYYY-MM-DD"):
        order_visits(visits(["ses-1"], ["01/02/2024"]))
