"""Random terms: which effect each row takes, and the effects' prior precision Q₀(θ)."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from inla_core.arrays import Floats, Ints, frozen_floats, lower_triangle
from inla_core.errors import InputError
from inla_core.limits import check_limit

INTERCEPT = "Intercept"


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


def _odds_factors(logit_cor: float) -> tuple[float, float]:
    """1/(1−ρ²) and ρ/(1−ρ²), without the cancellation near |ρ| = 1."""
    return math.cosh(logit_cor / 2) ** 2, math.sinh(logit_cor) / 2


@dataclass(frozen=True, eq=False)
class Grouped(Term):
    """Independent levels with one effect each, or two correlated ones: `(1 + t|id)`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.effects) not in (1, 2):
            raise InputError(
                f"({' + '.join(self.effects)}|{self.group}) has {len(self.effects)} correlated "
                "effects, and a term takes one or two. Write || for independent effects"
            )

    @classmethod
    def from_labels(
        cls,
        group: str,
        labels: ArrayLike,
        values: ArrayLike | None = None,
        effects: Sequence[str] = (INTERCEPT,),
    ) -> "Grouped":
        """A term from each row's group label. Without `values` it is a random intercept."""
        index, levels = pd.factorize(pd.Series(labels), sort=True)
        if (index < 0).any():
            raise InputError(f"{group} is missing in row {np.argmax(index < 0) + 1}")
        design = np.ones((len(index), 1)) if values is None else np.asarray(values)
        return cls(group, index, np.asarray(levels), design, tuple(effects))

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        names = tuple(f"log_prec[{label}]" for label in self.labels)
        return names if len(names) == 1 else (*names, f"logit_cor[{self.group}]")

    def pattern(self) -> tuple[Ints, Ints, Ints]:
        width = len(self.effects)
        rows, columns = lower_triangle(width)
        first = width * np.arange(len(self.levels))[:, None]
        slots = np.tile(np.arange(len(rows)), len(self.levels))
        return (first + rows).ravel(), (first + columns).ravel(), slots

    def precision(self, theta: Sequence[float]) -> tuple[list[float], float]:
        if len(theta) == 1:
            return [math.exp(theta[0])], len(self.levels) * theta[0]
        first, second, logit_cor = theta
        own, cross = _odds_factors(logit_cor)
        between = -cross * math.exp((first + second) / 2)
        entries = [own * math.exp(first), between, own * math.exp(second)]
        return entries, len(self.levels) * (first + second + math.log(own))


@dataclass(frozen=True, eq=False)
class AR1(Term):
    """A stationary first-order autoregression over consecutive whole times: `ar1(time)`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.levels) < 2 or len(self.effects) != 1:
            raise InputError(f"ar1({self.group}) needs one effect, and two or more distinct times")

    @classmethod
    def from_times(cls, group: str, times: ArrayLike) -> "AR1":
        """Every whole time from the first to the last has an effect, so a gap stays a gap."""
        times = frozen_floats(times, f"the time of ar1({group})", (None,))
        if (fractional := times != np.round(times)).any():
            raise InputError(
                f"ar1({group}) needs whole-number times, and has {times[fractional][0]:g}. "
                "Give the time in steps of the series"
            )
        check_limit("random effects", times.max() - times.min() + 1)
        levels = np.arange(int(times.min()), int(times.max()) + 1)
        index = times.astype(np.int64) - levels[0]
        return cls(group, index, levels, np.ones((len(times), 1)), (INTERCEPT,))

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        return f"log_prec[{self.group}]", f"logit_cor[{self.group}]"

    def pattern(self) -> tuple[Ints, Ints, Ints]:
        times = np.arange(len(self.levels))
        slots = np.concatenate([[0], np.full(len(times) - 2, 1), [0], np.full(len(times) - 1, 2)])
        return np.concatenate([times, times[1:]]), np.concatenate([times, times[:-1]]), slots

    def precision(self, theta: Sequence[float]) -> tuple[list[float], float]:
        log_prec, logit_cor = theta
        own, cross = _odds_factors(logit_cor)
        marginal, length = math.exp(log_prec), len(self.levels)
        entries = [marginal * own, marginal * (2 * own - 1), -marginal * cross]
        return entries, length * log_prec + (length - 1) * math.log(own)
