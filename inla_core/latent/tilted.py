"""The one-dimensional integrals of expectation propagation, for all rows at once.

Row j's tilted density is N(η; mean, sd²) × likelihood / site. Its normaliser and cumulants come
from Gauss–Hermite nodes while the sds are small. Wider marginals take a trapezoid rule whose nodes
crowd at the likelihood's knee, the η at which it bends, so that their number grows as log sd.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.special import roots_hermitenorm

from inla_core.latent.field import Field
from inla_core.numerics.arrays import Floats
from inla_core.numerics.compiled import exp, kernel, log

_HERMITE_UP_TO = 3.0
"""The widest sd of η that Gauss–Hermite nodes resolve, since a likelihood bends over one unit."""
_REACH, _KNEE_WIDTH = 8.0, 2.0
"""The trapezoid rule spans ± _REACH sds, and is evenly spaced within _KNEE_WIDTH of the knee."""
_ROWS_AT_ONCE = 1024
"""Few enough that rows × nodes numbers stay in the processor's cache."""


class Tilted:
    """The tilted integrals of the rows of `field`."""

    def __init__(self, field: Field):
        self._family = field.family
        self._knees = field.family.initial(field.data[0], field.data[1])
        firsts = range(0, len(self._knees), _ROWS_AT_ONCE)
        spans = (slice(first, first + _ROWS_AT_ONCE) for first in firsts)
        self._runs = [(rows, field.data[:, rows].copy()) for rows in spans]

    def __call__(
        self, theta: Sequence[float], sites: Floats, mean: Floats, sd: Floats, widest: float
    ) -> Floats:
        """Each row's log normaliser, and its first four cumulants in units of η's marginal.

        Args:
            theta: The family's own hyperparameters.
            sites: The sites' weights, and their shifts.
            mean: Of each row's η under q.
            sd: Likewise.
            widest: At least the largest sd. It sets the rule and the number of nodes.

        Returns:
            An array shaped (5, rows).
        """
        out = np.empty((5, len(mean)))
        for rows, data in self._runs:
            own = mean[rows], sd[rows]
            if widest <= _HERMITE_UP_TO:
                order = 4 * math.ceil((6 + 5 * widest + 1.5 * widest**2) / 4)
                nodes, weights = _hermite(order, data.shape[1])
            else:
                order = 8 * math.ceil((28 + 9 * math.log(widest)) / 8)
                nodes, weights = _around_knees(*own, self._knees[rows], order)
            kernels = self._family.log_kernel(data, _points(*own, nodes), theta)
            site = sites[0, rows], sites[1, rows]
            out[:, rows] = _cumulants(kernels, *site, *own, nodes, weights)
        return out

    def ratios(
        self,
        theta: Sequence[float],
        sites: Floats,
        mean: Floats,
        sd: Floats,
        z: Floats,
        out: Floats,
    ) -> None:
        """Fill out[j, k] with row j's likelihood over its site, at η = mean + sd × z[k].

        `sites` has a third row, the log normalisers, by which the ratios are scaled to a mean of 1.
        """
        for rows, data in self._runs:
            kernels = self._family.log_kernel(data, mean[rows] + z[:, None] * sd[rows], theta)
            weight, shift, scale = sites[:, rows]
            _ratios(kernels, weight, shift, scale, mean[rows], sd[rows], z, out[rows])


@lru_cache(maxsize=32)
def _hermite(order: int, rows: int) -> tuple[Floats, Floats]:
    """Nodes z and weights w for each row, such that Σ w exp(−z²/2) f(z) is a normal mean of f."""
    nodes, weights = roots_hermitenorm(order)
    weights *= np.exp(nodes**2 / 2) / weights.sum()
    return nodes[:, None].repeat(rows, axis=1), weights[:, None].repeat(rows, axis=1)


