"""The binomial family with the probit link: each trial succeeds with probability Φ(η).

All that is needed follows from the hazard h(x) = φ(x)/Φ(x), which is the derivative of log Φ(x).
The next two derivatives are −h (h + x) and h [(h + x)(2h + x) − 1]. In the lower tail, at x = −a,
h + x is a small difference of large numbers. So it is that gap, δ(a) = h(−a) − a, which is worked
out directly, by a polynomial that the compiler can vectorise.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx, ndtr, ndtri

from inla_core.model.families.binomial import Trials
from inla_core.numerics.arrays import Floats
from inla_core.numerics.compiled import exp, kernel, log, log1p

_KNEE, _DEGREE = 4.0, 24
"""δ(a)/t is a polynomial of this degree in t = knee/(knee + a), to about 14 digits."""
_FRACTION_FROM, _FRACTION_DEPTH = 2.0, 200
"""From this a on, δ's continued fraction has converged by this depth."""
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_UNIT = 0.6
"""An effect of 1 on the logit scale is about this much on the probit scale."""


def _scaled_gap(x: Any) -> Any:
    """δ(a)/t at t = (x + 1)/2, slowly. Laplace's fraction is δ = 1/(a + 2/(a + 3/(a + …)))."""
    t = (x + 1) / 2
    a, fraction = _KNEE / t - _KNEE, np.zeros(len(x))
    for depth in range(_FRACTION_DEPTH, 0, -1):
        fraction = depth / (a + fraction)
    direct = math.sqrt(2 / math.pi) / erfcx(a / math.sqrt(2)) - a
    return np.where(a < _FRACTION_FROM, direct, fraction) / t


_COEFFICIENTS = chebyshev.cheb2poly(chebyshev.chebinterpolate(_scaled_gap, _DEGREE))


class Probit(Trials):
    """y successes in m trials, each with probability Φ(η)."""

    link = "probit"

    def inverse_link(self, eta: Floats) -> Floats:
        return ndtr(eta)

    def link_scale(self, y: Floats, trials: Floats, offset: Floats) -> tuple[float, float]:
        centre, unit = super().link_scale(y, trials, offset)
        return centre, _UNIT * unit

    def initial(self, y: Floats, trials: Floats) -> Floats:
        return ndtri((y + 0.5) / (trials + 1))

    def log_kernel(self, data: Floats, eta: Floats, theta: Sequence[float]) -> Floats:
        return _log_kernel(data, eta)

    def expand(
        self, data: Floats, eta: Floats, theta: Sequence[float]
    ) -> tuple[float, Floats, Floats, Floats]:
        return _expand(data, eta)


@kernel
def _gaps(eta: Floats) -> Floats:
    """δ(|η|)."""
    out = np.empty(len(eta))
    for j in range(len(eta)):
        t = _KNEE / (_KNEE + abs(eta[j]))
        x, even, odd = 2 * t - 1, _COEFFICIENTS[_DEGREE], 0.0
        for power in range(_DEGREE - 2, -1, -2):
            even = even * (x * x) + _COEFFICIENTS[power]
            odd = odd * (x * x) + _COEFFICIENTS[power + 1]
        out[j] = t * (even + x * odd)
    return out


@kernel
def _log_kernel(data: Floats, eta: Floats) -> Floats:
    y, trials, peak = data[0], data[1], data[2]
    out = np.empty(eta.shape)
    for k in range(len(eta)):
        gaps = _gaps(eta[k])
        for j in range(len(y)):
            a = abs(eta[k, j])
            log_rare = -a * a / 2 - _LOG_ROOT_TWO_PI - log(a + gaps[j])
            rare = exp(log_rare)
            likely = y[j] if eta[k, j] > 0 else trials[j] - y[j]
            out[k, j] = (
                (trials[j] - likely) * log_rare - likely * log1p(rare / (1 - rare)) - peak[j]
            )
    return out


@kernel
def _expand(data: Floats, eta: Floats) -> tuple[float, Floats, Floats, Floats]:
    y, trials, gaps = data[0], data[1], _gaps(eta)
    first, weight, third = np.empty(len(y)), np.empty(len(y)), np.empty(len(y))
    for j in range(len(y)):
        a, gap, sign = abs(eta[j]), gaps[j], 1.0 if eta[j] > 0 else -1.0
        likely = y[j] if eta[j] > 0 else trials[j] - y[j]
        density = exp(-a * a / 2 - _LOG_ROOT_TWO_PI)
        # The hazards at +a, for the likelier outcome, and at −a, each times its count.
        hazard = density / (1 - density / (a + gap))
        upper, lower = likely * hazard, (trials[j] - likely) * (a + gap)
        first[j] = sign * (upper - lower)
        weight[j] = upper * (hazard + a) + lower * gap
        bend = upper * ((hazard + a) * (2 * hazard + a) - 1) - lower * (gap * (a + 2 * gap) - 1)
        third[j] = sign * bend
    return _log_kernel(data, eta.reshape(1, -1)).sum(), first, weight, third
