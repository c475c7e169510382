"""The nodes of each cluster's integral.

In coordinates where the effects' prior is standard normal, each principal axis of a cluster's
posterior takes the trapezoid rule in t, at mode + width × sinh(t). Unlike Gauss–Hermite nodes,
these stay close where the likelihood bends and still reach the prior's tail, so a cluster of all
zeros under a large σ costs only log σ more.
"""

import math
from functools import cache

import numpy as np

from inla_core.numerics.arrays import Floats, Ints
from inla_core.numerics.compiled import exp, kernel, log

ORDERS = (7, 9, 12, 16, 20, 24, 32, 40, 52, 68, 88, 116, 152, 200)
"""The ladder of nodes on each axis."""
_WIDTH_IN_SDS, _WIDTH_IN_ETA = 3.0, 5.0
"""Nodes are about evenly spaced within the lesser of these from the mode, and spread beyond it."""
_CORNER = 1.12
"""Nodes further out than this, in half sides of the square, carry next to no mass."""


@cache
def node_table(order: int, dimensions: int) -> Ints:
    """Each node's step on each axis. In two dimensions the corners are left out."""
    table = np.indices((order,) * dimensions).reshape(dimensions, -1)
    radius = np.sqrt(np.sum((2 * table / (order - 1) - 1) ** 2, axis=0))
    return np.ascontiguousarray(table[:, radius <= _CORNER])


@kernel
def principal_axes(
    root: Floats, starts: Ints, values: Floats, weight: Floats
) -> tuple[Floats, Floats, Floats]:
    """For each cluster: its axes as columns in the effects' units, and each one's sd and width.

    `root` is a root of the prior covariance, so the prior has sd 1 along every axis.
    `weight` is each row's −d² at the mode. `kernels` describes `starts` and `values`.
    """
    count, size = len(starts) - 1, len(root)
    axes = np.empty((count, size, size))
    sds, widths = np.empty((count, size)), np.empty((count, size))
    for c in range(count):
        rows = range(starts[c], starts[c + 1])
        axes[c] = root
        if size == 2:
            difference, between = 0.0, 0.0
            for j in rows:
                a = values[0, j] * root[0, 0] + values[1, j] * root[1, 0]
                b = values[0, j] * root[0, 1] + values[1, j] * root[1, 1]
                difference += weight[j] * (a * a - b * b)
                between += weight[j] * a * b
            angle = math.atan2(2 * between, difference) / 2
            cosine, sine = math.cos(angle), math.sin(angle)
            for e in range(2):
                axes[c, e, 0] = cosine * root[e, 0] + sine * root[e, 1]
                axes[c, e, 1] = cosine * root[e, 1] - sine * root[e, 0]
        for d in range(size):
            curvature, steepest = 1.0, 1e-100
            for j in rows:
                along = 0.0
                for e in range(size):
                    along += values[e, j] * axes[c, e, d]
                curvature += weight[j] * along**2
                steepest = max(steepest, abs(along))
            sds[c, d] = 1 / math.sqrt(curvature)
            widths[c, d] = min(_WIDTH_IN_SDS * sds[c, d], _WIDTH_IN_ETA / steepest)
    return axes, sds, widths


@kernel
def place_nodes(
    axes: Floats, sds: Floats, widths: Floats, order: int, table: Ints
) -> tuple[Floats, Floats]:
    """Each node's offset from the mode in the effects' units, and its log weight.

    The weights carry the prior's constant and its quadratic part in the offset. They are scaled to
    make the rule exact for the cluster's Gaussian approximation. The first three arguments are
    from `principal_axes`, and `table` is the `node_table` of `order`.
    """
    count, size = sds.shape
    offsets = np.zeros((count, size, table.shape[1]))
    log_weights = np.zeros((count, table.shape[1]))
    along, log_step = np.empty(order), np.empty(order)
    # A log-concave likelihood leaves the tails no wider than the prior's.
    radius = min(3.1 + 0.12 * order, 7.5)
    for c in range(count):
        for d in range(size):
            sd, width, gaussian = sds[c, d], widths[c, d], 0.0
            end = math.asinh(radius * min(1.0, sd * (1 + order / 8)) / width)
            for i in range(order):
                rising = exp(end * (2 * i / (order - 1) - 1))
                along[i], cosh = width * (rising - 1 / rising) / 2, (rising + 1 / rising) / 2
                gaussian += cosh * exp(-((along[i] / sd) ** 2) / 2)
                log_step[i] = log(cosh) - along[i] ** 2 / 2
            scale = math.log(sd / gaussian)
            for k in range(table.shape[1]):
                log_weights[c, k] += log_step[table[d, k]] + scale
            for e in range(size):
                for k in range(table.shape[1]):
                    offsets[c, e, k] += axes[c, e, d] * along[table[d, k]]
    return offsets, log_weights
