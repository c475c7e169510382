"""How far one posterior is from its reference, parameter by parameter.

With m, s and q the posterior's mean, sd and quantile function, and M, S, Q and F the reference's
mean, sd, quantile function and distribution function, the paper's tables have three measures:

    bias = (m − M) / S      variance_ratio = s² / S²      coverage = F(q(0.975)) − F(q(0.025))

Two posteriors of different shapes can agree in all three. These two tell them apart:

    wasserstein = ∫ |q(p) − Q(p)| dp / S      tail = F(q(0.005)) + 1 − F(q(0.995))
"""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from inla_core import FitError, Model
from inla_core.model.hyperprior import derived_tails
from inla_core.numerics.arrays import Floats
from inla_core.numerics.marginals import Marginal
from inla_core.posterior import Posterior
from reference_mcmc import Reference
from reference_mcmc.reference import PROBABILITIES

SUMMARY = ("mean", "sd", "q025", "q975")
"""What is kept of a posterior without any reference."""
SHAPE = ("wasserstein", "tail")
NUMBERS = (
    *SUMMARY,
    "reference_mean",
    "reference_sd",
    "bias",
    "variance_ratio",
    "coverage",
    "abs_bias",
    *SHAPE,
)

IDEAL = {"bias": 0.0, "variance_ratio": 1.0, "coverage": 0.95, "wasserstein": 0.0, "tail": 0.01}
"""The scores of an exact method."""

ENDS = np.array([0.025, 0.975, 0.005, 0.995])
"""The ends of the central 95% interval, and of the central 99%."""
_LEVELS = np.concatenate([ENDS, PROBABILITIES])
_WEIGHTS = np.exp(-(ndtri(PROBABILITIES) ** 2) / 2)
_WEIGHTS /= _WEIGHTS.sum()
"""A rule for ∫ dp on a reference's stored quantiles, which are at equal steps in normal score."""


def _ratio(top: float, bottom: float) -> float:
    """NaN against a reference whose spread is zero or infinite, where no ratio means anything."""
    return top / bottom if 0 < bottom < math.inf else math.nan


class Summary(NamedTuple):
    """All that is read of one marginal: its `quantiles` are at ENDS, and then at PROBABILITIES."""

    mean: float
    sd: float
    quantiles: Floats

    @property
    def numbers(self) -> list[float]:
        """Its SUMMARY."""
        return [self.mean, self.sd, *self.quantiles[:2].tolist()]


def summarise(marginal: Callable[[str], Marginal], model: Model, name: str) -> Summary:
    """Read one parameter's marginal, as `marginal` gives it. A FitError if it is not usable."""
    # A variance or an sd may lack moments, or overflow. Nothing else may be infinite.
    with np.errstate(over="ignore", invalid="ignore"):
        found = marginal(name)
        mean, sd, quantiles = float(found.mean), float(found.sd), found.quantile(_LEVELS)
    summary = Summary(mean, sd, quantiles)
    usable = math.isfinite if name in model.internal_parameters else lambda x: not math.isnan(x)
    if not all(map(usable, summary.numbers)):
        raise FitError(
            f"the posterior of {name} is not finite: mean {mean:g}, sd {sd:g}, "
            f"95% interval {quantiles[0]:g} to {quantiles[1]:g}"
        )
    return summary


class Target(NamedTuple):
    """One marginal of a reference, with its `quantiles` at PROBABILITIES."""

    mean: float
    sd: float
    quantiles: Floats
    cdf: Callable[[Any], Floats]

    def score(self, summary: Summary) -> list[float]:
        """All the NUMBERS of a posterior against this."""
        bias, sd_ratio = _ratio(summary.mean - self.mean, self.sd), _ratio(summary.sd, self.sd)
        low, high, lowest, highest = self.cdf(summary.quantiles[: len(ENDS)]).tolist()
        distance = float(_WEIGHTS @ np.abs(summary.quantiles[len(ENDS) :] - self.quantiles))
        paper = [bias, sd_ratio * sd_ratio, high - low, abs(bias)]
        shape = [_ratio(distance, self.sd), lowest + 1 - highest]
        return [*summary.numbers, self.mean, self.sd, *paper, *shape]


def targets(
    reference: Reference | Posterior, model: Model, parameters: Iterable[str]
) -> dict[str, Target]:
    """These parameters' marginals under the reference, read once for all the fits of a data set."""
    derived, found = derived_tails(model), {}
    for name in parameters:
        internal, scale, tail = derived.get(name, (name, None, math.inf))
        if isinstance(reference, Reference):
            mean, sd = reference.mean(name), reference.sd(name)
            quantiles = reference.internal_quantiles(internal)
            if scale:
                quantiles = scale.forward(quantiles if scale.increasing else quantiles[::-1])
            cdf: Callable[[Any], Floats] = partial(reference.cdf, name)
        else:
            other = reference.marginal(name)
            mean, sd = float(other.mean), float(other.sd)
            quantiles, cdf = other.quantile(PROBABILITIES), other.cdf
        if scale:
            # Draws have finite moments even where the posterior has none.
            mean, sd = scale.existing(mean, sd, tail)
        found[name] = Target(mean, sd, quantiles, cdf)
    return found


def score(
    posterior: Posterior, reference: Reference | Posterior, parameters: Iterable[str]
) -> list[dict[str, Any]]:
    """For each parameter, its name and the NUMBERS."""
    rows = []
    for name, target in targets(reference, posterior.model, parameters).items():
        numbers = target.score(summarise(posterior.marginal, posterior.model, name))
        rows.append({"parameter": name, **dict(zip(NUMBERS, numbers, strict=True))})
    return rows
