"""The coordinates in which chains move. They decide efficiency alone, never the target.

The fixed effects and θ are a linear map of free coordinates, and the random effects are centred
and scaled as `stand_ins.py` explains. A hyperparameter often has a narrow peak and a long
shoulder, which no one step size suits. It is warped by a smooth, increasing map of the whole real
line, shaped after an approximate posterior:

    θ = level + slope × score + Σₖ heightₖ × logistic(steepness × (score − knotₖ))

Across a valley between modes, the other θ also shift with the one that crosses it, so that they
follow the ridge. That is a shear, whose Jacobian is 1.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import brentq, nnls
from scipy.special import expit, ndtr

from inla_core import FitError, Model
from inla_core.latent.field import Field
from inla_core.latent.newton import find_mode
from inla_core.methods.ep import ep
from inla_core.methods.laplace import laplace
from inla_core.model.hyperprior import initial_theta
from inla_core.numerics.arrays import Floats
from inla_core.posterior import Draws
from reference_mcmc.eigenbases import basis_of
from reference_mcmc.modes import LIFT_SPACING, Valley, survey
from reference_mcmc.stand_ins import STAND_INS, stand_ins

Coordinates = dict[str, Any]

WARP_KNOTS, WARP_STEEPNESS = np.linspace(-4.5, 4.5, 19), 3.5
"""The warp's steps: half an sd apart, and wide enough to overlap into a smooth curve."""
_SCORES = np.linspace(-4, 4, 81)
"""The normal scores at which the warp is fitted to the approximation's quantiles."""
_LEAST_SLOPE = 0.7
"""The warp's slope stays above this share of the quantiles' least, so that tails which the
approximation lacks stay in reach."""


def first_guess(model: Model) -> Coordinates:
    """Coordinates good enough for pilot chains, and under "starts" the points to start them at."""
    for term in model.terms:
        basis_of(term)  # One that is too large is refused before any time is spent.
    quantiles = _rough_quantiles(model)
    theta = np.array([np.median(each) for each in quantiles])
    starts, valleys = survey(model, theta)
    if valleys:
        # The fit may have seen one mode or all of them. Neither suits what the chains sample.
        theta, starts = starts[0], [start - _shift(valleys, start) for start in starts]
        ends = zip(np.min(starts, axis=0) - 1, np.max(starts, axis=0) + 1, strict=True)
        quantiles = [(low + high) / 2 + _SCORES * (high - low) / 4 for low, high in ends]
    for axis, grid, _, density, _ in valleys:
        quantiles[axis] = np.interp(ndtr(_SCORES), np.cumsum(density) / density.sum(), grid)
    warps = np.reshape([_warp(each) for each in quantiles], (-1, 2 + len(WARP_KNOTS)))
    field = Field(model)
    mode = find_mode(field, field.prior(theta), None)
    fixed, scale = mode.x[: field.count], np.eye(field.count + len(theta))
    scale[: field.count, : field.count] = mode.precision.root.T
    return {
        "starts": np.array([[*fixed, *map(_score_of, warps, start)] for start in starts]),
        "origin": np.zeros(len(scale)),
        "scale": scale,
        "warp_level": warps[:, 0],
        "warp_slope": warps[:, 1],
        "warp_heights": warps[:, 2:],
        **_staircases(valleys, len(theta)),
        **stand_ins(model, Draws(fixed[None], theta[None], field.split(mode.x[None]))),
    }


def _rough_quantiles(model: Model) -> list[Floats]:
    try:
        # With several hyperparameters, EP would cost more than its better shape saves.
        rough = (ep if len(model.hyperparameters) == 1 else laplace)(model)
    except FitError:
        return [centre + _SCORES for centre in initial_theta(model)]
    # A partial correlation has no marginal of its own, and borrows that of the plain one.
    return [rough.marginal(name).quantile(ndtr(_SCORES)) for name in model.reported_hyperparameters]


def _warp(quantiles: Floats) -> Floats:
    """The level, the slope and the steps' heights that come closest to these quantiles."""
    least = _LEAST_SLOPE * np.min(np.gradient(quantiles, _SCORES)[5:-5])
    basis = np.column_stack([_SCORES, expit(WARP_STEEPNESS * (_SCORES[:, None] - WARP_KNOTS))])
    rest = quantiles - least * _SCORES
    heights = nnls(basis - basis.mean(axis=0), rest - rest.mean())[0]
    return np.array([np.mean(rest - basis @ heights), least + heights[0], *heights[1:]])


def _score_of(warp: Floats, theta: float) -> float:
    """The score that a warp maps to θ."""
    level, slope, heights = warp[0], warp[1], warp[2:]

    def excess(score: float) -> float:
        return (
            level + slope * score + heights @ expit(WARP_STEEPNESS * (score - WARP_KNOTS)) - theta
        )

    highest = (theta - level) / slope
    return brentq(excess, highest - heights.sum() / slope - 1, highest + 1)


def _sheared(valleys: Sequence[Valley], dimensions: int) -> Floats:
    """1 for each θ that follows a ridge. One that has a valley of its own does not."""
    return 1.0 - np.isin(np.arange(dimensions), [valley.axis for valley in valleys])


def _shift(valleys: Sequence[Valley], theta: Floats) -> Floats:
    """How far the ridges have moved each θ, at this point."""
    moves = [valley.ridge[np.abs(valley.grid - theta[valley.axis]).argmin()] for valley in valleys]
    return np.sum(moves, axis=0) * _sheared(valleys, len(theta))


def _staircases(valleys: Sequence[Valley], dimensions: int) -> Coordinates:
    """For each θ, the places of its steps, and what each adds to the lift and to the other θ."""
    length = max((len(valley.grid) - 1 for valley in valleys), default=1)
    knots, heights = np.zeros((2, dimensions, length))
    shifts = np.zeros((dimensions, length, dimensions))
    for axis, grid, lift, _, ridge in valleys:
        own = axis, slice(len(grid) - 1)
        knots[own], heights[own] = grid[1:] - LIFT_SPACING / 2, np.diff(lift)
        shifts[own] = np.diff(ridge, axis=0) * _sheared(valleys, dimensions)
    by_step = shifts.reshape(dimensions * length, dimensions)
    return {"lift_knots": knots, "lift_heights": heights, "ridge_shifts": by_step}


def from_pilot(model: Model, draws: Draws, path: Floats, before: Coordinates) -> Coordinates:
    """Coordinates that make a pilot's draws look like independent standard normals.

    Args:
        model: The model.
        draws: A few hundred draws of the pilot.
        path: Where its chains went, as in `Chain.path`.
        before: The coordinates that it ran in.
    """
    covariance = np.atleast_2d(np.cov(np.linalg.solve(before["scale"], path.T)))
    # A short pilot estimates many correlations badly, so lean on the earlier coordinates.
    doubt = len(covariance) / (len(covariance) + len(draws.fixed))
    covariance = (1 - doubt) * covariance + doubt * np.diag(np.diag(covariance) + 1e-12)
    scale = before["scale"] @ np.linalg.cholesky(covariance)
    return before | {"scale": scale} | stand_ins(model, draws)


def non_centred(coordinates: Coordinates) -> Coordinates:
    """The same map of the fixed effects and θ, with plainly non-centred random effects."""
    return coordinates | {n: 0 * v for n, v in coordinates.items() if n.startswith(STAND_INS)}
