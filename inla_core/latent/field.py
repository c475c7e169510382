"""The latent field x = (β, u) of a model, laid out once for the kernels in rows.py."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from inla_core.errors import FitError
from inla_core.latent import rows
from inla_core.latent.pattern import analyse
from inla_core.model import Model
from inla_core.numerics.arrays import Floats, Indices, lower_triangle
from inla_core.numerics.cholesky import Factor
from inla_core.numerics.constraints import ConstrainedFactor, Constraints


def failure(model: Model, theta: Sequence[float], what: str) -> FitError:
    """The error for `what` went wrong at `theta`, which names each hyperparameter."""
    pairs = zip(model.hyperparameters, theta, strict=True)
    where = ", ".join(f"{name} = {value:.4g}" for name, value in pairs)
    return FitError(f"{what} at θ = ({where})" if where else what)


class LatentPrior(NamedTuple):
    """The prior of the latent field at one θ.

    Attributes:
        theta: All of θ.
        family_theta: The part of it that belongs to the likelihood.
        slots: The distinct values of Q₀'s entries for the random effects, term after term.
        log_det: log|Q₀|, the fixed effects included.
    """

    theta: list[float]
    family_theta: list[float]
    slots: Floats
    log_det: float


class Field:
    """All of a model that does not depend on θ, in the order that suits the arithmetic.

    Rows are sorted by the first term's level, and the effects u stand in the factorisation's order.

    Attributes:
        rows: The model's number of each row here.
        data: The responses, as the family's kernels read them.
        constant: The part of the log-likelihood that depends on neither η nor θ.
        count: The number of fixed effects.
        size: The length of x.
        pattern: Where the factor of the random effects' precision has entries.
        positions: For each term, where its effects stand in u.
        design: `fixed`, `columns` and `values`, which with `places` and `entries` are described in
            rows.py.
    """

    def __init__(self, model: Model):
        self.model, self.family = model, model.likelihood
        level = model.terms[0].index if model.terms else np.zeros(len(model.response))
        self.rows = order = np.argsort(level, kind="stable")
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
        by_row = self.pattern.position[by_row]
        self.values = np.array(values).reshape(shape)
        self.design = (model.fixed[order].T.copy(), by_row.astype(np.uint32), self.values)
        lower, upper = lower_triangle(len(by_row))
        self.places = self.pattern.locate(by_row[lower], by_row[upper]).astype(np.uint32)
        self.entries = self._prior_entries()
        self._constraints = self._stacked_constraints()

    def _prior_entries(self) -> Indices:
        parts, used = [np.zeros((4, 0))], 0
        for term, position in zip(self.model.terms, self.positions, strict=True):
            row, column, slot = term.pattern()
            row, column = position[row], position[column]
            parts.append(np.array([row, column, used + slot, self.pattern.locate(row, column)]))
            used += len(term.precision([0.0] * len(term.hyperparameters))[0])
        return np.hstack(parts).astype(np.uint32)

    def _stacked_constraints(self) -> tuple[Constraints, Indices, Floats] | None:
        """All the terms' constraints; and Q₀'s slots at the pins, with their values at θ = 0."""
        blocks = []
        for term, position in zip(self.model.terms, self.positions, strict=True):
            if (own := term.constraints()) is not None and own.shape[0]:
                blocks.append(np.zeros((own.shape[0], self.size - self.count)))
                blocks[-1][:, position] = own.toarray()
        if not blocks:
            return None
        constraints = Constraints.of(np.vstack(blocks))
        row, column, slot, _ = self.entries
        on_diagonal = np.zeros(self.size, np.uint32)
        on_diagonal[row[row == column]] = slot[row == column]
        slots = on_diagonal[constraints.pins]
        return (
            constraints,
            slots,
            self.prior(np.zeros(len(self.model.hyperparameters))).slots[slots],
        )

    def factorise(self, prior: LatentPrior, entries: Floats) -> Factor:
        """The factor of the random effects' precision, from its `entries` in the pattern."""
        if self._constraints is None:
            return Factor(self.pattern, entries)
        constraints, slots, at_zero = self._constraints
        return ConstrainedFactor(self.pattern, entries, constraints, prior.slots[slots] / at_zero)

    def prior(self, theta: Floats) -> LatentPrior:
        """The prior at this θ."""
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
        rows.times(*self.design, x, out := np.empty(len(self.offset)))
        return out

    def transposed_times(self, by_row: Floats) -> Floats:
        """Aᵀ by_row."""
        out = np.zeros(self.size)
        rows.add_transposed(*self.design, by_row, out)
        return out

    def predictor(self, x: Floats) -> Floats:
        """η = Ax + offset."""
        eta = self.times(x)
        eta += self.offset
        return eta

    def gradient(self, prior: LatentPrior, x: Floats, score: Floats) -> tuple[Floats, float]:
        """Aᵀ score − Q₀(x − m), and ½ (x − m)ᵀQ₀(x − m), with m the prior mean."""
        fixed = self.fixed_mean, self.fixed_precision
        return rows.gradient(*self.design, self.entries, prior.slots, *fixed, x, score)

    def split(self, x: Floats) -> tuple[Floats, ...]:
        """Each term's effects, shaped (…, levels, effects), from vectors x in the last axis."""
        return tuple(
            x[..., self.count + position[: term.size - term.hidden]].reshape(
                *x.shape[:-1], len(term.levels), -1
            )
            for term, position in zip(self.model.terms, self.positions, strict=True)
        )
