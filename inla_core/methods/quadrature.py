"""The exact posterior, up to an estimated numerical error, where one factor carries 1 or 2 effects.

Given β and θ, each cluster is an integral in one or two dimensions (Stringer, arXiv 2310.01589).
θ takes the usual design, laid over a Laplace approximation in β alone. Importance sampling on
Sobol points then puts that right. Nodes and points are added until the error estimate is met.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from inla_core.arrays import Floats, Ints
from inla_core.clusters import refusal
from inla_core.clusters.marginal import Clusters
from inla_core.clusters.order import first_order, raise_order
from inla_core.errors import InputError
from inla_core.families import FAMILIES
from inla_core.integration import Design, Target, integrate
from inla_core.integration.design import normalised
from inla_core.integration.sobol import refitted, student_log_density, student_points
from inla_core.marginals import smoothed
from inla_core.methods.laplace import laplace
from inla_core.mixing import choose, spread_theta, theta_marginals
from inla_core.model import Model
from inla_core.options import positive_option
from inla_core.posterior import Draws, Posterior
from inla_core.verdict import judge_quadrature

TOLERANCE = 0.01
_REPLICATES = 8
"""Independent scramblings, whose spread gives the sampling error."""
_FIRST_SIZE, _LAST_SIZE = 256, 32_768
"""Points in each scrambling."""


class _Sample(NamedTuple):
    node: Ints
    """Each point's place in the design over θ."""
    replicate: Ints
    standard: Floats
    """β in the units of its node's Gaussian approximation."""
    fixed: Floats
    ratio: Floats
    """The exact density over the proposal's, each given θ, times the evidence's ratio."""


