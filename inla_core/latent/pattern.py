"""Factorisations of the random effects' block of Q: one interface, `Pattern`, and two kinds."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from inla_core.model.terms import AR1, Grouped, Term
from inla_core.numerics.arrays import Ints
from inla_core.numerics.blocks import Blocks
from inla_core.numerics.triangular import Pattern


def one_factor(terms: Sequence[Term]) -> bool:
    """Whether one grouping factor with independent levels carries all the random effects."""
    return all(
        isinstance(term, Grouped)
        and len(term.levels) == len(terms[0].levels)
        and np.array_equal(term.index, terms[0].index)
        for term in terms
    )


def analyse(terms: Sequence[Term], columns: Ints) -> Pattern:
    """The factorisation that suits these terms. Row j of the data has effects `columns[:, j]`."""
    if one_factor(terms):
        width = len(columns)
        levels = len(terms[0].levels) if terms else 0
        table = np.arange(levels * width).reshape(levels, width)
        bounds = pairwise([*accumulate((len(term.effects) for term in terms), initial=0), width])
        position = np.concatenate([table[:, a:b].ravel() for a, b in bounds])
        return Blocks(position, (width - table % max(width, 1)).ravel())
    if len(terms) == 1 and isinstance(terms[0], AR1):
        return Blocks(np.arange(terms[0].size), np.append(np.full(terms[0].size - 1, 2), 1))
    return analyse_sparse(terms, columns)


def analyse_sparse(terms: Sequence[Term], columns: Ints) -> Pattern:
    from inla_core.numerics.sparse import Sparse

    first, second = ([columns[side].ravel()] for side in np.tril_indices(len(columns), -1))
    size = 0
    for term in terms:
        rows, others, _ = term.pattern()
        first.append(size + rows)
        second.append(size + others)
        size += term.size
    return Sparse(np.concatenate(first), np.concatenate(second), size)
