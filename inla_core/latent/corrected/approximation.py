"""The corrected evidence, the corrected moments of β, and draws.

Let β be whitened by EP's covariance, and let row j move by aⱼ of its sds with it. The levels give
L = Σ log R at EP's mean of β, with a gradient g and a Hessian H. Integrating exp(L) over β to
second order adds

    L + ½ gᵀ(I − H)⁻¹g − ½ log|I − H|

to the log evidence, and gives β the mean (I − H)⁻¹g and the covariance (I − H)⁻¹.

All rows also share β itself, with correlations ρⱼₖ = aⱼ·aₖ. That matters where events are rare,
and the leading term serves even under separation. With c the rows' tilted third cumulants, it adds
Σ_{j≠k} cⱼcₖ ρⱼₖ³ / 12 to the log evidence and Σ_{j≠k} cⱼcₖ ρⱼₖ² aⱼaₖᵀ / 2 to the covariance.
β's skewness stays EP's.
"""

import math
from typing import NamedTuple

import numpy as np

from inla_core.latent.corrected.grid import rule
from inla_core.latent.corrected.loadings import Units, load, open_gates
from inla_core.latent.corrected.passes import Sums, sweep
from inla_core.latent.corrected.reshaping import Densities, reshape
from inla_core.latent.corrected.stages import find_stages
from inla_core.latent.ep import ExpectationPropagation, FixedPoint
from inla_core.latent.field import failure
from inla_core.latent.node import Node
from inla_core.model import Model
from inla_core.numerics.arrays import Floats
from inla_core.numerics.compiled import kernel

_HALF = 0.5
"""An eigenvalue h of H above ½ gives a variance of 4h, which continues 1/(1 − h) smoothly."""
_LEAST_VARIANCE = 0.1
"""Of the whitened β in any direction. No sound correction comes near it."""
MOST_FIXED = 24
"""The sum over pairs that share β costs (fixed effects)³ for each row, and stops beyond this."""
_TILE = 512
"""Rows that are worked on together, so that they stay in the processor's cache."""


