"""Adaptive importance sampling over θ, where a lattice would take too many points."""

import math
from functools import partial

import numpy as np

from inla_core.arrays import Floats
from inla_core.integration.design import Design, Node, Target, normalised
from inla_core.integration.peak import Peak
from inla_core.integration.sobol import refitted, student_log_density, student_points
from inla_core.marginals import Tabulated, smoothed

_ROUNDS = (256, 512, 1024, 2048, 4096, 8192)
_WANTED, _TOO_FEW = 1500, 400
"""Effective numbers of points."""
_DF = 5.0
_FARTHEST, _NO_PRIOR_MASS = 25.0, 200.0


def scatter(target: Target, peak: Peak) -> Design:
    """Each round fits its proposal to all points so far, which are weighed against the mixture."""
    centre, root = peak.theta, 1.2 * np.linalg.cholesky(np.linalg.inv(peak.curvature))
    proposals: list[tuple[int, Floats, Floats]] = []
    points: list[Floats] = []
    nodes: list[Node] = []
    for number, size in enumerate(_ROUNDS):
        proposals.append((size, centre, root))
        for theta in centre + student_points(len(centre), size, _DF, number)[0] @ root.T:
            if _plausible(target, peak, theta):
                points.append(theta)
                nodes.append(target(theta, peak.node.state))
                nodes[-1].state = None
        table = np.array(points)
        log_volume = -np.logaddexp.reduce([_log_count(table, *each) for each in proposals])
        weights, _ = normalised(log_volume + [node.log_density for node in nodes])
        effective = 1 / np.sum(weights**2)
        if effective >= _WANTED:
            break
        centre, root = refitted(table, weights, centre, root)

    warning = (
        f"The integration over the hyperparameters has only {effective:.0f} effective points, so "
        f"every mean is uncertain by about {effective**-0.5:.2f} sd. Check the fit with mcmc."
    )
    warnings = (warning,) if effective < _TOO_FEW else ()
    return Design(table, log_volume, nodes, partial(_marginal, table), warnings)


def _marginal(theta: Floats, axis: int, weights: Floats) -> Tabulated:
    return smoothed(theta[:, axis], weights)


def _plausible(target: Target, peak: Peak, theta: Floats) -> bool:
    """The t's tails reach values of θ that have no mass, and at which Q is numerically singular."""
    if np.abs(theta - peak.theta).max() > _FARTHEST:
        return False
    return target.prior.log_density(theta.tolist()) > peak.node.log_prior - _NO_PRIOR_MASS


def _log_count(theta: Floats, size: int, centre: Floats, root: Floats) -> Floats:
    """The log of the number of one round's points in a unit volume."""
    standard = np.linalg.solve(root, (theta - centre).T).T
    return math.log(size) + student_log_density(standard, _DF) - np.log(np.diag(root)).sum()
