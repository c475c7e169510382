"""The columns that a formula reads, on the rows that it can use."""

import difflib
import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from inla_core.errors import InputError
from inla_core.formula.labels import Labels, arrow_series, number_labels, read_labels
from inla_core.limits import check_limit
from inla_core.numerics.arrays import Floats, Ints

FILE_ROW = "row"
"""An index of this name holds a file's own row numbers, which messages then use."""
MAX_CODES = 20
"""Text that spells at most this many whole numbers is taken for a factor's codes."""
_MANY = 5
"""So many labels that look like numbers, or so many rows with one word, are no accident."""
_TIMES = {
    "date": "dates, which count as days since 1970-01-01",
    "duration": "durations, which count in days",
}

_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")
_RANGE = re.compile(r"[<>≤≥]=? ?[\d.]+|[\d.]+ ?(\+|[-–] ?[\d.]+)")
_AMOUNT = re.compile(r"[-+−($€£¥\s]*[.,]?\d[\d.,'\s]*[-)%$€£\s]*")
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?([-/.])\d\d?\2\d{2,4}|\d\d?[- .]+[^\W\d]{3,9}[- .]+\d{2,4}"
    r"|[^\W\d]{3,9} \d\d?, \d{4}|\d\d?:\d\d)([ T:].*)?"
)


def listed(items: Iterable[Any], most: int = 8) -> str:
    """The first `most` of `items` and a count of the rest, for a message."""
    words = [str(item) for item in items]
    more = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def unknown_column(name: str, columns: Iterable[Any]) -> InputError:
    """The error for a `name` that is not among `columns`, with the nearest that is."""
    names = {str(column).casefold(): str(column) for column in columns}
    near = [names[key] for key in difflib.get_close_matches(name.casefold(), names, n=1)]
    hint = f"Did you mean {_spelled(near[0])}? " if near else ""
    have = listed(map(_spelled, names.values()), 30) or "none"
    return InputError(f"the data have no column {name!r}. {hint}The columns are: {have}")


def as_frame(data: Any) -> pd.DataFrame:
    """`data` as a pandas frame. It may be any table with Arrow's stream interface, as in polars."""
    if isinstance(data, pd.DataFrame):
        return data
    refusal = InputError(
        "the data must be a pandas DataFrame, or a table with Arrow's stream interface such as a "
        f"polars DataFrame, not {type(data).__name__}"
        + (". Call its collect() first" if hasattr(data, "collect") else "")
    )
    if not hasattr(data, "__arrow_c_stream__"):
        raise refusal
    import pyarrow as pa

    try:
        table = pa.table(data)
    except (pa.ArrowException, TypeError, ValueError):
        raise refusal from None
    # Columns stay in Arrow's memory, and only those that a formula reads are converted.
    frame = pd.DataFrame(dict(enumerate(map(pd.arrays.ArrowExtensionArray, table.columns))))
    return frame.set_axis(table.column_names, axis=1)


def _spelled(name: str) -> str:
    return name if name.replace(".", "_").isidentifier() else f"`{name[:60]}`"


