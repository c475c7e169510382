"""The log evidence as a function of θ, learnt from a method's answers at a few points.

A method may have a cheap guide. Then one surrogate learns the guide's evidence from many points,
and another the method's difference from it. That is small and smooth, and needs far fewer.
"""

from typing import NamedTuple

import numpy as np

from inla_core.errors import FitError
from inla_core.integration.coordinates import Coordinates, Units
from inla_core.integration.design import Target
from inla_core.integration.modes import find_modes
from inla_core.integration.surrogate import Points, Surrogate, predict
from inla_core.latent.node import Node
from inla_core.numerics.arrays import Floats, Ints

_NOISE = 1e-7
"""The surrogate may miss a value by this variance, since a warm-started fit is good to 0.001."""
_STATE_NOISE = 1e-4
"""The same for a warm start, which is smoothed more because a wild one is worse than a dull one."""
_TRUSTED = 0.19
"""The surrogate is believed out to about this squared distance from a known point, in its units.
New points go to the edge of that region if there is mass there, and so it grows."""
_FEW = 20
"""Leaving out one of a few points shows too little. With this many, the amplitude is doubled."""
_CALIBRATION = 0.3
"""A point's leave-one-out error counts in proportion to its density to this power."""


class Prediction(NamedTuple):
    """At some θs: the log evidence, their coordinates and points, and the nearest known one."""

    log_evidence: Floats
    raw: tuple[Floats, Floats]
    points: Points
    nearest: Ints


class Answers(Target):
    """A target that keeps its answers.

    Attributes:
        theta: The points, in order.
        nodes: The answer at each.
        failures: Each point at which the approximation failed, with its error.
    """

    def __init__(self, target: Target):
        vars(self).update(vars(target))
        self.theta: list[Floats] = []
        self.nodes: list[Node] = []
        self.failures: list[tuple[Floats, FitError]] = []

    def __call__(self, theta: Floats, start: Floats | None) -> Node:
        self.nodes.append(super().__call__(theta, start))
        self.theta.append(theta)
        return self.nodes[-1]

    def attempt(self, theta: Floats, start: Floats | None) -> bool:
        """Far from the mass a fit may fail and do no harm. Whether it does is judged at the end."""
        try:
            self(theta, start)
        except FitError as error:
            self.failures.append((theta, error))
            return False
        return True

    def starts(self, shares: Floats) -> Floats:
        """A warm start for each row of `shares`: that combination of the nodes' states."""
        states = np.array([node.state for node in self.nodes])
        return np.tensordot(shares, states, 1)

    def table(self) -> Floats:
        """A row for each node: its log evidence, and the fixed effects' means, log sds and γ₃."""
        evidence = [[node.log_evidence + node.correction] for node in self.nodes]
        mean, sd, skew = np.array([(n.mean, n.sd, n.skew) for n in self.nodes]).swapaxes(0, 1)
        return np.hstack([evidence, mean, np.log(sd), skew])


class Layer(Surrogate):
    """A surrogate of each column of an `Answers.table`, at `known` points of these depths.

    Far below the mass the evidence falls steeply, and must not bend the fit where it counts. So a
    deep point may be missed, though never by so much that it seems to hold mass.

    Attributes:
        level: The highest point's row, which is taken off the table before it is fitted.
    """

    def __init__(self, known: Points, table: Floats, depth: Floats):
        self.level, self._importance = table[np.argmin(depth)], np.exp(-_CALIBRATION * depth)
        typical = 4 + len(known.places) / 2
        noise = _NOISE * (1 + np.minimum(depth / typical, 1e3) ** 8)
        while True:
            super().__init__(known, table - self.level, noise)
            overshot = -noise * self.coefficients[:, 0] > depth / 4
            if not (overshot := overshot & (noise > 100 * _NOISE)).any():
                break
            noise[overshot] /= 100

    def table(self, points: Points) -> Floats:
        """Its prediction of the table, with a row for each point."""
        return self.level + points.covariance(self.known) @ self.coefficients

    def scales(self, sd: Floats) -> tuple[float, float]:
        """Its amplitude for the log evidence; and the largest for a fixed effect, in these sds."""
        amplitudes = self.amplitudes(self._importance) * (1 + _FEW / len(self._importance))
        mean, log_sd, _ = amplitudes[1:].reshape(3, -1)
        return float(amplitudes[0]), float(np.maximum(mean / sd, log_sd).max(initial=0.0))


