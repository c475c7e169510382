"""The most accurate method that a model's structure allows at a sensible cost."""

from dataclasses import replace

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


def _too_costly(model: Model) -> str | None:
    if len(model.fixed_names) > MOST_FIXED:
        return f"it would be slow with more than {MOST_FIXED} fixed effects"
    most = MOST_ROWS[sum(len(term.effects) for term in model.terms) - 1]
    return f"it would be slow on more than {most:,} rows" if len(model.response) > most else None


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
    return _noted(ep_corrected(model), f"quadrature does not serve this model ({reason})")


def _noted(posterior: Posterior, reason: str) -> Posterior:
    return replace(posterior, _notes=(f"auto took {posterior.method}: {reason}.",))
