"""One verdict for each eye, from all its areas and frequencies."""

import numpy as np
import pandas as pd
import pytest
from declared import undeclared
from norms_tables import build, scored

from vfcortex.errors import InputError
from vfcortex.field import schema
from vfcortex.normative.model.norms import export_norms, read_norms, write_norms
from vfcortex.simulate.cohort import Loss, Variation, everywhere, region, simulate_cohort

STUDY = {
    "eyes": ("OD", "OS"),
    "areas": ("V1", "V2", "V3"),
    "measures": (("slope", 0.3), ("slope", 3.0)),
    "layouts": ("ring-quadrant", "profile"),
}
TYPICAL = Variation(total_sd=0.02, day_sd=0, detail_sd=0, noise=0.1, ages=(45, 45))
UPPER_LEFT = region("quadrant", "upper-left")


def people(*losses, n=1, variation=TYPICAL, **design):
    return simulate_cohort(
        n, variation=variation, seed=99, prefix="sub-p", losses=losses, **STUDY | design
    )


def eyes(table, norms, **options):
    return scored(table, norms, **options).tables["overall"].set_index("eye")


@pytest.fixture(scope="module")
def controls():
    return simulate_cohort(20, seed=4, **STUDY)


@pytest.fixture(scope="module")
def norms(controls):
    return build(controls)


def test_a_loss_is_placed_in_its_eye_quadrant_and_areas(norms):
    result = scored(people(Loss(UPPER_LEFT, 0.4, ["OS"])), norms)
    right, left = result.tables["overall"].to_dict("records")
    assert (right["eye"], right["verdict"], right["fellow_verdict"]) == ("OD", "within", "within")
    assert (left["verdict"], left["fellow_verdict"]) == ("outside", "outside")
    assert (left["location"], left["areas"]) == ("the upper-left quadrant", "V1,V2,V3")
    assert "in the upper-left quadrant" in left["fellow_reason"]
    assert not [fault for each in result.tables.items() for fault in undeclared(*each)]


@pytest.mark.parametrize(
    ("narrowed", "areas", "words"),
    [
        ({"areas": ["V1"]}, "V1", "The contrast response is"),
        ({"frequencies": [3.0]}, "V1,V2,V3", "The contrast response at 3 cpd is"),
    ],
)
def test_a_loss_in_one_area_or_at_one_frequency_is_found_there(norms, narrowed, areas, words):
    eye = eyes(people(Loss(UPPER_LEFT, 0.3, **narrowed)), norms).loc["OD"]
    assert (eye["verdict"], eye["areas"]) == ("outside", areas)
    assert eye["reason"].startswith(f"{words} below normal limits in the upper-left quadrant")


@pytest.mark.parametrize(
    ("sector", "areas", "verdict"),
    [
        ("15-20/lower-left", ["V1"], "borderline"),
        ("15-20/lower-left", ["V2", "V3"], "borderline"),
        ("15-20/lower-left", None, "outside"),
        ("9.5-15/lower-left", ["V1"], "outside"),
    ],
)
def test_a_loss_at_the_rim_is_doubted_unless_every_area_shows_it(norms, sector, areas, verdict):
    eye = eyes(people(Loss(region("ring-quadrant", sector), 0, areas=areas)), norms).loc["OD"]
    assert eye["verdict"] == verdict
    assert ("at the stimulus's edge" in eye["reason"]) == (verdict == "borderline")


def test_a_slight_loss_shows_only_against_the_fellow_eye(norms):
    eye = eyes(people(Loss(UPPER_LEFT, 0.75, ["OD"])), norms).loc["OD"]
    assert eye["fellow_p"] < 0.001 and eye["p"] > 0.05
    assert eye["fellow_verdict"] == "outside"


def test_a_deep_local_loss_in_varied_people_is_never_called_widespread(norms):
    table = people(Loss(UPPER_LEFT, 0), n=40, variation="paper", eyes=["OD"])
    assert set(eyes(table, norms)["location"]) == {"the upper-left quadrant"}


def test_one_weak_measure_does_not_spread_a_lost_quadrant_over_the_field(norms):
    weak = Loss(everywhere, 0.5, areas=["V3"], frequencies=[3.0])
    assert eyes(people(Loss(UPPER_LEFT, 0), weak), norms).loc["OD", "location"].endswith("quadrant")


def test_a_narrow_ring_between_two_rings_of_sectors_is_found_by_the_profile(norms):
    table = people(Loss(lambda x, y: abs(np.hypot(x, y) - 4.5) < 1, 0.4))
    assert eyes(table.query("layout != 'profile'"), norms).loc["OD", "verdict"] == "within"
    eye = eyes(table, norms).loc["OD"]
    assert (eye["verdict"], eye["location"]) == ("outside", "the ring from 3.5° to 5.5°")


