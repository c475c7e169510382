"""Seeded quasi-random points with heavy tails, for importance sampling."""

import hashlib
import math
from functools import lru_cache

import numpy as np
from scipy.special import chdtri, ndtr, ndtri

from inla_core.numerics.arrays import Floats, Ints
from inla_core.numerics.compiled import kernel

_BITS = 30
"""The binary digits of a Sobol point."""
_SCORES = np.linspace(-6.2, 6.2, 1241)
"""Normal scores that span every such point."""


@lru_cache(maxsize=32)
def _sobol(dimensions: int, size: int, scrambling: int) -> Ints:
    from scipy.stats import qmc

    engine = qmc.Sobol(dimensions, bits=_BITS, rng=np.random.default_rng(scrambling))
    return (engine.random(size) * 2**_BITS).astype(np.int64)


@lru_cache(maxsize=32)
def _log_radii(df: float) -> Floats:
    """The log of √(df/χ²) at _SCORES. SciPy's χ² quantiles are too slow to call for each point."""
    return np.log(df / chdtri(df, ndtr(_SCORES))) / 2


def uniform_points(dimensions: int, size: int, scrambling: int, seed: int) -> Floats:
    """Sobol points in the unit cube, one in each row.

    Args:
        dimensions: The length of each point.
        size: How many: a power of 2.
        scrambling: The number of a scrambling of the sequence. Each is made once, and kept.
        seed: Flips binary digits of every point alike, which keeps their even spread. With a seed
            for each data set, the points' errors do not add up over a study.
    """
    digest = hashlib.shake_128(f"{seed} {scrambling}".encode()).digest(4 * dimensions)
    return _flipped(_sobol(dimensions, size, scrambling), np.frombuffer(digest, "<u4"))


@kernel
def _flipped(digits: Ints, flips: Ints) -> Floats:
    out = np.empty(digits.shape)
    for n in range(len(out)):
        for axis in range(len(flips)):
            out[n, axis] = ((digits[n, axis] ^ (flips[axis] >> (32 - _BITS))) + 0.5) * 0.5**_BITS
    return out


def student_points(
    dimensions: int, size: int, df: float, scrambling: int, seed: int = 0
) -> tuple[Floats, Floats]:
    """`uniform_points` made into a standard multivariate t; and a spare uniform for each."""
    uniform = uniform_points(dimensions + 2, size, scrambling, seed)
    normal = ndtri(uniform[:, 1:])
    table, place = _log_radii(df), (normal[:, :1] - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
    below = place.astype(np.int64)
    radii = np.exp(table[below] + (place - below) * (table[below + 1] - table[below]))
    return normal[:, 1:] * radii, uniform[:, 0].copy()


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
