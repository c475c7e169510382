"""Open a data file by what it holds, whatever its name, and read the columns of a formula."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import pandas as pd

from experiments.own_data.datafiles.columns import Conventions, RawColumn, typed
from experiments.own_data.datafiles.delimited import read_delimited
from experiments.own_data.datafiles.table import EVERY
from inla_core import InputError
from inla_core.formula.algebra import parse_formula
from inla_core.formula.rows import FILE_ROW
from inla_core.formula.syntax import open_names
from inla_core.model.terms import FORMS

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"\xfd7zXZ": "compressed with xz. Unpack it first",
    b"%PDF-": "a PDF document. Save the data as CSV",
    b"$FL2": "an SPSS file. Save it as CSV",
    b"<stata_dta>": "a Stata file. Save it as CSV",
}


class DataFile(NamedTuple):
    """What was read from a file.

    Attributes:
        frame: The formula's columns, indexed by the row numbers that a spreadsheet would show.
        notes: What was assumed or left out.
    """

    frame: pd.DataFrame
    notes: tuple[str, ...]


def read_data(
    path: Path,
    formula: str,
    *,
    weights: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> DataFile:
    """Read a formula's columns, whose names show which row is the header. No other is looked at.

    Args:
        path: A CSV, TSV, xlsx or Parquet file.
        formula: The model's formula.
        weights: A column to read besides the formula's.
        sheet: A workbook's sheet, where several have the columns.
        decimal: The decimal mark, where the file leaves it in doubt.
        encoding: A text file's code page, where it is not Unicode or Windows-1252.
    """
    extra = () if weights is None else (weights,)
    if (names := open_names(formula)) is None:
        wanted = list(dict.fromkeys([*parse_formula(formula, FORMS).columns, *extra]))
    else:
        # What `.` and `pi` mean depends on the header, so every column is read.
        wanted = [*dict.fromkeys(n for n in (*names, *extra) if n not in ("pi", "T", "F")), EVERY]
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal takes . or , and not {decimal!r}")
    conventions = Conventions(decimal)
    try:
        with path.open("rb") as opened:
            file = opened if opened.seekable() else io.BytesIO(opened.read())
            columns = {c.name: c for c in _columns(file, wanted, conventions, sheet, encoding)}
        parsed, series = parse_formula(formula, FORMS, columns), {}
        for name in filter(columns.__contains__, (*parsed.columns, *extra)):
            if isinstance(column := columns[name], RawColumn):
                as_label = name in parsed.label_columns and name != weights
                column = pd.Series(typed(column, as_label, conventions), column.rows)
            series[name] = column
        if names is not None:
            # The others stay, empty, so that `. - note` still has a column to take away.
            series = {name: series.get(name, np.nan) for name in columns}
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    return DataFile(pd.DataFrame(series).rename_axis(FILE_ROW), tuple(conventions.notes))


def _columns(
    file: BinaryIO,
    wanted: Sequence[str],
    conventions: Conventions,
    sheet: str | None,
    encoding: str | None,
) -> Sequence[RawColumn | pd.Series]:
    start = file.read(16)
    file.seek(0)
    if not start:
        raise InputError("the file is empty")
    for mark, what in _OTHER_FORMATS.items():
        if start.startswith(mark):
            raise InputError(f"it is {what}")
    # Each library takes a while to load, and only its own files should wait for it.
    if start.startswith(b"PK\x03\x04"):
        from experiments.own_data.datafiles.workbook import read_workbook

        return read_workbook(file, wanted, conventions, sheet)
    if sheet is not None:
        raise InputError("--sheet is for xlsx workbooks, and this is not one")
    if start.startswith(b"PAR1\x15"):
        from experiments.own_data.datafiles.parquet import read_parquet

        return read_parquet(file, wanted, conventions.notes)
    return read_delimited(file, wanted, conventions, encoding)
