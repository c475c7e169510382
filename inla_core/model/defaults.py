"""The priors that a parameter takes where the user states none."""

from collections.abc import Sequence

import numpy as np

from inla_core.model.families import Family
from inla_core.model.priors import Exponential, Normal, Prior
from inla_core.model.scales import split_name
from inla_core.model.terms import Term
from inla_core.numerics.arrays import Floats

FIXED_SPREAD = 2.5
"""The default prior sd of a fixed effect, in link units for each sd of its covariate."""
LOGIT_COR_SPREAD = 1.5
"""The default prior sd of a logit correlation, which leaves ρ close to uniform."""
SD_MEAN = 2.0
"""The default prior mean of a random effect's sd, in link units."""


def _rounded(value: float) -> float:
    """Six digits: enough to print in full, and the same in any order of the rows."""
    return float(f"{value:.6g}")


def default_priors(
    family: Family,
    response: Floats,
    trials: Floats,
    offset: Floats,
    fixed: Floats,
    fixed_names: Sequence[str],
    terms: Sequence[Term],
) -> dict[str, tuple[str, Prior]]:
    """Weakly informative priors that follow the data's scale. docs/models.md states them.

    The arguments are the fields of a Model, with `family` looked up.

    Returns:
        For each internal parameter, the quantity that takes its prior, and that prior.
    """
    centre, unit = family.link_scale(response, trials, offset)
    weights = trials / trials.sum()
    means = weights @ fixed
    spreads = np.sqrt(weights @ (fixed - means) ** 2)
    constant = spreads <= 1e-12 * np.abs(means)
    sizes = np.where(constant, np.abs(means), spreads)
    sds = FIXED_SPREAD * unit / np.where(sizes > 0, sizes, 1.0)
    locations = np.zeros(len(sds))
    intercepts = np.flatnonzero(constant & (means != 0))
    if intercepts.size:
        # The intercept stands at covariates of zero, which may be far from the data.
        first = intercepts[0]
        reach = np.sum((means * sds)[~constant] ** 2) + (2 * FIXED_SPREAD * unit) ** 2
        sds[first], locations[first] = np.sqrt(reach) / sizes[first], centre / means[first]
    else:
        # With no intercept, the other columns have to carry the response's level.
        sds *= np.hypot(1, centre / unit)
    priors: dict[str, tuple[str, Prior]] = {
        name: (name, Normal(_rounded(location), var=_rounded(sd**2)))
        for name, location, sd in zip(fixed_names, locations, sds, strict=True)
    }
    reaches = {
        label: float(np.sqrt(weights @ column**2)) or 1.0
        for term in terms
        for label, column in zip(term.labels, term.values.T, strict=True)
    }
    for name in sum((term.hyperparameters for term in terms), family.hyperparameters):
        kind, label = split_name(name)
        if kind == "log_prec":
            rate = _rounded(reaches.get(label, 1.0) / SD_MEAN / unit)
            priors[name] = f"sd[{label}]", Exponential(rate)
        else:
            priors[name] = name, Normal(0, sd=LOGIT_COR_SPREAD)
    return priors
