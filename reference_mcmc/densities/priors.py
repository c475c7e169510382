"""The prior density of θ on the internal scale, with the Jacobian up to a constant."""

import math
from collections.abc import Callable
from itertools import combinations
from typing import Any, NamedTuple

import pymc as pm
import pytensor.tensor as pt

from inla_core import LKJ, PC, Exponential, Gamma, HalfNormal, HalfT, Model, Normal, Wishart
from inla_core.model.scales import split_name
from reference_mcmc.densities.private import Tensor, once

_POWERS = {"prec": 1.0, "sd": -0.5, "var": -1.0, "size": 1.0}
"""Each positive quantity is exp(power × θ)."""


class Piece(NamedTuple):
    """One kind of prior.

    Attributes:
        numbers: From a prior to its numbers, which are data to the compiled model.
        density: From the quantity's name, the θ that it covers and the numbers, to the log density.
    """

    numbers: Callable[[Any], list[float]]
    density: Callable[[str, list[Tensor], Tensor], Tensor]


def normal(value: Tensor, mean: Tensor, sd: Tensor) -> Tensor:
    return pt.sum(pm.logp(pm.Normal.dist(mean, once(pt.as_tensor(sd))), value))


def _log_gamma(log_value: Tensor, shape: Tensor, rate: Tensor) -> Tensor:
    """The density of the log of a gamma variable."""
    return pm.logp(pm.Gamma.dist(alpha=shape, beta=rate), pt.exp(log_value)) + log_value


def hyperpriors(model: Model) -> list[tuple[str, Any]]:
    return [item for item in model.priors.items() if item[0] not in model.fixed_names]


def regressions(theta: list[Tensor], width: int) -> tuple[list[list[Tensor]], list[Tensor]]:
    """Of each of a level's effects on those before it: the slopes, and the log precision left.

    θ has each effect's log precision, and then the logit of each pair's partial correlation given
    the effects before both. Each pair adds to the later effect a multiple of what is left of the
    earlier one.
    """
    slopes: list[list[Tensor]] = [[] for _ in range(width)]
    left = theta[:width]
    for (first, later), logit in zip(combinations(range(width), 2), theta[width:], strict=True):
        slope = once(pt.tanh(logit / 2) * pt.exp((left[first] - left[later]) / 2))
        earlier = zip(slopes[later], slopes[first], strict=True)
        slopes[later] = [*(own - slope * other for own, other in earlier), slope]
        left[later] += 2 * pt.log(pt.cosh(logit / 2))
    return slopes, left


def _wishart(quantity: str, theta: list[Tensor], numbers: Tensor) -> Tensor:
    """Bartlett's decomposition: two gamma precisions, and a normal regression slope."""
    df, first_rate, second_rate = numbers[0], numbers[1], numbers[2]
    (_, (slope,)), (_, residual) = regressions(theta, 2)
    return (
        _log_gamma(theta[0], (df - 1) / 2, first_rate / 2)
        + _log_gamma(residual, df / 2, second_rate / 2)
        + normal(slope, 0.0, pt.exp(-residual / 2) / pt.sqrt(first_rate))
        + (theta[0] - theta[1]) / 2
    )


def _log_of(quantity: str, theta: list[Tensor]) -> Tensor:
    """The log of a positive quantity, such as `sd[id]`, from its θ."""
    return _POWERS[split_name(quantity)[0]] * theta[0]


def _gamma(quantity: str, theta: list[Tensor], numbers: Tensor) -> Tensor:
    return _log_gamma(_log_of(quantity, theta), numbers[0], numbers[1])


def _normal(quantity: str, theta: list[Tensor], numbers: Tensor) -> Tensor:
    return normal(theta[0], numbers[0], numbers[1])


def _half_normal(quantity: str, theta: list[Tensor], numbers: Tensor) -> Tensor:
    log_sd = _log_of(quantity, theta)
    return pm.logp(pm.HalfNormal.dist(sigma=numbers[0]), pt.exp(log_sd)) + log_sd


def _half_t(quantity: str, theta: list[Tensor], numbers: Tensor) -> Tensor:
    log_sd = _log_of(quantity, theta)
    return pm.logp(pm.HalfStudentT.dist(numbers[0], sigma=numbers[1]), pt.exp(log_sd)) + log_sd


def _lkj(quantity: str, theta: list[Tensor], numbers: Tensor) -> Tensor:
    """The partial correlations of a C-vine are independent betas on (−1, 1).

    Their shape falls by ½ with each effect that is given (Lewandowski, Kurowicka and Joe 2009).
    """
    width, density = math.ceil(math.sqrt(2 * len(theta))), 0.0
    for (given, _), logit in zip(combinations(range(width), 2), theta, strict=True):
        shape, share = numbers[0] + (width - 2 - given) / 2, pt.sigmoid(logit)
        density += pm.logp(pm.Beta.dist(shape, shape), share) + logit - 2 * pt.softplus(logit)
    return density


PRIORS: dict[type, Piece] = {
    Normal: Piece(lambda prior: [prior.mean, prior.var**0.5], _normal),
    Gamma: Piece(lambda prior: [prior.shape, prior.rate], _gamma),
    Exponential: Piece(lambda prior: [1.0, prior.rate], _gamma),
    Wishart: Piece(lambda prior: [prior.df, *prior.inverse_scale], _wishart),
    LKJ: Piece(lambda prior: [prior.eta], _lkj),
    HalfNormal: Piece(lambda prior: [prior.sd], _half_normal),
    HalfT: Piece(lambda prior: [prior.df, prior.scale], _half_t),
    PC: Piece(lambda prior: [1.0, -math.log(prior.probability) / prior.upper], _gamma),
}
