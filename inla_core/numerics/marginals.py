"""The distribution of one parameter: its moments, quantiles, distribution function and density."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from inla_core.errors import InputError
from inla_core.numerics.arrays import Floats
from inla_core.numerics.compiled import exp, kernel
from inla_core.numerics.weights import moments


class Marginal(ABC):
    """The posterior of one parameter.

    Attributes:
        mean: Its mean, or inf where that does not exist.
        sd: Its standard deviation, or inf.
    """

    mean: float
    sd: float

    def quantile(self, p: ArrayLike) -> Floats:
        """The values below which the shares `p` of the posterior lie."""
        p = np.asarray(p, dtype=float)
        if not ((p >= 0) & (p <= 1)).all():
            raise InputError("a quantile's probability must be from 0 to 1")
        return self._quantile(p)

    @abstractmethod
    def _quantile(self, p: Floats) -> Floats: ...

    @abstractmethod
    def cdf(self, x: ArrayLike) -> Floats:
        """The share of the posterior at or below each x."""

    @abstractmethod
    def density(self, x: ArrayLike) -> Floats:
        """The posterior density at each x."""

    def __repr__(self) -> str:
        return f"Marginal(mean={self.mean:.4g}, sd={self.sd:.4g})"


Marginals = Mapping[str, Marginal]
"""A posterior's marginals, by the name of their parameter."""


class Tabulated(Marginal):
    """A marginal whose moments are weighted sums, and whose shape is a table of its density.

    Args:
        points: The values at which an integration rule, or a sample, stands.
        weights: Their weights, which sum to one.
        table: Gives a grid and the density on it, up to a factor. It is called when a quantile
            or a density is first asked for, since many callers need the moments alone.
    """

    def __init__(self, points: Floats, weights: Floats, table: Callable[[], tuple[Floats, Floats]]):
        self.points, self.weights, self._make_table = points, weights, table
        self.mean, self.sd = moments(points, weights)

    @cached_property
    def _table(self) -> tuple[Floats, Floats, Floats]:
        x, density = self._make_table()
        cumulative = _cumulative(x, density)
        return x, density / cumulative[-1], cumulative / cumulative[-1]

    def __getstate__(self) -> dict[str, object]:
        return {"_table": self._table, **vars(self), "_make_table": None}

    def _quantile(self, p: Floats) -> Floats:
        x, _, cumulative = self._table
        return np.interp(p, cumulative, x)

    def cdf(self, x: ArrayLike) -> Floats:
        return np.interp(np.asarray(x, dtype=float), self._table[0], self._table[2])

    def density(self, x: ArrayLike) -> Floats:
        return np.interp(np.asarray(x, dtype=float), *self._table[:2], left=0.0, right=0.0)


class Sampled(Tabulated):
    """The marginal of some draws: their own moments and quantiles, and a smoothed density."""

    def __init__(self, draws: Floats):
        self.draws, weights = draws, np.full(len(draws), 1 / len(draws))
        super().__init__(np.sort(draws), weights, partial(_kernel_table, draws, weights))
        self.sd *= math.sqrt(len(draws) / (len(draws) - 1))

    def _quantile(self, p: Floats) -> Floats:
        return np.quantile(self.points, p)

    def cdf(self, x: ArrayLike) -> Floats:
        return np.searchsorted(self.points, np.asarray(x), side="right") / len(self.points)


def smoothed(values: Floats, weights: Floats) -> Tabulated:
    """Weighted points, with a kernel density that keeps their mean and variance."""
    return Tabulated(values, weights, partial(_kernel_table, values, weights))


@kernel
def stretched_grid(centre: float, width: float, low: float, high: float, size: int) -> Floats:
    """`size` points from low to high, even within `width` of the centre and ever wider outside."""
    first, last = math.asinh((low - centre) / width), math.asinh((high - centre) / width)
    out = np.empty(size)
    for k in range(size):
        rising = exp(first + k * (last - first) / (size - 1))
        out[k] = centre + width * (rising - 1 / rising) / 2
    return out


def _kernel_table(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """A grid and a kernel density on it, with a bandwidth by Silverman's rule of thumb.

    Smoothing adds variance, so the values are first drawn towards their mean by as much.
    """
    mean, sd = moments(values, weights)
    order = np.argsort(values)
    values, weights = values[order], weights[order]
    levels = np.cumsum(weights) - weights / 2
    low, first, median, third, high = np.interp([1e-7, 0.25, 0.5, 0.75, 1 - 1e-7], levels, values)
    core = min(sd, (third - first) / 1.349) or sd
    bandwidth = 0.7 * core * float(weights @ weights) ** 0.2
    shrink = math.sqrt(1 - (bandwidth / sd) ** 2)
    x = stretched_grid(median, 2 * core, low - 5 * bandwidth, high + 5 * bandwidth, 400)
    return x, kernel_density(x, mean + shrink * (values - mean), weights, bandwidth)


@kernel
def kernel_density(x: Floats, values: Floats, weights: Floats, bandwidth: float) -> Floats:
    """The density at the increasing points x of weighted `values`, smoothed by a triweight kernel.

    The kernel's sd is `bandwidth`. Where x is sparser than that, it widens so as to lose no mass.
    """
    out, radii = np.zeros(len(x)), 3 * np.maximum(bandwidth, x[1:] - x[:-1])
    # For each gap in x, the stretch that a kernel centred in it can reach.
    firsts, lasts = np.searchsorted(x, x[:-1] - radii), np.searchsorted(x, x[1:] + radii)
    for i in range(len(values)):
        # A bisection without branches, which random values would mispredict.
        gap, span = 0, len(radii)
        while span > 1:
            gap += span // 2 * (x[gap + span // 2] < values[i])
            span -= span // 2
        value, inverse = values[i], 1 / radii[gap]
        height = 35 / 32 * weights[i] * inverse
        near, sums = x[firsts[gap] : lasts[gap]], out[firsts[gap] : lasts[gap]]
        for k in range(len(near)):
            inside = 1 - ((near[k] - value) * inverse) ** 2
            sums[k] += height * inside * inside * inside if inside > 0 else 0.0
    return out


@kernel
def _cumulative(x: Floats, density: Floats) -> Floats:
    """The running integral, by the trapezoid rule with a correction for the density's bend."""
    out = np.zeros(len(x))
    for k in range(1, len(x)):
        a, b = max(k - 2, 0), min(k + 1, len(x) - 1)
        turn = (density[b] - density[k - 1]) / (x[b] - x[k - 1])
        turn -= (density[k] - density[a]) / (x[k] - x[a])
        step = x[k] - x[k - 1]
        out[k] = out[k - 1] + max(
            0.0, step * ((density[k] + density[k - 1]) / 2 - step * turn / 12)
        )
    return out
