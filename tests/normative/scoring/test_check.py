import pandas as pd
import pytest
from norms_real_people import QUADRANTS, HcpPeople, perimetry_table
from norms_tables import build, scored

from vfcortex.normative.scoring.check import check_norms
from vfcortex.simulate.cohort import Loss, everywhere, region, simulate_cohort


def test_the_check_counts_what_scoring_the_controls_gives():
    controls = simulate_cohort(10, losses=[Loss(everywhere, 0, people=[2])])
    norms = build(controls)
    check, p = check_norms(norms), scored(controls, norms).sectors["p"]
    assert check.rates["total_05"][0] == pytest.approx((p < 0.05).mean())
    assert check.controls.dropna(subset="set_aside")["verdict"].tolist() == ["outside"]


def test_the_detectable_loss_is_found_in_four_people_of_five():
    norms = build(simulate_cohort(80))
    sector = "4.5-9.5/upper-left"
    loss = check_norms(norms).sectors.set_index("sector").loc[sector, "detectable_total"]
    losses = [Loss(region("ring-quadrant", sector), 10 ** (loss / 20))]
    rows = scored(simulate_cohort(400, seed=1, losses=losses), norms).sectors
    assert (rows.loc[rows["sector"] == sector, "p"] < 0.05).mean() == pytest.approx(0.8, abs=0.1)


def test_real_perimetry_keeps_its_error_rate_and_shows_glaucoma(shared):
    controls = perimetry_table(shared / "perimetry" / "vfctrSunyiu24d2.csv")
    norms = build(controls)
    result = scored(controls, norms)
    assert len(result.info["norms"]["left_out_participants"]) == 91
    for column in ("p", "pattern_p"):
        assert 0.03 <= (result.sectors[column].dropna() < 0.05).mean() <= 0.07
    glaucoma = scored(perimetry_table(shared / "perimetry" / "vfpwgSunyiu24d2.csv"), norms).tables[
        "verdicts"
    ]
    assert glaucoma.groupby("eye")["verdict"].last().tolist() == ["outside", "outside"]
    assert "upper" in glaucoma["reason"][0]


def test_real_people_are_seldom_flagged_and_their_half_lost_quadrants_mostly_are(shared):
    people = HcpPeople(shared / "hcp-cohort")
    healthy = [people.table(person) for person in range(10)]
    flagged, found = 0, 0
    for person in range(10):
        norms = build(pd.concat(healthy[:person] + healthy[person + 1 :]))
        lost = [people.table(person, quadrant, 0.5) for quadrant in QUADRANTS]
        eyes = scored(pd.concat([healthy[person], *lost]), norms).tables["overall"]
        outside = eyes.loc[eyes["verdict"] == "outside", "session_id"]
        flagged += (outside == "ses-healthy").sum()
        found += (outside != "ses-healthy").sum()
    assert flagged <= 1
    assert found >= 31  # of 40, as in release 1.0.0
