"""Random terms. A new one is a subclass of Term in a file here, named in TERMS."""

from inla_core.model.terms.ar1 import AR1
from inla_core.model.terms.base import Term
from inla_core.model.terms.grouped import Grouped

__all__ = ["AR1", "FORMS", "TERMS", "Grouped", "Term"]

TERMS: dict[str, type[Term]] = {term.kind: term for term in (Grouped, AR1)}
FORMS = {kind: term.form for kind, term in TERMS.items() if term.form}
