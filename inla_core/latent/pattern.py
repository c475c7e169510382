"""Which entries the factor of the random effects' precision has, for a model's terms."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from inla_core.model.terms import Grouped, Term
from inla_core.numerics.arrays import Ints, lower_triangle
from inla_core.numerics.cholesky import Pattern
from inla_core.numerics.ordering import sparse_pattern


def one_factor(terms: Sequence[Term]) -> bool:
    """Whether one grouping factor with independent levels carries all the random effects."""
    return all(
        isinstance(term, Grouped)
        and len(term.levels) == len(terms[0].levels)
        and np.array_equal(term.index, terms[0].index)
        for term in terms
    )


def analyse(terms: Sequence[Term], columns: Ints) -> Pattern:
    """The pattern for these terms. Row j of the data takes the effects `columns[:, j]`.

    One grouping factor gives a block for each level, and needs no search for an order.
    """
    if not one_factor(terms):
        return analyse_sparse(terms, columns)
    width, levels = len(columns), len(terms[0].levels) if terms else 0
    table = np.arange(levels * width).reshape(levels, width)
    bounds = pairwise([*accumulate((len(term.effects) for term in terms), initial=0), width])
    position = np.concatenate([table[:, a:b].ravel() for a, b in bounds])
    return Pattern.banded(position, (width - table % max(width, 1)).ravel())


def analyse_sparse(terms: Sequence[Term], columns: Ints) -> Pattern:
    """Two effects are linked if a row takes both, or if a term's prior ties them together."""
    first, second = ([columns[side].ravel()] for side in lower_triangle(len(columns)))
    size = 0
    for term in terms:
        rows, others, _ = term.pattern()
        first.append(size + rows)
        second.append(size + others)
        size += term.size
    return sparse_pattern(np.concatenate(first), np.concatenate(second), size)
