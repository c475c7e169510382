"""The binomial family with the complementary log-log link: p = 1 − exp(−μ), with μ = exp(η).

A failure's log probability is −μ. A success's has the derivative h = μ/(e^μ − 1) in η, and then
h (1 − μ − h). For small μ both log p and 1 − h come from their series, which do not cancel.
"""

from collections.abc import Sequence

import numpy as np

from inla_core.model.families.binomial import Trials
from inla_core.numerics.arrays import Floats
from inla_core.numerics.compiled import exp, kernel, log

_SERIES_BELOW = 0.1
"""Below this μ, the series to μ⁸ are exact to rounding."""
_LARGEST = 600.0
"""η, and the μ of a success, are held below this, so that every term stays finite."""


class Cloglog(Trials):
    """y successes in m trials, each the event that a Poisson count of mean exp(η) is not zero."""

    link = "cloglog"

    def inverse_link(self, eta: Floats) -> Floats:
        return -np.expm1(-np.exp(np.minimum(eta, _LARGEST)))

    def initial(self, y: Floats, trials: Floats) -> Floats:
        return np.log(-np.log1p(-(y + 0.5) / (trials + 1)))

    def log_kernel(self, data: Floats, eta: Floats, theta: Sequence[float]) -> Floats:
        return _log_kernel(data, eta)

    def expand(
        self, data: Floats, eta: Floats, theta: Sequence[float]
    ) -> tuple[float, Floats, Floats, Floats]:
        return _expand(data, eta)


@kernel
def _log_kernel(data: Floats, eta: Floats) -> Floats:
    y, trials, peak = data[0], data[1], data[2]
    out = np.empty(eta.shape)
    for k in range(len(eta)):
        for j in range(len(y)):
            mean = exp(min(eta[k, j], _LARGEST))
            s = min(mean, 1.0) ** 2
            series = (
                eta[k, j]
                - mean / 2
                + s * (1 / 24 - s * (1 / 2880 - s * (1 / 181440 - s / 9676800)))
            )
            direct = log(1 - exp(-max(mean, _SERIES_BELOW)))
            success = series if mean < _SERIES_BELOW else direct
            out[k, j] = y[j] * success - (trials[j] - y[j]) * mean - peak[j]
    return out


@kernel
def _expand(data: Floats, eta: Floats) -> tuple[float, Floats, Floats, Floats]:
    y, trials = data[0], data[1]
    first, weight, third = np.empty(len(y)), np.empty(len(y)), np.empty(len(y))
    for j in range(len(y)):
        whole = exp(min(eta[j], _LARGEST))
        failures, mean = (trials[j] - y[j]) * whole, min(whole, _LARGEST)
        s = mean * mean
        series = mean / 2 - s * (1 / 12 - s * (1 / 720 - s * (1 / 30240 - s / 1209600)))
        direct = mean / (exp(max(mean, _SERIES_BELOW)) - 1)
        h, rest = (1 - series, series) if mean < _SERIES_BELOW else (direct, 1 - direct)
        second = h * (rest - mean)
        first[j] = y[j] * h - failures
        weight[j] = failures - y[j] * second
        third[j] = y[j] * (second * (rest - mean - h) - h * mean) - failures
    return _log_kernel(data, eta.reshape(1, -1)).sum(), first, weight, third
