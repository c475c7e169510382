"""The levels to be integrated, their members and their factors. Nothing here depends on θ.

A *unit* is a row or a level. Rows are numbered first, in the field's order. A *stage* holds the
levels of one way of grouping the rows, each with the units that are its members. Stages run from
the finest grouping to the coarsest, so every member has a lower number than its level.

A level's factor is its own effects, together with any others that all of its rows take.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from inla_core.latent.corrected.groupings import Grouping, constant_within, find_groupings
from inla_core.latent.field import Field
from inla_core.numerics.arrays import Floats, Indices, Ints, lower_triangle


class Stage(NamedTuple):
    """The levels of one grouping. Level c's factor is `mix[c] @ u[effects[c]]`.

    Attributes:
        first: The unit number of the first level.
        starts: Where each level's members begin, and then their total.
        members: Unit numbers. In a series, the level before is one of them.
        effects: (level, shared slot): the effects that all of a level's rows take, its own first.
        mix: (level, dimension, shared slot).
        own_places: (level, shared slot, shared slot): where the inverse has their covariances.
        weights: (member, slot): the member's own variable, in terms of its effects.
        places: (member, slot, shared slot): their covariances with those of its level.
        own: How many of the shared slots a draw may move by itself: none under a constraint.
        sign: −1 if it takes back what the stage before it and a finer one have both counted.
        passes_on: Whether its levels are members of others.
    """

    first: int
    starts: Ints
    members: Ints
    effects: Indices
    mix: Floats
    own_places: Indices
    weights: Floats
    places: Indices
    own: int
    sign: float
    passes_on: bool = False


class _Members(NamedTuple):
    """The members of a stage in any order: the level of each, and three arrays of `Stage`."""

    level: Ints
    units: Ints
    weights: Floats
    places: NDArray[np.integer]

    def in_company(self, level: Ints) -> tuple["_Members", NDArray[np.bool_]]:
        """Those that share their `level`, with such levels renumbered; and a mask of them."""
        kept = np.bincount(level) > 1
        renumbered = self._replace(level=np.cumsum(kept)[level] - 1)
        return _Members._make(part[kept[level]] for part in renumbered), kept


class _Factors(NamedTuple):
    """The levels of a stage: as `_Builder` keeps them, and three arrays of `Stage`."""

    row: Ints
    weights: Floats
    effects: NDArray[np.integer]
    mix: Floats
    places: NDArray[np.integer]


def _basis(values: Floats) -> Floats:
    """Orthonormal rows with the same span, so that an uncentred covariate loses no digits."""
    scaled = values / np.linalg.norm(values, axis=1)[:, None]
    spread, axes = np.linalg.eigh(scaled @ scaled.T)
    kept = spread > 1e-12
    return (axes[:, kept] / np.sqrt(spread[kept])).T @ scaled


class _Builder:
    """Makes stages one after another, and keeps what later ones need to know of the units.

    Attributes:
        stages: Those made so far.
        row: A row of each unit.
        weights: Each unit's variable, in terms of that row's slots.
        finer: For each grouping so far, each row's level. If the factor is an intercept, its
            levels can be members of others, and then also each row's unit.
    """

    def __init__(self, field: Field, series_slots: list[int]):
        self.field, self.row, self.weights = field, np.arange(len(field.rows)), field.values.T
        self.stages: list[Stage] = []
        self.finer: list[tuple[Ints, Ints | None]] = [(self.row, self.row)]
        self.series_slots = series_slots
        lower, upper = lower_triangle(len(field.values))
        self._pair = np.zeros((len(field.values),) * 2, np.int64)
        self._pair[lower, upper] = self._pair[upper, lower] = np.arange(len(lower))

    def _nested_in(self, index: Ints) -> list[tuple[Ints, Ints | None]]:
        """The finer groupings whose levels lie within those of `index`, coarsest first."""
        return [
            (level, unit) for level, unit in reversed(self.finer) if constant_within(index, level)
        ]

    def _places(self, rows: Ints, shared: list[int]) -> Indices:
        """Where the covariances of each row's slots with its `shared` slots are stored."""
        return self.field.places[self._pair[:, shared], rows[:, None, None]]

    def _add(self, members: _Members, factors: _Factors, own: int, sign: float = 1.0) -> None:
        """Make a stage, and number its levels as units."""
        order = np.argsort(members.level, kind="stable")
        sizes = np.bincount(members.level, minlength=len(factors.row))
        stage = Stage(
            first=len(self.row),
            starts=np.append(0, np.cumsum(sizes)),
            members=members.units[order],
            weights=np.ascontiguousarray(members.weights[order]),
            places=np.ascontiguousarray(members.places[order], np.uint32),
            effects=np.ascontiguousarray(factors.effects, np.uint32),
            mix=np.ascontiguousarray(factors.mix),
            own_places=np.ascontiguousarray(factors.places, np.uint32),
            own=own,
            sign=sign,
        )
        self.stages.append(stage)
        self.row = np.append(self.row, factors.row)
        self.weights = np.vstack([self.weights, factors.weights])

    def _members(self, index: Ints, shared: list[int]) -> tuple[Ints, _Members]:
        """The coarsest units within the levels of `index`: that of each row, and all of them."""
        unit = next(unit for _, unit in self._nested_in(index) if unit is not None)
        units = np.flatnonzero(np.bincount(unit))
        rows = self.row[units]
        return unit, _Members(index[rows], units, self.weights[units], self._places(rows, shared))

    def add_levels(self, grouping: Grouping) -> None:
        """Add the stage of independent levels. A level with one member needs no place in it."""
        (_, columns, values), index = self.field.design, grouping.level
        shared = grouping.slots + [
            slot
            for slot, column in enumerate(columns)
            if slot not in grouping.slots
            and constant_within(column, index)
            and (
                slot in self.series_slots
                or not grouping.slots
                or not constant_within(index, column)
            )
        ]
        unit, members = self._members(index, shared)
        members, kept = members.in_company(members.level)
        if not kept.any():
            return
        row = np.zeros(len(kept), np.int64)
        row[index] = np.arange(len(index))
        row, weights = row[kept], np.zeros((kept.sum(), len(columns)))
        basis = _basis(values[grouping.slots]) if grouping.slots else np.ones((1, len(index)))
        sums = [[np.bincount(index, z * values[slot])[kept] for slot in shared] for z in basis]
        mix = np.transpose(sums, (2, 0, 1))
        weights[:, shared] = mix[:, 0]
        places = self._places(row, shared)[:, shared]
        factors = _Factors(row, weights, columns[shared][:, row].T, mix, places)
        numbers = np.where(kept[index], len(self.row) + np.cumsum(kept)[index] - 1, unit)
        self._add(members, factors, len(grouping.slots) * grouping.free)

        # Finer levels with slopes could not join as members, so pairs within them count twice.
        inner, units = self._nested_in(index)[0]
        if units is None and not constant_within(inner, index) and constant_within(inner, unit):
            parents = np.zeros(inner.max() + 1, np.int64)
            parents[inner[self.row[members.units]]] = members.level
            twice, kept = members.in_company(inner[self.row[members.units]])
            if kept.any():
                parents = parents[: len(kept)][kept]
                self._add(twice, _Factors._make(part[parents] for part in factors), 0, -1.0)
        intercept = len(basis) == 1 and np.ptp(basis) <= 1e-9 * abs(basis[0, 0])
        self.finer.append((index, numbers if intercept else None))

    def add_series(self, grouping: Grouping, times: Ints, later: Ints) -> None:
        """Add a stage with a level for every time. Each `later` one has the last as a member."""
        locate, slots, count = self.field.pattern.locate, len(self._pair), len(times)
        links = _Members(
            later,
            len(self.row) + later - 1,
            np.tile(np.eye(1, slots), (len(later), 1)),
            np.tile(locate(times[later - 1], times[later])[:, None, None], (1, slots, 1)),
        )
        _, members = self._members(grouping.level, grouping.slots)
        members = _Members._make(map(np.concatenate, zip(members, links, strict=True)))
        factors = _Factors(
            np.zeros(count, np.int64),
            np.zeros((count, slots)),
            times[:, None],
            np.ones((count, 1, 1)),
            locate(times, times)[:, None, None],
        )
        self._add(members, factors, int(grouping.free))


def find_stages(field: Field) -> list[Stage]:
    """The stages of a model's field. There are none if no two rows share an effect or a series."""
    groupings = find_groupings(field)
    builder = _Builder(field, [slot for g in groupings if g.series for slot in g.slots])
    for grouping in groupings:
        if grouping.series:
            builder.add_series(grouping, *grouping.series)
        else:
            builder.add_levels(grouping)
    is_member = np.zeros(len(builder.row), bool)
    for stage in builder.stages:
        is_member[stage.members] = True
    return [
        stage._replace(passes_on=bool(is_member[stage.first :][: len(stage.mix)].any()))
        for stage in builder.stages
    ]
