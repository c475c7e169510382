"""The points on which units are tabulated and factors are integrated, in sds under q.

Both are trapezoid rules, whose error falls exponentially with the step. The step is a continuous
function of θ, and a point fades out as it nears the rule's edge, so no result jumps with θ.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from inla_core.numerics.arrays import Floats

_STEP_IN_SDS, _STEP_IN_ETA, _LEAST_STEP = 0.8, 1.5, 0.1
"""A step must resolve the Gaussian and the likelihood's bend. The least one bounds the cost."""
_REACH = (5.0, 7.5)
"""In sds, for narrow and for wide rows: a level of all zeros has a far longer tail than q."""
_COARSEST, _FINEST = (0.0, 1.3, 1.35, 1.4), (0.0, 0.4, 0.9, 1.25)
"""The bounds of a factor's step in 1 to 4 dimensions. The finest keeps to about 1,000 points."""
_FURTHEST = (7.5, 6.5, 5.8, 5.5)
"""The most reach in 1 to 4 dimensions, for the same reason."""


class Rule(NamedTuple):
    """An integral over a standard normal.

    Attributes:
        step: The distance between points.
        points: Shaped (dimension, point).
        fade: 1 for every point but those within a step of the edge.
        weights: They include the density and the fade, and sum to 1.
    """

    step: float
    points: Floats
    fade: Floats
    weights: Floats


def rule(sds: Floats, dimensions: int) -> Rule:
    """The rule in that many dimensions, for rows whose η have these `sds`."""
    wide = float(np.mean(np.square(np.square(np.square(sds))))) ** 0.125
    reach = _REACH[0] + (_REACH[1] - _REACH[0]) * math.tanh(wide / 3)
    if dimensions == 1:
        step = max(1 / math.hypot(1 / _STEP_IN_SDS, wide / _STEP_IN_ETA), _LEAST_STEP)
        reach += step
    else:
        step = 1 / math.hypot(1 / _COARSEST[dimensions - 1], wide / (2 * _STEP_IN_ETA))
        step, reach = max(step, _FINEST[dimensions - 1]), min(reach, _FURTHEST[dimensions - 1])
    lattice, lengths = _lattice(dimensions, math.ceil(reach / step))
    inside = lengths < reach / step
    fade = np.minimum(reach / step - lengths[inside], 1.0)
    weights = fade * np.exp(-((step * lengths[inside]) ** 2) / 2)
    points = np.ascontiguousarray(step * lattice[:, inside])
    return Rule(step, points, fade, weights / weights.sum())


@lru_cache(maxsize=128)
def _lattice(dimensions: int, radius: int) -> tuple[Floats, Floats]:
    """Points with a step of 1 that cover a ball, and their lengths.

    Beyond two dimensions a body-centred lattice is as accurate as a cubic one, with fewer points.
    """
    cube = np.indices((2 * radius + 1,) * dimensions).reshape(dimensions, -1) - float(radius)
    if dimensions > 2:
        cube = math.sqrt(2) * np.hstack([cube, cube + 0.5])
    lengths = np.linalg.norm(cube, axis=0)
    return cube[:, lengths <= radius], lengths[lengths <= radius]
