"""A Model as a PyMC model. Every density is PyMC's own, and all data can be swapped.

The sampler moves in coordinates that are close to independent standard normals (see
`coordinates.py`). They are mapped to the model's parameters here, with their Jacobians, so that the
choice of coordinates changes how fast chains mix and never what they converge to.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.ops import TypeCastingOp
from pytensor.graph.basic import Apply

from inla_core import AR1, Grouped, Model, Normal, Wishart
from inla_core.model.scales import split_name
from inla_core.numerics.arrays import Ints
from reference_mcmc.coordinates import WARP_KNOTS, WARP_STEEPNESS

Tensor = Any
Data = Mapping[str, Tensor]

_POWERS = {"prec": 1.0, "sd": -0.5, "var": -1.0}
"""Each positive quantity is exp(power × log precision)."""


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
    if model.family == "binomial":
        signs = np.where(2 * response >= trials, 1.0, -1.0)
        minority = np.minimum(response, trials - response)
        data |= {"trials": trials, "signs": signs, "minority": minority, "one": np.ones(())}
    else:
        data |= {"response": response}
    for number, term in enumerate(model.terms):
        if rows.ndim == 1:
            data[f"index{number}"] = term.index.astype(np.uint32)
        for column, values in enumerate(term.values.T):
            data[f"values{number}_{column}"] = values[rows] * present
    for number, (_, prior) in enumerate(_hyperpriors(model)):
        if isinstance(prior, Wishart):
            numbers = [prior.df, *prior.inverse_scale]
        elif isinstance(prior, Normal):
            numbers = [prior.mean, np.sqrt(prior.var)]
        else:
            numbers = [prior.shape, prior.rate]
        data[f"prior{number}"] = np.array(numbers)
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
    if sizes.max() * levels > len(rows) * (1.25 if model.family == "binomial" else 1):
        return rows
    order = np.argsort(index, kind="stable")
    table = np.full((sizes.max(), levels), -1)
    table[rows - (np.cumsum(sizes) - sizes)[index[order]], index[order]] = order
    return table


def shape_of(model: Model) -> tuple[Any, ...]:
    """All that the compiled code depends on. Models of one shape differ only in data."""
    terms = [(type(term), len(term.levels), term.labels, term.group) for term in model.terms]
    priors = [(quantity, type(prior)) for quantity, prior in _hyperpriors(model)]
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
        density = _normal(fixed, data["fixed_mean"], data["fixed_sd"])
        theta = {}
        if dimensions:
            warped, slopes = _warped(pt.specify_shape(whole[count:], dimensions), data)
            pm.Deterministic("warped", warped)
            theta = {name: warped[place] for place, name in enumerate(model.hyperparameters)}
            density += pt.sum(pt.log(slopes))
        density += _hyperprior_density(model, theta, data)
        eta = data["offset"]
        if count:
            eta += pt.dot(fixed, data["fixed_design"]).reshape(eta.shape)
        for number, term in enumerate(model.terms):
            noise = [
                pm.Flat(f"noise{number}_{column}", shape=len(term.levels))
                for column in range(len(term.effects))
            ]
            pull = [data[f"pull{number}_{column}"] for column in range(len(noise))]
            if count:
                pull = [
                    own - pt.dot(fixed, data[f"coupling{number}_{column}"])
                    for column, own in enumerate(pull)
                ]
            own_theta = [theta[name] for name in term.hyperparameters]
            effects, own_density = TERMS[type(term)](
                noise, own_theta, data[f"information{number}"], pull, len(term.levels)
            )
            density += own_density
            pm.Deterministic(f"effects{number}", pt.stack(effects, axis=1))
            for column, effect in enumerate(effects):
                by_row = effect[data[f"index{number}"]] if eta.ndim == 1 else effect[None, :]
                eta += by_row * data[f"values{number}_{column}"]
        pm.Potential("posterior", density + LIKELIHOODS[model.family](_once(eta), theta, data))
    return graph


class _Barrier(TypeCastingOp):
    """The identity, which rewrites do not see through."""

    def make_node(self, value: Tensor) -> Any:
        return Apply(self, [value], [value.type()])

    def grad(self, inputs: list[Tensor], gradients: list[Tensor]) -> list[Tensor]:
        return [self(gradients[0])]

    def pullback(self, inputs: Any, outputs: Any, gradients: list[Tensor]) -> list[Tensor]:
        """PyTensor 3's name for `grad`."""
        return self.grad(inputs, gradients)


def _once(value: Tensor) -> Tensor:
    """Keep PyTensor from multiplying a gradient out through `value`, which repeats work."""
    return _Barrier()(value)


def _spread(precision: Tensor) -> Tensor:
    return _once(1 / _once(pt.sqrt(precision)))


def _warped(scores: Tensor, data: Data) -> tuple[Tensor, Tensor]:
    """θ and its derivatives: for each, a rising line plus smooth steps, none of them downward."""
    steps = _once(pt.sigmoid(WARP_STEEPNESS * (scores[:, None] - WARP_KNOTS)))
    slope, heights = data["warp_slope"], data["warp_heights"]
    value = data["warp_level"] + slope * scores + pt.sum(heights * steps, axis=1)
    return _once(value), slope + WARP_STEEPNESS * pt.sum(heights * steps * (1 - steps), axis=1)


