"""Estimates of what the correction leaves out. The verdict is their effect on the answer.

*Pairs.* pairs.py estimates what rows add whose correlation is not that of their factors. Where the
method has added that already, as on a map, it is estimated again from other rows, and a share more
stands for the terms after the leading one.

*Interplay.* Crossed factors are corrected one at a time. The next term is a sum over rows of what
one factor does to the row times what the other does, while each factor's own correction L is like
a sum of squares of those. So it is taken to be a multiple of √(L L′).
"""

import math
from itertools import combinations

import numpy as np

from inla_core.latent.corrected.approximation import MOST_FIXED, CorrectedEP
from inla_core.latent.corrected.groupings import find_groupings
from inla_core.latent.corrected.levels import Densities
from inla_core.latent.corrected.pairs import Pairs
from inla_core.latent.node import Node
from inla_core.model import Model
from inla_core.numerics.arrays import Floats

_BEYOND = 0.25
"""That share. It is a rough figure, from chains on Cox processes."""
_INTERPLAY = 0.4
"""That multiple. It is a rough figure, from long chains on crossed binary data with σ up to 15."""


class NextOrder:
    """`CorrectedEP` for `model`, with the two terms added, to be called at one θ after another."""

    def __init__(self, model: Model):
        self.method = CorrectedEP(model)
        self._crossed = any(not cells.slots for cells in find_groupings(self.method.field))
        self._pairs = Pairs(phase=0.1)

    def __call__(self, theta: Floats, start: Floats | None) -> Node:
        """The answer at θ. The first call draws the sample of rows, so make it at the mode."""
        field = self.method.field
        fixed = self.method.ep.converge(field.prior(theta), start)
        correction = self.method.correction(fixed)
        node, stages = correction.applied_to(fixed), correction.levels.densities
        node.log_evidence += self._pairs(fixed, stages) + self._interplay(stages)
        node.log_evidence += _BEYOND * self.method.neighbours(fixed, correction.levels)
        if field.count > MOST_FIXED:
            # The pairs that share β were left out, and this is their sum along each fixed effect.
            node.sd = node.sd * np.sqrt(1 + node.skew**2 / 2)
        return node

    def _interplay(self, stages: list[Densities]) -> float:
        parts: list[float] = []
        for done in stages if self._crossed else []:
            if done.stage.sign < 0:
                parts[-1] += done.log_ratio
            else:
                parts.append(0.0 if done.stage.passes_on else done.log_ratio)
        return _INTERPLAY * sum(math.sqrt(abs(a * b)) for a, b in combinations(parts, 2))
