"""The LKJ prior on a correlation matrix R, with density proportional to |R|^(η − 1).

Lewandowski, Kurowicka and Joe (2009) show that R's partial correlations are then independent. Of
k effects, that of effects i < j given the i before them has (1 + ρ)/2 ~ Beta(b, b), with
b = η + (k − 2 − i)/2. θ holds the logits of these, so it needs no further Jacobian.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import betaln, zeta

from inla_core.model.priors.base import Outline, Prior, checked, log_gamma_draws, softplus
from inla_core.numerics.arrays import Floats


@dataclass(frozen=True)
class LKJ(Prior):
    """An LKJ prior on all the correlations of a term, `cor[id]`, as in `LKJ(2)`.

    Args:
        eta: 1 is uniform over correlation matrices, and larger values favour weak correlations.
    """

    eta: float
    usage, support = "lkj(eta)", "correlations"
    misplaced = (
        "an LKJ prior cannot go on {}: it belongs on cor[group] of a term with correlated "
        "effects, such as (1 + a + b|group)"
    )

    def __post_init__(self) -> None:
        vars(self).update(eta=checked(self.eta, "eta"))

    def _shapes(self, count: int) -> list[float]:
        """The b of each of `count` partial correlations."""
        effects = math.isqrt(2 * count) + 1
        return [self.eta + (effects - 2 - i) / 2 for i, _ in combinations(range(effects), 2)]

    def log_density(self, theta: Sequence[Any], power: float) -> Any:
        pairs = zip(self._shapes(len(theta)), theta, strict=True)
        return sum(b * (logit - 2 * softplus(logit)) - betaln(b, b) for b, logit in pairs)

    def outline(self, count: int, power: float) -> list[Outline]:
        return [Outline(0.0, math.sqrt(2 * zeta(2, b))) for b in self._shapes(count)]

    def draw(self, count: int, power: float, rng: np.random.Generator) -> Floats:
        return log_gamma_draws(self._shapes(count), rng) - log_gamma_draws(self._shapes(count), rng)

    def __str__(self) -> str:
        return f"lkj({self.eta:.15g})"
