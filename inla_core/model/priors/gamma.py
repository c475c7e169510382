"""The gamma prior and its special case, the exponential, for a positive quantity q.

With q = exp(power × θ), the density of θ is |power| (rate q)^shape exp(−rate q) / Γ(shape).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import zeta

from inla_core.model.priors.base import Outline, Prior, bounded_exp, checked, log_gamma_draws
from inla_core.numerics.arrays import Floats


class GammaLaw(Prior):
    """Any prior that is a gamma distribution with some `shape` and `rate`."""

    shape: float
    rate: float
    support = "positive"

    def log_density(self, theta: Sequence[Any], power: float) -> Any:
        scaled, jacobian = power * theta[0] + math.log(self.rate), math.log(abs(power))
        return self.shape * scaled - bounded_exp(scaled) - math.lgamma(self.shape) + jacobian

    def outline(self, count: int, power: float) -> list[Outline]:
        # ζ(2, shape) is the variance of log q. Only a gamma on a precision gives σ a long tail.
        spread = math.sqrt(zeta(2, self.shape)) / abs(power)
        tail = 2 * self.shape if power > 0 else math.inf
        return [Outline(math.log(self.shape / self.rate) / power, spread, tail)]

    def draw(self, count: int, power: float, rng: np.random.Generator) -> Floats:
        return (log_gamma_draws([self.shape], rng) - math.log(self.rate)) / power


@dataclass(frozen=True)
class Gamma(GammaLaw):
    """A gamma prior with mean shape / rate, as in `Gamma(0.5, 0.0164)` on a precision.

    Args:
        shape: Its shape.
        rate: Its rate, which is 1 over its scale.
    """

    shape: float
    rate: float
    usage = "gamma(shape, rate)"

    def __post_init__(self) -> None:
        vars(self).update(
            shape=checked(self.shape, "the shape"), rate=checked(self.rate, "the rate")
        )

    def __str__(self) -> str:
        return f"gamma({self.shape:.15g}, {self.rate:.15g})"


@dataclass(frozen=True)
class Exponential(GammaLaw):
    """An exponential prior, as in `Exponential(1)` on an sd.

    Args:
        rate: 1 over its mean.
    """

    rate: float
    usage, shape = "exponential(rate)", 1.0

    def __post_init__(self) -> None:
        vars(self).update(rate=checked(self.rate, "the rate"))

    def brief(self) -> str:
        return f"exponential({self.rate:.4g})"

    def __str__(self) -> str:
        return f"exponential({self.rate:.15g})"
