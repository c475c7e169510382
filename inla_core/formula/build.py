"""Put a formula and a frame together into plain arrays and names."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from inla_core.errors import InputError
from inla_core.formula.algebra import Random, TermForm, parse_formula
from inla_core.formula.aliasing import find_aliasing
from inla_core.formula.design import INTERCEPT, Design, plan_design
from inla_core.formula.functions import FACTORS
from inla_core.formula.response import Check, read_response
from inla_core.formula.rows import Rows, as_frame, listed
from inla_core.formula.scope import Scope
from inla_core.formula.source import Coding, Source, TermColumns, offset_of, term_columns
from inla_core.formula.syntax import Node
from inla_core.limits import check_limit
from inla_core.numerics.arrays import Floats

FAR_ZERO = 10.0
"""A random slope's column is centred if its zero is more than this many of its sds from its mean.
Intercept and slope there have a correlation of about ±0.995, and nearer ±1 the posterior of θ is
too thin a ridge to integrate over."""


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
    frame: Any,
    family: str,
    check: Check,
    priors: Mapping[str, Any] | None,
    forms: Mapping[str, TermForm],
    weights: Any = None,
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
        weights: The trials of a binomial proportion: a column's name, or a number for each row.
    """
    if not isinstance(priors := priors or {}, Mapping):
        raise InputError("priors must map quantities to priors, as in {'fixed': 'normal(0, sd=2)'}")
    frame = as_frame(frame)
    parsed = parse_formula(formula, forms, frame.columns)
    if weights is not None and not isinstance(weights, str):
        if np.shape(weights) != (len(frame),):
            raise InputError(f"weights must be a column's name, or {len(frame):,} numbers")
        frame, weights = frame.assign(**{"(weights)": weights}), "(weights)"
    rows = Rows(frame, parsed.columns if weights is None else (*parsed.columns, weights))
    scope, total = Scope(rows), None if weights is None else Node("name", weights, (), weights)
    response, trials, success = read_response(parsed.response, scope, family, check, total)
    if not trials.all():
        rows.drop(trials == 0, "there are no trials")
        response, trials, scope = response[trials > 0], trials[trials > 0], Scope(rows)

    design = plan_design(parsed.fixed, scope)
    planned = [(term, made) for term in parsed.random for made in _plan_term(term, scope, priors)]
    check_limit("hyperparameters", len(planned))
    terms = tuple(term_columns(term, made, scope) for term, made in planned)
    fixed, names = design.matrix(scope), design.names
    if aliasing := find_aliasing(fixed, names):
        fixed, names = fixed[:, aliasing.kept], design.select(aliasing.kept).names
        rows.notes.append(f"Dropped from the fixed effects: {listed(aliasing.reasons, 10)}.")

    offset, absent = offset_of(parsed, scope), _absent_references(design, rows)
    source = Source(
        rows.positions,
        rows.index[rows.positions] if rows.dropped else rows.index,
        rows.dropped,
        success,
        tuple(dict.fromkeys([*parsed.notes, *rows.notes])),
        tuple(dict.fromkeys(rows.warnings)),
        response,
        weights,
        absent,
        Coding(parsed, scope.learned, design, aliasing, tuple(planned)),
        rows,
    )
    priors = _respelled(priors, design.names)
    if aliasing:
        for column, reason in zip(aliasing.dropped, aliasing.reasons, strict=True):
            if design.names[column] in priors:
                raise InputError(f"{reason}, so it is dropped, and cannot take a prior")
    return Columns(response, fixed, names, terms, priors, trials, offset, source)


def _absent_references(design: Design, rows: Rows) -> dict[str, tuple[str, str]]:
    """The factors whose first level has no usable row, so that their effects change in meaning."""
    absent = {}
    for node, levels in design.levels.items():
        column = node.args[0] if node.calls(*FACTORS) and len(node.args) == 1 else node
        known = rows.declared_levels(column.value, "category", "text") if not column.args else []
        if known and known[0] not in levels:
            absent[node.label] = known[0], levels[0]
            rows.notes.append(
                f"No usable row has {known[0]!r}, the first level of {node.label}, so its effects "
                f"are against {levels[0]!r}."
            )
    return absent


def _plan_term(term: Random, scope: Scope, priors: Mapping[str, Any]) -> Iterator[Design]:
    """The effects of each model term that `term` stands for: with `||`, one for each column."""
    if term.effects == ((),):
        yield Design((INTERCEPT,), ((),), {})
        return
    design = plan_design(term.effects, scope, "hyperparameters")
    if not design.names:
        raise InputError(f"the random term of {term.name} has no effect that varies")
    if aliasing := find_aliasing(values := design.matrix(scope), design.names):
        raise InputError(f"in the random term of {term.name}, {aliasing.reasons[0]}. Remove it")
    if term.independent:
        yield from (design.select([column]) for column in range(len(design.names)))
    elif any(str(quantity).strip().endswith(f"[{term.name}]") for quantity in priors):
        # A prior that the user has stated is for the intercept as written.
        yield design
    else:
        yield _centred(term, design, values, scope.rows)


def _centred(term: Random, design: Design, values: Floats, rows: Rows) -> Design:
    """Correlated effects give the same model wherever a slope's zero is, so move a far one."""
    means = values.mean(axis=0)
    far = np.flatnonzero(np.abs(means[1:]) > FAR_ZERO * values[:, 1:].std(axis=0)) + 1
    if design.names[0] != INTERCEPT or not far.size:
        return design
    centres = [0.0] * len(means)
    for column in far:
        # Round to a tenth of the column's sd, so that the centre is the same in any row order.
        digits = 1 - int(np.floor(np.log10(values[:, column].std())))
        centres[column], name = round(float(means[column]), digits), design.names[column]
        rows.warnings.append(
            f"{name} is far from zero, so in the random term of {term.name} it is centred at "
            f"{centres[column]:.15g}. The model and sd[{name}|{term.name}] are the same, but "
            f"sd[{term.name}], the correlation and each group's intercept hold there, and not at "
            f"{name} = 0. Centre {name} yourself to choose the point."
        )
    return replace(design, centres=tuple(centres))


def _respelled(priors: Mapping[str, Any], names: tuple[str, ...]) -> Mapping[str, Any]:
    """A prior may name a fixed effect as the formula did: I(x^2) for I(x ** 2)."""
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
