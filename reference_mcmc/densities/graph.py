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
from inla_core.model.scales import split_name
from inla_core.model.terms import Term
from inla_core.numerics.arrays import Floats, Ints
from reference_mcmc.coordinates import WARP_KNOTS, WARP_STEEPNESS
from reference_mcmc.densities.families import LIKELIHOODS
from reference_mcmc.densities.priors import PRIORS, hyperpriors, normal
from reference_mcmc.densities.private import Tensor, once
from reference_mcmc.densities.terms import TERMS, StandIn
from reference_mcmc.eigenbases import basis_of
from reference_mcmc.modes import LIFT_SPACING
from reference_mcmc.stand_ins import inner_term

Data = Mapping[str, Tensor]

_MOST_PADDING = 1.25
"""A table of rows by level pays while it has at most this many cells for each real row."""
_LINK_VARIANCE = np.pi**2 / 3
"""The logistic distribution's. A σ² far below it does not change the likelihood's shape."""
_WIDENING = 0.4
"""A stand-in's sd grows as this power of the variance that blurs it. A sharp wall would give ½."""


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
    bounded = model.likelihood.bounded(model.response, model.trials)
    for number, term in enumerate(model.terms):
        below, above = (np.bincount(term.index, side, len(term.levels)) for side in bounded)
        data[f"one_sided{number}"] = 1.0 * (below * above == 0)
        data |= {f"{name}{number}": v for name, v in TERMS[term.kind].arrays(term).items()}
        data[f"index{number}"] = term.index.astype(np.uint32)
        for column, values in enumerate(term.values.T):
            if not _is_intercept(values):
                data[f"values{number}_{column}"] = values[rows] * present
    for number, (_, prior) in enumerate(hyperpriors(model)):
        data[f"prior{number}"] = np.array(PRIORS[type(prior)].numbers(prior))
    return data


def _is_intercept(values: Floats) -> bool:
    return bool(np.all(values == 1))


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
    shape: list[Any] = [model.family, model.link, len(model.fixed_names), _row_table(model).ndim]
    for term in model.terms:
        arrays = tuple(map(np.shape, TERMS[term.kind].arrays(term).values()))
        intercepts = tuple(map(_is_intercept, term.values.T))
        shape.append((term.kind, len(term.levels), intercepts, arrays))
    for quantity, prior in hyperpriors(model):
        covered = tuple(map(model.hyperparameters.index, model.covered_by(quantity)))
        shape.append((split_name(quantity)[0], type(prior), covered))
    return tuple(shape)


def build(model: Model, arrays: Mapping[str, Any]) -> pm.Model:
    """The PyMC model, with the deterministics `path`, `theta`, `lift`, `effects0`, `effects1`, …"""
    with pm.Model(check_bounds=False) as graph:
        data = {name: pm.Data(name, values) for name, values in arrays.items()}
        count, dimensions = len(model.fixed_names), len(model.hyperparameters)
        path = data["origin"] + pt.dot(data["scale"], pm.Flat("free", shape=count + dimensions))
        path = pm.Deterministic("path", pt.specify_shape(path, count + dimensions))
        fixed, theta = path[:count], {}
        density = normal(fixed, data["fixed_mean"], data["fixed_sd"])
        if dimensions:
            warped, slopes = _warped(pt.specify_shape(path[count:], dimensions), data)
            warped, lift = _across_valleys(warped, data)
            pm.Deterministic("theta", warped)
            theta = {name: warped[place] for place, name in enumerate(model.hyperparameters)}
            density += pt.sum(pt.log(slopes)) + pm.Deterministic("lift", lift)
        for number, (quantity, prior) in enumerate(hyperpriors(model)):
            covered = [theta[name] for name in model.covered_by(quantity)]
            density += PRIORS[type(prior)].density(quantity, covered, data[f"prior{number}"])
        added, own_density = _random_part(model, fixed, theta, data)
        eta = data["offset"] + added
        if count:
            eta += pt.dot(fixed, data["fixed_design"]).reshape(data["offset"].shape)
        own = [theta[name] for name in model.likelihood.hyperparameters]
        density += own_density + LIKELIHOODS[model.family, model.link](once(eta), own, data)
        pm.Potential("posterior", density)
    return graph


