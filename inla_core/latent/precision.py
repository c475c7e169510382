"""The precision Q = Q₀ + AᵀWA of a Gaussian approximation to the latent field, factorised.

W is diagonal, with a weight for each row of the data. The random effects' block Q_uu is sparse, and
is factorised first. Given β, the effects' mean moves by −Gβ, with G = Q_uu⁻¹ZᵀWX. What is left is
the small, dense precision of β alone. Under constraints, Q_uu⁻¹ means the constrained covariance.
"""

import math

import numpy as np

from inla_core.latent import rows
from inla_core.latent.field import Field, LatentPrior, failure
from inla_core.numerics.arrays import Floats


class Precision:
    """Q for the `field`, its `prior` at one θ and the rows' `weight`; a FitError if it is singular.

    Attributes:
        follow: Gᵀ, with a row for each fixed effect.
        root: The lower triangular R for which RᵀR is the covariance of β.
        log_det: log|Q|.
    """

    def __init__(self, field: Field, prior: LatentPrior, weight: Floats):
        self.field, known = field, (field.entries, prior.slots)
        entries = rows.assemble(*known, field.places, field.values, weight, len(field.pattern.rows))
        self._factor = field.factorise(prior, entries)
        self.follow = rows.cross(*field.design, weight, field.size - field.count)
        self._factor.solve(self.follow)
        self.root, log_det = rows.fixed_root(
            *field.design, self.follow, weight, *known, field.fixed_precision
        )
        self.log_det = log_det + self._factor.log_det
        if math.isnan(self.log_det):
            raise failure(field.model, prior.theta, "the precision Q is not positive definite")

    def solve(self, right: Floats) -> Floats:
        """Q⁻¹ right."""
        out = self.solve_effects(right)
        rows.finish_solve(self.follow, self.root, right, out)
        return out

    def solve_effects(self, right: Floats) -> Floats:
        """The same with β held at zero."""
        out = right.copy()
        out[: self.field.count] = 0.0
        self._factor.solve(out[None, self.field.count :])
        return out

    def inverse(self) -> Floats:
        """Q_uu⁻¹, the random effects' covariance given β, at the entries of the field's pattern."""
        return self._factor.inverse()

    def covariances(self) -> tuple[Floats, Floats, Floats]:
        """vⱼ = var(ηⱼ); cov(βᵢ, ηⱼ), with a row for each i; and the covariance of β."""
        field = self.field
        variances = rows.row_variances(field.places, field.values, self.inverse())
        with_rows = np.empty(field.design[0].shape)
        own = rows.fixed_covariances(*field.design, self.follow, self.root, variances, with_rows)
        return variances, with_rows, own

    def sample(self, noise: Floats) -> Floats:
        """Rows of standard normal noise, turned into draws from N(0, Q⁻¹)."""
        fixed = noise[:, : self.field.count] @ self.root
        effects = self._factor.sample(noise[:, self.field.count :])
        return np.hstack([fixed, effects - fixed @ self.follow])
