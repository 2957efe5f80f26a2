"""Hebrew and Arabic inside a left-to-right line, for a PDF library that draws glyphs as given.

This is the part of the Unicode bidirectional algorithm that names need: runs of right-to-left
letters, with the numbers and punctuation inside them. It has no explicit embeddings.
"""

import re
import unicodedata
from functools import cache

_CLASSES = {"R": "R", "AL": "R", "L": "L", "EN": "N", "AN": "N", "CS": "S", "ES": "S"}
_RUN = re.compile(r"R(?:[^L]*[RN])?")
_UNIT = re.compile(r"N+(?:SN+)*|.")
_MIRRORED = str.maketrans("()[]{}<>«»", ")(][}{><»«")
_LAM = "\u0644"


def visual_order(line: str) -> str:
    """A line's characters in the order in which they stand on paper, from the left."""
    if line.isascii():
        return line
    letters = _clusters(line)
    kinds = "".join(_CLASSES.get(unicodedata.bidirectional(each[0]), " ") for each in letters)
    for run in _RUN.finditer(kinds):
        start, end = run.span()
        inside = "".join(letters[start:end])
        if inside.count("(") > inside.count(")") and letters[end : end + 1] == [")"]:
            end += 1
        # A number keeps its own order within the reversed run.
        units = [unit.span() for unit in _UNIT.finditer(kinds, start, end)]
        letters[start:end] = [
            letter.translate(_MIRRORED) for a, b in reversed(units) for letter in letters[a:b]
        ]
    return "".join(letters)


def join_arabic(text: str) -> str:
    """Replace Arabic letters by the forms that they take beside their neighbours."""
    forms = _forms()
    letters = _clusters(text)
    index = 0
    bases: list[tuple[str, str]] = []
    while index < len(letters):
        pair = letters[index : index + 2]
        ligature = "".join(letter[0] for letter in pair)
        taken = pair if ligature.startswith(_LAM) and ligature in forms else pair[:1]
        bases.append(("".join(each[0] for each in taken), "".join(each[1:] for each in taken)))
        index += len(taken)
    shapes = [{}, *(forms.get(base, {}) for base, _ in bases), {}]
    joined = []
    for (base, marks), before, own, after in zip(
        bases, shapes, shapes[1:], shapes[2:], strict=False
    ):
        back = "initial" in before and "final" in own
        ahead = "initial" in own and "final" in after
        form = ("medial" if ahead else "final") if back else ("initial" if ahead else "isolated")
        joined.append(own.get(form, base) + marks)
    return "".join(joined)


def _clusters(text: str) -> list[str]:
    """Letters, each with its combining marks."""
    clusters: list[str] = []
    for character in text:
        if clusters and unicodedata.combining(character):
            clusters[-1] += character
        else:
            clusters.append(character)
    return clusters


@cache
def _forms() -> dict[str, dict[str, str]]:
    """Each letter's presentation forms, from the Unicode database."""
    forms: dict[str, dict[str, str]] = {}
    for code in (*range(0xFB50, 0xFBD3), *range(0xFBFC, 0xFC00), *range(0xFE80, 0xFEFD)):
        if decomposition := unicodedata.decomposition(chr(code)):
            form, *parts = decomposition.split()
            base = "".join(chr(int(part, 16)) for part in parts)
            forms.setdefault(base, {})[form.strip("<>")] = chr(code)
    return forms
