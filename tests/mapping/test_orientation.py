import numpy as np
import pandas as pd
import pytest

from vfcortex.errors import InputError
from vfcortex.field.coordinates import to_cartesian
from vfcortex.mapping.orientation import confirm_fitted

RNG = np.random.default_rng(0)
ECCENTRICITY, ANGLE = np.geomspace(1, 18, 600), RNG.uniform(0, 360, 600)
ATLAS = pd.DataFrame(np.transpose(to_cartesian(ECCENTRICITY, ANGLE)), columns=["x", "y"]).assign(
    area="V1", eccentricity=ECCENTRICITY
)
X, Y = to_cartesian(ECCENTRICITY * RNG.lognormal(0, 0.2, 600), ANGLE + RNG.normal(0, 16, 600))


def confirm(x, y, seeing=True):
    prfs = pd.DataFrame({"x": x, "y": y, "r2": 0.5, "p": np.where(seeing, 1e-4, 0.3)})
    return confirm_fitted("aperture.npz", prfs, ATLAS)


@pytest.mark.parametrize(
    ("x", "y", "words"),
    [
        (X, -Y, "up and down are mirrored"),
        (-X, Y, "left and right are mirrored"),
        (-Y, -X, "x and y are exchanged"),
        (X * 20, Y * 20, "Give ApertureWidth in degrees"),
        (RNG.permutation(X), RNG.permutation(Y), "its frames are this run's"),
    ],
)
@pytest.mark.parametrize("seeing", [True, X > 0], ids=["healthy", "hemianopia"])
def test_a_wrong_aperture_is_named(x, y, words, seeing):
    assert confirm(X, Y, seeing).good
    with pytest.raises(InputError, match=words):
        confirm(x, y, seeing)


def test_a_blind_eye_is_neither_confirmed_nor_refused():
    assert not confirm(X, -Y, seeing=False).good
