"""A clean table, saved again in each of the ways that people and spreadsheets save one."""

import csv
import gzip
import io
import re

import openpyxl


def _text(rows, separator=",", end="\n", **options):
    out = io.StringIO()
    csv.writer(out, delimiter=separator, lineterminator=end, **options).writerows(rows)
    return out.getvalue()


def _commas(rows):
    return [[re.sub(r"^(-?\d+)\.(\d+)$", r"\1,\2", cell) for cell in row] for row in rows]


def _workbook(rows):
    book = openpyxl.Workbook()
    book.active.append(["Notes on another sheet"])
    sheet = book.create_sheet("Data")
    for row in [["Exported table"], [], *rows]:
        plain = [re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?", cell) for cell in row]
        sheet.append([float(c) if number else c for c, number in zip(row, plain, strict=True)])
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


FORMS = {
    "tabs": lambda rows: _text(rows, "\t").encode(),
    "windows": lambda rows: _text(rows, end="\r\n").encode("utf-8-sig"),
    "old mac": lambda rows: _text(rows, end="\r").encode(),
    "utf-16": lambda rows: _text(rows, "\t", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda rows: _text(rows).encode("utf-16-be"),
    "semicolons": lambda rows: ("sep=;\n" + _text(_commas(rows), ";")).encode(),
    "quoted commas": lambda rows: _text(_commas(rows), quoting=csv.QUOTE_ALL).encode(),
    "headings": lambda rows: _text(
        [[h.upper().replace("_", " ") for h in rows[0]], *rows[1:]]
    ).encode(),
    "spaces": lambda rows: _text([[f" {cell}\xa0" for cell in row] for row in rows]).encode(),
    "title": lambda rows: _text([["Study 7, für Zürich"], [], *rows]).encode("cp1252"),
    "blank rows": lambda rows: _text(
        [r for row in rows for r in ([*row, ""], [], ["", ""])]
    ).encode(),
    "columns reversed": lambda rows: _text([row[::-1] for row in rows]).encode(),
    "gzip": lambda rows: gzip.compress(_text(rows).encode()),
    "xlsx": _workbook,
}


def save_as(form, text, path):
    """Write comma-separated text in one of `FORMS`."""
    path.write_bytes(FORMS[form](list(csv.reader(text.splitlines()))))
    return path
