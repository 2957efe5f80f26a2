"""Writing ADaM data sets, as CSV and as SAS transport (version 5) files."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import pandas as pd

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError, warn
from vfcortex.io.stored.atomic import replacing, write_text
from vfcortex.io.tables.writing import to_text

MAX_TEXT_BYTES = 200  # of a text value, in version 5
_MAX_LABEL = 40  # characters of a variable's label, in version 5
DATE_FORMAT = "DATE9."  # SAS shows days since its epoch as 01JAN2025
_SAS_EPOCH = pd.Timestamp("1960-01-01")
# The library's and the member's headers, seven records in all, each hold two times of writing.
_HEADER_BYTES = 7 * 80
_TIME = re.compile(rb"\d\d[A-Z]{3}\d\d:\d\d:\d\d:\d\d")
_FIXED_TIME = b"01JAN60:00:00:00"


@dataclass(frozen=True)
class Variable:
    """What Define-XML says of a column.

    Attributes
    ----------
    origin, source
        ``Derived`` values are computed, and ``Assigned`` ones are copied in. The sentence says how,
        or from where.
    coded
        Whether its values form a code list.
    """

    label: str
    origin: Literal["Assigned", "Derived"]
    source: str
    coded: bool = False

    @property
    def sas_label(self) -> str:
        ascii_only = unicodedata.normalize("NFKD", self.label).encode("ascii", "ignore")
        return ascii_only.decode()[:_MAX_LABEL]


@dataclass(frozen=True, eq=False)
class Dataset:
    """A table of text, numbers and dates, and its description.

    Attributes
    ----------
    keys
        The columns that identify a row.
    parameters
        In the basic data structure, how ``AVAL`` is derived for each ``PARAMCD``. ADSL has none.
    """

    name: str
    label: str
    table: pd.DataFrame
    variables: Mapping[str, Variable]
    keys: Sequence[str]
    parameters: Mapping[str, str] | None = None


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
            table[name], formats[name] = (column - _SAS_EPOCH) / pd.Timedelta(days=1), DATE_FORMAT
        elif pd.api.types.is_numeric_dtype(column):
            table[name] = column.astype(float)
        else:
            table[name] = _fitted(path, name, column.astype(object).fillna(""))
    with replacing(path) as scratch:
        try:
            pyreadstat.write_xport(
                table,
                scratch,
                file_label=dataset.label,
                column_labels=[dataset.variables[name].sas_label for name in table],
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
    cut = column.map(lambda text: text.encode()[:MAX_TEXT_BYTES].decode(errors="ignore"))
    if (cut != column).any():
        warn(f"{path}: {name} is cut to {MAX_TEXT_BYTES} bytes. The CSV file has it whole.")
    return cut
