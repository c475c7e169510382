"""Likelihoods. A new one is a subclass of Family in a file here, named in FAMILIES."""

from inla_core.errors import InputError
from inla_core.model.families.base import Family
from inla_core.model.families.binomial import Binomial
from inla_core.model.families.gaussian import Gaussian
from inla_core.model.families.poisson import Poisson

FAMILIES: dict[str, Family] = {each.name: each for each in (Binomial(), Poisson(), Gaussian())}


def family_named(name: str) -> Family:
    """The family of this name. Code that has a Model asks it for `model.likelihood`."""
    if not isinstance(name, str) or name not in FAMILIES:
        raise InputError(f"unknown family {name!r}. Choose from {', '.join(FAMILIES)}")
    return FAMILIES[name]
