"""The intrinsic autoregression on a map, in which each area leans toward its neighbours.

The structure K is the graph's Laplacian, so uᵀKu is the sum of squared differences between
neighbours. The effects of each connected part sum to zero, and the part is scaled by its own g,
the geometric mean of its diagonal of K⁺ (Sørbye and Rue 2014). An island is N(0, σ²).

K⁺ is dense, and is never formed. Adding 1 to one diagonal entry in each part makes a sparse,
invertible G, and K⁺ is G⁻¹ with each part's mean taken from its rows and columns. |G| counts the
graph's spanning trees, and a part's nonzero eigenvalues multiply to its size times that count.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from inla_core.errors import InputError
from inla_core.formula import INTERCEPT, TermColumns, TermForm
from inla_core.formula.labels import level_name
from inla_core.model.graphs import admit_islands, match_areas
from inla_core.model.terms.base import Places, Remarks, Term, find_levels, level_codes, slotted
from inla_core.numerics.arrays import Floats, Ints
from inla_core.numerics.cholesky import Factor
from inla_core.numerics.ordering import sparse_pattern

MOST_CONSTRAINT_CELLS = 5_000_000
"""The most connected parts × areas. Each part's constraint is held as a dense row."""


class _Scaled(NamedTuple):
    """The scaled structure gK, as `slotted` gives it, its log determinant, and each area's g."""

    rows: Ints
    columns: Ints
    slots: Ints
    values: list[float]
    log_det: float
    scales: Floats


