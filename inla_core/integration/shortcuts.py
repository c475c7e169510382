"""R-INLA's designs on θ: a few points over which the fixed effects are mixed.

They are from Rue, Martino and Chopin (2009), sections 3.1 and 6.5. With θ̂ the mode of the
posterior and VΛVᵀ its curvature there, each design is laid out in z, where θ = θ̂ + VΛ^(−½) z.
So z counts sds along the axes of the curvature. A point's weight is its volume times its density.
θ's own marginals, and joint draws, stay those of the full integration.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from itertools import combinations
from operator import xor
from typing import NamedTuple

import numpy as np

from inla_core.errors import FitError, InputError
from inla_core.integration.design import Design, Target
from inla_core.latent.field import failure
from inla_core.latent.node import Node
from inla_core.numerics.arrays import Floats
from inla_core.numerics.weights import normalised

GRID_FALL = 2.5
"""`grid` keeps the points at which the log density has fallen by less than this."""

CCD_RADIUS = 1.1
"""`ccd` has its points this many times √m sds from the mode, for m hyperparameters."""

MOST_GRID_DIMENSIONS, _MOST_GRID_POINTS = 6, 20_000
"""A Gaussian's grid has about 500 points in 6 dimensions, and twice that in 7."""

_NO_PRIOR_MASS = 100.0
"""A flat half axis can throw a point of `ccd` so far that the method fails there. That point has
no weight if its log prior is this far below the mode's."""

_DIFFERENCE = 0.1
"""The step of the central differences, in sds. It leaves an error of about 0.1% in a curvature."""

_CLOSE = 0.01
"""The search ends when Newton's step is shorter than this, in sds."""

_FLATTEST, _MOST_STEPS = 0.05, 50
"""A step may find the curvature no less than this share of the last, so it cannot run away."""


class Axes(NamedTuple):
    """The coordinates z of a posterior of θ.

    Attributes:
        mode: θ̂.
        node: The method's answer there.
        scale: VΛ^(−½), whose columns are one sd along each axis.
    """

    mode: Floats
    node: Node
    scale: Floats

    def theta(self, z: Floats) -> Floats:
        """θ at each row of `z`."""
        return self.mode + z @ self.scale.T


def _slope_and_bend(target: Target, axes: Axes) -> tuple[Floats, Floats]:
    """The gradient of the log density in z, and minus its Hessian, by central differences."""

    def both_ways(z: Floats) -> Floats:
        # A fit from a warm start stops early, which would be noise in a second difference.
        nodes = (target(axes.theta(sign * _DIFFERENCE * z), None) for sign in (1, -1))
        return np.array([node.log_density - axes.node.log_density for node in nodes])

    units = np.eye(len(axes.mode))
    up, down = np.array([both_ways(unit) for unit in units]).T
    bend = np.diag(-up - down)
    for a, b in combinations(range(len(units)), 2):
        diagonal = -both_ways(units[a] + units[b]).sum()
        bend[a, b] = bend[b, a] = (diagonal - bend[a, a] - bend[b, b]) / 2
    return (up - down) / (2 * _DIFFERENCE), bend / _DIFFERENCE**2


def find_axes(target: Target, full: Design) -> Axes:
    """The mode, any correction included, by Newton's method from the highest point of `full`."""
    weights, _ = normalised(full.log_weights())
    spread = np.sqrt(weights @ (full.theta - weights @ full.theta) ** 2)
    start = full.theta[np.argmax([node.log_density for node in full.nodes])]
    axes = Axes(start, target(start, None), np.diag(spread))
    for _ in range(_MOST_STEPS):
        slope, bend = _slope_and_bend(target, axes)
        values, vectors = np.linalg.eigh(bend)
        root = vectors / np.sqrt(np.maximum(np.abs(values), _FLATTEST))
        step = slope @ root
        vectors, sds, _ = np.linalg.svd(axes.scale @ root)
        step /= max(1.0, float(np.linalg.norm(step)))
        while True:
            node = target(theta := axes.theta(root @ step), None)
            close = bool(np.linalg.norm(step) < _CLOSE)
            if close or node.log_density > axes.node.log_density:
                break
            step /= 2
        axes = Axes(theta, node, vectors * sds)
        # The differences were taken on a fair scale only if the curvature in z was near 1.
        if close and values.max() < 1 / _FLATTEST:
            return axes
    raise failure(target.model, axes.mode.tolist(), "the search for the mode of θ did not end")


def composite_directions(dimensions: int) -> Floats:
    """The unit vectors of a central composite design: both ends of each axis, and a cube's corners.

    From 5 dimensions on, the corners are a fraction of resolution V (Sanchez and Sanchez 2005):
    columns of a Hadamard matrix, of which no four or fewer multiply to a constant.
    """
    axial = np.vstack([np.eye(dimensions), -np.eye(dimensions)])
    if dimensions == 1:
        return axial
    columns: list[int] = []
    while len(columns) < dimensions:
        taken = {reduce(xor, few) for size in (1, 2, 3) for few in combinations(columns, size)}
        columns.append(min(set(range(1, len(taken) + 2)) - taken))
    rows = np.arange(2 ** max(columns).bit_length())
    corners = (-1.0) ** np.bitwise_count(rows[:, None] & np.array(columns))
    return np.vstack([axial, corners / math.sqrt(dimensions)])


