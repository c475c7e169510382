"""Quadrature at one θ, quickly: the second opinion that a verdict asks for."""

import math
from collections.abc import Callable

import numpy as np

from inla_core.latent.clusters.marginal import Clusters
from inla_core.model import Model
from inla_core.numerics.arrays import Floats
from inla_core.numerics.sobol import student_log_density, student_points
from inla_core.numerics.weights import normalised

PROPOSAL_DF = 6.0
"""The t proposal for β has this many degrees of freedom more than it has dimensions."""


def conditional_on(model: Model) -> Callable[[Floats], Floats]:
    """A function from θ to the vector of log p(y | θ) and β's means, for a `model` of clusters.

    The clusters take a fixed rule, and β a few antithetic Sobol points from a t proposal. That is
    good to a few hundredths of an sd, which is enough to tell a harmless error from a harmful one.
    """
    clusters, count = Clusters(model), len(model.fixed_names)
    clusters.order = 32 if clusters.dimensions == 1 else 12
    df, cheap = PROPOSAL_DF + count, clusters.dimensions == 1 and len(clusters.field.offset) < 500
    half = student_points(count, 128 if cheap else 32, df, 0)[0]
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
