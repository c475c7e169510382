"""Put one prior on every parameter of a model: the user's where given, and a default elsewhere."""

import difflib
from collections.abc import Callable, Iterator, Mapping, Sequence

from inla_core.errors import InputError
from inla_core.model.families import Family
from inla_core.model.priors import Normal, Prior, parse_prior
from inla_core.model.scales import POSITIVE, SCALES, split_name
from inla_core.model.terms import Term

_Places = dict[tuple[str, str], tuple[str, ...]]
"""For a quantity and the support of a prior that it takes, the parameters which that prior sets."""

_MOST_LISTED = 40
"""An error lists this many quantities, from the end, where the hyperparameters are."""


class Priors(Mapping[str, Prior]):
    """The priors in force, read-only, keyed by quantity and in the order of the parameters.

    Args:
        given: The user's priors, as text or objects. "fixed" stands for every fixed effect.
        fixed_names: The names of the fixed effects.
        terms: The random terms.
        family: The likelihood.
        defaults: Gives each parameter's default quantity and prior. Called only if one is needed.

    Attributes:
        covers: For each quantity, the fixed effect or the θ that its prior sets.
    """

    def __init__(
        self,
        given: Mapping[str, Prior | str],
        fixed_names: tuple[str, ...],
        terms: Sequence[Term],
        family: Family,
        defaults: Callable[[], dict[str, tuple[str, Prior]]],
    ):
        owners: list[Term | Family] = [*terms, family]
        theta = tuple(name for owner in owners for name in owner.hyperparameters)
        names, places = fixed_names + theta, _places(fixed_names, terms, theta)
        chosen: dict[str, tuple[str, Prior]] = {}
        shared = None
        for written, text in given.items():
            quantity, prior = str(written).strip(), parse_prior(text)
            if quantity == "fixed" and isinstance(prior, Normal):
                shared = prior
            if quantity == "fixed" and shared and "fixed" not in names:
                continue
            if (quantity, prior.support) not in places:
                raise InputError(_misplaced(places, quantity, prior))
            for name in places[quantity, prior.support]:
                if name in chosen:
                    raise InputError(
                        f"the priors on {chosen[name][0]} and {quantity} both set {name}. Keep one"
                    )
                chosen[name] = quantity, prior
        if shared:
            chosen = {name: (name, shared) for name in fixed_names} | chosen
        if len(chosen) < len(names):
            own = {
                name: (quantity, prior)
                for owner in owners
                for quantity, prior in owner.default_priors().items()
                for name in places[quantity, prior.support]
            }
            chosen = defaults() | own | chosen
        self._priors = dict(chosen[name] for name in names)
        self.covers = {name: places[name, prior.support] for name, prior in self._priors.items()}

    def __getitem__(self, quantity: str) -> Prior:
        return self._priors[quantity]

    def __iter__(self) -> Iterator[str]:
        return iter(self._priors)

    def __len__(self) -> int:
        return len(self._priors)

    def __repr__(self) -> str:
        return repr({quantity: str(prior) for quantity, prior in self.items()})


def _places(fixed: tuple[str, ...], terms: Sequence[Term], theta: tuple[str, ...]) -> _Places:
    places: _Places = {(name, "real"): (name,) for name in fixed + theta}
    for name in theta:
        kind, label = split_name(name)
        for scale, (internal, _) in POSITIVE.items():
            if internal == kind:
                places[f"{scale}[{label}]", "positive"] = (name,)
        if kind == "log_prec":
            places[f"sd[{label}]", "sd"] = (name,)
    for term in terms:
        for place, names in term.joint_priors().items():
            if place in places:
                raise InputError(f"two terms have a {place[0]}: merge them, or copy the column")
            places[place] = names
        for name in term.only_jointly():
            del places[name, "real"]
    return places


def _misplaced(places: _Places, quantity: str, prior: Prior) -> str:
    """Why this prior cannot go on this quantity, and what can."""
    if prior.misplaced:
        return prior.misplaced.format(quantity)
    if quantity == "fixed" or (quantity, "real") in places:
        return f"{quantity} can be negative, so it takes a normal prior, not {prior}"
    if (quantity, "positive") in places:
        return (
            f"{quantity} is positive, so it takes a prior such as a gamma or exponential, not "
            f"{prior}. A normal prior can go on {places[quantity, 'positive'][0]}"
        )
    kind, label = split_name(quantity)
    joint = f"cor[{label.rpartition('|')[2]}]"
    on = quantity if (quantity, "correlations") in places else joint
    if kind.endswith("cor") and (on, "correlations") in places:
        first, *others = places[on, "correlations"]
        single = "" if others else f". A normal prior can go on {first}"
        return f"{quantity} cannot take {prior}. Put a prior such as lkj(2) on {on}{single}"
    if kind in SCALES and (internal := f"{SCALES[kind].internal}[{label}]", "real") in places:
        return f"{quantity} takes no prior of its own. Put a normal prior on {internal}"
    quantities = list(dict.fromkeys(name for name, _ in places))
    near = difflib.get_close_matches(quantity, [*quantities, "fixed"], n=1)
    hint = f"Did you mean {near[0]}? " if near else ""
    names = ", ".join(["fixed", *quantities[-_MOST_LISTED:]])
    return f"the model has no quantity {quantity!r}. {hint}Priors go on: {names}"
