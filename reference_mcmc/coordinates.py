"""The coordinates in which chains move. They decide efficiency alone, never the target.

The fixed effects and θ are a linear map of free coordinates. Each random effect is centred and
scaled by a Gaussian stand-in for its rows' likelihood: with no information in the stand-in this is
the non-centred parameterisation, and with much it is the centred one, level by level.

A hyperparameter often has a narrow peak and a long shoulder, which no one step size suits. It is
warped by a smooth, increasing map of the whole real line, shaped after an approximate posterior.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import nnls
from scipy.special import expit, ndtr

from inla_core import FitError, Model
from inla_core.latent.field import Field
from inla_core.latent.newton import find_mode
from inla_core.methods.ep import ep
from inla_core.methods.laplace import laplace
from inla_core.model.hyperprior import initial_theta
from inla_core.numerics.arrays import Floats
from inla_core.posterior import Draws

Coordinates = dict[str, Any]

WARP_KNOTS, WARP_STEEPNESS = np.linspace(-4.5, 4.5, 19), 3.5
"""The warp's steps: half an sd apart, and wide enough to overlap into a smooth curve."""
_PILOT_DRAWS_USED = 400
"""Enough for scales and correlations, and quick to pass over the rows."""
_STAND_INS = ("information", "pull", "coupling")


def first_guess(model: Model) -> Coordinates:
    """Coordinates from an approximate fit, good enough for a pilot chain."""
    scores = np.linspace(-4, 4, 81)
    quantiles = _rough_quantiles(model, scores)
    warps = np.reshape([_warp(scores, each) for each in quantiles], (-1, 2 + len(WARP_KNOTS)))
    field, theta = Field(model), np.array([np.median(each) for each in quantiles])
    mode = find_mode(field, field.prior(theta), None)
    scale = np.eye(field.count + len(theta))
    scale[: field.count, : field.count] = mode.precision.root.T
    pull, back = mode.score + mode.weight * (mode.eta - field.offset), np.argsort(field.rows)
    return {
        "location": np.concatenate([mode.x[: field.count], 0 * theta]),
        "scale": scale,
        "warp_level": warps[:, 0],
        "warp_slope": warps[:, 1],
        "warp_heights": warps[:, 2:],
        **_stand_ins(model, mode.weight[back], pull[back], model.by_row(field.split(mode.x))),
    }


def _rough_quantiles(model: Model, scores: Floats) -> list[Floats]:
    try:
        # With several hyperparameters, EP would cost more than its better shape saves.
        rough = (ep if len(model.hyperparameters) == 1 else laplace)(model)
    except FitError:
        return [centre + scores for centre in initial_theta(model)]
    return [rough.marginal(name).quantile(ndtr(scores)) for name in model.hyperparameters]


def _warp(scores: Floats, quantiles: Floats) -> Floats:
    """The level, the slope and the steps' heights that come closest to these quantiles."""
    # The slope is kept well above zero, so that tails that the approximation lacks stay in reach.
    least = 0.7 * np.min(np.gradient(quantiles, scores)[5:-5])
    basis = np.column_stack([scores, expit(WARP_STEEPNESS * (scores[:, None] - WARP_KNOTS))])
    rest = quantiles - least * scores
    heights = nnls(basis - basis.mean(axis=0), rest - rest.mean())[0]
    return np.array([np.mean(rest - basis @ heights), least + heights[0], *heights[1:]])


def from_pilot(model: Model, draws: Draws, whole: Floats, before: Coordinates) -> Coordinates:
    """Coordinates that make a pilot's draws look like independent standard normals."""
    used = slice(None, None, max(1, len(whole) // _PILOT_DRAWS_USED))
    pilot, whole = draws.take(used), whole[used]
    parts = model.by_row(pilot.effects)
    eta = model.offset + pilot.fixed @ model.fixed.T + sum(parts)
    weight, score = _linearised(model, eta, pilot.theta)
    pull = score + weight * (eta.mean(axis=0) - model.offset)
    means = [part.mean(axis=0) for part in parts]
    covariance = np.atleast_2d(np.cov(np.linalg.solve(before["scale"], whole.T)))
    # A short pilot estimates many correlations badly, so lean on the earlier coordinates.
    doubt = len(covariance) / (len(covariance) + len(whole))
    covariance = (1 - doubt) * covariance + doubt * np.diag(np.diag(covariance) + 1e-12)
    scale = before["scale"] @ np.linalg.cholesky(covariance)
    stand_ins = _stand_ins(model, weight, pull, means)
    return before | {"location": whole.mean(axis=0), "scale": scale} | stand_ins


def non_centred(coordinates: Coordinates) -> Coordinates:
    """The same map of the fixed effects and θ, with plainly non-centred random effects."""
    return coordinates | {n: 0 * v for n, v in coordinates.items() if n.startswith(_STAND_INS)}


def _linearised(model: Model, eta: Floats, theta: Floats) -> tuple[Floats, Floats]:
    """Each row's −d² and d¹, averaged over draws."""
    family = model.likelihood
    data = family.data(model.response, model.trials)
    own = theta[:, theta.shape[1] - len(family.hyperparameters) :]
    weight, score = np.zeros((2, len(model.response)))
    for row, values in zip(eta, own, strict=True):
        _, first, second, _ = family.expand(data, np.array(row), values)
        weight, score = weight + second / len(eta), score + first / len(eta)
    return weight, score


def _stand_ins(model: Model, weight: Floats, pull: Floats, parts: list[Floats]) -> Coordinates:
    """Sum the rows' Gaussian stand-ins by level, holding the other terms at their `parts` of η."""
    arrays = {}
    for number, (term, part) in enumerate(zip(model.terms, parts, strict=True)):
        rest, columns = sum(parts) - part, term.values.T
        by_level = partial(np.bincount, term.index, minlength=len(term.levels))
        pairs = zip(*np.tril_indices(len(columns)), strict=True)
        products = [by_level(weight * columns[a] * columns[b]) for a, b in pairs]
        arrays[f"information{number}"] = np.array(products)
        for place, column in enumerate(columns):
            arrays[f"pull{number}_{place}"] = by_level((pull - weight * rest) * column)
            coupling = [by_level(weight * column * x) for x in model.fixed.T]
            arrays[f"coupling{number}_{place}"] = np.reshape(coupling, (-1, len(term.levels)))
    return arrays
