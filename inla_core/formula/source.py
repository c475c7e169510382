"""What a Model remembers of its formula and frame, so that it can code new rows alike."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from inla_core.errors import InputError
from inla_core.formula.algebra import Formula, Random
from inla_core.formula.aliasing import Aliasing
from inla_core.formula.design import Design
from inla_core.formula.labels import EXACT_INTEGERS, Labels, combined, number_labels
from inla_core.formula.rows import Rows, as_frame
from inla_core.formula.scope import Learned, Scope
from inla_core.formula.times import Steps
from inla_core.limits import check_limit
from inla_core.numerics.arrays import Floats, Ints


class TermColumns(NamedTuple):
    """One random term, on the fitted rows or on new ones.

    Attributes:
        kind: "grouped" for `(effects|group)`, or the name of the term's function.
        name: What stands in its parameters' brackets: `id`, or `time|id`.
        groups: Each row's group, time or area.
        values: A column for each effect, which that effect multiplies.
        effects: The names of those columns.
        within: Each row's group after the bar of a structured term, if it has one.
        options: The options given, as in {"bins": 30.0}.
    """

    kind: str
    name: str
    groups: Labels
    values: Floats
    effects: tuple[str, ...]
    within: Labels | None
    options: Mapping[str, Any]


class NewRows(NamedTuple):
    """The complete rows of a new frame, coded as the fitted rows were.

    Attributes:
        index: The whole frame's index.
        positions: Where each complete row stands in it.
        fixed: Their fixed design.
        offset: Their offset.
        terms: Each random term's columns, in the model's order.
        warnings: What the reader of a prediction should know.
    """

    index: pd.Index
    positions: Ints
    fixed: Floats
    offset: Floats
    terms: tuple[TermColumns, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Coding:
    """All that it takes to make the design again on other rows.

    Attributes:
        formula: The parsed formula.
        learned: The centres, scales and knots that the fitted rows gave.
        fixed: The fixed design, before collinear columns are dropped.
        aliasing: Which columns were dropped, if any.
        terms: Each of the model's terms, with the design of its effects.
    """

    formula: Formula
    learned: Learned
    fixed: Design
    aliasing: Aliasing | None
    terms: tuple[tuple[Random, Design], ...]


@dataclass(frozen=True, eq=False)
class Source:
    """How a formula made a model from a frame.

    Attributes:
        rows: The position in the frame of each of the model's rows.
        index: The frame's labels for those rows.
        dropped: How many rows were left out, by reason. A row counts under its first reason.
        success: What counts as a success, where the response is not a number.
        notes: How the formula and the columns were read.
        warnings: Likely slips in the data.
        response: The responses as they were read.
        weights: The column that gave a proportion's trials, if any.
        absent_references: For each factor whose first level has no usable row, that level and the
            one that is the reference in its place.
    """

    rows: Ints
    index: pd.Index
    dropped: Mapping[str, int]
    success: str | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    response: Floats = field(repr=False)
    weights: str | None
    absent_references: Mapping[str, tuple[str, str]]
    _coding: Coding = field(repr=False)
    _rows: Rows = field(repr=False)

    @property
    def data(self) -> pd.DataFrame:
        """The rows and columns that were used, with text as categories and times in days."""
        return self._rows.frame()

    @property
    def levels(self) -> dict[str, tuple[str, ...]]:
        """The levels that occur of each factor among the fixed effects, the reference first."""
        return {node.label: tuple(names) for node, names in self._coding.fixed.levels.items()}

    def dated(self, number: int, levels: pd.Index) -> pd.Index:
        """The `levels` of the model's term `number`, with steps as the dates they stand for."""
        term = self._coding.terms[number][0]
        steps = self._coding.learned.get(term.group[0])
        if not isinstance(steps, Steps) or not term.variable.startswith("steps"):
            return levels
        if isinstance(levels, pd.MultiIndex):
            return levels.set_levels(steps.times(levels.levels[-1].to_numpy()), level=-1)
        return steps.times(levels.to_numpy()).rename(levels.name)

    def code(self, frame: Any, with_terms: bool = True) -> NewRows:
        """Code new rows with the fitted rows' levels, centres and scales.

        Args:
            frame: The rows.
            with_terms: If False, the random terms are left out, and their columns are not needed.
        """
        coding = self._coding
        formula = coding.formula if with_terms else replace(coding.formula, random=())
        scope = Scope(Rows(as_frame(frame), formula.predictors), coding.learned)
        rows, fixed = scope.rows, coding.fixed.matrix(scope)
        warnings = [
            f"No prediction for {count:,} of the rows, where {reason}."
            for reason, count in rows.dropped.items()
        ]
        if coding.aliasing:
            if (broken := coding.aliasing.broken_by(fixed)).any():
                warnings.append(
                    f"The fit cannot inform {broken.sum():,} of the rows, first "
                    f"{rows.place(np.argmax(broken))}: they need an effect that was dropped "
                    "as constant or collinear, which counts as zero."
                )
            fixed = fixed[:, coding.aliasing.kept]
        terms = tuple(term_columns(*term, scope) for term in coding.terms if with_terms)
        offset, warnings = offset_of(formula, scope), [*warnings, *dict.fromkeys(rows.warnings)]
        return NewRows(rows.index, rows.positions, fixed, offset, terms, tuple(warnings))


def offset_of(formula: Formula, scope: Scope) -> Floats:
    """The sum of the formula's offsets, on the rows of `scope`."""
    return sum(map(scope.numbers, formula.offsets), np.zeros(len(scope.rows)))


def term_columns(term: Random, design: Design, scope: Scope) -> TermColumns:
    """The columns of `term`, whose effects `design` makes, on the rows of `scope`."""
    if term.variable == "labels":
        groups = combined([scope.labels(node) for node in term.group])
    else:
        groups = number_labels(_times(term, scope))
    check_limit("random effects", len(groups.levels) * len(design.names))
    within = combined([scope.labels(node) for node in term.within]) if term.within else None
    values, options = design.matrix(scope), dict(term.options)
    return TermColumns(term.kind, term.name, groups, values, design.names, within, options)


def _times(term: Random, scope: Scope) -> Floats:
    node = term.group[0]
    if term.variable == "numbers":
        return scope.numbers(node)
    times = scope.steps(node)
    if (wrong := (times != np.round(times)) | (np.abs(times) >= EXACT_INTEGERS)).any():
        row = np.argmax(wrong)
        if isinstance(steps := scope.learned.get(node), Steps):
            note = steps.note.format(node.label)
            raise InputError(f"{scope.rows.place(row)} falls between two steps: {note[:-1]}")
        raise InputError(
            f"{term.kind}({term.name}) needs whole-number times, and {scope.rows.place(row)} has "
            f"{times[row]:.12g}. Give the time in steps of the series"
            + (", or give bins=" if term.variable == "steps or bins" else "")
        )
    return times
