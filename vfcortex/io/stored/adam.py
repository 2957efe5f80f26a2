"""Writing ADaM data sets, as CSV and as SAS transport (version 5) files."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError, warn
from vfcortex.io.stored.atomic import replacing, write_text
from vfcortex.io.tables.writing import to_text

_MAX_TEXT_BYTES = 200
_MAX_LABEL = 40
_SAS_EPOCH = pd.Timestamp("1960-01-01")
# The library's and the member's headers, seven records in all, each hold two times of writing.
_HEADER_BYTES = 7 * 80
_TIME = re.compile(rb"\d\d[A-Z]{3}\d\d:\d\d:\d\d:\d\d")
_FIXED_TIME = b"01JAN60:00:00:00"


@dataclass(frozen=True, eq=False)
class Dataset:
    """A table of text, numbers and dates, with a label for it and for each of its columns."""

    name: str
    label: str
    table: pd.DataFrame
    labels: Mapping[str, str]


def write_datasets(folder: StrPath, datasets: list[Dataset]) -> list[Path]:
    """Write each data set as ``<name>.csv`` and, if pyreadstat is installed, as ``<name>.xpt``."""
    stems = [(Path(folder) / dataset.name.lower(), dataset) for dataset in datasets]
    written = [
        write_text(stem.with_suffix(".csv"), to_text(dataset.table, separator=",", missing=""))
        for stem, dataset in stems
    ]
    try:
        return written + [_write_xpt(stem.with_suffix(".xpt"), dataset) for stem, dataset in stems]
    except ImportError:
        warn(
            "The ADaM data sets were written as CSV only: SAS transport files need pyreadstat. "
            'Install it with: pip install ".[sas]"'
        )
    for stem, _ in stems:
        # An earlier run's file would pass for this one's.
        stem.with_suffix(".xpt").unlink(missing_ok=True)
    return written


def _write_xpt(path: Path, dataset: Dataset) -> Path:
    import pyreadstat

    table, formats = dataset.table.copy(), {}
    for name, column in dataset.table.items():
        if pd.api.types.is_datetime64_any_dtype(column):
            table[name], formats[name] = (column - _SAS_EPOCH) / pd.Timedelta(days=1), "DATE9."
        elif pd.api.types.is_numeric_dtype(column):
            table[name] = column.astype(float)
        else:
            table[name] = _fitted(path, name, column.astype(object).fillna(""))
    labels = [_ascii(dataset.labels[name])[:_MAX_LABEL] for name in table]
    with replacing(path) as scratch:
        try:
            pyreadstat.write_xport(
                table,
                scratch,
                file_label=dataset.label,
                column_labels=list(labels),
                table_name=dataset.name,
                file_format_version=5,
                variable_format=formats,
            )
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
            remedy = "Check the folder's permissions and the disk's free space"
            raise InputError(path, f"cannot be written ({error})", remedy) from error
        content = scratch.read_bytes()
        header = _TIME.sub(_FIXED_TIME, content[:_HEADER_BYTES])
        scratch.write_bytes(header + content[_HEADER_BYTES:])
    return path


def _fitted(path: Path, name: str, column: pd.Series) -> pd.Series:
    """Text as UTF-8, cut between characters to the length that version 5 allows."""
    cut = column.map(lambda text: text.encode()[:_MAX_TEXT_BYTES].decode(errors="ignore"))
    if (cut != column).any():
        warn(f"{path}: {name} is cut to {_MAX_TEXT_BYTES} bytes. The CSV file has it whole.")
    return cut


def _ascii(text: str) -> str:
    return unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
