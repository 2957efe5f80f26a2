"""The whole model against Cottaris et al. (2020). benchmarks/observer.py prints each figure."""

import eye_movements as eyes
import numpy as np
import pytest

from vfcortex.errors import InputError, VfcortexWarning
from vfcortex.observer import csf, drift
from vfcortex.observer.pooling import templates_at


def curves(frequencies, **options):
    table = csf.contrast_sensitivity(frequencies, **options)
    return table.pivot(index="spatial_frequency", columns="stage", values="sensitivity")


@pytest.fixture(scope="module")
def paper():
    return curves([4, 8, 16, 32])


def test_the_ideal_observer_is_within_a_factor_of_two_of_isetbios(paper):
    assert np.all(np.abs(np.log2(paper["ideal"] / [1397, 542, 158, 35])) < 1)


def test_each_stage_costs_what_figure_6_shows(paper):
    assert (paper["template"] / paper["ideal"]).between(0.8, 0.9).all()
    assert (paper["template"] / paper["photocurrent"]).between(2, 2.5).all()
    assert (paper["photocurrent"] / paper["energy"]).between(2, 2.5).all()
    moving = paper["energy"] / paper["drift"]
    assert moving.is_monotonic_increasing
    assert moving[[4, 32]].tolist() == pytest.approx([1, 2.5], rel=0.1)


def test_drift_ruins_the_linear_template_at_high_frequencies_but_not_the_energy_observer():
    paths = drift.drift_paths(256, csf.PATH_STEPS)
    kept = {}
    for frequency in (4, 16):
        templates = templates_at(frequency, 3, 34)
        still, moving = csf.excitations(templates, csf.STILL), csf.excitations(templates, paths)
        kept[frequency] = moving.linear() / still.linear(), moving.energy() / still.energy()
    assert min(kept[4]) > 0.8
    assert kept[16][0] < 0.2
    assert kept[16][1] > 0.9


def test_more_light_helps_the_ideal_observer_by_its_square_root_and_the_photocurrent_less(paper):
    gain = curves([8], luminance=34 * 16).loc[8] / paper.loc[8]
    assert gain["ideal"] == pytest.approx(4)
    assert 1 < gain["photocurrent"] < 4


def test_nothing_is_seen_beyond_the_pupils_diffraction_limit():
    found = curves([120]).loc[120]
    assert found["ideal"] < 1
    assert found["drift"] == 0


def test_a_recording_takes_the_place_of_drift():
    still = curves([0.3, 3], gaze=eyes.track(eyes.still(), rate=100))
    beating = curves([0.3, 3], gaze=eyes.track(eyes.nystagmus(), rate=100))
    assert still["drift"].tolist() == pytest.approx(still["energy"].tolist(), rel=1e-3)
    assert beating["energy"].equals(still["energy"])
    kept = beating["drift"] / beating["energy"]
    assert kept[3] < kept[0.3] / 2


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"pupil": 9}, "2 to 6 mm"),
        ({"luminance": 0}, "luminance"),
        ({"luminance": float("nan")}, "luminance"),
        ({"cones": "rods"}, "peripheral or foveal"),
        ({"spatial_frequencies": [3, -1]}, "-1 is outside"),
        ({"spatial_frequencies": []}, "0 were given"),
    ],
)
def test_conditions_outside_the_model_are_refused(options, named):
    with pytest.raises(InputError, match=named):
        csf.contrast_sensitivity(**options)


def test_light_bright_enough_to_bleach_is_warned_of():
    with pytest.warns(VfcortexWarning, match="bleach"):
        csf.contrast_sensitivity([4], luminance=2000)
