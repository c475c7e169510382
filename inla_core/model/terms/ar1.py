"""The stationary first-order autoregression: cov(uₛ, uₜ) = ρ^|s − t| / τ.

θ holds the log of the marginal precision τ and the logit of ρ. Q₀ is τ/(1 − ρ²) times a
tridiagonal matrix, which has −ρ beside its diagonal, and on it 1 + ρ², or 1 at either end.
`ar1(time|id)` is an independent series for each group, and they share θ.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from inla_core.errors import InputError
from inla_core.formula import INTERCEPT, TermColumns, TermForm
from inla_core.formula.labels import level_name
from inla_core.limits import check_limit
from inla_core.model.terms.base import (
    Places,
    Term,
    find_levels,
    level_codes,
    odds_factors,
    whole_times,
)
from inla_core.numerics.arrays import Floats, Ints, frozen_floats


@dataclass(frozen=True, eq=False)
class AR1(Term):
    """An autoregression over whole times, `ar1(time)`, or one for each group: `ar1(time|id)`.

    Make one with `from_times`. A lone series has its times as its levels. With several, the levels
    run through each series in turn, and are labelled as in "id:time".

    Attributes:
        series: If there are several series, the label of each.
        bounds: Then also the first and last time of each, shaped (series, 2).
    """

    series: NDArray[Any] | None = None
    bounds: Ints | None = None
    kind, unit, form = "ar1", "time", TermForm(grouped=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.diff(self.starts).max() < 2 or len(self.effects) != 1:
            within = "" if self.series is None else " in some group"
            raise InputError(
                f"ar1({self.group}) needs one effect, and two or more distinct times{within}"
            )

    @classmethod
    def from_times(cls, group: str, times: ArrayLike, series: ArrayLike | None = None) -> "AR1":
        """A series with an effect at every whole time from first to last, so a gap stays a gap.

        Args:
            group: The name of the time, or with `series` a name such as "time|id".
            times: Each row's time, a whole number.
            series: Each row's group, if each has a series of its own.
        """
        name = f"ar1({group})"
        times = frozen_floats(times, f"the time of {name}", (None,))
        steps = whole_times(name, times, "Give the time in steps of the series")
        design = np.ones((len(steps), 1))
        if series is None:
            check_limit("random effects", times.max() - times.min() + 1)
            levels = np.arange(steps.min(), steps.max() + 1)
            return cls(group, steps - levels[0], levels, design, (INTERCEPT,))
        which, labels = level_codes(f"the group of {name}", series)
        if len(which) != len(steps):
            raise InputError(f"{name} has {len(steps)} times and {len(which)} groups")
        first, last = np.full(len(labels), steps.max()), np.full(len(labels), steps.min())
        np.minimum.at(first, which, steps)
        np.maximum.at(last, which, steps)
        lengths, bounds = last - first + 1, np.column_stack([first, last])
        check_limit("random effects", lengths.sum(dtype=float))
        spans = zip(map(level_name, labels.tolist()), bounds.tolist(), strict=True)
        levels = np.array([f"{own}:{t}" for own, (a, b) in spans for t in range(a, b + 1)])
        index = (np.cumsum(lengths) - lengths - first)[which] + steps
        return cls(group, index, levels, design, (INTERCEPT,), labels, bounds)

    @classmethod
    def from_columns(cls, columns: TermColumns) -> "AR1":
        times, within = columns.groups, columns.within
        series = None if within is None else within.levels[within.codes]
        return cls.from_times(columns.name, times.levels[times.codes], series)

    @cached_property
    def starts(self) -> Ints:
        """The first level of each series, and then the number of levels."""
        if self.bounds is None:
            return np.array([0, len(self.levels)])
        return np.append(0, np.cumsum(self.bounds[:, 1] - self.bounds[:, 0] + 1))

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        return f"log_prec[{self.group}]", f"logit_cor[{self.group}]"

    def level_index(self) -> pd.Index:
        if self.series is None or self.bounds is None:
            return super().level_index()
        lengths, (time, _, group) = np.diff(self.starts), self.group.rpartition("|")
        times = np.arange(len(self.levels)) + (self.bounds[:, 0] - self.starts[:-1]).repeat(lengths)
        return pd.MultiIndex.from_arrays([self.series.repeat(lengths), times], names=[group, time])

    def pattern(self) -> tuple[Ints, Ints, Ints]:
        """A diagonal entry's slot is its number of neighbours, 0 to 2. Slot 3 is beside it."""
        times = np.arange(len(self.levels))
        later = np.delete(times, self.starts[:-1])
        neighbours = np.bincount(np.append(later, later - 1), minlength=len(times))
        slots = np.append(neighbours, np.full(len(later), 3))
        return np.append(times, later), np.append(times, later - 1), slots

    def precision(self, theta: Sequence[float]) -> tuple[list[float], float]:
        log_prec, logit_cor = theta
        own, cross = odds_factors(logit_cor)
        marginal, length = math.exp(log_prec), len(self.levels)
        entries = [marginal, marginal * own, marginal * (2 * own - 1), -marginal * cross]
        return entries, length * log_prec + (length + 1 - len(self.starts)) * math.log(own)

    def joint_priors(self) -> dict[tuple[str, str], tuple[str, ...]]:
        return {(f"cor[{self.group}]", "correlations"): self.hyperparameters[1:]}

    def draw(self, theta: Sequence[float], rng: np.random.Generator) -> Floats:
        kept = np.full(len(self.levels), math.tanh(theta[1] / 2))
        kept[self.starts[:-1]] = 0.0
        effects = np.sqrt(1 - kept**2) * rng.standard_normal(len(kept))
        for time in range(1, len(kept)):
            effects[time] += kept[time] * effects[time - 1]
        return effects[:, None] * math.exp(-theta[0] / 2)

    def description(self) -> dict[str, Any]:
        return {} if self.series is None else {"starts": self.starts}

    def unidentified(self) -> str | None:
        own_start = self.starts[np.searchsorted(self.starts, self.index, "right") - 1]
        group, step = self.group, int(np.gcd.reduce(self.index - own_start))
        if step == 1:
            return None
        lone = f"Write ar1(({group} - {self.levels[0]}) / {step})."
        return (
            f"The times of ar1({group}) are all multiples of {step} apart, and cor[{group}] is "
            "for a step of 1, which the data never show. "
        ) + (lone if self.series is None else f"Count the time in steps of {step}.")

    def locate(self, columns: TermColumns) -> Places:
        times = columns.groups.levels[columns.groups.codes]
        if self.series is None or self.bounds is None or columns.within is None:
            which, bounds = np.zeros(len(times), dtype=np.int64), self.levels[None, [0, -1]]
        else:
            which, bounds = find_levels(self.series, columns.within), self.bounds
        first, last = bounds[which].T
        nearest = np.clip(times, first, last)
        level = self.starts[:-1][which] + (nearest - first).astype(np.int64)
        return Places(level, np.where(which < 0, np.inf, times - nearest))

    def predicted(
        self, effects: Floats, theta: Floats, places: Places, values: Floats
    ) -> tuple[Floats, Floats]:
        """h steps past either end, a series keeps ρʰ of its effect there. A new group has none."""
        kept = np.tanh(theta[:, 1:] / 2) ** np.abs(places.distance) * np.isfinite(places.distance)
        return kept * effects[:, places.level, 0], np.exp(-theta[:, :1] / 2) * np.sqrt(1 - kept**2)
