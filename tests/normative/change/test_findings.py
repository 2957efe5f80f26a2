"""Confirmed change: seldom by chance, and never harm where there was only recovery."""

import numpy as np
import pandas as pd
import pytest
from change_cases import central, paper_norms, patients, recovery, share_with
from declared import undeclared
from scipy import stats

from vfcortex.errors import VfcortexWarning
from vfcortex.field.sectors import LAYOUTS, sector_names
from vfcortex.normative.change.comparison import days_gain
from vfcortex.normative.change.events import regions
from vfcortex.normative.change.progression import progress
from vfcortex.simulate.cohort import Loss, Variation, everywhere, region

NOISELESS = Variation(total_sd=0, day_sd=0, detail_sd=0, noise=0.01, se_factor=150)


def by_chance_at_most(share, n):
    """Whether a share of n people is within reach of a true rate of 5%."""
    return share * n <= stats.binom.ppf(0.95, n, 0.05)


@pytest.mark.parametrize("n_tested", [4, 11])
def test_few_stable_patients_have_confirmed_change_however_few_sectors_are_tested(n_tested):
    stable = patients(80, 3)
    unmapped = ~stable["sector"].isin(sector_names("ring-quadrant")[-n_tested:])
    stable.loc[unmapped, ["value", "status"]] = np.nan, "not-mapped"
    events = progress(stable, paper_norms())["events"]
    assert set(events["n_tested"]) == {n_tested}
    assert by_chance_at_most(share_with(events, "possible|likely"), 80)


@pytest.mark.parametrize(("start", "end"), [(0, 0.5), (0.4, 1)])
def test_recovery_in_12_of_20_sectors_is_improvement_and_no_harm(start, end):
    tables = progress(patients(40, 3, *recovery(start, end)), paper_norms())
    assert share_with(tables["events"], "improvement") >= 0.9
    assert by_chance_at_most(share_with(tables["events"], "worsening"), 40)
    change = tables["change"]
    assert not (change["pattern_p_worse"] < change["p_worse"]).any()


@pytest.mark.parametrize(
    ("shares", "finding"), [((0.1, 0.35, 0.7), "improvement"), ((1, 0.5, 0.1), "worsening")]
)
def test_gradual_change_is_not_mistaken_for_unsteady_visits(shares, finding):
    losses = [Loss(central, share, visits=[visit]) for visit, share in enumerate(shares, 1)]
    assert share_with(progress(patients(20, 3, *losses), paper_norms())["events"], finding) >= 0.9


def test_the_gain_comes_from_sectors_that_respond_and_are_stable():
    shift = np.array([[1.0, 1.2, 0.8, 1.0, 9.0, 9.0, 9.0, -5.0]] * 2)
    responsive = np.array([[True] * 7 + [False]] * 2)
    stable = np.array([shift[0] < 2, shift[1] < 1.1])
    gain, variance = days_gain(shift, np.ones_like(shift), responsive, stable)
    np.testing.assert_allclose([gain[:, 0], variance[:, 0]], [[1, np.nan], [np.pi / 8, np.nan]])


def test_one_bad_visit_is_not_confirmed_but_is_not_hidden():
    table = patients(1, 4, Loss(everywhere, 0.1, visits=[3]), variation=NOISELESS)
    findings = progress(table, paper_norms())["findings"]
    assert list(findings["finding"]) == ["none"] * 3
    assert list(findings["unconfirmed"]) == ["none", "worsening", "none"]


def test_one_sector_that_goes_blind_is_confirmed_beside_recovery_elsewhere():
    lost = Loss(region("ring-quadrant", "15-20/upper-left"), 0, visits=[2, 3])
    tables = progress(patients(1, 3, lost, *recovery(0, 1), variation=NOISELESS), paper_norms())
    assert tables["findings"]["finding"].iloc[-1] == "possible worsening and possible improvement"


def test_only_the_eye_that_changed_has_events_in_any_measure_or_layout():
    design = {
        "eyes": ("OD", "OS"),
        "measures": (("slope", 0.3), ("sfp", None)),
        "layouts": ("quadrant", "ring-quadrant"),
    }
    table = patients(1, 3, *recovery(0.2, 1, eyes=["OD"]), variation=NOISELESS, **design)
    # The cortex that recovers prefers low frequencies.
    table.loc[(table["metric"] == "sfp") & (table["session_id"] == "ses-1"), "value"] *= 100
    tables = progress(table, paper_norms(**design))
    last = tables["findings"].query("session_id == 'ses-3'").set_index("eye")
    assert dict(last["finding"]) == {"OD": "possible improvement", "OS": "none"}
    slopes = tables["events"].query("session_id == 'ses-3' and metric == 'slope'")
    assert list(slopes["event"] != "none") == list(slopes["eye"] == "OD")
    assert [undeclared(f"progress-{name}", each) for name, each in tables.items()] == [[]] * 10


def test_the_course_gives_the_planted_shares_of_normal():
    course = progress(patients(1, 3, *recovery(0.2, 0.8), variation=NOISELESS), paper_norms())
    last = course["course"].set_index(["part", "session_id"]).loc["better", "ses-3"]
    assert last["n_sectors"] == 12
    assert last[["baseline", "value"]].tolist() == pytest.approx(
        [0.2 * last["normal"], 0.8 * last["normal"]], rel=0.1
    )


@pytest.mark.parametrize(("blank", "kind"), [([2, 3], "vanished"), ([1], "appeared")])
def test_half_a_field_that_is_mapped_at_only_some_visits_is_flagged(blank, kind):
    table = patients(1, 3)
    gone = table["sector"].str.contains("left") & table["session_id"].isin(
        f"ses-{n}" for n in blank
    )
    table.loc[gone, ["value", "status"]] = np.nan, "not-mapped"
    with pytest.warns(VfcortexWarning, match="10 of 20 sectors of V1"):
        tables = progress(table, paper_norms())
    assert list(tables["flags"]["kind"][:2]) == [kind] * 2
    assert list(tables["events"][f"n_{kind}"]) == [10, 10]


@pytest.mark.parametrize("layout", [*LAYOUTS, "unknown"])
def test_regions_share_one_chance_of_a_false_alarm_and_cover_the_field(layout):
    names = tuple(sector_names(layout)) if layout in LAYOUTS else ("a", "b")
    inside, shares = regions(layout, names)
    assert shares.sum() == pytest.approx(1)
    assert inside.all(axis=1).sum() == 1
    assert len(pd.DataFrame(inside).drop_duplicates()) == len(inside)
