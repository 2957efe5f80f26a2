import pandas as pd
import pytest

from vfcortex.errors import InputError
from vfcortex.io.manifest import read_manifest

CLEAN = """participant_id\tsession_id\teye\trun\themi\tfile\tspatial_frequency\tcontrast\tunits
sub-007\tses-1\tOD\t1\tlh\tb/lh.1.mgh\t0.3\t0.422\tpercent
sub-007\tses-1\tOD\t1\trh\tb/rh.1.mgh\t0.3\t0.422\tpercent
sub-007\tses-1\tOS\t2\tboth\tb/beta_0001.nii\t3\t1\tpercent
"""
TYPED = """Betas for the trial;;;;;;;;

Subject;Session;Eye;Run;Hemisphere;File;SF (cpd);Contrast (%);Units
007;1;right;run-01;L;b\\lh.1.mgh;0,3;42,2;% signal change
 007 ;1;R;01;;b\\rh.1.mgh;0,3;42,2;PSC
007;1.0;Left;2.0;;b\\beta_0001.nii;3;100;%
"""
VOLUME = {"participant": "1", "file": "a.nii", "sf": 3, "contrast": 1, "units": "percent"}


def manifest(folder, *changes):
    pd.DataFrame([VOLUME | change for change in changes]).to_csv(folder / "m.csv", index=False)
    return read_manifest(folder / "m.csv")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_typed_spreadsheet_reads_as_a_clean_file_does(tmp_path, encoding):
    (tmp_path / "clean.tsv").write_text(CLEAN)
    (tmp_path / "typed.csv").write_text(TYPED, encoding, newline="\r\n")
    clean, typed = (read_manifest(tmp_path / name) for name in ("clean.tsv", "typed.csv"))
    pd.testing.assert_frame_equal(clean.reset_index(drop=True), typed.reset_index(drop=True))
    assert clean["file"].iloc[0] == tmp_path / "b" / "lh.1.mgh"
    assert clean["contrast"].tolist() == [0.422, 0.422, 1]


def test_the_least_manifest_is_one_run_of_both_eyes_with_no_session(tmp_path):
    row = manifest(tmp_path, {"contrast": 60}).iloc[0]
    assert (row.participant_id, row.eye, row.run, row.hemi) == ("sub-1", "OU", "1", "both")
    assert pd.isna(row.session_id)
    assert row.contrast == 0.6


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ([{"units": None}], "line 2 has no units"),
        ([{"units": "z"}], "units 'z'"),
        ([{"units": "raw", "scale": 1}], "no baseline"),
        ([{"units": "SPM", "baseline": "c.nii"}], "no scale"),
        ([{"baseline": "c.nii"}], "in percent, yet has a baseline"),
        ([{"contrast": 0}], "subtract"),
        ([{"sf": -3}], "spatial_frequency out of range"),
        ([{"space": "MNI152"}], "MNI volumes cannot"),
        ([{"file": "lh.a.mgh", "hemi": "rh"}], "name contradicts"),
        ([{"file": "lh.a.mgh", "baseline": "rh.c.mgh"}], "another hemisphere"),
        ([{"file": "lh.a.mgh"}], "no partner"),
        ([{}, {"file": "b.nii"}], "line 3 repeats"),
        ([{"eye": "OD"}, {"eye": "OS"}], "line 3 names the same beta"),
        ([{"eye": "OD"}, {"file": "b.nii"}], "line 3 has no eye"),
        ([{"session": "a"}, {"file": "b.nii"}], "line 3 has no session"),
    ],
)
def test_nothing_is_guessed(tmp_path, changes, named):
    with pytest.raises(InputError, match=named):
        manifest(tmp_path, *changes)
