"""General sparse Cholesky: CHOLMOD where scikit-sparse is installed, and SuperLU otherwise."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csc_matrix, identity
from scipy.sparse.linalg import spilu, splu

from inla_core.limits import check_limit
from inla_core.numerics.arrays import Floats, Indices, Ints
from inla_core.numerics.compiled import kernel
from inla_core.numerics.triangular import Pattern

try:
    from sksparse import cholmod
except ImportError:
    cholmod = None


def _superlu(matrix: csc_matrix, ordering: str) -> Any:
    """Without pivoting, the LU of a symmetric matrix is L and DLᵀ."""
    return splu(matrix, ordering, diag_pivot_thresh=0.0, options={"SymmetricMode": True})


def _symmetric(first: Ints, second: Ints, size: int) -> csc_matrix:
    """A diagonally dominant matrix with entries at (first, second) and their mirror images."""
    half = csc_matrix((np.ones(len(first)), (first, second)), shape=(size, size))
    matrix = csc_matrix(half + half.T + identity(size) * (4.0 * len(first) + 1))
    matrix.sort_indices()
    return matrix


def _ordering(matrix: csc_matrix) -> Ints:
    """The position of each row in a minimum-degree order."""
    if cholmod:
        return np.argsort(cholmod.analyze(matrix, mode="simplicial", ordering_method="amd").P())
    # An incomplete factorisation gives SuperLU's ordering without paying for the fill.
    options = {"SymmetricMode": True}
    rough = spilu(matrix, 0.5, 1, None, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)
    return rough.perm_c.astype(np.int64)


class Sparse(Pattern):
    """The ordering, the fill and CHOLMOD's symbolic factor are worked out once, here."""

    def __init__(self, first: Ints, second: Ints, size: int):
        self.position = _ordering(_symmetric(first, second, size))
        self._matrix = _symmetric(self.position[first], self.position[second], size)
        pointers, indices = self._matrix.indptr, self._matrix.indices
        heights = _fill(pointers, indices, np.zeros(0, np.int64), np.zeros(0, np.uint32))
        check_limit("entries in the Cholesky factor of its crossed terms", heights.sum())
        starts = np.concatenate([[0], np.cumsum(heights)])
        self.starts, self.rows = starts.astype(np.uint32), np.empty(starts[-1], np.uint32)
        _fill(pointers, indices, starts, self.rows)
        self._keys = np.repeat(np.arange(size), heights) * size + self.rows
        columns = np.repeat(np.arange(size), np.diff(pointers))
        self._source = self.locate(indices.astype(np.int64), columns)

    @cached_property
    def _symbolic(self) -> Any:
        symbolic = cholmod.analyze(self._matrix, ordering_method="natural")
        if (symbolic.P() != np.arange(len(self.position))).any():
            raise AssertionError("CHOLMOD reordered a matrix that it was told to leave alone")
        return symbolic

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_symbolic"}

    def locate(self, first: Ints, second: Ints) -> Ints:
        keys = np.minimum(first, second) * len(self.position) + np.maximum(first, second)
        return np.searchsorted(self._keys, keys)

    def factorise(self, entries: Floats) -> Floats:
        self._matrix.data = entries[self._source]
        found = self._by_cholmod() if cholmod else self._by_superlu()
        if found is None:
            return np.full(len(entries), np.nan)
        lower, pivots = found
        _gather(lower.indptr, lower.indices, lower.data, self.starts, self.rows, entries)
        entries[self.starts[:-1]] = pivots
        return entries

    def _by_cholmod(self) -> tuple[csc_matrix, Floats] | None:
        try:
            with warnings.catch_warnings(action="ignore"):
                packed = self._symbolic.cholesky(self._matrix).LD()
        except cholmod.CholmodNotPositiveDefiniteError:
            return None
        return packed, packed.data[packed.indptr[:-1]]

    def _by_superlu(self) -> tuple[csc_matrix, Floats] | None:
        try:
            factor = _superlu(self._matrix, "NATURAL")
        except RuntimeError:
            return None
        if (factor.perm_r != np.arange(len(self.position))).any():
            return None
        return factor.L, factor.U.diagonal()


@kernel
def _fill(pointers: Any, indices: Any, starts: Ints, rows: Indices) -> Ints:
    """The height of each column of the factor; with `starts`, its rows too.

    Row i of the factor is the set of paths up the elimination tree from row i's own entries.
    """
    size = len(pointers) - 1
    parent, seen, heights = np.full(size, -1), np.full(size, -1), np.ones(size, np.int64)
    for i in range(size):
        seen[i] = i
        if len(starts):
            rows[starts[i]] = i
        for entry in range(pointers[i], pointers[i + 1]):
            j = np.int64(indices[entry])
            while j < i and seen[j] != i:
                if parent[j] < 0:
                    parent[j] = i
                if len(starts):
                    rows[starts[j] + heights[j]] = i
                seen[j] = i
                heights[j] += 1
                j = parent[j]
    return heights


@kernel
def _gather(
    pointers: Any, indices: Any, values: Floats, starts: Indices, rows: Indices, out: Floats
) -> None:
    """Copy a library's factor, which may pad or drop zeros, onto the analysed pattern."""
    column = np.zeros(len(starts) - 1)
    for j in range(len(column)):
        for entry in range(pointers[j], pointers[j + 1]):
            column[indices[entry]] = values[entry]
        for entry in range(starts[j], starts[j + 1]):
            out[entry] = column[rows[entry]]
        for entry in range(pointers[j], pointers[j + 1]):
            column[indices[entry]] = 0.0
