"""Expectation propagation at each θ, integrated over θ."""

from inla_core.integration import Target, integrate
from inla_core.latent.ep import ExpectationPropagation
from inla_core.latent.laplace import Laplace
from inla_core.model import Model
from inla_core.posterior import Posterior
from inla_core.posterior.mixing import mix


def ep(model: Model) -> Posterior:
    """Fit `model` by expectation propagation.

    It is close to exact where each row has an effect of its own, or each level has many rows. It
    errs where a few binary rows share a large effect.
    """
    # A Gaussian likelihood is its own site, so the fixed point is the Laplace approximation.
    method = Laplace(model) if model.likelihood.quadratic else ExpectationPropagation(model)
    guide = None if model.likelihood.quadratic else Laplace(model, method.field)
    return mix("ep", method, integrate(Target(model, method, guide)))
