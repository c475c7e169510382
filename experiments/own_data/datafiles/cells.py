"""What a cell's text means: nothing, a number, a date, true or false, or a word."""

import datetime
import re
import unicodedata
from typing import Any

MISSING = frozenset({"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "."})
"""Cells that are missing in any column."""
MISSING_NUMBER = frozenset({"na", "n/a", "n.a.", "nan", "null"})
"""In any letter case, but only among numbers. `None` is not here: it may as well mean zero."""
ERROR = re.compile(r"#[¡¿]?[^\W\d_]{3,}(/0)?[!?]|#GETTING_DATA|Err:[0-9]{3}")
"""What a spreadsheet shows for a failed formula, in any language: #DIV/0!, #WERT!, Err:502."""
TRUTHS = {"true": True, "false": False}

_UNDECODED = re.compile("[\udc80-\udcff]")
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b\ufeff]")
_PUNCTUATION = str.maketrans("‘’“”−", "''\"\"-")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{thousands} '][0-9]{{3}})+)(?:[{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    )
    for mark, thousands in (".,", ",.")
}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_ISO_DATE = re.compile(r"[0-9]{4}[-/][0-9]{2}[-/][0-9]{2}([ T][0-9].*)?")


def is_undecoded(cell: Any) -> bool:
    """Whether `cell` holds bytes that are not UTF-8."""
    return isinstance(cell, str) and not cell.isascii() and bool(_UNDECODED.search(cell))


def clean(cell: Any) -> Any:
    """Text without stray spaces, in one Unicode form. Bytes that are not UTF-8 are Windows-1252."""
    if not isinstance(cell, str):
        return "" if cell is None else cell
    if not (cell.isascii() and cell.isprintable()):
        cell = _UNDECODED.sub(_windows_letter, _INVISIBLE.sub("", cell))
        cell = unicodedata.normalize("NFC", cell).translate(_PUNCTUATION)
    return " ".join(cell.split())


def _windows_letter(found: re.Match[str]) -> str:
    byte = found[0].encode(errors="surrogateescape")
    return byte.decode("cp1252", errors="ignore") or byte.decode("latin-1")


def number(text: str, mark: str) -> float | None:
    """The number that `text` spells with the decimal `mark`, or None.

    The other mark, a space or ' may part the thousands.
    """
    if not text.isascii():
        text = text.translate(_FULL_WIDTH)
    if _NUMBERS[mark].fullmatch(text):
        return float(text.translate(_TO_PYTHON[mark]))
    return float(text) if _INFINITY.fullmatch(text) else None


def decimal_mark(text: str) -> str | None:
    """The decimal mark under which `text` is a number, if it is one under just one of the two."""
    point, comma = number(text, "."), number(text, ",")
    if (point is None) == (comma is None):
        return None
    return "." if comma is None else ","


def iso_date(text: str) -> datetime.datetime | None:
    """The date or time that `text` spells as in 2024-01-31 or 2024/01/31, or None."""
    try:
        spelled = text.replace("/", "-")
        return datetime.datetime.fromisoformat(spelled) if _ISO_DATE.fullmatch(text) else None
    except ValueError:
        return None
