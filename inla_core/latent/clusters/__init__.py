"""Integrals over each cluster's own effects, where one grouping factor carries all of them."""

from inla_core.latent.pattern import one_factor
from inla_core.model import Model
from inla_core.model.terms import Grouped


def refusal(model: Model) -> str | None:
    """Why the model does not fall into clusters with one or two effects each; None if it does."""
    if not model.terms:
        return "it has no random effects to integrate over"
    for term in model.terms:
        if not isinstance(term, Grouped):
            return f"the effects of {term.group} depend on one another, so it has no clusters"
    if not one_factor(model.terms):
        groups = ", ".join(dict.fromkeys(term.group for term in model.terms))
        return f"its random effects belong to more than one grouping factor ({groups})"
    if (count := sum(len(term.effects) for term in model.terms)) > 2:
        return f"each level of {model.terms[0].group} has {count} effects, and the most is 2"
    return None
