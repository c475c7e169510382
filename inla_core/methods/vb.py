"""R-INLA's default today: Laplace's weights on θ, and a variational correction of the means."""

from inla_core.integration import Target, integrate
from inla_core.integration.shortcuts import shortcut
from inla_core.latent.laplace import Laplace
from inla_core.latent.vb import Variational
from inla_core.model import Model
from inla_core.posterior import Posterior
from inla_core.posterior.mixing import mix


def vb(model: Model, integration: str = "full") -> Posterior:
    """Fit `model` with the correction that replaced the copula's in R-INLA.

    It moves the means of the latent field at each θ, and leaves θ's own posterior as `laplace`
    has it. It follows R-INLA's source, and has not been checked against a run of R-INLA.

    Args:
        model: The model to fit.
        integration: How the fixed effects are mixed over θ: `full`, `ccd`, `grid` or `mode`.
    """
    # Under a Gaussian likelihood the mode already minimises the objective.
    method = Laplace(model) if model.likelihood.quadratic else Variational(model)
    target = Target(model, method)
    design = integrate(target)
    return mix("vb", method, design, fixed_over=shortcut(integration, target, design))
