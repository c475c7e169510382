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


def calibrated(weights: Floats, features: Floats, wanted: Floats) -> Floats:
    """Positive weights near `weights`, under which the columns of `features` have `wanted` means.

    This is the survey statistician's regression estimator (Deville and Särndal 1992), applied a few
    times over with each factor kept above a tenth. A slight ridge gives up on what cannot be had.
    """
    for _ in range(3):
        weights = weights / weights.sum()
        means = weights @ features
        gaps = features - means
        slopes = np.linalg.solve(
            gaps.T * weights @ gaps + 1e-5 * np.eye(len(means)), wanted - means
        )
        factors = 1 + gaps @ slopes
        weights = weights * np.maximum(factors, 0.1)
        if factors.min() > 0.1:
            break
    return weights / weights.sum()
