import numpy as np
import pandas as pd
import pytest
from planted_tuning import bars, noisy, prf_run

from vfcortex.mapping.prf import hybrid_positions, mapping_agreement, prf_positions
from vfcortex.models.prf import fit_prf


def atlas_at(x, y):
    table = pd.DataFrame({"area": "V1", "x": x, "y": y}).astype({"x": float, "y": float})
    angle = np.degrees(np.arctan2(table["y"], table["x"])) % 360
    return table.assign(eccentricity=np.hypot(table["x"], table["y"]), polar_angle=angle)


def prfs_of(*rows):
    return pd.DataFrame(rows, columns=["x", "y", "size", "r2"], dtype=float)


def test_prf_mapping_leaves_out_what_fails_the_filters():
    prfs = prfs_of(
        (0, -3, 6, 0.05), (3, 3, 1, 0.049), (3, 3, 6.1, 0.5), (15, 15, 1, 0.5), [None] * 4
    )
    table = prf_positions(atlas_at([1] * 5, 1), prfs)
    assert table.loc[0, ["eccentricity", "polar_angle", "source"]].tolist() == [3, 270, "prf"]
    assert table.loc[1:, ["x", "y", "eccentricity", "source"]].isna().all(axis=None)
    assert (table["atlas_x"] == 1).all()


def test_hybrid_keeps_the_atlas_for_weak_and_distant_prfs():
    prfs = prfs_of((5, 3, 1, 0.6), (5, 3, 1, 0.15), (-4, 4, 1, 0.6), [None] * 4)
    table = hybrid_positions(atlas_at([4] * 4, 4), prfs, source="imported")
    assert table["source"].tolist() == ["imported", "atlas", "atlas", "atlas"]
    assert table["x"].tolist() == [5, 4, 4, 4]


def test_noise_fits_do_not_move_blind_cortex():
    seeing = np.arange(600) < 100
    fits = fit_prf([noisy(prf_run(bars(), -3, 3, 1), 600, 0.2, rho=0.5, gain=seeing)])
    assert (fits["r2"][~seeing] > 0.05).mean() > 0.5  # the r² filter alone would let them in
    moved = hybrid_positions(atlas_at([-3.5] * 600, 2.5), fits)["source"] == "prf"
    assert moved[seeing].mean() > 0.9
    assert moved[~seeing].sum() <= 1


def test_agreement_counts_quadrants_and_rings():
    atlas = atlas_at([1] * 6 + [0.2] * 2 + [3] * 3, [1] * 6 + [6] * 2 + [3] * 3)
    rows = [(1, 1.3, 1, 0.5)] * 6 + [(-0.2, 6, 1, 0.5)] * 2 + [(4, 3, 1, 0.5)] * 2 + [(9, 9, 1, 0)]
    (row,) = mapping_agreement(atlas, prfs_of(*rows)).to_dict("records")
    expected = {"n_vertices": 10, "same_quadrant": 0.8, "same_ring": 0.8, "same_both": 0.6}
    assert {name: row[name] for name in expected} == pytest.approx(expected)
    assert row["median_error"] == pytest.approx(0.3)
    assert mapping_agreement(atlas, prfs_of(*rows), radius=3)["same_both"].isna().all()
