"""The left side of a formula, as responses and numbers of trials."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from inla_core.errors import InputError
from inla_core.formula.algebra import COUNTS
from inla_core.formula.labels import Labels
from inla_core.formula.rows import listed
from inla_core.formula.scope import Scope
from inla_core.formula.syntax import Node
from inla_core.numerics.arrays import Floats

Check = Callable[[Floats, Floats], None]
"""Raises InputError for responses and trials that a family cannot have."""
_ROUNDING = 1e-7
"""How far from whole a count may be, as when it is a share times a total."""


class Response(NamedTuple):
    """The left side of a formula, worked out.

    Attributes:
        values: Each row's response, which for the binomial family is its number of successes.
        trials: Each row's number of trials, which is 1 in other families.
        success: What counts as a success, where the response is not a number.
    """

    values: Floats
    trials: Floats
    success: str | None = None


def read_response(
    node: Node, scope: Scope, family: str, check: Check, weights: Node | None
) -> Response:
    """Work out the response. One that the family cannot have is refused with its row.

    Args:
        node: What stands left of the tilde.
        scope: The rows to fit.
        family: The family's name.
        check: The family's check of responses and trials.
        weights: The column of trials of which the response is a proportion, if any.
    """
    ones = np.ones(len(scope.rows))
    if weights and (family != "binomial" or node.calls(*COUNTS)):
        raise InputError(
            "weights are the trials of a binomial proportion, and cannot go with "
            + (
                f"the {family} family"
                if family != "binomial"
                else f"{node.label}, which has its own"
            )
        )
    if node.calls(*COUNTS):
        if family != "binomial":
            raise InputError(f"the response {node.label} needs the binomial family, not {family}")
        response = _counts(node, scope)
    elif family == "binomial" and isinstance(labels := scope.value(node), Labels):
        successes, success = _two_words(node, labels, scope)
        response = Response(successes, ones, success)
    else:
        response = Response(scope.numbers(node), ones)
    if weights:
        response = _weighted(node, response, weights, scope)
    try:
        check(response.values, response.trials)
    except InputError as error:
        # The family counts rows among those that were kept.
        cause = re.sub(r"\brow (\d+)", lambda row: scope.rows.place(int(row[1]) - 1), str(error))
        plain = family == "binomial" and not node.calls(*COUNTS)
        hint = ""
        if plain and response.values.min() >= 0 and response.values.max() <= 1:
            hint = ". Proportions need their numbers of trials, as weights"
        elif plain:
            hint = ". Counts and measurements take the family poisson or gaussian"
        raise InputError(f"the response {node.label} is out of range: {cause}{hint}") from None
    return response


def _counts(node: Node, scope: Scope) -> Response:
    first, second = (_whole(argument, scope) for argument in node.args)
    trials = first + second if node.calls("cbind") else second
    if (first > trials).any():
        row = np.argmax(first > trials)
        raise InputError(
            f"the response {node.label} is out of range: {scope.rows.place(row)} has "
            f"{first[row]:.0f} successes in {trials[row]:.0f} trials"
        )
    return Response(first, trials)


def _weighted(node: Node, response: Response, weights: Node, scope: Scope) -> Response:
    """Successes from proportions, which a file may have rounded to a few decimals."""
    shares, trials = response.values, _whole(weights, scope)
    counts = np.round(shares * trials)
    inexact = np.abs(shares * trials - counts) > _ROUNDING
    wrong = (shares < 0) | (shares > 1)
    if inexact.any():
        decimals = next((d for d in range(2, 12) if (shares.round(d) == shares).all()), 12)
        slack = trials * (0.5 * 10.0**-decimals + np.finfo(np.float32).eps)
        # With a slack of half a success or more, two counts could have given the same share.
        wrong |= inexact & ((np.abs(shares * trials - counts) > slack) | (slack >= 0.5))
    if wrong.any():
        row = np.argmax(wrong)
        raise InputError(
            f"the response {node.label} must be a proportion of {weights.label} trials, and "
            f"{scope.rows.place(row)} has {shares[row]:.12g} of {trials[row]:.0f}, which is no "
            "whole number of successes between 0 and that. Give counts as p(successes, trials)"
        )
    rounded = " It was rounded to the nearest count." * bool(inexact.any())
    scope.rows.notes.append(f"{node.label} is a proportion of {weights.label} trials.{rounded}")
    return Response(counts, trials, response.success)


def _whole(node: Node, scope: Scope) -> Floats:
    """Counts, which may have come from a share times a total with its rounding error."""
    values = scope.numbers(node)
    counts = np.round(values)
    if (wrong := (np.abs(values - counts) > _ROUNDING) | (counts < 0)).any():
        row = np.argmax(wrong)
        raise InputError(
            f"{node.label} must be a whole number, 0 or more, and {scope.rows.place(row)} "
            f"has {values[row]:.12g}"
        )
    return counts


def _two_words(node: Node, labels: Labels, scope: Scope) -> tuple[Floats, str]:
    """The later level is success, as in R. Text is ordered, and matched, without regard to case."""
    if labels.kind == "logical":
        success = f"{node.label} is true" if node.kind == "name" else node.label
        scope.rows.notes.append(f"Success is where {success}.")
        return labels.codes.astype(float), success
    keys = [name.strip().casefold() if labels.kind == "text" else name for name in labels.names]
    words = sorted(set(keys)) if labels.kind == "text" else keys
    if len(words) == 1 and node.kind == "name":
        words = scope.rows.declared_levels(node.value, "category") or words
    spelling = dict(zip(keys, labels.names, strict=True))
    names = [spelling.get(word, word) for word in words]
    column = node.label if node.kind != "name" or node.label.isidentifier() else f"`{node.label}`"
    if len(words) == 1:
        raise InputError(
            f"the response {node.label} is {names[0]!r} in every row, which may mean success or "
            "failure. Give it as 0 or 1"
        )
    if len(words) > 2:
        rarest = np.argmin(np.bincount(labels.codes))
        raise InputError(
            f"the response {node.label} has {len(words):,} values ({listed(names)}), and a binary "
            f"one has two. The rarest, {labels.names[rarest]!r}, is in "
            f"{scope.rows.place(np.argmax(labels.codes == rarest))}. Correct it, or name the "
            f"success, as in {column} == {names[-1]!r} ~ …"
        )
    scope.rows.notes.append(
        f"Success is {node.label} = {names[1]!r}, and failure {names[0]!r}. "
        f"To turn them round, write {column} == {names[0]!r} left of the ~."
    )
    # Letter case is ignored here, so a warning about it would be false.
    scope.rows.warnings.clear()
    successes = np.array([key == words[1] for key in keys], dtype=float)[labels.codes]
    return successes, f"{node.label} = {names[1]!r}"
