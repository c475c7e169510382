"""Adaptive importance sampling over θ, where a lattice would take too many points."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from inla_core.integration.design import Design, Target
from inla_core.integration.peak import REACH, Peak, find_peak
from inla_core.latent.node import Node
from inla_core.numerics.arrays import Floats
from inla_core.numerics.marginals import Tabulated, smoothed
from inla_core.numerics.sobol import refitted, student_log_density, student_points
from inla_core.numerics.weights import normalised

_ROUNDS = (256, 512, 1024, 2048, 4096, 8192)
_WANTED, _TOO_FEW = 1500, 400
"""Effective numbers of points."""
_TOO_FEW_IN_TAIL = 5
_DF = 5.0
_RIVAL_DROP = 12.0
_FARTHEST, _NO_PRIOR_MASS = 25.0, 200.0


def scatter(target: Target, peak: Peak) -> Design:
    """Each peak has a proposal, fitted in each round to its share of all the points so far."""
    peaks = [peak, *_rivals(target, peak)]
    shapes: list[tuple[Floats, Floats]]
    shapes = [(p.theta, 1.2 * np.linalg.cholesky(np.linalg.inv(p.curvature))) for p in peaks]
    proposals: list[tuple[int, Floats, Floats]] = []
    points: list[Floats] = []
    nodes: list[Node] = []
    for size in _ROUNDS:
        for own, (centre, root) in zip(peaks, shapes, strict=True):
            standard = student_points(len(centre), size, _DF, len(proposals))[0]
            proposals.append((size, centre, root))
            for theta in centre + standard @ root.T:
                if any(_plausible(target, each, theta) for each in peaks):
                    points.append(theta)
                    nodes.append(target(theta, own.node.state))
                    nodes[-1].state = None
        table = np.array(points)
        counts = np.array([_log_count(table, *each) for each in proposals])
        design = Design(table, -np.logaddexp.reduce(counts), nodes, partial(_marginal, table))
        effective = _effective(normalised(design.log_weights())[0])
        if effective >= _WANTED or len(points) > _ROUNDS[-1]:
            break
        shares = counts[-len(peaks) :] - np.logaddexp.reduce(counts[-len(peaks) :])
        shapes = [
            refitted(table, normalised(design.log_weights() + share)[0], *shape)
            for share, shape in zip(shares, shapes, strict=True)
        ]

    tails = [_effective(weights) for weights in target.tilted(design)]
    warnings = target.tail_warnings(np.flatnonzero(np.less(tails, _TOO_FEW_IN_TAIL)).tolist())
    if effective < _TOO_FEW:
        warnings += (
            f"The integration over the hyperparameters has only {effective:.0f} effective points, "
            f"so every mean is uncertain by about {effective**-0.5:.2f} sd. Check it with mcmc.",
        )
    return replace(design, warnings=warnings)


def _effective(weights: Floats) -> float:
    return 1 / float(weights @ weights)


def _rivals(target: Target, peak: Peak) -> list[Peak]:
    """Other peaks, where a prior has its own at a variance too small for the data to see."""
    found = [peak]

    def is_new(theta: Floats) -> bool:
        return all((theta - p.theta) @ p.curvature @ (theta - p.theta) > 9 for p in found)

    for axis, mode in enumerate(target.prior.modes):
        start = np.where(np.arange(len(peak.theta)) == axis, mode, peak.theta)
        if 0 < mode - peak.theta[axis] < REACH and is_new(start):
            rival = find_peak(target, start)
            if is_new(rival.theta) and rival.node.log_density > peak.node.log_density - _RIVAL_DROP:
                found.append(rival)
    return found[1:]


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
