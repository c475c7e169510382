"""The latent field x = (β, u) of a model, laid out for the kernels, and its Gaussian algebra."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from inla_core.errors import FitError
from inla_core.latent import rows
from inla_core.latent.pattern import analyse
from inla_core.model import Model
from inla_core.numerics import triangular
from inla_core.numerics.arrays import Floats, Indices, lower_triangle
from inla_core.numerics.compiled import kernel
from inla_core.numerics.dense import inverse_root


def failure(model: Model, theta: Sequence[float], what: str) -> FitError:
    """An error that names θ."""
    pairs = zip(model.hyperparameters, theta, strict=True)
    where = ", ".join(f"{name} = {value:.4g}" for name, value in pairs)
    return FitError(f"{what} at θ = ({where})" if where else what)


class LatentPrior(NamedTuple):
    """Q₀ at one θ."""

    theta: list[float]
    family_theta: list[float]
    slots: Floats
    log_det: float


class Field:
    """All that does not depend on θ. The effects u stand in the factorisation's order."""

    def __init__(self, model: Model):
        self.model, self.family = model, model.likelihood
        level = model.terms[0].index if model.terms else np.zeros(len(model.response))
        self.rows = order = np.argsort(level, kind="stable")
        """The model's rows in the order used here, which reads the effects in sequence."""
        self.data = self.family.data(model.response[order], model.trials[order])
        self.constant = self.family.constant(model.response, model.trials)
        self.offset = model.offset[order]
        self.count = len(model.fixed_names)
        self.size = self.count + sum(term.size for term in model.terms)
        self.fixed_mean, variances = model.fixed_prior()
        self.fixed_precision = 1 / variances
        self._fixed_log_det = -float(np.log(variances).sum())

        firsts = list(accumulate((term.size for term in model.terms), initial=0))
        columns, values = [], []
        for first, term in zip(firsts, model.terms, strict=False):
            width = len(term.effects)
            columns += [first + width * term.index[order] + effect for effect in range(width)]
            values += list(term.values[order].T)
        shape = (len(columns), len(model.response))
        by_row = np.array(columns, dtype=np.int64).reshape(shape)
        self.pattern = analyse(model.terms, by_row)
        self.positions = [self.pattern.position[a:b] for a, b in pairwise(firsts)]
        """For each term, where its flattened effects stand in u."""
        by_row = self.pattern.position[by_row]
        self.values = np.array(values).reshape(shape)
        self.design = (model.fixed[order].T.copy(), by_row.astype(np.uint32), self.values)
        lower, upper = lower_triangle(len(by_row))
        self.places = self.pattern.locate(by_row[lower], by_row[upper]).astype(np.uint32)
        self.entries = self._prior_entries()

    def _prior_entries(self) -> Indices:
        parts, used = [np.zeros((4, 0))], 0
        for term, position in zip(self.model.terms, self.positions, strict=True):
            row, column, slot = term.pattern()
            row, column = position[row], position[column]
            parts.append(np.array([row, column, used + slot, self.pattern.locate(row, column)]))
            used += len(term.precision([0.0] * len(term.hyperparameters))[0])
        return np.hstack(parts).astype(np.uint32)

    def prior(self, theta: Floats) -> LatentPrior:
        whole = theta.tolist()
        slots, log_det = [], self._fixed_log_det
        for term, span in zip(self.model.terms, self.model.theta_spans, strict=True):
            values, own_log_det = term.precision(whole[span])
            slots += values
            log_det += own_log_det
        own = whole[len(whole) - len(self.family.hyperparameters) :]
        return LatentPrior(whole, own, np.array(slots, dtype=float), log_det)

    def times(self, x: Floats) -> Floats:
        """Ax."""
        return rows.times(*self.design, x)

    def transposed_times(self, by_row: Floats) -> Floats:
        """Aᵀ by_row."""
        out = np.zeros(self.size)
        rows.add_transposed(*self.design, by_row, out)
        return out

    def predictor(self, x: Floats) -> Floats:
        """η = Ax + offset."""
        return rows.times(*self.design, x) + self.offset

    def gradient(self, prior: LatentPrior, x: Floats, score: Floats) -> tuple[Floats, float]:
        """Aᵀ score − Q₀(x − m), and ½ (x − m)ᵀQ₀(x − m), with m the prior mean."""
        fixed = self.fixed_mean, self.fixed_precision
        return _gradient(*self.design, self.entries, prior.slots, *fixed, x, score)

    def split(self, x: Floats) -> tuple[Floats, ...]:
        """Each term's effects, shaped (…, levels, effects), from vectors x in the last axis."""
        return tuple(
            x[..., self.count + position[: term.size - term.hidden]].reshape(
                *x.shape[:-1], len(term.levels), -1
            )
            for term, position in zip(self.model.terms, self.positions, strict=True)
        )


