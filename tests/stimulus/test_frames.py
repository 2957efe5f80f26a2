import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vfcortex.errors import InputError
from vfcortex.stimulus.apertures import ring_and_wedge
from vfcortex.stimulus.frames import Canvas
from vfcortex.stimulus.schedule import Frame
from vfcortex.stimulus.screen import Screen

# 0.5 mm pixels at 57.3 cm: 20 to a degree.
GEOMETRY = {"columns": 480, "rows": 420, "width": 24, "distance": 57.3}
PER_DEGREE = 20
SCREEN = Screen(**GEOMETRY)


def modulation(levels, gamma=1.0):
    return (levels / levels[0, 0]) ** gamma - 1


def spectrum(patch, size):
    """Amplitudes under a Hann window, with each one's vertical and horizontal frequency in cpd."""
    window = np.outer(*[np.hanning(n) for n in patch.shape])
    amplitude = 2 * np.abs(np.fft.rfft2(patch * window, (size, size))) / window.sum()
    step = 1 / PER_DEGREE
    return amplitude, *np.meshgrid(
        np.fft.fftfreq(size, step), np.fft.rfftfreq(size, step), indexing="ij"
    )


@settings(max_examples=20)
@given(
    st.floats(0.3, 6.5),
    st.sampled_from([0.0025, 0.01, 0.075, 0.2, 0.422, 1]),
    st.sampled_from([0, 45, 90, 135]),
    st.sampled_from([(1, 8), (2.2, 8), (2.2, 10)]),
)
def test_a_grating_has_the_frequency_and_contrast_asked_for(frequency, contrast, angle, display):
    canvas = Canvas(screen=Screen(**GEOMETRY, gamma=display[0], bits=display[1]), radius=10)
    levels = canvas.draw(Frame("grating", frequency, contrast, angle))
    patch = modulation(levels, display[0])[70:350, 100:380]
    amplitude, down, across = spectrum(patch, 1120)
    peak = amplitude.argmax()
    assert np.hypot(down, across).flat[peak] == pytest.approx(frequency, abs=0.015)
    assert amplitude.flat[peak] == pytest.approx(contrast, rel=0.03, abs=1.5e-4)
    assert levels.max() < 2 ** display[1]


def test_45_degree_bars_rise_to_the_right_and_reversal_exchanges_light_and_dark():
    canvas = Canvas(screen=SCREEN, radius=10)
    first, second = (modulation(canvas.draw(Frame("grating", 1, 1, 45, p))) for p in (0, 180))
    assert np.ptp(np.diag(first[150:250, 200:300][::-1])) < 0.02
    assert first == pytest.approx(-second, abs=0.01)


@pytest.mark.parametrize("frequency", [0.5, 6])
def test_noise_is_narrow_band_with_90_percent_michelson_contrast(frequency):
    levels = Canvas(screen=SCREEN, radius=10).draw(Frame("noise", frequency, 0.9)).astype(float)
    assert np.ptp(levels) / (levels.max() + levels.min()) == pytest.approx(0.9, abs=0.01)
    amplitude, down, across = spectrum(modulation(levels), 512)
    near = np.abs(np.hypot(down, across) - frequency) < 0.15
    assert (amplitude[near] ** 2).sum() / (amplitude**2).sum() > 0.97


def lit(canvas, x, y):
    """Whether there is a pattern about this place, in degrees, of a flat screen."""
    eccentricity = math.hypot(x, y)
    scale = 57.3 / 0.05 * math.tan(math.radians(eccentricity)) / eccentricity
    row, column = round(210 - y * scale), round(240 + x * scale)
    levels = canvas.draw(Frame("grating", 5, 1))
    return bool(np.ptp(levels[row - 2 : row + 2, column - 2 : column + 2]))


def test_artificial_scotomas_are_where_the_paper_put_them():
    ring, quadrant = (Canvas(screen=SCREEN, radius=10, scotoma=s) for s in ("ring", "quadrant"))
    assert [lit(ring, x, 0) for x in (2.8, 3.2, 7.8, 8.2, 9.8, 10.2)] == [1, 0, 0, 1, 1, 0]
    assert [lit(quadrant, x, y) for x, y in ((4, 4), (-4, 4), (-4, -4), (4, -4))] == [0, 1, 1, 1]


def test_checks_fill_the_aperture_that_the_fit_is_given():
    levels = Canvas(screen=SCREEN, radius=10).draw(Frame("checks", None, 1, 14))
    aperture = ring_and_wedge(radius=10, pixels=40).frames[16 + 14]
    assert ((levels[15:415:10, 45:445:10] != levels[0, 0]) == aperture).mean() > 0.98


@pytest.mark.parametrize("wrong", [{"gamma": 0}, {"distance": math.nan}, {"columns": 10**6}])
def test_an_impossible_screen_is_refused(wrong):
    with pytest.raises(InputError, match="out of range"):
        Screen(**GEOMETRY | wrong)
