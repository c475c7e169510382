"""What a prior has to provide.

A user puts a prior on a quantity that they can picture, such as an sd. The methods work with θ,
which ranges over the whole line, so each prior gives its density in θ, with the Jacobian. A
positive quantity is exp(power × θ): for a log precision θ, the sd has power −½.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from inla_core.errors import InputError
from inla_core.numerics.arrays import Floats

USABLE = 1e100
"""The largest size of a prior's parameter, and 1 over the smallest. Its square is still finite."""

LARGEST_EXPONENT = 700.0
"""Exponents are held below this, just short of overflow. The density there is zero anyway."""


class Outline(NamedTuple):
    """What a prior says of one θ, in three numbers.

    Attributes:
        mode: Where its density peaks.
        spread: Its standard deviation.
        tail: For a log precision, the a in P(σ > s) ~ s⁻ᵃ; inf if the tail is lighter than that.
    """

    mode: float
    spread: float
    tail: float = math.inf


class Prior(ABC):
    """A prior on one quantity. Subclasses are frozen dataclasses, and print as they are written.

    Attributes:
        usage: How it is written, for error messages. The word before the bracket is its name.
        support: The kind of quantity that it can go on, such as "real" or "positive".
        misplaced: For a prior that goes on few quantities, the error for any other, `{}`.
    """

    usage: ClassVar[str]
    support: ClassVar[str]
    misplaced: ClassVar[str] = ""

    @abstractmethod
    def log_density(self, theta: Sequence[Any], power: float) -> Any:
        """The log density of the θ that it covers, each a float or an array of points."""

    @abstractmethod
    def outline(self, count: int, power: float) -> list[Outline]:
        """The outline of each of the `count` θ that it covers."""

    @abstractmethod
    def draw(self, count: int, power: float, rng: np.random.Generator) -> Floats:
        """One joint draw of the `count` θ that it covers."""

    def brief(self) -> str:
        """The text that a summary shows, which may round the parameters."""
        return str(self)


def bounded_exp(value: Any) -> Any:
    """exp(value) without overflow. For one number, the module math is much quicker than NumPy."""
    if isinstance(value, float):
        return math.exp(min(value, LARGEST_EXPONENT))
    return np.exp(np.minimum(value, LARGEST_EXPONENT))


def softplus(value: Any) -> Any:
    """log(1 + exp(value)), of a number or an array."""
    if isinstance(value, float):
        return max(value, 0.0) + math.log1p(math.exp(-abs(value)))
    return np.logaddexp(0.0, value)


def log_gamma_draws(shapes: Sequence[float], rng: np.random.Generator) -> Floats:
    """The log of a gamma draw of each shape, and rate 1. The draw itself could round to zero."""
    return np.log(rng.gamma(np.add(shapes, 1))) - rng.exponential(size=len(shapes)) / shapes


def checked(value: Any, what: str, positive: bool = True) -> float:
    """A prior's parameter as a float, or an InputError that calls it `what`."""
    try:
        number = math.nan if isinstance(value, str | bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number) or (positive and number <= 0):
        raise InputError(f"{what} must be a {'positive' if positive else 'finite'} number")
    if abs(number) > USABLE or (positive and number < 1 / USABLE):
        raise InputError(f"{what} is {number:g}, outside the usable range of 1e-100 to 1e100")
    return number
