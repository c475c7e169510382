"""The normal prior, for fixed effects and for any θ on its internal scale."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from inla_core.errors import InputError
from inla_core.model.priors.base import Outline, Prior, checked
from inla_core.numerics.arrays import Floats


@dataclass(frozen=True, init=False)
class Normal(Prior):
    """A normal prior, as in `Normal(0, sd=2)`. Programs differ on the spread, so it goes by name.

    Args:
        mean: Its mean.
        var: Its variance.
        sd: Its standard deviation, in place of `var`.
    """

    mean: float
    var: float
    usage, support = "normal(mean, var=…) or normal(mean, sd=…)", "real"

    def __init__(self, mean: float = 0.0, *, var: float | None = None, sd: float | None = None):
        if (var is None) == (sd is None):
            raise InputError("a normal prior takes one of var= and sd=, as in normal(0, sd=2)")
        spread = checked(var, "the variance") if sd is None else checked(sd, "the sd") ** 2
        vars(self).update(mean=checked(mean, "the mean", positive=False), var=spread)

    def log_density(self, theta: Sequence[Any], power: float) -> Any:
        return -0.5 * ((theta[0] - self.mean) ** 2 / self.var + math.log(2 * math.pi * self.var))

    def outline(self, count: int, power: float) -> list[Outline]:
        return [Outline(self.mean, math.sqrt(self.var))]

    def draw(self, count: int, power: float, rng: np.random.Generator) -> Floats:
        return rng.normal(self.mean, math.sqrt(self.var), count)

    def brief(self) -> str:
        return f"normal({self.mean:z.4g}, sd={math.sqrt(self.var):.4g})"

    def __str__(self) -> str:
        return f"normal({self.mean:.15g}, var={self.var:.15g})"
