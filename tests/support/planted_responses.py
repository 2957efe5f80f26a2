"""Runs with planted responses, written from the papers' equations and not from the fitters."""

import numpy as np
import pandas as pd
from scipy import signal, stats

from vfcortex.field.sectors import RINGS
from vfcortex.models.design import Run
from vfcortex.stimulus.sequences import sequence

STEP = 0.05
LAGS = np.arange(0, 40, STEP) + STEP / 2
SPM = stats.gamma.pdf(LAGS, 6) - stats.gamma.pdf(LAGS, 16) / 6
SHAPES = {
    "sqrt": np.sqrt,
    "linear": lambda c: c,
    "power": lambda c: c**0.3,
    "naka-rushton": lambda c: c**2 / (c**2 + 0.2**2) * 1.04,
}
# alpha_contrast, sigma, onset (Table 1); coherence slope, share on doubling (text).
V1 = 1.68, 0.35, 0.42, 0.12, 0.83
MT = 0.22, 0.58, 0.24, 0.36, 0.62


def coloured(rng, shape, sd, rho):
    white = rng.standard_normal((shape[0], shape[1] + 50))
    return signal.lfilter([sd * np.sqrt(1 - rho**2)], [1, -rho], white)[:, 50:]


def convolved(plan, heights, hrf):
    neural = np.zeros(round(plan.duration / STEP))
    for event, height in zip(plan.events.itertuples(), heights, strict=True):
        neural[round(event.onset / STEP) : round((event.onset + event.duration) / STEP)] = height
    fine = np.r_[0, signal.fftconvolve(neural, hrf)]
    return fine[: len(neural) : round(plan.tr / STEP)]


def contrast_runs(shapes, *, each=1, sd=0.0, rho=0.6, name="gratings", runs=3, seed=0):
    """``each`` vertices for each function of contrast."""
    rng, made = np.random.default_rng(seed), []
    for run in range(1, runs + 1):
        plan = sequence(name, run=run)
        clean = [convolved(plan, f(plan.events.contrast), SPM / SPM.sum()) for f in shapes]
        bold = np.repeat(clean, each, axis=0)
        made.append(Run(bold + coloured(rng, bold.shape, sd, rho), plan.tr, plan.events))
    return made


def area(alpha, sigma, onset, slope, doubling, *, coherence=None, interaction=0.0):
    """The height of each trial's boxcar, as a function of the events."""

    def heights(events):
        def naka_rushton(c):
            return alpha * c**1.9 / (c**1.6 + sigma**1.6)

        con = naka_rushton(events.contrast) - naka_rushton(0.25)
        coh = coherence(events.coherence) if coherence else slope * events.coherence
        total = con + coh + interaction * con * coh + onset
        return total * doubling ** np.log2(events.duration / 0.5)

    return heights


def motion_runs(areas, *, each=1, sd=0.0, rho=0.6, runs=4, lag=1.5, seed=0):
    """``each`` vertices for each of `area`'s functions, under an HRF that the fitter must find."""
    hrf = stats.gamma.pdf(LAGS, 6, lag, 0.6) - 0.3 * stats.gamma.pdf(LAGS, 6, 3, 1.7)
    hrf /= np.convolve(hrf, np.ones(round(0.5 / STEP))).max()
    rng, made = np.random.default_rng(seed), []
    for run in range(1, runs + 1):
        plan = sequence("motion", run=run)
        bold = np.repeat([convolved(plan, f(plan.events), hrf) for f in areas], each, axis=0)
        made.append(Run(bold + coloured(rng, bold.shape, sd, rho), plan.tr, plan.events))
    return made


def ring_responses(shapes, *, se=0.04, shared=0.3, eye="OD", frequency=0.3, rng=None):
    """A ``responses`` table of V1's rings, one for each function, with a shared baseline error."""
    contrast = np.array([0.075, 0.422, 0.6, 1])
    covariance = se**2 * ((1 - shared) * np.eye(4) + shared)
    rows = []
    for ring, shape in zip(RINGS, shapes, strict=False):
        beta = shape(contrast) + (rng.multivariate_normal(np.zeros(4), covariance) if rng else 0)
        rows += [
            (eye, "V1", "ring", ring, frequency, *pair, se)
            for pair in zip(contrast, beta, strict=True)
        ]
    columns = ["eye", "area", "layout", "sector", "spatial_frequency", "contrast", "beta", "se"]
    return pd.DataFrame(rows, columns=columns)


def blind(contrast):
    return 0 * contrast
