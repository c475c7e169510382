"""How far one posterior is from its reference, parameter by parameter.

With m and s the posterior's mean and sd, and M, S and F the reference's mean, sd and distribution
function, these are the three measures of the paper's tables:

    bias = (m − M) / S      variance_ratio = s² / S²      coverage = F(q975) − F(q025)
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from inla_core import FitError, Model
from inla_core.model.hyperprior import derived_tails
from inla_core.posterior import Posterior
from reference_mcmc import Reference

NUMBERS = (
    "mean",
    "sd",
    "q025",
    "q975",
    "reference_mean",
    "reference_sd",
    "bias",
    "variance_ratio",
    "coverage",
    "abs_bias",
)

_INTERVAL = np.array([0.025, 0.975])


def _ratio(top: float, bottom: float) -> float:
    """NaN against a reference whose spread is zero or infinite, where no ratio means anything."""
    return top / bottom if 0 < bottom < math.inf else math.nan


def summarise(posterior: Posterior, name: str) -> list[float]:
    """The first four NUMBERS. A FitError if they are not usable."""
    marginal = posterior.marginal(name)
    mean, sd = float(marginal.mean), float(marginal.sd)
    low, high = marginal.quantile(_INTERVAL).tolist()
    # A variance or an sd may truly lack moments. Nothing else may be infinite.
    finite = [low, high, mean, sd] if name in posterior.model.internal_parameters else [low, high]
    if math.isnan(mean) or math.isnan(sd) or not all(map(math.isfinite, finite)):
        raise FitError(
            f"the posterior of {name} is not finite: mean {mean:g}, sd {sd:g}, "
            f"95% interval {low:g} to {high:g}"
        )
    return [mean, sd, low, high]


def against(
    summaries: Mapping[str, list[float]], reference: Reference | Posterior, model: Model
) -> dict[str, list[float]]:
    """All the NUMBERS of each parameter, from the first four.

    `bias` is the difference of the means in reference sds, `variance_ratio` the posterior's
    variance over the reference's, and `coverage` the reference's mass inside the posterior's
    central 95% interval.
    """
    derived, scores = derived_tails(model), {}
    for name, summary in summaries.items():
        mean, sd, *interval = summary
        if isinstance(reference, Reference):
            centre, spread = reference.mean(name), reference.sd(name)
            below = reference.cdf(name, interval)
        else:
            other = reference.marginal(name)
            centre, spread, below = float(other.mean), float(other.sd), other.cdf(interval)
        if name in derived:
            # Draws have finite moments even where the posterior has none.
            _, scale, tail = derived[name]
            centre, spread = scale.existing(centre, spread, tail)
        bias, sd_ratio = _ratio(mean - centre, spread), _ratio(sd, spread)
        coverage = float(below[1] - below[0])
        scores[name] = [*summary, centre, spread, bias, sd_ratio * sd_ratio, coverage, abs(bias)]
    return scores


def score(
    posterior: Posterior, reference: Reference | Posterior, parameters: Iterable[str]
) -> list[dict[str, Any]]:
    """For each parameter, its name and the NUMBERS."""
    summaries = {name: summarise(posterior, name) for name in parameters}
    rows = against(summaries, reference, posterior.model).items()
    return [{"parameter": name, **dict(zip(NUMBERS, row, strict=True))} for name, row in rows]
