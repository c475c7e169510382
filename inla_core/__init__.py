"""A compact, fast INLA, with the copula correction and better ones.

Start at `fit`. It makes a `Model`, hands it to a method, and returns a `Posterior`. The names in
`__all__` are the public surface; docs/architecture.md is the map of the rest.
"""

from inla_core.errors import FitError, FitWarning, InputError
from inla_core.fitting import fit
from inla_core.model import Model
from inla_core.model.priors import LKJ, PC, Exponential, Gamma, HalfNormal, HalfT, Normal, Wishart
from inla_core.model.terms import AR1, BYM2, RW1, RW2, Besag, Grouped
from inla_core.posterior import Posterior

__all__ = [
    "AR1",
    "BYM2",
    "Besag",
    "Exponential",
    "FitError",
    "FitWarning",
    "Gamma",
    "Grouped",
    "HalfNormal",
    "HalfT",
    "InputError",
    "LKJ",
    "Model",
    "Normal",
    "PC",
    "Posterior",
    "RW1",
    "RW2",
    "Wishart",
    "fit",
]
