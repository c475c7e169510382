"""Random terms: which effect each row takes, and the effects' prior precision Q₀(θ)."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inla_core.errors import InputError
from inla_core.formula import INTERCEPT, TermColumns
from inla_core.numerics.arrays import Floats, Ints, frozen_floats


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """Row j adds `values[j] @ u[index[j]]` to its linear predictor.

    The effects u have one row for each of `levels`, and one column for each of `effects`.
    """

    group: str
    index: Ints
    levels: NDArray[Any]
    values: Floats
    effects: tuple[str, ...]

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
    def size(self) -> int:
        return len(self.levels) * len(self.effects)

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
        """Rows and columns of Q₀'s lower triangle, over u flattened, and each entry's slot."""

    @abstractmethod
    def precision(self, theta: Sequence[float]) -> tuple[list[float], float]:
        """The value of each slot of `pattern`, and log|Q₀|."""


def odds_factors(logit_cor: float) -> tuple[float, float]:
    """1/(1−ρ²) and ρ/(1−ρ²), without the cancellation near |ρ| = 1."""
    return math.cosh(logit_cor / 2) ** 2, math.sinh(logit_cor) / 2
