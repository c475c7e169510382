"""Plain INLA: a Laplace approximation for θ, and simplified Laplace marginals given θ."""

from inla_core.integration import Target, integrate
from inla_core.latent.laplace import Laplace
from inla_core.model import Model
from inla_core.posterior import Posterior
from inla_core.posterior.mixing import mix


def laplace(model: Model) -> Posterior:
    method = Laplace(model)
    return mix("laplace", method, integrate(Target(model, method)))
