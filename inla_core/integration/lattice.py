"""The trapezoid rule on a lattice that grows until the integrand has died away.

Each axis is θ = peak + width × sinh(t), with equal steps in t, so that a long tail takes few points.
An axis's step is halved while second differences show that it misses features of the density.
"""

import math


import numpy as np
from scipy.interpolate import CubicSpline

from inla_core.arrays import Floats
from inla_core.field import failure
from inla_core.integration.design import Design, Node, Target, normalised
from inla_core.integration.peak import REACH, Peak
from inla_core.marginals import Tabulated

Key = tuple[int, ...]

# By the number of dimensions: how far the log integrand must fall, the first step in conditional
# sds, and the relative error allowed to the step.
DROP = (0.0, 11.0, 8.5, 6.0)
STEP = (0.0, 0.7, 0.95, 1.2)
STEP_ERROR = (0.0, 2e-5, 1e-3, 1e-2)
_WIDTH_IN_SDS = 4.0
_LONGEST_FIRST_STEP = 0.9
_MOST_POINTS = 60_000


class Lattice:
    def __init__(self, target: Target, peak: Peak):
        self.target, self.centre, self.dimensions = target, peak.theta, len(peak.theta)
        self.width = _WIDTH_IN_SDS * np.sqrt(np.diag(np.linalg.inv(peak.curvature)))
        first = STEP[self.dimensions] / np.sqrt(np.diag(peak.curvature))
        self.step = np.minimum(first, _LONGEST_FIRST_STEP) / self.width
        self.origin = (0,) * self.dimensions
        self.nodes: dict[Key, Node] = {self.origin: peak.node}
        # The integrands that must die away: the density, and its products with powers of each σ.
        self.tilts = np.vstack([np.zeros(self.dimensions), np.diag(-target.powers / 2)])
        self.cut_short: set[int] = set()

    def design(self) -> Design:
        self._fill()
        if self._reach_prior_modes():
            self._fill()
        while (axis := self._coarse_axis()) is not None:
            self.step[axis] /= 2
            self.nodes = {
                (*key[:axis], 2 * key[axis], *key[axis + 1 :]): node
                for key, node in self.nodes.items()
            }
            self._fill()
        for node in self.nodes.values():
            node.state = None
        keys = np.array(list(self.nodes), dtype=np.int64).reshape(len(self.nodes), -1)
        theta, log_volume = self._place(keys)
        warnings = tuple(
            f"The tail of {self.target.model.hyperparameters[axis]} is too long to follow to its "
            "end, so the moments of its sd and variance are too low. Use their quantiles."
            for axis in sorted(self.cut_short)
        )
        marginals = _Marginals(keys, self.centre, self.width, self.step)
        nodes = list(self.nodes.values())
        return Design(theta, log_volume, nodes, marginals, warnings)

    def _place(self, keys: np.ndarray) -> tuple[Floats, Floats]:
        """θ, and the log of the volume that it stands for."""
        t = keys * self.step
        volume = np.log(self.width * self.step * np.cosh(t)).sum(axis=-1)
        return self.centre + self.width * np.sinh(t), volume

    def _integrands(self, keys: list[Key]) -> tuple[Floats, Floats]:
        """θ, and the log of each point's part in each integrand."""
        theta, volume = self._place(np.array(keys).reshape(len(keys), -1))
        mass = volume + [self.nodes[key].log_density for key in keys]
        return theta, mass[:, None] + theta @ self.tilts.T

    def _fill(self) -> None:
        """Evaluate the neighbours of every point at which some integrand is alive, wave by wave."""
        wave = list(self.nodes)
        top = np.full(len(self.tilts), -np.inf)
        while wave:
            theta, parts = self._integrands(wave)
            top = np.maximum(top, parts.max(axis=0))
            alive = parts > top - DROP[self.dimensions]
            far = np.abs(theta - self.centre) > REACH / 2
            if (stuck := alive[:, 0] & (np.abs(theta - self.centre) > REACH).any(axis=1)).any() or (
                len(self.nodes) > _MOST_POINTS
            ):
                raise failure(
                    self.target.model,
                    theta[np.argmax(stuck)].tolist(),
                    "the posterior of the hyperparameters does not die away. Give them a more "
                    "informative prior, such as sd[…]=exponential(1). It was still alive",
                )
            follow = alive[:, 0] | alive.any(axis=1) & ~far.any(axis=1)
            self.cut_short |= set(np.nonzero((far & alive[:, 1:])[~follow])[1].tolist())
            grown = []
            for index in np.flatnonzero(follow):
                for axis in range(self.dimensions):
                    for direction in (-1, 1):
                        if new := self._extend(wave[index], axis, direction):
                            grown.append(new)
            wave = grown

    def _extend(self, key: Key, axis: int, direction: int) -> Key | None:
        """Evaluate a neighbour if it is new, starting from the states along its line."""
        before, place, after = key[:axis], key[axis], key[axis + 1 :]
        new = (*before, place + direction, *after)
        if new in self.nodes:
            return None
        line = [self.nodes.get((*before, place + direction * k, *after)) for k in (0, -1, -2, 2)]
        here, back, further, beyond = (node and node.state for node in line)
        assert here is not None
        if beyond is not None:
            start = (here + beyond) / 2
        elif back is None:
            start = here
        else:
            start = 2 * here - back if further is None else 3 * (here - back) + further
        theta = self.centre + self.width * np.sinh(self.step * new)
        self.nodes[new] = self.target(theta, start)
        return new

    def _reach_prior_modes(self) -> bool:
        """Look for a second mode where a prior peaks at a variance too small for the data to see."""
        found = False
        theta, parts = self._integrands(list(self.nodes))
        for axis, mode in enumerate(self.target.prior.modes):
            if not theta[:, axis].max() < mode < self.centre[axis] + REACH:
                continue
            probe = self.centre.copy()
            probe[axis] = mode
            volume = self._place(np.array(self.origin))[1] - math.log(
                (self.width * self.step)[axis]
            )
            height = self.target(probe, None).log_density + volume
            if height > parts[:, 0].max() - DROP[self.dimensions]:
                found, key = True, list(self.origin)
                while self._place(np.array(key))[0][axis] < mode:
                    self._extend(tuple(key), axis, 1)
                    key[axis] += 1
        return found

    def _coarse_axis(self) -> int | None:
        """The axis whose step errs most, if it errs too much.

        Where the log integrand has second difference −κ, the rule's error is about exp(−2π²/κ).
        """
        if not self.dimensions:
            return None
        keys = np.array(list(self.nodes))
        mass = self._integrands(list(self.nodes))[1][:, 0]
        keys -= keys.min(axis=0)
        table = np.full(keys.max(axis=0) + 1, np.nan)
        table[tuple(keys.T)] = mass - normalised(mass)[1]
        errors = []
        for axis in range(self.dimensions):
            line = np.moveaxis(table, axis, 0)
            bend = np.abs(line[2:] - 2 * line[1:-1] + line[:-2]) + 1e-9
            errors.append(np.nansum(np.exp(line[1:-1] - 2 * math.pi**2 / bend)))
        return int(np.argmax(errors)) if max(errors) > STEP_ERROR[self.dimensions] else None


class _Marginals:
    """The marginal of one axis: the lattice's sums over the others, with a spline between."""

    def __init__(self, keys: np.ndarray, centre: Floats, width: Floats, step: Floats):
        self.keys, self.centre, self.width, self.step = keys, centre, width, step

    def __call__(self, axis: int, weights: Floats) -> Tabulated:
        keys = self.keys[:, axis]
        sums = np.bincount(keys - keys.min(), weights)
        kept = np.flatnonzero(sums > 1e-25)
        sums, t = sums[kept], (kept + keys.min()) * self.step[axis]
        points = self.centre[axis] + self.width[axis] * np.sinh(t)

        def table() -> tuple[Floats, Floats]:
            fine = np.linspace(t[0], t[-1], max(400, 8 * len(t)))
            density = np.exp(CubicSpline(t, np.log(sums))(fine)) / np.cosh(fine)
            return self.centre[axis] + self.width[axis] * np.sinh(fine), density

        return Tabulated(points, sums, table)
