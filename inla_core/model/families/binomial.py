"""The binomial family, and its usual link, the logit."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, gammaln, xlogy

from inla_core.errors import InputError
from inla_core.model.families import tabulated
from inla_core.model.families.base import Family, is_count, require
from inla_core.numerics.arrays import Floats, Ints
from inla_core.numerics.compiled import exp, kernel, log, log1p

_ROOM = 700.0
"""The log of the largest product that is formed, just short of overflow."""
_MOST_FACTORS = 8
"""Past this many trials in a row, one logarithm costs less than a multiplication for each."""


class Trials(Family):
    """y successes in m trials: all that the binomial family's links share."""

    name = "binomial"

    def check(self, y: Floats, trials: Floats) -> None:
        require(is_count(trials), trials, "the number of trials must be a whole number, 0 or more")
        require(
            is_count(y) & (y <= trials),
            y,
            "a binomial response must be a whole number from 0 to its number of trials "
            "(1, unless p(successes, trials) or cbind(successes, failures) gives another)",
        )
        if not trials.any():
            raise InputError("every row has zero trials")

    def link_scale(self, y: Floats, trials: Floats, offset: Floats) -> tuple[float, float]:
        return -float(np.average(offset, weights=trials)), 1.0

    def bounded(self, y: Floats, trials: Floats) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        return y > 0, y < trials

    def peak(self, y: Floats, trials: Floats) -> Floats:
        """The largest value of y log p + (m − y) log(1 − p)."""
        peak, mixed = np.zeros(len(y)), (y > 0) & (y < trials)
        y, trials = y[mixed], trials[mixed]
        peak[mixed] = xlogy(y, y / trials) + xlogy(trials - y, 1 - y / trials)
        return peak

    def constant(self, y: Floats, trials: Floats) -> float:
        mixed = (y > 0) & (y < trials)
        y, trials = y[mixed], trials[mixed]
        choices = gammaln(trials + 1) - gammaln(y + 1) - gammaln(trials - y + 1)
        return float(np.sum(choices + self.peak(y, trials)))

    def draw(
        self, eta: Floats, trials: Floats, theta: Sequence[float], rng: np.random.Generator
    ) -> Floats:
        return rng.binomial(trials.astype(np.int64), self.inverse_link(eta)).astype(float)

    def cluster_sums(
        self,
        data: Floats,
        starts: Ints,
        shifts: Floats,
        nodes: Floats,
        out: Floats,
        theta: Sequence[float] = (),
    ) -> None:
        if tabulated.covers(shifts, nodes):
            counts = np.array([data[0], data[1] - data[0], -data[2]])
            tabulated.add_sums(tabulated.pieces(self), counts, starts, shifts, nodes, out)
        else:
            super().cluster_sums(data, starts, shifts, nodes, out)


class Binomial(Trials):
    """The logit link: each trial succeeds with probability p = 1/(1 + exp(−η))."""

    link, canonical = "logit", True

    def inverse_link(self, eta: Floats) -> Floats:
        return expit(eta)

    def initial(self, y: Floats, trials: Floats) -> Floats:
        return np.log((y + 0.5) / (trials - y + 0.5))

    def log_kernel(self, data: Floats, eta: Floats, theta: Sequence[float]) -> Floats:
        return _log_kernel(data, eta)

    def expand(
        self, data: Floats, eta: Floats, theta: Sequence[float]
    ) -> tuple[float, Floats, Floats, Floats]:
        first, weight, third = np.empty(len(eta)), np.empty(len(eta)), np.empty(len(eta))
        return _expand(data, eta, first, weight, third), first, weight, third

    def cluster_sums(
        self,
        data: Floats,
        starts: Ints,
        shifts: Floats,
        nodes: Floats,
        out: Floats,
        theta: Sequence[float] = (),
    ) -> None:
        _cluster_sums(data, starts, shifts, nodes, out)


@kernel
def _row_kernel(y: float, trials: float, eta: float, small: float) -> float:
    """y log p + (m − y) log(1 − p), given small = exp(−|η|)."""
    return (y - trials if eta > 0 else y) * eta - trials * log1p(small)


@kernel
def _log_kernel(data: Floats, eta: Floats) -> Floats:
    y, trials, peak = data[0], data[1], data[2]
    out = np.empty(eta.shape)
    for k in range(len(eta)):
        for j in range(len(y)):
            out[k, j] = _row_kernel(y[j], trials[j], eta[k, j], exp(-abs(eta[k, j]))) - peak[j]
    return out


@kernel
def _expand(data: Floats, eta: Floats, first: Floats, weight: Floats, third: Floats) -> float:
    y, trials, peak = data[0], data[1], data[2]
    total = 0.0
    for j in range(len(y)):
        small = exp(-abs(eta[j]))
        likely = 1 / (1 + small)
        rare, positive = small * likely, eta[j] > 0
        total += _row_kernel(y[j], trials[j], eta[j], small) - peak[j]
        p, q = (likely, rare) if positive else (rare, likely)
        first[j] = y[j] * q - (trials[j] - y[j]) * p
        weight[j] = trials[j] * p * q
        third[j] = trials[j] * p * q * (p - q)
    return total


@kernel
def _cluster_sums(data: Floats, starts: Ints, shifts: Floats, nodes: Floats, out: Floats) -> None:
    """Σⱼ mⱼ log(1 + e^η) is the log of a product, and e^η is e^shift × e^node.

    So a row of few trials costs a multiplication at each node, and the log is taken only before
    the product could overflow. Other rows take the plain route.
    """
    y, trials, peak = data[0], data[1], data[2]
    count = nodes.shape[1]
    longest = np.max(starts[1:] - starts[:-1])
    growth, top = np.empty((longest, count)), np.empty(longest)
    product, linear = np.ones(count), np.empty(count)
    scales = np.empty(shifts.shape)
    for sample in range(len(shifts)):
        for j in range(len(y)):
            scales[sample, j] = exp(shifts[sample, j])
    for cluster in range(len(starts) - 1):
        first, last = starts[cluster], starts[cluster + 1]
        linear[:] = 0.0
        for j in range(first, last):
            reach = 0.0
            for k in range(count):
                growth[j - first, k] = exp(nodes[j, k])
                linear[k] += y[j] * nodes[j, k]
            for k in range(count):
                reach = max(reach, abs(nodes[j, k]))
            top[j - first] = reach
        for sample in range(len(shifts)):
            sums, room, level = out[cluster, sample], _ROOM, 0.0
            for j in range(first, last):
                shift = shifts[sample, j]
                # The most that the row can add to the product's log: log(1 + e^η) < |η| + 0.7.
                need = trials[j] * (abs(shift) + top[j - first] + 0.7)
                level -= peak[j]
                if trials[j] > _MOST_FACTORS or need > _ROOM:
                    for k in range(count):
                        eta = shift + nodes[j, k]
                        sums[k] += _row_kernel(y[j], trials[j], eta, exp(-abs(eta)))
                        sums[k] -= y[j] * nodes[j, k]
                    continue
                if need > room:
                    for k in range(count):
                        sums[k] -= log(product[k])
                        product[k] = 1.0
                    room = _ROOM
                room -= need
                level += y[j] * shift
                scale, row = scales[sample, j], growth[j - first]
                for _ in range(int(trials[j])):
                    for k in range(count):
                        product[k] *= 1 + scale * row[k]
            for k in range(count):
                sums[k] += level + linear[k] - log(product[k])
                product[k] = 1.0
