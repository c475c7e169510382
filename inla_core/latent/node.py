"""What an approximation reports at one θ."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from inla_core.numerics.arrays import Floats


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