class Precision:
    """Q = Q₀ + Aᵀ diag(weight) A, factorised: the effects first, then β's Schur complement."""

    def __init__(self, field: Field, prior: LatentPrior, weight: Floats):
        pattern = field.pattern
        entries = rows.assemble(
            field.entries, prior.slots, field.places, field.values, weight, len(pattern.rows)
        )
        self.field = field
        self.factor = (pattern.starts, pattern.rows, pattern.factorise(entries))
        self.follow, self.root, self.log_det = _complete(
            *field.design, weight, *self.factor, field.entries, prior.slots, field.fixed_precision
        )
        if math.isnan(self.log_det):
            raise failure(field.model, prior.theta, "the precision Q is not positive definite")

    def solve(self, right: Floats) -> Floats:
        """Q⁻¹ right."""
        return rows.solve_latent(*self.factor, self.follow, self.root, right)

    def solve_effects(self, right: Floats) -> Floats:
        """The same with β held still."""
        out = right.copy()
        out[: self.field.count] = 0.0
        triangular.solve(*self.factor, out[self.field.count :])
        return out

    def inverse(self) -> Floats:
        """The random effects' covariance given β, at the entries of the factor's pattern."""
        return triangular.selected_inverse(*self.factor)

    def covariances(self) -> tuple[Floats, Floats, Floats]:
        """vⱼ = var(ηⱼ), cov(βᵢ, ηⱼ) with a row for each i, and the covariance of β."""
        field = self.field
        # NumPy asks for huge pages and Numba does not, which on large data costs many page faults.
        with_rows = np.empty(field.design[0].shape)
        variances = rows.row_variances(field.places, field.values, self.inverse())
        covariance = rows.fixed_covariances(
            *field.design, self.follow, self.root, variances, with_rows
        )
        return variances, with_rows, covariance

    def sample(self, noise: Floats) -> Floats:
        """Rows of standard normal noise, turned into draws from N(0, Q⁻¹)."""
        count, (starts, _, factor) = self.field.count, self.factor
        fixed = noise[:, :count] @ self.root
        effects = noise[:, count:] / np.sqrt(factor[starts[:-1]])
        for draw in effects:
            triangular.back_substitute(*self.factor, draw)
        return np.hstack([fixed, effects - fixed @ self.follow])


@kernel
def _gradient(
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
    count, out, penalty = len(mean), np.zeros(len(x)), 0.0
    rows.add_prior(entries, slots, x[count:], out[count:])
    for i in range(count):
        out[i] = own[i] * (x[i] - mean[i])
    for i in range(len(x)):
        penalty += 0.5 * out[i] * (x[i] - mean[i] if i < count else x[i])
        out[i] = -out[i]
    rows.add_transposed(fixed, columns, values, score, out)
    return out, penalty


@kernel
def _complete(
    fixed: Floats,
    columns: Indices,
    values: Floats,
    weight: Floats,
    starts: Indices,
    below: Indices,
    factor: Floats,
    entries: Indices,
    slots: Floats,
    own: Floats,
) -> tuple[Floats, Floats, float]:
    follow = rows.eliminate(fixed, columns, values, weight, starts, below, factor)
    complement = rows.schur(fixed, columns, values, follow, weight, entries, slots, own)
    root, log_det = inverse_root(complement)
    return follow, root, log_det + triangular.log_determinant(starts, factor)
