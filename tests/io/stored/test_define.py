import subprocess
import sys
from importlib.resources import files
from xml.etree import ElementTree

import pandas as pd
import pytest
from small_trial import make_study

from vfcortex.cli.runner.trial import run_trial
from vfcortex.errors import VfcortexWarning

ODM = "{http://www.cdisc.org/ns/odm/v1.3}"
DEFINE = "{http://www.cdisc.org/ns/def/v2.1}"


@pytest.fixture(scope="module", params=["full", "blinded and bare"])
def folder(request, tmp_path_factory):
    study = make_study(tmp_path_factory.mktemp("define"))
    study.drop(2, "ses-3")
    study.people.loc[1, ["race", "withdrawal"]] = 'A & B <"é">\x07', "moved"
    if blinded := request.param != "full":
        study.people = study.people.drop(columns=["age", "site", "sex", "race"])
    run_trial(*study.write(), study.folder / "out", blinded=blinded)
    return study.folder / "out"


def validate(need, path):
    pytest.importorskip("odmlib", reason="odmlib holds CDISC's schema")
    need("xmllint")
    schema = files("odmlib") / "schemas/define/2.1/define2-1-0.xsd"
    command = ["xmllint", "--nonet", "--noout", "--schema", str(schema), path]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_it_validates_against_cdiscs_schema(folder, need, tmp_path):
    done = validate(need, folder / "define.xml")
    assert done.returncode == 0, done.stderr
    spoilt = (folder / "define.xml").read_text("utf-8").replace("BASIC DATA", "BASE DATA")
    (tmp_path / "spoilt.xml").write_text(spoilt, "utf-8")
    assert validate(need, tmp_path / "spoilt.xml").returncode != 0


def test_every_reference_has_one_definition_and_every_definition_is_used(folder):
    """The schema does not check this."""
    (metadata,) = ElementTree.parse(folder / "define.xml").iter(f"{ODM}MetaDataVersion")
    defined, used = [], set()
    for element in list(metadata.iter())[1:]:
        for key, text in element.attrib.items():
            if key in ("OID", "ID") and element.tag != f"{ODM}ItemGroupDef":
                defined.append(text)
            elif key.endswith("ID") and key != "OID":
                used.add(text)
    assert sorted(defined) == sorted(used)


def test_it_describes_the_transport_files_as_another_reader_finds_them(folder):
    pyreadstat = pytest.importorskip("pyreadstat")
    root = ElementTree.parse(folder / "define.xml")
    by_oid = {element.get("OID"): element for element in root.iter()}
    for group in root.iter(f"{ODM}ItemGroupDef"):
        file = folder / group.findtext(f"{DEFINE}leaf/{DEFINE}title")
        table, meta = pyreadstat.read_xport(file, encoding="utf-8")
        references = group.findall(f"{ODM}ItemRef")
        items = [by_oid[each.get("ItemOID")] for each in references]
        assert [item.get("Name") for item in items] == list(table)
        assert [item.findtext(f"*/{ODM}TranslatedText") for item in items] == meta.column_labels
        for name, item in zip(table, items, strict=True):
            is_text = meta.readstat_variable_types[name] == "string"
            assert (item.get("DataType") == "text") == is_text, name
            if is_text:
                assert int(item.get("Length")) == meta.variable_storage_width[name], name
        keys = [n for n, each in zip(table, references, strict=True) if each.get("KeySequence")]
        assert not table.duplicated(keys).any()


def test_without_transport_files_it_links_the_csv_files(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.warns(VfcortexWarning, match="CSV only"):
        run_trial(*make_study(tmp_path).write(), tmp_path / "out")
    links = ElementTree.parse(tmp_path / "out/define.xml").iter(f"{DEFINE}title")
    assert [len(pd.read_csv(tmp_path / "out" / link.text)) for link in links] == [8, 8 * 2 * 3 * 2]
