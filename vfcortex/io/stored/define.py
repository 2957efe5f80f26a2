"""Describing ADaM data sets in CDISC's Define-XML 2.1.

The standard library writes it, so that it needs no optional package. The tests validate it against
CDISC's schema.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import pandas as pd

from vfcortex.arrays import StrPath
from vfcortex.io.stored.adam import DATE_FORMAT, MAX_TEXT_BYTES, Dataset
from vfcortex.io.stored.atomic import write_text
from vfcortex.version import __version__

_NAMESPACES = {
    "xmlns": "http://www.cdisc.org/ns/odm/v1.3",
    "xmlns:def": "http://www.cdisc.org/ns/def/v2.1",
    "xmlns:xlink": "http://www.w3.org/1999/xlink",
}
# The schema requires a time. As in the transport files it is SAS's epoch, so that the same inputs
# give the same bytes.
_CREATED = "1960-01-01T00:00:00"
_STANDARD = "STD.ADaMIG"
_FLOAT_DIGITS = 8  # significant, as the CSV files hold
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
# The order in which the schema wants the definitions.
_ORDER = (
    *("def:Standards", "def:ValueListDef", "def:WhereClauseDef", "ItemGroupDef", "ItemDef"),
    *("CodeList", "MethodDef"),
)


def write_define(
    path: StrPath, datasets: Sequence[Dataset], files: Sequence[Path], study_id: str, about: str
) -> Path:
    """Write define.xml.

    Parameters
    ----------
    files
        What `write_datasets` wrote, beside ``path``. Transport files are linked if there are any.
    about
        The study's description.
    """
    root = Element("ODM", _NAMESPACES | {"def:Context": "Other"})
    root.attrib |= {"ODMVersion": "1.3.2", "FileType": "Snapshot", "FileOID": f"DEF.{study_id}"}
    root.attrib |= {"CreationDateTime": _CREATED, "SourceSystem": "vfcortex"}
    root.set("SourceSystemVersion", __version__)
    study = _add(root, "Study", OID=f"STUDY.{study_id}")
    names = _add(study, "GlobalVariables")
    for tag in ("StudyName", "StudyDescription", "ProtocolName"):
        _add(names, tag).text = about if tag == "StudyDescription" else study_id
    metadata = _add(
        study, "MetaDataVersion", OID="MDV.1", Name=f"{study_id} ADaM", def_DefineVersion="2.1.0"
    )
    guide = {"Name": "ADaMIG", "Type": "IG", "Version": "1.3", "Status": "Final"}
    _add(_add(metadata, "def:Standards"), "def:Standard", OID=_STANDARD, **guide)
    for dataset in datasets:
        own = [file for file in files if file.stem == dataset.name.lower()]
        _add_dataset(metadata, dataset, max(own, key=lambda file: file.suffix == ".xpt").name)
    metadata[:] = sorted(metadata, key=lambda element: _ORDER.index(element.tag))
    ElementTree.indent(root)
    text = _NOT_XML.sub(" ", ElementTree.tostring(root, "unicode"))
    return write_text(path, f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n')


def _add(parent: Element, tag: str, **attributes: object) -> Element:
    """A new child. An attribute's ``prefix_`` becomes ``prefix:``, and None leaves it out."""
    given = {key.replace("_", ":"): str(v) for key, v in attributes.items() if v is not None}
    return ElementTree.SubElement(parent, tag, given)


def _describe(parent: Element, text: str) -> Element:
    _add(_add(parent, "Description"), "TranslatedText", xml_lang="en").text = text
    return parent


