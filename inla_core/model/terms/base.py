"""What a random term has to provide: each row's effects, and their prior N(0, Q₀(θ)⁻¹).

Q₀ is sparse, and its entries take few distinct values. So a term gives its pattern once, with a
slot number for each entry, and at each θ only the value of each slot.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from inla_core.errors import InputError
from inla_core.formula import INTERCEPT, TermColumns, TermForm
from inla_core.formula.labels import EXACT_INTEGERS, Labels, level_name
from inla_core.model.priors import Prior
from inla_core.numerics.arrays import Floats, Ints, frozen_floats


class Places(NamedTuple):
    """Where new rows fall among a term's levels.

    Attributes:
        level: The level that each row has, or the nearest one.
        distance: 0 for a row that has that level. Otherwise how many steps later it lies, which is
            negative before a series starts, and inf for a new group.
    """

    level: Ints
    distance: Floats


class Remarks(NamedTuple):
    """What a term found in its data: notes for a reader, and warnings of likely slips."""

    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """A random term. Row j adds `values[j] @ u[index[j]]` to its linear predictor.

    The effects u have one row for each of `levels` and one column for each of `effects`. Q₀ is
    over u flattened, level by level.

    Attributes:
        group: The name of the grouping factor or the time, which names the hyperparameters.
        index: Each row's level, counted from 0.
        levels: The label of each level. A level need not have rows.
        values: What multiplies each effect, shaped (rows, effects). For an intercept it is 1.
        effects: The name of each effect, such as ("Intercept", "t").
        kind: The name of the class in formulas and files.
        form: How a formula writes it, if as a function such as `ar1(time)`.
        independent: Whether the levels are independent of one another, given θ.
        unit: What a summary calls the levels, unless they are groups: "time", say.
        smooth: Whether its effects are a curve over its levels, which a plot then shows.
        needs_graph: Whether `from_columns` needs the user's graph, as the option "graph".
    """

    group: str
    index: Ints
    levels: NDArray[Any]
    values: Floats
    effects: tuple[str, ...]
    kind: ClassVar[str]
    form: ClassVar[TermForm | None] = None
    independent: ClassVar[bool] = False
    unit: ClassVar[str] = ""
    smooth: ClassVar[bool] = False
    needs_graph: ClassVar[bool] = False

    def __post_init__(self) -> None:
        index, levels = np.array(self.index, dtype=np.int64), np.array(self.levels)
        if index.ndim != 1 or not index.size or index.min() < 0 or index.max() >= len(levels):
            raise InputError(f"the index of {self.group} must point into its {len(levels)} levels")
        index.flags.writeable = levels.flags.writeable = False
        shape = (len(index), len(self.effects))
        values = frozen_floats(self.values, f"the design of {self.group}", shape)
        vars(self).update(index=index, levels=levels, values=values, effects=tuple(self.effects))

    @classmethod
    def from_columns(cls, columns: TermColumns) -> "Term":
        """The term that a formula's columns stand for."""
        name, groups = columns.name, columns.groups
        return cls(name, groups.codes, groups.levels, columns.values, columns.effects)

    @property
    def hidden(self) -> int:
        """How many variables follow the effects in u, only to keep Q₀ sparse. No row has them."""
        return 0

    @property
    def size(self) -> int:
        """The length of u."""
        return len(self.levels) * len(self.effects) + self.hidden

    @property
    def labels(self) -> tuple[str, ...]:
        """What stands in the brackets of each effect's parameters: `id`, or `t|id`."""
        return tuple(self.group if e == INTERCEPT else f"{e}|{self.group}" for e in self.effects)

    @property
    def written(self) -> tuple[str, ...]:
        """Each effect much as a formula writes it: `1|id`, `t|id` or `ar1(time)`."""
        if self.form:
            return tuple(f"{self.kind}({label})" for label in self.labels)
        return tuple(f"{'1' if e == INTERCEPT else e}|{self.group}" for e in self.effects)

    def level_index(self) -> pd.Index:
        """The levels under the name of their column, so that a table by level joins to the data."""
        return pd.Index(self.levels, name=self.group)

    @property
    @abstractmethod
    def hyperparameters(self) -> tuple[str, ...]:
        """The internal names: one `log_prec` for each effect, and then any others."""

    @property
    def reported_hyperparameters(self) -> tuple[str, ...]:
        """What a posterior reports in the place of each θ: as a rule, that θ itself."""
        return self.hyperparameters

    def reported(self, theta: Floats) -> Floats:
        """The values of `reported_hyperparameters`, for θ shaped (…, hyperparameters)."""
        return theta

    @abstractmethod
    def pattern(self) -> tuple[Ints, Ints, Ints]:
        """The row, the column and the slot of each entry in Q₀'s lower triangle."""

    @abstractmethod
    def precision(self, theta: Sequence[float]) -> tuple[list[float], float]:
        """The value of each slot of `pattern`, and log|Q₀|.

        Under constraints the determinant is that of Q₀ on the subspace C u = 0, in an orthonormal
        basis, and Q₀ itself may be singular, with a null space of at most as many dimensions as C
        has rows.
        """

    def constraints(self) -> sparse.csr_array | None:
        """The matrix C of the constraints C u = 0, which does not depend on θ; None if none."""
        return None

    def joint_priors(self) -> dict[tuple[str, str], tuple[str, ...]]:
        """Quantities of its own that take a prior: (quantity, prior's support) to the θ it sets."""
        return {}

    def only_jointly(self) -> tuple[str, ...]:
        """The θ that can take no prior but one of `joint_priors`."""
        return ()

    def default_priors(self) -> dict[str, Prior]:
        """Its own defaults, by quantity, in place of those of model/defaults.py."""
        return {}

    @abstractmethod
    def draw(self, theta: Sequence[float], rng: np.random.Generator) -> Floats:
        """One draw of the effects from their prior at θ, shaped (levels, effects)."""

    def description(self) -> dict[str, Any]:
        """What another program needs, beside the fields of Term, to build the same prior."""
        return {}

    def remarks(self) -> Remarks:
        """What the reader of a fit should be told about how the term was made."""
        return Remarks()

    def unidentified(self) -> str | None:
        """A warning, if the levels that have rows leave a hyperparameter to its prior."""
        return None

    @abstractmethod
    def locate(self, columns: TermColumns) -> Places:
        """Where the rows of a new frame fall."""

    @abstractmethod
    def predicted(
        self, effects: Floats, theta: Floats, places: Places, values: Floats
    ) -> tuple[Floats, Floats]:
        """The mean and sd of what the term adds to new rows' η, given each posterior draw.

        Args:
            effects: Draws of the effects, shaped (draws, levels, effects).
            theta: The same draws of the term's own θ, shaped (draws, hyperparameters).
            places: Where the rows fall.
            values: What multiplies the effects, shaped (rows, effects).
        """


