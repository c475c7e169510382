"""Parallel expectation propagation (Cseke and Heskes 2010).

Each row's likelihood is replaced by a Gaussian site exp(shift η − ½ weight η²). A sweep factorises
Q once, and moves every site so that η's marginal takes the mean and variance that it would have
with the row's true likelihood put back.
"""

import math
from typing import NamedTuple

import numpy as np

from inla_core.latent.field import Field, LatentPrior, Precision, failure
from inla_core.latent.laplace import gammas
from inla_core.latent.newton import find_mode
from inla_core.latent.node import Node
from inla_core.latent.tilted import Tilted
from inla_core.model import Model
from inla_core.numerics.arrays import Floats
from inla_core.numerics.compiled import kernel

MAX_SWEEPS, _MAX_WARM_SWEEPS = 400, 30
DAMPING = 0.8


class _Fixed(NamedTuple):
    node: Node
    x: Floats
    precision: Precision


class ExpectationPropagation:
    """The approximation at one θ. Its state is the sites' weights and shifts."""

    def __init__(self, model: Model):
        self.field = Field(model)
        self.tilted = Tilted(self.field)
        # The evidence is stationary in the sites, so its error is of second order in this.
        self.tolerance = min(5e-3, 0.06 / math.sqrt(self.field.size))

    def __call__(self, theta: Floats, start: Floats | None) -> Node:
        return self._converge(self.field.prior(theta), start).node

    def draw(self, theta: Floats, noise: Floats) -> Floats:
        _, x, precision = self._converge(self.field.prior(theta), None)
        return x + precision.sample(noise)

    def _converge(self, prior: LatentPrior, start: Floats | None) -> _Fixed:
        field, zero = self.field, np.zeros(self.field.size)
        sweeps = MAX_SWEEPS if start is None else _MAX_WARM_SWEEPS
        if start is None:
            mode = find_mode(field, prior, None)
            start = np.array([mode.weight, mode.score + mode.weight * mode.eta])
        sites = np.array([np.maximum(start[0], 0.0), start[1]])
        damping, widest, last_change, last = DAMPING, 0.0, math.inf, None
        for _ in range(sweeps):
            precision = Precision(field, prior, sites[0])
            x = precision.solve(field.gradient(prior, zero, sites[1] - sites[0] * field.offset)[0])
            eta = field.predictor(x)
            variances, with_rows, covariance = precision.covariances()
            sd = np.sqrt(variances)
            # Never fewer nodes than before, or sweeps could cycle between two rules.
            widest = max(widest, float(sd.max()))
            tilted = self.tilted(prior.family_theta, sites, eta, sd, widest)
            change = math.inf if last is None else _change(*last, eta, variances) / damping
            if change < self.tolerance:
                _, penalty = field.gradient(prior, x, eta)
                evidence = field.constant + tilted[0].sum() - penalty
                evidence += (prior.log_det - precision.log_det) / 2
                # To first order, the rows' third cumulants add up to that of each fixed effect.
                third = tilted[3] / (variances + 1e-100) ** 1.5
                sd, _, skew = gammas(third, variances, with_rows, covariance)
                node = Node(evidence, sites, x[: field.count].copy(), sd, skew)
                return _Fixed(node, x, precision)
            if change > last_change:
                damping = max(0.7 * damping, 0.05)
            last_change, last = change, (eta, variances)
            _update(sites, eta, variances, tilted, damping)
        raise failure(field.model, prior.theta, "expectation propagation did not converge")


@kernel
def _update(sites: Floats, mean: Floats, variances: Floats, tilted: Floats, damping: float) -> None:
    """Far from the fixed point the nodes cannot see the tilted density, so steps are bounded."""
    for j in range(len(mean)):
        if variances[j] > 1e-14:
            ratio, move = max(tilted[2, j], 0.05), min(max(tilted[1, j], -3.0), 3.0)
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
