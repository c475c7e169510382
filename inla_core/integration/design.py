"""What a method gives the integration over θ, and what it gets back."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from inla_core.arrays import Floats
from inla_core.errors import FitError
from inla_core.field import failure
from inla_core.hyperprior import Hyperprior, tail_indices
from inla_core.marginals import Tabulated
from inla_core.model import Model


@dataclass(slots=True)
class Node:
    """A method's answer at one θ."""

    log_evidence: float
    """log p(y | θ), before any correction."""
    state: Floats | None
    """A warm start for a θ nearby. It may be extrapolated, and is dropped once it is not needed."""
    mean: Floats
    """Of each fixed effect, given θ; and so are `sd` and `skew`."""
    sd: Floats
    skew: Floats
    """The standardised third derivative γ₃ of the log density."""
    correction: float = 0.0
    detail: Any = None
    log_prior: float = 0.0

    @property
    def log_density(self) -> float:
        return self.log_evidence + self.correction + self.log_prior


Conditional = Callable[[Floats, Floats | None], Node]
"""From θ and a warm start, or None, to a Node."""


class Target:
    """The unnormalised posterior of θ under one method."""

    def __init__(self, model: Model, conditional: Conditional):
        self.model, self.prior, self._conditional = model, Hyperprior(model), conditional
        self.tails = tail_indices(model)
        self.powers = np.array(
            [
                max(power for power in (0, 1, 2, 4) if power < tail) * name.startswith("log_prec")
                for name, tail in zip(model.hyperparameters, self.tails, strict=True)
            ]
        )
        """For each θ, the highest finite moment of σ that a summary needs."""

    def tail_warnings(self, cut_short: Iterable[int]) -> tuple[str, ...]:
        """For these axes, and for those with a moment that only barely exists."""
        barely = np.flatnonzero((self.powers > 0) & (self.tails - self.powers < 0.5))
        return tuple(
            f"The tail of {self.model.hyperparameters[axis]} is too long to follow to its end, so "
            "the moments of its sd and variance may be too low. Use their quantiles."
            for axis in sorted({*cut_short, *barely.tolist()})
        )

    def tilted(self, design: "Design") -> list[Floats]:
        """For each θ, the points' weights in the highest finite moment of its σ."""
        tilts = design.log_weights()[:, None] - design.theta * self.powers / 2
        return [normalised(column)[0] for column in tilts.T]

    def __call__(self, theta: Floats, start: Floats | None) -> Node:
        try:
            node = self._conditional(theta, start)
        except FitError:
            if start is None:
                raise
            # An extrapolated start can be far worse than none.
            node = self._conditional(theta, None)
        node.log_prior = self.prior.log_density(theta.tolist())
        if not math.isfinite(node.log_density):
            raise failure(self.model, theta.tolist(), "the posterior density is not finite")
        return node


@dataclass(frozen=True)
class Design:
    """Points of θ. The integral of f over θ is Σ exp(log_volume) f(theta)."""

    theta: Floats
    log_volume: Floats
    nodes: list[Node]
    marginal: Callable[[int, Floats], Tabulated]
    """The marginal of one θ, from the points' normalised weights."""
    warnings: tuple[str, ...] = ()

    def log_weights(self) -> Floats:
        return self.log_volume + np.array([node.log_density for node in self.nodes])


def normalised(log_weights: Floats) -> tuple[Floats, float]:
    """Weights that sum to one, and the log of what they summed to."""
    top = log_weights.max()
    weights = np.exp(log_weights - top)
    total = weights.sum()
    return weights / total, float(top + math.log(total))
