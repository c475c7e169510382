"""The first-order autoregression."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from inla_core.errors import InputError
from inla_core.formula import INTERCEPT, TermColumns
from inla_core.limits import check_limit
from inla_core.model.terms.base import Term, odds_factors
from inla_core.numerics.arrays import Ints, frozen_floats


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

    @classmethod
    def from_columns(cls, columns: TermColumns) -> "AR1":
        return cls.from_times(columns.name, np.asarray(columns.groups.levels)[columns.groups.codes])

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        return f"log_prec[{self.group}]", f"logit_cor[{self.group}]"

    def pattern(self) -> tuple[Ints, Ints, Ints]:
        times = np.arange(len(self.levels))
        slots = np.concatenate([[0], np.full(len(times) - 2, 1), [0], np.full(len(times) - 1, 2)])
        return np.concatenate([times, times[1:]]), np.concatenate([times, times[:-1]]), slots

    def precision(self, theta: Sequence[float]) -> tuple[list[float], float]:
        log_prec, logit_cor = theta
        own, cross = odds_factors(logit_cor)
        marginal, length = math.exp(log_prec), len(self.levels)
        entries = [marginal * own, marginal * (2 * own - 1), -marginal * cross]
        return entries, length * log_prec + (length - 1) * math.log(own)
