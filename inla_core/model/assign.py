"""Put one prior on every parameter of a model: the user's where given, and a default elsewhere."""

import difflib
from collections.abc import Callable, Mapping, Sequence

from inla_core.errors import InputError
from inla_core.model.priors import Exponential, Gamma, Normal, Prior, Wishart, parse_prior
from inla_core.model.scales import split_name
from inla_core.model.terms import Grouped, Term


def assign_priors(
    given: Mapping[str, Prior | str],
    fixed_names: tuple[str, ...],
    terms: Sequence[Term],
    hyperparameters: tuple[str, ...],
    defaults: Callable[[], dict[str, tuple[str, Prior]]],
) -> dict[str, Prior]:
    """The priors in force, keyed by quantity, in the order of the model's parameters."""
    internal = fixed_names + hyperparameters
    quantities = {name: name for name in internal} | _positive_quantities(hyperparameters)
    chosen: dict[str, tuple[str, Prior]] = {}
    shared = None
    for written, text in given.items():
        quantity, prior = str(written).strip(), parse_prior(text)
        if quantity == "fixed" and isinstance(prior, Normal):
            shared = prior
        if quantity == "fixed" and shared and "fixed" not in quantities:
            continue
        for name in _covered(terms, quantities, quantity, prior):
            if name in chosen:
                raise InputError(
                    f"the priors on {chosen[name][0]} and {quantity} both set {name}. Keep one"
                )
            chosen[name] = quantity, prior
    if shared:
        chosen = {name: (name, shared) for name in fixed_names} | chosen
    if len(chosen) < len(internal):
        chosen = defaults() | chosen
    return dict(chosen[name] for name in internal)


def _positive_quantities(hyperparameters: Sequence[str]) -> dict[str, str]:
    """Each precision, sd and variance, with the internal parameter behind it."""
    quantities: dict[str, str] = {}
    for name in hyperparameters:
        kind, label = split_name(name)
        if kind == "log_prec":
            quantities |= {f"{scale}[{label}]": name for scale in ("prec", "sd", "var")}
    return quantities


def _covered(
    terms: Sequence[Term], quantities: dict[str, str], quantity: str, prior: Prior
) -> tuple[str, ...]:
    """The internal parameters that a prior on `quantity` sets."""
    if isinstance(prior, Wishart):
        for term in terms:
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
