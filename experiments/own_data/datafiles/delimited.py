"""CSV, TSV and their kin: the encoding, the separator and the rows."""

import codecs
import csv
import io
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import BinaryIO

from experiments.own_data.datafiles import cells
from experiments.own_data.datafiles.columns import Conventions, RawColumn, marks_in
from experiments.own_data.datafiles.table import HEAD, Header, find_header, read_columns
from inla_core import InputError
from inla_core.limits import LIMITS, check_limit

SEPARATORS = ",;\t| "
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGE = "Text that is not UTF-8 was read as Windows-1252. --encoding names another code page."


def read_delimited(
    file: BinaryIO, wanted: Sequence[str], conventions: Conventions, encoding: str | None
) -> list[RawColumn]:
    """The columns called `wanted` in a text file.

    Args:
        file: The open file.
        wanted: The names of the columns.
        conventions: Gains the separator, the decimal marks seen, and notes.
        encoding: The code page that the user named, if any.
    """
    found = _encoding(file.read(4096), encoding)
    _check_length(file)
    errors = "surrogateescape" if found.startswith("utf-8") and not encoding else "strict"
    try:
        with io.TextIOWrapper(file, found, errors, newline=None) as text:
            head = list(itertools.islice(text, HEAD))
            try:
                columns = _read(head, text, wanted, conventions)
            except InputError as error:
                if any(map(cells.is_undecoded, head)):
                    raise InputError(f"{error}. {_CODE_PAGE[:-1]}") from None
                raise
    except UnicodeError:
        raise InputError(f"the text is not valid {found}. Name its own with --encoding") from None
    if any(cells.is_undecoded(cell) for column in columns for cell in column.distinct):
        conventions.notes.append(_CODE_PAGE)
    return columns


def _encoding(start: bytes, given: str | None) -> str:
    """From a byte-order mark, the user's word, or the zero bytes that UTF-16 puts in ASCII."""
    if given:
        try:
            "".encode(given)
        except (LookupError, ValueError):
            raise InputError(f"unknown encoding {given!r}. Examples: cp1250, shift_jis") from None
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if given:
        return given
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    if sum(byte < 9 or 13 < byte < 26 for byte in start) > len(start) / 20:
        raise InputError("it is not text, xlsx or Parquet. Save the data as CSV")
    return "utf-8"


def _check_length(file: BinaryIO) -> None:
    """Count the lines of a long file before any is kept."""
    lines, size = 0, file.seek(0, io.SEEK_END)
    file.seek(0)
    if size > LIMITS["rows"]:
        while block := file.read(1 << 22):
            lines += block.count(b"\n") or block.count(b"\r")
        file.seek(0)
    if lines > LIMITS["rows"] + HEAD:
        check_limit("rows", lines - 1)


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.strip(" \n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _checked(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """The rows. A quotation mark that is never closed would swallow all that follows it."""
    ended, number = False, 0

    def watched() -> Iterator[str]:
        nonlocal ended
        yield from lines
        ended = True

    try:
        for row in _split(watched(), separator):
            if ended:
                raise csv.Error
            number += 1
            if len(row) > 2 and "\n" in (joined := "".join(row)):
                # Two stray marks, rows apart, would fold the rows between them into one cell.
                inner = joined.split("\n")[1:-1]
                if inner and all(line.count(separator) >= len(row) - 1 for line in inner):
                    raise csv.Error
            yield row
    except csv.Error:
        raise InputError(
            f"a quotation mark that opens in or after row {max(number, 1)} is not closed"
        ) from None


def _read(
    head: list[str], rest: Iterable[str], wanted: Sequence[str], conventions: Conventions
) -> list[RawColumn]:
    """Try each separator on the first lines, and read all rows with the one that fits best."""
    layouts: list[tuple[Header, str, list[list[str]]]] = []
    for separator in SEPARATORS:
        try:
            rows = list(_split(head, separator))
        except csv.Error:
            continue
        if not (header := find_header(rows, wanted)):
            raise InputError("it holds no table")
        layouts.append((header, separator, rows))
    if not layouts:
        raise InputError("its first rows have a cell too long to read. Is it a table?")

    def merit(layout: tuple[Header, str, list[list[str]]]) -> tuple[int, bool, bool, int]:
        """Spaces part words too, so they count as the separator only if the rows bear that out."""
        header, separator, rows = layout
        extra = [len(row) - len(header.names) for row in rows[header.position + 1 :] if any(row)]
        even = 2 * sum(more in (0, 1) for more in extra) >= len(extra)
        matches = header.matches if even or separator != " " else 0
        return matches, even and len(header.names) > 1, separator != " ", header.rank[1]

    header, separator, rows = max(layouts, key=merit)
    body = [row for row in rows[header.position + 1 :] if any(row)]
    if _has_row_names(header, body) and (separator != "," or head[-1].startswith('"')):
        header = replace(header, names=["", *header.names])
        conventions.notes.append("The first cell of each row has no header, and is its row name.")
    conventions.separator, conventions.seen = separator, marks_in(body)
    every_row = _checked(itertools.chain(head, rest), separator)
    return read_columns(every_row, header, wanted, conventions.notes, separator)


def _has_row_names(header: Header, body: list[list[str]]) -> bool:
    """R's write.table gives each row a name, and the header no cell for it."""
    return (
        bool(header.names[0])
        and all(len(row) == len(header.names) + 1 for row in body)
        and 2 * sum(bool(row[-1].strip()) for row in body) > len(body)
        and len({row[0] for row in body}) == len(body) > 1
    )
