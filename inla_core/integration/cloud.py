"""A cloud of weighted points in θ, and how much each point matters to the means and sds."""

import math

import numpy as np

from inla_core.integration.design import EDGE, NO_END, REACH, Target
from inla_core.integration.proposal import Proposal
from inla_core.latent.field import failure
from inla_core.numerics.arrays import Floats
from inla_core.numerics.compiled import exp, kernel

_TAIL_SHARE = 0.3
"""The proposal is fitted to the posterior, and by this share to where its sds are decided."""
_STRAY = 1e-3
"""An integral with this share of its mass near the end of θ's reach has not died away."""


class Cloud:
    """`size` points from each part of the proposal. `weigh` gives them their weights.

    Attributes:
        theta: The points, a column for each.
        log_prior: The prior at each, or −inf for one that lay out of reach.
        log_density: The posterior at each, up to a constant.
        weights: The points' normalised weights.
        log_total: log p(y).
        influence: A row for each mean and sd of θ and of σ's powers. If a point's log weight rises
            by a small e, that mean or sd moves by its influence × e, in sds.
        blend: Normalised weights that count both the mass and the tails that decide the sds.
    """

    def __init__(self, target: Target, proposal: Proposal, size: int):
        self._target, self._proposal, self.size = target, proposal, size
        self.theta, self.log_volume, self._shares = proposal.scatter(size)
        origin = proposal.origin[:, None]
        outside = np.abs(self.theta - origin).max(axis=0) > REACH
        self.theta[:, outside] = origin
        self.log_prior = target.prior.log_density(self.theta.T)
        self.log_prior[outside] = -np.inf

    def weigh(self, log_evidence: Floats) -> "Cloud":
        """Take the log evidence at each point, which is −inf for one that is to be left out."""
        self.log_density = log_evidence + self.log_prior
        top = (log_weights := self.log_density + self.log_volume).max()
        weights = np.exp(log_weights - top)
        self.weights, self.log_total = weights / weights.sum(), top + math.log(weights.sum())
        self.influence, self.blend = _influence(
            self.theta, self._proposal.origin, self._target.powers, self.weights
        )
        return self

    def adapt_proposal(self) -> None:
        """Fit the proposal to these points, for the next cloud."""
        self._proposal.adapt(self.theta, self.blend, self._shares)

    def widen_proposal(self) -> None:
        """Give the proposal a part for the mean or sd that these points tell least well."""
        self._proposal.widen(self.theta, np.abs(self.influence[np.argmax(self._errors())]))

    def efficiency(self) -> float:
        """The effective number of points, as a share of those from one part."""
        return 1 / float(self.blend @ self.blend) / self.size

    def error(self) -> float:
        """The largest standard error of a mean or sd, from how the cloud's quarters differ."""
        return float(self._errors().max())

    def _errors(self) -> Floats:
        quarters = self.influence.reshape(len(self.influence), -1, 4, self.size // 4)
        return np.sqrt((quarters.sum(axis=3).sum(axis=1) ** 2).sum(axis=1) * 4 / 3)

    def tail_warnings(self, edge: float = EDGE) -> tuple[str, ...]:
        """For any moment of σ that lies beyond `edge` from the mode. If mass does, a FitError."""
        target, beyond = self._target, np.zeros(1)
        precisions = [name.startswith("log_prec") for name in target.model.hyperparameters]
        moves = self.theta[precisions] - self._proposal.origin[precisions, None]
        far = (np.abs(moves) > edge).any(axis=0)
        if self.weights[far].any():
            tilted = self.log_density + self.log_volume + target.tilts @ self.theta
            tilted = np.exp(tilted - tilted.max(axis=1, keepdims=True))
            beyond = tilted[:, far].sum(axis=1) / tilted.sum(axis=1)
        if beyond[0] > _STRAY:
            raise failure(
                target.model, self.theta[:, np.argmax(far * self.weights)].tolist(), NO_END
            )
        return target.tail_warnings(np.flatnonzero(beyond[1:] > _STRAY).tolist())


@kernel
def _influence(
    theta: Floats, origin: Floats, powers: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """For a standardised quantity z, that is w z for its mean and w (z² − 1)/2 for its sd."""
    count = len(theta) + np.count_nonzero(powers)
    influence, blend, row = np.empty((2 * count, len(weights))), (1 - _TAIL_SHARE) * weights, 0
    for axis in range(len(theta)):
        # θ itself; and the power of σ whose square is the highest moment that is needed.
        for as_sd in range(1 + (powers[axis] > 0)):
            z, own, rate = influence[row], theta[axis], -powers[axis] / 4
            mean, variance, centre = 0.0, 1e-300, origin[axis]
            for n in range(len(z)):
                z[n] = exp(rate * (own[n] - centre)) if as_sd else own[n]
                mean += weights[n] * z[n]
            for n in range(len(z)):
                variance += weights[n] * (z[n] - mean) ** 2
            inverse, of_sd = variance**-0.5, influence[row + 1]
            for n in range(len(z)):
                standard = (z[n] - mean) * inverse
                z[n] = weights[n] * standard
                of_sd[n] = (z[n] * standard - weights[n]) / 2
                blend[n] += _TAIL_SHARE / count * z[n] * standard
            row += 2
    return influence, blend / blend.sum()
