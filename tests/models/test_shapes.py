import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from vfcortex.models.shapes import SHAPES, compare, root_fit

CONTRAST = np.array([0.075, 0.422, 0.6, 1])
COVARIANCE = 0.1**2 * (0.7 * np.eye(4) + 0.3)
betas = st.lists(st.floats(-1, 2), min_size=4, max_size=4).map(lambda row: np.array([row]))


def held_out_likelihood(curve, beta):
    """By conditioning a Gaussian, whose amplitude has a very wide prior, on the other contrasts."""
    joint, total = COVARIANCE + 1e5 * np.outer(curve, curve), 0
    for i in range(4):
        rest = np.arange(4) != i
        gain = np.linalg.solve(joint[np.ix_(rest, rest)], joint[rest, i])
        sd = np.sqrt(joint[i, i] - gain @ joint[rest, i])
        total += stats.norm.logpdf(beta[i], gain @ beta[rest], sd)
    return total


@given(betas)
def test_a_score_is_the_likelihood_of_each_contrast_given_the_others(beta):
    score = compare(CONTRAST, beta, COVARIANCE, np.ones(1)).score[0, SHAPES.index("linear")]
    linear, root = (held_out_likelihood(c, beta[0]) for c in (CONTRAST, np.sqrt(CONTRAST)))
    assert score == pytest.approx(linear - root, abs=1e-3)


@given(betas, st.floats(0.01, 100))
def test_bold_gain_does_not_alter_the_comparison(beta, gain):
    plain = compare(CONTRAST, beta, COVARIANCE, np.ones(1))
    scaled = compare(CONTRAST, gain * beta, COVARIANCE, np.array([gain**2]))
    assert scaled.score == pytest.approx(plain.score, abs=1e-4)


@given(betas)
def test_the_misfit_of_four_contrasts_is_the_generalised_residual(beta):
    (z,), (misfit,), constraints = root_fit(CONTRAST, beta, COVARIANCE)
    precision, root = np.linalg.inv(COVARIANCE), np.sqrt(CONTRAST)
    slope = beta[0] @ precision @ root / (root @ precision @ root)
    residual = beta[0] - slope * root
    assert z == pytest.approx(slope * np.sqrt(root @ precision @ root), abs=1e-6)
    assert (misfit, constraints) == pytest.approx((residual @ precision @ residual, 3), abs=1e-6)
