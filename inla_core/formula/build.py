"""Put a formula and a frame together into plain arrays and names."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd

from inla_core.errors import InputError
from inla_core.formula.algebra import AR1_ALONE, Random, TermForm, parse_formula
from inla_core.formula.aliasing import find_aliasing
from inla_core.formula.design import INTERCEPT, Design, plan_design
from inla_core.formula.response import Check, read_response
from inla_core.formula.rows import Rows, listed
from inla_core.formula.scope import Scope
from inla_core.formula.source import Coding, Source, TermColumns, offset_of, term_columns
from inla_core.limits import check_limit
from inla_core.numerics.arrays import Floats


class Columns(NamedTuple):
    """All that a formula takes from a frame. The fields are those of Model."""

    response: Floats
    fixed: Floats
    fixed_names: tuple[str, ...]
    terms: tuple[TermColumns, ...]
    priors: Mapping[str, Any]
    trials: Floats
    offset: Floats
    source: Source


def read_formula(
    formula: str,
    frame: pd.DataFrame,
    family: str,
    check: Check,
    priors: Mapping[str, Any] | None,
    forms: Mapping[str, TermForm] = AR1_ALONE,
) -> Columns:
    """The arrays and names that a formula takes from a frame.

    Rows stay in the frame's order, and columns and terms in the formula's.

    Args:
        formula: The text, as in "y ~ t*x + (1|id)".
        frame: The data. Rows with a missing value in a column that is used are left out.
        family: The family's name. Only "binomial" takes words or counts of trials as a response.
        check: The family's check of responses and trials.
        priors: The user's priors, which come back under the names of the model's parameters.
        forms: The structured terms that the formula may use, by their functions' names.
    """
    parsed = parse_formula(formula, forms)
    rows = Rows(frame, parsed.columns)
    scope = Scope(rows)
    response, trials, success = read_response(parsed.response, scope, family, check)
    if not trials.all():
        rows.drop(trials == 0, "there are no trials")
        response, trials, scope = response[trials > 0], trials[trials > 0], Scope(rows)

    design = plan_design(parsed.fixed, scope)
    planned = [(term, made) for term in parsed.random for made in _plan_term(term, scope)]
    check_limit("hyperparameters", len(planned))
    terms = tuple(term_columns(term, made, scope) for term, made in planned)
    fixed, names = design.matrix(scope), design.names
    if aliasing := find_aliasing(fixed, names):
        fixed, names = fixed[:, aliasing.kept], design.select(aliasing.kept).names
        rows.notes.append(f"Dropped from the fixed effects: {listed(aliasing.reasons, 10)}.")

    offset = offset_of(parsed, scope)
    source = Source(
        rows.positions,
        rows.index[rows.positions] if rows.dropped else rows.index,
        rows.dropped,
        success,
        tuple(dict.fromkeys([*parsed.notes, *rows.notes])),
        tuple(dict.fromkeys(rows.warnings)),
        Coding(parsed, scope.learned, design, aliasing, tuple(planned)),
    )
    priors = _respelled(priors or {}, design.names)
    if aliasing:
        for column, reason in zip(aliasing.dropped, aliasing.reasons, strict=True):
            if design.names[column] in priors:
                raise InputError(f"{reason}, so it is dropped, and cannot take a prior")
    return Columns(response, fixed, names, terms, priors, trials, offset, source)


def _plan_term(term: Random, scope: Scope) -> Iterator[Design]:
    """The effects of each model term that `term` stands for: with `||`, one for each column."""
    if term.effects == ((),):
        yield Design((INTERCEPT,), ((),), {})
        return
    design = plan_design(term.effects, scope, "hyperparameters")
    if not design.names:
        raise InputError(f"the random term of {term.name} has no effect that varies")
    if aliasing := find_aliasing(design.matrix(scope), design.names):
        raise InputError(f"in the random term of {term.name}, {aliasing.reasons[0]}. Remove it")
    if term.independent:
        yield from (design.select([column]) for column in range(len(design.names)))
    else:
        yield design


def _respelled(priors: Mapping[str, Any], names: tuple[str, ...]) -> Mapping[str, Any]:
    """A prior may name a fixed effect as the formula did: I(x^2) for I(x ** 2)."""
    if not isinstance(priors, Mapping):
        raise InputError("priors must map quantities to priors, as in {'fixed': 'normal(0, sd=2)'}")
    spellings = {_plain(name): name for name in names}
    respelled: dict[str, Any] = {}
    for written, prior in priors.items():
        quantity = written if written in names else spellings.get(_plain(str(written)), written)
        if quantity in respelled:
            raise InputError(f"{quantity} has two priors. Keep one")
        respelled[quantity] = prior
    return respelled


def _plain(name: str) -> str:
    return name.replace(" ", "").replace("`", "").replace("^", "**").replace("TRUE", "True")
