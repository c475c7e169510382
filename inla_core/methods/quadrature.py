"""The exact posterior, up to an estimated numerical error, where one factor carries 1 or 2 effects.

Given β and θ, each cluster is an integral in one or two dimensions (Stringer, arXiv 2310.01589).
θ takes the usual design, laid over a Laplace approximation in β alone. Importance sampling on
Sobol points then puts that right. Nodes and points are added until the error estimate is met.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import tee

import numpy as np

from inla_core.errors import InputError
from inla_core.integration import Design, Target, integrate
from inla_core.integration.cluster_order import first_order, order_errors
from inla_core.integration.importance import USUAL_SIZE, Proposal, Sample, groups
from inla_core.latent.clusters import refusal
from inla_core.latent.clusters.marginal import Clusters
from inla_core.methods.laplace import laplace
from inla_core.methods.options import positive_option
from inla_core.model import Model
from inla_core.numerics.sobol import refitted
from inla_core.numerics.weights import choose
from inla_core.posterior import Draws, Posterior
from inla_core.posterior.mixing import spread_theta, theta_marginals
from inla_core.verdict import judge_quadrature

TOLERANCE = 0.01
_LAST_SIZE = 32_768
"""The most Sobol points in each scrambling. Powers of 2 keep them balanced."""
_LARGE, _TRIAL_SIZE, _TRIAL_MARGIN = 10_000, 16, 2.0
"""With this many rows β is nearly Gaussian and each point is dear, so a trial with few points comes
first. It is kept if its error is within the tolerance with this factor to spare."""
_USUAL_DF = 6.0
"""The t proposal for β has this many degrees of freedom more than it has dimensions."""
_HEAVY_DF = 4.0
"""The degrees of freedom of the proposal for β, once the usual one has fitted badly."""
_BAD_FIT = 0.3
"""A proposal has fitted badly if its effective points are under this share of its points."""
_DESIGN_TOLERANCE = 0.25
"""In sds. The design has only to cover the posterior, so its own rule may be a rough one."""


def _explore(target: Target, clusters: Clusters, tolerance: float) -> tuple[Design, int, float]:
    """The design over θ, the order that meets the tolerance on it, and that order's error."""
    clusters.order = first_order(clusters)
    while True:
        design = integrate(target)
        rough, fine = tee(order_errors(clusters, target, design))
        if (order := _first_within(rough, _DESIGN_TOLERANCE)[0]) == clusters.order:
            return design, *_first_within(fine, tolerance / 2)
        clusters.order = order


def _first_within(errors: Iterator[tuple[int, float]], wanted: float) -> tuple[int, float]:
    """The first order whose error is within `wanted`, or else the last; and that error."""
    for found in errors:
        if found[1] <= wanted:
            break
    return found


def quadrature(model: Model, tolerance: float = TOLERANCE) -> Posterior:
    """Fit a model with one grouping factor exactly, up to an estimated numerical error.

    Args:
        model: A model whose random effects, one or two for each level, share a grouping factor.
        tolerance: The most estimated error in any internal parameter's mean or sd, in sds.

    Raises:
        InputError: If the model does not fall into such clusters.
    """
    tolerance = positive_option("tolerance", tolerance)
    if reason := refusal(model):
        raise InputError(f"quadrature cannot fit this model: {reason}. Use auto, ep or mcmc")
    if model.likelihood.quadratic:
        # Every cluster's integral, and β's, is Gaussian, and the Laplace approximation is exact.
        return replace(laplace(model), method="quadrature")
    clusters = Clusters(model)
    target = Target(model, clusters)
    design, order, order_error = _explore(target, clusters, tolerance)
    count = len(model.fixed_names)
    size = _TRIAL_SIZE if len(clusters.field.rows) >= _LARGE else USUAL_SIZE
    proposal = Proposal(np.zeros(count), np.eye(count), _USUAL_DF + count)
    allowed = math.sqrt(max(tolerance**2 - order_error**2, tolerance**2 / 2))
    while True:
        sample = Sample(clusters, design, order, size, proposal, target.seed)
        weights, sampling_error = sample.weights(), sample.error()
        effective = 1 / float(weights.points @ weights.points)
        if size == _TRIAL_SIZE and not _TRIAL_MARGIN * sampling_error <= allowed:
            size = USUAL_SIZE
            continue
        if sampling_error <= allowed or size == _LAST_SIZE:
            break
        df = _HEAVY_DF if effective < _BAD_FIT * len(sample.node) else proposal.df
        proposal = Proposal(*refitted(sample.standard, weights.points, *proposal[:2]), df)
        size = min(size * (2 if sampling_error < 1.5 * allowed else 4), _LAST_SIZE)

    marginals = {name: sample.marginal(i, weights) for i, name in enumerate(model.fixed_names)}
    marginals |= theta_marginals(model, design, weights.thetas)
    error = math.hypot(order_error, sampling_error)
    missed = f"quadrature stopped at an estimated error of {error:.2g} sd, above its tolerance."
    return Posterior(
        model,
        "quadrature",
        marginals,
        weights.log_evidence,
        diagnostics={
            "error": error,
            "node_error": order_error,
            "sampling_error": sampling_error,
            "nodes": order,
            "points": len(sample.node),
            "effective_points": effective,
            "theta_points": len(design.nodes),
        },
        _warnings=design.warnings + (() if error <= tolerance else (missed,)),
        _sampler=partial(_sample, model, clusters, design, order, sample),
        _judge=partial(judge_quadrature, design, error),
    )


def _sample(
    model: Model,
    clusters: Clusters,
    design: Design,
    order: int,
    sample: Sample,
    size: int,
    rng: np.random.Generator,
) -> Draws:
    """Resample (θ, β) from the weighted points, and draw the effects from each cluster's nodes."""
    sample = sample.for_draws
    weights = sample.weights()
    chosen = choose(weights.points, size, rng)
    node, fixed = sample.node[chosen], sample.fixed[chosen]
    effects = np.concatenate(
        [
            clusters.draw_effects(design.nodes[index].detail[0], fixed[rows], max(order, 20), rng)
            for index, rows in groups(node)
        ]
    )
    widths = np.cumsum([len(term.effects) for term in model.terms])
    theta = spread_theta(design, weights.thetas, node, rng)
    draws = Draws(fixed, theta, tuple(np.split(effects, widths[:-1], axis=2)))
    return draws.take(rng.permutation(size))
