import pytest

from vfcortex.errors import InputError, VfcortexWarning
from vfcortex.measuring.acquisition import scanner, sidecar_fields
from vfcortex.measuring.finding import find_visits
from vfcortex.measuring.settings import Settings
from vfcortex.measuring.study import Study


@pytest.fixture
def folder(tmp_path):
    """One eye's run has events. The other eye's, and a resting run, have none."""
    raw, derived = (tmp_path / top / "sub-01/func" for top in ("", "derivatives/fmriprep"))
    raw.mkdir(parents=True)
    derived.mkdir(parents=True)
    for run in ("task-a_acq-OD", "task-a_acq-OS", "task-rest"):
        (derived / f"sub-01_{run}_space-T1w_desc-preproc_bold.nii.gz").touch()
    events = "onset\tduration\tspatial_frequency\tcontrast\n10\t10\t3\t1\n"
    (raw / "sub-01_task-a_acq-OD_events.tsv").write_text(events)
    return tmp_path


def test_a_run_that_has_lost_its_events_is_not_passed_over_in_silence(folder):
    with pytest.warns(VfcortexWarning, match="^sub-01_task-a_acq-OS: no events file"):
        (visit,) = find_visits(Study(folder, Settings()))
    assert [run.name for run in visit.runs] == ["sub-01_task-a_acq-OD"]


def test_a_site_must_be_text_and_a_null_maker_is_left_out(folder):
    (folder / "task-a_bold.json").write_text('{"InstitutionName": ["a", "b"]}')
    (visit,) = find_visits(Study(folder, Settings(exclude=("acq-OS",))))
    with pytest.raises(InputError, match="InstitutionName"):
        sidecar_fields(visit.runs[0], None)
    assert scanner({"Manufacturer": None, "MagneticFieldStrength": 3}) == "3 T"
