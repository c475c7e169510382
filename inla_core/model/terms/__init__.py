"""Random terms. A new one is a subclass of Term in a file here, named in TERMS."""

from collections.abc import Mapping, Sequence
from typing import Any

from inla_core.errors import InputError
from inla_core.formula import TermColumns
from inla_core.model.terms.ar1 import AR1
from inla_core.model.terms.base import Term
from inla_core.model.terms.besag import Besag
from inla_core.model.terms.bym2 import BYM2
from inla_core.model.terms.grouped import Grouped
from inla_core.model.terms.walk import RW1, RW2

__all__ = ["AR1", "BYM2", "FORMS", "RW1", "RW2", "TERMS", "Besag", "Grouped", "Term", "make_terms"]

TERMS: dict[str, type[Term]] = {term.kind: term for term in (Grouped, AR1, RW1, RW2, Besag, BYM2)}
FORMS = {kind: term.form for kind, term in TERMS.items() if term.form}


def make_terms(
    columns: Sequence[TermColumns], graphs: Mapping[str, Any] | None
) -> tuple[Term, ...]:
    """The terms that a formula's columns stand for, with the user's graphs by column name."""
    graphs = {} if graphs is None else graphs
    if not isinstance(graphs, Mapping):
        raise InputError('graphs must map each column of areas to its graph, as in {"area": pairs}')
    areas = [own.name for own in columns if TERMS[own.kind].needs_graph]
    for name in graphs:
        if name not in areas:
            hint = (
                f"Its areas are: {', '.join(areas)}"
                if areas
                else f"Add besag({name}) or bym2({name})"
            )
            raise InputError(
                f"there is a graph for {name}, which no term of the formula uses. {hint}"
            )
    terms = []
    for own in columns:
        if TERMS[own.kind].needs_graph:
            if own.name not in graphs:
                raise InputError(
                    f"{own.kind}({own.name}) needs to know which areas are neighbours. Give "
                    f'--graph {own.name}=FILE, or in Python graphs={{"{own.name}": …}}'
                )
            own = own._replace(options={**own.options, "graph": graphs[own.name]})
        terms.append(TERMS[own.kind].from_columns(own))
    return tuple(terms)
