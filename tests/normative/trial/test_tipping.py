import numpy as np
import pytest
from scipy import stats
from small_trial import make_study, one_endpoint, row


def with_dropouts(tmp_path, per_arm, numbers, **options):
    study = make_study(tmp_path, per_arm, **options)
    for number in numbers:
        study.drop(number, "ses-3")
    return study


def imputed_ancova(values, shift, shift_versus, draws=4000):
    """Bayesian regression imputation with a delta, pooled by Rubin's rules."""
    rng, y = np.random.default_rng(0), values["change"].to_numpy()
    treated, lost = (values["arm"] == "treated").to_numpy(), np.isnan(y)
    x = np.column_stack([treated, np.ones(len(y)), values["baseline"]])
    beta, (rss,), *_ = np.linalg.lstsq(x[~lost], y[~lost])
    sd = np.sqrt(rss / rng.chisquare(np.sum(~lost) - 3, (draws, 1)))
    unscaled = np.linalg.inv(x[~lost].T @ x[~lost])
    drawn = (beta + sd * rng.multivariate_normal(np.zeros(3), unscaled, draws)) @ x.T
    drawn += sd * rng.standard_normal(drawn.shape) + np.where(treated, shift, shift_versus)
    fits, rss, *_ = np.linalg.lstsq(x, np.where(lost, drawn, y).T)
    within = rss.mean() / (len(y) - 3) * np.linalg.inv(x.T @ x)[0, 0]
    return fits[0].mean(), np.sqrt(within + fits[0].var())


def test_shifts_agree_with_multiple_imputation(tmp_path):
    study = with_dropouts(tmp_path, 20, [1, 3, 5, 7, 9, 2, 4], gain=0.3)
    trial = study.analyse(**one_endpoint("ancova"))
    values = trial.tables["values"].query("role == 'study' and visit == 'Day 180'")
    test, grid = trial.tables["tests"].iloc[0], trial.tables["tipping"]
    t = stats.t.isf(0.025, test["df"])
    for cell in grid.iloc[[0, 4, 40, 80]].itertuples():
        estimate, se = imputed_ancova(values, cell.shift, cell.shift_versus)
        assert cell.estimate == pytest.approx(estimate, abs=0.003)
        assert (cell.upper - cell.estimate) / t == pytest.approx(se, rel=0.03)
    for shifts in [(test["tipping_point"], 0), (0, test["tipping_point_versus"])]:
        estimate, se = imputed_ancova(values, *shifts)
        assert estimate / se == pytest.approx(t, rel=0.04)
    assert (test["missing"], test["missing_versus"]) == (5, 2)


@pytest.mark.parametrize("gain", [1, -1])
@pytest.mark.parametrize("analysis", ["ancova", "mmrm", "fellow-eye"])
def test_the_grid_starts_at_the_planned_result_and_turns_at_the_point(tmp_path, analysis, gain):
    trial = with_dropouts(tmp_path, 6, [1], gain=gain).analyse(**one_endpoint(analysis))
    test, grid = trial.tables["tests"].iloc[0], trial.tables["tipping"]
    assert list(grid.iloc[0][["estimate", "p"]]) == pytest.approx(list(test[["estimate", "p"]]))
    assert test["tipping_point"] * gain < 0
    held = grid["outcome"] == test["outcome"]
    assert held.equals(grid["shift"].abs() < abs(test["tipping_point"]))
    assert not held.all()


def test_a_result_that_is_not_significant_is_shifted_towards_benefit(tmp_path):
    grid = with_dropouts(tmp_path, 6, [1, 2], gain=0).analyse().tables["tipping"]
    assert grid["outcome"][0] == "not significant"
    assert grid["estimate"].idxmin() == 0


def test_one_missing_of_a_single_arm_moves_its_mean_by_its_share(tmp_path):
    study = with_dropouts(tmp_path, 5, [1])
    study.people = study.people.assign(arm="treated")
    grid = study.analyse(arms={"active": ["treated"]}, **one_endpoint("change")).tables["tipping"]
    np.testing.assert_allclose(grid["estimate"] - grid["estimate"][0], grid["shift"] / 10)


def test_eyes_adjusted_for_baseline_are_shifted_as_a_refit_would_shift_them(tmp_path):
    study = with_dropouts(tmp_path, 6, [1])
    study.sectors.loc[study.rows(1, "ses-1", "OD"), "value"] -= 1
    trial = study.analyse(eyes={"adjust_for_baseline": True}, **one_endpoint("fellow-eye"))
    values = trial.tables["values"].query("arm == 'treated' and visit == 'Day 180'")
    eyes = values.pivot(index="participant_id", columns="role")
    start, change = (eyes[key, "study"] - eyes[key, "fellow"] for key in ("baseline", "change"))
    predicted = np.polyval(np.polyfit(start[change.notna()], change.dropna(), 1), start["sub-01"])
    for cell in trial.tables["tipping"].itertuples():
        refit = np.polyfit(start, change.fillna(predicted + cell.shift), 1)
        assert cell.estimate == pytest.approx(refit[1])


def test_someone_with_no_baseline_is_among_the_missing(tmp_path):
    study = make_study(tmp_path, 5)
    study.drop(1)
    test = study.analyse().tables["tests"].iloc[0]
    assert (test["missing"], test["missing_versus"], test["tipping_point"] < 0) == (1, 0, True)


def test_responders_are_enumerated(tmp_path):
    study = with_dropouts(tmp_path, 6, [1, 3, 2], noise=0.01)
    grid = study.analyse(**one_endpoint("responder", responder={"gain": 0.5})).tables["tipping"]
    assert len(grid) == 3 * 2
    worst, best = row(grid, shift=0, shift_versus=1), row(grid, shift=2, shift_versus=0)
    assert worst["p"] == pytest.approx(stats.fisher_exact([[4, 2], [1, 5]]).pvalue)
    assert (best["estimate"], best["p"]) == pytest.approx((1, 2 / 924))


def test_with_nothing_missing_there_is_nothing_to_tip(tmp_path):
    tables = make_study(tmp_path).analyse().tables
    assert tables["tipping"].empty
    assert np.isnan(tables["tests"]["tipping_point"][0])
