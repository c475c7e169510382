"""Give a column of cells its type. Each distinct cell is looked at once."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from experiments.own_data.datafiles import cells
from inla_core import InputError

_WHOLE = re.compile(r"(0|-?[1-9][0-9]*)([.,]0{1,2})?")
_ENOUGH_VOTES = 1000
"""Once so many cells show one decimal mark, the rest of the column is not asked."""


@dataclass(frozen=True)
class RawColumn:
    """A column as the file holds it: row j has `distinct[codes[j]]`.

    Attributes:
        name: Its name in the formula.
        distinct: Each different cell, once.
        codes: Each row's place in `distinct`.
        rows: Each row's number in the file.
    """

    name: str
    distinct: list[Any]
    codes: NDArray[Any]
    rows: NDArray[Any]

    def cell(self, code: int) -> str:
        """Where `distinct[code]` first stands and what it holds, for a message."""
        row = self.rows[np.argmax(self.codes == code)]
        return f"column {self.name}, row {row}, has {cells.clean(self.distinct[code])!r}"


@dataclass
class Conventions:
    """What is known of how the file writes numbers.

    Attributes:
        decimal: The decimal mark that the user gave.
        separator: What parts a text file's cells.
        seen: The decimal marks that the file's first rows show beyond doubt.
        notes: What was assumed so far.
    """

    decimal: str | None = None
    separator: str = ""
    seen: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)


def typed(column: RawColumn, as_label: bool, conventions: Conventions) -> NDArray[Any]:
    """Floats for a column of numbers, and otherwise objects, with None where a cell is missing.

    A word among numbers stays a word beside them, for the formula to refuse by its row.

    Args:
        column: The cells.
        as_label: Whether the formula uses them only as names, so that 01 and 1 differ.
        conventions: How the file writes numbers.
    """
    values = [cells.clean(cell) for cell in column.distinct]
    texts = {k: value for k, value in enumerate(values) if isinstance(value, str)}
    for code, text in list(texts.items()):
        if cells.ERROR.fullmatch(text):
            raise InputError(f"{column.cell(code)}, a spreadsheet error. Correct or empty the cell")
        if text in cells.MISSING:
            values[code] = None
            del texts[code]
    if texts:
        others = [value for value in values if value is not None and not isinstance(value, str)]
        read = _labels(texts, others) if as_label else _meanings(column, texts, others, conventions)
        for code, value in read.items():
            values[code] = value
    plain = (float, type(None)) if as_label else (int, float, type(None))
    if all(type(value) in plain for value in values):
        return np.array(values, dtype=float)[column.codes]
    return np.fromiter(values, dtype=object, count=len(values))[column.codes]


def _labels(texts: dict[int, str], others: list[Any]) -> dict[int, Any]:
    """Whole numbers as numbers, so that they sort as such. 01 and 1, or 1.1 and 1.10, differ."""
    wholes = {code: len(text) < 100 and _WHOLE.fullmatch(text) for code, text in texts.items()}
    read: dict[int, Any] = {code: int(found[1]) for code, found in wholes.items() if found}
    if len(read) < len(texts) and not others:
        # Such as doses of 0.5, 2 and 10 in factor(dose).
        amounts = {code: cells.number(text, ".") for code, text in texts.items()}
        if all(f"{amounts[k]}" == text for k, text in texts.items() if k not in read):
            return amounts | read if None not in amounts.values() else read
    return read


def _meanings(
    column: RawColumn, texts: dict[int, str], others: list[Any], conventions: Conventions
) -> dict[int, Any]:
    if all(text.lower() in cells.TRUTHS for text in texts.values()):
        return {code: cells.TRUTHS[text.lower()] for code, text in texts.items()}
    if all(isinstance(other, datetime.date) for other in others) and all(
        map(cells.iso_date, texts.values())
    ):
        return {code: cells.iso_date(text) for code, text in texts.items()}
    mark = conventions.decimal or _decimal_mark(column, texts, conventions)
    numbers = {code: cells.number(text, mark) for code, text in texts.items()}
    read = {code: value for code, value in numbers.items() if value is not None}
    missing = {code: None for code, text in texts.items() if text.lower() in cells.MISSING_NUMBER}
    return read | missing if read or others else {}


def _decimal_mark(column: RawColumn, texts: dict[int, str], conventions: Conventions) -> str:
    """The column's own evidence comes first, and then the file's. 1,234 alone is refused."""
    marked = {code: text for code, text in texts.items() if "," in text or "." in text}
    commas = any("," in text for text in marked.values())
    if not commas and conventions.separator == ",":
        return "."
    votes, doubtful = {".": 0, ",": 0}, None
    for code, text in marked.items():
        if mark := cells.decimal_mark(text):
            votes[mark] += 1
            if votes[mark] > _ENOUGH_VOTES:
                break
        elif doubtful is None and cells.number(text, ".") is not None:
            doubtful = code
    if any(votes.values()) or doubtful is None:
        return max(votes, key=votes.__getitem__)
    seen, european = conventions.seen, conventions.separator == ";"
    if not commas and "," not in seen and (seen or not european):
        return "."
    if seen == {"."} or (seen == {","} and european):
        (mark,) = seen
        value = cells.number(texts[doubtful], mark)
        conventions.notes.append(
            f"Read {texts[doubtful]} in {column.name} as {value:.15g}, since other columns "
            f"have {mark!r} as the decimal mark. --decimal sets it."
        )
        return mark
    readings = " or ".join(f"{cells.number(texts[doubtful], mark):.15g}" for mark in ".,")
    raise InputError(
        f"{column.cell(doubtful)}, which may be {readings}. Give the decimal mark, "
        "with --decimal . or --decimal ,"
    )


def marks_in(rows: Sequence[Sequence[Any]]) -> set[str]:
    """The decimal marks that the cells of `rows` show beyond doubt."""
    texts = {cells.clean(cell) for row in rows for cell in row if isinstance(cell, str)}
    return {mark for text in texts if (mark := cells.decimal_mark(text))}
