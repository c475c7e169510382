"""Pairs of rows whose correlation is not what their levels' factors imply.

The levels' integrals give two rows the correlation that their factors imply, and none if they share
no level. Neighbouring areas share none, and are strongly correlated all the same. With c the tilted
third cumulants and ρ the rows' true correlations given β, the leading term that is then missing
from the log evidence is

    Σ_{j≠k} cⱼcₖ (ρⱼₖ³ − implied³) / 12

One solve with Q gives a row's ρ with all the others. So the sum over k is whole, and the sum over j
is estimated from a sample of rows.
"""

import numpy as np

from inla_core.latent.corrected.levels import Densities
from inla_core.latent.corrected.stages import Stage
from inla_core.latent.ep import FixedPoint
from inla_core.numerics.arrays import Floats, Ints
from inla_core.numerics.compiled import kernel

_SAMPLE = 32
"""The rows j. Their sum is good to about a quarter, which is as good as the leading term is."""


class Pairs:
    """Call it for that sum. It keeps the sample of its first call, so that it is smooth in θ.

    Args:
        phase: Between 0 and 1. Another phase takes another sample.
    """

    def __init__(self, phase: float):
        self._phase = phase
        self._sample: tuple[Ints, Floats] | None = None

    def __call__(self, fixed: FixedPoint, stages: list[Densities]) -> float:
        """The sum at EP's `fixed` point, given the `stages` that were integrated there."""
        field, third, sd = fixed.precision.field, fixed.tilted[3], fixed.sd + 1e-100
        self._sample = self._sample or _systematic(np.abs(third) + 1e-12, self._phase)
        total, one = 0.0, np.zeros(len(sd))
        for row, share in zip(*self._sample, strict=True):
            one[row] = 1 / sd[row]
            rho = field.times(fixed.precision.solve_effects(field.transposed_times(one))) / sd
            one[row] = rho[row] = 0.0
            total += share * third[row] * (rho * rho * rho @ third)
        if stages:
            units = stages[-1].stage.first + len(stages[-1].gate)
            sampled, everyone = np.zeros(units), np.zeros(units)
            rows, shares = self._sample
            sampled[rows], everyone[: len(sd)] = shares * third[rows], third
            for stage, _, loadings, _, gate, _, _ in stages:
                total -= stage.sign * _implied(stage, loadings, gate, sampled, everyone)
        return total / 12


def _systematic(sizes: Floats, phase: float) -> tuple[Ints, Floats]:
    """Rows with chances in proportion to `sizes`, and how many each stands for.

    They are spread evenly over the order of their sizes, so the data's own order does not matter.
    """
    order, step = np.argsort(sizes), sizes.sum() / _SAMPLE
    picks = np.searchsorted(np.cumsum(sizes[order]), step * (np.arange(_SAMPLE) + phase))
    rows, counts = np.unique(order[picks], return_counts=True)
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
