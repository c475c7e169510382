"""Random terms. A new one is a subclass of Term in a file here, and a line in TERMS."""

from inla_core.model.terms.ar1 import AR1
from inla_core.model.terms.base import Term
from inla_core.model.terms.grouped import Grouped

__all__ = ["AR1", "TERMS", "Grouped", "Term"]

TERMS: dict[str, type[Term]] = {"grouped": Grouped, "ar1": AR1}
