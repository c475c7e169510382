"""One blocked factorisation Q = LDLᵀ, sparse where it can be and dense where it must be.

The leading columns are sparse, and are eliminated one at a time by compiled loops. What they leave
is a dense block, which goes to LAPACK. numerics/ordering.py chooses the order and the split.

A matrix and its factor share one storage, by columns: column j holds its diagonal entry (Dⱼ, in a
factor), and then the entries below it in increasing rows.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from inla_core.numerics.arrays import Floats, Indices, Ints
from inla_core.numerics.compiled import kernel, log


class Pattern(NamedTuple):
    """Where a symmetric matrix's factor has entries. It is worked out once for a model.

    Attributes:
        position: The factor is that of the reordered matrix, in which row i is at `position[i]`.
        starts: Where each column's entries begin in the storage, and where the last ends.
        rows: The row of each stored entry.
        dense: The first column of the dense block; the number of columns if there is none.
    """

    position: Ints
    starts: Indices
    rows: Indices
    dense: int

    @classmethod
    def banded(cls, position: Ints, heights: Ints) -> "Pattern":
        """Column j has `heights[j]` consecutive rows, and ends no higher than the one before."""
        starts = np.concatenate([[0], np.cumsum(heights)])
        rows = np.arange(starts[-1]) - np.repeat(starts[:-1] - np.arange(len(heights)), heights)
        return cls(position, starts.astype(np.uint32), rows.astype(np.uint32), len(heights))

    def locate(self, first: Ints, second: Ints) -> Ints:
        """Where the entries (first, second) of the reordered matrix are stored."""
        left, low = (pick(first, second).astype(np.int64) for pick in (np.minimum, np.maximum))
        return _locate(self.starts, self.rows, left.ravel(), low.ravel()).reshape(left.shape)


class Factor:
    """The factor of a matrix Q, and what can be computed from it.

    Args:
        pattern: The factor's pattern.
        entries: Q's lower triangle in that pattern's storage. It is overwritten by the factor.

    Attributes:
        log_det: log|Q|, or NaN if Q is not positive definite.
    """

    def __init__(self, pattern: Pattern, entries: Floats):
        self.pattern, self._arrays = pattern, (pattern.starts, pattern.rows, entries)
        self._dense_size = size = len(pattern.position) - pattern.dense
        self.log_det = _eliminate(*self._arrays, pattern.dense)
        if size:
            block = entries[pattern.starts[pattern.dense] :]
            self._root, failed = dpotrf(_square(block, size).T, lower=1, clean=0, overwrite_a=1)
            self.log_det += np.nan if failed else 2 * np.log(self._root.diagonal()).sum()
            _pack(self._root.T, block, True)

    def solve(self, vectors: Floats) -> None:
        """Replace each row x of `vectors` by Q⁻¹x."""
        _solve(*self._arrays, vectors)

    def inverse(self) -> Floats:
        """The selected inverse: Q⁻¹ at the entries of the pattern, and in its storage."""
        _, starts, rows, dense = self.pattern
        inverse = np.zeros(len(rows))
        if self._dense_size:
            _pack(dpotri(self._root, lower=1)[0].T, inverse[starts[dense] :], False)
        _invert(*self._arrays, dense, inverse)
        return inverse

    def sample(self, noise: Floats) -> Floats:
        """Rows of standard normal noise, turned into draws from N(0, Q⁻¹)."""
        starts, _, factor = self._arrays
        draws = np.ascontiguousarray(noise / np.sqrt(factor[starts[:-1]]))
        _back_substitute(*self._arrays, draws)
        return draws


@kernel
def _locate(starts: Indices, rows: Indices, columns: Ints, wanted: Ints) -> Ints:
    out = np.empty(len(columns), np.int64)
    for k, j in enumerate(columns):
        # Where a column has no gaps, the entry is at the upper end of this bracket.
        low = np.int64(starts[j])
        high = min(low + wanted[k] - j, np.int64(starts[j + 1]) - 1)
        while rows[high] != wanted[k] and low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if rows[middle] < wanted[k] else (low, middle)
        out[k] = high
    return out


@kernel
def _eliminate(starts: Indices, rows: Indices, entries: Floats, dense: int) -> float:
    """Take each sparse column out of those to its right. Returns the sum of their log Dⱼ."""
    for j in range(dense if len(rows) >= len(starts) else 0):
        first, last = np.int64(starts[j]), np.int64(starts[j + 1])
        for a in range(first + 1, last):
            ratio, k = entries[a] / entries[first], np.int64(rows[a])
            place = np.int64(starts[k])
            if k >= dense:
                column, own, below = entries[place - k :], entries[a:last], rows[a:last]
                for b in range(len(own)):
                    column[below[b]] -= ratio * own[b]
            else:
                for b in range(a, last):
                    while rows[place] != rows[b]:
                        place += 1
                    entries[place] -= ratio * entries[b]
            entries[a] = ratio
    total, valid = 0.0, True
    for j in range(dense):
        pivot = entries[starts[j]]
        valid &= (pivot > 1e-300) & (pivot < 1e300)
        total += log(pivot)
    return total if valid else np.nan


@kernel
def _square(block: Floats, size: int) -> Floats:
    """The dense block as a square array, with column j of its lower triangle in row j."""
    square, first = np.empty((size, size)), 0
    for j in range(size):
        row, own = square[j, j:], block[first : first + size - j]
        for i in range(len(row)):
            row[i] = own[i]
        first += size - j
    return square


@kernel
def _pack(square: Floats, block: Floats, as_factor: bool) -> None:
    """The reverse of `_square`. With `as_factor`, a Cholesky root becomes L and D on the way."""
    first = 0
    for j in range(len(square)):
        row, own = square[j, j:], block[first:]
        scale = 1 / row[0] if as_factor else 1.0
        for i in range(len(row)):
            own[i] = scale * row[i]
        own[0] = row[0] / scale
        first += len(row)


@kernel
def _back_substitute(starts: Indices, rows: Indices, factor: Floats, vectors: Floats) -> None:
    """x ← L⁻ᵀx, for each row x."""
    for i in range(len(vectors)):
        x = vectors[i]
        for j in range(len(x) - 1, -1, -1):
            total = x[j]
            for entry in range(np.uint64(starts[j] + 1), np.uint64(starts[j + 1])):
                total -= factor[entry] * x[rows[entry]]
            x[j] = total


@kernel
def _solve(starts: Indices, rows: Indices, factor: Floats, vectors: Floats) -> None:
    diagonal = len(rows) < len(starts)
    for i in range(len(vectors)):
        x = vectors[i]
        if diagonal:
            for j in range(len(x)):
                x[j] /= factor[j]
            continue
        for j in range(len(x)):
            own = x[j]
            for entry in range(np.uint64(starts[j] + 1), np.uint64(starts[j + 1])):
                x[rows[entry]] -= factor[entry] * own
            x[j] = own / factor[starts[j]]
    if not diagonal:
        _back_substitute(starts, rows, factor, vectors)


@kernel
def _invert(starts: Indices, rows: Indices, factor: Floats, dense: int, inverse: Floats) -> None:
    """Takahashi's recursion, from the dense block back: Σᵢⱼ = δᵢⱼ/Dⱼ − Σₖ Lₖⱼ Σᵢₖ over k > j."""
    for j in range(dense - 1, -1, -1):
        first, last = np.int64(starts[j]), np.int64(starts[j + 1])
        diagonal = 1 / factor[first]
        for a in range(first + 1, last):
            k, own = np.int64(rows[a]), factor[a]
            place = np.int64(starts[k])
            total = own * inverse[place]
            for b in range(np.uint64(a + 1), np.uint64(last)):
                if k >= dense:
                    place = np.int64(starts[k]) + np.int64(rows[b]) - k
                else:
                    while rows[place] != rows[b]:
                        place += 1
                between = inverse[np.uint64(place)]
                total += factor[b] * between
                inverse[b] -= own * between
            inverse[a] -= total
            diagonal -= own * inverse[a]
        inverse[first] = diagonal
