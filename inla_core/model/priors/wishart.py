"""The Wishart prior on the precision matrix P of two correlated effects.

Its density is proportional to |P|^((df − 3)/2) exp(−tr(diag(inverse_scale) P)/2). θ holds the logs
of the marginal precisions τ₀ and τ₁ and the logit of ρ, and the Jacobian from P to θ is
|P|³ (τ₀τ₁)^(−3/2) (1 − ρ²)/2.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import zeta

from inla_core.errors import InputError
from inla_core.model.priors.base import Outline, Prior, checked, log_gamma_draws
from inla_core.numerics.arrays import Floats


@dataclass(frozen=True, init=False)
class Wishart(Prior):
    """A Wishart prior on `prec[id]` of `(1 + t|id)`, as in `Wishart(3, inverse_scale=[1, 1])`.

    Args:
        df: Its degrees of freedom, above 1.
        inverse_scale: The diagonal of the inverse of its scale matrix. P's mean is df over this.
    """

    df: float
    inverse_scale: tuple[float, float]
    usage, support = "wishart(df, inverse_scale=[…, …])", "precision matrix"
    misplaced = (
        "a Wishart prior cannot go on {}: it belongs on prec[group] of a term "
        "with two correlated effects, such as (1 + t|group)"
    )

    def __init__(self, df: float, *, inverse_scale: Any):
        if checked(df, "the degrees of freedom") <= 1:
            raise InputError("a Wishart prior on two effects needs more than 1 degree of freedom")
        if not hasattr(inverse_scale, "__len__") or len(inverse_scale) != 2:
            raise InputError("inverse_scale must be a diagonal of two numbers, as in [0.17, 0.025]")
        diagonal = tuple(checked(value, "each inverse scale") for value in inverse_scale)
        vars(self).update(df=float(df), inverse_scale=diagonal)

    def log_density(self, theta: Sequence[Any], power: float) -> Any:
        first, second, logit_cor = theta
        xp: Any = math if isinstance(first, float) else np
        df, (first_rate, second_rate) = self.df, self.inverse_scale
        inflation = xp.cosh(logit_cor / 2) ** 2
        trace = inflation * (first_rate * xp.exp(first) + second_rate * xp.exp(second))
        level = df / 2 * math.log(first_rate * second_rate / 4) - math.log(2 * math.sqrt(math.pi))
        level -= math.lgamma(df / 2) + math.lgamma((df - 1) / 2)
        return level + df / 2 * (first + second) + (df + 1) / 2 * xp.log(inflation) - trace / 2

    def outline(self, count: int, power: float) -> list[Outline]:
        # Each marginal precision is χ² on df − 1 degrees of freedom, over its inverse scale.
        df, variance = self.df - 1, zeta(2, (self.df - 1) / 2)
        own = [Outline(math.log(df / rate), math.sqrt(variance), df) for rate in self.inverse_scale]
        return [*own, Outline(0.0, math.sqrt(2 * variance))]

    def draw(self, count: int, power: float, rng: np.random.Generator) -> Floats:
        # Bartlett: P is LLᵀ between the scales, with χ² squares on L's diagonal and a normal below.
        first, second = math.log(2) + log_gamma_draws([self.df / 2, (self.df - 1) / 2], rng)
        logit_cor = -2 * np.arcsinh(rng.standard_normal() * np.exp(-second / 2))
        marginal = np.array([first - 2 * np.log(np.cosh(logit_cor / 2)), second])
        return np.append(marginal - np.log(self.inverse_scale), logit_cor)

    def __str__(self) -> str:
        first, second = self.inverse_scale
        return f"wishart({self.df:.15g}, inverse_scale=[{first:.15g}, {second:.15g}])"
