from dataclasses import replace

import numpy as np
import pytest
from planted_responses import MT, V1, area, motion_runs

from vfcortex.errors import InputError
from vfcortex.measuring.motion import motion_table
from vfcortex.models.motion.areas import fit_areas

SILENT = area(0, 0.4, 0, 0, 1)
ONSET_ONLY = area(0, 0.4, 0.3, 0, 0.7)


@pytest.fixture(scope="module")
def table():
    runs = motion_runs([area(*MT), area(*V1), SILENT, ONSET_ONLY, area(*V1)], each=25, sd=0.7)
    labels = np.repeat(["MT", "V1", "V1", "V2", ""], 25)
    return motion_table(runs, labels, eye="OS").set_index("area")


def test_areas_are_listed_in_the_papers_order_beside_its_means(table):
    assert list(table.index) == ["V1", "V2", "MT"]
    assert list(table["published_coherence_sensitivity"]) == [0.12, 0.19, 0.36]
    assert set(table["eye"]) == {"OS"}


def test_the_best_voxels_give_v1s_and_mts_sensitivities(table):
    # Half of V1's vertices are silent: averaging them in would halve its values.
    for name, truth in (("V1", V1), ("MT", MT)):
        row = table.loc[name]
        assert row["contrast_sensitivity_low"] < truth[0] < row["contrast_sensitivity_high"]
        assert row["contrast_sensitivity"] == pytest.approx(truth[0], abs=0.12)
        assert row["coherence_sensitivity"] == pytest.approx(truth[3], abs=0.06)


def test_the_planted_hrf_is_found(table):
    peak = table.loc["V1", "t0"] + 5 * table.loc["V1", "tau0"]
    assert peak == pytest.approx(1.5 + 5 * 0.6, abs=0.1)


def test_an_onset_response_alone_does_not_pass_the_permutation_test(table):
    assert list(table["modulated"]) == [True, False, True]
    assert table.loc["V2", "cv_linear"] < 0.1 < 0.8 < table.loc["MT", "cv_linear"]


def test_a_short_scan_is_fitted_without_deconvolution(table):
    assert table["cv_r2"].isna().all()


def test_cross_validation_finds_saturation_and_interaction():
    def saturating(c):
        return 0.5 * (1 - np.exp(-c / 0.25))

    truths = [area(*V1, coherence=saturating), area(*V1, interaction=8)]
    fits = fit_areas(motion_runs(truths, sd=0.1, runs=2), np.array(["a", "b"])).table
    errors = 1 - fits[["cv_linear", "cv_saturating", "cv_interaction"]].to_numpy()
    assert errors[0, 1] < errors[0, 0] / 2
    assert errors[1, 2] < errors[1, 1] / 2


def test_deconvolution_recovers_overlapping_responses():
    # Ten runs of the 20 conditions that last 2.5 s, at every other volume.
    runs = motion_runs([area(*V1)], runs=19)[::2]
    fits = fit_areas([replace(run, bold=run.bold[:, ::2], tr=1.0) for run in runs])
    alone = fits.responses.groupby(["contrast", "coherence"])["response"].max()
    assert alone[1, 1] / alone[0.25, 1] == pytest.approx((1.008 + 0.54) / 0.54, rel=0.05)
    assert fits.table["cv_r2"][0] > 0.99


def test_with_no_labelled_vertex_the_table_is_empty():
    runs = motion_runs([area(*V1)], runs=1)
    assert motion_table(runs, np.array([""]), eye="OU").empty
    with pytest.raises(InputError, match="2 labels for 1"):
        motion_table(runs, np.array(["V1", "V2"]), eye="OU")
