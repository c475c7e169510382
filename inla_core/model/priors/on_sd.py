"""Priors for a standard deviation σ: the half normal, the half t, and penalised complexity.

θ is −2 log σ, so each density in θ is the density in σ times σ/2.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaln, zeta

from inla_core.errors import InputError
from inla_core.model.priors.base import (
    Outline,
    Prior,
    bounded_exp,
    checked,
    log_gamma_draws,
    softplus,
)
from inla_core.model.priors.gamma import GammaLaw
from inla_core.numerics.arrays import Floats

_MISPLACED = "halfnormal, halft and pc priors go on a standard deviation, such as sd[id], not on {}"


@dataclass(frozen=True)
class HalfNormal(Prior):
    """The positive half of a normal about zero, as in `HalfNormal(sd=1)`.

    Args:
        sd: The sd of the whole normal.
    """

    sd: float
    usage, support, misplaced = "halfnormal(sd=…)", "sd", _MISPLACED

    def __post_init__(self) -> None:
        vars(self).update(sd=checked(self.sd, "the sd"))

    def log_density(self, theta: Sequence[Any], power: float) -> Any:
        log_square = -theta[0] - 2 * math.log(self.sd)
        return (log_square - bounded_exp(log_square) - math.log(2 * math.pi)) / 2

    def outline(self, count: int, power: float) -> list[Outline]:
        return [Outline(-2 * math.log(self.sd), math.sqrt(zeta(2, 0.5)))]

    def draw(self, count: int, power: float, rng: np.random.Generator) -> Floats:
        return -2 * np.log(self.sd * np.abs(rng.standard_normal(1)))

    def __str__(self) -> str:
        return f"halfnormal(sd={self.sd:.15g})"


@dataclass(frozen=True)
class HalfT(Prior):
    """The positive half of Student's t, as in `HalfT(3, scale=1)`.

    Args:
        df: Its degrees of freedom. With 1 it is the half Cauchy.
        scale: Its scale.
    """

    df: float
    scale: float
    usage, support, misplaced = "halft(df, scale=…)", "sd", _MISPLACED

    def __post_init__(self) -> None:
        df, scale = checked(self.df, "the degrees of freedom"), checked(self.scale, "the scale")
        vars(self).update(df=df, scale=scale)

    def log_density(self, theta: Sequence[Any], power: float) -> Any:
        # σ² / (df scale²) is the ratio of two gammas, of shapes ½ and df/2.
        log_ratio = -theta[0] - 2 * math.log(self.scale) - math.log(self.df)
        return log_ratio / 2 - (self.df + 1) / 2 * softplus(log_ratio) - betaln(0.5, self.df / 2)

    def outline(self, count: int, power: float) -> list[Outline]:
        spread = math.sqrt(zeta(2, 0.5) + zeta(2, self.df / 2))
        return [Outline(-2 * math.log(self.scale), spread, self.df)]

    def draw(self, count: int, power: float, rng: np.random.Generator) -> Floats:
        log_ratio = log_gamma_draws([0.5], rng) - log_gamma_draws([self.df / 2], rng)
        return -log_ratio - 2 * math.log(self.scale) - math.log(self.df)

    def __str__(self) -> str:
        return f"halft({self.df:.15g}, scale={self.scale:.15g})"


@dataclass(frozen=True)
class PC(GammaLaw):
    """The penalised-complexity prior, an exponential on σ: `PC(1, 0.01)` has P(σ > 1) = 0.01.

    Args:
        upper: A value that σ is unlikely to pass.
        probability: The probability that it does.

    Attributes:
        rate: The exponential's rate, −log(probability) / upper.
    """

    upper: float
    probability: float
    usage, support, misplaced, shape = "pc(upper, probability)", "sd", _MISPLACED, 1.0

    def __post_init__(self) -> None:
        upper = checked(self.upper, "the upper value")
        if (probability := checked(self.probability, "the probability")) >= 1:
            raise InputError("the probability must be below 1, as in pc(1, 0.01)")
        vars(self).update(upper=upper, probability=probability, rate=-math.log(probability) / upper)

    def __str__(self) -> str:
        return f"pc({self.upper:.15g}, {self.probability:.15g})"