class Evidence:
    """The surrogate of a target's log evidence. Call `fit` after any new answers.

    Attributes:
        cheap: The guide's answers, or the method's if it has no guide.
        peaks: The modes that the cheap answers have. The search for them gave the first answers.
        dear: The method's answers, if it has a guide.
        known: The cheap answers' points, in the surrogate's units.
        surrogate: Of the cheap log evidence.
        difference: Of the dear answers less the cheap ones, once there are some.
    """

    def __init__(self, target: Target):
        self.target = target
        self.cheap = Answers(target.under(target.guide or target.conditional))
        self.peaks = find_modes(self.cheap)
        self.coordinates = Coordinates(target.model, self.peaks[0].theta)
        self.dear = Answers(target)
        self.difference: Layer | None = None
        self._paired: list[int] = []

    def fit(self, units: Units) -> None:
        theta, table = np.array(self.cheap.theta), self.cheap.table()
        self.units, self.raw = units, self.coordinates(theta)
        self.known, self._coefficients = units(*self.raw), np.zeros(len(theta))
        density, self._level = table[:, 0] + [node.log_prior for node in self.cheap.nodes], 0.0
        if paired := self._paired:
            gaps = self.dear.table() - table[paired]
            depth = self.target.depth(density[paired] + gaps[:, 0], theta[paired])
            self.difference = Layer(self.known.take(paired), gaps, depth)
            self._coefficients[paired] = self.difference.coefficients[:, 0]
            self._level = self.difference.level[0]
            shift = self._level + predict(self.known, self._coefficients, self.known)[0]
            density += np.clip(shift, gaps[:, 0].min(), gaps[:, 0].max())
        self.surrogate = Layer(self.known, table, self.target.depth(density, theta))
        self._coefficients += self.surrogate.coefficients[:, 0]
        self._level += self.surrogate.level[0]

    def predict(self, theta: Floats) -> Prediction:
        """The log evidence at each row of θ; −inf too far from any known point to be believed."""
        points = self.units(*(raw := self.coordinates(theta)))
        values, nearest, distances = predict(self.known, self._coefficients, points)
        values[~(distances < _TRUSTED * (1 + 3 / theta.shape[1]))] = -np.inf
        return Prediction(values + self._level, raw, points, nearest)

    def add(self, theta: Floats, points: Points, dear: int) -> None:
        """Evaluate the cheap approximation at each θ, and the dear one too at the first `dear`."""
        starts = self.cheap.starts(self.surrogate.interpolation(points))
        for k, (own, start) in enumerate(zip(theta, starts, strict=True)):
            answered = self.cheap.attempt(own, start)
            if answered and k < dear and self.dear.attempt(own, self._dear_start(points.take([k]))):
                self._paired.append(len(self.cheap.nodes) - 1)

    def _dear_start(self, point: Points) -> Floats | None:
        if not (count := len(self._paired)):
            return None
        known = self.units(*self.coordinates(np.array(self.dear.theta)))
        guess = Surrogate(known, np.zeros(count), np.full(count, _STATE_NOISE))
        return self.dear.starts(guess.interpolation(point))[0]

    def table(self, points: Points) -> Floats:
        """What the method's `Answers.table` is expected to hold at these points."""
        return self.surrogate.table(points) + (
            self.difference.table(points) if self.difference else 0
        )

    def nodes(self, kept: Ints) -> list[Node]:
        """The method's answer at these known points: any guide's own, plus the difference."""
        nodes = [self.cheap.nodes[k] for k in kept]
        if self.difference is None:
            for node in nodes:
                node.state = None
            return nodes
        table = self.cheap.table()[kept] + self.difference.table(self.known.take(kept))
        mean, log_sd, skew = np.split(table[:, 1:], 3, axis=1)
        rows = zip(table[:, 0], mean, np.exp(log_sd), skew, nodes, strict=True)
        return [Node(own, None, m, s, k, log_prior=node.log_prior) for own, m, s, k, node in rows]
