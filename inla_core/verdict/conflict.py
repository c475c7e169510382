"""Warnings for where a prior decides an answer against the data.

A posterior can be narrow, and well inside each prior, and still be the priors' doing: with two
columns that nearly agree, independent priors forbid the one combination that the data ask for.
So the fixed effects are fitted again under priors no tighter than the defaults, and compared.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from inla_core.errors import FitError
from inla_core.latent.laplace import Laplace
from inla_core.model import Model
from inla_core.model.defaults import fixed_defaults
from inla_core.model.hyperprior import Hyperprior
from inla_core.model.priors import Normal
from inla_core.model.scales import derived_names
from inla_core.numerics.arrays import Floats
from inla_core.numerics.marginals import Marginals

OVERRULED = 2.0
"""A prior overrules the data if it moves a mean this many sds, out of their own 95% interval."""
_STEP = 1e-4
"""For the slope of log π(θ), by a forward difference."""


def overruled_effects(model: Model, marginals: Marginals) -> dict[str, tuple[float, float]]:
    """The fixed effects that their priors overrule, each with its mean and sd under weak ones."""
    centres, variances = model.fixed_prior()
    moments = [(marginals[name].mean, marginals[name].sd) for name in model.fixed_names]
    means, sds = np.reshape(moments, (-1, 2)).T
    # The priors give at most `share` of the precision in any direction, which bounds their pull.
    share, distance = np.sum(sds**2 / variances), np.sum((means - centres) ** 2 / variances)
    if share < 1 and math.sqrt(share * distance / (1 - share)) < OVERRULED / 2:
        return {}
    scale = model.likelihood.link_scale(model.response, model.trials, model.offset)
    usual, spreads = fixed_defaults(model.fixed, model.trials / model.trials.sum(), *scale)
    widest = np.maximum(variances, spreads**2 + (usual - centres) ** 2)
    if np.allclose(widest, variances, rtol=1e-3, atol=0):
        return {}
    wide = zip(model.fixed_names, centres, widest, strict=True)
    priors = {**model.priors, **{name: Normal(mean, var=var) for name, mean, var in wide}}
    theta = _centre(model, marginals)
    try:
        held, free = (Laplace(own)(theta, None) for own in (model, replace(model, priors=priors)))
    except FitError:
        return {}
    moved = np.abs(free.mean - held.mean) / free.sd
    order = np.argsort(-moved)[: np.count_nonzero(moved > OVERRULED)]
    return {model.fixed_names[k]: (free.mean[k], free.sd[k]) for k in order}


def overruled_hyperparameters(
    model: Model, marginals: Marginals, prior: Hyperprior
) -> Iterator[tuple[str, str]]:
    """Each θ that `prior` overrules, with a warning.

    To first order, a prior moves a mean by the slope of its log density times the variance.
    """
    theta = _centre(model, marginals).tolist()
    height = prior.log_density(theta)
    for axis, (name, spread) in enumerate(zip(model.hyperparameters, prior.spreads, strict=True)):
        moved = [*theta[:axis], theta[axis] + _STEP, *theta[axis + 1 :]]
        slope = (prior.log_density(moved) - height) / _STEP
        # A posterior wider than its prior is far from normal, and the first order says nothing.
        if name in marginals and abs(slope) * min(marginals[name].sd, spread) > OVERRULED:
            shown = next(iter(derived_names(name)), name)
            larger = (slope < 0) != name.startswith("log_prec[")
            yield (
                name,
                f"The prior holds {shown} back: the data ask for a "
                f"{'larger' if larger else 'smaller'} value. Widen it, unless you mean it.",
            )


def _centre(model: Model, marginals: Marginals) -> Floats:
    """The posterior mean of θ. A partial correlation that is not reported counts as zero."""
    return np.array([marginals[n].mean if n in marginals else 0.0 for n in model.hyperparameters])
