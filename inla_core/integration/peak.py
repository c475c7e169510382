"""One mode of θ and the curvature there, by Newton steps on finite differences.

The search leaves out any copula correction, which can raise false modes. It need only be roughly
right, since the integration explores outward from where it ends.
"""

import math
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from inla_core.integration.design import REACH, Target
from inla_core.latent.field import failure
from inla_core.latent.node import Node
from inla_core.numerics.arrays import Floats

_LONGEST_STEP = 2.0
"""In θ. The log density is far from quadratic over a factor of e in σ."""
_WIDEST_DIFFERENCE = 0.4
"""In θ. Differences span one sd if that is less, so that the fits' own noise does not show."""
_WIDEST_SD = 3.0
"""Where the log density is flat or convex, its curvature is taken to give this sd."""
_CLOSE = 0.25
"""The search ends when the squared length of Newton's step, in sds, is under this for each θ."""
_FAR = 2.0
"""While it is over this for each θ, steps go without the cross derivatives, which are most of
the cost."""
_MOST_STEPS, _MOST_PLAIN_STEPS, _HALVINGS = 300, 8, 6
_NO_MODE = (
    "the hyperparameters have no mode. The data may be fitted exactly, or leave a variance to a "
    "prior that is too vague. The search stopped"
)


class Peak(NamedTuple):
    """A mode: its θ, the method's answer there, and a positive definite curvature."""

    theta: Floats
    node: Node
    curvature: Floats


def height(node: Node) -> float:
    """The log posterior density, without any correction."""
    return node.log_evidence + node.log_prior


class _Differences:
    """The gradient and curvature at θ, over `steps`; and how far each step moves the state."""

    def __init__(self, target: Target, theta: Floats, node: Node, steps: Floats):
        assert node.state is not None
        self._state, self._steps, moves = node.state, steps, np.diag(steps)
        self._rise = lambda move, shift: target(theta + move, self._state + shift)
        self._centre, above = height(node), [self._rise(move, 0.0) for move in moves]
        self._shifts = [each.state - self._state for each in above]  # type: ignore[operator]
        below = [self._rise(-move, -shift) for move, shift in zip(moves, self._shifts, strict=True)]
        self._up, down = (
            np.array([list(map(height, side)) for side in (above, below)]) - self._centre
        )
        self.gradient = (self._up - down) / (2 * steps)
        self.curvature = np.diag((-self._up - down) / steps**2)

    def add_cross_derivatives(self) -> None:
        moves, up, steps = np.diag(self._steps), self._up, self._steps
        for a, b in combinations(range(len(steps)), 2):
            both = height(self._rise(moves[a] + moves[b], self._shifts[a] + self._shifts[b]))
            bend = up[a] + up[b] - (both - self._centre)
            self.curvature[a, b] = self.curvature[b, a] = bend / (steps[a] * steps[b])

    def newton(self) -> tuple[Floats, Floats]:
        """The curvature, made positive definite, and Newton's step under it."""
        values, vectors = np.linalg.eigh(self.curvature)
        values = np.maximum(np.abs(values), _WIDEST_SD**-2)
        return vectors * values @ vectors.T, vectors @ (self.gradient @ vectors / values)

    def state_after(self, step: Floats) -> Floats:
        pairs = zip(step / self._steps, self._shifts, strict=True)
        return sum((share * shift for share, shift in pairs), self._state)


def _foretold(rise: float, step: Floats, gradient: Floats, curvature: Floats) -> bool:
    """Whether a step ended within half an sd of the peak, with a curvature that still serves.

    Over s sds, a miss m in the quadratic's rise means a cubic term that adds 3m/s to the slope and
    6m/s² to the curvature.
    """
    length, promised = math.sqrt(step @ curvature @ step), float(step @ gradient)
    miss = abs(rise - promised + length**2 / 2)
    return abs(promised - length**2) + 3 * miss < length / 2 and 6 * miss < length**2 / 4


def find_peak(
    target: Target,
    start: Floats,
    node: Node | None = None,
    give_up: Callable[[Floats], bool] = lambda theta: False,
) -> Peak:
    """The mode that Newton's method reaches from `start`.

    Args:
        target: The posterior of θ.
        start: The first θ.
        node: The target's answer there, if it is known.
        give_up: The search ends early at any θ for which this is true.
    """
    theta, node, count = start, node or target(start, None), len(start)
    if not count:
        return Peak(theta, node, np.zeros((0, 0)))
    steps, whole = np.full(count, _WIDEST_DIFFERENCE), count == 1
    for taken in range(_MOST_STEPS):
        around = _Differences(target, theta, node, steps)
        curvature, step = around.newton()
        whole = whole or step @ around.gradient < _FAR * count or taken >= _MOST_PLAIN_STEPS
        if whole and count > 1:
            around.add_cross_derivatives()
            curvature, step = around.newton()
        wanted = np.minimum(curvature.diagonal() ** -0.5, _WIDEST_DIFFERENCE)
        settled = whole and (steps < 2.5 * wanted).all()
        if settled and step @ around.gradient < _CLOSE * count:
            return Peak(theta, node, curvature)
        step *= _LONGEST_STEP / np.maximum(
            np.abs(step).max() if whole else np.abs(step), _LONGEST_STEP
        )
        for _ in range(_HALVINGS):
            trial = target(theta + step, around.state_after(step))
            if (rise := height(trial) - height(node)) > 0:
                theta, node = theta + step, trial
                foretold = settled and _foretold(rise, step, around.gradient, curvature)
                if foretold or give_up(theta):
                    return Peak(theta, node, curvature)
                break
            step /= 2
        else:
            if settled:
                return Peak(theta, node, curvature)
        steps = wanted
        if np.abs(theta - start).max() > REACH:
            break
    raise failure(target.model, theta.tolist(), _NO_MODE)
