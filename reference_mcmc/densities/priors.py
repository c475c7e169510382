"""The prior density of θ on the internal scale, with the Jacobian up to a constant."""

from collections.abc import Mapping
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from inla_core import Exponential, Gamma, Model, Normal, Wishart
from inla_core.model.scales import split_name
from reference_mcmc.densities.private import Tensor, once

_POWERS = {"prec": 1.0, "sd": -0.5, "var": -1.0}
"""Each positive quantity is exp(power × log precision)."""


def normal(value: Tensor, mean: Tensor, sd: Tensor) -> Tensor:
    return pt.sum(pm.logp(pm.Normal.dist(mean, once(pt.as_tensor(sd))), value))


def _log_gamma(log_value: Tensor, shape: Tensor, rate: Tensor) -> Tensor:
    """The density of the log of a gamma variable."""
    return pm.logp(pm.Gamma.dist(alpha=shape, beta=rate), pt.exp(log_value)) + log_value


def hyperpriors(model: Model) -> list[tuple[str, Any]]:
    return [item for item in model.priors.items() if item[0] not in model.fixed_names]


def regression(theta: list[Tensor]) -> tuple[Tensor, Tensor]:
    """Of the second effect on the first: the slope, and the log precision around it."""
    first, second, logit_cor = theta
    slope = pt.tanh(logit_cor / 2) * pt.exp((first - second) / 2)
    return slope, second + 2 * pt.log(pt.cosh(logit_cor / 2))


def _wishart(quantity: str, named: Mapping[str, Tensor], numbers: Tensor) -> Tensor:
    """Bartlett's decomposition: two gamma precisions, and a normal regression slope."""
    last = list(named).index(f"logit_cor[{split_name(quantity)[1]}]")
    theta = list(named.values())[last - 2 : last + 1]
    df, first_rate, second_rate = numbers[0], numbers[1], numbers[2]
    slope, residual = regression(theta)
    return (
        _log_gamma(theta[0], (df - 1) / 2, first_rate / 2)
        + _log_gamma(residual, df / 2, second_rate / 2)
        + normal(slope, 0.0, pt.exp(-residual / 2) / pt.sqrt(first_rate))
        + (theta[0] - theta[1]) / 2
    )


def _gamma(quantity: str, theta: Mapping[str, Tensor], numbers: Tensor) -> Tensor:
    kind, label = split_name(quantity)
    return _log_gamma(_POWERS[kind] * theta[f"log_prec[{label}]"], numbers[0], numbers[1])


PRIORS: dict[type, tuple[Any, Any]] = {
    Normal: (lambda p: [p.mean, p.var**0.5], lambda q, theta, n: normal(theta[q], n[0], n[1])),
    Gamma: (lambda p: [p.shape, p.rate], _gamma),
    Exponential: (lambda p: [1.0, p.rate], _gamma),
    Wishart: (lambda p: [p.df, *p.inverse_scale], _wishart),
}
"""For each kind of prior: its numbers, and its density from (quantity, θ by name, numbers)."""
