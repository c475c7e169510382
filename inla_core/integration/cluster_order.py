"""How many nodes the clusters' integrals need.

The order, which is the number of nodes on each axis, climbs `rule.ORDERS` until higher orders no
longer change the posterior.
"""

from collections.abc import Iterator

import numpy as np

from inla_core.integration import Design, Target
from inla_core.latent.clusters.marginal import Clusters, Frame
from inla_core.latent.clusters.rule import ORDERS
from inla_core.model.hyperprior import initial_theta
from inla_core.numerics.arrays import Floats
from inla_core.numerics.weights import normalised

_PROBES = np.array([0.001, 0.03, 0.25, 0.5, 0.75, 0.97, 0.999])
_PROBE_WEIGHTS = np.array([0.005, 0.095, 0.25, 0.3, 0.25, 0.095, 0.005])
"""The quantiles of each θ at which orders are compared, and the mass that each stands for."""
_MOST_NODES = 8000
"""For one cluster. It stops the ladder at 88 with two effects, where cost grows as its square."""


def _ladder(clusters: Clusters, lowest: int) -> list[int]:
    return [n for n in ORDERS if n >= lowest and n**clusters.dimensions <= _MOST_NODES]


def first_order(clusters: Clusters) -> int:
    """An order whose log-likelihood is good to a fraction of a unit where the search starts."""
    frame, _ = clusters.frame(initial_theta(clusters.field.model), None)
    ladder = _ladder(clusters, 12 if clusters.dimensions == 1 else 0)
    values = [clusters.log_joint(frame, frame.fixed[None], ladder[0])[0]]
    for order, higher in zip(ladder, ladder[1:-2], strict=False):
        values.append(clusters.log_joint(frame, frame.fixed[None], higher)[0])
        if abs(values[-1] - values[-2]) < 0.1:
            return order
    return ladder[-3]


def _probes(target: Target, design: Design) -> tuple[list[tuple[Frame, Floats]], Floats]:
    """Points across each θ's marginal, with β at its mode and one sd along each axis from it."""
    # The moments of σ lie further out than its mass, where the integrals are harder.
    weights = 0.8 * normalised(design.log_weights())[0] + 0.2 * np.mean(target.tilted(design), 0)
    shares = np.zeros(len(weights))
    for column in design.theta.T:
        order = np.argsort(column)
        quantiles = column[order[np.searchsorted(np.cumsum(weights[order]), _PROBES)]]
        for value, share in zip(quantiles, _PROBE_WEIGHTS, strict=True):
            shares[np.argmax(np.where(column == value, weights, -1))] += share
    probes = []
    for index in np.flatnonzero(shares):
        node = design.nodes[index]
        frame, root = node.detail
        probes.append((frame, np.vstack([node.mean, node.mean + root])))
    return probes, shares[shares > 0] / shares.sum()


def order_errors(clusters: Clusters, target: Target, design: Design) -> Iterator[tuple[int, float]]:
    """Each order from the clusters' own upward, with its error in sds.

    An error e in the log density moves a mean by at most sd(e) of its own sds. Here e is the
    change that the next two orders make, and its sd is taken over θ and β.
    """
    probes, shares = _probes(target, design)
    ladder, values = _ladder(clusters, clusters.order), []
    for higher in ladder:
        values.append(np.array([clusters.log_joint(*probe, higher) for probe in probes]))
        if len(values) > 2:
            error = max(_spread(other - values[-3], shares) for other in values[-2:])
            yield ladder[len(values) - 3], error


def _spread(change: Floats, shares: Floats) -> float:
    over_theta = (change[:, 0] - shares @ change[:, 0]) ** 2
    over_fixed = np.sum((change[:, 1:] - change[:, :1]) ** 2, axis=1)
    return float(np.sqrt(shares @ (over_theta + over_fixed)))
