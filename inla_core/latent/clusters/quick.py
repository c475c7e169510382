"""Quadrature at one θ, quickly: the second opinion that a verdict asks for."""

import math

import numpy as np

from inla_core.latent.clusters.marginal import Clusters
from inla_core.latent.node import Conditional, Node
from inla_core.model import Model
from inla_core.numerics.arrays import Floats
from inla_core.numerics.sobol import student_log_density, student_points
from inla_core.numerics.weights import normalised

PROPOSAL_DF = 6.0
"""The t proposal for β has this many degrees of freedom more than it has dimensions."""


def conditional_on(model: Model) -> Conditional:
    """The answer at one θ for a `model` of clusters: log p(y | θ), and β's means and sds.

    The clusters take a fixed rule, and β a few antithetic Sobol points from a t proposal. That is
    good to a few hundredths of an sd, which is enough to tell a harmless error from a harmful one.
    """
    clusters, count = Clusters(model), len(model.fixed_names)
    clusters.order = 32 if clusters.dimensions == 1 else 12
    df, cheap = PROPOSAL_DF + count, clusters.dimensions == 1 and len(clusters.field.offset) < 500
    half = student_points(count, 128 if cheap else 32, df, 0)[0]
    points = np.vstack([half, -half])
    log_proposal = student_log_density(points, df)
    # The same points' error in the variance of a Gaussian is known, and is taken out.
    gaussian, _ = normalised(-(points**2).sum(axis=1) / 2 - log_proposal)

    def answer(theta: Floats, start: Floats | None) -> Node:
        node = clusters(theta, start)
        frame, root = node.detail
        moves = points @ root
        log_ratio = clusters.log_joint(frame, node.mean + moves, clusters.order) - log_proposal
        weights, log_total = normalised(log_ratio + np.log(root.diagonal()).sum())
        shift = weights @ moves
        sd = node.sd * np.sqrt(weights @ (moves - shift) ** 2 / (gaussian @ moves**2))
        return Node(log_total - math.log(len(points)), node.state, node.mean + shift, sd, node.skew)

    return answer
