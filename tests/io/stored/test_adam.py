import sys

import numpy as np
import pandas as pd
import pytest

from vfcortex.errors import VfcortexWarning
from vfcortex.io.stored.adam import Dataset, Variable, write_datasets


def dataset(text="Zürich"):
    table = pd.DataFrame(
        {
            "SITE": [text, None],
            "AVAL": [-0.123456789, np.nan],
            "ADT": pd.to_datetime(["1961-01-01", None]),
            "EMPTY": [None, None],
        }
    )
    variables = {name: Variable(f"The {name}", "Assigned", "Typed in.") for name in table}
    return [Dataset("ADX", "An example", table, variables, ["SITE"])]


def test_another_reader_finds_the_same_values_and_sas_dates(tmp_path):
    pytest.importorskip("pyreadstat")
    write_datasets(tmp_path, dataset())
    found = pd.read_sas(tmp_path / "adx.xpt", encoding="utf-8")
    assert list(found["SITE"]) == ["Zürich", ""]
    np.testing.assert_allclose(found["AVAL"], [-0.123456789, np.nan], rtol=1e-14)
    np.testing.assert_equal(found["ADT"].to_numpy(), [366, np.nan])
    assert (tmp_path / "adx.csv").read_text().splitlines()[1] == "Zürich,-0.12345679,1961-01-01,"


def test_the_file_is_version_5_and_holds_no_time_of_writing(tmp_path):
    pytest.importorskip("pyreadstat")
    write_datasets(tmp_path, dataset())
    content = (tmp_path / "adx.xpt").read_bytes()
    assert content.startswith(b"HEADER RECORD*******LIBRARY HEADER RECORD")
    assert content.count(b"01JAN60:00:00:00") == 4
    assert content.count(b":") == 12


def test_long_text_is_cut_between_characters(tmp_path):
    pytest.importorskip("pyreadstat")
    with pytest.warns(VfcortexWarning, match="SITE is cut"):
        write_datasets(tmp_path, dataset("x" + "é" * 150))
    assert pd.read_sas(tmp_path / "adx.xpt", encoding="utf-8")["SITE"][0] == "x" + "é" * 99


def test_without_pyreadstat_the_csv_is_written_and_the_remedy_named(tmp_path, monkeypatch):
    (tmp_path / "adx.xpt").write_text("from an earlier run")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.warns(VfcortexWarning, match=r"pip install .*sas"):
        write_datasets(tmp_path, dataset())
    assert [path.name for path in tmp_path.iterdir()] == ["adx.csv"]
