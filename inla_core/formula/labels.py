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
        kind: One of number, logical, date, text and category.
        numbers: The value of each level, for the first three kinds.
    """

    codes: Ints
    levels: NDArray[Any]
    kind: str
    numbers: Floats | None = None

    @property
    def names(self) -> list[str]:
        """The levels as text."""
        return [level_name(level) for level in self.levels.tolist()]

    def take(self, rows: Ints | slice) -> "Labels":
        """The labels of `rows`, which must not be missing, with only the levels that occur."""
        codes = self.codes[rows]
        if self.kind == "logical":
            return replace(self, codes=codes)
        present = np.bincount(codes, minlength=len(self.levels)) > 0
        values = None if self.numbers is None else self.numbers[present]
        return Labels((np.cumsum(present) - 1)[codes], self.levels[present], self.kind, values)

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


def number_labels(values: NDArray[Any]) -> Labels:
    """Labels for an array of numbers, none of them missing."""
    if values.dtype == np.int64 and values.min() >= 0 and values.max() <= 4 * len(values):
        # Most groups are numbered from 0 or 1, and counting them is quicker than hashing.
        present = np.bincount(values) > 0
        codes, levels = (present.cumsum() - 1)[values], present.nonzero()[0]
    else:
        codes, levels = pd.factorize(values, sort=True)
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
        codes, found = (
            (column.cat.codes.to_numpy(), column.cat.categories) if declared else column.factorize()
        )
    except (TypeError, NotImplementedError):
        raise InputError(f"column {name} holds lists or the like, not single values") from None
    values = found.tolist()
    kept = [k for k, value in enumerate(values) if not isinstance(value, str) or value.strip()]
    types = {type(values[k]) for k in kept}
    if not declared and types and types <= {bool, np.bool_}:
        truth = [int(value) if k in kept else -1 for k, value in enumerate(values)]
        return logical(np.array([*truth, -1])[codes])
    amounts = None if declared else _amounts([values[k] for k in kept], types)
    names = [level_name(value) for value in values]
    if amounts is not None:
        order = np.argsort(amounts, kind="stable")
        kept, amounts = [kept[k] for k in order], amounts[order]
    elif not declared:
        kept.sort(key=names.__getitem__)
    levels = np.array([names[k] for k in kept], dtype=object)
    if len(set(levels)) < len(levels):
        twice = pd.Index(levels)[pd.Index(levels).duplicated()][0]
        raise InputError(f"column {name} has {twice} both as text and as a value. Use one type")
    recode = np.full(len(values) + 1, -1)
    recode[kept] = np.arange(len(kept))
    if amounts is None:
        return Labels(recode[codes], levels, "category" if declared else "text")
    dated = any(issubclass(kind, datetime.date) for kind in types)
    return Labels(recode[codes], levels, "date" if dated else "number", amounts)


def _amounts(values: list[Any], types: set[type]) -> Floats | None:
    """Numbers as they are, and dates as days since 1970."""
    try:
        if all(issubclass(kind, numbers.Real | Decimal) for kind in types):
            return np.array(values, dtype=float)
        if all(issubclass(kind, datetime.date) for kind in types):
            since = pd.to_datetime(values, utc=True) - pd.Timestamp(0, tz="UTC")
            return np.asarray(since / pd.Timedelta(days=1), dtype=float)
    except (OverflowError, ValueError):
        pass
    return None


def combined(parts: list[Labels]) -> Labels:
    """The groups of `a:b`: each combination that occurs."""
    whole = parts[0]
    if len(parts) == 1:
        return whole
    codes, names = whole.codes, _quoted(whole)
    for part in parts[1:]:
        codes, pairs = pd.factorize(codes * len(part.levels) + part.codes, sort=True)
        first, second = np.divmod(pairs, len(part.levels))
        names = names[first] + ":" + _quoted(part)[second]
    return Labels(codes, names, "category")


def _quoted(labels: Labels) -> NDArray[Any]:
    """Names with a colon go in quotes, so that ("1:2", "3") and ("1", "2:3") stay apart."""
    return np.array([repr(name) if ":" in name else name for name in labels.names], dtype=object)
