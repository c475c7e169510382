"""Where to put a cloud of points in θ: the proposal of an importance sampler.

It is a mixture. Each part starts from independent variables with long tails, since a variance's
posterior has a long tail of its own whatever the others do. It correlates them, and then bends each
axis to be longer on one side than the other. The points are Sobol's.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from inla_core.integration.peak import Peak
from inla_core.numerics.arrays import Floats
from inla_core.numerics.compiled import kernel, log
from inla_core.numerics.sobol import uniform_points

_WIDTH = 2.3
"""A standard variable is _WIDTH × sinh(logistic/4). Its middle then fits a standard normal, and its
tails fall as a fourth power, which outlasts the exponential tails of a log precision."""
_MOST_BEND = 0.7
"""A bend of b makes one side (1 + b)/(1 − b) times as long as the other."""
_SKEWNESS_BY_BEND, _MEAN_BY_BEND = 1.7, 0.35
"""To first order, what a bend does to a standard normal."""


class Part(NamedTuple):
    """θ = centre + scale × (z + bend × (√(1 + z²) − 1)), with z = location + root × standard.

    Points are the columns of an array, here and in the Proposal.
    """

    centre: Floats
    scale: Floats
    bend: Floats
    location: Floats
    root: Floats

    @classmethod
    def around(cls, peak: Peak) -> "Part":
        """A first guess, from a mode's curvature."""
        zero, root = 0 * peak.theta, np.linalg.cholesky(np.linalg.inv(peak.curvature))
        return cls(peak.theta, zero + 1, zero, zero, root)

    def place(self, standard: Floats) -> Floats:
        return _bent(self.root @ standard, *self[:4])

    def log_density(self, theta: Floats) -> Floats:
        z, stretch = _straightened(theta, *self[:4])
        volume = np.log(self.scale * self.root.diagonal()).sum()
        return _standard_log_density(np.linalg.inv(self.root) @ z, stretch) - volume

    def refitted(self, theta: Floats, weights: Floats) -> "Part":
        """Fitted to weighted points. If a few carry all the weight, it keeps some of its shape."""
        trust, mean = 1 / (1 + (len(theta) + 2) * float(weights @ weights)), theta @ weights
        gaps, old = theta - mean[:, None], self.scale[:, None] * self.root
        squares = gaps * gaps
        sd = np.sqrt(trust * (squares @ weights) + (1 - trust) * (old * old).sum(axis=1))
        skewness = trust * (squares * gaps @ weights) / sd**3
        bend = _MOST_BEND * np.tanh(skewness / (_SKEWNESS_BY_BEND * _MOST_BEND))
        centre, old = mean - _MEAN_BY_BEND * bend * sd, old / sd[:, None]
        z, _ = _straightened(theta, centre, sd, bend, 0 * sd)
        location = z @ weights
        z -= location[:, None]
        covariance = trust * ((z * weights) @ z.T) + (1 - trust) * old @ old.T
        return Part(centre, sd, bend, location, np.linalg.cholesky(covariance))


class Proposal:
    """A part for each mode in `peaks`, and then one for any tail that needs its own.

    Attributes:
        origin: The main mode.
    """

    def __init__(self, peaks: Sequence[Peak], seed: int):
        self.origin, self.parts = peaks[0].theta, [Part.around(peak) for peak in peaks]
        self._modes, self._seed = len(peaks), seed

    def standard(self, size: int) -> Floats:
        """`size` points of the standard variables. Fewer are the first of more."""
        return _standard(uniform_points(len(self.origin), size, 0, self._seed))

    def scatter(self, size: int) -> tuple[Floats, Floats, Floats]:
        """`size` points from each part; the log volume of each; and each part's share in each."""
        standard = self.standard(size)
        theta = np.hstack([part.place(standard) for part in self.parts])
        densities = np.array([part.log_density(theta) for part in self.parts])
        top = densities.max(axis=0)
        shares = np.exp(densities - top)
        return theta, -top - np.log(size * shares.sum(axis=0)), shares

    def adapt(self, theta: Floats, weights: Floats, shares: Floats) -> None:
        """Fit each mode's part to its share of the weighted points."""
        shares = shares[: self._modes] + 1e-300
        for number, own in enumerate(weights * shares / shares.sum(axis=0)):
            if own.sum() > 1e-9:
                self.parts[number] = self.parts[number].refitted(theta, own / own.sum())

    def widen(self, theta: Floats, weights: Floats) -> None:
        """Add a part that is fitted to these weighted points."""
        self.parts.append(self.parts[0].refitted(theta, weights / weights.sum()))


@kernel
def _standard(uniform: Floats) -> Floats:
    out = np.empty(uniform.shape[::-1])
    for axis in range(len(out)):
        for n in range(len(uniform)):
            rising = np.sqrt(np.sqrt(uniform[n, axis] / (1 - uniform[n, axis])))
            out[axis, n] = _WIDTH / 2 * (rising - 1 / rising)
    return out


@kernel
def _standard_log_density(standard: Floats, stretch: Floats) -> Floats:
    """Of each column, less the log of `stretch`."""
    out = 1 / stretch
    for axis in range(len(standard)):
        for n in range(len(out)):
            sinh = min(abs(standard[axis, n]) / _WIDTH, 1e4)
            cosh = np.sqrt(1 + sinh * sinh)
            odds = (sinh + cosh) ** 4
            out[n] *= 4 / _WIDTH * odds / ((1 + odds) ** 2 * cosh)
    for n in range(len(out)):
        out[n] = log(max(out[n], 1e-300))
    return out


@kernel
def _bent(z: Floats, centre: Floats, scale: Floats, bend: Floats, location: Floats) -> Floats:
    theta = np.empty(z.shape)
    for axis in range(len(z)):
        middle, width, lean, shift = centre[axis], scale[axis], bend[axis], location[axis]
        for n in range(len(z[axis])):
            own = z[axis, n] + shift
            theta[axis, n] = middle + width * (own + lean * (np.sqrt(1 + own * own) - 1))
    return theta


@kernel
def _straightened(
    theta: Floats, centre: Floats, scale: Floats, bend: Floats, location: Floats
) -> tuple[Floats, Floats]:
    """The inverse of `_bent`, and the product over the axes of how much it stretched each point."""
    z, stretch = np.empty(theta.shape), np.ones(theta.shape[1])
    for axis in range(len(z)):
        middle, inverse, lean, shift = centre[axis], 1 / scale[axis], bend[axis], location[axis]
        slack = 1 - lean * lean
        for n in range(len(stretch)):
            level = (theta[axis, n] - middle) * inverse + lean
            root = np.sqrt(level * level + slack)
            z[axis, n] = (level - lean * root) * (1 / slack) - shift
            stretch[n] *= slack * root / (root - lean * level)
    return z, stretch
