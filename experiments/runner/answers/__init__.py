"""Reads what a user's method returns, as marginals that can be scored.

`forms.py` reads one parameter's value. Here the parameters are found by name, on whichever scale
the method gave them, and only when they are asked for.
"""

import copy
import math
import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from experiments.runner.answers.forms import FORMS, SCORES, FromQuantiles, read_marginal
from inla_core import FitError, InputError, Model
from inla_core.model.hyperprior import derived_tails
from inla_core.model.scales import POSITIVE, SCALES, derived_names, split_name
from inla_core.numerics.marginals import Marginal, Sampled, Tabulated
from inla_core.posterior import Posterior
from inla_core.posterior.rescaled import Rescaled

_R_NAMES = {
    r"\(Intercept\)": "Intercept",
    r"Precision for the Gaussian observations": "prec[residual]",
    r"Log precision for the Gaussian observations": "log_prec[residual]",
    r"Precision for (.+)": r"prec[\1]",
    r"Log precision for (.+)": r"log_prec[\1]",
    r"Rho for (.+)": r"cor[\1]",
}
"""R's and R-INLA's names for parameters, so that their marginals can be returned as they come."""


def _our_name(name: str) -> str:
    for theirs, ours in _R_NAMES.items() if name[:1] in "(PLR" else ():
        if found := re.fullmatch(theirs, name):
            return found.expand(ours)
    return name


class Answer:
    """What a user's method returned. It stands in for a Posterior, but may lack parameters.

    Args:
        result: The method's value: a mapping or a frame, by parameter.
        model: What the method was given.
        method: Its name, for errors.
        warnings: Any that the method raised.
    """

    def __init__(self, result: Any, model: Model, method: str, warnings: tuple[str, ...] = ()):
        if not isinstance(result, Mapping | pd.DataFrame):
            raise FitError(
                f"{method} returned {type(result).__name__}. A method returns a Posterior, or a "
                f"dict that has for each parameter {FORMS}"
            )
        self.model, self.method = model, method
        self.warnings = (*(model.source.warnings if model.source else ()), *warnings)
        given = {str(name): result[name] for name in result}
        self._given = {_our_name(name): value for name, value in given.items()} | given
        self._read: dict[str, Marginal] = {}

    @cached_property
    def _derived(self) -> dict[str, Any]:
        return derived_tails(self.model)

    def marginal(self, name: str) -> Marginal:
        """One parameter's marginal, from its own value or that of another of its scales."""
        if name not in self._read:
            try:
                self._read[name] = self._find(name)
            except InputError as error:
                raise FitError(f"{self.method} returned an unusable posterior: {error}") from error
        return self._read[name]

    def _find(self, name: str) -> Marginal:
        if name in self.model.internal_parameters:
            return self._internal(name, name)
        internal, scale, tail = self._derived[name]
        if name not in self._given:
            return Rescaled(self._internal(internal, name), scale, tail)
        found = copy.copy(read_marginal(self._given[name], name))
        found.mean, found.sd = scale.existing(found.mean, found.sd, tail)
        return found

    def _internal(self, name: str, wanted: str) -> Tabulated:
        if name in self._given:
            return read_marginal(self._given[name], name)
        kind, label = split_name(name)
        others = [f"{key}[{label}]" for key, (own, _) in POSITIVE.items() if own == kind]
        others += derived_names(name)
        if other := next((other for other in others if other in self._given), None):
            return _to_internal(read_marginal(self._given[other], other), other, name)
        gave = ", ".join(list(self._given)[:12]) or "nothing"
        raise InputError(f"there is nothing for {wanted}. It gave {gave}, and each must be {FORMS}")

    def posterior(self) -> Posterior:
        """The whole Posterior, which takes every fixed effect and hyperparameter."""
        marginals: Any = {name: self.marginal(name) for name in self.model.internal_parameters}
        own = self.warnings[len(self.model.source.warnings) if self.model.source else 0 :]
        return Posterior(self.model, self.method, marginals, _warnings=own)


def _to_internal(given: Tabulated, name: str, internal: str) -> Tabulated:
    """The marginal of `internal` from that of `name`, which is a monotone function of it."""
    kind, _ = split_name(name)
    values = given.draws if isinstance(given, Sampled) else given.quantile(ndtr(SCORES))
    with np.errstate(divide="ignore", invalid="ignore"):
        if kind in POSITIVE:
            values = np.log(values) / POSITIVE[kind][1]
        else:
            values = SCALES[kind].to_internal(values)
    if not math.isfinite(values.sum()):
        raise InputError(
            f"{name} reaches the edge of its range or beyond, so its other scales do not follow "
            f"from it. Give {internal}, or score {name} alone"
        )
    return Sampled(values) if isinstance(given, Sampled) else FromQuantiles(np.sort(values))
