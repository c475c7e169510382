"""Weighted points: normalising, moments and resampling."""

import math

import numpy as np

from inla_core.numerics.arrays import Floats


def normalised(log_weights: Floats) -> tuple[Floats, float]:
    """Weights that sum to one, and the log of what they summed to."""
    top = log_weights.max()
    weights = np.exp(log_weights - top)
    total = weights.sum()
    return weights / total, float(top + math.log(total))


def moments(values: Floats, weights: Floats) -> tuple[float, float]:
    """The mean and sd under weights that sum to one."""
    mean = float(weights @ values)
    return mean, math.sqrt(weights @ (values - mean) ** 2)


def choose(weights: Floats, size: int, rng: np.random.Generator) -> np.ndarray:
    """`size` indices in increasing order, each as near to size × its weight times as can be.

    This is systematic resampling: one uniform number places a ladder of equal steps.
    """
    ladder = (np.arange(size) + rng.random()) / size
    return np.minimum(np.searchsorted(np.cumsum(weights), ladder), len(weights) - 1)
