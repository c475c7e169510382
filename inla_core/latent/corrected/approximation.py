"""The corrected evidence, the corrected moments of β, and draws.

Let β be whitened by EP's covariance, and let row j move by aⱼ of its sds with it. The levels give
L = Σ log R at EP's mean of β, with a gradient g and a Hessian H. Integrating exp(L) over β to
second order adds

    L + ½ gᵀ(I − H)⁻¹g − ½ log|I − H|

to the log evidence, and gives β the mean s = (I − H)⁻¹g and the covariance (I − H)⁻¹.

Two terms in the rows' tilted third cumulants c follow. The curvature changes on the way to s, by
B = Σ cⱼ (aⱼ·s) aⱼaⱼᵀ. And all rows share β itself, which matters where events are rare; with
P = Σ_{j≠k} cⱼcₖ (aⱼ·aₖ)² aⱼaₖᵀ, the leading term serves even under separation. Together they add

    sᵀBs / 6 + tr P / 12 to the log evidence,    Bs / 2 to the mean,    B + P / 2 to the covariance.

β's skewness stays EP's. Where a term ties levels to neighbours that no stage joins, as a map does,
the log evidence also gets the sum in pairs.py.
"""

from typing import NamedTuple

import numpy as np

from inla_core.latent.corrected.groupings import has_neighbours
from inla_core.latent.corrected.levels import Levels, integrate_levels
from inla_core.latent.corrected.pairs import Pairs
from inla_core.latent.corrected.reshaping import reshape
from inla_core.latent.corrected.stages import find_stages
from inla_core.latent.ep import ExpectationPropagation, FixedPoint
from inla_core.latent.node import Node
from inla_core.model import Model
from inla_core.numerics.arrays import Floats

_HALF = 0.5
"""An eigenvalue h of H above ½ gives a variance of 4h, which continues 1/(1 − h) smoothly."""
_LEAST_VARIANCE = 0.1
"""Of the whitened β in any direction. No sound correction comes near it."""
MOST_FIXED = 20
"""The sum over pairs that share β costs (fixed effects)³ for each row, and stops beyond this."""


class Correction(NamedTuple):
    """What is added to EP at one θ.

    Attributes:
        log_evidence: The change in it.
        shift: The whitened β's mean.
        covariance: The whitened β's covariance.
        levels: The levels' part, given β.
    """

    log_evidence: float
    shift: Floats
    covariance: Floats
    levels: Levels

    def applied_to(self, fixed: FixedPoint) -> Node:
        """The answer of EP's `fixed` point, corrected."""
        node, root = fixed.node, fixed.precision.root
        mean, sd = node.mean + self.shift @ root, np.sqrt((self.covariance @ root * root).sum(0))
        return Node(node.log_evidence + self.log_evidence, node.state, mean, sd, node.skew)


class CorrectedEP:
    """The corrected approximation of a model, to be called at one θ after another.

    Args:
        model: Any model that EP serves.

    Attributes:
        ep: The uncorrected approximation.
        field: The latent field.
        stages: Which rows share which effects.
    """

    def __init__(self, model: Model):
        self.ep = ExpectationPropagation(model)
        self.field = self.ep.field
        self.stages = find_stages(self.field)
        self._pairs = Pairs(phase=0.5) if any(map(has_neighbours, model.terms)) else None

    def __call__(self, theta: Floats, start: Floats | None) -> Node:
        """The answer at θ. `start` is a nearby Node's `state`, which is the same as EP's."""
        fixed = self.ep.converge(self.field.prior(theta), start)
        correction = self.correction(fixed)
        node = correction.applied_to(fixed)
        node.log_evidence += self.neighbours(fixed, correction.levels)
        return node

    def neighbours(self, fixed: FixedPoint, levels: Levels) -> float:
        """What pairs.py adds to the log evidence: 0 unless a term ties levels to neighbours."""
        return float(self._pairs(fixed, levels.densities)) if self._pairs else 0.0

    def correction(self, fixed: FixedPoint, densities: bool = False) -> Correction:
        """The correction to EP's `fixed` point, with the factors' `densities` if wanted."""
        direction = np.linalg.inv(fixed.precision.root).T @ fixed.with_rows / (fixed.sd + 1e-100)
        levels = integrate_levels(self.stages, self.ep, fixed, direction, densities)
        curvature, axes = np.linalg.eigh(levels.hessian)
        variances = np.maximum(1 / (1 - np.minimum(curvature, _HALF)), 4 * curvature)
        covariance, gradient = axes * variances @ axes.T, direction @ levels.slope
        shift = covariance @ gradient
        log_ratio = levels.log_ratio + (gradient @ shift + np.log(variances).sum()) / 2

        third, pairs = fixed.tilted[3], np.zeros_like(covariance)
        bend = direction * (third * (shift @ direction)) @ direction.T
        # A term of a series must not take over where it is large, far out in θ.
        bend /= (1 + np.sum(bend**2) ** 2) ** 0.25
        if 0 < self.field.count <= MOST_FIXED:
            pairs = _through_fixed(third, direction)
        log_ratio += shift @ bend @ shift / 6 + pairs.trace() / 12
        variances, axes = np.linalg.eigh(covariance + bend + pairs / 2)
        covariance = axes * np.maximum(variances, _LEAST_VARIANCE) @ axes.T
        return Correction(float(log_ratio), shift + bend @ shift / 2, covariance, levels)

    def draw(self, theta: Floats, noise: Floats) -> Floats:
        """A draw of x at θ for each row of `noise`, which is standard normal.

        β is Gaussian with its corrected moments. Given β, the effects' mean moves by Q_uu⁻¹Zᵀ∂L,
        and their draws from q are reshaped so that each level's factor has its corrected density.
        """
        field, count = self.field, self.field.count
        fixed = self.ep.converge(field.prior(theta), None)
        precision, correction = fixed.precision, self.correction(fixed, densities=True)
        white = correction.shift + noise[:, :count] @ np.linalg.cholesky(correction.covariance).T
        out = precision.sample(np.hstack([white, noise[:, count:]]))
        given = out[:, count:] + out[:, :count] @ precision.follow
        reshaped = given.copy()
        for densities in reversed(correction.levels.densities):
            reshape(densities, given, reshaped)
        out[:, count:] += reshaped - given
        push = field.transposed_times(correction.levels.slope / (fixed.sd + 1e-100))
        return out + (fixed.x + precision.solve_effects(push))


def _through_fixed(third: Floats, direction: Floats) -> Floats:
    """P, from the tensor Σ cⱼ aⱼ⊗aⱼ⊗aⱼ less the terms j = k."""
    tensor = np.array([(direction * (third * a) @ direction.T).ravel() for a in direction])
    length = np.einsum("bj,bj->j", direction, direction)
    return tensor @ tensor.T - direction * (third * length) ** 2 @ direction.T
