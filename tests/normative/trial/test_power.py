import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from small_trial import RINGS, make_study, one_endpoint
from statsmodels.stats.power import TTestPower

from vfcortex.errors import InputError
from vfcortex.normative.model.build import build_norms
from vfcortex.normative.model.norms import write_norms
from vfcortex.normative.trial.linear import ancova
from vfcortex.normative.trial.plan_file import write_plan
from vfcortex.normative.trial.power import Assumptions, needed_per_arm, predicted_power
from vfcortex.normative.trial.sizing import trial_size
from vfcortex.simulate.cohort import Population, simulate_cohort

# Only measurement noise, of SD 0.2 in each sector, changes between visits.
NOISE_ONLY = Population(visit_sd=0, visit_sector_sd=0, noise=0.1)


@pytest.fixture(scope="module")
def norms():
    measures = [("slope", 3.0)]
    return build_norms(
        simulate_cohort(80, NOISE_ONLY, visits=4, measures=measures, layouts=["ring"])
    )


def test_a_single_arms_power_is_the_paired_t_tests():
    expected = TTestPower().power(1 / np.sqrt(2), 15, 0.025, alternative="larger")
    assert predicted_power(Assumptions(1, 1, 3, controlled=False), 15) == pytest.approx(expected)


def test_power_with_dropout_is_that_of_simulated_trials():
    rng, arm, wins = np.random.default_rng(0), np.arange(20) % 2, 0
    for _ in range(1000):
        before, after = rng.normal(size=20) + rng.normal(size=(2, 20))
        change = np.where(rng.random(20) < 0.15, np.nan, after - before + 1.5 * arm)
        wins += ancova(change, arm, 2, before[:, None]).contrast(np.array([-1, 1, 0])).p < 0.05
    predicted = predicted_power(Assumptions(1.5, 1, 1, dropout=0.15), 10)
    assert predicted == pytest.approx(wins / 1000, abs=0.04)


@settings(max_examples=6)
@given(st.floats(0.2, 2), st.floats(0, 3), st.sampled_from([0, 0.2]))
def test_the_size_is_the_least_that_has_the_power(effect, person_sd, dropout):
    assumed = Assumptions(effect, 1, person_sd, dropout=dropout)
    n = needed_per_arm(assumed, 0.9)
    assert predicted_power(assumed, n - 1) < 0.9 <= predicted_power(assumed, n)


def test_the_norms_give_the_planted_variation_between_visits(norms, tmp_path):
    plan = write_plan(tmp_path / "plan.toml", norms=write_norms(norms, tmp_path / "norms.json"))
    size = trial_size(plan, [0.1, 0.2])
    assert size.assumed.visit_sd == pytest.approx(0.2 / np.sqrt(3), rel=0.1)
    assert (size.table["cautious_per_arm"] >= size.table["per_arm"]).all()
    assert "simulated controls" in " ".join(size.basis)
    with pytest.raises(InputError, match=r"spatial_frequency 0.3, and the norms have 3.0"):
        trial_size(plan, 0.1, endpoint="CENTRAL0")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"power": 80}, "such as 0.8"),
        ({}, "names no norms"),
        ({"visit_sd": 1e4, "person_sd": 1}, "more than 100,000"),
    ],
)
def test_a_size_that_cannot_be_worked_out_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        trial_size(write_plan(tmp_path / "plan.toml"), 1, **options)


def test_the_chance_rate_from_norms_is_that_of_the_planted_noise(norms, tmp_path):
    study = make_study(tmp_path, noise=0.2)
    study.sectors = study.sectors.assign(value=1.5, age=40.0)
    rule = {"gain": 0.2, "min_sectors": 2}
    rates = study.analyse(norms=norms, **one_endpoint(responder=rule)).tables["responders"]
    expected = stats.binom.sf(1, len(RINGS), stats.norm.sf(0.2, scale=0.2 * np.sqrt(2)))
    assert rates["chance"][0] == pytest.approx(expected, abs=0.03)


def test_noise_that_all_sectors_share_still_counts_in_a_blind_eye(tmp_path):
    still = Population(person_sd=0.1, sector_sd=0.05, visit_sd=0, visit_sector_sd=0, noise=0.01)
    controls = simulate_cohort(60, still, visits=3, measures=[("slope", 3.0)], layouts=["ring"])
    shared = np.repeat(np.random.default_rng(0).normal(0, 0.2, 60 * 3), 5)
    norms = build_norms(controls.assign(value=controls["value"] + shared, se=0.2))
    study = make_study(tmp_path, noise=0.2)
    study.sectors["value"] = 0.0
    trial = study.analyse(norms=norms, **one_endpoint(responder={"gain": 0.4, "min_sectors": 3}))
    expected = stats.norm.sf(0.4, scale=0.2 * np.sqrt(2))
    assert trial.tables["responders"]["chance"][0] == pytest.approx(expected, abs=0.03)


def test_without_norms_the_chance_rate_comes_from_the_control_arm(tmp_path):
    trial = make_study(tmp_path, 150).analyse(**one_endpoint(responder={"gain": 0.2}))
    expected = stats.norm.sf(0.2, scale=0.1 * np.sqrt(2 * (1 + 1 / 3)))
    assert trial.tables["responders"]["chance"][0] == pytest.approx(expected, abs=0.03)


def test_simulated_norms_give_no_chance_rate_for_a_real_trial(norms, tmp_path):
    study = make_study(tmp_path)
    study.sectors["simulated"] = False
    with pytest.raises(InputError, match="simulated norms"):
        study.analyse(norms=norms, **one_endpoint(responder={"gain": 0.2}))
