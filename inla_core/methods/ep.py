"""Parallel expectation propagation (Cseke and Heskes 2010).

Each row's likelihood is replaced by a Gaussian site exp(shift η − ½ weight η²). A sweep factorises Q
once, and moves every site so that η's marginal takes the mean and variance that it would have with
the row's true likelihood put back.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import roots_hermitenorm

from inla_core.arrays import Floats
from inla_core.compiled import exp, kernel, log
from inla_core.families import FAMILIES
from inla_core.field import Field, LatentPrior, Precision, failure
from inla_core.integration import Node, Target, integrate
from inla_core.methods.laplace import Laplace, gammas
from inla_core.mixing import mix
from inla_core.model import Model
from inla_core.newton import find_mode
from inla_core.posterior import Posterior

MAX_SWEEPS = 400
DAMPING = 0.8
_ORDERS = (8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384)
_CELLS = 1_000_000
"""The most rows × nodes that are worked on at once."""


@cache
def _hermite(order: int) -> tuple[Floats, Floats]:
    nodes, weights = roots_hermitenorm(order)
    kept = np.abs(nodes) < 11
    return nodes[kept], np.log(weights[kept] / weights.sum())


def _order_for(sd: float) -> int:
    """A likelihood bends over about one unit of η, so a wide marginal needs close nodes."""
    wanted = 6 + 5 * sd + 1.5 * sd**2
    return next((order for order in _ORDERS if order >= wanted), _ORDERS[-1])


class _Fixed(NamedTuple):
    node: Node
    x: Floats
    precision: Precision


class ExpectationPropagation:
    """The approximation at one θ. Its state is the sites' weights and shifts."""

    def __init__(self, model: Model):
        self.field = Field(model)
        # The evidence is stationary in the sites, so its error is of second order in this.
        self.tolerance = min(5e-3, 0.06 / math.sqrt(self.field.size))

    def __call__(self, theta: Floats, start: Floats | None) -> Node:
        return self._converge(self.field.prior(theta), start).node

    def draw(self, theta: Floats, noise: Floats) -> Floats:
        _, x, precision = self._converge(self.field.prior(theta), None)
        return x + precision.sample(noise)

    def _converge(self, prior: LatentPrior, start: Floats | None) -> _Fixed:
        field, zero = self.field, np.zeros(self.field.size)
        if start is None:
            mode = find_mode(field, prior, None)
            start = np.array([mode.weight, mode.score + mode.weight * mode.eta])
        sites = np.array([np.maximum(start[0], 0.0), start[1]])
        damping, order, last_change, last = DAMPING, 0, math.inf, None
        for _ in range(MAX_SWEEPS):
            precision = Precision(field, prior, sites[0])
            x = precision.solve(field.gradient(prior, zero, sites[1] - sites[0] * field.offset)[0])
            eta = field.predictor(x)
            variances, with_rows, covariance = precision.covariances()
            order = max(order, _order_for(math.sqrt(variances.max())))
            tilted = self._tilted(prior, sites, eta, variances, order)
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

    def _tilted(
        self, prior: LatentPrior, sites: Floats, eta: Floats, variances: Floats, order: int
    ) -> Floats:
        """Each row's log normaliser, and its first three cumulants in units of η's marginal."""
        nodes, log_weights = _hermite(order)
        sd, out, size = np.sqrt(variances), np.empty((4, len(eta))), _CELLS // len(nodes)
        for first in range(0, len(eta), size):
            rows = slice(first, first + size)
            data = np.ascontiguousarray(self.field.data[:, rows])
            points = _points(eta[rows], sd[rows], nodes)
            kernels = self.field.family.log_kernel(data, points, prior.family_theta)
            site = sites[0, rows], sites[1, rows], eta[rows], sd[rows]
            out[:, rows] = _cumulants(kernels, *site, nodes, log_weights)
        return out


@kernel
def _points(mean: Floats, sd: Floats, nodes: Floats) -> Floats:
    out = np.empty((len(nodes), len(mean)))
    for k in range(len(nodes)):
        for j in range(len(mean)):
            out[k, j] = mean[j] + sd[j] * nodes[k]
    return out


@kernel
def _cumulants(
    kernels: Floats,
    weight: Floats,
    shift: Floats,
    mean: Floats,
    sd: Floats,
    nodes: Floats,
    log_weights: Floats,
) -> Floats:
    """Of the marginal × likelihood / site, with the site scaled to 1 at the marginal's mean."""
    linear, square = (shift - weight * mean) * sd, weight * sd * sd / 2
    top = np.full(len(mean), -np.inf)
    for k in range(len(nodes)):
        row, z, log_weight = kernels[k], nodes[k], log_weights[k]
        for j in range(len(mean)):
            row[j] += log_weight - z * (linear[j] - z * square[j])
            top[j] = max(top[j], row[j])
    total, first = np.zeros(len(mean)), np.zeros(len(mean))
    second, third = np.zeros(len(mean)), np.zeros(len(mean))
    for k in range(len(nodes)):
        row, z = kernels[k], nodes[k]
        for j in range(len(mean)):
            mass = exp(row[j] - top[j])
            total[j] += mass
            first[j] += mass * z
            second[j] += mass * z * z
            third[j] += mass * z * z * z
    out = np.empty((4, len(mean)))
    for j in range(len(mean)):
        m, raw = first[j] / total[j], second[j] / total[j]
        out[0, j], out[1, j], out[2, j] = top[j] + log(total[j]), m, raw - m * m
        out[3, j] = third[j] / total[j] - 3 * m * raw + 2 * m**3
    return out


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


def ep(model: Model) -> Posterior:
    # A Gaussian likelihood is its own site, so the fixed point is the Laplace approximation.
    method = Laplace(model) if FAMILIES[model.family].quadratic else ExpectationPropagation(model)
    return mix("ep", method, integrate(Target(model, method)))
