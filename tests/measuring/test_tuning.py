import numpy as np
import pandas as pd
import pytest
from planted_tuning import blocks, event_run, ncsf_run, noisy, psft_run

from vfcortex.measuring.tuning import maps_from_fits, tuning_maps, tuning_runs
from vfcortex.models.design import Run

GRATINGS = blocks([0.3, 3], [0.075, 0.4, 0.6, 1], duration=9)


def test_each_metric_comes_from_the_runs_that_support_it():
    two = event_run(GRATINGS, np.ones(len(GRATINGS)))
    assert tuning_maps([two])[0].empty
    assert tuning_runs([two, psft_run()]) == {"psft_peak": [1], "responsive": [1]}
    both = [psft_run(peak=1.2), two, ncsf_run(sfp=3)]
    assert tuning_runs(both)["auc"] == [2]
    (maps,) = tuning_maps(both)
    assert maps.loc[0, ["sfp", "psft_peak"]].tolist() == pytest.approx([3, 1.2], 0.01)


def test_frequencies_that_are_split_between_runs_are_pooled():
    halves = [blocks(some, [0.01, 0.1, 0.8]) for some in ([0.5, 3], [1, 12])]
    assert tuning_runs([event_run(e, np.ones(len(e))) for e in halves])["auc"] == [0, 1]


def test_blind_cortex_lowers_auc_and_has_no_preferred_frequency():
    run = noisy(ncsf_run(), 601, 0.5, rho=0.4, gain=np.arange(601) < 300)
    run.bold[600] = np.nan
    (maps,) = tuning_maps([run])
    seeing, blind = maps[:300], maps[300:600]
    assert seeing["responsive"].mean() > 0.98
    assert blind["auc"].notna().all()
    assert blind["auc"].mean() < 0.04 * seeing["auc"].mean()
    assert blind["csf_3"].mean() < 0.08
    assert seeing["csf_3"].mean() == pytest.approx(2 - (1.1 * np.log10(1.5)) ** 2, abs=0.1)
    assert blind["sfp"].isna().mean() > 0.97
    assert maps.loc[600].isna().all()


def test_a_trace_of_response_is_not_normal_sensitivity_whatever_the_rest_does():
    for rest in (1, 0.1):  # the planted response is 2% at a gain of 1
        (maps,) = tuning_maps([noisy(ncsf_run(), 9, 0.005, gain=[1, 0.6, 0.375, 0.1, *[rest] * 5])])
        assert (maps["auc"][:4] / maps["auc"][0]).tolist() == pytest.approx(
            [1, 1, 0.5, 0], abs=0.02
        )
        assert maps["responsive"][:4].tolist() == pytest.approx([1, 1, 0.5, 0], abs=0.02)


def sheet(gain, n_runs, sd):
    """The maps of a flat quadrant 40 mm long, whose gain is a function of distance along it."""
    x, y = np.mgrid[1:40:2, 1:16:2].reshape(2, -1)
    vertices = pd.DataFrame({"hemi": "lh", "area": "V1", "y": 1, "flat_x": x, "flat_y": y})
    runs = [noisy(ncsf_run(), len(x), sd, 0.3, gain(x), seed) for seed in range(n_runs)]
    return tuning_maps(runs, vertices)[0].assign(x=x)


def test_one_noisy_run_gives_the_auc_of_four_and_blind_cortex_stays_near_zero():
    one, four = (sheet(np.ones_like, n, sd=3.0).mean() for n in (1, 4))
    true = tuning_maps([ncsf_run()])[0]["auc"][0]
    assert [one["auc"], four["auc"]] == pytest.approx([true, true], rel=0.1)
    assert one["responsive"] > 0.93 and four["responsive"] > 0.97
    for n_runs in (1, 4):
        assert sheet(np.zeros_like, n_runs, sd=3.0)["auc"].mean() < 0.05 * true


def test_pooling_keeps_the_edge_of_a_scotoma():
    by_distance = sheet(lambda x: x < 20, 1, sd=0.5).groupby("x")["responsive"].mean()
    assert by_distance.loc[:19].min() > 0.95 and by_distance.loc[23:].max() < 0.05


def test_raised_thresholds_lower_auc():
    normal, raised = (tuning_maps([noisy(ncsf_run(csp=csp), 100, 0.4)])[0] for csp in (100, 10))
    # A tenth of the sensitivity takes 1 from the log curve: about 48 points over 0.5 to 18 cpd.
    assert normal["auc"].mean() - raised["auc"].mean() == pytest.approx(48, abs=6)


def test_replicates_give_a_sectors_error_when_its_vertices_share_noise():
    shared = noisy(psft_run(), 120, 0.2, rho=0.3)
    own = noisy(psft_run(), 1200, 0.1, gain=0, seed=1)
    runs = [Run(shared.bold.repeat(10, axis=0) + own.bold, shared.tr, shared.events)]
    maps = tuning_maps(runs, n_replicates=10)
    means = np.array([each["psft_peak"].to_numpy().reshape(-1, 10).mean(axis=1) for each in maps])
    assert 0.7 < np.sqrt(means[1:].var(axis=0, ddof=1).mean()) / means[0].std() < 1.3


def test_another_tools_fits_with_no_responsive_column_pass_through():
    fits = pd.DataFrame({"auc": [80.0, np.nan], "sfp": [2.0, np.nan]})
    pd.testing.assert_frame_equal(maps_from_fits(fits), fits)
