"""A Gaussian model at one θ, exactly, from the cross-products of its rows.

Let τ be the residual precision and M = [X y]. With the random effects integrated out, minus twice
the log density of (β, y) is the quadratic form of (β, −1) in

    S = τ MᵀM − τ² MᵀZ (Q₀ + τ ZᵀZ)⁻¹ ZᵀM + β's prior

So one small Cholesky factor of S gives the evidence and β's mean and covariance. The rows enter
through MᵀM, ZᵀM and ZᵀZ alone, and are read once.
"""

import math

import numpy as np

from inla_core.latent import rows
from inla_core.latent.field import Field
from inla_core.latent.node import Node
from inla_core.numerics.arrays import Floats, Indices
from inla_core.numerics.compiled import kernel
from inla_core.numerics.dense import inverse_root

_MOST_CANCELLED = 1e9
"""How many times smaller than τ XᵀX a pivot of S may be, before rounding shows in its log."""
_LARGEST_SQUARES = 1e11
"""The largest τ yᵀy whose rounding does not show in the log evidence."""


class CrossProducts:
    """Call it with θ. It gives None where the difference in S would lose too many digits."""

    def __init__(self, field: Field):
        fixed, effects, values = field.design
        self.field, count = field, field.count
        y = field.data[0] - field.offset - field.fixed_mean @ fixed
        # Squares of calendar years would lose every digit. So X's columns are made orthonormal,
        # together with their prior, and y is replaced by its residual from them.
        prior_root = np.sqrt(field.fixed_precision)
        columns = np.vstack([fixed, y])
        penalty = np.eye(count + 1) * np.append(prior_root * (np.std(y) or 1.0), 0.0)
        triangle = np.array(np.linalg.qr(np.vstack([columns.T, penalty]), mode="r"))
        triangle[count, count] = 1.0
        change = np.linalg.inv(triangle)
        columns, ones = change.T @ columns, np.ones(len(y))
        self._to_fixed = change[:count].copy()
        self._own, prior = columns @ columns.T, prior_root[:, None] * self._to_fixed
        self._prior = prior.T @ prior
        self._cross = rows.cross(columns, effects, values, ones, field.size - count)
        self._nothing, stored = np.zeros(0), len(field.pattern.rows)
        self._gram = rows.assemble(
            field.entries[:, :0].copy(), self._nothing, field.places, field.values, ones, stored
        )
        self._constant = field.constant - float(np.log(np.abs(triangle.diagonal())).sum())

    def __call__(self, theta: Floats) -> Node | None:
        field, prior = self.field, self.field.prior(theta)
        log_prec, size = prior.family_theta[0], len(field.offset)
        precision, solved = math.exp(log_prec), self._cross.copy()
        factor = field.factorise(
            prior, _add_prior(precision, self._gram, field.entries, prior.slots)
        )
        factor.solve(solved)
        misfit, mean, sd, skew = _reduce(
            precision, self._own, self._cross, solved, self._prior, self._to_fixed
        )
        evidence = self._constant + (size * log_prec + prior.log_det - factor.log_det - misfit) / 2
        if math.isnan(evidence):
            return None
        return Node(evidence, self._nothing, field.fixed_mean + mean, sd, skew)


@kernel
def _add_prior(precision: float, gram: Floats, entries: Indices, slots: Floats) -> Floats:
    """Q₀ + τ ZᵀZ."""
    out = precision * gram
    for e in range(entries.shape[1]):
        out[entries[3, e]] += slots[entries[2, e]]
    return out


@kernel
def _reduce(
    precision: float,
    own: Floats,
    cross: Floats,
    solved: Floats,
    prior: Floats,
    to_fixed: Floats,
) -> tuple[float, Floats, Floats, Floats]:
    """The form's least value plus its log determinant in β; and β's mean, sd and (zero) skew."""
    count, form = len(to_fixed), prior.copy()
    for a in range(count + 1):
        for b in range(a + 1):
            total = 0.0
            for j in range(cross.shape[1]):
                total += cross[a, j] * solved[b, j]
            form[a, b] += precision * (own[a, b] - precision * total)
    root, misfit = inverse_root(form)
    last = root[count, count]
    misfit += last**-2 + 2 * math.log(last)
    if precision * own[count, count] > _LARGEST_SQUARES:
        misfit = np.nan
    mean, sd = np.zeros(count), np.zeros(count)
    for a in range(count + 1):
        if a < count and precision * own[a, a] * root[a, a] ** 2 > _MOST_CANCELLED:
            misfit = np.nan
        for i in range(count):
            total = 0.0
            for b in range(a + 1):
                total += root[a, b] * to_fixed[i, b]
            sd[i], mean[i] = (sd[i] + total**2, 0.0) if a < count else (sd[i] ** 0.5, -total / last)
    return misfit, mean, sd, np.zeros(count)