@dataclass(frozen=True, eq=False)
class Besag(Term):
    """Areas that resemble their neighbours: `besag(area)`. Make one with `from_labels`.

    Its levels are all the areas of the graph and of the data, in sorted order.

    Attributes:
        pairs: The two levels of each pair of neighbours, shaped (pairs, 2), each pair once.
        found: What was noticed in matching the graph to the data.
        complete: Whether the levels are all the areas. If not, a new one is an island.
    """

    pairs: Ints
    found: Remarks = Remarks()
    complete: bool = True
    kind, unit, form, needs_graph = "besag", "area", TermForm("labels"), True

    def __post_init__(self) -> None:
        super().__post_init__()
        name, pairs = f"{self.kind}({self.group})", np.array(self.pairs, dtype=np.int64)
        if len(self.effects) != 1 or not pairs.size:
            raise InputError(f"{name} needs one effect, and a graph with a pair of neighbours")
        pairs = np.unique(np.sort(pairs.reshape(-1, 2), axis=1), axis=0)
        if pairs.min() < 0 or pairs.max() >= len(self.levels) or (np.diff(pairs) == 0).any():
            raise InputError(f"each pair of {name} must be two of its {len(self.levels)} levels")
        pairs.flags.writeable = False
        vars(self).update(pairs=pairs)
        joined = np.count_nonzero(np.bincount(self.parts) > 1)
        if joined * len(self.levels) > MOST_CONSTRAINT_CELLS:
            raise InputError(
                f"the graph of {self.group} has {len(self.levels):,} areas in {joined:,} connected "
                f"parts, and the limit on parts × areas is {MOST_CONSTRAINT_CELLS:,}"
            )

    @classmethod
    def from_labels(cls, group: str, labels: ArrayLike, graph: Any) -> Self:
        """A term from each row's area, and the areas' neighbours.

        Args:
            group: The name of the column of areas.
            labels: Each row's area.
            graph: A frame with a pair of neighbours in each row; the path of such a table, of an
                R-INLA `.graph` file or of a GAL file; a mapping from each area to its neighbours;
                or an adjacency matrix. docs/structured.md has the rules for each.

        Example:
            >>> Besag.from_labels("area", ["a", "b", "c"], {"a": ["b"], "b": ["a"], "c": []})
        """
        return cls._from_codes(group, *level_codes(group, labels), graph)

    @classmethod
    def from_columns(cls, columns: TermColumns) -> Self:
        groups = columns.groups
        return cls._from_codes(columns.name, groups.codes, groups.levels, columns.options["graph"])

    @classmethod
    def _from_codes(cls, group: str, codes: Ints, present: np.ndarray, graph: Any) -> Self:
        areas = match_areas(group, present, graph)
        design, found = np.ones((len(codes), 1)), Remarks(areas.notes, areas.warnings)
        fields = group, areas.places[codes], areas.levels, design, (INTERCEPT,)
        return cls(*fields, areas.pairs, found, areas.complete)

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        return (f"log_prec[{self.group}]",)

    @cached_property
    def parts(self) -> Ints:
        """The number of each area's connected part. An island is a part by itself."""
        from scipy.sparse.csgraph import connected_components

        return connected_components(self._neighbours(), directed=False)[1].astype(np.int64)

    def _neighbours(self) -> sparse.csr_array:
        shape = (len(self.levels),) * 2
        half = sparse.csr_array((np.ones(len(self.pairs)), tuple(self.pairs.T)), shape)
        return half + half.T

    def _centred(self, values: Floats) -> Floats:
        """Less the mean of its part, for every area but an island."""
        sizes = np.bincount(self.parts)
        return values - (np.bincount(self.parts, values) / sizes * (sizes > 1))[self.parts]

    def _grounded(self) -> Factor:
        """The factor of G."""
        diagonal = np.bincount(self.pairs.ravel(), minlength=len(self.levels)).astype(float)
        diagonal[np.unique(self.parts, return_index=True)[1]] += 1
        pattern = sparse_pattern(self.pairs[:, 0].copy(), self.pairs[:, 1].copy(), len(diagonal))
        entries, position = np.zeros(len(pattern.rows)), pattern.position
        entries[pattern.starts[position]] = diagonal
        entries[pattern.locate(*position[self.pairs.T])] = -1.0
        return Factor(pattern, entries)

    @cached_property
    def _scaled(self) -> _Scaled:
        factor, sizes = self._grounded(), np.bincount(self.parts)
        size, position, sums = sizes[self.parts], factor.pattern.position, np.ones(len(self.parts))
        factor.solve(sums[None])
        means, diagonal = sums[position] / size, factor.inverse()[factor.pattern.starts[position]]
        variances = np.where(size > 1, diagonal - means - self._centred(means), 1.0)
        log_scales = np.bincount(self.parts, np.log(variances)) / sizes
        log_det = float(factor.log_det + np.log(sizes).sum() + (sizes - 1) @ log_scales)
        scales, neighbours = np.exp(log_scales)[self.parts], self._neighbours()
        laplacian = sparse.diags_array(np.maximum(neighbours.sum(axis=0), 1)) - neighbours
        return _Scaled(*slotted(sparse.diags_array(scales) @ laplacian), log_det, scales)

    @cached_property
    def _sums(self) -> sparse.csr_array:
        """A row for each part of two or more areas, which sums over the last n places of u."""
        areas = np.unique(self.pairs)
        rows = np.unique(self.parts[areas], return_inverse=True)[1]
        shape = (rows.max() + 1, self.size)
        return sparse.csr_array((np.ones(len(areas)), (rows, self.hidden + areas)), shape)

    def pattern(self) -> tuple[Ints, Ints, Ints]:
        return self._scaled[:3]

    def precision(self, theta: Sequence[float]) -> tuple[list[float], float]:
        rank, precision = len(self.levels) - self._sums.shape[0], math.exp(theta[0])
        entries = [precision * value for value in self._scaled.values]
        return entries, rank * theta[0] + self._scaled.log_det

    def constraints(self) -> sparse.csr_array:
        return self._sums

    def draw(self, theta: Sequence[float], rng: np.random.Generator) -> Floats:
        factor = self._grounded()
        field = factor.sample(rng.standard_normal((1, len(self.levels))))[0]
        field = self._centred(field[factor.pattern.position]) / np.sqrt(self._scaled.scales)
        return field[:, None] * math.exp(-theta[0] / 2)

    def description(self) -> dict[str, Any]:
        return {"pairs": self.pairs}

    def remarks(self) -> Remarks:
        return self.found

    def locate(self, columns: TermColumns) -> Places:
        level = find_levels(self.levels, columns.groups)
        if (level < 0).any():
            lacking = columns.groups.take(np.flatnonzero(level < 0)).names
            known = [level_name(area) for area in self.levels.tolist()]
            admit_islands(self.group, lacking, known, self.complete)
        return Places(level, np.where(level < 0, np.inf, 0))

    def predicted(
        self, effects: Floats, theta: Floats, places: Places, values: Floats
    ) -> tuple[Floats, Floats]:
        """A new area is an island."""
        new = places.distance > 0
        return effects[:, places.level, 0] * ~new, np.exp(-theta[:, :1] / 2) * new