def _random_part(model: Model, fixed: Tensor, theta: Data, data: Data) -> tuple[Tensor, Tensor]:
    """What the terms add to η, and their effects' log density. `stand_ins.py` has the formulas."""
    added, density, inner = 0.0, 0.0, inner_term(model)
    for number, term in sorted(enumerate(model.terms), key=lambda pair: pair[0] == inner):
        index, columns = data[f"index{number}"], range(len(term.effects))
        values = [data.get(f"values{number}_{column}", 1.0) for column in columns]
        noise = [pm.Flat(f"noise{number}_{column}", shape=len(term.levels)) for column in columns]
        gain, pull_gain = _gains(model, number, theta, data)
        taken = [pt.zeros(len(term.levels)) for _ in columns]
        for column in columns:
            if model.fixed_names:
                taken[column] = pt.dot(fixed, data[f"coupling{number}_{column}"])
            if number == inner:
                added = once(added)
                by_row = data["inner_weight"] * values[column] * added
                taken[column] = pt.inc_subtensor(taken[column][index], by_row)
        pull = [pull_gain * data[f"pull{number}_{a}"] - gain * taken[a] for a in columns]
        information = [
            [gain * data[f"information{number}_{a}_{b}"] for b in range(a + 1)] for a in columns
        ]
        stand_in = StandIn(noise, information, pull, data.get(f"directions{number}"))
        own = [theta[name] for name in term.hyperparameters]
        structure = {name: data[f"{name}{number}"] for name in TERMS[term.kind].arrays(term)}
        effects, own_density = TERMS[term.kind].effects(term, own, stand_in, structure)
        density += own_density
        pm.Deterministic(f"effects{number}", pt.stack(effects, axis=1))
        for effect, value in zip(effects, values, strict=True):
            added += value * (effect[index] if data["offset"].ndim == 1 else effect[None, :])
    return added, density


def _has_walls(term: Term) -> bool:
    """Whether the chains move in one effect for each level, which its rows may bound on a side."""
    return len(term.effects) == 1 and basis_of(term) is None


def _gains(model: Model, number: int, theta: Data, data: Data) -> tuple[Tensor, Tensor]:
    """The factors by which θ changes a term's stand-in: its information, and its pull.

    A Gaussian likelihood's stand-ins are exact, and both grow with the residual precision.

    Rows that bound an effect on one side only, as when all are 0, are a wall with no width of
    their own. The effect then spreads in step with its σ, and so must the stand-in. Any level's
    stand-in likewise widens with the σ of the inner term, which blurs all of its rows.
    """
    usual = {name: data["usual_theta"][place] for place, name in enumerate(model.hyperparameters)}
    if model.family == "gaussian":
        residual = model.hyperparameters[-1]
        return (gain := once(pt.exp(theta[residual] - usual[residual]))), gain

    def narrowing(numbers: set[int | None]) -> Tensor:
        terms = [term for n, term in enumerate(model.terms) if n in numbers]
        names = [t.hyperparameters[0] for t in terms if _has_walls(t)]
        then, now = (_LINK_VARIANCE + sum(pt.exp(-at[n]) for n in names) for at in (usual, theta))
        return once(pt.as_tensor((then / now) ** _WIDENING)) if names else 1.0

    blurred = {inner_term(model)} - {number}
    walled, root = narrowing(blurred | {number}), narrowing(blurred)
    if _has_walls(model.terms[number]):
        root = once(root + data[f"one_sided{number}"] * (walled - root))
    return root**2, root


def _warped(scores: Tensor, data: Data) -> tuple[Tensor, Tensor]:
    """θ and its derivatives: for each, a rising line plus smooth steps, none of them downward."""
    steps = once(pt.sigmoid(WARP_STEEPNESS * (scores[:, None] - WARP_KNOTS)))
    slope, heights = data["warp_slope"], data["warp_heights"]
    value = data["warp_level"] + slope * scores + pt.sum(heights * steps, axis=1)
    return once(value), slope + WARP_STEEPNESS * pt.sum(heights * steps * (1 - steps), axis=1)


def _across_valleys(theta: Tensor, data: Data) -> tuple[Tensor, Tensor]:
    """θ moved along the ridges between modes, and the lift. With one mode, θ as it is and 0."""
    steps = once(pt.sigmoid((theta[:, None] - data["lift_knots"]) * (2 / LIFT_SPACING)))
    moved = theta + pt.dot(steps.ravel(), data["ridge_shifts"])
    return once(moved), pt.sum(data["lift_heights"] * steps)
