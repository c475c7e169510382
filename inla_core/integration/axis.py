"""One axis of the lattice over θ, and its marginal."""

import math
from functools import partial

import numpy as np
from scipy.interpolate import splev, splrep

from inla_core.numerics.arrays import Floats, Ints
from inla_core.numerics.marginals import Tabulated


class Axis(dict[int, tuple[float, float]]):
    """Maps a whole number k to θ and the log of its spacing.

    θ = centre + width × sinh(k × step), so that a long tail takes few points.
    """

    def __init__(self, centre: float, width: float, step: float):
        self.centre, self.width, self.step = centre, width, step

    def __missing__(self, place: int) -> tuple[float, float]:
        t = place * self.step
        spacing = self.width * self.step * math.cosh(t)
        self[place] = self.centre + self.width * math.sinh(t), math.log(spacing)
        return self[place]

    def halved(self) -> "Axis":
        return Axis(self.centre, self.width, self.step / 2)

    def at(self, t: Floats) -> Floats:
        return self.centre + self.width * np.sinh(t)


class LatticeMarginals:
    """The marginal of one axis: the lattice's sums over the others, with a spline between them."""

    def __init__(self, axes: list[Axis], keys: Ints):
        self.axes, self.keys = axes, keys

    def __call__(self, number: int, weights: Floats) -> Tabulated:
        axis, keys = self.axes[number], self.keys[:, number]
        sums = np.bincount(keys - keys.min(), weights).astype(float)
        kept = np.flatnonzero(sums > 1e-25)
        sums, t = sums[kept], (kept + keys.min()) * axis.step
        return Tabulated(axis.at(t), sums, partial(_table, axis, t, sums))


def _table(axis: Axis, t: Floats, sums: Floats) -> tuple[Floats, Floats]:
    fine = np.linspace(t[0], t[-1], max(400, 8 * len(t)))
    log_density = splev(fine, splrep(t, np.log(sums), k=min(3, len(t) - 1)))
    return axis.at(fine), np.exp(log_density) / np.cosh(fine)
