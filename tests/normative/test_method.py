import warnings

import numpy as np
import pandas as pd
import pytest

from vfcortex.errors import InputError
from vfcortex.normative.method import Method, MethodCheck, differences, methods

USUAL = Method(
    protocol="blocks",
    stimulus_radius=20,
    viewing="monocular",
    units="%",
    mapping="atlas",
    calibration="horton-hoyt",
    hrf="spm",
    high_pass="128",
    space="fsnative",
    scan_seconds=1200,
    method_version=2,
)
MOVING = [
    ("protocol", "protocol", "brief"),
    ("stimulus_radius", "radius", 8.0),
    ("viewing", "viewing", "binocular"),
    ("units", "units", "a.u."),
    ("mapping", "mapping", "hybrid"),
    ("calibration", "calibration", "none"),
    ("hrf", "hrf", "glover"),
    ("high_pass", "filter", "none"),
    ("space", "space", "T1w"),
    ("method_version", "version", 1.0),
]


def but(**changes):
    return USUAL.model_copy(update=changes)


@pytest.mark.parametrize(("field", "name", "other"), MOVING)
def test_a_difference_that_moves_values_is_refused_unless_it_alone_is_allowed(field, name, other):
    found, rest = but(**{field: other}), [n for _, n, _ in MOVING if n != name]
    with pytest.raises(InputError, match=f"sub-1: .* in the norms.*--allow-mismatch {name}"):
        MethodCheck(rest).compare(found, USUAL, "auc", "sub-1", "the norms")
    (allowed,) = MethodCheck([name]).compare(found, USUAL, "auc", "sub-1", "the norms")
    assert (allowed.name, allowed.found) == (name, other)


def test_less_data_is_noted_for_a_fit_but_never_refused():
    found = but(scan_seconds=300)
    (noted,) = MethodCheck().compare(found, USUAL, "auc", "sub-1", "the norms")
    assert noted.words("the norms") == "seconds of data 300, against 1200 in the norms"
    assert differences(found, USUAL, "slope") == []
    assert differences(but(scan_seconds=800), USUAL, "auc") == []


def test_a_version_matters_only_to_the_metrics_that_it_changed():
    assert differences(but(method_version=1), USUAL, "slope") == []
    assert len(differences(but(method_version=99), USUAL, "slope")) == 1


def test_calibration_does_not_matter_where_no_atlas_places_the_cortex():
    assert differences(but(mapping="prf", calibration="none"), but(mapping="prf"), "slope") == []


def test_all_that_old_files_did_not_record_draws_one_warning():
    check = MethodCheck()
    for metric in ("slope", "auc"):
        assert check.compare(USUAL, but(hrf=None, method_version=None), metric, "a", "b") == []
    with pytest.warns(UserWarning) as said:
        check.finish("norms.json")
    (message,) = (str(each.message) for each in said)
    assert "HRF, method version." in message and "AUC" in message


def test_complete_records_draw_no_warning():
    check = MethodCheck()
    check.compare(USUAL, USUAL, "auc", "a", "b")
    with warnings.catch_warnings(action="error"):
        check.finish("a")
    assert check.unrecorded is None


def test_a_record_is_the_same_however_its_table_was_read():
    as_text = pd.DataFrame({"eye": ["OD", "OS"], "high_pass": "128", "hrf": None})
    as_numbers = pd.DataFrame({"eye": ["OD"], "high_pass": 128.0, "hrf": np.nan})
    assert methods(as_text) == methods(as_numbers) == [Method(viewing="monocular", high_pass="128")]


def test_an_unknown_name_is_refused_with_the_choices():
    with pytest.raises(InputError, match=r"hfr is not a known.*hrf"):
        MethodCheck(["hfr"])
