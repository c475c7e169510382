"""Which rows share which effects. Nothing here depends on θ.

A *unit* is a row or a level. Rows are numbered first, in the field's order. A *stage* holds the
levels of one way of grouping the rows, each with the units that are its members. Stages run from
the finest grouping to the coarsest, so every member has a lower number than its level.

A *slot* is one of the effects that every row takes: a row of the field's `columns` and `values`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from inla_core.latent.field import Field
from inla_core.model.terms import Term
from inla_core.numerics.arrays import Floats, Indices, Ints, lower_triangle

MOST_DIMENSIONS = 4
"""Of one factor. A grouping with more effects takes several stages, whose corrections add."""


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
    passes_on: bool


class _Grouping(NamedTuple):
    """Each row's level, and the slots that belong to it.

    `links` says of each time of a series whether it follows the one before, and `times` where its
    effect stands in u. Both are None for other groupings.
    """

    level: Ints
    slots: list[int]
    free: bool
    links: NDArray[np.bool_] | None = None
    times: Ints | None = None


def _constant(values: NDArray[np.generic], index: Ints) -> bool:
    """Whether `values` is the same on all the rows of each level."""
    some = np.empty(index.max() + 1, values.dtype)
    some[index] = values
    return bool((some[index] == values).all())


def _series_links(term: Term) -> NDArray[np.bool_] | None:
    """If the prior ties each effect only to its predecessor, then which of them it ties."""
    rows, columns, _ = term.pattern()
    gaps = np.abs(rows - columns)
    if term.size != len(term.levels) or gaps.max() != 1:
        return None
    return np.bincount(np.maximum(rows, columns), gaps, term.size) > 0


def _groupings(field: Field) -> list[_Grouping]:
    """The terms' groupings, finest first. Terms that group the rows alike are merged."""
    _, columns, values = field.design
    found: list[_Grouping] = []
    for term, position in zip(field.model.terms, field.positions, strict=True):
        slots = [k for k, column in enumerate(columns) if column[0] in position and values[k].any()]
        index, free = term.index[field.rows], term.constraints() is None
        if (links := _series_links(term)) is not None:
            found.append(_Grouping(index, slots, free, links, position))
            continue
        for k, other in enumerate(found):
            alike = _constant(index, other.level) and _constant(other.level, index)
            if alike and other.links is None and len(other.slots + slots) <= MOST_DIMENSIONS:
                found[k] = _Grouping(index, other.slots + slots, free and other.free)
                break
        else:
            found.append(_Grouping(index, slots, free))
    found = [grouping for grouping in found if grouping.slots]
    found.sort(key=lambda g: (-np.count_nonzero(np.bincount(g.level)), g.links is not None))
    if any(not _constant(grouping.level, found[0].level) for grouping in found):
        # Rows with the same level of two crossed factors share more than either factor shows.
        keys = np.vstack([columns, values])
        order, cells = np.lexsort(keys), np.zeros(len(field.rows), np.int64)
        cells[order[1:]] = np.cumsum(np.diff(keys[:, order]).any(axis=0))
        found.insert(0, _Grouping(cells, [], False))
    return found


def _basis(values: Floats) -> Floats:
    """Orthonormal rows with the same span, so that an uncentred covariate loses no digits."""
    scaled = values / np.linalg.norm(values, axis=1)[:, None]
    spread, axes = np.linalg.eigh(scaled @ scaled.T)
    kept = spread > 1e-12
    return (axes[:, kept] / np.sqrt(spread[kept])).T @ scaled


class _Builder:
    """Makes stages one after another, and keeps what later ones need to know of the units.

    Attributes:
        row: A row of each unit.
        weights: Each unit's variable, in terms of that row's slots.
        finer: The groupings whose levels may be members: each row's level, and its unit.
    """

    def __init__(self, field: Field):
        self.field = field
        self.row, self.weights = np.arange(len(field.rows)), field.values.T
        self.finer = [(self.row, self.row)]
        lower, upper = lower_triangle(len(field.values))
        self.pair = np.zeros((len(field.values),) * 2, np.int64)
        self.pair[lower, upper] = self.pair[upper, lower] = np.arange(len(lower))

    def stage(self, grouping: _Grouping) -> Stage | None:
        """The stage of a grouping; None if no level of it has two members."""
        field, index, first = self.field, grouping.level, len(self.row)
        _, columns, values = field.design
        unit = next(unit for level, unit in reversed(self.finer) if _constant(index, level))
        members = np.flatnonzero(np.bincount(unit))
        level, shared = index[self.row[members]], grouping.slots
        if grouping.links is None:
            kept = np.bincount(level) > 1
            others = (k for k in range(len(columns)) if k not in shared)
            shared = shared + [k for k in others if _constant(columns[k], index)]
        else:
            kept = np.ones(len(grouping.links), bool)
        if not kept.any():
            return None
        number, row = np.cumsum(kept) - 1, np.zeros(len(kept), np.int64)
        row[index] = np.arange(len(index))
        members, level, row = members[kept[level]], number[level[kept[level]]], row[kept]

        weights = self.weights[members]
        places = field.places[self.pair[:, shared], self.row[members, None, None]]
        if grouping.links is None or grouping.times is None:
            basis = _basis(values[grouping.slots]) if grouping.slots else np.ones((1, len(index)))
            sums = [[np.bincount(index, z * values[k])[kept] for k in shared] for z in basis]
            mix, effects = np.transpose(sums, (2, 0, 1)), columns[shared][:, row].T
            own_places = field.places[self.pair[np.ix_(shared, shared)], row[:, None, None]]
            if len(basis) == 1 and np.ptp(basis) <= 1e-9 * abs(basis[0, 0]):
                self.finer.append((index, np.where(kept[index], first + number[index], unit)))
        else:
            times, later = grouping.times, np.flatnonzero(grouping.links)
            mix, effects = np.ones((len(times), 1, 1)), times[:, None].astype(np.uint32)
            own_places = field.pattern.locate(times, times)[:, None, None].astype(np.uint32)
            links = field.pattern.locate(times[later - 1], times[later])
            members, level = np.append(members, first + later - 1), np.append(level, later)
            weights = np.vstack([weights, np.tile(np.eye(1, len(columns)), (len(later), 1))])
            places = np.vstack([places, np.tile(links[:, None, None], (1, len(columns), 1))])

        own_weights = np.zeros((len(row), len(columns)))
        own_weights[:, shared] = mix[:, 0]
        self.row, self.weights = np.append(self.row, row), np.vstack([self.weights, own_weights])
        order = np.argsort(level, kind="stable")
        return Stage(
            first,
            np.append(0, np.cumsum(np.bincount(level, minlength=len(row)))),
            members[order],
            np.ascontiguousarray(effects, np.uint32),
            np.ascontiguousarray(mix, float),
            np.ascontiguousarray(own_places, np.uint32),
            np.ascontiguousarray(weights[order]),
            np.ascontiguousarray(places[order], np.uint32),
            len(grouping.slots) * grouping.free,
            False,
        )


def find_stages(field: Field) -> list[Stage]:
    """The stages of a model's field. There are none if no two rows share an effect or a series."""
    builder = _Builder(field)
    stages = [stage for stage in map(builder.stage, _groupings(field)) if stage is not None]
    is_member = np.zeros(len(builder.row), bool)
    for stage in stages:
        is_member[stage.members] = True
    return [
        stage._replace(passes_on=bool(is_member[stage.first :][: len(stage.mix)].any()))
        for stage in stages
    ]
