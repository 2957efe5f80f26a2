"""GIFTI time series, streamed so that only the wanted vertices are ever held.

nibabel holds the whole file, ten times what visual cortex needs, and expands XML entities.
Decoding is most of a visit's time, hence isal and pybase64 in place of the standard library.
"""

import gzip
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.parsers import expat

import numpy as np
from isal import isal_zlib
from pybase64 import b64decode

from vfcortex.arrays import Array
from vfcortex.errors import InputError

# Bytes parsed at once: of a whole series, and when only its first array is wanted.
_CHUNK = 2**20
_HEADER_CHUNK = 2**14
_MAX_ARRAY_BYTES = 2**32  # enough for a whole hemisphere's run in one array
_TYPES = {"UINT8": "u1", "INT16": "i2", "INT32": "i4", "FLOAT32": "f4", "FLOAT64": "f8"}
_SIDES = {"CortexLeft": "lh", "CortexRight": "rh"}


@dataclass(frozen=True)
class Header:
    """The size of a file of time series or maps, and ``lh`` or ``rh`` if it states its side."""

    n_vertices: int
    n_volumes: int
    hemi: str | None


class _Parser:
    """Collects each data array's attributes and text as the XML goes by."""

    def __init__(self, path: Path, chunk: int = _CHUNK) -> None:
        self.path, self._chunk = path, chunk
        self.declared = 0
        self.hemi: str | None = None
        self.attributes: dict[str, str] = {}
        self._text: list[str] = []
        self._name = ""
        self._ready: list[tuple[dict[str, str], str]] = []

    def __iter__(self) -> Iterator[tuple[dict[str, str], str]]:
        xml = expat.ParserCreate()
        xml.buffer_text, xml.buffer_size = True, self._chunk
        xml.StartElementHandler, xml.EndElementHandler = self._start, self._end
        xml.CharacterDataHandler = self._text.append
        xml.EntityDeclHandler = self._refuse_entity
        with (gzip.open if self.path.suffix == ".gz" else open)(self.path, "rb") as file:
            while True:
                chunk = file.read(self._chunk)
                xml.Parse(chunk, not chunk)
                yield from self._ready
                self._ready.clear()
                if not chunk:
                    return

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._text.clear()
        if tag == "GIFTI":
            self.declared = int(attributes["NumberOfDataArrays"])
        elif tag == "DataArray":
            self.attributes = attributes

    def _end(self, tag: str) -> None:
        text = "".join(self._text)
        self._text.clear()
        if tag == "Data":
            self._ready.append((self.attributes, text))
        elif tag == "Name":
            self._name = text.strip()
        elif tag == "Value" and self._name == "AnatomicalStructurePrimary":
            self.hemi = _SIDES.get(text.strip(), self.hemi)

    def _refuse_entity(self, *_: object) -> None:
        raise ValueError("it declares XML entities, which are never expanded")


def _shape(attributes: dict[str, str]) -> tuple[int, int]:
    if attributes.get("Intent") in ("NIFTI_INTENT_POINTSET", "NIFTI_INTENT_TRIANGLE"):
        raise ValueError("it holds a surface, not values on one")
    columns = int(attributes["Dim1"]) if int(attributes["Dimensionality"]) > 1 else 1
    return int(attributes["Dim0"]), columns


def _bytes(text: str) -> bytes:
    try:
        return b64decode(text, validate=True)  # only this path is vectorised
    except ValueError:
        return b64decode(text)  # some writers wrap their lines


def _decode(attributes: dict[str, str], text: str) -> Array:
    shape = _shape(attributes)
    order = ">" if attributes.get("Endian") == "BigEndian" else "<"
    dtype = np.dtype(order + _TYPES[attributes["DataType"].removeprefix("NIFTI_TYPE_")])
    size = shape[0] * shape[1] * dtype.itemsize
    if not 0 < size <= _MAX_ARRAY_BYTES:
        raise ValueError("a data array is empty or over the limit of 4 GiB")
    match attributes["Encoding"]:
        case "GZipBase64Binary":
            stream = isal_zlib.decompressobj(isal_zlib.MAX_WBITS | 32)
            values = np.frombuffer(stream.decompress(_bytes(text), size + 1), dtype)
            if not stream.eof:
                raise ValueError("a data array does not have its stated size")
        case "Base64Binary":
            values = np.frombuffer(_bytes(text), dtype)
        case "ASCII":
            values = np.array(text.split(), float)
        case other:
            raise ValueError(f"its encoding, {other}, is not supported")
    by_column = attributes.get("ArrayIndexingOrder") == "ColumnMajorOrder"
    return values.reshape(shape, order="F" if by_column else "C")


def read_header(path: Path) -> Header:
    """The file's size and side, from its first data array."""
    parser = _Parser(path, _HEADER_CHUNK)
    for attributes, _ in parser:
        vertices, columns = _shape(attributes)
        return Header(vertices, parser.declared * columns, parser.hemi)
    raise ValueError("it holds no data")


def read_series(path: Path, vertices: Array | slice) -> Array:
    """The chosen vertices, as float32 (vertex, volume)."""
    parser = _Parser(path)
    volumes, sizes = [], set()
    for attributes, text in parser:
        values = _decode(attributes, text)
        sizes.add(len(values))
        volumes.append(values[vertices].T.astype(np.float32))
        if len(sizes) > 1 or len(volumes) > parser.declared:
            break
    if len(sizes) != 1 or len(volumes) != parser.declared:
        raise InputError(path, "its data arrays do not match its header", "Restore the file")
    return np.concatenate(volumes).T
