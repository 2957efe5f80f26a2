"""Opening a user's text file, whatever its encoding and line ends, gzipped or not."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError

MAX_BYTES = 2**30  # once unpacked, since the text is held in memory
# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What Windows and old Macs save text as.
_CODE_PAGES = [*(f"cp{n}" for n in (*range(1250, 1259), 932, 949, 950)), "gb18030", "mac_roman"]
_SAVE_AGAIN = "Save it as UTF-8 text or as .xlsx"


def read_bytes(path: StrPath) -> bytes:
    """A file's content, decompressed if it is gzipped. Refuses more than `MAX_BYTES`."""
    try:
        check_size(path, Path(path).stat().st_size)
        with Path(path).open("rb") as file:
            if file.peek(2)[:2] != b"\x1f\x8b":
                return file.read()
            content = bytearray()
            with gzip.open(file) as unpacked:
                while piece := unpacked.read(2**24):
                    content += piece
                    check_size(path, len(content))
            return bytes(content)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(path, f"is a damaged gzip file ({error})", "Copy it again") from error
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror})", "Check the path") from error


def check_size(path: StrPath, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            path,
            f"holds more than the limit of {MAX_BYTES / 2**20:g} MiB",
            "Check that it is the file meant, or split it",
        )


def decode(path: StrPath, content: bytes) -> tuple[str, str | None]:
    """Text with Unix line ends, and the code page if one had to be guessed."""
    guessed = None
    encoding = _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(path, f"is damaged {encoding.upper()} text", _SAVE_AGAIN) from error
        content = content.removeprefix(codecs.BOM_UTF8)
        guessed = _code_page(content)
        text = content.decode(guessed, errors="replace")
    # Joined files carry a mark at each seam, and DOS programs pad the end.
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(path, "is not a text file", _SAVE_AGAIN)
    if "\r" in text:
        text = re.sub(r"\r+\n", "\n", text).replace("\r", "\n")
    return text, guessed


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows itself by the zero half of each ASCII character.
    even, odd = content[:400:2].count(0), content[1:400:2].count(0)
    if min(even, odd) * 8 < max(even, odd) > len(content[:400]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(content: bytes) -> str:
    # A stray byte does not make the rest of a UTF-8 file something else.
    mended = content.decode(errors="replace")
    if 4 * mended.count("\ufffd") < len(re.findall(r"[^\x00-\x7f]", mended)):
        return "utf-8"
    # Western text has its accents one or two at a time, which is too little for a detector.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", content):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(content, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
