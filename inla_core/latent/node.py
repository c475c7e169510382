"""What an approximation reports at one θ."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from inla_core.numerics.arrays import Floats


@dataclass(slots=True)
class Node:
    """An approximation's answer at one θ.

    Attributes:
        log_evidence: log p(y | θ), before any correction.
        state: What the approximation needs to start quickly at a θ nearby, such as the mode. It may
            be extrapolated from several Nodes, and is dropped once it is not needed.
        mean: The mean of each fixed effect, given θ.
        sd: The sd of each.
        skew: The standardised third derivative γ₃ of the log density of each.
        correction: What the copula correction adds to `log_evidence`.
        detail: Anything else that the approximation wants back later.
        log_prior: log π(θ), which the integration fills in.
    """

    log_evidence: float
    state: Floats | None
    mean: Floats
    sd: Floats
    skew: Floats
    correction: float = 0.0
    detail: Any = None
    log_prior: float = 0.0

    @property
    def log_density(self) -> float:
        """The log posterior density of θ, up to a constant."""
        return self.log_evidence + self.correction + self.log_prior


Conditional = Callable[[Floats, Floats | None], Node]
"""From θ and a warm start, or None, to a Node."""
