"""Seeded quasi-random points with heavy tails, for importance sampling."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import chdtri, ndtri

from inla_core.numerics.arrays import Floats


@lru_cache(maxsize=64)
def student_points(dimensions: int, size: int, df: float, seed: int) -> tuple[Floats, Floats]:
    """`size` scrambled Sobol points of a standard multivariate t, each with one spare uniform."""
    from scipy.stats import qmc

    uniform = qmc.Sobol(dimensions + 2, rng=np.random.default_rng(seed)).random(size) + 2.0**-31
    points = ndtri(uniform[:, 2:]) * np.sqrt(df / chdtri(df, uniform[:, 1:2]))
    return points, uniform[:, 0].copy()


def student_log_density(points: Floats, df: float) -> Floats:
    """Of the standard multivariate t with `df` degrees of freedom, at each row of `points`."""
    count = points.shape[-1]
    constant = math.lgamma((df + count) / 2) - math.lgamma(df / 2)
    constant -= count / 2 * math.log(df * math.pi)
    return constant - (df + count) / 2 * np.log1p(np.sum(points**2, axis=-1) / df)


def refitted(
    points: Floats, weights: Floats, centre: Floats, root: Floats
) -> tuple[Floats, Floats]:
    """A proposal's next centre and covariance root, from the weighted points that it gave.

    They are the points' own moments, drawn towards the old `centre` and a widened `root` where a
    few points carry all the weight.
    """
    trust = 1 / (1 + (len(centre) + 2) * np.sum(weights**2))
    mean = weights @ points
    covariance = (points - mean).T * weights @ (points - mean)
    covariance = trust * covariance + (1 - trust) * 2 * root @ root.T
    return trust * mean + (1 - trust) * centre, np.linalg.cholesky(covariance)
