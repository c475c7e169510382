"""A Model as a PyMC model. Every density is PyMC's own, and all data can be swapped.

The sampler moves in coordinates that are close to independent standard normals (see
`coordinates.py`). They are mapped to the model's parameters here, with their Jacobians, so that the
choice of coordinates changes how fast chains mix and never what they converge to.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from inla_core import Model
from inla_core.numerics.arrays import Ints
from reference_mcmc.coordinates import WARP_KNOTS, WARP_STEEPNESS
from reference_mcmc.densities.families import LIKELIHOODS
from reference_mcmc.densities.priors import PRIORS, hyperpriors, normal
from reference_mcmc.densities.private import Tensor, once
from reference_mcmc.densities.terms import TERMS

_MOST_PADDING = 1.25
"""A table of rows by level pays while it has at most this many cells for each real row."""


def model_data(model: Model) -> dict[str, Any]:
    """The arrays of a Model that the graph reads."""
    rows = _row_table(model)
    present = rows >= 0
    means, variances = model.fixed_prior()
    data: dict[str, Any] = {
        "fixed_design": model.fixed[rows.ravel()].T,
        "offset": model.offset[rows],
        "fixed_mean": means,
        "fixed_sd": np.sqrt(variances),
    }
    response, trials = model.response[rows] * present, model.trials[rows] * present
    data |= {"response": response, "trials": trials, "one": np.ones(())}
    data["signs"] = np.where(2 * response >= trials, 1.0, -1.0)
    data["minority"] = np.minimum(response, trials - response)
    for number, term in enumerate(model.terms):
        data[f"index{number}"] = term.index.astype(np.uint32)
        for column, values in enumerate(term.values.T):
            data[f"values{number}_{column}"] = values[rows] * present
    for number, (_, prior) in enumerate(hyperpriors(model)):
        data[f"prior{number}"] = np.array(PRIORS[type(prior)][0](prior))
    return data


def _row_table(model: Model) -> Ints:
    """The rows in their own order or, where little padding does it, as a column for each level.

    Effects then broadcast over the table, which is much faster than indexing. Padding is −1, and
    takes no trials, so only the binomial family can have it.
    """
    rows = np.arange(len(model.response))
    if len(model.terms) != 1 or len(model.terms[0].levels) == 1:
        return rows
    index, levels = model.terms[0].index, len(model.terms[0].levels)
    sizes = np.bincount(index, minlength=levels)
    if sizes.max() * levels > len(rows) * (_MOST_PADDING if model.family == "binomial" else 1):
        return rows
    order = np.argsort(index, kind="stable")
    table = np.full((sizes.max(), levels), -1)
    table[rows - (np.cumsum(sizes) - sizes)[index[order]], index[order]] = order
    return table


def shape_of(model: Model) -> tuple[Any, ...]:
    """All that the compiled code depends on. Models of one shape differ only in data."""
    terms = [(type(term), len(term.levels), term.labels, term.group) for term in model.terms]
    priors = [(quantity, type(prior)) for quantity, prior in hyperpriors(model)]
    return model.family, len(model.fixed_names), _row_table(model).ndim, tuple(terms), tuple(priors)


def build(model: Model, arrays: Mapping[str, Any]) -> pm.Model:
    """The PyMC model, with the deterministics `whole`, `warped`, `effects0`, `effects1`, …"""
    with pm.Model(check_bounds=False) as graph:
        data = {name: pm.Data(name, values) for name, values in arrays.items()}
        count, dimensions = len(model.fixed_names), len(model.hyperparameters)
        free = pm.Flat("free", shape=count + dimensions)
        whole = data["location"] + pt.dot(data["scale"], free)
        whole = pm.Deterministic("whole", pt.specify_shape(whole, count + dimensions))
        fixed = whole[:count]
        density = normal(fixed, data["fixed_mean"], data["fixed_sd"])
        theta = {}
        if dimensions:
            warped, slopes = _warped(pt.specify_shape(whole[count:], dimensions), data)
            pm.Deterministic("warped", warped)
            theta = {name: warped[place] for place, name in enumerate(model.hyperparameters)}
            density += pt.sum(pt.log(slopes))
        for number, (quantity, prior) in enumerate(hyperpriors(model)):
            density += PRIORS[type(prior)][1](quantity, theta, data[f"prior{number}"])
        eta = data["offset"]
        if count:
            eta += pt.dot(fixed, data["fixed_design"]).reshape(eta.shape)
        for number, term in enumerate(model.terms):
            tags = [f"{number}_{column}" for column in range(len(term.effects))]
            noise = [pm.Flat(f"noise{tag}", shape=len(term.levels)) for tag in tags]
            taken = [pt.dot(fixed, data[f"coupling{tag}"]) if count else 0 for tag in tags]
            pull = [data[f"pull{tag}"] - part for tag, part in zip(tags, taken, strict=True)]
            own_theta = [theta[name] for name in term.hyperparameters]
            effects, own_density = TERMS[type(term)](
                noise, own_theta, data[f"information{number}"], pull, len(term.levels)
            )
            density += own_density
            pm.Deterministic(f"effects{number}", pt.stack(effects, axis=1))
            for column, effect in enumerate(effects):
                by_row = effect[data[f"index{number}"]] if eta.ndim == 1 else effect[None, :]
                eta += by_row * data[f"values{number}_{column}"]
        pm.Potential("posterior", density + LIKELIHOODS[model.family](once(eta), theta, data))
    return graph


def _warped(scores: Tensor, data: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
    """θ and its derivatives: for each, a rising line plus smooth steps, none of them downward."""
    steps = once(pt.sigmoid(WARP_STEEPNESS * (scores[:, None] - WARP_KNOTS)))
    slope, heights = data["warp_slope"], data["warp_heights"]
    value = data["warp_level"] + slope * scores + pt.sum(heights * steps, axis=1)
    return once(value), slope + WARP_STEEPNESS * pt.sum(heights * steps * (1 - steps), axis=1)
