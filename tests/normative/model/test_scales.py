import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vfcortex.normative.model.predictive import Predictive
from vfcortex.normative.model.scales import Scale, deviation, quantile

SCALES = [Scale("asinh", np.array(0.3)), Scale("log2"), Scale("angular"), Scale("linear")]


@pytest.mark.parametrize("scale", SCALES, ids=lambda scale: scale.kind)
@given(value=st.floats(0.01, 0.99))
def test_a_scale_inverts_and_has_the_slope_it_states(scale, value):
    at = np.array([value])
    assert scale.inverse(scale.forward(at)) == pytest.approx(at)
    rise = (scale.forward(at + 1e-6) - scale.forward(at - 1e-6)) / 2e-6
    assert scale.derivative(at) == pytest.approx(rise, rel=1e-4)


@pytest.mark.parametrize(
    ("metric", "value", "expected", "wanted"),
    [
        ("slope", 1.0, 2.0, -6.0206),
        ("slope", 0.0, 2.0, -40),
        ("slope", -0.5, 2.0, -40),
        ("slope", 1.0, -0.1, np.nan),
        ("sfp", 1.0, 4.0, -2),
        ("auc", 50.0, 80.0, -30),
    ],
)
def test_deviations_are_in_each_metrics_units(metric, value, expected, wanted):
    found = deviation(metric, np.array([value]), np.array([expected]))
    assert found[0] == pytest.approx(wanted, abs=1e-4, nan_ok=True)


@given(st.lists(st.floats(-1e3, 1e3), min_size=1, max_size=12), st.floats(0, 1))
def test_quantiles_skip_missing_values_as_numpy_does(values, share):
    row = np.array([[np.nan, *values, np.nan]])
    assert quantile(row, share, axis=1)[0] == pytest.approx(np.quantile(values, share), abs=1e-9)


@given(st.floats(1e-4, 0.999), st.floats(-1.5, 1), st.integers(3, 200))
def test_a_limit_has_the_probability_it_was_asked_for(p, skewness, df):
    spread = Predictive(np.array([2.0]), np.array([df]), skewness)
    assert spread.p(spread.limit(p))[0] == pytest.approx(p, rel=1e-5)


def test_skewness_moves_the_limits_towards_those_of_a_gamma_distribution():
    # -(gamma(4) - 4)/2 has SD 1, skewness -1, and its 5th centile at -1.877, not -1.645.
    spread = Predictive(np.array([1.0]), np.array([1e6]), -1.0)
    assert spread.limit(0.05)[0] == pytest.approx(-1.877, abs=0.08)