def _normal(value: Tensor, mean: Tensor, sd: Tensor) -> Tensor:
    return pt.sum(pm.logp(pm.Normal.dist(mean, _once(pt.as_tensor(sd))), value))


def _log_gamma(log_value: Tensor, shape: Tensor, rate: Tensor) -> Tensor:
    """The density of the log of a gamma variable."""
    return pm.logp(pm.Gamma.dist(alpha=shape, beta=rate), pt.exp(log_value)) + log_value


def _hyperpriors(model: Model) -> list[tuple[str, Any]]:
    return [item for item in model.priors.items() if item[0] not in model.fixed_names]


def _hyperprior_density(model: Model, theta: Data, data: Data) -> Tensor:
    density = pt.constant(0.0, dtype="float64")
    for number, (quantity, prior) in enumerate(_hyperpriors(model)):
        kind, label = split_name(quantity)
        numbers = data[f"prior{number}"]
        if isinstance(prior, Wishart):
            term = next(t for t in model.terms if f"logit_cor[{label}]" in t.hyperparameters)
            density += _wishart([theta[name] for name in term.hyperparameters], numbers)
        elif isinstance(prior, Normal):
            density += _normal(theta[quantity], numbers[0], numbers[1])
        else:
            log_value = _POWERS[kind] * theta[f"log_prec[{label}]"]
            density += _log_gamma(log_value, numbers[0], numbers[1])
    return density


def _regression(theta: list[Tensor]) -> tuple[Tensor, Tensor]:
    """Of the second effect on the first: the slope, and the log precision around it."""
    first, second, logit_cor = theta
    slope = pt.tanh(logit_cor / 2) * pt.exp((first - second) / 2)
    return slope, second + 2 * pt.log(pt.cosh(logit_cor / 2))


def _wishart(theta: list[Tensor], numbers: Tensor) -> Tensor:
    """Bartlett's decomposition: two gamma precisions, and a normal regression slope."""
    df, first_rate, second_rate = numbers[0], numbers[1], numbers[2]
    slope, residual = _regression(theta)
    return (
        _log_gamma(theta[0], (df - 1) / 2, first_rate / 2)
        + _log_gamma(residual, df / 2, second_rate / 2)
        + _normal(slope, 0.0, pt.exp(-residual / 2) / pt.sqrt(first_rate))
        + (theta[0] - theta[1]) / 2
    )


def _grouped(
    noise: list[Tensor], theta: list[Tensor], information: Tensor, pull: list[Tensor], size: int
) -> tuple[list[Tensor], Tensor]:
    """u = P⁻¹ pull + chol(P)⁻ᵀ noise for each level, with P = prior precision + information."""
    first_sd = pt.exp(-theta[0] / 2)
    if len(noise) == 1:
        spread = _spread(pt.exp(theta[0]) + information[0])
        effect = _once((pull[0] * spread + noise[0]) * spread)
        return [effect], _normal(effect, 0.0, first_sd) + pt.sum(pt.log(spread))
    slope, residual = _regression(theta)
    slope, tight = _once(slope), _once(pt.exp(residual))
    second_spread = _spread(tight + information[2])
    link = _once((information[1] - slope * tight) * second_spread)
    first_spread = _spread(_once(pt.exp(theta[0]) + slope**2 * tight) + information[0] - link**2)
    second_pull = pull[1] * second_spread
    first = _once(((pull[0] - link * second_pull) * first_spread + noise[0]) * first_spread)
    second = _once((second_pull - link * first + noise[1]) * second_spread)
    density = _normal(first, 0.0, first_sd) + _normal(second, slope * first, pt.exp(-residual / 2))
    return [first, second], density + pt.sum(pt.log(first_spread * second_spread))


def _ar1(
    noise: list[Tensor], theta: list[Tensor], information: Tensor, pull: list[Tensor], size: int
) -> tuple[list[Tensor], Tensor]:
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
    return [effect], _normal(effect, mean, sd) + pt.sum(pt.log(spread))


def _binomial(eta: Tensor, theta: Data, data: Data) -> Tensor:
    """All of a row's trials count as its commoner outcome, less the log odds for each other one.

    PyMC's Binomial would work out its log-gamma constants at every gradient. The 1 is data, which
    keeps PyTensor from rewriting exp and log into a softplus that takes three times as long.
    """
    log_odds = data["signs"] * eta
    commoner = pm.Bernoulli.dist(p=1 / (data["one"] + pt.exp(-log_odds)))
    return pt.sum(data["trials"] * pm.logp(commoner, 1) - data["minority"] * log_odds)


def _poisson(eta: Tensor, theta: Data, data: Data) -> Tensor:
    return pt.sum(pm.logp(pm.Poisson.dist(pt.exp(eta)), data["response"]))


def _gaussian(eta: Tensor, theta: Data, data: Data) -> Tensor:
    return _normal(data["response"], eta, pt.exp(-theta["log_prec[residual]"] / 2))


TERMS: dict[type, Callable[..., tuple[list[Tensor], Tensor]]] = {Grouped: _grouped, AR1: _ar1}
LIKELIHOODS = {"binomial": _binomial, "poisson": _poisson, "gaussian": _gaussian}
