"""Smooths and maps in the eigenbasis of their structure K, built apart from the core's code.

A term with structure K has covariance σ² K⁺/g, with g the geometric mean of K⁺'s diagonal. With
K = V diag(λ) Vᵀ its effects are V c, for independent coefficients c of variance σ²/(gλ), and of
variance 0 in K's null space. The constraints then hold by themselves, and the coefficients can be
centred by as much as the data say about them, like the levels of a grouped term.
"""

from functools import lru_cache
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, laplacian

from inla_core import InputError
from inla_core.model.terms import Term
from inla_core.numerics.arrays import Floats

MOST_LEVELS = 3000
"""V is dense, and every gradient reads it twice. At this size that is 140 MB for each step."""


class Basis(NamedTuple):
    """An orthonormal basis V, and the variance of each coefficient when σ = 1.

    Attributes:
        factors: V alone or, for a rectangular lattice, two small matrices whose Kronecker product
            is V. Those take a fifteenth of the work on 30 × 30 cells.
        variances: The diagonal of Vᵀ(K⁺/g)V.
    """

    factors: tuple[Floats, ...]
    variances: Floats

    def coefficients(self, values: Floats, power: int = 1) -> Floats:
        """Vᵀ values, over their first axis. With a `power`, V's entries are raised to it."""
        return _kronecker([factor.T**power for factor in self.factors], values)

    def effects(self, coefficients: Floats) -> Floats:
        """V coefficients, over their first axis."""
        return _kronecker(self.factors, coefficients)


def _kronecker(factors: Any, values: Floats) -> Floats:
    shaped = values.reshape(*(len(factor) for factor in factors), *values.shape[1:])
    for axis, factor in enumerate(factors):
        shaped = np.moveaxis(np.tensordot(factor, shaped, (1, axis)), 0, axis)
    return shaped.reshape(values.shape)


def basis_of(term: Term) -> Basis | None:
    """The basis of a smooth or a map. None for a term that is sampled level by level."""
    described, count = term.description(), len(term.levels)
    if term.kind in ("rw1", "rw2"):
        return _walk(count, int(term.kind[-1]), bool(described["cyclic"]))
    if term.kind in ("besag", "bym2"):
        return _map(count, described["pairs"].astype(np.int64).tobytes())
    return None


def field_of(term: Term, noise: Floats) -> Floats:
    """Effects with the covariance K⁺/g, from standard normal noise.

    It takes the covariance's symmetric root, which is unique. So the effects do not depend on the
    eigenvectors that a machine happens to choose.
    """
    basis = cast(Basis, basis_of(term))
    return basis.effects(np.sqrt(basis.variances) * basis.coefficients(noise))


def _check_size(count: int) -> None:
    if count > MOST_LEVELS:
        raise InputError(
            f"chains take a smooth or a map of up to {MOST_LEVELS:,} levels, or a rectangular "
            f"lattice with sides that long, and this one has {count:,}. Use auto, or fewer levels"
        )


def _scaled(factors: tuple[Floats, ...], eigenvalues: Floats, null: int) -> Basis:
    """The basis of a K whose first `null` eigenvalues are zero."""
    variances = np.append(np.zeros(null), 1 / eigenvalues[null:])
    diagonal = _kronecker([factor**2 for factor in factors], variances)
    return Basis(factors, variances / np.exp(np.log(diagonal).mean()))


def _spectrum(count: int, order: int, cyclic: bool) -> tuple[Floats, Floats]:
    """V and the rising λ of K = DᵀD, from D's singular values: K itself is too ill-conditioned."""
    _check_size(count)
    differences = np.eye(count)
    for _ in range(order):
        differences = np.diff(differences, axis=0, append=differences[: int(cyclic)])
    _, singular, rows = np.linalg.svd(differences)
    return rows[::-1].T.copy(), np.pad(singular, (0, count - len(singular)))[::-1] ** 2


@lru_cache(maxsize=4)
def _walk(count: int, order: int, cyclic: bool) -> Basis:
    vectors, eigenvalues = _spectrum(count, order, cyclic)
    return _scaled((vectors,), eigenvalues, 1 if cyclic else order)


def lattice_pairs(rows: int, columns: int) -> Any:
    """The pairs of cells that share a side, in sorted order, with cells numbered row by row."""
    cells = np.arange(rows * columns).reshape(rows, columns)
    sides = (cells[:, :-1], cells[:, 1:]), (cells[:-1], cells[1:])
    return np.unique(np.vstack([np.column_stack([a.ravel(), b.ravel()]) for a, b in sides]), axis=0)


@lru_cache(maxsize=4)
def _map(count: int, packed_pairs: bytes) -> Basis:
    pairs = np.frombuffer(packed_pairs, dtype=np.int64).reshape(-1, 2)
    # On a lattice, the furthest apart that neighbours' numbers lie is the length of a row.
    columns = int(np.ptp(pairs, axis=1).max())
    rows = count // columns
    if (
        columns > 1
        and rows * columns == count
        and np.array_equal(pairs, lattice_pairs(rows, columns))
    ):
        (down, first), (across, second) = (_spectrum(side, 1, False) for side in (rows, columns))
        return _scaled((down, across), np.add.outer(first, second).ravel(), 1)
    _check_size(count)
    neighbours = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), (count, count))
    structure = laplacian(neighbours + neighbours.T).toarray()
    parts = connected_components(neighbours, directed=False)[1]
    vectors, variances = np.eye(count), np.ones(count)
    # Each connected part is scaled by itself, and an island keeps a variance of 1.
    for part in np.flatnonzero(np.bincount(parts) > 1):
        block = np.ix_(inside := parts == part, inside)
        eigenvalues, vectors[block] = np.linalg.eigh(structure[block])
        variances[inside] = _scaled((vectors[block],), eigenvalues, 1).variances
    return Basis((vectors,), variances)
