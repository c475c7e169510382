"""Find the columns of a design that earlier columns already determine."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from inla_core.errors import InputError
from inla_core.formula.design import INTERCEPT
from inla_core.formula.rows import listed
from inla_core.numerics.arrays import Floats

TOLERANCE = 1e-11
"""A column is aliased if less than this share of its length is its own."""
SIZES = 1e-40, 1e40
"""The range for a column's largest value, outside which squares of squares overflow."""
_CHUNK = 20_000
"""Rows factorised at a time, so that no copy of the whole design is made."""
_CLEAR = 1e-5
"""A share of a column's sum of squares that rounding in XᵀX cannot have made."""
_ROUNDING = 1e-9
"""A weight below this, among columns of length 1, is taken for zero."""
_MISMATCH = 1e-6
"""A new row breaks an alias if it misses by this share of its own size."""


@dataclass(frozen=True)
class Aliasing:
    """In the fitted rows, `matrix[:, dropped]` equals `matrix[:, kept] @ weights`.

    Attributes:
        kept: The numbers of the columns that stay.
        dropped: The numbers of the others.
        weights: A row for each kept column, and a column for each dropped one.
        reasons: Why each was dropped, in words.
    """

    kept: list[int]
    dropped: list[int]
    weights: Floats
    reasons: tuple[str, ...]

    def broken_by(self, matrix: Floats) -> NDArray[np.bool_]:
        """The rows of a new `matrix` that break the equation, and so need a dropped effect."""
        kept, dropped = matrix[:, self.kept], matrix[:, self.dropped]
        size = np.abs(kept) @ np.abs(self.weights) + np.abs(dropped)
        return (np.abs(kept @ self.weights - dropped) > _MISMATCH * size).any(axis=1)


def find_aliasing(matrix: Floats, names: Sequence[str]) -> Aliasing | None:
    """The columns of `matrix`, called `names`, that earlier ones determine, or None."""
    if _clearly_independent(matrix):
        return None
    sizes = np.maximum(matrix.max(axis=0), -matrix.min(axis=0))
    for name, size in zip(names, sizes, strict=True):
        if size != 0 and not SIZES[0] < size < SIZES[1]:
            raise InputError(f"{name} has values of size {size:g}. Give it in other units")
    # The triangular factor has the same lengths and angles as the columns, in far fewer rows.
    small = np.empty((0, len(names)))
    for start in range(0, len(matrix), _CHUNK):
        stacked = np.vstack([small, matrix[start : start + _CHUNK]])
        small = np.asarray(np.linalg.qr(stacked, mode="r"))
    lengths = np.linalg.norm(small, axis=0)
    lengths[lengths == 0] = 1.0
    small /= lengths
    kept = _independent_columns(small)
    dropped = sorted(set(range(len(names))) - set(kept))
    if not dropped:
        return None
    shares = np.linalg.lstsq(small[:, kept], small[:, dropped], rcond=None)[0]
    shares[np.abs(shares) < _ROUNDING] = 0.0
    reasons = tuple(
        _reason(names[column], [names[kept[k]] for k in np.flatnonzero(share)])
        for column, share in zip(dropped, shares.T, strict=True)
    )
    return Aliasing(kept, dropped, shares * lengths[dropped] / lengths[kept, None], reasons)


def _clearly_independent(matrix: Floats) -> bool:
    """A quick test that ordinary designs pass."""
    with np.errstate(all="ignore"):
        gram = matrix.T @ matrix
    squares = gram.diagonal()
    if not all(SIZES[0] < square < SIZES[1] for square in squares.tolist()):
        return False
    try:
        return bool((np.linalg.cholesky(gram).diagonal() ** 2 > _CLEAR * squares).all())
    except np.linalg.LinAlgError:
        return False


def _independent_columns(columns: Floats) -> list[int]:
    """Gram-Schmidt from the left, so that the later of two equal columns goes, as in lme4."""
    basis, kept = np.empty(columns.shape[::-1]), list[int]()
    for number, column in enumerate(columns.T):
        known = basis[: len(kept)]
        for _ in range(2):
            column = column - (known @ column) @ known
        if (length := np.linalg.norm(column)) > TOLERANCE:
            basis[len(kept)] = column / length
            kept.append(number)
    return kept


def _reason(name: str, others: list[str]) -> str:
    if not others:
        return f"{name} is zero in every row"
    if others == [INTERCEPT]:
        return f"{name} is constant"
    return f"{name} is collinear with {listed(others, 5)}"
