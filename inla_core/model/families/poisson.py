"""The Poisson family, with the log link."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, logsumexp, xlogy

from inla_core.errors import InputError
from inla_core.model.families.base import Family, is_count, require
from inla_core.numerics.arrays import Floats
from inla_core.numerics.compiled import exp, kernel

_LARGEST_EXCESS = 600.0
"""η − log y is held below this, so that a wild Newton step gives a finite, hopeless density."""
_LARGEST_DRAWN = 36.0
"""The largest η whose counts a float still holds exactly."""


class Poisson(Family):
    """y ~ Poisson(exp η). The kernel is y η − exp η, less its largest value."""

    name, link, canonical, log_link = "poisson", "log", True, True

    def check(self, y: Floats, trials: Floats) -> None:
        require(is_count(y), y, "a Poisson response must be a whole number, 0 or more")
        require(trials == 1, trials, "only the binomial family takes a number of trials")

    def inverse_link(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def link_scale(self, y: Floats, trials: Floats, offset: Floats) -> tuple[float, float]:
        return float(np.log(y.sum() + 0.5) - logsumexp(offset)), 1.0

    def initial(self, y: Floats, trials: Floats) -> Floats:
        return np.log(y + 0.5)

    def bounded(self, y: Floats, trials: Floats) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        return y > 0, np.ones(len(y), dtype=bool)

    def peak(self, y: Floats, trials: Floats) -> Floats:
        """The η at which a positive count is likeliest."""
        return np.log(np.maximum(y, 1))

    def constant(self, y: Floats, trials: Floats) -> float:
        return float(np.sum(xlogy(y, y) - y - gammaln(y + 1)))

    def log_kernel(self, data: Floats, eta: Floats, theta: Sequence[float]) -> Floats:
        return _log_kernel(data, eta)

    def expand(
        self, data: Floats, eta: Floats, theta: Sequence[float]
    ) -> tuple[float, Floats, Floats, Floats]:
        first, weight, third = np.empty(len(eta)), np.empty(len(eta)), np.empty(len(eta))
        return _expand(data, eta, first, weight, third), first, weight, third

    def draw(
        self, eta: Floats, trials: Floats, theta: Sequence[float], rng: np.random.Generator
    ) -> Floats:
        if eta.max() > _LARGEST_DRAWN:
            raise InputError(f"cannot draw a count whose mean is exp({eta.max():.3g})")
        return rng.poisson(np.exp(eta)).astype(float)


@kernel
def _log_kernel(data: Floats, eta: Floats) -> Floats:
    y, peak = data[0], data[2]
    out = np.empty(eta.shape)
    for k in range(len(eta)):
        for j in range(len(y)):
            excess = eta[k, j] - peak[j]
            out[k, j] = y[j] * (excess + 1) - max(y[j], 1.0) * exp(min(excess, _LARGEST_EXCESS))
    return out


@kernel
def _expand(data: Floats, eta: Floats, first: Floats, weight: Floats, third: Floats) -> float:
    y, peak = data[0], data[2]
    total = 0.0
    for j in range(len(y)):
        excess = eta[j] - peak[j]
        mean = max(y[j], 1.0) * exp(min(excess, _LARGEST_EXCESS))
        total += y[j] * (excess + 1) - mean
        first[j], weight[j], third[j] = y[j] - mean, mean, -mean
    return total
