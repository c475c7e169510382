"""The negative binomial family: counts with mean μ = exp(η) and variance μ + μ²/size.

With r the size and s = η − log r, the log density is

    log C(y + r − 1, y) + y s − (y + r) log(1 + eˢ),

which in s is that of y successes in y + r trials under the logit link.
"""

import math
from collections.abc import Sequence

import numpy as np

from inla_core.model.families import tabulated
from inla_core.model.families.base import is_count, require
from inla_core.model.families.binomial import Binomial
from inla_core.model.families.poisson import Poisson
from inla_core.model.priors import Normal, Prior
from inla_core.numerics.arrays import Floats, Ints
from inla_core.numerics.compiled import exp, kernel, log1p

_TABULATED = 32
"""The coefficients of counts below this come from a table, made once for each size."""
_STIRLING_FROM = 1000.0
"""Past this size, log Γ(y + r) − log Γ(r) would lose digits, and Stirling's series has them all."""
_POISSON_FROM = 1e15
"""`draw` holds the size below this, where the gamma factor is already 1 to seven digits."""
_LOGIT = Binomial()


class NegativeBinomial(Poisson):
    """A Poisson count whose mean has a gamma factor of its own. θ is the log of the size."""

    name, canonical, hyperparameters = "negbinomial", False, ("log_size[residual]",)

    def default_priors(self) -> dict[str, Prior]:
        """95% of it lies from a size of 0.05, for wild counts, to 140, which is nearly Poisson."""
        return {"log_size[residual]": Normal(1, sd=2)}

    def check(self, y: Floats, trials: Floats) -> None:
        require(is_count(y), y, "a negative binomial response must be a whole number, 0 or more")
        super().check(y, trials)

    def constant(self, y: Floats, trials: Floats) -> float:
        return 0.0

    def log_kernel(self, data: Floats, eta: Floats, theta: Sequence[float]) -> Floats:
        return _log_kernel(data[0], eta, theta[0])

    def expand(
        self, data: Floats, eta: Floats, theta: Sequence[float]
    ) -> tuple[float, Floats, Floats, Floats]:
        return _expand(data[0], eta, theta[0])

    def cluster_sums(
        self,
        data: Floats,
        starts: Ints,
        shifts: Floats,
        nodes: Floats,
        out: Floats,
        theta: Sequence[float] = (),
    ) -> None:
        y, size, odds = data[0], math.exp(theta[0]), shifts - theta[0]
        if tabulated.covers(odds, nodes):
            counts = np.array([y, np.full(len(y), size), _log_coefficients(y, size)])
            tabulated.add_sums(tabulated.pieces(_LOGIT), counts, starts, odds, nodes, out)
        else:
            super().cluster_sums(data, starts, shifts, nodes, out, theta)

    def draw(
        self, eta: Floats, trials: Floats, theta: Sequence[float], rng: np.random.Generator
    ) -> Floats:
        size = math.exp(min(theta[0], math.log(_POISSON_FROM)))
        with np.errstate(divide="ignore"):
            return super().draw(eta + np.log(rng.gamma(size, 1 / size, len(eta))), trials, (), rng)


@kernel
def _log_coefficients(y: Floats, size: float) -> Floats:
    """log C(y + r − 1, y) for each count y."""
    table, out = np.zeros(_TABULATED), np.empty(len(y))
    for count in range(1, _TABULATED):
        table[count] = table[count - 1] + math.log((size + float(count - 1)) / count)
    for j in range(len(y)):
        if y[j] < _TABULATED:
            out[j] = table[int(y[j])]
        elif size < _STIRLING_FROM:
            out[j] = math.lgamma(y[j] + size) - math.lgamma(size) - math.lgamma(y[j] + 1)
        else:
            rising = (size - 0.5) * math.log1p(y[j] / size) + y[j] * (math.log(y[j] + size) - 1)
            out[j] = rising - y[j] / (12 * size * (y[j] + size)) - math.lgamma(y[j] + 1)
    return out


@kernel
def _log_kernel(y: Floats, eta: Floats, log_size: float) -> Floats:
    size, out = exp(log_size), np.empty(eta.shape)
    coefficients = _log_coefficients(y, size)
    for k in range(len(eta)):
        for j in range(len(y)):
            s = eta[k, j] - log_size
            linear = -size * s if s > 0 else y[j] * s
            out[k, j] = coefficients[j] + linear - (y[j] + size) * log1p(exp(-abs(s)))
    return out


@kernel
def _expand(y: Floats, eta: Floats, log_size: float) -> tuple[float, Floats, Floats, Floats]:
    first, weight, third = np.empty(len(y)), np.empty(len(y)), np.empty(len(y))
    size = exp(log_size)
    for j in range(len(y)):
        small = exp(-abs(eta[j] - log_size))
        likely = 1 / (1 + small)
        p, q = (likely, small * likely) if eta[j] > log_size else (small * likely, likely)
        first[j] = y[j] * q - size * p
        weight[j] = (y[j] + size) * p * q
        third[j] = weight[j] * (p - q)
    return _log_kernel(y, eta.reshape(1, -1), log_size).sum(), first, weight, third
