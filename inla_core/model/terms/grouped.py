"""Independent levels of a grouping factor: the random intercepts and slopes of a mixed model.

Each level's effects are N(0, Σ), so Q₀ has the block Σ⁻¹ for each level. θ holds each effect's
marginal log precision, −log Σᵢᵢ, and then for each pair i < j the logit of their partial
correlation given the effects before i. Any real θ gives a positive definite Σ. With three or four
effects some of these are not plain correlations, and a posterior reports the plain ones instead.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dtrtri

from inla_core.errors import InputError
from inla_core.formula import INTERCEPT, TermColumns
from inla_core.model.priors import LKJ, Prior
from inla_core.model.terms.base import Places, Term, find_levels, level_codes, odds_factors
from inla_core.numerics.arrays import Floats, Ints, lower_triangle

MOST_EFFECTS = 4
"""The most correlated effects in one term. They have 10 hyperparameters, and five would have 15."""


@dataclass(frozen=True, eq=False)
class Grouped(Term):
    """Independent levels with one effect each, `(1|id)`, or up to four correlated, `(1 + t|id)`.

    Its fields are those of `Term`. Make one with `from_labels`.
    """

    kind, independent = "grouped", True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 1 <= len(self.effects) <= MOST_EFFECTS:
            raise InputError(
                f"({' + '.join(self.effects)}|{self.group}) has {len(self.effects)} correlated "
                f"effects, and a term takes 1 to {MOST_EFFECTS}. Write || for independent effects"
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
        index, levels = level_codes(group, labels)
        design = np.ones((len(index), 1)) if values is None else np.asarray(values)
        return cls(group, index, levels, design, tuple(effects))

    @property
    def reported_hyperparameters(self) -> tuple[str, ...]:
        return self._names("logit_cor")

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        return self._names("logit_pcor")

    def _names(self, later: str) -> tuple[str, ...]:
        """The first effect's partial correlations are plain ones. `later` names the others."""
        names = tuple(f"log_prec[{label}]" for label in self.labels)
        if len(names) < 3:
            return names + (f"logit_cor[{self.group}]",) * (len(names) - 1)
        return names + tuple(
            f"{'logit_cor' if a == self.effects[0] else later}[{a},{b}|{self.group}]"
            for a, b in combinations(self.effects, 2)
        )

    def root(self, theta: ArrayLike) -> Floats:
        """The lower Cholesky factor of Σ, shaped (…, effects, effects), for θ in the last axis."""
        theta, width = np.asarray(theta, dtype=float), len(self.effects)
        root, left = np.zeros((*theta.shape[:-1], width, width)), np.exp(-theta[..., :width] / 2)
        for axis, (i, j) in enumerate(combinations(range(width), 2), start=width):
            root[..., j, i] = left[..., j] * np.tanh(theta[..., axis] / 2)
            left[..., j] /= np.cosh(theta[..., axis] / 2)
        root[..., range(width), range(width)] = left
        return root

    def covariance(self, theta: ArrayLike) -> Floats:
        """Σ, shaped (…, effects, effects), for θ in the last axis."""
        root = self.root(theta)
        return root @ root.swapaxes(-1, -2)

    def theta_of(self, covariance: ArrayLike) -> Floats:
        """The inverse of `covariance`."""
        root = np.linalg.cholesky(np.asarray(covariance, dtype=float))
        # left[j, i] is the variance of effect j that the effects before i leave unexplained.
        left = np.cumsum(root[..., ::-1] ** 2, axis=-1)[..., ::-1]
        i, j = np.triu_indices(len(self.effects), 1)
        logits = 2 * np.arcsinh(root[..., j, i] / np.sqrt(left[..., j, i + 1]))
        return np.concatenate([-np.log(left[..., 0]), logits], axis=-1)

    def reported(self, theta: Floats) -> Floats:
        width, reported = len(self.effects), np.array(theta, dtype=float)
        if width > 2:
            # The rows of R's root are unit vectors, so (1 + ρ)/(1 − ρ) = |a + b|² / |a − b|².
            rows = self.root(reported * (np.arange(reported.shape[-1]) >= width))
            a, b = (rows[..., side[width - 1 :], :] for side in np.triu_indices(width, 1))
            odds = np.sum((a + b) ** 2, axis=-1) / np.sum((a - b) ** 2, axis=-1)
            reported[..., 2 * width - 1 :] = np.log(odds)
        return reported

    def pattern(self) -> tuple[Ints, Ints, Ints]:
        width = len(self.effects)
        rows, columns = lower_triangle(width)
        first = width * np.arange(len(self.levels))[:, None]
        slots = np.tile(np.arange(len(rows)), len(self.levels))
        return (first + rows).ravel(), (first + columns).ravel(), slots

    def precision(self, theta: Sequence[float]) -> tuple[list[float], float]:
        if len(theta) == 1:
            return [math.exp(theta[0])], len(self.levels) * theta[0]
        if len(theta) == 3:
            first, second, logit_cor = theta
            own, cross = odds_factors(logit_cor)
            between = -cross * math.exp((first + second) / 2)
            entries = [own * math.exp(first), between, own * math.exp(second)]
            return entries, len(self.levels) * (first + second + math.log(own))
        inverse = dtrtri(self.root(theta), lower=1)[0]
        entries = (inverse.T @ inverse)[lower_triangle(len(inverse))].tolist()
        return entries, 2 * len(self.levels) * float(np.log(inverse.diagonal()).sum())

    def joint_priors(self) -> dict[tuple[str, str], tuple[str, ...]]:
        width, places = len(self.effects), {}
        if width > 1:
            places[f"cor[{self.group}]", "correlations"] = self.hyperparameters[width:]
        if width == 2:
            places[f"prec[{self.group}]", "precision matrix"] = self.hyperparameters
        return places

    def only_jointly(self) -> tuple[str, ...]:
        return self.hyperparameters[len(self.effects) :] if len(self.effects) > 2 else ()

    def default_priors(self) -> dict[str, Prior]:
        """LKJ(2) is nearly flat, but vanishes at the singular matrices that few groups drift to."""
        return {f"cor[{self.group}]": LKJ(2)} if len(self.effects) > 2 else {}

    def draw(self, theta: Sequence[float], rng: np.random.Generator) -> Floats:
        return rng.standard_normal((len(self.levels), len(self.effects))) @ self.root(theta).T

    def locate(self, columns: TermColumns) -> Places:
        level = find_levels(self.levels, columns.groups)
        return Places(level, np.where(level < 0, np.inf, 0))

    def predicted(
        self, effects: Floats, theta: Floats, places: Places, values: Floats
    ) -> tuple[Floats, Floats]:
        """A new group has its prior."""
        new = places.distance[:, None] > 0
        mean = np.einsum("srk,rk->sr", effects[:, places.level], values * ~new)
        return mean, np.linalg.norm((values * new) @ self.root(theta), axis=2)