def _propose(
    clusters: Clusters, design: Design, order: int, size: int, shape: tuple[Floats, Floats, float]
) -> _Sample:
    """Share points among the θs, leaning to the tails, and draw β at each from a multivariate t."""
    centre, root, df = shape
    sets = [student_points(len(centre), size, df, seed) for seed in range(_REPLICATES)]
    points, spare = (np.concatenate(arrays) for arrays in zip(*sets, strict=True))
    shares, _ = normalised(0.7 * design.log_weights())
    ranked = np.lexsort(design.theta.T[::-1])
    node = ranked[np.minimum(np.searchsorted(np.cumsum(shares[ranked]), spare), len(ranked) - 1)]
    by_node = np.argsort(node, kind="stable")
    node, points = node[by_node], points[by_node]
    standard = centre + points @ root.T
    log_ratio = np.log(np.diag(root)).sum() - student_log_density(points, df)
    fixed = np.empty_like(standard)
    used, firsts = np.unique(node, return_index=True)
    for index, first, last in zip(used, firsts, [*firsts[1:], len(node)], strict=True):
        at = design.nodes[index]
        frame, own_root = at.detail
        fixed[first:last] = at.mean + standard[first:last] @ own_root
        log_ratio[first:last] += clusters.log_joint(frame, fixed[first:last], order)
        log_ratio[first:last] += np.log(own_root.diagonal()).sum() - at.log_evidence
    return _Sample(node, by_node // size, standard, fixed, np.exp(np.minimum(log_ratio, 300)))


def _weights(prior: Floats, sample: _Sample, kept: np.ndarray) -> tuple[Floats, Floats, float]:
    """The weights of the θs and of the kept points, and the evidence over its approximation.

    A θ that drew no point has next to no weight, and takes the average ratio.
    """
    node, ratio = sample.node[kept], sample.ratio[kept]
    counts = np.bincount(node, minlength=len(prior))
    points = prior[node] * ratio / counts[node]
    total = points.sum() / prior[counts > 0].sum()
    thetas = np.where(counts > 0, np.bincount(node, points, len(prior)) / total, prior)
    return thetas, points / points.sum(), float(total)


def _sampling_error(design: Design, prior: Floats, sample: _Sample) -> float:
    """The largest jackknife standard error of any mean or sd, in sds."""
    estimates = []
    for replicate in range(_REPLICATES):
        kept = sample.replicate != replicate
        thetas, points, _ = _weights(prior, sample, kept)
        means, sds = [], []
        for values, weights in ((design.theta, thetas), (sample.fixed[kept], points)):
            means.append(weights @ values)
            sds.append(np.sqrt(weights @ (values - means[-1]) ** 2))
        estimates.append([np.concatenate(means), np.concatenate(sds)])
    table = np.array(estimates)
    return float(np.max(table.std(axis=0) / table[:, 1].mean(axis=0)) * math.sqrt(_REPLICATES - 1))


def _explore(model: Model, clusters: Clusters, tolerance: float) -> tuple[Design, int, float]:
    """The design over θ, the order that meets the tolerance on it, and that order's error."""
    clusters.order = first_order(clusters)
    while True:
        design = integrate(Target(model, clusters))
        # The design has only to cover the posterior, so its own rule may be a rough one.
        rough, _ = raise_order(clusters, design, clusters.order, 0.25)
        if rough == clusters.order:
            return design, *raise_order(clusters, design, rough, tolerance / 2)
        clusters.order = rough


def conditional_on(model: Model) -> Callable[[Floats], Floats]:
    """A quick, rougher version for one θ at a time: log p(y | θ), and then β's mean."""
    clusters, count = Clusters(model), len(model.fixed_names)
    clusters.order = 40 if clusters.dimensions == 1 else 13
    half, df = student_points(count, 64, 10.0 + count, 0)[0], 10.0 + count
    points = np.vstack([half, -half])

    def answer(theta: Floats) -> Floats:
        node = clusters(theta, None)
        frame, root = node.detail
        fixed = node.mean + points @ root
        log_ratio = clusters.log_joint(frame, fixed, clusters.order) - student_log_density(
            points, df
        )
        weights, log_total = normalised(log_ratio + np.log(root.diagonal()).sum())
        return np.array([log_total - math.log(len(points)), *(weights @ fixed)])

    return answer


def quadrature(model: Model, tolerance: float = TOLERANCE) -> Posterior:
    """`tolerance` bounds the estimated error of each internal parameter's mean and sd, in sds."""
    tolerance = positive_option("tolerance", tolerance)
    if reason := refusal(model):
        raise InputError(f"quadrature cannot fit this model: {reason}. Use auto, ep or mcmc")
    if FAMILIES[model.family].quadratic:
        # Every cluster's integral, and β's, is Gaussian, and the Laplace approximation is exact.
        return replace(laplace(model), method="quadrature")
    clusters = Clusters(model)
    design, order, order_error = _explore(model, clusters, tolerance)
    prior, log_evidence = normalised(design.log_weights())
    count, size = len(model.fixed_names), _FIRST_SIZE
    shape = np.zeros(count), np.eye(count), 10.0 + count
    while True:
        sample = _propose(clusters, design, order, size, shape)
        thetas, points, ratio = _weights(prior, sample, np.ones(len(sample.node), dtype=bool))
        sampling_error = _sampling_error(design, prior, sample)
        error, effective = math.hypot(order_error, sampling_error), 1 / float(points @ points)
        if sampling_error <= 0.85 * tolerance or size == _LAST_SIZE:
            break
        df = 4.0 if effective < 0.3 * len(points) else shape[2]
        shape = (*refitted(sample.standard, points, *shape[:2]), df)
        size = min(size * (2 if sampling_error < 1.5 * tolerance else 4), _LAST_SIZE)

    marginals = {
        name: smoothed(values, points)
        for name, values in zip(model.fixed_names, sample.fixed.T.copy(), strict=True)
    } | theta_marginals(model, design, thetas)
    missed = f"quadrature stopped at an estimated error of {error:.2g} sd, above its tolerance."
    return Posterior(
        model,
        "quadrature",
        marginals,
        log_evidence + math.log(ratio),
        diagnostics={
            "error": error,
            "node_error": order_error,
            "sampling_error": sampling_error,
            "nodes": order,
            "points": len(points),
            "effective_points": effective,
            "theta_points": len(thetas),
        },
        _warnings=design.warnings + (() if error <= tolerance else (missed,)),
        _sampler=partial(_sample, model, clusters, design, order, sample, thetas, points),
        _judge=judge_quadrature,
    )


def _sample(
    model: Model,
    clusters: Clusters,
    design: Design,
    order: int,
    sample: _Sample,
    thetas: Floats,
    points: Floats,
    size: int,
    rng: np.random.Generator,
) -> Draws:
    """Resample (θ, β) from the weighted points, and draw the effects from each cluster's nodes."""
    chosen = choose(points, size, rng)
    node, fixed = sample.node[chosen], sample.fixed[chosen]
    used, firsts = np.unique(node, return_index=True)
    effects = np.concatenate(
        [
            clusters.draw_effects(design.nodes[index].detail[0], rows, max(order, 20), rng)
            for index, rows in zip(used, np.split(fixed, firsts[1:]), strict=True)
        ]
    )
    widths = np.cumsum([len(term.effects) for term in model.terms])
    theta = spread_theta(design, thetas, node, rng)
    draws = Draws(fixed, theta, tuple(np.split(effects, widths[:-1], axis=2)))
    return draws.take(rng.permutation(size))
