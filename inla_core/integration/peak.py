"""The mode of θ and the curvature there, by Newton steps on finite differences."""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from inla_core.integration.design import Target
from inla_core.latent.field import failure
from inla_core.latent.node import Node
from inla_core.model.hyperprior import initial_theta
from inla_core.numerics.arrays import Floats

REACH = 60.0
"""How far from its start θ is followed: a factor of e³⁰ in σ."""
_LONGEST_STEP, _WIDEST_DIFFERENCE, _WIDEST_SD = 2.0, 0.4, 3.0


class Peak(NamedTuple):
    theta: Floats
    node: Node
    curvature: Floats
    """Positive definite, with no sd above _WIDEST_SD."""


def _height(node: Node) -> float:
    return node.log_evidence + node.log_prior


def _differences(
    target: Target, theta: Floats, node: Node, steps: Floats
) -> tuple[Floats, Floats, list[Floats]]:
    """The gradient, minus the Hessian, and how far each step moves the state."""
    assert node.state is not None
    moves, centre = np.diag(steps), _height(node)
    up, down = np.zeros(len(theta)), np.zeros(len(theta))
    shifts: list[Floats] = []
    for axis, move in enumerate(moves):
        above = target(theta + move, node.state)
        assert above.state is not None
        shifts.append(above.state - node.state)
        up[axis] = _height(above) - centre
        down[axis] = _height(target(theta - move, node.state - shifts[axis])) - centre
    curvature = np.diag(-up - down)
    for a, b in combinations(range(len(theta)), 2):
        both = _height(target(theta + moves[a] + moves[b], node.state + shifts[a] + shifts[b]))
        curvature[a, b] = curvature[b, a] = up[a] + up[b] - (both - centre)
    return (up - down) / (2 * steps), curvature / steps / steps[:, None], shifts


def _foretold(rise: float, step: Floats, gradient: Floats, curvature: Floats) -> bool:
    """Whether a step ended within half an sd of the peak, with a curvature that still serves.

    Over s sds, a miss m in the quadratic's rise means a cubic term that adds 3m/s to the slope and
    6m/s² to the curvature.
    """
    length, promised = math.sqrt(step @ curvature @ step), float(step @ gradient)
    miss = abs(rise - promised + length**2 / 2)
    return abs(promised - length**2) + 3 * miss < length / 2 and 6 * miss < length**2 / 4


def find_peak(target: Target, start: Floats | None = None) -> Peak:
    """The peak need only be roughly right, since the integration explores from it."""
    theta = start = initial_theta(target.model) if start is None else start
    node = target(theta, None)
    if not len(theta):
        return Peak(theta, node, np.zeros((0, 0)))
    steps = np.full(len(theta), _WIDEST_DIFFERENCE)
    for _ in range(300):
        gradient, curvature, shifts = _differences(target, theta, node, steps)
        values, vectors = np.linalg.eigh(curvature)
        values = np.maximum(np.abs(values), _WIDEST_SD**-2)
        curvature, step = vectors * values @ vectors.T, vectors @ (gradient @ vectors / values)
        wanted = np.minimum(curvature.diagonal() ** -0.5, _WIDEST_DIFFERENCE)
        settled = (steps < 2.5 * wanted).all()
        if settled and step @ gradient < 0.25:
            return Peak(theta, node, curvature)
        step *= _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
        for _ in range(6):
            trial = target(theta + step, node.state + np.tensordot(step / steps, shifts, 1))
            if (rise := _height(trial) - _height(node)) > 0:
                if settled and len(theta) == 1 and _foretold(rise, step, gradient, curvature):
                    return Peak(theta + step, trial, curvature)
                theta, node = theta + step, trial
                break
            step /= 2
        else:
            if settled:
                return Peak(theta, node, curvature)
        steps = wanted
        if np.abs(theta - start).max() > REACH:
            break
    raise failure(
        target.model,
        theta.tolist(),
        "the hyperparameters have no mode. The data may be fitted exactly, or leave a variance to "
        "a prior that is too vague. The search stopped",
    )
