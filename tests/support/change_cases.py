"""Paper-like controls and patients for the tests of progress."""

from functools import cache

import numpy as np
import pandas as pd

from vfcortex.normative.model.build import build_norms
from vfcortex.simulate.cohort import Loss, simulate_cohort


def central(x, y):
    """The inner three rings: 12 of the 20 ring-quadrant sectors."""
    return np.hypot(x, y) < 9.5


@cache
def paper_norms(**design):
    return build_norms(simulate_cohort(20, seed=70, visits=2, **design))


def patients(n, visits, *losses, seed=71, **design):
    return simulate_cohort(n, seed=seed, prefix="sub-p", visits=visits, losses=losses, **design)


def recovery(start, end, visits=3, **narrowed):
    """The central 12 sectors go from one share of normal to another after the first visit."""
    later = range(2, visits + 1)
    return Loss(central, start, visits=[1], **narrowed), Loss(
        central, end, visits=later, **narrowed
    )


def treated(date):
    return pd.DataFrame({"participant_id": ["sub-p01"], "treatment_date": [date]})


def share_with(events, word):
    """The share of people who have such an event, with or without the day's gain removed."""
    said = events["event"].fillna("") + events["pattern_event"].fillna("")
    return said.str.contains(word).groupby(events["participant_id"]).any().mean()
