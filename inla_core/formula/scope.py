"""Work out a formula's variables on some rows."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from inla_core.errors import InputError
from inla_core.formula import functions
from inla_core.formula.labels import Labels, level_name, logical, number_labels
from inla_core.formula.rows import Rows, listed
from inla_core.formula.syntax import Node
from inla_core.numerics.arrays import Floats

Learned = dict[Node, Callable[[Floats], Floats]]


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

    def value(self, node: Node) -> Floats | Labels:
        """A factor, a finite number for each row, or a basis with several for each row."""
        if node not in self._values:
            if node.kind == "name":
                value = self.rows.variable(node.value)
            else:
                with np.errstate(all="ignore"):
                    value = self._evaluate(node)
            if not isinstance(value, Labels) and not np.isfinite(value).all():
                self._refuse_infinite(node, value)
            self._values[node] = value
        return self._values[node]

    def numbers(self, node: Node) -> Floats:
        """One number for each row. True is 1."""
        value = self.value(node)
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

    def _refuse_infinite(self, node: Node, value: Floats) -> None:
        row = np.argwhere(~np.isfinite(value))[0][0]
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
            return self.value(node.args[0])
        if node.kind == "sum":
            total = np.zeros(len(self.rows))
            for sign, argument in zip(node.value, node.args, strict=True):
                total += self.numbers(argument) if sign == "+" else -self.numbers(argument)
            return total
        if node.applies(*functions.COMPARISONS):
            return self._compare(node)
        if node.kind == "operator":
            return functions.ARITHMETIC[node.value](*map(self.numbers, node.args))
        data, options = functions.arguments(node)
        if node.calls(*functions.FACTORS):
            return self._factor(node, self.labels(data[0]), options.get("ref"))
        values = [self.numbers(argument) for argument in data]
        if not node.calls(*functions.LEARNED):
            return functions.ELEMENTWISE[functions.function_name(node)][0](*values, **options)
        if node not in self.learned:
            self.learned[node] = functions.learn(node, values[0])
        return self.learned[node](values[0])

    def _factor(self, node: Node, labels: Labels, reference: Any) -> Labels:
        if reference is None or not self.fitting:
            return replace(labels, kind="category", numbers=None)
        return labels.with_first(self._level(node, labels, reference))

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
        return logical(compare(*map(self.numbers, node.args)))
