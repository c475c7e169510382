"""Columns that are not plain numbers, as a code for each row and a list of levels."""

import datetime
import numbers
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from inla_core.errors import InputError
from inla_core.numerics.arrays import Floats, Ints

EXACT_INTEGERS = 2**53
"""A float holds every whole number below this exactly."""


@dataclass(frozen=True)
class Labels:
    """A column of labels: row j has `levels[codes[j]]`.

    Attributes:
        codes: Each row's level, or −1 where it is missing.
        levels: The distinct labels, sorted, except that a category keeps its declared order.
        kind: One of number, logical, date, duration, text and category.
        numbers: The value of each level, for the first four kinds. Times are in days.
        local: For dates with a time zone, the days since 1970 on their own clocks.
    """

    codes: Ints
    levels: NDArray[Any]
    kind: str
    numbers: Floats | None = None
    local: Floats | None = None

    @property
    def names(self) -> list[str]:
        """The levels as text."""
        spell = str if self.levels.dtype.kind in "iu" or self.kind == "text" else level_name
        return list(map(spell, self.levels.tolist()))

    def take(self, rows: Ints | slice) -> "Labels":
        """The labels of `rows`, which must not be missing, with only the levels that occur."""
        codes = self.codes[rows]
        if self.kind == "logical":
            return replace(self, codes=codes)
        present = np.bincount(codes, minlength=len(self.levels)) > 0
        if present.all():
            return replace(self, codes=codes)
        values = (None if own is None else own[present] for own in (self.numbers, self.local))
        return Labels((np.cumsum(present) - 1)[codes], self.levels[present], self.kind, *values)

    def with_first(self, first: int) -> "Labels":
        """The same labels as a category whose reference is level number `first`."""
        order = np.array([first, *(k for k in range(len(self.levels)) if k != first)])
        return Labels(np.argsort(order)[self.codes], self.levels[order], "category")


def level_name(level: Any) -> str:
    """One spelling for each level, whatever type holds it: 2.0 is "2"."""
    if isinstance(level, str):
        return level
    if (
        isinstance(level, float | np.floating)
        and abs(float(level)) < EXACT_INTEGERS
        and level == int(level)
    ):
        return str(int(level))
    if isinstance(level, datetime.datetime) and level.time() == datetime.time():
        return level.date().isoformat()
    return str(level)


def logical(truth: NDArray[Any]) -> Labels:
    """Labels for an array of true and false values."""
    levels = np.array(["False", "True"], dtype=object)
    return Labels(truth.astype(np.int64), levels, "logical", np.array([0.0, 1.0]))


def _sorted_codes(values: NDArray[Any]) -> tuple[Ints, NDArray[Any]]:
    """Each value's place among the distinct ones, and those in order."""
    if values.dtype == np.int64 and values.min() >= 0 and values.max() <= 4 * len(values):
        # Most groups are numbered from 0 or 1, and counting them is quicker than hashing.
        present = np.bincount(values) > 0
        return (present.cumsum() - 1)[values], present.nonzero()[0]
    return pd.factorize(values, sort=True)


def number_labels(values: NDArray[Any]) -> Labels:
    """Labels for an array of numbers, none of them missing."""
    codes, levels = _sorted_codes(values)
    if (
        levels.dtype.kind == "f"
        and ((np.abs(levels) < EXACT_INTEGERS) & (levels == levels.round())).all()
    ):
        levels = levels.astype(np.int64)
    return Labels(codes, levels, "number", levels.astype(float))


