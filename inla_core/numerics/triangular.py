"""Solves and selected inversion from an LDLᵀ factor. Both factorisations share them.

A factor is stored by columns: column j holds Dⱼ first, and then L's entries below the diagonal in
increasing rows. `starts` and `rows` are the usual compressed-column arrays.
"""

from abc import ABC, abstractmethod

import numpy as np

from inla_core.numerics.arrays import Floats, Indices, Ints
from inla_core.numerics.compiled import kernel, log


class Pattern(ABC):
    """The structure of a symmetric matrix's factor, analysed once for a model.

    The factor is that of the matrix with its rows reordered: row i goes to `position[i]`.
    """

    position: Ints
    starts: Indices
    rows: Indices

    @abstractmethod
    def locate(self, first: Ints, second: Ints) -> Ints:
        """Where the entries (first, second) of the reordered matrix are stored."""

    @abstractmethod
    def factorise(self, entries: Floats) -> Floats:
        """The factor, which may overwrite `entries`. A failure leaves some Dⱼ not positive."""


@kernel
def log_determinant(starts: Indices, factor: Floats) -> float:
    """NaN unless the matrix is positive definite."""
    total, valid = 0.0, True
    for j in range(len(starts) - 1):
        pivot = factor[starts[j]]
        valid &= (pivot > 1e-300) & (pivot < 1e300)
        total += log(pivot)
    return total if valid else np.nan


@kernel
def back_substitute(starts: Indices, rows: Indices, factor: Floats, x: Floats) -> None:
    """x ← L⁻ᵀx."""
    if len(rows) == len(x):
        return
    for j in range(len(x) - 1, -1, -1):
        for entry in range(np.int64(starts[j]) + 1, starts[j + 1]):
            x[j] -= factor[entry] * x[rows[entry]]


@kernel
def solve(starts: Indices, rows: Indices, factor: Floats, x: Floats) -> None:
    """x ← Q⁻¹x."""
    if len(rows) == len(x):
        for j in range(len(x)):
            x[j] /= factor[j]
        return
    for j in range(len(x)):
        for entry in range(np.int64(starts[j]) + 1, starts[j + 1]):
            x[rows[entry]] -= factor[entry] * x[j]
        x[j] /= factor[starts[j]]
    back_substitute(starts, rows, factor, x)


@kernel
def selected_inverse(starts: Indices, rows: Indices, factor: Floats) -> Floats:
    """Q⁻¹ on the factor's pattern, by Takahashi's recursion from the last column back."""
    inverse = np.zeros(len(factor))
    slot = np.zeros(len(starts) - 1, dtype=np.int64)
    for j in range(len(starts) - 2, -1, -1):
        first, last = np.int64(starts[j]), np.int64(starts[j + 1])
        for entry in range(first + 1, last):
            slot[rows[entry]] = entry
        for entry in range(first + 1, last):
            k = np.int64(rows[entry])
            inverse[entry] -= factor[entry] * inverse[starts[k]]
            for below in range(np.int64(starts[k]) + 1, starts[k + 1]):
                other = slot[rows[below]]
                if other:
                    inverse[other] -= factor[entry] * inverse[below]
                    inverse[entry] -= factor[other] * inverse[below]
        inverse[first] = 1 / factor[first]
        for entry in range(first + 1, last):
            inverse[first] -= factor[entry] * inverse[entry]
            slot[rows[entry]] = 0
    return inverse
