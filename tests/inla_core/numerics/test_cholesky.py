"""The blocked factorisation and its constraints, against dense linear algebra."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag, null_space

from inla_core import InputError
from inla_core.limits import LIMITS
from inla_core.numerics.cholesky import Factor
from inla_core.numerics.constraints import ConstrainedFactor, Constraints
from inla_core.numerics.ordering import sparse_pattern


def laplacian(first, second, size):
    links = np.zeros((size, size))
    links[first, second] = links[second, first] = 1
    np.fill_diagonal(links, 0)
    return np.diag(links.sum(axis=1)) - links


def lattice(side):
    nodes = np.arange(side**2).reshape(side, side)
    return np.r_[nodes[1:].ravel(), nodes[:, 1:].ravel()], np.r_[
        nodes[:-1].ravel(), nodes[:, :-1].ravel()
    ]


def stored(matrix):
    """The pattern, the matrix in its storage, and the matrix in its order."""
    first, second = np.nonzero(np.tril(matrix))
    pattern = sparse_pattern(first, second, len(matrix))
    entries = np.zeros(len(pattern.rows))
    entries[pattern.locate(*pattern.position[[first, second]])] = matrix[first, second]
    order = np.argsort(pattern.position)
    return pattern, entries, matrix[np.ix_(order, order)]


def assert_is_covariance(factor, covariance):
    pattern, solved = factor.pattern, np.eye(len(covariance))
    factor.solve(solved)
    root = factor.sample(np.eye(len(covariance)))
    columns = np.repeat(np.arange(len(covariance)), np.diff(pattern.starts))
    assert np.abs(solved - covariance).max() < 1e-8
    assert np.abs(root.T @ root - covariance).max() < 1e-8
    assert np.abs(factor.inverse() - covariance[pattern.rows, columns]).max() < 1e-8


RNG = np.random.default_rng(0)
GRAPHS = {
    "lattice": (*lattice(15), 225),
    "crossed": (RNG.integers(0, 200, 900), RNG.integers(200, 300, 900), 300),
    "with hubs": (
        np.r_[2:500, 2:500, 3:500],
        np.r_[np.zeros(498, int), np.ones(498, int), 2:499],
        500,
    ),
    "no links": (np.zeros(0, int), np.zeros(0, int), 5),
}


@pytest.mark.parametrize("graph", GRAPHS)
def test_a_factor_gives_the_dense_answers(graph):
    size = GRAPHS[graph][2]
    pattern, entries, matrix = stored(
        laplacian(*GRAPHS[graph]) + np.diag(np.linspace(0.1, 2, size))
    )
    assert (0 < pattern.dense < size) == (graph == "crossed")
    factor = Factor(pattern, entries)
    assert factor.log_det == pytest.approx(np.linalg.slogdet(matrix)[1])
    assert_is_covariance(factor, np.linalg.inv(matrix))


def test_a_dense_block_that_is_not_positive_definite_has_no_determinant():
    pattern, entries, _ = stored(laplacian(*GRAPHS["crossed"]) + np.eye(300))
    entries[-1] = -1.0
    assert np.isnan(Factor(pattern, entries).log_det)


@pytest.mark.parametrize("data", [0.0, 0.7])
def test_constraints_hold_where_the_precision_is_singular(data):
    bends = np.diff(np.eye(12), 2, axis=0)
    prior = block_diag(laplacian(*lattice(4), 16), 3 * bends.T @ bends)
    # Each row takes one effect of each term, which leaves the difference of their levels free.
    rows = np.hstack([np.eye(16)[np.arange(40) % 16], np.eye(12)[np.arange(40) % 11]])
    pattern, entries, matrix = stored(prior + data * rows.T @ rows)
    sums = block_diag(np.ones(16), [np.ones(12), np.arange(12)])[:, np.argsort(pattern.position)]
    factor = ConstrainedFactor(pattern, entries, Constraints.of(sums), np.array([0.5, 1, 2]))
    basis = null_space(sums)
    assert factor.log_det == pytest.approx(np.linalg.slogdet(basis.T @ matrix @ basis)[1])
    assert_is_covariance(factor, basis @ np.linalg.inv(basis.T @ matrix @ basis) @ basis.T)


def test_a_lattice_fills_in_no_more_than_under_scipys_ordering():
    first, second = lattice(60)
    links = sparse.csc_matrix((np.ones(len(first)), (first, second)), shape=(3600, 3600))
    theirs = sparse.linalg.splu(
        (links + links.T + 9 * sparse.identity(3600)).tocsc(), "MMD_AT_PLUS_A"
    )
    assert len(sparse_pattern(first, second, 3600).rows) < 1.5 * theirs.L.nnz


def test_a_factor_that_would_be_too_large_is_refused(monkeypatch):
    monkeypatch.setitem(LIMITS, "entries in the Cholesky factor of its crossed terms", 1000)
    with pytest.raises(InputError, match="entries in the Cholesky factor"):
        sparse_pattern(*GRAPHS["crossed"])
