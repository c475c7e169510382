"""The prior of θ on the internal scale, Jacobians included, and the tails that it leaves."""

import math
from typing import Any

import numpy as np

from inla_core.model import Model
from inla_core.model.scales import POSITIVE, SCALES, Scale, derived_names, split_name
from inla_core.model.terms import Term
from inla_core.numerics.arrays import Floats


class Hyperprior:
    """The joint prior π(θ) of a model: the product of its priors on hyperparameters.

    Attributes:
        modes: Where the prior of each θ peaks.
        spreads: The prior sd of each θ.
        tails: For each log precision, the a in P(σ > s) ~ s⁻ᵃ; inf for a lighter tail.
    """

    def __init__(self, model: Model):
        self._parts, outlines = [], []
        for quantity, prior in list(model.priors.items())[len(model.fixed_names) :]:
            covered = model.covered_by(quantity)
            first = model.hyperparameters.index(covered[0])
            _, power = POSITIVE.get(split_name(quantity)[0], ("", 1.0))
            self._parts.append((prior, slice(first, first + len(covered)), power))
            outlines += prior.outline(len(covered), power)
        self.modes, self.spreads, self.tails = np.reshape(outlines, (-1, 3)).T.copy()

    def log_density(self, theta: Any) -> Any:
        """log π(θ): a float for one point, or an array for points shaped (points, dimensions)."""
        columns: Any = theta.T if isinstance(theta, np.ndarray) else theta
        return sum(prior.log_density(columns[span], power) for prior, span, power in self._parts)

    def draw(self, rng: np.random.Generator) -> Floats:
        """One θ from the prior."""
        parts = (
            prior.draw(span.stop - span.start, power, rng) for prior, span, power in self._parts
        )
        return np.concatenate([np.zeros(0), *parts])


def tail_indices(model: Model) -> Floats:
    """For each θ, the power of σ from which posterior moments are infinite; inf if none is.

    As σ grows, a level's likelihood falls like 1/σ if its rows bound the effect on both sides, and
    levels off if they do not. The posterior's tail is the prior's, times 1/σ for each bound level.
    """
    priors, family = Hyperprior(model).tails, model.likelihood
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
    """How many levels have rows that bound their effect on `column` on both sides.

    They count for no more than the dimensions that the term's constraints leave.
    """
    rising, falling = column > 0, column < 0
    bound = np.zeros((2, len(term.levels)), dtype=bool)
    bound[0, term.index[rising & below | falling & above]] = True
    bound[1, term.index[rising & above | falling & below]] = True
    held = term.constraints()
    return min(int(bound.all(axis=0).sum()), term.size - (0 if held is None else held.shape[0]))


def derived_tails(model: Model) -> dict[str, tuple[str, Scale, float]]:
    """For each parameter on another scale: its θ's name, the scale, and that θ's tail index."""
    return {
        name: (internal, SCALES[key], tail)
        for internal, tail in zip(
            model.reported_hyperparameters, tail_indices(model).tolist(), strict=True
        )
        for name, key in derived_names(internal).items()
    }


def initial_theta(model: Model) -> Floats:
    """Where a search for θ starts: no correlation, and effects of about one unit on the link."""
    _, unit = model.likelihood.link_scale(model.response, model.trials, model.offset)
    theta = np.full(len(model.hyperparameters), -2 * math.log(unit))
    for term, span in zip(model.terms, model.theta_spans, strict=True):
        squares = np.mean(term.values**2, axis=0)
        theta[span.start : span.start + len(squares)] += np.log(np.where(squares > 0, squares, 1))
        theta[span.start + len(squares) : span.stop] = 0.0
    return theta
