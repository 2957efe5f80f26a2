"""``release_1_0_0.tsv`` holds the effects that release 1.0.0 wrote for `trial_release_cases`."""

from pathlib import Path

import pandas as pd
import pytest
from trial_release_cases import CASES, write_case

import vfcortex
from vfcortex.errors import VfcortexWarning


@pytest.mark.parametrize("case", CASES)
def test_a_version_1_plan_gives_the_estimates_that_it_gave(tmp_path, case):
    released = pd.read_csv(Path(__file__).with_name("release_1_0_0.tsv"), sep="\t")
    expected = released[released.pop("case") == case].reset_index(drop=True)
    with pytest.warns(VfcortexWarning):
        vfcortex.run_trial(*write_case(tmp_path, case), tmp_path / "out")
    found = pd.read_csv(tmp_path / "out" / "trial_results.tsv", sep="\t").query("term == 'effect'")
    pd.testing.assert_frame_equal(found[list(expected)].reset_index(drop=True), expected, rtol=1e-5)