def read_labels(column: pd.Series, name: str) -> Labels:
    """Any `column` as labels, where blank text is missing. `name` is for messages."""
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    try:
        if declared:
            codes, found = column.array.codes, column.dtype.categories
        else:
            codes, found = column.array.factorize()
    except (TypeError, NotImplementedError):
        raise InputError(f"column {name} holds lists or the like, not single values") from None
    values = found.tolist()
    kept, present, types = np.arange(len(values)), values, set(map(type, values))
    if types != {str} or not all(map(str.strip, values)):
        kept = kept[[not isinstance(value, str) or bool(value.strip()) for value in values]]
        present = [values[k] for k in kept]
        types = set(map(type, present))
    if not declared and types and types <= {bool, np.bool_}:
        truth = [int(value) if k in kept else -1 for k, value in enumerate(values)]
        return logical(np.array([*truth, -1])[codes])
    kind, amounts, local = ("category", None, None) if declared else _amounts(present, types)
    names = present if types == {str} else list(map(level_name, present))
    if len(types) > 1 and len(set(names)) < len(names):
        twice = pd.Index(names)[pd.Index(names).duplicated()][0]
        raise InputError(f"column {name} has {twice} both as text and as a value. Use one type")
    order = np.arange(len(names))
    if amounts is not None:
        order = np.argsort(amounts, kind="stable")
    elif not declared:
        order[:] = sorted(range(len(names)), key=names.__getitem__)
    recode = np.full(len(values) + 1, -1)
    recode[kept[order]] = np.arange(len(kept))
    numbers = (None if own is None else own[order] for own in (amounts, local))
    return Labels(recode[codes], np.array(names, dtype=object)[order], kind, *numbers)


def _amounts(values: list[Any], types: set[type]) -> tuple[str, Floats | None, Floats | None]:
    """The `kind`, `numbers` and `local` of Labels. A period counts as its first moment."""

    def every(kind: Any) -> bool:
        return all(issubclass(own, kind) for own in types)

    def days(times: Any) -> Floats:
        return np.asarray(times / pd.Timedelta(days=1), dtype=float)

    def since_1970(dates: list[Any]) -> Floats:
        return days(pd.to_datetime(dates, utc=True) - pd.Timestamp(0, tz="UTC").as_unit("s"))

    try:
        if types and every(datetime.timedelta | np.timedelta64):
            return "duration", days(pd.to_timedelta(values)), None
        if every(numbers.Real | Decimal):
            return "number", np.array(values, dtype=float), None
        if every(pd.Period):
            return "date", since_1970([period.start_time for period in values]), None
        if every(datetime.date | np.datetime64):
            zoned = all(getattr(value, "tzinfo", None) for value in values)
            local = since_1970([value.replace(tzinfo=None) for value in values]) if zoned else None
            return "date", since_1970(values), local
    except (OverflowError, TypeError, ValueError):
        pass
    return "text", None, None


def arrow_series(column: Any, declared: bool = False) -> pd.Series:
    """An Arrow column as pandas would hold it.

    A dictionary is a category if it is ordered, or `declared` to be one. Otherwise it is only a way
    to store values, and its order means nothing.
    """
    import pyarrow as pa

    kind = column.type
    if pa.types.is_dictionary(kind):
        if not pa.types.is_string_view(kind.value_type):
            column = column.unify_dictionaries()
        chunks = [
            pd.Categorical.from_codes(
                chunk.indices.cast(pa.int64()).fill_null(-1).to_numpy(),
                chunk.dictionary.to_pylist(),
            )
            for chunk in column.chunks
            if not chunk.dictionary.null_count
        ]
        if not chunks or len(chunks) < column.num_chunks:
            return pd.Series(column.to_pylist(), dtype=object)
        series = pd.Series(pd.api.types.union_categoricals(chunks))
        return series if declared or kind.ordered else series.astype(object)
    if pa.types.is_string_view(kind):
        column = column.cast(pa.large_string())
    return column.to_pandas(integer_object_nulls=True)


def combined(parts: list[Labels]) -> Labels:
    """The groups of `a:b`: each combination that occurs."""
    whole = parts[0]
    if len(parts) == 1:
        return whole
    codes, names = whole.codes, _quoted(whole)
    for part in parts[1:]:
        codes, pairs = _sorted_codes(codes * len(part.levels) + part.codes)
        first, second = np.divmod(pairs, len(part.levels))
        names = names[first] + ":" + _quoted(part)[second]
    return Labels(codes, names, "category")


def _quoted(labels: Labels) -> NDArray[Any]:
    """Names with a colon go in quotes, so that ("1:2", "3") and ("1", "2:3") stay apart."""
    names = labels.names
    if ":" in "".join(names):
        names = [repr(name) if ":" in name else name for name in names]
    return np.array(names, dtype=object)
