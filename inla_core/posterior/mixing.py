"""From a method's answers at points θₖ to a Posterior.

    p(βᵢ | y) = Σₖ wₖ p(βᵢ | θₖ, y),    wₖ ∝ volumeₖ p̃(y | θₖ) exp(correctionₖ) π(θₖ)

This is equation (3) of Ferkingstad and Rue (2015).
Each p(βᵢ | θₖ, y) is a skew normal. The marginals of θ come from the same weights.
"""

from functools import partial
from typing import Protocol

import numpy as np

from inla_core.integration import Design
from inla_core.integration.shortcuts import Mixture
from inla_core.latent.field import Field
from inla_core.latent.node import Node
from inla_core.model import Model
from inla_core.numerics import skew_normal
from inla_core.numerics.arrays import Floats
from inla_core.numerics.marginals import Tabulated, smoothed
from inla_core.numerics.weights import choose, normalised
from inla_core.posterior.draws import Draws
from inla_core.posterior.posterior import Posterior
from inla_core.posterior.rescaled import with_other_scales
from inla_core.verdict import Verdict, judge_approximation


class GaussianMethod(Protocol):
    """A method that approximates the latent field by a Gaussian at each θ."""

    field: Field

    def __call__(self, theta: Floats, start: Floats | None) -> Node: ...

    def draw(self, theta: Floats, noise: Floats) -> Floats:
        """Latent vectors given θ, from rows of standard normal noise."""


def theta_marginals(model: Model, design: Design, weights: Floats) -> dict[str, Tabulated]:
    """Each hyperparameter's marginal, from the normalised `weights` of the design's points."""
    names = model.hyperparameters
    marginals = {name: design.marginal(axis, weights) for axis, name in enumerate(names)}
    if model.reported_hyperparameters != names:
        theta, shares = design.cloud(weights)
        columns = zip(model.reported_hyperparameters, model.reported(theta).T, strict=True)
        marginals |= {name: smoothed(x.copy(), shares) for name, x in columns if name not in names}
    return marginals


def mix(
    name: str,
    method: GaussianMethod,
    design: Design,
    warnings: tuple[str, ...] = (),
    fixed_over: Mixture | None = None,
) -> Posterior:
    """The posterior that a design over θ gives.

    Args:
        name: The method's name, for the Posterior to show.
        method: The approximation at one θ, which is asked again only for draws.
        design: The points in θ, with the method's answer at each.
        warnings: Any reservations of the method's own.
        fixed_over: Other points than the design's, over which to mix the fixed effects.
    """
    model = method.field.model
    weights, log_marginal_likelihood = normalised(design.log_weights())
    shares, nodes = fixed_over or (weights, design.nodes)
    columns = np.array([(node.mean, node.sd, node.skew) for node in nodes]).T.copy()
    marginals = {
        parameter: skew_normal.mixture(shares, *column)
        for parameter, column in zip(model.fixed_names, columns, strict=True)
    } | theta_marginals(model, design, weights)
    return Posterior(
        model,
        name,
        marginals,
        log_marginal_likelihood,
        diagnostics={"theta_points": len(weights), "theta_error": design.error},
        _warnings=design.warnings + warnings,
        _sampler=partial(_sample, method, design, weights),
        _judge=partial(_judge, name, design, model, marginals),
    )


def _judge(name: str, design: Design, model: Model, marginals: dict[str, Tabulated]) -> Verdict:
    return judge_approximation(name, design, model, with_other_scales(model, marginals))


def spread_theta(
    design: Design, weights: Floats, chosen: np.ndarray, rng: np.random.Generator
) -> Floats:
    """Draws of θ, from the indices `chosen` of the design's points.

    The points alone would give a few distinct values. So a draw is one of any finer points that its
    own stands for. Then each coordinate keeps its rank among the draws, and takes the quantile of
    that rank in its smooth marginal.
    """
    theta = design.theta[chosen] if design.cells is None else design.cells.draw(chosen, rng)
    for axis, column in enumerate(theta.T):
        order = np.lexsort((rng.random(len(chosen)), column))
        ladder = (np.arange(len(chosen)) + rng.random(len(chosen))) / len(chosen)
        column[order] = design.marginal(axis, weights).quantile(ladder)
    return theta


def _sample(
    method: GaussianMethod, design: Design, weights: Floats, size: int, rng: np.random.Generator
) -> Draws:
    field, chosen = method.field, choose(weights, size, rng)
    latent = rng.standard_normal((size, field.size))
    # Mirrored pairs take most of the Monte Carlo error out of the means.
    latent[1::2] = -latent[: size - 1 : 2]
    points, firsts = np.unique(chosen, return_index=True)
    for point, rows in zip(points, np.split(latent, firsts[1:]), strict=True):
        rows[:] = method.draw(design.theta[point], rows)
    theta, order = spread_theta(design, weights, chosen, rng), rng.permutation(size)
    latent = latent[order]
    return Draws(latent[:, : field.count], theta[order], field.split(latent))