class Correction(NamedTuple):
    """What is added to EP at one θ.

    Attributes:
        log_evidence: The change in it.
        shift: The whitened β's mean.
        covariance: The whitened β's covariance.
        slope: ∂L / ∂(each row's mean, in its sds).
        densities: The stages' corrected densities, coarsest first, if they were asked for.
    """

    log_evidence: float
    shift: Floats
    covariance: Floats
    slope: Floats
    densities: list[Densities]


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

    def __call__(self, theta: Floats, start: Floats | None) -> Node:
        """The answer at θ. `start` is a nearby Node's `state`, which is the same as EP's."""
        fixed = self.ep.converge(self.field.prior(theta), start)
        correction, node, root = self.correction(fixed), fixed.node, fixed.precision.root
        evidence = node.log_evidence + correction.log_evidence
        sd = np.sqrt((correction.covariance @ root * root).sum(axis=0))
        return Node(evidence, node.state, node.mean + correction.shift @ root, sd, node.skew)

    def correction(self, fixed: FixedPoint, densities: bool = False) -> Correction:
        """The correction to EP's `fixed` point, with the factors' `densities` if wanted."""
        count, sd = self.field.count, fixed.sd + 1e-100
        direction = np.linalg.inv(fixed.precision.root).T @ fixed.with_rows / sd
        out = self._within_levels(fixed, direction, densities)
        if out is None:
            out = Correction(0.0, np.zeros(count), np.eye(count), np.zeros(len(sd)), [])
        if count > MOST_FIXED:
            return out
        log_ratio, covariance = _through_fixed(fixed.tilted[3], direction)
        variances, axes = np.linalg.eigh(out.covariance + covariance)
        covariance = axes * np.maximum(variances, _LEAST_VARIANCE) @ axes.T
        return out._replace(log_evidence=out.log_evidence + log_ratio, covariance=covariance)

    def _units(self, fixed: FixedPoint, direction: Floats) -> Units:
        total, rows = self.stages[-1].first + len(self.stages[-1].mix), len(fixed.sd)
        sd, size, gate = np.zeros((3, total))
        units = Units(sd, size, np.zeros((total, len(direction))), gate)
        sd[:rows], size[:rows] = fixed.sd, np.abs(fixed.tilted[3]) + np.abs(fixed.tilted[4])
        units.direction[:rows] = direction.T
        return units

    def _within_levels(
        self, fixed: FixedPoint, direction: Floats, densities: bool
    ) -> Correction | None:
        """The levels' part; None if every one is skipped."""
        if not self.stages:
            return None
        units, inverse = self._units(fixed, direction), fixed.precision.inverse()
        loaded = [(stage, *load(stage, inverse, units)) for stage in self.stages]
        if not units.gate.any():
            return None
        for stage in reversed(self.stages):
            open_gates(stage, units.gate)

        rules = {d: rule(fixed.sd, d) for d in {1, *(stage.mix.shape[1] for stage in self.stages)}}
        grid, none, (count, rows), total = (
            rules[1],
            np.empty((0, 0)),
            direction.shape,
            len(units.sd),
        )
        tables, pulls = np.empty((total, len(grid.fade))), np.zeros((total - rows, len(grid.fade)))
        sites, theta = np.vstack([fixed.sites, fixed.tilted[0]]), fixed.prior.family_theta
        self.ep.tilted.ratios(theta, sites, fixed.eta, fixed.sd, grid.points[0], tables[:rows])
        slope, spread = np.zeros((2, rows))
        sums = Sums(tables, pulls, slope, spread, np.zeros(total), np.zeros((count, count)))
        for stage, loadings, _ in loaded:
            if stage.passes_on:
                sweep(stage, loadings, units, grid, grid, sums, False, none)
        log_ratio, found = 0.0, []
        for stage, loadings, white in reversed(loaded):
            own = rules[loadings.shape[1]]
            chances = np.tile(own.weights, (len(white), 1)) if densities else none
            log_ratio += sweep(stage, loadings, units, grid, own, sums, True, chances)
            found.append(Densities(stage, white, own, chances))
        if not math.isfinite(log_ratio):
            raise failure(self.field.model, fixed.prior.theta, "EP's correction is not finite")

        # A row's table has β's share of its variance blurred in, and H is about to add that again.
        log_ratio -= (direction**2 @ spread).sum() / 2
        hessian = sums.hessian + (units.direction.T * sums.curve) @ units.direction
        curvature, axes = np.linalg.eigh(hessian)
        variances = np.where(
            curvature < _HALF, 1 / (1 - np.minimum(curvature, _HALF)), 4 * curvature
        )
        covariance, gradient = axes * variances @ axes.T, direction @ slope
        log_ratio += (gradient @ covariance @ gradient + np.log(variances).sum()) / 2
        return Correction(log_ratio, covariance @ gradient, covariance, slope, found)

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
        for densities in correction.densities:
            reshape(densities, given, reshaped)
        out[:, count:] += reshaped - given
        push = field.transposed_times(correction.slope / (fixed.sd + 1e-100))
        return out + (fixed.x + precision.solve_effects(push))


@kernel
def _through_fixed(third: Floats, direction: Floats) -> tuple[float, Floats]:
    """The sums over pairs that share β, from the tensor T = Σ cⱼ aⱼ⊗aⱼ⊗aⱼ less the terms j = k."""
    count = len(direction)
    tensor, out, total = np.zeros((count, count, count)), np.zeros((count, count)), 0.0
    for first in range(0, len(third), _TILE):
        tile = np.ascontiguousarray(direction[:, first : first + _TILE])
        own = third[first : first + _TILE]
        length, pair = (tile * tile).sum(axis=0), np.empty(len(own))
        alone = (own * length) ** 2
        total -= (alone * length).sum()
        for a in range(count):
            for b in range(a + 1):
                same = 0.0
                for j in range(len(own)):
                    pair[j] = own[j] * tile[a, j] * tile[b, j]
                    same += alone[j] * tile[a, j] * tile[b, j]
                out[a, b] = out[b, a] = out[a, b] - same
                for c in range(b + 1):
                    value = tensor[a, b, c]
                    for j in range(len(own)):
                        value += pair[j] * tile[c, j]
                    tensor[a, b, c] = tensor[a, c, b] = tensor[b, a, c] = value
                    tensor[b, c, a] = tensor[c, a, b] = tensor[c, b, a] = value
    for a in range(count):
        for b in range(count):
            out[a, b] += (tensor[a] * tensor[b]).sum()
    return (total + (tensor * tensor).sum()) / 12, out / 2
