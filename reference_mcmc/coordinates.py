"""The coordinates in which chains move. They decide efficiency alone, never the target.

The fixed effects and θ are a linear map of free coordinates. Each random effect is centred and
scaled by a Gaussian stand-in for its rows' likelihood: with no information in the stand-in this is
the non-centred parameterisation, and with much it is the centred one, level by level.
"""

from typing import Any

import numpy as np

from inla_core import Model
from inla_core.arrays import Floats
from inla_core.families import FAMILIES
from inla_core.hyperprior import initial_theta
from inla_core.posterior import Draws

Coordinates = dict[str, Any]


def first_guess(model: Model) -> Coordinates:
    """Coordinates from the responses alone, good enough for a pilot chain."""
    family = FAMILIES[model.family]
    _, unit = family.link_scale(model.response, model.trials, model.offset)
    theta = initial_theta(model)
    eta = family.initial(model.response, model.trials)
    weight, _ = _linearised(model, eta[None], theta[None])
    damped = weight / (1 + weight * unit**2)
    means, variances = model.fixed_prior()
    precision = (model.fixed.T * damped) @ model.fixed + np.diag(1 / variances)
    pull = model.fixed.T @ (damped * (eta - model.offset)) + means / variances
    root = np.linalg.inv(np.linalg.cholesky(precision)).T
    fixed = root @ (root.T @ pull)
    scale = np.eye(len(fixed) + len(theta)) / 2
    scale[: len(fixed), : len(fixed)] = root
    others = [np.zeros(len(eta))] * len(model.terms)
    stand_ins = _stand_ins(model, weight, weight * (eta - model.offset), others)
    return {"location": np.concatenate([fixed, theta]), "scale": scale} | stand_ins


def from_pilot(model: Model, pilot: Draws, before: Coordinates) -> Coordinates:
    """Coordinates that make a pilot's draws look like independent standard normals."""
    parts = [
        np.einsum("snk,nk->sn", effects[:, term.index], term.values)
        for term, effects in zip(model.terms, pilot.effects, strict=True)
    ]
    eta = model.offset + pilot.fixed @ model.fixed.T + sum(parts)
    weight, score = _linearised(model, eta, pilot.theta)
    pull = score + weight * (eta.mean(axis=0) - model.offset)
    means = [part.mean(axis=0) for part in parts]
    whole = np.hstack([pilot.fixed, pilot.theta])
    covariance = np.atleast_2d(np.cov(np.linalg.solve(before["scale"], whole.T)))
    # A short pilot estimates many correlations badly, so lean on the earlier coordinates.
    doubt = len(covariance) / (len(covariance) + len(whole))
    covariance = (1 - doubt) * covariance + doubt * np.diag(np.diag(covariance) + 1e-12)
    scale = before["scale"] @ np.linalg.cholesky(covariance)
    stand_ins = _stand_ins(model, weight, pull, [sum(means) - mean for mean in means])
    return {"location": whole.mean(axis=0), "scale": scale} | stand_ins


def non_centred(coordinates: Coordinates) -> Coordinates:
    """The same map of the fixed effects and θ, with plainly non-centred random effects."""
    return {
        name: values if name in ("location", "scale") else np.zeros_like(values)
        for name, values in coordinates.items()
    }


def _linearised(model: Model, eta: Floats, theta: Floats) -> tuple[Floats, Floats]:
    """Each row's −d² and d¹, averaged over draws."""
    family = FAMILIES[model.family]
    data = family.data(model.response, model.trials)
    own = theta[:, theta.shape[1] - len(family.hyperparameters) :]
    weight, score = np.zeros((2, len(model.response)))
    for row, values in zip(eta, own, strict=True):
        _, first, second, _ = family.expand(data, np.array(row), values)
        weight, score = weight + second / len(eta), score + first / len(eta)
    return weight, score


def _stand_ins(model: Model, weight: Floats, pull: Floats, others: list[Floats]) -> Coordinates:
    """Sum the rows' Gaussian stand-ins by level, holding the other terms' effects at `others`."""
    arrays = {}
    for number, (term, rest) in enumerate(zip(model.terms, others, strict=True)):

        def by_level(values: Floats, term: Any = term) -> Any:
            return np.bincount(term.index, values, len(term.levels))

        columns = term.values.T
        pairs = zip(*np.tril_indices(len(columns)), strict=True)
        arrays[f"information{number}"] = np.array(
            [by_level(weight * columns[a] * columns[b]) for a, b in pairs]
        )
        for place, column in enumerate(columns):
            arrays[f"pull{number}_{place}"] = by_level((pull - weight * rest) * column)
            coupling = [by_level(weight * column * x) for x in model.fixed.T]
            arrays[f"coupling{number}_{place}"] = np.reshape(coupling, (-1, len(term.levels)))
    return arrays
