"""Independent levels of a grouping factor."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from inla_core.errors import InputError
from inla_core.formula import INTERCEPT
from inla_core.model.terms.base import Term, odds_factors
from inla_core.numerics.arrays import Ints, lower_triangle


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
        own, cross = odds_factors(logit_cor)
        between = -cross * math.exp((first + second) / 2)
        entries = [own * math.exp(first), between, own * math.exp(second)]
        return entries, len(self.levels) * (first + second + math.log(own))
