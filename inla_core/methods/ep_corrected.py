"""Expectation propagation, corrected level by level at each θ, and integrated over θ."""

from inla_core.integration import Target, integrate
from inla_core.latent.corrected import CorrectedEP
from inla_core.latent.laplace import Laplace
from inla_core.model import Model
from inla_core.posterior import Posterior
from inla_core.posterior.mixing import mix


def ep_corrected(model: Model) -> Posterior:
    """Fit `model` by expectation propagation, with the dependence within each level put back.

    It mends `ep` where a few binary rows or small counts share a large effect, with any number of
    nested or crossed factors, and along a series. `latent.corrected` has the derivation.
    """
    method = Laplace(model) if model.likelihood.quadratic else CorrectedEP(model)
    guide = None if model.likelihood.quadratic else Laplace(model, method.field)
    return mix("ep-corrected", method, integrate(Target(model, method, guide)))
