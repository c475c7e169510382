"""What a method gives the integration over θ, and what it gets back."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from inla_core.errors import FitError
from inla_core.latent.field import failure
from inla_core.latent.node import Conditional, Node
from inla_core.model import Model
from inla_core.model.hyperprior import Hyperprior, tail_indices
from inla_core.numerics.arrays import Floats
from inla_core.numerics.marginals import Tabulated
from inla_core.numerics.weights import normalised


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
