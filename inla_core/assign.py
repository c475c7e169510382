"""Put one prior on every parameter of a model: the user's where given, and a default elsewhere."""

import difflib
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from inla_core.errors import InputError
from inla_core.families import FAMILIES
from inla_core.priors import Exponential, Gamma, Normal, Prior, Wishart, parse_prior
from inla_core.scales import split_name
from inla_core.terms import Grouped

if TYPE_CHECKING:
    from inla_core.model import Model

FIXED_SPREAD = 2.5
"""The default prior sd of a fixed effect, in link units for each sd of its covariate."""
LOGIT_COR_SPREAD = 1.5
"""The default prior sd of a logit correlation, which leaves ρ close to uniform."""


def assign_priors(model: "Model", given: Mapping[str, Prior | str]) -> dict[str, Prior]:
    """The priors in force, keyed by quantity, in the order of the model's parameters."""
    quantities = _quantities(model)
    chosen: dict[str, tuple[str, Prior]] = {}
    shared = None
    for written, text in given.items():
        quantity, prior = str(written).strip(), parse_prior(text)
        if quantity == "fixed" and isinstance(prior, Normal):
            shared = prior
        if quantity == "fixed" and shared and "fixed" not in quantities:
            continue
        for name in _covered(model, quantities, quantity, prior):
            if name in chosen:
                raise InputError(
                    f"the priors on {chosen[name][0]} and {quantity} both set {name}. Keep one"
                )
            chosen[name] = quantity, prior
    if shared:
        chosen = {name: (name, shared) for name in model.fixed_names} | chosen
    if len(chosen) < len(model.internal_parameters):
        chosen = _defaults(model) | chosen
    return dict(chosen[name] for name in model.internal_parameters)


def _quantities(model: "Model") -> dict[str, str]:
    """Each quantity that can take a prior, with the internal parameter behind it."""
    quantities = {name: name for name in model.internal_parameters}
    for name in model.hyperparameters:
        kind, label = split_name(name)
        if kind == "log_prec":
            quantities |= {f"{scale}[{label}]": name for scale in ("prec", "sd", "var")}
    return quantities


def _covered(
    model: "Model", quantities: dict[str, str], quantity: str, prior: Prior
) -> tuple[str, ...]:
    """The internal parameters that a prior on `quantity` sets."""
    if isinstance(prior, Wishart):
        for term in model.terms:
            paired = isinstance(term, Grouped) and len(term.effects) == 2
            if paired and quantity == f"prec[{term.group}]":
                return term.hyperparameters
        raise InputError(
            f"a Wishart prior cannot go on {quantity}: it belongs on prec[group] of a term "
            "with two correlated effects, such as (1 + t|group)"
        )
    if quantity not in quantities and quantity != "fixed":
        near = difflib.get_close_matches(quantity, [*quantities, "fixed"], n=1)
        hint = f"Did you mean {near[0]}? " if near else ""
        names = ", ".join(["fixed", *list(quantities)[-40:]])
        raise InputError(f"the model has no quantity {quantity!r}. {hint}Priors go on: {names}")
    real = quantities.get(quantity, quantity) == quantity
    if real and not isinstance(prior, Normal):
        raise InputError(f"{quantity} can be negative, so it takes a normal prior, not {prior}")
    if not real and not isinstance(prior, Gamma | Exponential):
        raise InputError(
            f"{quantity} is positive, so it takes a gamma or exponential prior, not {prior}. "
            f"A normal prior can go on {quantities[quantity]}"
        )
    return (quantities[quantity],)


def _rounded(value: float) -> float:
    """Six digits: enough to print in full, and the same in any order of the rows."""
    return float(f"{value:.6g}")


def _defaults(model: "Model") -> dict[str, tuple[str, Prior]]:
    """Weakly informative priors that follow the data's scale; docs/models.md states them."""
    centre, unit = FAMILIES[model.family].link_scale(model.response, model.trials, model.offset)
    weights = model.trials / model.trials.sum()
    means = weights @ model.fixed
    spreads = np.sqrt(weights @ (model.fixed - means) ** 2)
    constant = spreads <= 1e-12 * np.abs(means)
    sizes = np.where(constant, np.abs(means), spreads)
    sds = FIXED_SPREAD * unit / np.where(sizes > 0, sizes, 1.0)
    locations = np.zeros(len(sds))
    intercepts = np.flatnonzero(constant & (means != 0))
    if intercepts.size:
        # The intercept stands at covariates of zero, which may be far from the data.
        first = intercepts[0]
        reach = np.sum((means * sds)[~constant] ** 2) + (2 * FIXED_SPREAD * unit) ** 2
        sds[first], locations[first] = np.sqrt(reach) / sizes[first], centre / means[first]
    else:
        # With no intercept, the other columns have to carry the response's level.
        sds *= np.hypot(1, centre / unit)
    priors: dict[str, tuple[str, Prior]] = {
        name: (name, Normal(_rounded(location), var=_rounded(sd**2)))
        for name, location, sd in zip(model.fixed_names, locations, sds, strict=True)
    }
    reaches = {
        label: float(np.sqrt(weights @ column**2)) or 1.0
        for term in model.terms
        for label, column in zip(term.labels, term.values.T, strict=True)
    }
    for name in model.hyperparameters:
        kind, label = split_name(name)
        if kind == "log_prec":
            rate = _rounded(0.5 * reaches.get(label, 1.0) / unit)
            priors[name] = f"sd[{label}]", Exponential(rate)
        else:
            priors[name] = name, Normal(0, sd=LOGIT_COR_SPREAD)
    return priors
