"""The Posterior: what every method returns, and all that a user reads from a fit."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr

from inla_core.errors import InputError
from inla_core.model import Model
from inla_core.numerics.arrays import frozen_floats
from inla_core.numerics.marginals import Marginal, Sampled, Tabulated
from inla_core.posterior import display, effects, predict
from inla_core.posterior.draws import Draws
from inla_core.posterior.rescaled import with_other_scales
from inla_core.verdict import Verdict, data_warnings

_COLUMNS = pd.Index(["mean", "sd", "q025", "q50", "q975"])
_LEVELS = np.array([0.025, 0.5, 0.975])


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """The posterior of a model, as one method sees it.

    `fit` returns one. To score another program's output, make one with `from_draws` or
    `from_marginals`.

    Attributes:
        model: The model that was fitted.
        method: The name of the method that ran. For `auto`, it is the method that `auto` took.
        log_marginal_likelihood: log p(y), or None if the method gives none.
        diagnostics: Numbers that the method reports of itself, such as its points in θ.

    Example:
        >>> posterior.summary().loc["sd[id]"]
        >>> posterior.marginal("sd[id]").quantile([0.05, 0.95])
        >>> print(posterior.verdict())
    """

    model: Model
    method: str
    _internal: Mapping[str, Tabulated]
    log_marginal_likelihood: float | None = None
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    _notes: tuple[str, ...] = ()
    _warnings: tuple[str, ...] = ()
    _sampler: Callable[[int, np.random.Generator], Draws] | None = None
    _judge: Callable[[], Verdict] | None = None

    @classmethod
    def from_draws(
        cls, model: Model, draws: Mapping[str, ArrayLike], method: str = "draws"
    ) -> "Posterior":
        """A posterior from another program's draws.

        Args:
            model: The model that they are draws from.
            draws: An array of any shape for each name in `model.internal_parameters`.
            method: The name to show.
        """
        marginals = {}
        for name in model.internal_parameters:
            values = np.ravel(_named(model, draws, name))
            values = frozen_floats(values, f"the array of draws of {name}", (None,))
            if len(values) < 2 or values.min() == values.max():
                raise InputError(f"the draws of {name} need at least two different values")
            marginals[name] = Sampled(values)
        return cls(model, method, marginals)

    @classmethod
    def from_marginals(
        cls, model: Model, marginals: Mapping[str, Any], method: str = "marginals"
    ) -> "Posterior":
        """A posterior from another program's marginal distributions.

        Args:
            model: The model that was fitted.
            marginals: For each name in `model.internal_parameters`, an object with the methods
                `ppf` and `pdf`, such as `scipy.stats.norm(0, 1)`.
            method: The name to show.
        """
        scores = np.linspace(-7, 7, 561)
        weights = np.exp(-(scores**2) / 2) / np.exp(-(scores**2) / 2).sum()
        tabulated = {}
        for name in model.internal_parameters:
            given = _named(model, marginals, name)
            if not hasattr(given, "ppf") or not hasattr(given, "pdf"):
                raise InputError(f"the marginal of {name} needs the methods ppf and pdf")
            x = frozen_floats(given.ppf(ndtr(scores)), f"the ppf of {name}", (len(scores),))
            distinct = np.unique(x)
            density = frozen_floats(given.pdf(distinct), f"the pdf of {name}", (len(distinct),))
            if len(distinct) < 3:
                raise InputError(f"the marginal of {name} has no spread")
            tabulated[name] = Tabulated(x, weights, partial(tuple, (distinct, density)))  # type: ignore[arg-type]
        return cls(model, method, tabulated)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the fixed effects, and of each hyperparameter on all its scales."""
        return self.model.parameters

    @cached_property
    def _marginals(self) -> dict[str, Marginal]:
        return with_other_scales(self.model, self._internal)

    def marginal(self, name: str) -> Marginal:
        """The parameter `name`'s `mean`, `sd`, `quantile(p)`, `cdf(x)` and `density(x)`."""
        if name not in self._marginals:
            raise InputError(f"no parameter {name!r}. There are: {', '.join(self.parameters)}")
        return self._marginals[name]

    def summary(self) -> pd.DataFrame:
        """The mean, sd, and 2.5%, 50% and 97.5% quantiles of every parameter."""
        table = np.empty((len(self.parameters), len(_COLUMNS)))
        for row, name in zip(table, self.parameters, strict=True):
            marginal = self._marginals[name]
            row[:] = marginal.mean, marginal.sd, *marginal._quantile(_LEVELS)
        return pd.DataFrame(table, pd.Index(self.parameters, name="parameter"), _COLUMNS.copy())

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader may want to know: rows dropped, the method taken, infinite moments."""
        infinite = tuple(
            f"{name} has no finite posterior {'mean' if math.isinf(m.mean) else 'sd'}: the data "
            "leave the prior's long tail in place. Its quantiles hold."
            for name, m in self._marginals.items()
            if math.isinf(m.sd)
        )
        return (*(self.model.source.notes if self.model.source else ()), *self._notes, *infinite)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a reader must know before using the numbers."""
        return (*(self.model.source.warnings if self.model.source else ()), *self._warnings)

    def data_warnings(self) -> list[str]:
        """Where the prior, and not the data, is doing the work. Ordinary data give none."""
        return data_warnings(self.model, self._marginals)

    def verdict(self) -> Verdict:
        """Whether this fit can be trusted, worked out on the first call and without chains."""
        return self._verdict

    @cached_property
    def _verdict(self) -> Verdict:
        if self._judge is None:
            return Verdict(None, math.nan, f"There is no check for {self.method}", "")
        return self._judge()

    def sample(self, size: int = 4000, seed: int = 0) -> Draws:
        """Joint draws of the fixed effects, θ and the random effects.

        Args:
            size: How many draws.
            seed: Equal seeds give equal draws.
        """
        if self._sampler is None:
            raise InputError(f"{self.method} gave marginals alone, so it has no joint draws")
        if size < 1:
            raise InputError("the number of draws must be 1 or more")
        return self._sampler(size, np.random.default_rng(seed))

    def random_effects(self, draws: int = 4000, seed: int = 0) -> pd.DataFrame:
        """A summary of each random effect, indexed by its term and its level.

        Args:
            draws: How many joint draws to use.
            seed: Equal seeds give equal results.
        """
        return predict.random_effects(self.model, self.sample, draws, seed)

    def effects(
        self, term: str, scale: str = "link", draws: int = 4000, seed: int = 0
    ) -> pd.DataFrame:
        """A summary of one random effect at each level, indexed by the data's own labels.

        A smooth's table is its whole curve about zero, with any linear trend that a fixed effect
        carries. `p_positive` is the probability of an effect above zero, and `rows` counts the
        level's data.

        Args:
            term: What stands in its parameters' brackets, such as `district` or `t|id`.
            scale: `link`, or `exp` for ratios, such as relative risks under a log link.
            draws: How many joint draws to use.
            seed: Equal seeds give equal results.

        Example:
            >>> shapes.join(posterior.effects("district", "exp"), on="district")
        """
        return effects.term_effects(self.model, self.sample, term, scale, draws, seed)

    def fitted(self, scale: str = "response", draws: int = 4000, seed: int = 0) -> pd.DataFrame:
        """A summary of the mean of each row that the fit used, under the frame's own index.

        Args:
            scale: `response` for the mean of one trial, or `link` for the linear predictor.
            draws: How many joint draws to use.
            seed: Equal seeds give equal results.
        """
        return predict.fitted(self.model, self.sample, scale, draws, seed)

    def predict(
        self,
        frame: Any,
        scale: str = "response",
        draws: int = 4000,
        seed: int = 0,
        include_group_specific: bool = True,
    ) -> pd.DataFrame:
        """A summary of each new row's mean. A new group's effect comes from its prior, given θ.

        Args:
            frame: The new rows, with the columns that the right side of the formula uses.
            scale: `response` for the mean of one trial, or `link` for the linear predictor.
            draws: How many joint draws to use.
            seed: Equal seeds give equal results.
            include_group_specific: If False, η is the fixed effects' part and the offset alone, and
                `frame` needs no column of groups, times or areas.
        """
        return predict.predict(
            self.model, self.sample, frame, scale, draws, seed, include_group_specific
        )

    def to_arviz(self, draws: int = 4000, seed: int = 0) -> Any:
        """Joint draws as one chain, in the container that ArviZ reads.

        Args:
            draws: How many joint draws to use.
            seed: Equal seeds give equal results.
        """
        return display.to_arviz(self.model, self.sample, draws, seed)

    def plot(self, parameters: Sequence[str] | None = None) -> Any:
        """A Matplotlib figure of marginal densities, and of each smooth with its 95% band.

        Args:
            parameters: The parameters, and smooths such as `rw2(day)`. By default, the fixed
                effects, each hyperparameter on its plainest scale, and every smooth.
        """
        curve_of = self.effects if self._sampler else None
        return display.plot(self.model, self.method, self.marginal, curve_of, parameters)

    def _repr_html_(self) -> str:
        warnings = (*self.warnings, *self.data_warnings())
        return display.html(
            self.model, self.method, self.summary(), self.verdict, warnings, self.notes
        )

    def __repr__(self) -> str:
        return f"{self.method} posterior of {self.model!r}\n{self.summary().to_string()}"


def _named(model: Model, given: Mapping[str, Any], name: str) -> Any:
    if name not in given:
        needed = ", ".join(model.internal_parameters)
        raise InputError(f"the method gave nothing for {name}. It must give: {needed}")
    return given[name]
