"""Products with the design A = [X Z] and the prior precision Q₀, in one pass over the rows each.

The latent vector is x = (β, u). The kernels share these arguments, which `Field` holds:

    fixed            X, transposed: a row for each fixed effect.
    columns, values  Z. Row j of the data takes the effects columns[:, j], times values[:, j].
    entries, slots   Q₀ of the random effects. For each entry of its lower triangle, `entries` has
                     the row, the column, the slot that holds its value, and its place in a factor.
    places           For each pair of a row's effects, the place of their entry in a factor.

A result as long as the data is made by the caller. NumPy asks for huge pages and Numba does not,
which on a million rows costs a quarter of the time in page faults.
"""

import numpy as np

from inla_core.numerics.arrays import Floats, Indices
from inla_core.numerics.compiled import kernel
from inla_core.numerics.dense import inverse_root

_TILE = 1024
"""Rows that are worked on together, so that repeated passes over them stay in the cache."""


@kernel
def times(fixed: Floats, columns: Indices, values: Floats, x: Floats, out: Floats) -> None:
    """out = Ax."""
    u = x[len(fixed) :]
    for first in range(0, len(out), _TILE):
        tile = out[first : first + _TILE]
        tile[:] = 0.0
        for i in range(len(fixed)):
            own, coefficient = fixed[i, first : first + _TILE], x[i]
            for j in range(len(tile)):
                tile[j] += coefficient * own[j]
        for k in range(len(columns)):
            column, value = columns[k, first : first + _TILE], values[k, first : first + _TILE]
            for j in range(len(tile)):
                tile[j] += u[column[j]] * value[j]


@kernel
def add_transposed(fixed: Floats, columns: Indices, values: Floats, r: Floats, out: Floats) -> None:
    """out += Aᵀr."""
    u = out[len(fixed) :]
    for i in range(len(fixed)):
        total = 0.0
        for j in range(len(r)):
            total += fixed[i, j] * r[j]
        out[i] += total
    for k in range(len(columns)):
        for j in range(len(r)):
            u[columns[k, j]] += values[k, j] * r[j]


@kernel
def add_prior(entries: Indices, slots: Floats, u: Floats, out: Floats) -> None:
    """out += Q₀u."""
    for e in range(entries.shape[1]):
        row, column, value = entries[0, e], entries[1, e], slots[entries[2, e]]
        out[row] += value * u[column]
        if row != column:
            out[column] += value * u[row]


@kernel
def gradient(
    fixed: Floats,
    columns: Indices,
    values: Floats,
    entries: Indices,
    slots: Floats,
    mean: Floats,
    own: Floats,
    x: Floats,
    score: Floats,
) -> tuple[Floats, float]:
    """Aᵀ score − Q₀(x − m) and ½ (x − m)ᵀQ₀(x − m). β's prior has `mean` and precision `own`."""
    count, out, penalty = len(mean), np.zeros(len(x)), 0.0
    add_prior(entries, slots, x[count:], out[count:])
    for i in range(count):
        out[i] = own[i] * (x[i] - mean[i])
    # The sums have loops of their own. One that also wrote would be vectorised or not according to
    # where `mean` lies in memory, and its rounding would differ from one call to the next.
    for i in range(count):
        penalty += 0.5 * out[i] * (x[i] - mean[i])
    for i in range(count, len(x)):
        penalty += 0.5 * out[i] * x[i]
    for i in range(len(x)):
        out[i] = -out[i]
    add_transposed(fixed, columns, values, score, out)
    return out, penalty


@kernel
def assemble(
    entries: Indices, slots: Floats, places: Indices, values: Floats, weight: Floats, size: int
) -> Floats:
    """Q₀ + ZᵀWZ in a factor's storage, which has `size` entries."""
    out = np.zeros(size)
    for e in range(entries.shape[1]):
        out[entries[3, e]] += slots[entries[2, e]]
    pair = 0
    for a in range(len(values)):
        for b in range(a + 1):
            for j in range(len(weight)):
                out[places[pair, j]] += weight[j] * values[a, j] * values[b, j]
            pair += 1
    return out


@kernel
def row_variances(places: Indices, values: Floats, inverse: Floats) -> Floats:
    """zⱼᵀ Q_uu⁻¹ zⱼ for every row, from the selected inverse."""
    out, pair = np.zeros(values.shape[1]), 0
    for a in range(len(values)):
        for b in range(a + 1):
            twice = 1.0 if a == b else 2.0
            for j in range(len(out)):
                out[j] += twice * inverse[places[pair, j]] * values[a, j] * values[b, j]
            pair += 1
    return out