def odds_factors(logit_cor: float) -> tuple[float, float]:
    """1/(1−ρ²) and ρ/(1−ρ²), without the cancellation near |ρ| = 1."""
    return math.cosh(logit_cor / 2) ** 2, math.sinh(logit_cor) / 2


def slotted(structure: sparse.sparray) -> tuple[Ints, Ints, Ints, list[float]]:
    """A fixed symmetric matrix as `Term.pattern` gives one, and then the value in each slot."""
    lower = sparse.coo_array(sparse.tril(structure))
    values, slots = np.unique(lower.data, return_inverse=True)
    return lower.row.astype(np.int64), lower.col.astype(np.int64), slots, values.tolist()


def whole_times(name: str, times: Floats, advice: str) -> Ints:
    """The times as integers, or an InputError for the term `name` that ends with the advice."""
    if (wrong := (times != np.round(times)) | (np.abs(times) >= EXACT_INTEGERS)).any():
        raise InputError(f"{name} needs whole-number times, and has {times[wrong][0]:g}. {advice}")
    return times.astype(np.int64)


def level_codes(name: str, labels: ArrayLike) -> tuple[Ints, NDArray[Any]]:
    """Each row's level, and the sorted levels, of the column `name`."""
    index, levels = pd.factorize(pd.Series(labels), sort=True)
    if (index < 0).any():
        raise InputError(f"{name} is missing in row {np.argmax(index < 0) + 1}")
    return index, np.asarray(levels)


def find_levels(levels: NDArray[Any], labels: Labels) -> Ints:
    """The place in `levels` of each row's label, or −1. The types of the two may differ."""
    known = {level_name(level): place for place, level in enumerate(levels.tolist())}
    return np.array([known.get(name, -1) for name in labels.names], dtype=np.int64)[labels.codes]
