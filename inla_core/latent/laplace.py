"""The Laplace approximation at one θ, with simplified Laplace marginals of the fixed effects.

The field x has the prior N(m, Q₀⁻¹), η = Ax + offset, and dᵏ is the k-th derivative of a row's
log-likelihood in its η. At the mode μ of x, let Q = Q₀ − Aᵀ diag(d²) A and Σ = Q⁻¹. Then, as in
equations (2) and (6) of Ferkingstad and Rue (2015),

    log p̃(y | θ) = Σⱼ log p(yⱼ | ηⱼ) − ½ (μ − m)ᵀQ₀(μ − m) + ½ log|Q₀| − ½ log|Q|

A fixed effect's marginal is a skew normal with variance σᵢ² = Σᵢᵢ, mean μ̃ᵢ = μᵢ + σᵢγ₁ and third
log derivative γ₃ (Rue, Martino and Chopin 2009, section 3.2.3). `gammas` has the formulas.
"""

from typing import NamedTuple

import numpy as np

from inla_core.latent.cross_products import CrossProducts
from inla_core.latent.field import Field
from inla_core.latent.newton import Mode, find_mode
from inla_core.latent.node import Node
from inla_core.model import Model
from inla_core.numerics.arrays import Floats
from inla_core.numerics.compiled import kernel


class Skewness(NamedTuple):
    """The simplified Laplace marginals of the set J: the fixed effects, and any lone random effect.

    Attributes:
        covariance: Σ_JJ, their covariance under the Gaussian approximation.
        sd: σᵢ, the root of its diagonal.
        shift: γ₁, by how many sds each mean lies from the mode.
        third: γ₃, the standardised third derivative of each log density.
        variances: vⱼ = var(ηⱼ), for every row of the data.
    """

    covariance: Floats
    sd: Floats
    shift: Floats
    third: Floats
    variances: Floats


@kernel
def gammas(
    third: Floats, variances: Floats, with_rows: Floats, covariance: Floats
) -> tuple[Floats, Floats, Floats]:
    """σᵢ, γ₁ and γ₃ of each member i of J. With aⱼ = cov(ηⱼ, xᵢ)/σᵢ,

        γ₁ = ½ Σⱼ d³ⱼ (vⱼ − aⱼ²) aⱼ        γ₃ = Σⱼ d³ⱼ aⱼ³

    Args:
        third: d³ⱼ, for each row j.
        variances: vⱼ = var(ηⱼ).
        with_rows: cov(xᵢ, ηⱼ), with a row for each i.
        covariance: Σ_JJ.
    """
    count = len(covariance)
    sd, shift, skew = np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        sd[i] = np.sqrt(covariance[i, i])
        inverse, linear, cubic = 1 / sd[i], 0.0, 0.0
        for j in range(len(third)):
            a = with_rows[i, j] * inverse
            linear += third[j] * variances[j] * a
            cubic += third[j] * a * a * a
        shift[i], skew[i] = (linear - cubic) / 2, cubic
    return sd, shift, skew


class Laplace:
    """The Laplace approximation of a model. Call it with θ and a start for the mode, or None.

    Attributes:
        field: The model, laid out for computing. Another approximation's may be shared.
        lone: Where the terms with a single effect stand in x. The paper counts them as fixed.
    """

    def __init__(self, model: Model, field: Field | None = None):
        self.field = field or Field(model)
        self._cross_products = CrossProducts(self.field) if self.field.family.quadratic else None
        self.lone = [self.field.count + int(p[0]) for p in self.field.positions if len(p) == 1]

    def skewness(self, mode: Mode) -> Skewness:
        """The simplified Laplace marginals at this mode."""
        variances, with_rows, covariance = mode.precision.covariances()
        if self.lone:
            members = [*range(self.field.count), *self.lone]
            units = np.arange(self.field.size) == np.array(members)[:, None]
            columns = np.array([mode.precision.solve(unit.astype(float)) for unit in units])
            with_rows = np.array([self.field.times(column) for column in columns])
            covariance = np.ascontiguousarray(columns[:, members])
        return Skewness(
            covariance, *gammas(mode.third, variances, with_rows, covariance), variances
        )

    def correction(self, skewness: Skewness) -> float:
        """What is added to log p̃(θ | y): nothing here, and C_t in the subclass `Copula`."""
        return 0.0

    def __call__(self, theta: Floats, start: Floats | None) -> Node:
        # A Gaussian model has cross-products. They give None where rounding would spoil them.
        if self._cross_products and (node := self._cross_products(theta)):
            return node
        # A Gaussian model's mode is one step from anywhere, so it keeps no start.
        mode = find_mode(
            self.field, self.field.prior(theta), None if self._cross_products else start
        )
        state = mode.x[:0].copy() if self._cross_products else mode.x
        skewness, count = self.skewness(mode), self.field.count
        sd = skewness.sd[:count]
        mean = mode.x[:count] + sd * skewness.shift[:count]
        evidence, correction = mode.log_evidence(skewness.variances), self.correction(skewness)
        return Node(evidence, state, mean, sd, skewness.third[:count], correction)

    def draw(self, theta: Floats, noise: Floats) -> Floats:
        """Draws of x given θ, one for each row of standard normal `noise`.

        They are Gaussian, around the mode moved by ½ Q⁻¹Aᵀ(d³ ∘ v), which is the first-order shift
        of every mean. For β that is σᵢγ₃/2 more than the reported mean μ̃, so β is moved back, and
        the random effects follow it.
        """
        field, count = self.field, self.field.count
        prior = field.prior(theta)
        mode = find_mode(field, prior, None)
        skewness, precision = self.skewness(mode), mode.precision
        push = field.transposed_times(mode.third * skewness.variances / 2)
        mean = mode.x + precision.solve(push)
        back = -(skewness.sd * skewness.third)[:count] / 2
        return mean + np.concatenate([back, -back @ precision.follow]) + precision.sample(noise)