@kernel
def cross(fixed: Floats, columns: Indices, values: Floats, weight: Floats, size: int) -> Floats:
    """XᵀWZ, with W the diagonal matrix of `weight` and `size` the number of random effects."""
    out = np.zeros((len(fixed), size))
    for k in range(len(columns)):
        for j in range(len(weight)):
            weighted, column = weight[j] * values[k, j], columns[k, j]
            for i in range(len(fixed)):
                out[i, column] += weighted * fixed[i, j]
    return out


@kernel
def _left(
    fixed: Floats, columns: Indices, values: Floats, follow: Floats, first: int, out: Floats
) -> int:
    """Fill `out` with the design X − ZG that is left, from row `first` on; count the rows."""
    size = min(out.shape[1], fixed.shape[1] - first)
    for i in range(len(fixed)):
        row, own, effects = out[i], fixed[i, first : first + size], follow[i]
        for j in range(size):
            row[j] = own[j]
        for k in range(len(columns)):
            column, value = columns[k, first : first + size], values[k, first : first + size]
            for j in range(size):
                row[j] -= effects[column[j]] * value[j]
    return size


@kernel
def fixed_root(
    fixed: Floats,
    columns: Indices,
    values: Floats,
    follow: Floats,
    weight: Floats,
    entries: Indices,
    slots: Floats,
    own: Floats,
) -> tuple[Floats, float]:
    """`inverse_root` of β's precision once the random effects are integrated out.

    That is (X − ZG)ᵀW(X − ZG) + GᵀQ₀G + β's `own` prior precision, with Gᵀ = `follow`. It is a sum
    of positive parts, so huge counts cannot cancel in it as they would in XᵀWX − XᵀWZG.
    """
    out, pulled, left = np.diag(own), np.empty(follow.shape[1]), np.empty((len(own), _TILE))
    for first in range(0, len(weight), _TILE):
        size, tile = _left(fixed, columns, values, follow, first, left), weight[first:]
        for a in range(len(own)):
            for b in range(a + 1):
                total = 0.0
                for j in range(size):
                    total += tile[j] * left[a, j] * left[b, j]
                out[a, b] += total
    for a in range(len(own)):
        pulled[:] = 0.0
        add_prior(entries, slots, follow[a], pulled)
        for b in range(a + 1):
            total = 0.0
            for j in range(len(pulled)):
                total += pulled[j] * follow[b, j]
            out[a, b] += total
    return inverse_root(out)


@kernel
def finish_solve(follow: Floats, root: Floats, right: Floats, out: Floats) -> None:
    """Turn `out` from the solution of Q out = right with β held at zero into the whole solution."""
    count = len(follow)
    u, pull, reduced = out[count:], right[count:], right[:count].copy()
    for i in range(count):
        total = 0.0
        for j in range(len(u)):
            total += follow[i, j] * pull[j]
        reduced[i] -= total
    for a in range(count):
        total = 0.0
        for b in range(a + 1):
            total += root[a, b] * reduced[b]
        for b in range(a + 1):
            out[b] += root[a, b] * total
    for i in range(count):
        step = out[i]
        for j in range(len(u)):
            u[j] -= follow[i, j] * step


@kernel
def fixed_covariances(
    fixed: Floats,
    columns: Indices,
    values: Floats,
    follow: Floats,
    root: Floats,
    variances: Floats,
    out: Floats,
) -> Floats:
    """cov(β). `out` gets cov(βᵢ, ηⱼ), and β's share of var(ηⱼ) is added to `variances`."""
    count, own = len(root), np.zeros(root.shape)
    left, white = np.empty((count, _TILE)), np.empty(_TILE)
    for first in range(0, len(variances), _TILE):
        size, tile = _left(fixed, columns, values, follow, first, left), variances[first:]
        for a in range(count):
            white[:] = 0.0
            for b in range(a + 1):
                for j in range(size):
                    white[j] += root[a, b] * left[b, j]
            for j in range(size):
                tile[j] += white[j] ** 2
            out[a, first : first + size] = 0.0
            for b in range(a + 1):
                row = out[b, first : first + size]
                for j in range(size):
                    row[j] += root[a, b] * white[j]
    for a in range(count):
        for b in range(a + 1):
            for c in range(a + 1):
                own[b, c] += root[a, b] * root[a, c]
    return own
