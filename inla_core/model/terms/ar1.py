"""The stationary first-order autoregression: cov(uₛ, uₜ) = ρ^|s − t| / τ.

θ holds the log of the marginal precision τ and the logit of ρ. Q₀ is τ/(1 − ρ²) times a
tridiagonal matrix, which has −ρ beside its diagonal, and on it 1 + ρ², or 1 at either end.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from inla_core.errors import InputError
from inla_core.formula import INTERCEPT, TermColumns, TermForm
from inla_core.limits import check_limit
from inla_core.model.terms.base import Places, Term, odds_factors
from inla_core.numerics.arrays import Floats, Ints, frozen_floats


@dataclass(frozen=True, eq=False)
class AR1(Term):
    """A stationary first-order autoregression over consecutive whole times: `ar1(time)`.

    Its fields are those of `Term`, and its levels are the times. Make one with `from_times`.
    """

    kind, unit, form = "ar1", "time", TermForm()

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.levels) < 2 or len(self.effects) != 1:
            raise InputError(f"ar1({self.group}) needs one effect, and two or more distinct times")

    @classmethod
    def from_times(cls, group: str, times: ArrayLike) -> "AR1":
        """A series with an effect at every whole time from first to last, so a gap stays a gap.

        Args:
            group: The name of the time.
            times: Each row's time, a whole number.
        """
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

    def unidentified(self) -> str | None:
        group, step = self.group, int(np.gcd.reduce(self.index))
        if step == 1:
            return None
        return (
            f"The times of ar1({group}) are all multiples of {step} apart, and cor[{group}] is "
            "for a step of 1, which the data never show. "
            f"Write ar1(({group} - {self.levels[0]}) / {step})."
        )

    def locate(self, columns: TermColumns) -> Places:
        steps = (columns.groups.levels - self.levels[0])[columns.groups.codes]
        nearest = np.clip(steps, 0, len(self.levels) - 1)
        return Places(nearest, steps - nearest)

    def predicted(
        self, effects: Floats, theta: Floats, places: Places, values: Floats
    ) -> tuple[Floats, Floats]:
        """h steps past either end, the series keeps ρʰ of its effect at that end."""
        kept = np.tanh(theta[:, 1:] / 2) ** np.abs(places.distance)
        return kept * effects[:, places.level, 0], np.exp(-theta[:, :1] / 2) * np.sqrt(1 - kept**2)
