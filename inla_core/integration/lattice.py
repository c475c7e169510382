"""The trapezoid rule on a lattice that grows until the integrand has died away.

An axis's step is halved while second differences show that it misses features of the density.
"""

import math
from collections import deque

import numpy as np

from inla_core.integration.axis import Axis, LatticeMarginals
from inla_core.integration.design import Design, Target
from inla_core.integration.peak import REACH, Peak
from inla_core.latent.field import failure
from inla_core.latent.node import Node
from inla_core.numerics.arrays import Floats

Key = tuple[int, ...]

# By the number of dimensions: how far the log integrand must fall, the first step in conditional
# sds, and the relative error allowed to the step.
DROP = (0.0, 10.0, 8.5, 5.5)
STEP = (0.0, 0.7, 0.95, 1.35)
STEP_ERROR = (0.0, 1e-4, 1e-3, 2e-2)
_WIDTH_IN_SDS = 4.0
_LONGEST_FIRST_STEP = 0.9
_MOST_POINTS = 60_000
_NO_WIDTH = "a hyperparameter's prior is too narrow or too far away to integrate over"
_NO_END = (
    "the posterior of the hyperparameters does not die away. Give them a more informative prior, "
    "such as sd[…]=exponential(1). It was still alive"
)


class Lattice:
    def __init__(self, target: Target, peak: Peak):
        self.target, self.dimensions = target, len(peak.theta)
        widths = _WIDTH_IN_SDS * np.sqrt(np.diag(np.linalg.inv(peak.curvature)))
        steps = np.minimum(
            STEP[self.dimensions] / np.diag(peak.curvature) ** 0.5, _LONGEST_FIRST_STEP
        )
        self.axes = [
            Axis(*numbers) for numbers in np.array([peak.theta, widths, steps / widths]).T.tolist()
        ]
        self.origin = (0,) * self.dimensions
        self.nodes: dict[Key, Node] = {self.origin: peak.node}
        self.tilts = (-target.powers / 2).tolist()
        self._places: dict[Key, tuple[list[float], float]] = {}
        self.top = -math.inf
        self.cut_short: set[int] = set()

    def design(self) -> Design:
        self._fill()
        if self._reach_prior_modes():
            self._fill()
        while (axis := self._coarse_axis()) is not None:
            self.axes[axis] = self.axes[axis].halved()
            self._places.clear()
            self.nodes = {
                (*key[:axis], 2 * key[axis], *key[axis + 1 :]): node
                for key, node in self.nodes.items()
            }
            self._fill()
        for node in self.nodes.values():
            node.state = None
        theta, log_volume = (
            np.array(part) for part in zip(*map(self._place, self.nodes), strict=True)
        )
        warnings = self.target.tail_warnings(self.cut_short)
        if any(len(set(column)) < 3 for column in theta.T.tolist()):
            raise failure(self.target.model, theta[0].tolist(), _NO_WIDTH)
        marginals = LatticeMarginals(self.axes, np.array(list(self.nodes)))
        return Design(theta, log_volume, list(self.nodes.values()), marginals, warnings)

    def _place(self, key: Key) -> tuple[list[float], float]:
        """θ, and the log of the volume that it stands for."""
        if key not in self._places:
            pairs = [axis[place] for axis, place in zip(self.axes, key, strict=True)]
            self._places[key] = [value for value, _ in pairs], sum(length for _, length in pairs)
        return self._places[key]

    def _fill(self) -> None:
        """Evaluate the neighbours of every point at which some integrand is alive.

        The integrands are the density, and its product with the highest power of each σ.
        """
        queue, drop = deque(self.nodes), DROP[self.dimensions]
        self.top, tilted_tops = -math.inf, [-math.inf] * self.dimensions
        while queue:
            key = queue.popleft()
            theta, log_volume = self._place(key)
            mass = log_volume + self.nodes[key].log_density
            self.top = max(self.top, mass)
            alive = mass > self.top - drop
            for axis, value in enumerate(theta):
                distance, tilted = (
                    abs(value - self.axes[axis].centre),
                    mass + self.tilts[axis] * value,
                )
                if mass > self.top - drop and (distance > REACH or len(self.nodes) > _MOST_POINTS):
                    raise failure(self.target.model, theta, _NO_END)
                tilted_tops[axis] = max(tilted_tops[axis], tilted)
                if not alive and tilted > tilted_tops[axis] - drop:
                    alive = distance < 0.75 * REACH
                    self.cut_short |= set() if alive else {axis}
            for axis in range(self.dimensions if alive else 0):
                for direction in (-1, 1):
                    new = (*key[:axis], key[axis] + direction, *key[axis + 1 :])
                    if new not in self.nodes:
                        self._evaluate(new, axis, direction)
                        queue.append(new)

    def _evaluate(self, key: Key, axis: int, direction: int) -> None:
        """Start from the states along the line by which `key` was reached."""
        before, place, after = key[:axis], key[axis], key[axis + 1 :]
        line = [self.nodes.get((*before, place + direction * k, *after)) for k in (-1, -2, -3, 1)]
        last, back, further, beyond = [node.state if node else None for node in line]
        assert last is not None
        start: Floats
        if beyond is not None:
            start = (last + beyond) / 2
        elif back is None:
            start = last
        else:
            start = 2 * last - back if further is None else 3 * (last - back) + further
        self.nodes[key] = self.target(np.array(self._place(key)[0]), start)

    def _reach_prior_modes(self) -> bool:
        """Look for a second mode where a prior peaks at a variance too small to be seen."""
        found, (centre, log_volume) = False, self._place(self.origin)
        for number, (axis, mode) in enumerate(zip(self.axes, self.target.prior.modes, strict=True)):
            if not axis[max(key[number] for key in self.nodes)][0] < mode < axis.centre + REACH:
                continue
            probe = self.target(np.array([*centre[:number], mode, *centre[number + 1 :]]), None)
            if probe.log_density + log_volume - axis[0][1] > self.top - DROP[self.dimensions]:
                found, key = True, list(self.origin)
                while axis[key[number]][0] < mode:
                    key[number] += 1
                    if tuple(key) not in self.nodes:
                        self._evaluate(tuple(key), number, 1)
        return found

    def _coarse_axis(self) -> int | None:
        """The axis whose step errs most, if it errs too much.

        Where the log integrand has second difference −κ, the rule's error is about exp(−2π²/κ).
        """
        masses = {
            key: self._place(key)[1] + n.log_density - self.top for key, n in self.nodes.items()
        }
        errors = [0.0] * self.dimensions
        for key, mass in masses.items():
            for axis, place in enumerate(key):
                before, after = key[:axis], key[axis + 1 :]
                sides = (
                    masses.get((*before, place - 1, *after)),
                    masses.get((*before, place + 1, *after)),
                )
                if sides[0] is not None and sides[1] is not None:
                    bend = abs(sides[0] - 2 * mass + sides[1]) + 1e-9
                    errors[axis] += math.exp(mass - 2 * math.pi**2 / bend)
        allowed = STEP_ERROR[self.dimensions] * sum(map(math.exp, masses.values()))
        return errors.index(max(errors)) if errors and max(errors) > allowed else None
