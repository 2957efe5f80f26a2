"""How much of a scan's contrast a patient's eye movements remove.

A full-field grating never leaves the retina, and cortex does not mind its phase. Contrast is lost
only by smear: the bars slide across each cone while it is still summing light.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.errors import InputError, warn
from vfcortex.observer import optics, photocurrent
from vfcortex.observer.conditions import LUMINANCE, PUPIL, check_viewing
from vfcortex.observer.mosaic import cones_at
from vfcortex.observer.recording import Gaze, across_bars, sample_paths

STEP = 0.005  # s; short beside the time over which a cone sums light
_PATHS = 4096  # moments drawn from the recordings, so that brief saccades are well sampled
_ECCENTRICITY = 5.0  # degrees; about half of the cortex within 20° sees nearer fixation than this


def summation(pupil: float = PUPIL, luminance: float = LUMINANCE) -> Array:
    """The weights, `STEP` apart and summing to 1, with which a cone sums light over time.

    They are the first lobe of its impulse response. The undershoot after it makes slow movement
    enhance a steady pattern, but a scan's gratings flicker already, so no gain is credited.
    """
    rate = cones_at(np.array(_ECCENTRICITY), optics.photon_flux(luminance, pupil)).rate
    cascade = photocurrent.CASCADES["peripheral"]
    response = cascade.impulse_response(float(rate), STEP, round(0.3 / STEP))[1:]
    lobe = response[np.logical_and.accumulate(response > 0)]
    return np.asarray(lobe / lobe.sum())


def retained(across: Array, weights: Array, frequency: float) -> float:
    """The steady contrast that would drive BOLD as hard as a smeared grating of contrast 1.

    ``across`` is position across the bars in degrees, with a row a path, at the edges of the
    intervals that ``weights`` weigh, latest last.
    """
    cycles = frequency * (across - across[:, :1])
    # The exact mean of a sinusoid over an interval of steady speed.
    means = np.exp(1j * np.pi * (cycles[:, 1:] + cycles[:, :-1])) * np.sinc(np.diff(cycles))
    amplitude = np.abs(means @ weights[::-1])
    # BOLD goes with the square root of contrast, and averages that over time.
    return min(float(np.mean(np.sqrt(amplitude)) ** 2), 1.0)


def gaze_loss(
    gaze: Gaze,
    spatial_frequencies: Iterable[float],
    *,
    eye: str = "OU",
    pupil: float = PUPIL,
    luminance: float = LUMINANCE,
) -> pd.DataFrame:
    """Predict the contrast that recorded eye movements remove from full-field gratings.

    Parameters
    ----------
    gaze
        A recording, or one for each run, with columns ``time x y`` in seconds and degrees, and
        NaN where the eye was lost. Time with the eye lost or shut is left out.
    spatial_frequencies
        Cycles per degree.
    eye
        Copied to the result.
    pupil, luminance
        Diameter in mm, and the screen's mean in cd/m². Brighter light makes cones faster.

    Returns
    -------
    pandas.DataFrame
        ``eye spatial_frequency contrast_retained predicted_loss_db``, against a still eye. The
        loss is positive, on the scale of a slope's deviation. If the recording is too slow or
        too broken to say, both are missing, with a warning.
    """
    check_viewing(pupil, luminance)
    frequencies = np.unique(np.array(list(spatial_frequencies), float))
    weights = summation(pupil, luminance)
    try:
        across = across_bars(sample_paths(gaze, _PATHS, len(weights) + 1, STEP))[..., 0]
    except InputError as error:
        warn(f"No loss from eye movements is predicted for {eye}: the recording {error.cause}")
        share = np.full(len(frequencies), np.nan)
    else:
        share = np.array([retained(across, weights, frequency) for frequency in frequencies])
    return pd.DataFrame(
        {
            "eye": eye,
            "spatial_frequency": frequencies,
            "contrast_retained": share,
            "predicted_loss_db": 10 * np.log10(1 / share),
        }
    )
