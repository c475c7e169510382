"""How strongly each member is tied to its level's factor under q, and whether that matters.

Factors and members are standardised, so a *loading* λ is their correlation. Covariances are taken
given β: what rows share through β is added at the end, in `approximation`.

To leading order log R = Σ_pairs c₃ c₃′ (λ·λ′)³ / 6, with c₃ the members' tilted third cumulants.
A bound of that form tells which levels are worth an integral.
"""

from typing import NamedTuple

import numpy as np

from inla_core.latent.corrected.stages import Stage
from inla_core.numerics.arrays import Floats, Indices
from inla_core.numerics.compiled import kernel

_NEGLIGIBLE, _WORTHWHILE = 0.02, 0.06
"""A level is skipped if a whole stage of its like could add only the first of these to the log
evidence. It fades in up to the second, which keeps the correction smooth in θ."""


class Units(NamedTuple):
    """What is known of every row and level at one θ. The rows' entries are given.

    Attributes:
        sd: Of its variable under q.
        size: How far it is from Gaussian: for a row, |c₃| + |c₄|.
        direction: (unit, fixed effect): how many of its sds it moves with each whitened β.
        gate: From 0 to 1, how much of its correction is taken.
    """

    sd: Floats
    size: Floats
    direction: Floats
    gate: Floats


@kernel
def load(stage: Stage, inverse: Floats, units: Units) -> tuple[Floats, Floats]:
    """Fill in the stage's levels in `units`, from Q_uu⁻¹ on the factor's pattern.

    Returns:
        The loadings, shaped (member, dimension); and each level's `mix`, changed so that its
        factor is standard normal. A dimension that the level's rows do not span is left at zero.
    """
    starts, members, weights, places = stage.starts, stage.members, stage.weights, stage.places
    sd, size, direction, gate = units
    levels, dimensions, shared = stage.mix.shape
    loadings, white = np.zeros((len(members), dimensions)), stage.mix.copy()
    for c in range(levels):
        unit = stage.first + c
        sd[unit] = _whiten(white, stage.own_places, inverse, c)
        total, squares = 0.0, 0.0
        for i in range(starts[c], starts[c + 1]):
            member, length = members[i], 0.0
            for b in range(shared):
                covariance = 0.0
                for a in range(weights.shape[1]):
                    covariance += weights[i, a] * inverse[places[i, a, b]]
                for e in range(dimensions):
                    loadings[i, e] += white[c, e, b] * covariance / (sd[member] + 1e-100)
            for e in range(dimensions):
                length += loadings[i, e] ** 2
            # Rounding alone can take a correlation past 1.
            for e in range(dimensions if length > 1 else 0):
                loadings[i, e] /= np.sqrt(length)
            part = size[member] * length * np.sqrt(length)
            total, squares = total + part, squares + part * part
            # The shift of the factor that best mimics its members' own shifts with β.
            lean = size[member] * loadings[i, 0] * abs(loadings[i, 0])
            for k in range(direction.shape[1]):
                direction[unit, k] += lean * direction[member, k]
        for k in range(direction.shape[1]):
            direction[unit, k] /= total + 1e-30
        bound = levels * (total * total - squares) / 12
        share = min(max((bound - _NEGLIGIBLE) / (_WORTHWHILE - _NEGLIGIBLE), 0.0), 1.0)
        size[unit], gate[unit] = total, share * share * (3 - 2 * share)
    return loadings, white


@kernel
def _whiten(mix: Floats, places: Indices, inverse: Floats, c: int) -> float:
    """Gram–Schmidt on level c's rows of `mix`, under q's covariance. Returns the first one's sd."""
    first = 0.0
    for e in range(mix.shape[1]):
        before = 0.0
        for f in range(e + 1):
            product = 0.0
            for a in range(mix.shape[2]):
                for b in range(mix.shape[2]):
                    product += mix[c, e, a] * inverse[places[c, a, b]] * mix[c, f, b]
            if f < e:
                before += product * product
                for a in range(mix.shape[2]):
                    mix[c, e, a] -= product * mix[c, f, a]
        scale = 1 / np.sqrt(product) if product > 1e-12 * before + 1e-200 else 0.0
        first = first if e else product * scale
        for a in range(mix.shape[2]):
            mix[c, e, a] *= scale
    return first


@kernel
def open_gates(stage: Stage, gate: Floats) -> None:
    """A level that is corrected needs its members, so their gates open as far as its own."""
    for c in range(len(stage.mix) - 1, -1, -1):
        for i in range(stage.starts[c], stage.starts[c + 1]):
            gate[stage.members[i]] = max(gate[stage.members[i]], gate[stage.first + c])