def test_the_loss_that_could_be_missed_is_found_in_four_people_of_five(norms):
    healthy = eyes(people(), norms).loc["OD"]
    depth = healthy["detectable_quadrant"]
    assert f"({-depth:.1f} dB) over a quarter of the field" in healthy["reason"]
    table = people(Loss(UPPER_LEFT, 10 ** (depth / 20)), n=100, variation="paper", eyes=["OD"])
    assert (eyes(table, norms)["verdict"] == "outside").mean() == pytest.approx(0.8, abs=0.15)


@pytest.mark.parametrize("n_controls", [5, 7])
@pytest.mark.parametrize("seed", range(4))
def test_a_blind_eye_is_never_within_however_varied_the_controls(n_controls, seed):
    design = {"areas": ["V1"], "layouts": ["ring-quadrant"]}
    wide = Variation(total_sd=0.7, gain_share=0.9, noise=4)
    norms = build(simulate_cohort(n_controls, variation=wide, seed=seed, **STUDY | design))
    found = eyes(people(Loss(everywhere, 0.02), n=5, variation=wide, **design), norms)
    assert "within" not in {*found["verdict"], *found["fellow_verdict"]}


def test_a_child_is_compared_with_the_youngest_control_and_the_notice_says_so():
    design = {"areas": ["V1"], "eyes": ["OD"]}
    adults = Variation(total_sd=0.1, age_slope=-0.3, ages=(40, 60))
    norms = build(simulate_cohort(12, variation=adults, **STUDY | design))
    youngest = norms.age_range[0]
    child, adult = (scored(people(**design).assign(age=age), norms) for age in (6, youngest))
    pd.testing.assert_series_equal(child.sectors["expected"], adult.sectors["expected"])
    assert f"the limits are those for age {youngest:g}" in child.info["notices"][0]
    assert adult.info["notices"] == []


@pytest.mark.parametrize(
    ("name", "change"), [("viewing", {"eye": "OU"}), ("protocol", {"protocol": "other"})]
)
def test_another_viewing_or_protocol_is_scored_by_pattern_at_the_shared_frequencies(
    norms, name, change
):
    def table(*losses):
        design = {"eyes": ["OD"], "measures": [("slope", 0.3), ("slope", 1.0)]}
        return people(Loss(everywhere, 0.75), *losses, **design).assign(**change)

    with pytest.raises(InputError, match=f"--allow-mismatch {name}"):
        scored(table(), norms)
    result = scored(table(Loss(UPPER_LEFT, 0.3)), norms, allow_mismatch=[name])
    rows, (eye,) = result.sectors, result.tables["overall"].to_dict("records")
    assert rows[["z", "p", "deviation"]].isna().all(axis=None)
    assert set(rows.loc[rows["pattern_z"].notna(), "spatial_frequency"]) == {0.3}
    assert (eye["verdict"], eye["location"]) == ("outside", "the upper-left quadrant")
    assert "by pattern only" in eye["notices"] and "by pattern only" in result.info["notices"][0]
    assert list(eyes(table(), norms, allow_mismatch=[name])["verdict"]) == ["within"]
    blind = eyes(table(Loss(everywhere, 0)), norms, allow_mismatch=[name])
    assert "within" not in set(blind["verdict"])


def test_an_export_scores_as_the_full_norms_do_and_holds_no_individuals_values(norms, tmp_path):
    path = write_norms(export_norms(norms), tmp_path / "export.json")
    text, exported = path.read_text(), read_norms(path)
    assert '"control"' not in text and exported.pseudonyms == {}
    table = people(Loss(UPPER_LEFT, 0.6, ["OD"]), n=3, variation="paper")
    ours, theirs = scored(table, norms), scored(table, exported)
    pd.testing.assert_frame_equal(ours.sectors[schema.SCORES], theirs.sectors[schema.SCORES])
    pd.testing.assert_frame_equal(ours.tables["overall"], theirs.tables["overall"])
    assert exported.digest == norms.digest


def test_a_controls_new_visit_is_recognised_by_their_label_and_cortex():
    table = simulate_cohort(8, visits=2)
    table["anatomy"] = "cortex of " + table["participant_id"]
    first, new = table.query("session_id == 'ses-1'"), table.tail(20)
    norms, others = build(first), build(first.query("participant_id != 'sub-c08'"))
    np.testing.assert_allclose(scored(new, norms).sectors["z"], scored(new, others).sectors["z"])
    assert not scored(new.assign(anatomy="another study's"), norms).info["norms"]["left_out"]