Mixture = tuple[Floats, list[Node]]
"""Normalised weights, and the method's answer at the point that each belongs to."""

Points = tuple[Floats, Floats, list[Node]]
"""A design's z, its volumes up to a common factor, and the method's answer at each point."""


def _mode(target: Target, axes: Axes) -> Points:
    return np.zeros((1, len(axes.mode))), np.ones(1), [axes.node]


def _grid(target: Target, axes: Axes) -> Points:
    """Whole steps in z, outward from the mode, with equal volumes."""
    origin = (0,) * len(axes.mode)
    kept, seen, queue = {origin: axes.node}, {origin}, deque([origin])
    while queue:
        key = queue.popleft()
        for axis, direction in ((a, d) for a in range(len(key)) for d in (-1, 1)):
            if (new := (*key[:axis], key[axis] + direction, *key[axis + 1 :])) not in seen:
                seen.add(new)
                node = target(axes.theta(np.array(new)), kept[key].state)
                if node.log_density > axes.node.log_density - GRID_FALL:
                    kept[new] = node
                    queue.append(new)
        if len(kept) > _MOST_GRID_POINTS:
            raise failure(target.model, axes.mode.tolist(), "the grid has no end around the mode")
    return np.array(list(kept), dtype=float), np.ones(len(kept)), list(kept.values())


def _ccd(target: Target, axes: Axes, old: bool = False) -> Points:
    """The mode, and points on a sphere whose half axes are stretched to follow the skewness.

    `old` follows R-INLA's older source (commit 00b2bc83) in two details. It measures the
    stretch at z = 2, and with one hyperparameter it gives its three points equal volumes.
    """
    dimensions, probe = len(axes.mode), 2.0 if old else math.sqrt(2)

    def at(z: Floats) -> Node:
        try:
            return target(theta := axes.theta(z), axes.node.state)
        except FitError:
            if target.prior.log_density(theta.tolist()) > axes.node.log_prior - _NO_PRIOR_MASS:
                raise
            return replace(axes.node, log_prior=-math.inf)

    def stretch(unit: Floats) -> float:
        """A Gaussian's log density falls by z²/2. A rise leaves the half axis as it is."""
        fall = axes.node.log_density - at(probe * unit).log_density
        return probe / math.sqrt(2 * fall) if fall > 0 else 1.0

    up, down = np.array([[stretch(unit), stretch(-unit)] for unit in np.eye(dimensions)]).T
    radius = CCD_RADIUS * math.sqrt(dimensions)
    z = radius * composite_directions(dimensions)
    z *= np.where(z > 0, up, down)
    # With these volumes the design has a Gaussian's covariance exactly.
    centre = (CCD_RADIUS**2 - 1) * math.exp(-(radius**2) / 2)
    volumes = np.array([centre, *[1 / len(z)] * len(z)]) / (1 + centre)
    if old and dimensions == 1:
        volumes = np.ones(3)
    return np.vstack([np.zeros(dimensions), z]), volumes, [axes.node, *map(at, z)]


SHORTCUTS: dict[str, Callable[[Target, Axes], Points]] = {
    "ccd": _ccd,
    "ccd-old": partial(_ccd, old=True),
    "grid": _grid,
    "mode": _mode,
}
INTEGRATIONS = ("full", *SHORTCUTS)
"""The values of the option `integration`."""


def integration_option(value: object) -> str:
    """`value`, if it is one of INTEGRATIONS. Otherwise an InputError."""
    if not isinstance(value, str) or value not in INTEGRATIONS:
        raise InputError(f"integration must be one of {', '.join(INTEGRATIONS)}, not {value!r}")
    return value


def shortcut(integration: str, target: Target, full: Design) -> Mixture:
    """The weights and the answers over which the fixed effects are mixed.

    Args:
        integration: One of INTEGRATIONS.
        target: The posterior of θ.
        full: Its full integration, which starts the search for the mode.
    """
    dimensions = full.theta.shape[1]
    if integration_option(integration) == "full" or not dimensions:
        return normalised(full.log_weights())[0], full.nodes
    if integration == "grid" and dimensions > MOST_GRID_DIMENSIONS:
        raise InputError(
            f"integration=grid serves up to {MOST_GRID_DIMENSIONS} hyperparameters, and this model "
            f"has {dimensions}. Use integration=ccd"
        )
    _, volumes, nodes = SHORTCUTS[integration](target, find_axes(target, full))
    return normalised(np.log(volumes) + [node.log_density for node in nodes])[0], nodes
