"""Slopes and their errors from betas, against planted truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from vfcortex.field.summarise import Partition
from vfcortex.measuring.betas import slopes_from_betas

N = 4000
# Each vertex is a sector, and so one repetition of the experiment.
PLACES = pd.DataFrame({"area": "V1", "layout": "ring", "sector": np.arange(N), "status": "ok"})
SECTORS = Partition(PLACES, sparse.csr_array(sparse.identity(N)))


def design(runs):
    index = [[str(run) for run in range(runs)], [0.3, 3.0], [0.075, 0.422, 0.6, 1.0]]
    return pd.MultiIndex.from_product(
        index, names=["run", "spatial_frequency", "contrast"]
    ).to_frame(False)


def measure(levels, noise):
    planted = np.where(levels["spatial_frequency"] < 1, 2.0, -0.5) * np.sqrt(levels["contrast"])
    return slopes_from_betas(levels, planted.to_numpy() + noise, SECTORS)


def test_slopes_are_the_planted_ones_even_when_negative_or_a_beta_is_missing():
    levels = design(2).drop(index=3)
    results = measure(levels, np.zeros((N, len(levels))))
    assert [rows["value"].iloc[0] for rows in results.rows] == pytest.approx([2, -0.5])
    assert [rows["status"].iloc[0] for rows in results.rows] == ["ok", "floor"]
    assert results.maps["slope_3"] == pytest.approx(-0.5)


@pytest.mark.parametrize(("runs", "shared"), [(1, 0), (2, 0), (3, 0), (3, 0.7)])
def test_errors_match_the_scatter_even_when_a_runs_betas_share_their_baselines_error(runs, shared):
    rng, levels = np.random.default_rng(0), design(runs)
    noise = rng.normal(size=(N, 8 * runs)) + shared * rng.normal(size=(N, runs)).repeat(8, axis=1)
    rows = measure(levels, noise).rows[0]
    assert np.sqrt(np.mean(rows["se"] ** 2)) == pytest.approx(rows["value"].std(), rel=0.15)


def test_a_responses_error_is_its_noise_and_not_the_misfit_of_the_square_root():
    levels = design(3)
    noise = (
        np.random.default_rng(0).normal(0, 0.1, (N, 24)) + 5 * levels["contrast"].to_numpy() ** 3
    )
    errors = measure(levels, noise).tables["responses"]["se"]
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(0.1 / np.sqrt(3), rel=0.03)