class Rows:
    """The columns of `frame` called `names`, without the rows where one of them is missing.

    Attributes:
        index: The frame's index.
        positions: Where each kept row stands in the frame.
        dropped: How many rows were left out, by reason.
        notes: How the columns were read.
        warnings: Likely slips in the data.
    """

    def __init__(self, frame: pd.DataFrame, names: Sequence[str]):
        check_limit("rows", len(frame))
        self.index = frame.index
        self.positions: Ints = np.arange(len(frame))
        self.dropped: dict[str, int] = {}
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._columns = {name: _read(frame, name) for name in names}
        if not len(frame):
            raise InputError("the data have no rows")
        for name, column in self._columns.items():
            if isinstance(column, Labels):
                self.drop(column.codes[self._kept] < 0, f"{name} is missing")
            elif column.dtype.kind == "f":
                self.drop(np.isnan(column[self._kept]), f"{name} is missing")

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def _kept(self) -> Ints | slice:
        return self.positions if self.dropped else slice(None)

    def drop(self, unusable: NDArray[np.bool_], reason: str) -> None:
        """Leave out the kept rows marked `unusable`, with a note that gives `reason`."""
        if not unusable.any():
            return
        gone, self.positions = self.positions[unusable], self.positions[~unusable]
        self.dropped[reason] = len(gone)
        if not len(self):
            causes = (f"{why} in {count:,}" for why, count in self.dropped.items())
            raise InputError(f"none of the {len(self.index):,} rows is usable: {listed(causes)}")
        places = ", ".join(map(self._place, gone[:3])) + (", …" if len(gone) > 3 else "")
        count = "1 row" if len(gone) == 1 else f"{len(gone):,} rows"
        self.notes.append(f"Dropped {count} where {reason}: {places}.")

    def _place(self, position: int) -> str:
        if self.index.name == FILE_ROW:
            return f"row {self.index[position]}"
        return f"row {position + 1} (index {self.index[position]})"

    def place(self, row: Any) -> str:
        """The user's own name for a row that is counted among the kept ones."""
        return self._place(self.positions[row])

    def labels(self, name: str) -> Labels:
        """The column as the names of groups or levels."""
        column = self._columns[name]
        if not isinstance(column, Labels):
            return number_labels(column[self._kept])
        labels = column.take(self._kept)
        if labels.kind == "text":
            self._warn_of_slips(name, labels)
        return labels

    def declared_levels(self, name: str, *kinds: str) -> list[str]:
        """All the levels of a column of one of these `kinds`, even those in no kept row."""
        column = self._columns[name]
        return column.names if isinstance(column, Labels) and column.kind in kinds else []

    def times(self, name: str) -> Labels | None:
        """The column, if it holds dates or durations."""
        column = self._columns[name]
        timed = isinstance(column, Labels) and column.kind in _TIMES
        return self.labels(name) if timed else None

    def frame(self) -> pd.DataFrame:
        """The kept rows, with text as categories and times in days."""

        def series(column: NDArray[Any] | Labels) -> Any:
            if not isinstance(column, Labels):
                return column[self._kept]
            labels = column.take(self._kept)
            if labels.numbers is None:
                return pd.Categorical.from_codes(labels.codes, labels.names)
            return labels.numbers[labels.codes].astype(bool if labels.kind == "logical" else float)

        columns = {name: series(column) for name, column in self._columns.items()}
        return pd.DataFrame(columns, self.index[self._kept])

    def variable(self, name: str) -> Floats | Labels:
        """The column as what it holds: numbers, or the levels of a factor."""
        column = self._columns[name]
        if not isinstance(column, Labels):
            return np.asarray(column[self._kept], dtype=float)
        if column.kind in _TIMES:
            self.notes.append(f"{name} holds {_TIMES[column.kind]}.")
        if column.numbers is not None and column.kind != "logical":
            return column.numbers[column.codes[self._kept]]
        if column.kind == "text":
            self._refuse_false_factor(name, column)
        return self.labels(name)

    def _refuse_false_factor(self, name: str, column: Labels) -> None:
        """Numbers or dates that were read as text must not become a factor."""
        counts = np.bincount(column.codes + 1, minlength=len(column.levels) + 1)[1:]
        remedy = f"or write factor({_spelled(name)}) if these are the levels of a factor"

        def matching(pattern: re.Pattern[str]) -> NDArray[np.bool_]:
            return np.array([bool(pattern.fullmatch(level)) for level in column.levels])

        def mostly(matches: NDArray[np.bool_]) -> bool:
            many = matches.sum() >= max(_MANY, len(matches) / 2)
            return bool(many or counts[matches].sum() >= counts.sum() / 2)

        def cell(among: NDArray[np.bool_]) -> str:
            position = int(np.argmax(np.append(among, False)[column.codes]))
            return f"{self._place(position)} has {column.levels[column.codes[position]]!r}"

        numeric = matching(_NUMBER)
        if numeric.all() and len(numeric) <= MAX_CODES and all(map(str.isdigit, column.levels)):
            self.notes.append(f"{name} holds whole numbers as text, and is taken as a factor.")
        elif mostly(numeric) and not numeric.all():
            # A level such as 3+ or "none" recurs, among few others. A slip of the pen does not.
            stray = ~numeric & (counts < _MANY) & ~matching(_RANGE)
            if stray.any() or len(numeric) > min(MAX_CODES, counts.sum() / _MANY):
                raise InputError(
                    f"column {name} holds numbers, but {cell(stray if stray.any() else ~numeric)}. "
                    f"Correct or empty that cell, {remedy}"
                )
            self.notes.append(
                f"{name} holds both numbers and text ({listed(column.levels, MAX_CODES)}), and is "
                "taken as a factor."
            )
        elif mostly(dates := matching(_DATE)):
            raise InputError(
                f"column {name} holds dates or times as text: {cell(dates)}. Give them as "
                f"numbers, or as real dates (2024-01-31 in a file), {remedy}"
            )
        elif mostly(amounts := numeric | matching(_AMOUNT)):
            raise InputError(
                f"column {name} holds numbers as text: {cell(amounts)}. "
                f"Make them plain numbers, {remedy}"
            )

    def _warn_of_slips(self, name: str, labels: Labels) -> None:
        """Warn of labels that differ only in case or spaces, and of one word among numbers."""
        seen: dict[str, str] = {}
        levels = labels.levels.tolist()
        joined = "".join(levels)
        # Most ids have no spaces, and letters of one case only, so no two can be alike.
        plain = joined in (joined.lower(), joined.upper()) and len(joined.split()) == 1
        for level in [] if plain and joined == joined.strip() else levels:
            twin = seen.setdefault(" ".join(level.casefold().split()), level)
            if twin != level:
                self.warnings.append(
                    f"{name} has both {twin!r} and {level!r}, which count as different levels. "
                    "If they are one, spell them alike."
                )
                break
        words = list(itertools.islice(itertools.filterfalse(str.isdigit, levels), 2))
        if len(words) == 1 and len(labels.levels) > _MANY:
            rows = np.flatnonzero(labels.codes == levels.index(words[0]))
            if len(rows) == 1:
                self.warnings.append(
                    f"{name} holds numbers, but {self.place(rows[0])} has "
                    f"{words[0]!r}, which counts as a level of its own."
                )


def _read(frame: pd.DataFrame, name: str) -> NDArray[Any] | Labels:
    key: Any = name
    if name not in frame.columns:
        key = next((column for column in frame.columns if str(column) == name), None)
        if key is None and name in frame.index.names:
            raise InputError(f"{name} is in the frame's index. Use frame.reset_index()")
        if key is None:
            raise unknown_column(name, frame.columns)
    column = frame[key]
    if isinstance(column, pd.DataFrame):
        raise InputError(f"the data have {column.shape[1]} columns named {name}. Rename one")
    if isinstance(column.dtype, pd.ArrowDtype):
        column = arrow_series(column.array.__arrow_array__())
    kind = column.dtype.kind
    if kind == "c":
        raise InputError(f"column {name} holds {column.dtype} values. Give plain numbers")
    if kind == "f":
        return np.array(column.values, dtype=float)
    if kind in "iu" and (isinstance(column.dtype, np.dtype) or not column.hasnans):
        return np.array(column.values)
    return read_labels(column, name)
