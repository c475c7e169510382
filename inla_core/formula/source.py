"""What a Model remembers of its formula and frame."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from inla_core.errors import InputError
from inla_core.formula.algebra import Formula, Random
from inla_core.formula.aliasing import Aliasing
from inla_core.formula.design import Design
from inla_core.formula.labels import Labels, combined, number_labels
from inla_core.formula.rows import Rows
from inla_core.formula.scope import Learned, Scope
from inla_core.numerics.arrays import Floats, Ints


class NewRows(NamedTuple):
    """The complete rows of a new frame, in the model's terms."""

    positions: Ints
    fixed: Floats
    offset: Floats
    terms: tuple[tuple[Labels, Floats], ...]
    """Each term's group or time in each row, and the values that multiply its effects."""
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Coding:
    """All that it takes to make the design again on other rows."""

    formula: Formula
    learned: Learned
    fixed: Design
    aliasing: Aliasing | None
    terms: tuple[tuple[Random, Design], ...]


@dataclass(frozen=True, eq=False)
class Source:
    rows: Ints
    """The position in the frame of each of the model's rows."""
    index: pd.Index
    """The frame's labels for those rows."""
    dropped: Mapping[str, int]
    """How many rows were left out, by reason. A row counts once, under its first reason."""
    success: str | None
    """What counts as a success, where the response is not a number."""
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _coding: Coding = field(repr=False)

    def code(self, frame: pd.DataFrame) -> NewRows:
        """Code new rows with the fitted rows' levels, centres and scales."""
        coding = self._coding
        scope = Scope(Rows(frame, coding.formula.predictors), coding.learned)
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
        terms = tuple((groups_of(term, scope), made.matrix(scope)) for term, made in coding.terms)
        offset = offset_of(coding.formula, scope)
        return NewRows(rows.positions, fixed, offset, terms, tuple(warnings))


def offset_of(formula: Formula, scope: Scope) -> Floats:
    return sum(map(scope.numbers, formula.offsets), np.zeros(len(scope.rows)))


def groups_of(term: Random, scope: Scope) -> Labels:
    """Each row's group, or for `ar1` its time."""
    if term.effects is not None:
        return combined([scope.labels(node) for node in term.group])
    times = scope.numbers(term.group[0])
    if (wrong := (times != np.round(times)) | (np.abs(times) >= 2**53)).any():
        row = np.argmax(wrong)
        raise InputError(
            f"ar1({term.name}) needs whole-number times, and {scope.rows.place(row)} has "
            f"{times[row]:.12g}. Give the time in steps of the series"
        )
    return number_labels(times)
