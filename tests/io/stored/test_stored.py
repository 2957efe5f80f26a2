import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from studies import edit_json

from vfcortex.errors import InputError
from vfcortex.io.stored.atomic import replacing
from vfcortex.io.stored.measurement import read_measurement, write_measurement
from vfcortex.io.tables.writing import guard, unguard
from vfcortex.measurement import Measurement


@given(st.text("'=+-@ 1a", max_size=6))
def test_guarded_text_is_no_formula_and_comes_back(text):
    assert not guard(text).lstrip().startswith(("=", "@", "+a", "-a"))
    assert unguard(guard(text)) == text


def test_a_stored_visit_comes_back_whole(tmp_path):
    sectors = pd.DataFrame(
        {"site": ["007", "=1+1"], "n": [1, 2], "value": [-0.25, np.nan], "simulated": [True, False]}
    )
    path = tmp_path / "sub-a_sectors.tsv"
    write_measurement(Measurement(sectors, {"run_list": sectors[["n"]]}, {"name": "Zoë"}), path)
    assert "\n'=1+1\t2\tn/a\tfalse\n" in path.read_text()
    back = read_measurement(path)
    pd.testing.assert_frame_equal(back.sectors, sectors)
    assert list(back.tables["run_list"]["n"]) == [1, 2] and back.info == {"name": "Zoë"}

    edit_json(path.with_suffix(".json"), FormatVersion=99)
    with pytest.raises(InputError, match="Upgrade"):
        read_measurement(path)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "a.tsv").write_text("old")
    with pytest.raises(InputError, match="No space"), replacing(path) as scratch:
        scratch.write_text("half")
        raise OSError(28, "No space left on device")
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("a.tsv", "old")]
