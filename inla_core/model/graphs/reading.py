"""Read who neighbours whom, from a table of pairs, a list for each area, or a matrix."""

import csv
import os
from collections.abc import Iterable, Mapping
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from inla_core.errors import InputError
from inla_core.formula.labels import level_name

_SEPARATORS = ",;\t"
_BLANKS = ("", "NA")
"""What stands for no neighbour, in a file's row for an island."""


class Graph(NamedTuple):
    """A graph as it was written, with every label as text.

    Attributes:
        areas: The areas that it declares. In a table of pairs, those that it mentions.
        links: Each area and one of its neighbours, in the direction written.
        complete: Whether it declares every area, and gives each link in both directions. A table
            of pairs does neither.
        header: The names of a table's two columns.
    """

    areas: list[str]
    links: list[tuple[str, str]]
    complete: bool
    header: tuple[str, ...] = ()


def is_matrix(source: Any) -> bool:
    """Whether this is an adjacency matrix, whose rows have no labels."""
    return sparse.issparse(source) or isinstance(source, np.ndarray)


def read_graph(source: Any) -> Graph:
    """A graph from a path, a frame or a mapping."""
    if isinstance(source, str | os.PathLike):
        return _from_file(Path(source))
    if isinstance(source, Mapping):
        for area, others in source.items():
            if isinstance(others, str) or not isinstance(others, Iterable):
                raise InputError(f"the neighbours of {area} must be a list, not {others!r}")
        links = [(level_name(a), level_name(b)) for a, others in source.items() for b in others]
        return Graph([level_name(area) for area in source], links, True)
    if not isinstance(source, pd.DataFrame):
        raise InputError(
            "it must be a file's path, a frame of pairs, a mapping from areas to their "
            f"neighbours or a sparse matrix, not {type(source).__name__}"
        )
    names = [level_name(column) for column in source.columns]
    if len(names) > 2 and names == [level_name(label) for label in source.index]:
        return from_matrix(source.to_numpy(), names)
    cells = source.astype(object).where(source.notna(), "").to_numpy().tolist()
    return _from_table(names, [[level_name(cell) for cell in row] for row in cells])._replace(
        header=()
    )


def from_matrix(matrix: Any, areas: list[str]) -> Graph:
    """Any entry that is off the diagonal and not zero is a link, whatever its size."""
    try:
        entries = sparse.coo_array(matrix if sparse.issparse(matrix) else matrix.astype(float))
    except (TypeError, ValueError):
        raise InputError("an adjacency matrix must hold numbers") from None
    if not np.isfinite(entries.data).all():
        raise InputError("the adjacency matrix has a missing or infinite entry")
    rows, columns = (side.tolist() for side in entries.nonzero())
    return Graph(areas, [(areas[a], areas[b]) for a, b in zip(rows, columns, strict=True)], True)


def _from_file(path: Path) -> Graph:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    try:
        text = content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not text. Save the pairs of neighbours as CSV")
    lines = [line for line in text.splitlines() if line.strip() and not line.startswith("#")]
    if not lines:
        raise InputError(f"{path} is empty")
    first, rest = lines[0].split(), " ".join(lines[1:]).split()
    # A GAL file opens with the number of areas, or with "0", that number and two names.
    if len(first) > 1 and first[0] == "0" and (len(first) > 2 or path.suffix.lower() == ".gal"):
        return _from_lists([first[1], *rest])
    if path.suffix.lower() in (".graph", ".gal") or len(first) == 1 and first[0].isdecimal():
        return _from_lists(first + rest)
    separator = next((mark for mark in _SEPARATORS if mark in lines[0]), " ")
    try:
        header, *rows = csv.reader(
            map(str.strip, lines) if separator == " " else lines,
            delimiter=separator,
            skipinitialspace=True,
        )
    except csv.Error as error:
        raise InputError(f"cannot read {path} as a table: {error}") from None
    rows = [["" if cell.strip() in _BLANKS else cell.strip() for cell in row] for row in rows]
    return _from_table([name.strip() for name in header], rows)


def _from_lists(words: list[str]) -> Graph:
    """R-INLA's and GAL's layout: the number of areas, then each with a count and neighbours."""
    stream, areas, links = iter(words), [], []
    total = _count(next(stream), "the number of areas")
    for area in stream:
        count = _count(next(stream, "missing"), f"the number of neighbours of area {area}")
        others = list(islice(stream, min(count, len(words))))
        if len(others) < count:
            raise InputError(f"the file ends within the {count} neighbours of area {area}")
        areas.append(area)
        links += [(area, other) for other in others]
    if len(areas) != total:
        raise InputError(f"the file says that it has {total} areas, and lists {len(areas)}")
    return Graph(areas, links, True)


def _count(word: str, what: str) -> int:
    if not word.isdecimal() or len(word) > len(str(2**63)):
        raise InputError(f"{what} is {word}, and must be a whole number")
    return int(word)


def _from_table(header: list[str], rows: list[list[str]]) -> Graph:
    """A row with one label declares an island."""
    if len(header) == 3 and header[0] in ("", "Unnamed: 0"):
        # R and pandas write the rows' numbers first.
        header, rows = header[1:], [row[1:] for row in rows]
    if len(header) != 2:
        raise InputError(
            f"a table of neighbours has two columns, and this has {len(header)}: "
            f"{', '.join(header[:6])}"
        )
    for number, row in enumerate(rows, start=1):
        if len(row) > 2:
            raise InputError(f"row {number} of the table has {len(row)} cells, and a pair has two")
    areas = list(dict.fromkeys(cell for row in rows for cell in row if cell))
    links = [(row[0], row[1]) for row in rows if len(row) == 2 and all(row)]
    return Graph(areas, links, False, tuple(header))
