"""The prior of θ on the internal scale, Jacobians included, and the tails that it leaves."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from inla_core.model import Model
from inla_core.model.families import FAMILIES
from inla_core.model.priors import Exponential, Gamma, Normal, Wishart
from inla_core.model.scales import SCALES, Scale, derived_names, split_name
from inla_core.model.terms import Term
from inla_core.numerics.arrays import Floats

_POWERS = {"prec": 1.0, "sd": -0.5, "var": -1.0}
"""Each positive quantity is exp(power × log precision)."""


def _normal(prior: Normal, axis: int, theta: Sequence[float]) -> float:
    return -0.5 * ((theta[axis] - prior.mean) ** 2 / prior.var + math.log(2 * math.pi * prior.var))


def _gamma(prior: Gamma | Exponential, power: float, axis: int, theta: Sequence[float]) -> float:
    scaled = power * theta[axis] + math.log(prior.rate)
    jacobian = math.log(abs(power))
    return prior.shape * scaled - math.exp(min(scaled, 700)) - math.lgamma(prior.shape) + jacobian


def _wishart(prior: Wishart, axis: int, theta: Sequence[float]) -> float:
    """The Jacobian from the precision matrix P to θ is |P|³ (τ₀τ₁)^(−3/2) (1 − ρ²)/2."""
    first, second, logit_cor = theta[axis : axis + 3]
    df, (first_rate, second_rate) = prior.df, prior.inverse_scale
    inflation = math.cosh(logit_cor / 2) ** 2
    trace = inflation * (first_rate * math.exp(first) + second_rate * math.exp(second))
    constant = df / 2 * math.log(first_rate * second_rate / 4) - math.log(2 * math.sqrt(math.pi))
    constant -= math.lgamma(df / 2) + math.lgamma((df - 1) / 2)
    return constant + df / 2 * (first + second) + (df + 1) / 2 * math.log(inflation) - trace / 2


class Hyperprior:
    def __init__(self, model: Model):
        names = model.hyperparameters
        self._parts: list[Callable[[Sequence[float]], float]] = []
        self.modes = np.zeros(len(names))
        """Where the prior of each θ peaks."""
        self.tails = np.full(len(names), np.inf)
        """For each log precision, the a in P(σ > s) ~ s⁻ᵃ."""
        for quantity, prior in model.priors.items():
            if quantity in model.fixed_names:
                continue
            kind, label = split_name(quantity)
            if isinstance(prior, Wishart):
                axis = names.index(f"logit_cor[{label}]") - 2
                self._parts.append(partial(_wishart, prior, axis))
                self.modes[axis : axis + 2] = np.log((prior.df - 1) / np.array(prior.inverse_scale))
                self.tails[axis : axis + 2] = prior.df - 1
            elif isinstance(prior, Normal):
                self._parts.append(partial(_normal, prior, axis := names.index(quantity)))
                self.modes[axis] = prior.mean
            else:
                axis = names.index(f"log_prec[{label}]")
                self._parts.append(partial(_gamma, prior, _POWERS[kind], axis))
                self.modes[axis] = math.log(prior.shape / prior.rate) / _POWERS[kind]
                self.tails[axis] = 2 * prior.shape if kind == "prec" else np.inf

    def log_density(self, theta: Sequence[float]) -> float:
        return sum(part(theta) for part in self._parts)


def tail_indices(model: Model) -> Floats:
    """For each θ, the power of σ from which posterior moments are infinite; inf if none is.

    As σ grows, a level's likelihood falls like 1/σ if its rows bound the effect on both sides, and
    levels off if they do not. The posterior's tail is the prior's, times 1/σ for each bound level.
    """
    priors, family = Hyperprior(model).tails, FAMILIES[model.family]
    below, above = family.bounded(model.response, model.trials)
    effects = {
        axis: (term, column)
        for term, span in zip(model.terms, model.theta_spans, strict=True)
        for axis, column in enumerate(term.values.T, span.start)
        if np.isfinite(priors[axis])
    }
    indices = priors.copy()
    indices[len(indices) - len(family.hyperparameters) :] += len(model.response)
    for axis, (term, column) in effects.items():
        indices[axis] += _bound_levels(term, column, below, above)
    # An effect with no bound level can explain every row that it enters. Any other σ can grow
    # along with its own, held back by the remaining rows alone.
    for free in [axis for axis in effects if indices[axis] == priors[axis]]:
        remaining = effects[free][1] == 0
        for axis, (term, column) in effects.items():
            bound = _bound_levels(term, column * remaining, below, above)
            indices[axis] = min(indices[axis], priors[axis] + priors[free] + bound)
    return indices


def _bound_levels(term: Term, column: Floats, below: np.ndarray, above: np.ndarray) -> int:
    """How many levels have rows that bound their effect on `column` on both sides."""
    rising, falling = column > 0, column < 0
    bound = np.zeros((2, len(term.levels)), dtype=bool)
    bound[0, term.index[rising & below | falling & above]] = True
    bound[1, term.index[rising & above | falling & below]] = True
    return int(bound.all(axis=0).sum())


def derived_tails(model: Model) -> dict[str, tuple[str, Scale, float]]:
    """For each parameter on another scale: its θ's name, the scale, and that θ's tail index."""
    return {
        name: (internal, SCALES[key], tail)
        for internal, tail in zip(model.hyperparameters, tail_indices(model).tolist(), strict=True)
        for name, key in derived_names(internal).items()
    }


def initial_theta(model: Model) -> Floats:
    """No correlation, and each effect about one unit of the link's scale."""
    _, unit = FAMILIES[model.family].link_scale(model.response, model.trials, model.offset)
    theta = np.full(len(model.hyperparameters), -2 * math.log(unit))
    for term, span in zip(model.terms, model.theta_spans, strict=True):
        squares = np.mean(term.values**2, axis=0)
        theta[span.start : span.start + len(squares)] += np.log(np.where(squares > 0, squares, 1))
        theta[span.start + len(squares) : span.stop] = 0.0
    return theta
