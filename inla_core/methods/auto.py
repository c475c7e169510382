"""The most accurate method that a model's structure allows at a sensible cost."""

from dataclasses import replace

import numpy as np

from inla_core.errors import FitError
from inla_core.latent.clusters import refusal
from inla_core.methods.ep_corrected import ep_corrected
from inla_core.methods.laplace import laplace
from inla_core.methods.quadrature import quadrature
from inla_core.model import Model
from inla_core.posterior import Posterior

MOST_FIXED = 50
"""Beyond this, importance sampling over β needs too many points."""


MOST_ROWS = (2_000_000, 50_000)
"""With one and with two effects for each level: about a minute of quadrature."""
ENOUGH_ROWS = 6
"""With two effects, quadrature takes hundreds of nodes for each level. From this many rows in a
typical level on, `ep-corrected` is several times as fast and within about 0.02 sd of it."""


def _too_costly(model: Model) -> str | None:
    if len(model.fixed_names) > MOST_FIXED:
        return f"it would be slow with more than {MOST_FIXED} fixed effects"
    effects = sum(len(term.effects) for term in model.terms)
    if len(model.response) > (most := MOST_ROWS[effects - 1]):
        return f"it would be slow on more than {most:,} rows"
    if effects == 2 and np.median(np.bincount(model.terms[0].index)) >= ENOUGH_ROWS:
        return "with two effects and this many rows in a level, it is slower and little better"
    return None


def auto(model: Model) -> Posterior:
    """Fit `model` by the first of `laplace`, `quadrature` and `ep-corrected` that is right for it.

    `laplace` is exact for the Gaussian family, and `quadrature` needs one grouping factor.
    The posterior's `method` is the one taken, and its notes say why.
    """
    if model.likelihood.quadratic:
        return _noted(laplace(model), "it is exact for this family")
    if not (reason := refusal(model) or _too_costly(model)):
        try:
            return _noted(quadrature(model), "one grouping factor carries all the random effects")
        except FitError as error:
            reason = f"it failed: {error}"
    return _noted(ep_corrected(model), f"quadrature was passed over ({reason})")


def _noted(posterior: Posterior, reason: str) -> Posterior:
    return replace(posterior, _notes=(f"auto took {posterior.method}: {reason}.",))
