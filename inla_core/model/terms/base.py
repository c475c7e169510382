"""What a random term has to provide: each row's effects, and their prior N(0, Q₀(θ)⁻¹).

Q₀ is sparse, and its entries take few distinct values. So a term gives its pattern once, with a
slot number for each entry, and at each θ only the value of each slot.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from inla_core.errors import InputError
from inla_core.formula import INTERCEPT, TermColumns, TermForm
from inla_core.numerics.arrays import Floats, Ints, frozen_floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Places(NamedTuple):
    """Where new rows fall among a term's levels.

    Attributes:
        level: The level that each row has, or the nearest one.
        distance: 0 for a row that has that level. Otherwise how many steps later it lies, which is
            negative before a series starts, and inf for a new group.
    """

    level: Ints
    distance: Floats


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
    @abstractmethod
    def hyperparameters(self) -> tuple[str, ...]:
        """The internal names: one `log_prec` for each effect, and then any others."""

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

    def constraints(self) -> "csr_array | None":
        """The matrix C of the constraints C u = 0, which does not depend on θ; None if none."""
        return None

    def joint_priors(self) -> dict[tuple[str, str], tuple[str, ...]]:
        """Quantities of its own that take a prior: (quantity, prior's support) to the θ it sets."""
        return {}

    def unidentified(self) -> str | None:
        """A warning, if the levels that have rows leave a hyperparameter to its prior."""
        return None

    @abstractmethod
    def locate(self, columns: TermColumns) -> Places:
        """Where the rows of a new frame fall."""

    def predicted(
        self, effects: Floats, theta: Floats, places: Places, values: Floats
    ) -> tuple[Floats, Floats | float]:
        """The mean and sd of what the term adds to new rows' η, given each posterior draw.

        Args:
            effects: Draws of the effects, shaped (draws, levels, effects).
            theta: The same draws of the term's own θ, shaped (draws, hyperparameters).
            places: Where the rows fall. A term that admits unseen levels overrides this method.
            values: What multiplies the effects, shaped (rows, effects).
        """
        return np.einsum("srk,rk->sr", effects[:, places.level], values), 0.0


def odds_factors(logit_cor: float) -> tuple[float, float]:
    """1/(1−ρ²) and ρ/(1−ρ²), without the cancellation near |ρ| = 1."""
    return math.cosh(logit_cor / 2) ** 2, math.sinh(logit_cor) / 2
