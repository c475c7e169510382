"""The Besag–York–Mollié model as Riebler, Sørbye, Simpson and Rue (2016) write it.

An area's effect is b = σ(√φ s + √(1 − φ) v), with s a `besag` of σ = 1 and v standard normal. b
alone has a dense precision, so s is kept beside it, as hidden variables. Given s, b is independent
normal about σ√φ s, and with τ = 1/σ² the precision of (b, s) is sparse:

    Q₀ = [ τ/(1 − φ) I          −√(τφ)/(1 − φ) I  ]
         [ −√(τφ)/(1 − φ) I     gK + φ/(1 − φ) I  ]

The constraints are those of s.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from inla_core.model.terms.besag import Besag
from inla_core.numerics.arrays import Floats, Ints


class BYM2(Besag):
    """Areas with a spatial and an independent part: `bym2(area)`. Make one with `from_labels`.

    `mix[area]` is φ, the share of the variance that is spatial. Its fields are those of `Besag`.
    """

    kind = "bym2"

    @property
    def hidden(self) -> int:
        return len(self.levels)

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        return f"log_prec[{self.group}]", f"logit_mix[{self.group}]"

    def pattern(self) -> tuple[Ints, Ints, Ints]:
        count, areas = len(self.levels), np.arange(len(self.levels))
        rows, columns, slots = super().pattern()
        return (
            np.concatenate([areas, count + areas, count + rows]),
            np.concatenate([areas, areas, count + columns]),
            np.concatenate([np.repeat([0, 1], count), 2 + slots]),
        )

    def precision(self, theta: Sequence[float]) -> tuple[list[float], float]:
        log_prec, odds = theta[0], math.exp(theta[1])
        own = math.exp(log_prec) * (1 + odds)
        # Only the values on gK's diagonal are positive.
        spatial = [value + odds * (value > 0) for value in self._scaled.values]
        log_det = len(self.levels) * (log_prec + math.log1p(odds)) + self._scaled.log_det
        return [own, -math.sqrt(own * odds), *spatial], log_det

    def draw(self, theta: Sequence[float], rng: np.random.Generator) -> Floats:
        spatial = super().draw([0.0], rng) * math.sqrt(expit(theta[1]))
        independent = rng.standard_normal(spatial.shape) * math.sqrt(expit(-theta[1]))
        return (spatial + independent) * math.exp(-theta[0] / 2)
