"""What the examples of a released manual import must keep working, wherever the code moves."""

import numpy as np

from vfcortex import predict_motion
from vfcortex.models.design import Run
from vfcortex.models.motion.areas import fit_areas
from vfcortex.simulate.cohort import Loss, region, simulate_cohort
from vfcortex.simulate.protocols.sequences import sequence


def test_the_motion_example_of_release_1_0_runs():
    runs = []
    for number in (1, 2):
        plan = sequence("motion", run=number)
        times = np.arange(plan.n_volumes) * plan.tr
        bold = np.array([predict_motion(area, plan.events, times) for area in ("V1", "MT")])
        runs.append(Run(bold, plan.tr, plan.events))
    areas = fit_areas(runs, np.array(["V1", "MT"])).table.set_index("area")
    assert areas["contrast_sensitivity"].idxmax() == "V1"
    assert areas["coherence_sensitivity"].idxmax() == "MT"


def test_the_cohort_example_of_release_1_0_runs():
    loss = Loss(region("quadrant", "upper-left"), remaining=0.1)
    patient = simulate_cohort(1, seed=1, prefix="sub-p", losses=[loss])
    assert patient.loc[patient["value"].idxmin(), "sector"].endswith("upper-left")