@kernel
def _around_knees(mean: Floats, sd: Floats, knees: Floats, order: int) -> tuple[Floats, Floats]:
    """The same from a trapezoid rule in t, at η = knee + _KNEE_WIDTH × sinh(t)."""
    rising, growth = np.empty(len(mean)), np.empty(len(mean))
    centre, width, scale = np.empty(len(mean)), np.empty(len(mean)), np.empty(len(mean))
    for j in range(len(mean)):
        spread = max(sd[j], 1e-5)
        low = _arcsinh((mean[j] - _REACH * spread - knees[j]) / _KNEE_WIDTH)
        step = (_arcsinh((mean[j] + _REACH * spread - knees[j]) / _KNEE_WIDTH) - low) / (order - 1)
        rising[j], growth[j] = exp(low), exp(step)
        centre[j], width[j] = (knees[j] - mean[j]) / spread, _KNEE_WIDTH / (2 * spread)
        scale[j] = step * width[j] / math.sqrt(2 * math.pi)
    nodes, weights = np.empty((order, len(mean))), np.empty((order, len(mean)))
    for k in range(order):
        z, weight = nodes[k], weights[k]
        for j in range(len(mean)):
            falling = 1 / rising[j]
            z[j] = centre[j] + width[j] * (rising[j] - falling)
            weight[j] = scale[j] * (rising[j] + falling)
            rising[j] *= growth[j]
    return nodes, weights


@kernel
def _arcsinh(x: float) -> float:
    return math.copysign(log(abs(x) + math.sqrt(x * x + 1)), x)


@kernel
def _points(mean: Floats, sd: Floats, nodes: Floats) -> Floats:
    out = np.empty(nodes.shape)
    for k in range(len(nodes)):
        for j in range(len(mean)):
            out[k, j] = mean[j] + sd[j] * nodes[k, j]
    return out


@kernel
def _cumulants(
    kernels: Floats,
    weight: Floats,
    shift: Floats,
    mean: Floats,
    sd: Floats,
    nodes: Floats,
    weights: Floats,
) -> Floats:
    """Of the marginal × likelihood / site, with the site scaled to 1 at the marginal's mean."""
    linear, square = (shift - weight * mean) * sd, (weight * sd * sd - 1) / 2
    top = np.full(len(mean), -np.inf)
    for k in range(len(nodes)):
        row, z = kernels[k], nodes[k]
        for j in range(len(mean)):
            row[j] -= z[j] * (linear[j] - z[j] * square[j])
            top[j] = max(top[j], row[j])
    total, first = np.zeros(len(mean)), np.zeros(len(mean))
    second, third, fourth = np.zeros(len(mean)), np.zeros(len(mean)), np.zeros(len(mean))
    for k in range(len(nodes)):
        row, z, own = kernels[k], nodes[k], weights[k]
        for j in range(len(mean)):
            mass = own[j] * exp(row[j] - top[j])
            total[j] += mass
            first[j] += mass * z[j]
            second[j] += mass * z[j] * z[j]
            third[j] += mass * z[j] * z[j] * z[j]
            fourth[j] += mass * z[j] * z[j] * z[j] * z[j]
    out = np.empty((5, len(mean)))
    for j in range(len(mean)):
        m, raw = first[j] / total[j], second[j] / total[j]
        out[0, j], out[1, j], out[2, j] = top[j] + log(total[j]), m, raw - m * m
        out[3, j] = third[j] / total[j] - 3 * m * raw + 2 * m**3
        out[4, j] = fourth[j] / total[j] - 4 * m * out[3, j] - 3 * raw**2 + 2 * m**4
    return out


@kernel
def _ratios(
    kernels: Floats,
    weight: Floats,
    shift: Floats,
    scale: Floats,
    mean: Floats,
    sd: Floats,
    z: Floats,
    out: Floats,
) -> None:
    linear, square = (shift - weight * mean) * sd, weight * sd * sd / 2
    for k in range(len(z)):
        row, at = kernels[k], z[k]
        for j in range(len(mean)):
            row[j] = exp(row[j] - scale[j] - at * (linear[j] - at * square[j]))
    for j in range(len(mean)):
        for k in range(len(z)):
            out[j, k] = kernels[k, j]
