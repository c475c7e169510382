"""Each kind of term: its effects as a function of noise, and their density with the Jacobian.

A piece takes, for each effect, the `noise` in which the chains move and the `pull` of its Gaussian
stand-in; the term's part of θ; the stand-in's `information`; and the number of levels.
`coordinates.py` explains the stand-ins.
"""

import numpy as np
import pytensor.tensor as pt

from inla_core import AR1, Grouped
from reference_mcmc.densities.priors import normal, regression
from reference_mcmc.densities.private import Tensor, once

Effects = tuple[list[Tensor], Tensor]


def _spread(precision: Tensor) -> Tensor:
    return once(1 / once(pt.sqrt(precision)))


def _grouped(noise: Tensor, theta: Tensor, information: Tensor, pull: Tensor, size: int) -> Effects:
    """u = P⁻¹ pull + chol(P)⁻ᵀ noise for each level, with P = prior precision + information."""
    first_sd = pt.exp(-theta[0] / 2)
    if len(noise) == 1:
        spread = _spread(pt.exp(theta[0]) + information[0])
        effect = once((pull[0] * spread + noise[0]) * spread)
        return [effect], normal(effect, 0.0, first_sd) + pt.sum(pt.log(spread))
    slope, residual = regression(theta)
    slope, tight = once(slope), once(pt.exp(residual))
    second_spread = _spread(tight + information[2])
    link = once((information[1] - slope * tight) * second_spread)
    first_spread = _spread(once(pt.exp(theta[0]) + slope**2 * tight) + information[0] - link**2)
    second_pull = pull[1] * second_spread
    first = once(((pull[0] - link * second_pull) * first_spread + noise[0]) * first_spread)
    second = once((second_pull - link * first + noise[1]) * second_spread)
    density = normal(first, 0.0, first_sd) + normal(second, slope * first, pt.exp(-residual / 2))
    return [first, second], density + pt.sum(pt.log(first_spread * second_spread))


def _ar1(noise: Tensor, theta: Tensor, information: Tensor, pull: Tensor, size: int) -> Effects:
    """uₜ is drawn towards ρuₜ₋₁ by the prior and towards its data by their information."""
    cor, marginal_sd = pt.tanh(theta[1] / 2), pt.exp(-theta[0] / 2)
    shrink = np.arange(size) > 0
    sd = marginal_sd / pt.switch(shrink, pt.cosh(theta[1] / 2), 1.0)
    spread = _spread(sd**-2 + information[0])
    effect = (pull[0] * spread + noise[0]) * spread
    carry = cor * (spread / sd) ** 2
    # The recursion uₜ += carryₜ uₜ₋₁, in log₂(size) vector steps.
    lag = 1
    while lag < size:
        effect = pt.inc_subtensor(effect[lag:], carry[lag:] * effect[:-lag])
        carry = pt.set_subtensor(carry[lag:], carry[lag:] * carry[:-lag])
        lag *= 2
    mean = pt.concatenate([pt.zeros(1), cor * effect[:-1]])
    return [effect], normal(effect, mean, sd) + pt.sum(pt.log(spread))


TERMS = {Grouped: _grouped, AR1: _ar1}
