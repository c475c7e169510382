"""Likelihoods. A new one, or a new link, is a subclass of Family in a file here, in LIKELIHOODS."""

from inla_core.errors import InputError
from inla_core.model.families.base import Family
from inla_core.model.families.binomial import Binomial
from inla_core.model.families.cloglog import Cloglog
from inla_core.model.families.gaussian import Gaussian
from inla_core.model.families.negbinomial import NegativeBinomial
from inla_core.model.families.poisson import Poisson
from inla_core.model.families.probit import Probit

LIKELIHOODS = Binomial(), Probit(), Cloglog(), Poisson(), NegativeBinomial(), Gaussian()
"""Every family with every link. A family's first link is its usual one."""

FAMILIES = tuple(dict.fromkeys(each.name for each in LIKELIHOODS))
"""The families' names."""


def family_named(name: str, link: str | None = None) -> Family:
    """The family of this name, with its usual link if none is given.

    Code that has a Model asks it for `model.likelihood`, which has the model's link.
    """
    if not isinstance(name, str) or name not in FAMILIES:
        raise InputError(f"unknown family {name!r}. Choose from {', '.join(FAMILIES)}")
    links = [each for each in LIKELIHOODS if each.name == name]
    for each in links:
        if link is None or isinstance(link, str) and link == each.link:
            return each
    choices = ", ".join(each.link for each in links)
    raise InputError(f"the {name} family has no link {link!r}. It takes: {choices}")
