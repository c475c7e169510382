"""What a finite number of draws does to a method's scores: their Monte Carlo errors, and ranks.

With n effective draws of sd s and kurtosis κ, a mean is off by s/√n, a log variance by
√((κ − 1)/n), and the probability at the p-quantile by √(p(1 − p)/n).
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from experiments.metrics import ENDS, Target
from inla_core import Model
from inla_core.model.scales import SCALES, split_name
from inla_core.numerics.arrays import Floats
from inla_core.numerics.marginals import Marginal, Sampled
from inla_core.posterior.rescaled import Rescaled

_FEWEST_EFFECTIVE = 100
"""A sampler that is stuck has a huge error, and must not be excused all of it."""
_SPAN = 3
"""The reference's mass is read this many errors either side of a quantile, to smooth its noise."""


def draws_of(marginal: Callable[[str], Marginal], model: Model, name: str) -> Floats | None:
    """The draws behind a parameter's marginal, in their order. None if it is not from draws."""
    found = marginal(name)
    if isinstance(found, Sampled):
        return found.draws
    if not isinstance(found, Rescaled):
        return None
    kind, label = split_name(name)
    internal = draws_of(marginal, model, f"{SCALES[kind].internal}[{label}]")
    with np.errstate(over="ignore"):
        return None if internal is None else SCALES[kind].forward(internal)


def rank(marginal: Marginal, draws: Floats | None, truth: float, uniform: float) -> float:
    """The posterior's mass below the truth, which is uniform over data sets drawn from the prior.

    Among n draws the truth has one of n + 1 places. `uniform` spreads it evenly over its place,
    so that the rank is exactly uniform however few the draws.
    """
    if draws is None:
        return float(marginal.cdf(truth))
    return (int((draws < truth).sum()) + uniform) / (len(draws) + 1)


def effective_size(values: Floats) -> float:
    """The number of independent draws that these are worth, by Geyer's initial positive sequence.

    ArviZ would take longer to load than most fits take.
    """
    size = len(values)
    spectrum = np.abs(fft.rfft(values - values.mean(), 2 * size)) ** 2
    covariances = fft.irfft(spectrum)[: size - size % 2]
    if not covariances[0] > 0:
        return size
    pairs = covariances.reshape(-1, 2).sum(axis=1) / covariances[0]
    time = 2 * pairs[np.logical_and.accumulate(pairs > 0)].sum() - 1
    return max(size / max(time, 1), min(size, _FEWEST_EFFECTIVE))


def score_errors(draws: Floats, target: Target) -> list[float]:
    """The standard errors of bias, log variance_ratio, coverage, wasserstein and tail."""
    # Draws that were sorted have lost their order, and can only be taken as independent.
    steps = np.diff(draws)
    ordered = (steps >= 0).all() or (steps <= 0).all()
    size: Callable[[Floats], float] = len if ordered else effective_size
    with np.errstate(all="ignore"):
        squares = (draws - draws.mean()) ** 2
        mean = float(np.sqrt(squares.mean() / size(draws)) / target.sd)
        variance = float(np.sqrt((squares / squares.mean()).var() / size(squares)))
        effective = [size((draws <= end).astype(float)) for end in np.quantile(draws, ENDS)]
        reach = _SPAN * np.sqrt(ENDS * (1 - ENDS) / effective)
        below, above = target.cdf(np.quantile(draws, np.clip([ENDS - reach, ENDS + reach], 0, 1)))
    ends = (above - below) / (2 * _SPAN)
    # To first order a distance between quantile functions is no noisier than a mean.
    errors = [mean, variance, math.hypot(*ends[:2]), mean, math.hypot(*ends[2:])]
    return [error if math.isfinite(error) else 0.0 for error in errors]
