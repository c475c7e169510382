"""Plain INLA (Rue, Martino and Chopin 2009), in three steps.

1. At one θ, approximate the latent field by a Gaussian at its mode. That gives the evidence
   p̃(y | θ), and a skew normal for each fixed effect: see latent/laplace.py.
2. Lay points over θ, with weights p̃(y | θ) π(θ): see integration/.
3. Mix the skew normals with those weights: see posterior/mixing.py.
"""

from inla_core.integration import Target, integrate
from inla_core.integration.shortcuts import shortcut
from inla_core.latent.laplace import Laplace
from inla_core.model import Model
from inla_core.posterior import Posterior
from inla_core.posterior.mixing import mix


def laplace(model: Model, integration: str = "full") -> Posterior:
    """The posterior of `model` by plain INLA, which given θ is exact for the Gaussian family.

    Args:
        model: The model to fit.
        integration: How the fixed effects are mixed over θ: `full`, or R-INLA's `ccd`, `grid`
            or `mode`.
    """
    method = Laplace(model)
    target = Target(model, method)
    design = integrate(target)
    return mix("laplace", method, design, fixed_over=shortcut(integration, target, design))
