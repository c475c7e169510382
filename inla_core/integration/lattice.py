"""One hyperparameter: the trapezoid rule, on points that grow outward until the integrand has died.

Point k is at θ = centre + width × sinh(k × step), so that a long tail takes few points. The step is
halved for as long as second differences show that it misses features of the density.
"""

import math
from collections import deque
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.interpolate import splev, splrep

from inla_core.integration.design import EDGE, NO_END, REACH, Design, Target
from inla_core.integration.peak import Peak
from inla_core.latent.field import failure
from inla_core.numerics.arrays import Floats
from inla_core.numerics.marginals import Tabulated

DROP = 10.0
"""How far the log integrand must fall. For a Gaussian, 10⁻⁵ of the mass lies beyond."""
_STEP_IN_SDS, _LONGEST_STEP = 0.7, 0.9
"""The first distance between points at the centre, in sds and at most in θ."""
_STEP_ERROR = 1e-4
"""The relative error that the step may leave in an integral."""
_WIDTH_IN_SDS = 4.0
"""Steps begin to widen at about this distance from the centre."""
_MOST_POINTS = 60_000
_NO_WIDTH = "a hyperparameter's prior is too narrow or too far away to integrate over"


def on_lattice(target: Target, peaks: Sequence[Peak]) -> Design:
    """The design of a model with one hyperparameter, or none. The first peak is its centre."""
    if not len(peaks[0].theta):
        return Design(np.zeros((1, 0)), np.zeros(1), [peaks[0].node], _no_marginal)
    lattice = _Lattice(target, peaks[0])
    for peak in peaks[1:]:
        lattice.take_in(peak)
    lattice.fill()
    while (error := lattice.step_error()) > _STEP_ERROR:
        lattice.halve()
    places = sorted(lattice.nodes)
    theta, log_volume = np.array([lattice.place(k) for k in places]).T
    if len(set(theta.tolist())) < 3:
        raise failure(target.model, [theta[0]], _NO_WIDTH)
    nodes = [lattice.nodes[k] for k in places]
    for node in nodes:
        node.state = None
    marginal = partial(_marginal, lattice.centre, lattice.width, lattice.step * np.array(places))
    warnings = target.tail_warnings([0] if lattice.cut_short else [])
    return Design(theta[:, None], log_volume, nodes, marginal, warnings, error)


class _Lattice:
    def __init__(self, target: Target, peak: Peak):
        sd = float(peak.curvature[0, 0]) ** -0.5
        self.target, self.nodes, self.cut_short = target, {0: peak.node}, False
        self.centre, self.width = float(peak.theta[0]), _WIDTH_IN_SDS * sd
        self.step = min(_STEP_IN_SDS * sd, _LONGEST_STEP) / self.width

    def place(self, k: int) -> tuple[float, float]:
        """θ at point k, and the log of the length that it stands for."""
        length = self.width * self.step * math.cosh(k * self.step)
        return self.centre + self.width * math.sinh(k * self.step), math.log(length)

    def take_in(self, peak: Peak) -> None:
        """Evaluate every point from the centre to another mode, at a step that can show it."""
        theta, sd = float(peak.theta[0]), float(peak.curvature[0, 0]) ** -0.5
        while self.step * math.hypot(self.width, theta - self.centre) > 2 * sd:
            self.halve()
        direction, k = 1 if theta > self.centre else -1, 0
        while direction * (theta - self.place(k)[0]) > 0:
            k += direction
            if k not in self.nodes:
                self._evaluate(k, direction)

    def halve(self) -> None:
        self.step, self.nodes = self.step / 2, {2 * k: node for k, node in self.nodes.items()}
        self.fill()

    def fill(self) -> None:
        """Evaluate the neighbours of each point where the density, or σ's moment, is alive."""
        # θ = −2 log σ, so the moment of σᵖ adds −pθ/2 to the log density.
        queue, tilt = deque(self.nodes), -float(self.target.powers[0]) / 2
        top = tilted_top = -math.inf
        while queue:
            k = queue.popleft()
            theta, log_length = self.place(k)
            mass, distance = log_length + self.nodes[k].log_density, abs(theta - self.centre)
            top, tilted_top = max(top, mass), max(tilted_top, mass + tilt * theta)
            alive = mass > top - DROP
            if alive and (distance > REACH or len(self.nodes) > _MOST_POINTS):
                raise failure(self.target.model, [theta], NO_END)
            if not alive and mass + tilt * theta > tilted_top - DROP:
                alive = distance < EDGE
                self.cut_short |= not alive
            for direction in (-1, 1) if alive else ():
                if k + direction not in self.nodes:
                    self._evaluate(k + direction, direction)
                    queue.append(k + direction)

    def _evaluate(self, k: int, direction: int) -> None:
        """Start from the neighbours' states: their mean, or a polynomial through the last three."""
        line = [self.nodes.get(k + direction * steps) for steps in (-1, -2, -3, 1)]
        last, back, further, beyond = [node.state if node else None for node in line]
        assert last is not None
        start: Floats
        if beyond is not None:
            start = (last + beyond) / 2
        elif back is None:
            start = last
        else:
            start = 2 * last - back if further is None else 3 * (last - back) + further
        self.nodes[k] = self.target(np.array(self.place(k)[:1]), start)

    def step_error(self) -> float:
        """Where the log integrand has second difference −κ, the rule errs by about exp(−2π²/κ)."""
        masses = {k: self.place(k)[1] + node.log_density for k, node in self.nodes.items()}
        top, error = max(masses.values()), 0.0
        for k, mass in masses.items():
            if k - 1 in masses and k + 1 in masses:
                bend = abs(masses[k - 1] - 2 * mass + masses[k + 1]) + 1e-9
                error += math.exp(mass - top - 2 * math.pi**2 / bend)
        return error / sum(math.exp(mass - top) for mass in masses.values())


def _no_marginal(axis: int, weights: Floats) -> Tabulated:
    raise IndexError("the model has no hyperparameter")


def _marginal(centre: float, width: float, t: Floats, axis: int, weights: Floats) -> Tabulated:
    t, weights = t[weights > 1e-25], weights[weights > 1e-25]
    theta = centre + width * np.sinh(t)
    return Tabulated(theta, weights, partial(_table, centre, width, t, weights))


def _table(centre: float, width: float, t: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The density on a fine grid, by a spline through the points' log weights."""
    fine = np.linspace(t[0], t[-1], max(400, 8 * len(t)))
    log_density = splev(fine, splrep(t, np.log(weights), k=min(3, len(t) - 1)))
    # Across a valley whose points were too light to keep, the spline could swing far up.
    log_density = np.minimum(log_density, np.interp(fine, t, np.log(weights)) + 1)
    return centre + width * np.sinh(fine), np.exp(log_density) / np.cosh(fine)
