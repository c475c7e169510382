"""Work out a formula's variables on some rows."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inla_core.errors import InputError
from inla_core.formula import bases, functions
from inla_core.formula.labels import Labels, level_name, logical, number_labels
from inla_core.formula.rows import Rows, listed
from inla_core.formula.syntax import Node
from inla_core.formula.times import dates_in_disguise, learn_steps
from inla_core.numerics.arrays import Floats

Learned = dict[Node, Callable[[Any], Floats]]
"""The transformation of each call such as `scale(x)`, and the steps of each column of dates."""


class Scope:
    """Works out expressions on some rows, and remembers each result.

    Args:
        rows: The rows to fit, or new ones.
        learned: For new rows, the transformations whose constants the fitted rows gave.
    """

    def __init__(self, rows: Rows, learned: Learned | None = None):
        self.rows = rows
        self.fitting = learned is None
        self.learned: Learned = {} if learned is None else learned
        self._values: dict[Node, Floats | Labels] = {}

    def value(self, node: Node, finite: bool = True) -> Floats | Labels:
        """A factor, a number for each row, or a basis with several for each row.

        `finite` is False for an inner part, such as the log in `pmax(log(x), -1)`, whose infinite
        or undefined values may never be used.
        """
        if node not in self._values:
            if node.kind == "name":
                self._values[node] = self.rows.variable(node.value)
            else:
                with np.errstate(all="ignore"):
                    self._values[node] = self._evaluate(node)
        value = self._values[node]
        if finite and not isinstance(value, Labels) and not np.isfinite(value).all():
            self._refuse(node, ~np.isfinite(value))
        return value

    def numbers(self, node: Node, finite: bool = True) -> Floats:
        """One number for each row, where true is 1. `finite` is as for `value`."""
        value = self.value(node, finite)
        if isinstance(value, Labels):
            if value.numbers is None:
                raise InputError(
                    f"{node.label} must hold numbers, and holds the labels {listed(value.names, 4)}"
                )
            return value.numbers[value.codes]
        if value.ndim > 1:
            raise InputError(f"{node.label} has several columns, and must be a term of its own")
        return value

    def labels(self, node: Node) -> Labels:
        """The values of `node` as the names of groups or levels."""
        if node.kind == "name":
            return self.rows.labels(node.value)
        value = self.value(node)
        return value if isinstance(value, Labels) else number_labels(self.numbers(node))

    def steps(self, node: Node) -> Floats:
        """Each row's time in a series. Dates and durations count in the series' own steps."""
        times = self.rows.times(node.value) if node.kind == "name" else None
        if times and self.fitting and node not in self.learned:
            self.learned[node] = steps = learn_steps(times)
            self.rows.notes.append(steps.note.format(node.label))
        if node.kind == "name" and bool(times) != (node in self.learned):
            held = "numbers" if times else "dates or durations"
            raise InputError(f"{node.label} must hold {held}, as it did in the fitted rows")
        if times:
            return self.learned[node](times)
        numbers = self.numbers(node)
        if self.fitting and (guise := dates_in_disguise(numbers)):
            self.rows.warnings.append(
                f"{node.label} looks like {guise}, and each unit of it counts as a step of the "
                "series. Give real dates (2024-01-31 in a file), or number the steps 1, 2, 3, …"
            )
        return numbers

    def _refuse(self, node: Node, unusable: NDArray[np.bool_]) -> None:
        row = np.argwhere(unusable)[0][0]
        inputs = [
            f"{inner.label} is {known[row]:g}"
            for inner in dict.fromkeys(node.walk())
            if inner.kind == "name" and isinstance(known := self._values.get(inner), np.ndarray)
        ]
        cause = f", where {listed(inputs)}" if inputs else ""
        raise InputError(
            f"{node.label} is infinite or undefined in {self.rows.place(row)}{cause}. "
            "Correct that row or leave it out"
        )

    def _evaluate(self, node: Node) -> Floats | Labels:
        if node.kind == "constant":
            if isinstance(node.value, str):
                raise InputError(f"{node.label} is text. A column name goes in `backticks`")
            return np.full(len(self.rows), float(node.value))
        if node.kind == "brackets" or node.calls("I"):
            return self.value(node.args[0], finite=False)
        if node.applies(*functions.COMPARISONS):
            return self._compare(node)
        data, options = functions.arguments(node) if node.kind == "call" else (node.args, {})
        if node.calls(*functions.FACTORS):
            return self._factor(node, self.labels(data[0]), options.get("ref"))
        if node.calls(*functions.LEARNED):
            return self._transform(node, self.numbers(data[0]))
        values = [self.numbers(argument, finite=False) for argument in data]
        if node.kind == "sum":
            signed = (x if sign == "+" else -x for sign, x in zip(node.value, values, strict=True))
            return sum(signed, np.zeros(len(self.rows)))
        if node.kind == "operator":
            return functions.ARITHMETIC[node.value](*values)
        if node.calls("ifelse"):
            self._defined(data[0])
        return functions.ELEMENTWISE[functions.function_name(node)][0](*values, **options)

    def _defined(self, node: Node) -> Floats:
        """Numbers that can be compared: infinite ones, but not undefined ones."""
        if np.isnan(values := self.numbers(node, finite=False)).any():
            self._refuse(node, np.isnan(values))
        return values

    def _transform(self, node: Node, x: Floats) -> Floats:
        if node not in self.learned:
            self.learned[node] = bases.learn(node, x)
        basis = self.learned[node]
        if isinstance(basis, bases.Spline) and not basis.natural:
            low, high = basis.knots[[0, -1]]
            if (outside := (x < low) | (x > high)).any():
                self.rows.warnings.append(
                    f"{node.label} has knots from {low:g} to {high:g}, and {outside.sum():,} of "
                    f"the rows lie outside, first {self.rows.place(np.argmax(outside))}. There it "
                    "goes on as a polynomial, which can be wild. ns() goes on as a line."
                )
        return basis(x)

    def _factor(self, node: Node, labels: Labels, reference: Any) -> Labels:
        if reference is None or not self.fitting:
            return replace(labels, kind="category", numbers=None, local=None)
        if node.calls("relevel") and isinstance(reference, float) and labels.kind != "number":
            reference = self._numbered_level(node, labels.names, reference)
        return labels.with_first(self._level(node, labels, reference))

    def _numbered_level(self, node: Node, names: list[str], number: float) -> str:
        """R's `relevel` takes a number as a position. One that is no position is a name."""
        name = level_name(number)
        if number not in range(1, len(names) + 1):
            return name
        taken = names[int(number) - 1]
        if taken != name and any(level.isdigit() for level in names):
            self.rows.notes.append(
                f"In {node.label}, {name} is a position, as in R, so the reference level is "
                f'{taken!r}. To name a level, put it in quotes, as in ref="{taken}".'
            )
        return taken

    def _level(self, node: Node, labels: Labels, level: Any) -> int:
        names, wanted = labels.names, level_name(level)
        if labels.kind == "logical":
            wanted = wanted.capitalize()
        if wanted in names:
            return names.index(wanted)
        if self.fitting:
            raise InputError(f"in {node.label}, no row has {wanted!r}. They have {listed(names)}")
        return -1

    def _compare(self, node: Node) -> Labels:
        compare = functions.COMPARISONS[node.value]
        for word, other in (node.args, node.args[::-1]):
            if word.kind == "constant" and isinstance(word.value, str):
                if not node.applies("==", "!="):
                    raise InputError(f"{node.label} is not supported: text takes only == and !=")
                labels = self.labels(other)
                return logical(compare(labels.codes, self._level(node, labels, word.value)))
        return logical(compare(*map(self._defined, node.args)))
