"""Small sector tables for the tests of norms."""

import warnings

import numpy as np
import pandas as pd

from vfcortex.errors import VfcortexWarning
from vfcortex.normative.model.build import build_norms
from vfcortex.normative.scoring.sectors import score_sectors
from vfcortex.simulate.cohort import Population, simulate_cohort

# Someone whose field is exactly the normal one.
TYPICAL = Population(0, 0, 0, 0, noise=0.002, ages=(45, 45))


def patient(*losses, population=TYPICAL, **design):
    return simulate_cohort(1, population, seed=99, prefix="sub-p", losses=losses, **design)


def lone_sector(values, *, prefix="sub-c", metric="slope", **columns):
    """One whole-field value for each person, with only the columns that a table must have."""
    return pd.DataFrame(
        {
            "participant_id": [f"{prefix}{i}" for i in range(len(values))],
            "session_id": "ses-1",
            "eye": "OU",
            "area": "V1",
            "mapping": "atlas",
            "metric": metric,
            "spatial_frequency": 1.0,
            "layout": "field",
            "sector": "all",
            "value": values,
            "se": np.nan,
            "n_vertices": 100,
            "area_mm2": 50.0,
            **columns,
        }
    )


def _quietly(function):
    def call(*arguments, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VfcortexWarning)
            return function(*arguments, **options)

    return call


# For tests that are about something other than the warnings.
build, scored = _quietly(build_norms), _quietly(score_sectors)


def verdict(result):
    """The only eye's row of the verdicts table."""
    (row,) = result.tables["verdicts"].itertuples()
    return row
