from vfcortex.io.bids.inheritance import inherited_sidecar


def test_a_name_with_two_extensions_finds_its_sidecars(tmp_path):
    folder = tmp_path / "sub-01/func"
    folder.mkdir(parents=True)
    (tmp_path / "task-a_bold.json").write_text('{"RepetitionTime": 2, "Eye": "OD"}')
    (folder / "sub-01_task-a_hemi-L_bold.json").write_text('{"RepetitionTime": 1}')
    fields = inherited_sidecar(folder / "sub-01_task-a_hemi-L_bold.func.gii")
    assert fields == {"RepetitionTime": 1, "Eye": "OD"}
