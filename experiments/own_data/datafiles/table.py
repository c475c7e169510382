"""Find the table among a file's rows: its header, its data, and what stands around them."""

import itertools
from array import array
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from experiments.own_data.datafiles import cells
from experiments.own_data.datafiles.columns import RawColumn
from inla_core import InputError
from inla_core.formula.rows import unknown_column
from inla_core.limits import LIMITS, check_limit

HEAD = 200
"""The header is looked for in this many rows."""
EVERY = "\0"
"""Among the wanted columns, this stands for all others that have a name."""

_TOTALS = frozenset(
    spelling(word) + colon
    for word in ("total", "totals", "grand total", "sum", "mean", "average", "summe", "gesamt")
    for spelling in (str.lower, str.upper, str.title, str.capitalize)
    for colon in ("", ":")
)
_FOOT = 50
"""Totals and remarks are looked for in this many rows at the end."""


@dataclass(frozen=True)
class Header:
    """The row that names the columns.

    Attributes:
        position: Its place among the file's rows, from 0.
        names: Its cells.
        matches: How many of the wanted columns it has.
    """

    position: int
    names: list[str]
    matches: int

    @property
    def rank(self) -> tuple[int, int]:
        """The better of two headers has more of the wanted columns, and then more names."""
        return self.matches, sum(map(bool, self.names))


def _filled(row: Sequence[Any]) -> list[Any]:
    return [cell for cell in map(cells.clean, row) if cell != ""]


def _is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _key(name: str) -> str:
    return cells.clean(name).casefold()


def find_header(head: Sequence[Sequence[Any]], wanted: Sequence[str]) -> Header | None:
    """The row of `head` that names most of `wanted`. Among equals, the first that is no title."""
    keys, widths = (
        {_key(name) for name in wanted if name != EVERY},
        [len(_filled(row)) for row in head],
    )
    widest = max(widths, default=0)
    if not widest:
        return None
    names = [[str(cells.clean(cell)) for cell in row] for row in head]
    matches = [len(keys.intersection(map(str.casefold, row))) for row in names]
    best = max(range(len(head)), key=lambda k: (matches[k], 2 * widths[k] > widest, -k))
    while not names[best][-1]:
        names[best].pop()
    return Header(best, names[best], matches[best])


def locate(names: Sequence[str], wanted: Sequence[str], notes: list[str]) -> dict[str, int]:
    """Where each of `wanted` is in `names`. Failing an exact match, case is let go, in `notes`."""
    positions: dict[str, int] = {}
    for name in wanted:
        if name == EVERY:
            taken = set(positions.values())
            others = [own for k, own in enumerate(names) if own and k not in taken]
            positions |= locate(names, others, notes)
            return dict(sorted(positions.items(), key=lambda item: item[1]))
        found = [k for k, have in enumerate(names) if have == cells.clean(name)]
        if not found:
            spare = ((k, have) for k, have in enumerate(names) if have not in wanted)
            found = [k for k, have in spare if _key(have) == _key(name)]
            notes += [f"Took the column {names[k]} for {name}." for k in found]
        if not found:
            raise unknown_column(name, filter(None, names))
        if len(found) > 1:
            raise InputError(
                f"columns {found[0] + 1} and {found[1] + 1} are both named {name}. Rename one"
            )
        positions[name] = found[0]
    return positions


def read_columns(
    rows: Iterable[Sequence[Any]],
    header: Header,
    wanted: Sequence[str],
    notes: list[str],
    separator: str = "",
) -> list[RawColumn]:
    """The cells below the header, without blank rows, or totals and remarks at the foot.

    Args:
        rows: Every row, from the top of the file.
        header: The header among them.
        wanted: The names of the columns to keep.
        notes: Gains what was left out.
        separator: That of a text file, whose rows must all be as wide as the header.
    """
    positions, width = locate(header.names, wanted, notes), len(header.names)
    distinct: list[dict[Any, int]] = [{} for _ in positions]
    codes, numbers = [array("i") for _ in positions], array("i")
    foot: deque[Sequence[Any]] = deque(maxlen=_FOOT)
    short: dict[int, InputError] = {}
    totals, limit = 0, LIMITS["rows"]
    for number, row in itertools.islice(enumerate(rows, start=1), header.position + 1, None):
        if all(map(_is_blank, row)):
            continue
        if len(row) > width and separator and not all(map(_is_blank, row[width:])):
            raise _ragged(number, row, width, separator)
        if len(row) < width:
            if separator and not short:
                short[len(numbers)] = _ragged(number, row, width, separator)
            row = [*row, *[None] * (width - len(row))]
        totals += not _TOTALS.isdisjoint(row)
        foot.append(row)
        numbers.append(number)
        for position, known, column in zip(positions.values(), distinct, codes, strict=True):
            column.append(known.setdefault(row[position], len(known)))
        if len(numbers) > limit:
            check_limit("rows", len(numbers))

    end = len(numbers)
    # "Total" is a level like any other if it also stands higher up.
    has_totals = 0 < totals <= 3 and not any(map(_TOTALS.isdisjoint, _wide(foot)[-totals:]))
    while foot and end > 1:
        row = foot.pop()
        if has_totals and not _TOTALS.isdisjoint(row):
            what = "a row of totals"
        elif _is_remark(row, foot) and (width > 2 or min(short, default=end) < end):
            what = "a remark below the table"
        else:
            break
        end -= 1
        notes.append(f"Left out row {numbers[end]}, {what}.")
    for position, error in short.items():
        if position < end:
            raise error
    if not end:
        raise InputError(f"there are no rows below the header in row {header.position + 1}")
    # Codes count up from the top, so the cells of the rows left out are the last of `distinct`.
    kept = [np.asarray(column)[:end] for column in codes]
    return [
        RawColumn(name, list(known)[: column.max() + 1], column, np.asarray(numbers)[:end])
        for name, known, column in zip(positions, distinct, kept, strict=True)
    ]


def _wide(rows: Iterable[Sequence[Any]]) -> list[Sequence[Any]]:
    return [row for row in rows if len(_filled(row)) > 1]


def _is_remark(row: Sequence[Any], above: Iterable[Sequence[Any]]) -> bool:
    """One cell of text that the rows above do not have."""
    filled = _filled(row)
    if len(filled) != 1 or not isinstance(filled[0], str) or filled[0] in cells.MISSING:
        return False
    repeated = any(filled[0] in _filled(other) for other in _wide(above))
    return cells.number(filled[0], ".") is None and not repeated


def _ragged(number: int, row: Sequence[Any], width: int, separator: str) -> InputError:
    cause = (
        f"A cell that holds {separator!r} needs quotation marks"
        if len(row) > width
        else "Is it cut short? An empty cell needs its separator too"
    )
    return InputError(f"row {number} has {len(row)} cells, and the header {width}. {cause}")
