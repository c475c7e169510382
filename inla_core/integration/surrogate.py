"""A Gaussian process that stands in for a smooth function, and says how unsure it is.

Its covariance is k(x, y) = 1/(1 + |x − y|²) + t(x)·t(y), with t a trend. Nothing in it is tuned to
the function, except its amplitude. That comes from leaving out each known value in turn, so the
uncertainty that it reports is the error that it has been seen to make.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpstrf, dtrtri

from inla_core.numerics.arrays import Floats, Ints
from inla_core.numerics.compiled import kernel

_TILE = 256
"""Points that are worked on together, so that they stay in the processor's cache."""


class Points(NamedTuple):
    """Points in the surrogate's units, with a column for each.

    Attributes:
        places: x.
        trend: t(x).
    """

    places: Floats
    trend: Floats

    def take(self, columns: Ints | list[int]) -> "Points":
        return Points(self.places.take(columns, axis=1), self.trend.take(columns, axis=1))

    def covariance(self, other: "Points") -> Floats:
        return _closeness(self.places, other.places) + self.trend.T @ other.trend


class Surrogate:
    """The process, given its values at some points.

    Args:
        known: The points.
        values: The value at each; or a row of values of several functions, the main one first.
        noise: The variance by which each value may be missed, in units of the amplitude's square.
    """

    def __init__(self, known: Points, values: Floats, noise: Floats):
        covariance = known.covariance(known)
        diagonal = covariance.diagonal().copy()
        for rounding in 1e-12, 1e-9, 1e-6, 1e-3:
            np.fill_diagonal(covariance, diagonal * (1 + rounding * len(noise)) + noise)
            root, failed = dpotrf(covariance.T, lower=1)
            if not failed:
                break
        self._whitener = dtrtri(root, lower=1)[0]
        self.known, self.coefficients = known, self.solve(values)

    def solve(self, right: Floats) -> Floats:
        """The inverse of the known points' covariance, times `right`."""
        return self._whitener.T @ (self._whitener @ right)

    def amplitudes(self, importance: Floats) -> Floats:
        """For each function, the root mean square of its standardised leave-one-out errors."""
        precisions = np.einsum("ij,ij->j", self._whitener, self._whitener)
        return np.sqrt(importance / precisions @ self.coefficients**2 / importance.sum())

    def doubt(self, points: Points) -> Floats:
        """The covariance of its errors at `points`, in units of the amplitude's square."""
        explained = self._whitener @ self.known.covariance(points)
        return points.covariance(points) - explained.T @ explained

    def interpolation(self, points: Points) -> Floats:
        """For each of `points`, a row of weights that predict any function from its values."""
        return self.solve(self.known.covariance(points)).T


def predict(known: Points, coefficients: Floats, points: Points) -> tuple[Floats, Ints, Floats]:
    """At each point: Σₖ coefficientₖ k(knownₖ, x), the nearest k, and their squared distance."""
    sums, nearest, distances = _sums(known.places, coefficients, points.places)
    return sums + (known.trend @ coefficients) @ points.trend, nearest, distances


def least_sure(doubt: Floats, importance: Floats, count: int) -> Ints:
    """Points in turn, each with the largest importance × sd once those before it are known."""
    _, order, rank, _ = dpstrf((doubt * importance * importance[:, None]).T, overwrite_a=1)
    return order[: min(count, max(rank, 1))] - 1


def uncovered(known: Points, points: Points, reach: float) -> list[int]:
    """The points to add, if any has a squared distance over `reach` from all that are known.

    They fill the gaps to half of that, so that a small move of the points does not open them again.
    """
    gaps = predict(known, np.zeros(known.places.shape[1]), points)[2]
    chosen: list[int] = []
    while gaps.max(initial=0.0) > (reach / 2 if chosen else reach):
        chosen.append(int(np.argmax(gaps)))
        gaps = np.minimum(gaps, ((points.places - points.places[:, chosen[-1:]]) ** 2).sum(axis=0))
    return chosen


@kernel
def _closeness(first: Floats, second: Floats) -> Floats:
    out = np.ones((first.shape[1], second.shape[1]))
    for k in range(len(out)):
        row = out[k]
        for axis in range(len(first)):
            own, along = first[axis, k], second[axis]
            for n in range(len(row)):
                row[n] += (along[n] - own) ** 2
        for n in range(len(row)):
            row[n] = 1 / row[n]
    return out


@kernel
def _sums(known: Floats, coefficients: Floats, places: Floats) -> tuple[Floats, Ints, Floats]:
    count = places.shape[1]
    sums, nearest, least = np.zeros(count), np.zeros(count, np.int64), np.full(count, np.inf)
    for first in range(0, count, _TILE):
        tile = slice(first, min(first + _TILE, count))
        total, owner, best = sums[tile], nearest[tile], least[tile]
        squares = np.empty(len(total))
        for k in range(len(coefficients)):
            squares[:] = 0.0
            for axis in range(len(known)):
                own, along = known[axis, k], places[axis][tile]
                for n in range(len(squares)):
                    squares[n] += (along[n] - own) ** 2
            coefficient = coefficients[k]
            for n in range(len(squares)):
                total[n] += coefficient / (1 + squares[n])
                closer = squares[n] < best[n]
                owner[n], best[n] = k if closer else owner[n], squares[n] if closer else best[n]
    return sums, nearest, least
