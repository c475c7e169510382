"""Parallel expectation propagation at one θ (Cseke and Heskes 2010).

Each row's likelihood fⱼ is replaced by a Gaussian site f̃ⱼ(η) = exp(shift η − ½ weight η²), which
makes the latent field Gaussian: q(x) ∝ prior(x) ∏ f̃ⱼ. A sweep factorises q's precision once. It
then moves every site towards giving ηⱼ the mean and variance of the tilted density q(ηⱼ) fⱼ/f̃ⱼ,
which has that row's true likelihood put back. At the fixed point,

    log p(y | θ) ≈ log ∫ prior(x) ∏ f̃ⱼ dx + Σⱼ log E_q[fⱼ/f̃ⱼ].
"""

import math
from typing import NamedTuple

import numpy as np

from inla_core.latent.field import Field, LatentPrior, failure
from inla_core.latent.laplace import gammas
from inla_core.latent.newton import find_mode
from inla_core.latent.node import Node
from inla_core.latent.precision import Precision
from inla_core.latent.tilted import Tilted
from inla_core.model import Model
from inla_core.numerics.arrays import Floats
from inla_core.numerics.compiled import kernel

MAX_SWEEPS, _MAX_WARM_SWEEPS = 400, 30
"""From the Laplace approximation, and from a warm start, which is better given up early."""
_WHOLE_SWEEPS, DAMPING, _SLOWER, _LEAST_DAMPING = 8, 0.8, 0.7, 0.05
"""A site takes its whole update for the first few sweeps, and then the share DAMPING of it. Sites
that move together can overshoot, so the share shrinks whenever a sweep moves more than the last."""
_FAST, _FASTEST = 0.4, 0.15
"""If the last two moves each shrank to under _FAST of the one before, less is left to go than
the last one suggests: by the same ratio, but not beyond _FASTEST."""
_LEAST_RATIO, _LONGEST_MOVE = 0.05, 3.0
"""Bounds on a tilted variance and mean in units of η's marginal: nodes resolve nothing beyond."""


class FixedPoint(NamedTuple):
    """EP's Gaussian q at one θ.

    Attributes:
        node: Its summary.
        sites: The sites' weights, and their shifts.
        prior: The latent field's prior.
        x: Its mean.
        precision: Its precision.
        eta: The mean of each row's η.
        sd: The sd of each row's η.
        with_rows: cov(βᵢ, ηⱼ).
        tilted: The rows' tilted log normalisers and cumulants, as `Tilted` gives them.
    """

    node: Node
    sites: Floats
    prior: LatentPrior
    x: Floats
    precision: Precision
    eta: Floats
    sd: Floats
    with_rows: Floats
    tilted: Floats


class ExpectationPropagation:
    """EP's approximation of a model, to be called at one θ after another.

    Args:
        model: The model. Its family's likelihood must be log-concave in η.

    Attributes:
        field: The latent field.
        tilted: The rows' tilted integrals.
        tolerance: Sweeps stop when an undamped one would move no row's mean or sd by this many sds.
    """

    def __init__(self, model: Model):
        self.field = Field(model)
        self.tilted = Tilted(self.field)
        # The evidence is stationary in the sites, so its error is of second order in this.
        self.tolerance = min(5e-3, 0.06 / math.sqrt(self.field.size))

    def __call__(self, theta: Floats, start: Floats | None) -> Node:
        """The answer at θ. `start` is a nearby Node's `state`: its sites' weights and shifts."""
        return self.converge(self.field.prior(theta), start).node

    def draw(self, theta: Floats, noise: Floats) -> Floats:
        """A draw of x from q at θ for each row of `noise`, which is standard normal."""
        fixed = self.converge(self.field.prior(theta), None)
        return fixed.x + fixed.precision.sample(noise)

    def converge(self, prior: LatentPrior, start: Floats | None) -> FixedPoint:
        """Sweep from the sites in `start`, or from the Laplace approximation, until they settle."""
        field, zero = self.field, np.zeros(self.field.size)
        sweeps = MAX_SWEEPS if start is None else _MAX_WARM_SWEEPS
        if start is None:
            mode = find_mode(field, prior, None)
            start = np.array([mode.weight, mode.score + mode.weight * mode.eta])
        sites = np.array([np.maximum(start[0], 0.0), start[1]])
        damping, widest, last_change, last = 1.0, 0.0, math.inf, None
        rates: list[float] = []
        for sweep in range(sweeps):
            precision = Precision(field, prior, sites[0])
            x = precision.solve(field.gradient(prior, zero, sites[1] - sites[0] * field.offset)[0])
            eta = field.predictor(x)
            variances, with_rows, covariance = precision.covariances()
            sd = np.sqrt(variances)
            # Never fewer nodes than before, or sweeps could cycle between two rules.
            widest = max(widest, float(sd.max()))
            tilted = self.tilted(prior.family_theta, sites, eta, sd, widest)
            change = math.inf if last is None else _change(*last, eta, variances) / damping
            rates.append(change / last_change if sweep > 1 else 0.0)
            left = min(max(*rates[-2:], _FASTEST) / _FAST, 1.0) if sweep > 1 else 1.0
            if change * left < self.tolerance:
                _, penalty = field.gradient(prior, x, eta)
                evidence = field.constant + tilted[0].sum() - penalty
                evidence += (prior.log_det - precision.log_det) / 2
                # To first order, the rows' third cumulants add up to that of each fixed effect.
                third = tilted[3] / (variances + 1e-100) ** 1.5
                own_sd, _, skew = gammas(third, variances, with_rows, covariance)
                node = Node(evidence, sites, x[: field.count].copy(), own_sd, skew)
                return FixedPoint(node, sites, prior, x, precision, eta, sd, with_rows, tilted)
            if change > last_change:
                damping = max(_SLOWER * damping, _LEAST_DAMPING)
            elif sweep >= _WHOLE_SWEEPS:
                damping = min(damping, DAMPING)
            last_change, last = change, (eta, variances)
            _update(sites, eta, variances, tilted, damping)
        raise failure(field.model, prior.theta, "expectation propagation did not converge")


@kernel
def _update(sites: Floats, mean: Floats, variances: Floats, tilted: Floats, damping: float) -> None:
    """Move each site, in place, towards its tilted moments. No weight goes below zero."""
    for j in range(len(mean)):
        if variances[j] > 1e-14:
            ratio = max(tilted[2, j], _LEAST_RATIO)
            move = min(max(tilted[1, j], -_LONGEST_MOVE), _LONGEST_MOVE)
            gain = max(damping * (1 / ratio - 1) / variances[j], -sites[0, j])
            sites[0, j] += gain
            sites[1, j] += gain * mean[j] + damping * move / (ratio * np.sqrt(variances[j]))


@kernel
def _change(old_mean: Floats, old_variances: Floats, mean: Floats, variances: Floats) -> float:
    """The largest move of a row's mean or sd in one sweep, in its sds."""
    largest = 0.0
    for j in range(len(mean)):
        sd = np.sqrt(variances[j])
        moved = max(abs(mean[j] - old_mean[j]), abs(sd - np.sqrt(old_variances[j])))
        largest = max(largest, moved / (sd + 1e-12))
    return largest
