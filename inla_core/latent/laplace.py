"""The Laplace approximation at one θ, with simplified Laplace marginals."""

from typing import NamedTuple

import numpy as np

from inla_core.latent.field import Field
from inla_core.latent.newton import Mode, find_mode
from inla_core.latent.node import Node
from inla_core.model import Model
from inla_core.numerics.arrays import Floats
from inla_core.numerics.compiled import kernel


class Skewness(NamedTuple):
    """For the index set J: the fixed effects, and then any random effect of length one."""

    covariance: Floats
    """Σ_JJ."""
    sd: Floats
    shift: Floats
    """γ₁ of Rue, Martino and Chopin (2009), section 3.2.3: the mean moves by sd × shift."""
    third: Floats
    """γ₃ of the same."""
    variances: Floats
    """vⱼ = var(ηⱼ), for every row."""


@kernel
def gammas(
    third: Floats, variances: Floats, with_rows: Floats, covariance: Floats
) -> tuple[Floats, Floats, Floats]:
    """σᵢ, γ₁ = ½ Σⱼ d³ⱼ (vⱼ − aⱼ²) aⱼ and γ₃ = Σⱼ d³ⱼ aⱼ³, with aⱼ = cov(ηⱼ, xᵢ)/σᵢ."""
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
    """The approximation at one θ."""

    def __init__(self, model: Model):
        self.field = Field(model)
        self.lone = [self.field.count + int(p[0]) for p in self.field.positions if len(p) == 1]

    def skewness(self, mode: Mode) -> Skewness:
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
        """What is added to log p̃(θ | y)."""
        return 0.0

    def __call__(self, theta: Floats, start: Floats | None) -> Node:
        mode = find_mode(self.field, self.field.prior(theta), start)
        skewness, count = self.skewness(mode), self.field.count
        sd = skewness.sd[:count]
        mean = mode.x[:count] + sd * skewness.shift[:count]
        evidence, correction = mode.log_evidence(skewness.variances), self.correction(skewness)
        return Node(evidence, mode.x, mean, sd, skewness.third[:count], correction)

    def draw(self, theta: Floats, noise: Floats) -> Floats:
        """Gaussian draws. All means move by ½ Q⁻¹Aᵀ(d³ ∘ v), and then β's to their reported μ̃."""
        field, count = self.field, self.field.count
        prior = field.prior(theta)
        mode = find_mode(field, prior, None)
        skewness, precision = self.skewness(mode), mode.precision
        push = field.transposed_times(mode.third * skewness.variances / 2)
        mean = mode.x + precision.solve(push)
        back = -(skewness.sd * skewness.third)[:count] / 2
        return mean + np.concatenate([back, -back @ precision.follow]) + precision.sample(noise)
