"""The columns of a sum of terms, named as Bambi names them."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd
from formulae.contrasts import pick_contrasts

from inla_core.errors import InputError
from inla_core.formula.algebra import Linear, Product
from inla_core.formula.labels import Labels
from inla_core.formula.rows import listed
from inla_core.formula.scope import Scope
from inla_core.formula.syntax import Node
from inla_core.limits import check_limit
from inla_core.numerics.arrays import Floats, Ints

INTERCEPT = "Intercept"
MAX_FACTORS = 8
"""The most factors in one interaction."""

Part = tuple[Node, int | None]
"""A variable, with the number of its level or of its basis column if it has several."""
Block = tuple[tuple[Node, bool], ...]
"""Variables whose columns multiply. A factor marked True keeps its first level."""


@dataclass(frozen=True)
class Design:
    """Each column is a product of parts. `levels` has each factor's levels in the fitted rows."""

    names: tuple[str, ...]
    columns: tuple[tuple[Part, ...], ...]
    levels: dict[Node, list[str]]

    def select(self, kept: Sequence[int]) -> "Design":
        names, columns = (tuple(self.names[k] for k in kept), tuple(self.columns[k] for k in kept))
        return replace(self, names=names, columns=columns)

    def matrix(self, scope: Scope) -> Floats:
        check_limit("fixed design cells (rows × fixed effects)", len(scope.rows) * len(self.names))
        codes = {node: self._codes(node, scope) for node in self.levels}
        matrix = np.ones((len(scope.rows), len(self.names)), order="F")
        if self.columns == ((),):
            return matrix
        with np.errstate(over="ignore", invalid="ignore"):
            for column, parts in zip(matrix.T, self.columns, strict=True):
                for node, number in parts:
                    if number is None:
                        column *= scope.numbers(node)
                    elif node in codes:
                        column *= codes[node] == number
                    else:
                        column *= np.asarray(scope.value(node))[:, number]
        return matrix

    def _codes(self, node: Node, scope: Scope) -> Ints:
        labels = scope.value(node) if scope.fitting else scope.labels(node)
        assert isinstance(labels, Labels)
        if scope.fitting:
            return labels.codes
        codes = pd.Index(self.levels[node]).get_indexer(labels.names)[labels.codes]
        if (codes < 0).any():
            row = np.argmin(codes)
            raise InputError(
                f"{node.label} is {labels.names[labels.codes[row]]!r} in {scope.rows.place(row)}, "
                f"a level that the fit never saw. It knows {listed(self.levels[node])}"
            )
        return codes


def plan_design(linear: Linear, scope: Scope, limit: str = "fixed effects") -> Design:
    """Choose the columns, and refuse too many before any is made."""
    values = {node: scope.value(node) for product in linear.products for node in product}
    factors = {node: value for node, value in values.items() if isinstance(value, Labels)}

    def choices(node: Node, full: bool) -> Sequence[int | None]:
        value = values[node]
        if isinstance(value, Labels):
            return range(0 if full else 1, len(value.levels))
        return range(value.shape[1]) if value.ndim > 1 else [None]

    blocks = _blocks(linear, frozenset(factors))
    try:
        check_limit(limit, sum(math.prod(len(choices(*item)) for item in b) for b in blocks))
    except InputError as error:
        if not factors:
            raise
        widest = max(factors, key=lambda node: len(factors[node].levels))
        raise InputError(
            f"{error}. {widest.label} is a factor with {len(factors[widest].levels):,} levels: "
            f"should it be a number, or a group as in (1|{widest.label})?"
        ) from None
    levels = {node: labels.names for node, labels in factors.items()}
    scope.rows.notes += [
        f"{node.label} has the one level {names[0]!r}, so it has no effect to estimate."
        for node, names in levels.items()
        if len(names) == 1
    ]

    def name(node: Node, full: bool, number: int | None) -> str:
        if node in factors and number is not None:
            plain = factors[node].kind == "logical" and not full
            return node.label if plain else f"{node.label}[{levels[node][number]}]"
        return node.label if len(choices(node, full)) == 1 else f"{node.label}[{number}]"

    names, columns = [], []
    for block in blocks:
        for numbers in itertools.product(*(choices(*item) for item in block)):
            parts = [(*item, number) for item, number in zip(block, numbers, strict=True)]
            names.append(":".join(name(*part) for part in parts) or INTERCEPT)
            columns.append(tuple((node, number) for node, _, number in parts))
    return Design(tuple(names), tuple(columns), levels)


@lru_cache(maxsize=256)
def _blocks(linear: Linear, factors: frozenset[Node]) -> tuple[Block, ...]:
    """A factor loses its first level wherever simpler terms already span that column.

    Only terms with the same numeric variables can overlap, so each such set is coded by itself.
    """
    alike: dict[frozenset[Node], dict[Product, list[Node]]] = {}
    for product in sorted(linear.products, key=len):
        own = [node for node in product if node in factors]
        if len(own) > MAX_FACTORS:
            raise InputError(f"an interaction has {len(own)} factors; the limit is {MAX_FACTORS}")
        alike.setdefault(frozenset(product) - factors, {})[product] = own
    codings: dict[Product, list[dict[Node, bool]]] = {}
    for products in alike.values():
        codings |= pick_contrasts(products)
    return tuple(
        tuple(
            (node, coding.get(node, True))
            for node in product
            if node in coding or node not in factors
        )
        for product in linear.products
        for coding in codings[product]
    )
