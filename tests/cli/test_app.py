import io
import sys

from vfcortex.cli.app import main


def write_gaze(path):
    rows = (f"{i / 100}\t{i % 3 / 10}\t{i % 7 / 10}\n" for i in range(2000))
    path.write_text("time\tx\ty\n" + "".join(rows))
    return path


def test_a_tables_sidecar_never_replaces_another_json_file(command, tmp_path):
    gaze, norms = write_gaze(tmp_path / "gaze.tsv"), tmp_path / "norms.json"
    norms.write_text(kept := '{"format": "vfcortex-norms"}')
    refused = command("gaze", gaze, "-o", tmp_path / "norms.tsv")
    assert refused.status == 1 and "norms.json" in refused.err
    assert norms.read_text() == kept
    assert [command("gaze", gaze, "-o", tmp_path / "out.tsv").status for _ in "12"] == [0, 0]


def test_a_folder_is_not_taken_for_a_file_nor_a_file_for_a_folder(command, tmp_path):
    assert "is a folder" in command("observer", "-o", ".").err
    assert "is a file" in command("atlas", tmp_path, "-o", write_gaze(tmp_path / "a.tsv")).err


def test_results_are_printed_in_an_ascii_locale(tmp_path, monkeypatch):
    printed = io.BytesIO()
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(printed, "ascii", write_through=True))
    assert main(["gaze", str(write_gaze(tmp_path / "a.tsv")), "-o", str(tmp_path / "b.tsv")]) == 0
    assert b"deg\\xb2" in printed.getvalue()
