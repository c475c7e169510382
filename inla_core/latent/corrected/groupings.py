"""The ways in which a model's terms group its rows.

A *slot* is one of the effects that every row takes: a row of the field's `columns` and `values`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from inla_core.latent.field import Field
from inla_core.model.terms import Term
from inla_core.numerics.arrays import Ints

MOST_DIMENSIONS = 4
"""Of one factor. Terms that group the rows alike are merged up to this, and else kept apart."""


class Grouping(NamedTuple):
    """One way of grouping the rows.

    Attributes:
        level: Of each row, in the field's order.
        slots: Those of the terms that group the rows in this way.
        free: Whether none of those terms has a constraint.
        series: If the levels are times: where their effects stand in u, and which times follow
            another.
    """

    level: Ints
    slots: list[int]
    free: bool
    series: tuple[Ints, Ints] | None = None


def constant_within(values: NDArray[np.integer], level: NDArray[np.integer]) -> bool:
    """Whether `values` is the same on all the rows of each `level`."""
    some = np.empty(level.max() + 1, values.dtype)
    some[level] = values
    return bool((some[level] == values).all())


def _followers(term: Term) -> Ints | None:
    """If the prior ties effects to their predecessors and to no others, then which it ties."""
    rows, columns, _ = term.pattern()
    gaps = np.abs(rows - columns)
    if term.size != len(term.levels) or gaps.max() != 1:
        return None
    return np.unique(np.maximum(rows, columns)[gaps == 1])


def has_neighbours(term: Term) -> bool:
    """Whether the prior ties the term's levels together, and not as a plain series."""
    return not term.independent and _followers(term) is None


def find_groupings(field: Field) -> list[Grouping]:
    """The groupings of a field's terms, finest first. With crossed ones, their cells come first."""
    _, columns, values = field.design
    found: list[Grouping] = []
    for term, position in zip(field.model.terms, field.positions, strict=True):
        slots = [k for k, column in enumerate(columns) if column[0] in position and values[k].any()]
        level, free = term.index[field.rows], term.constraints() is None
        if (later := _followers(term)) is not None:
            found.append(Grouping(level, slots, free, (position, later)))
            continue
        for k, other in enumerate(found):
            alike = constant_within(level, other.level) and constant_within(other.level, level)
            if alike and not other.series and len(other.slots + slots) <= MOST_DIMENSIONS:
                found[k] = Grouping(level, other.slots + slots, free and other.free)
                break
        else:
            found.append(Grouping(level, slots, free))
    found = [grouping for grouping in found if grouping.slots]
    found.sort(key=lambda g: (-np.count_nonzero(np.bincount(g.level)), g.series is not None))
    if not all(constant_within(grouping.level, found[0].level) for grouping in found):
        # Rows with the same level of two crossed factors share more than either factor shows.
        keys = np.vstack([columns, values])
        order, cells = np.lexsort(keys), np.zeros(len(field.rows), np.int64)
        cells[order[1:]] = np.cumsum(np.diff(keys[:, order]).any(axis=0))
        found.insert(0, Grouping(cells, [], False))
    return found
