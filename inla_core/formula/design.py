"""The columns of a sum of terms, named as Bambi names them."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd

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
"""The most factors in one interaction, whose coding looks at every subset of them."""

Part = tuple[Node, int | None]
"""A variable, with the number of its level or of its basis column if it has several."""
Block = tuple[tuple[Node, bool], ...]
"""Variables whose columns multiply. A factor marked True keeps its first level."""


@dataclass(frozen=True)
class Design:
    """The recipe for a design matrix, which serves the fitted rows and new ones.

    Attributes:
        names: Each column's name.
        columns: For each column, the parts whose product it is.
        levels: Each factor's levels in the fitted rows.
        centres: What is taken off each column, if anything.
    """

    names: tuple[str, ...]
    columns: tuple[tuple[Part, ...], ...]
    levels: dict[Node, list[str]]
    centres: tuple[float, ...] | None = None

    def select(self, kept: Sequence[int]) -> "Design":
        """The design with only the columns numbered in `kept`."""
        names, columns = (tuple(self.names[k] for k in kept), tuple(self.columns[k] for k in kept))
        return replace(self, names=names, columns=columns)

    def matrix(self, scope: Scope) -> Floats:
        """The columns, on the rows of `scope`."""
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
        return matrix if self.centres is None else matrix - self.centres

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
    """Choose the columns, and refuse too many before any is made.

    Args:
        linear: The terms.
        scope: The rows to fit.
        limit: The name of the limit that the number of columns counts against.
    """
    values = {node: scope.value(node) for product in linear for node in product}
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
    """Code the factors so that no column repeats what simpler terms span.

    With every level kept, a:b spans four pieces: the constant, a's contrasts, b's contrasts, and
    their products. Each term, simplest first, takes those of its pieces that are still free.

    As in R, a factor has contrasts alone wherever the rest of its term lies within an earlier term,
    even one that does not span it. So in x:z + x:b, the first level of b has no slope.
    """
    taken: set[frozenset[Node]] = set()
    # With no intercept, R gives the first factor of the formula all its levels.
    ordered = sorted(linear, key=len)
    written = list(dict.fromkeys(node for product in linear for node in product))
    whole = next(((p, n) for p in ordered for n in written if n in p and n in factors), None)
    blocks: dict[Product, list[Block]] = {}
    for product in ordered:
        own, numeric = [node for node in product if node in factors], frozenset(product) - factors
        if len(own) > MAX_FACTORS:
            raise InputError(f"an interaction has {len(own)} factors; the limit is {MAX_FACTORS}")
        subsets = (s for size in range(len(own) + 1) for s in itertools.combinations(own, size))
        contrasted = {
            node
            for node in own
            if any(set(product) - {node} <= set(earlier) for earlier in blocks)
            and (() in linear or (product, node) != whole)
        }
        free = [s for s in subsets if contrasted <= set(s) and numeric.union(s) not in taken]
        taken.update(map(numeric.union, free))
        blocks[product] = [
            tuple((n, coding.get(n, True)) for n in product if n in coding or n in numeric)
            for coding in _merged([dict.fromkeys(subset, False) for subset in free])
        ]
    return tuple(block for product in linear for block in blocks[product])


def _merged(pieces: list[dict[Node, bool]]) -> list[dict[Node, bool]]:
    """A piece, and the same piece times a factor's contrasts, are one with all its levels."""
    while pair := next(
        (
            (short, long)
            for short, long in itertools.combinations(pieces, 2)
            if len(long) == len(short) + 1 and short.items() <= long.items()
        ),
        None,
    ):
        pieces.remove(pair[0])
        pair[1].update(dict.fromkeys(pair[1].keys() - pair[0].keys(), True))
    return pieces