def _add_dataset(metadata: Element, dataset: Dataset, file: str) -> None:
    by_subject = dataset.parameters is None
    group = _add(
        metadata,
        "ItemGroupDef",
        OID=f"IG.{dataset.name}",
        Name=dataset.name,
        SASDatasetName=dataset.name,
        Repeating="No" if by_subject else "Yes",
        IsReferenceData="No",
        Purpose="Analysis",
        def_Structure=f"One record per {', '.join(dataset.keys)}",
        def_StandardOID=_STANDARD,
        def_ArchiveLocationID=f"LF.{dataset.name}",
    )
    _describe(group, dataset.label)
    for number, (name, column) in enumerate(dataset.table.items(), 1):
        variable, key = dataset.variables[name], f"{dataset.name}.{name}"
        _add(
            group,
            "ItemRef",
            ItemOID=f"IT.{key}",
            OrderNumber=number,
            Mandatory="Yes" if name in dataset.keys else "No",
            KeySequence=dataset.keys.index(name) + 1 if name in dataset.keys else None,
            MethodOID=_method(metadata, key, variable.source)
            if variable.origin == "Derived"
            else None,
        )
        item = _item(metadata, key, name, column, variable.sas_label)
        if variable.coded and column.notna().any():
            _add(item, "CodeListRef", CodeListOID=_code_list(metadata, key, column))
        origin = _add(item, "def:Origin", Type=variable.origin, Source="Sponsor")
        if variable.origin == "Assigned":
            _describe(origin, variable.source)
        if name == "AVAL" and dataset.parameters:
            _add(item, "def:ValueListRef", ValueListOID=_value_list(metadata, dataset))
    kind = "SUBJECT LEVEL ANALYSIS DATASET" if by_subject else "BASIC DATA STRUCTURE"
    _add(group, "def:Class", Name=kind)
    _add(_add(group, "def:leaf", ID=f"LF.{dataset.name}", xlink_href=file), "def:title").text = file


def _item(metadata: Element, key: str, name: str, column: pd.Series, label: str) -> Element:
    item = _add(metadata, "ItemDef", OID=f"IT.{key}", Name=name, SASFieldName=name, **_type(column))
    return _describe(item, label)


def _type(column: pd.Series) -> dict[str, object]:
    """ADaM holds a date as a number of days."""
    if pd.api.types.is_datetime64_any_dtype(column):
        return {"DataType": "integer", "Length": 8, "def_DisplayFormat": DATE_FORMAT}
    if pd.api.types.is_integer_dtype(column):
        return {"DataType": "integer", "Length": 8}
    if pd.api.types.is_numeric_dtype(column):
        return {
            "DataType": "float",
            "Length": 2 * _FLOAT_DIGITS,
            "SignificantDigits": _FLOAT_DIGITS,
        }
    longest = max((len(text.encode()) for text in column.dropna()), default=1)
    return {"DataType": "text", "Length": min(max(longest, 1), MAX_TEXT_BYTES)}


def _method(metadata: Element, key: str, how: str) -> str:
    _describe(_add(metadata, "MethodDef", OID=f"MT.{key}", Name=key, Type="Computation"), how)
    return f"MT.{key}"


def _code_list(metadata: Element, key: str, column: pd.Series) -> str:
    """The values that occur. They are not tied to a release of CDISC's controlled terminology."""
    codes = _add(
        metadata, "CodeList", OID=f"CL.{key}", Name=key, DataType="text", def_IsNonStandard="Yes"
    )
    for value in column.dropna().unique():
        _add(codes, "EnumeratedItem", CodedValue=value)
    return f"CL.{key}"


def _value_list(metadata: Element, dataset: Dataset) -> str:
    """Value-level metadata: what ``AVAL`` is for each parameter."""
    values = _add(metadata, "def:ValueListDef", OID=f"VL.{dataset.name}.AVAL")
    for number, (code, how) in enumerate((dataset.parameters or {}).items(), 1):
        key, rows = f"{dataset.name}.AVAL.{code}", dataset.table[dataset.table["PARAMCD"] == code]
        reference = _add(values, "ItemRef", ItemOID=f"IT.{key}", OrderNumber=number, Mandatory="No")
        reference.set("MethodOID", _method(metadata, key, how))
        _add(reference, "def:WhereClauseRef", WhereClauseOID=f"WC.{key}")
        clause = _add(metadata, "def:WhereClauseDef", OID=f"WC.{key}")
        parameter = f"IT.{dataset.name}.PARAMCD"
        check = _add(clause, "RangeCheck", Comparator="EQ", SoftHard="Soft", def_ItemOID=parameter)
        _add(check, "CheckValue").text = code
        item = _item(metadata, key, "AVAL", rows["AVAL"], rows["PARAM"].iloc[0])
        _add(item, "def:Origin", Type="Derived", Source="Sponsor")
    return values.attrib["OID"]
