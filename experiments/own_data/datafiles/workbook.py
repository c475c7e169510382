"""Excel workbooks: the sheet that has the columns, and its rows."""

import itertools
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any, BinaryIO
from zipfile import BadZipFile, ZipFile

import openpyxl
from openpyxl.utils.escape import unescape
from openpyxl.utils.exceptions import InvalidFileException

from experiments.own_data.datafiles.columns import Conventions, RawColumn, marks_in
from experiments.own_data.datafiles.table import EVERY, HEAD, find_header, read_columns
from inla_core import InputError
from inla_core.formula.rows import listed

_STRICT = b"http://purl.oclc.org/ooxml/"
_START = 4096
"""A part of a workbook names its standard within this many bytes."""
_DAMAGE = (
    BadZipFile,
    InvalidFileException,
    zlib.error,
    EOFError,
    LookupError,
    NotImplementedError,
    OSError,
    SyntaxError,
    TypeError,
    ValueError,
)


def read_workbook(
    file: BinaryIO, wanted: Sequence[str], conventions: Conventions, sheet: str | None
) -> list[RawColumn]:
    """The columns called `wanted` in an xlsx workbook.

    Args:
        file: The open file.
        wanted: The names of the columns.
        conventions: Gains the decimal marks seen in cells of text, and notes.
        sheet: The sheet to read. By default it is the one that has the columns.
    """
    try:
        _refuse_strict(file)
        # openpyxl warns of styles and extensions that it skips, which hold no data.
        with (
            warnings.catch_warnings(action="ignore"),
            closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
        ):
            return _read({page.title: page for page in book.worksheets}, wanted, conventions, sheet)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"it is not an xlsx workbook, or is damaged ({error}). Save it as xlsx or CSV"
        ) from None


def _refuse_strict(file: BinaryIO) -> None:
    """openpyxl finds no sheets under the Strict standard's names, and does not say why."""
    with ZipFile(file) as archive:
        for name in {"_rels/.rels", "xl/workbook.xml"}.intersection(archive.namelist()):
            with archive.open(name) as part:
                if _STRICT in part.read(_START):
                    raise InputError(
                        'it is a "Strict Open XML" workbook, which cannot be read. '
                        "Save it as an ordinary Excel workbook, or as CSV"
                    )


def _rows(page: Any) -> Iterator[Sequence[Any]]:
    # Some programs record a sheet's size wrongly, and the rest would be cut off.
    page.reset_dimensions()
    for row in page.iter_rows(values_only=True):
        # A workbook spells a carriage return _x000D_, and other control characters likewise.
        yield [unescape(cell) if isinstance(cell, str) and "_x" in cell else cell for cell in row]


def _read(
    pages: dict[str, Any], wanted: Sequence[str], conventions: Conventions, sheet: str | None
) -> list[RawColumn]:
    if sheet is not None and sheet not in pages:
        raise InputError(f"it has no sheet {sheet!r}. Its sheets are: {listed(pages, 30)}")
    titles = list(pages) if sheet is None else [sheet]
    heads = {title: list(itertools.islice(_rows(pages[title]), HEAD)) for title in titles}
    headers = {title: found for title in titles if (found := find_header(heads[title], wanted))}
    if not headers:
        raise InputError("it holds no table")
    needed = len(set(wanted) - {EVERY})
    complete = [title for title, header in headers.items() if header.matches == needed]
    if len(complete) > 1:
        raise InputError(f"the sheets {listed(complete)} all have the columns. Choose with --sheet")
    title = max(headers, key=lambda title: headers[title].rank)
    if len(titles) > 1:
        conventions.notes.append(f"Read the sheet {title!r}.")
    conventions.seen = marks_in(heads[title][headers[title].position + 1 :])
    return read_columns(_rows(pages[title]), headers[title], wanted, conventions.notes)
