"""The skew normal of the simplified Laplace approximation, and its mixture over θ.

Its density is (2/ω) φ(z) Φ(αz), with z = (x − location)/ω. The approximation fixes its mean, its
variance, and the third derivative γ₃ of its log density at the mode, which is about k (α/ω)³.
"""

import math

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri_exp, owens_t

from inla_core.numerics.arrays import Floats
from inla_core.numerics.compiled import exp, kernel
from inla_core.numerics.marginals import Tabulated, stretched_grid

_K = math.sqrt(2) * (4 - math.pi) / math.pi**1.5
"""The constant k above."""
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_NEGLIGIBLE = 1e-7
"""A component this light, against the heaviest, is left out of a density."""
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)
"""A Gauss–Legendre rule for the far tail, where Owen's T function loses all its digits."""


@kernel
def standardised(third: Floats) -> tuple[Floats, Floats, Floats]:
    """The location, scale ω and shape α with mean 0, variance 1 and α/ω = ∛(γ₃/k)."""
    ratio = np.cbrt(third / _K)
    # Unit variance is a quadratic in ω².
    linear, square = 1 - ratio**2, ratio**2 * (1 - 2 / math.pi)
    scale = np.sqrt(2 / (linear + np.sqrt(linear**2 + 4 * square)))
    shape = ratio * scale
    return -scale * shape / np.sqrt(1 + shape**2) * math.sqrt(2 / math.pi), scale, shape


def _log_pdf(z: Floats, shape: Floats) -> Floats:
    return math.log(2) - z**2 / 2 - _LOG_ROOT_TWO_PI + log_ndtr(shape * z)


def _log_lower_tail(z: Floats, shape: Floats) -> Floats:
    """log F(z) for z left of the mode, by integrating the log-concave density outward."""
    mills = np.exp(-((shape * z) ** 2) / 2 - _LOG_ROOT_TWO_PI - log_ndtr(shape * z))
    slope = shape * mills - z
    bend = 1 + np.where(shape > 0, shape**2 * mills * (mills + shape * z), 0.0)
    length = 80 / (slope + np.sqrt(slope**2 + 80 * bend))
    points = z - length * (_NODES[:, None] + 1) / 2
    return logsumexp(_log_pdf(points, shape), axis=0, b=_WEIGHTS[:, None]) + np.log(length / 2)


def normal_scores(s: Floats, third: Floats) -> tuple[Floats, Floats]:
    """Φ⁻¹(F(s)) and log f(s) of standardised skew normals, also where F underflows."""
    location, scale, shape = standardised(third)
    z = (s - location) / scale
    # Work in whichever tail s lies in, mirrored to be the lower one.
    side = np.where(s > 0, -1.0, 1.0)
    share = ndtr(side * z) - 2 * owens_t(z, side * shape)
    log_share = np.log(np.maximum(share, 1e-6))
    if (thin := share < 1e-6).any():
        log_share[thin] = _log_lower_tail((side * z)[thin], (side * shape)[thin])
    return side * ndtri_exp(log_share), _log_pdf(z, shape) - np.log(scale)


def mixture(weights: Floats, means: Floats, sds: Floats, thirds: Floats) -> Tabulated:
    """The mixture of skew normals with these means, sds and standardised third derivatives."""

    def table() -> tuple[Floats, Floats]:
        x = stretched_grid(*_extent(weights, means, sds), 320)
        return x, density(x, weights, means, sds, thirds)

    # Two points for each component give the mixture's mean and variance exactly.
    points = np.concatenate([means - sds, means + sds])
    return Tabulated(points, np.concatenate([weights, weights]) / 2, table)


@kernel
def _extent(weights: Floats, means: Floats, sds: Floats) -> tuple[float, float, float, float]:
    """The centre and width of a mixture's heaviest part, and the ends of all that count."""
    heaviest, low, high = np.argmax(weights), np.inf, -np.inf
    for i in range(len(weights)):
        if weights[i] > _NEGLIGIBLE * weights[heaviest]:
            low, high = min(low, means[i] - 6.5 * sds[i]), max(high, means[i] + 6.5 * sds[i])
    return means[heaviest], 2 * sds[heaviest], low, high


@kernel
def density(x: Floats, weights: Floats, means: Floats, sds: Floats, thirds: Floats) -> Floats:
    """Of a mixture of skew normals, at x. Φ is Abramowitz and Stegun's 26.2.17."""
    location, scale, shape = standardised(thirds)
    out, least = np.zeros(len(x)), _NEGLIGIBLE * weights.max()
    for i in range(len(weights)):
        centre, inverse = means[i] + sds[i] * location[i], 1 / (sds[i] * scale[i])
        height = weights[i] * math.sqrt(2 / math.pi) * inverse
        for k in range(len(x) if weights[i] > least else 0):
            z = (x[k] - centre) * inverse
            a = shape[i] * z
            t = 1 / (1 + 0.2316419 * abs(a))
            series = 1.781477937 + t * (-1.821255978 + t * 1.330274429)
            series = t * (0.319381530 + t * (-0.356563782 + t * series))
            tail = 0.3989422804014327 * exp(-a * a / 2) * series
            out[k] += height * exp(-z * z / 2) * (1 - tail if a > 0 else tail)
    return out
