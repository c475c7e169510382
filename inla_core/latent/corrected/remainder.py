"""Estimates of what the correction leaves out. The verdict is their effect on the answer.

*Pairs.* The correction gives two rows the correlation that their levels' factors imply, and none if
they share no level. Solves with Q give the true correlations ρ of a sample of rows with all the
others, and rest on no factor. With c the tilted third cumulants, the leading term that is missing
from the log evidence is Σ_{j≠k} cⱼcₖ (ρⱼₖ³ − implied³) / 12.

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
from inla_core.latent.corrected.stages import Stage
from inla_core.latent.ep import FixedPoint
from inla_core.latent.node import Node
from inla_core.model import Model
from inla_core.numerics.arrays import Floats, Ints
from inla_core.numerics.compiled import kernel

_SAMPLE = 32
"""The rows whose pairs are summed. Their sum is good to about a quarter, which is enough."""
_INTERPLAY = 0.4
"""That multiple. It is a rough figure, from long chains on crossed binary data with σ up to 15."""


class NextOrder:
    """`CorrectedEP` for `model`, with the two terms added, to be called at one θ after another."""

    def __init__(self, model: Model):
        self.method = CorrectedEP(model)
        self._crossed = any(not cells.slots for cells in find_groupings(self.method.field))
        self._sample: tuple[Ints, Floats] | None = None

    def __call__(self, theta: Floats, start: Floats | None) -> Node:
        """The answer at θ. The first call draws the sample of rows, so make it at the mode."""
        field = self.method.field
        fixed = self.method.ep.converge(field.prior(theta), start)
        correction = self.method.correction(fixed, densities=True)
        node, stages = correction.applied_to(fixed), correction.levels.densities
        node.log_evidence += self._pairs(fixed, stages) + self._interplay(stages)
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

    def _pairs(self, fixed: FixedPoint, stages: list[Densities]) -> float:
        field, third, sd = self.method.field, fixed.tilted[3], fixed.sd + 1e-100
        self._sample = self._sample or _systematic(np.abs(third) + 1e-12)
        total, one = 0.0, np.zeros(len(sd))
        for row, share in zip(*self._sample, strict=True):
            one[row] = 1 / sd[row]
            cubes = (
                field.times(fixed.precision.solve_effects(field.transposed_times(one))) / sd
            ) ** 3
            one[row] = cubes[row] = 0.0
            total += share * third[row] * (cubes @ third)
        if stages:
            units = stages[-1].stage.first + len(stages[-1].gate)
            sampled, everyone = np.zeros(units), np.zeros(units)
            rows, shares = self._sample
            sampled[rows], everyone[: len(sd)] = shares * third[rows], third
            for stage, _, loadings, _, gate, _, _ in stages:
                total -= stage.sign * _implied(stage, loadings, gate, sampled, everyone)
        return total / 12


def _systematic(sizes: Floats) -> tuple[Ints, Floats]:
    """Evenly spread rows, with chances in proportion to `sizes`; and how many each stands for."""
    step = sizes.sum() / _SAMPLE
    picks = np.searchsorted(np.cumsum(sizes), step * (np.arange(_SAMPLE) + 0.5))
    rows, counts = np.unique(picks, return_counts=True)
    return rows, counts * step / sizes[rows]


@kernel
def _implied(stage: Stage, loadings: Floats, gate: Floats, first: Floats, second: Floats) -> float:
    """Σ firstᵢ secondₖ (λᵢ·λₖ)³ over pairs of members. Both arrays are carried up to the levels."""
    starts, members, total = stage.starts, stage.members, 0.0
    for c in range(len(gate)):
        for i in range(starts[c], starts[c + 1]):
            first[stage.first + c] += first[members[i]] * loadings[i, 0] ** 3
            second[stage.first + c] += second[members[i]] * loadings[i, 0] ** 3
            for k in range(starts[c], starts[c + 1] if first[members[i]] else 0):
                rho = 0.0
                for e in range(loadings.shape[1] if k != i else 0):
                    rho += loadings[i, e] * loadings[k, e]
                total += gate[c] * first[members[i]] * second[members[k]] * rho**3
    return total
