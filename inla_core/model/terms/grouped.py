"""Independent levels of a grouping factor: the random intercepts and slopes of a mixed model.

Each level's effects are N(0, Σ), so Q₀ has the block Σ⁻¹ for each level. θ holds each effect's
marginal log precision, −log Σᵢᵢ, and for two effects the logit of their correlation.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from inla_core.errors import InputError
from inla_core.formula import INTERCEPT, TermColumns
from inla_core.formula.labels import level_name
from inla_core.model.terms.base import Places, Term, odds_factors
from inla_core.numerics.arrays import Floats, Ints, lower_triangle


@dataclass(frozen=True, eq=False)
class Grouped(Term):
    """Independent levels with one effect each, `(1|id)`, or two correlated ones, `(1 + t|id)`.

    Its fields are those of `Term`. Make one with `from_labels`.
    """

    kind, independent = "grouped", True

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
        """A term from each row's group.

        Args:
            group: The name of the grouping factor.
            labels: Each row's group.
            values: What multiplies each effect, shaped (rows, effects). If omitted, an intercept.
            effects: The name of each column of `values`.

        Example:
            >>> Grouped.from_labels("id", ids, np.c_[np.ones(len(t)), t], ["Intercept", "t"])
        """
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
        own, cross = odds_factors(logit_cor)
        between = -cross * math.exp((first + second) / 2)
        entries = [own * math.exp(first), between, own * math.exp(second)]
        return entries, len(self.levels) * (first + second + math.log(own))

    def joint_priors(self) -> dict[tuple[str, str], tuple[str, ...]]:
        paired = len(self.effects) == 2
        return {(f"prec[{self.group}]", "precision matrix"): self.hyperparameters} if paired else {}

    def locate(self, columns: TermColumns) -> Places:
        known = {level_name(level): k for k, level in enumerate(self.levels.tolist())}
        level = np.array([known.get(n, -1) for n in columns.groups.names])[columns.groups.codes]
        return Places(level, np.where(level < 0, np.inf, 0))

    def predicted(
        self, effects: Floats, theta: Floats, places: Places, values: Floats
    ) -> tuple[Floats, Floats]:
        """A new group has its prior."""
        new = places.distance[:, None] > 0
        spread = np.exp(-theta[:, None, : values.shape[1]] / 2) * (values * new)
        variance = (spread**2).sum(axis=2)
        if values.shape[1] == 2:
            variance += 2 * np.tanh(theta[:, 2:] / 2) * spread.prod(axis=2)
        mean, _ = super().predicted(effects, theta, places, values * ~new)
        return mean, np.sqrt(np.maximum(variance, 0))
