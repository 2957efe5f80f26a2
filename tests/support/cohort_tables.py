"""Sector tables of a simulated cohort, with planted effects of frequency, ring and wedge."""

import numpy as np
import pandas as pd

from vfcortex.field.sectors import RINGS

WEDGE_GAIN = {"right": 1.2, "upper": 0.7, "left": 1.2, "lower": 1.0}


def cohort_table(*, people=7, visits=1, frequencies=(0.3, 3.0), seed=0):
    rng = np.random.default_rng(seed)
    levels = {
        "participant_id": [f"sub-{i:02}" for i in range(people)],
        "session_id": [f"ses-{i + 1}" for i in range(visits)],
        "spatial_frequency": list(frequencies),
        "eccentricity": list(RINGS),
        "wedge": list(WEDGE_GAIN),
    }
    table = pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)
    shape = tuple(map(len, levels.values()))
    middle = table["eccentricity"].map({name: np.mean(edges) for name, edges in RINGS.items()})
    tilt = -0.3 * np.log(table["spatial_frequency"].fillna(1)) * np.log(middle / 6)
    scatter = (
        rng.normal(0, 0.2, (people, 1, 1, 1, 1))
        + rng.normal(0, 0.15, (people, 1, 1, 5, 4))
        + rng.normal(0, 0.08, shape)
    )
    return table.assign(
        eye="OD",
        area="V1",
        mapping="atlas",
        metric="slope",
        layout="ring-wedge",
        sector=table["eccentricity"] + "/" + table["wedge"],
        middle=middle,
        value=2 * table["wedge"].map(WEDGE_GAIN) * np.exp(tilt + scatter.ravel()),
        se=0.1,
        n_vertices=100,
        area_mm2=80.0,
        status="ok",
        group="control",
        simulated=True,
    )
