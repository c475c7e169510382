"""The priors that a parameter takes where the user states none.

They are weak whatever the units, the zeros and the combinations in which covariates come. For
columns X with row weights W that sum to 1, let C = (XᵀWX)⁻¹. Then 1/√Cᵢᵢ is the spread of what the
other columns leave unexplained in column i, and each coefficient's prior is scaled by √Cᵢᵢ. Over
p columns, no direction then has more prior precision than p/2.5² rows of unit information give.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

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
_ROUNDING = 1e-12
"""A spread below this share of a column's size is rounding error."""
_WELL_POSED = 1e-5
"""Where each column has this share of its squares to itself, XᵀWX has digits to spare."""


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
    (centre, unit), weights = family.link_scale(response, trials, offset), trials / trials.sum()
    moments = fixed_defaults(fixed, weights, centre, unit)
    priors = {n: (n, _normal(mean, sd)) for n, mean, sd in zip(fixed_names, *moments, strict=True)}
    sizes: dict[str, float] = {}
    leans: dict[str, float] = {}
    for term in terms:
        covariance = inverse_gram(term.values.T, weights)
        sds = np.sqrt(covariance.diagonal())
        sizes |= zip(term.hyperparameters, sds.tolist(), strict=False)
        if len(sds) == 2:
            # Effects that are uncorrelated at the data's centre have this correlation at zero.
            cor = covariance[0, 1] / sds.prod()
            leans[term.hyperparameters[-1]] = 2 * math.atanh(round(cor, 12) * (1 - _ROUNDING))
    for name in sum((term.hyperparameters for term in terms), family.hyperparameters):
        kind, label = split_name(name)
        if kind == "log_prec":
            rate = _rounded(1 / (SD_MEAN * unit * sizes.get(name, 1.0)))
            priors[name] = f"sd[{label}]", Exponential(rate)
        else:
            lean = leans.get(name, 0.0)
            priors[name] = name, _normal(lean, math.hypot(LOGIT_COR_SPREAD, lean))
    return priors


def fixed_defaults(
    fixed: Floats, weights: Floats, centre: float, unit: float
) -> tuple[Floats, Floats]:
    """The default prior mean and sd of each fixed effect.

    Args:
        fixed: The fixed design.
        weights: Each row's share of the trials.
        centre: A typical η − offset, from the family's `link_scale`.
        unit: The size of a large effect, from the same.
    """
    centred, spread = fixed.T.copy(), FIXED_SPREAD * unit
    means, locations = centred @ weights, np.zeros(len(centred))
    centred -= means[:, None]
    constant = np.ptp(centred, axis=1) <= _ROUNDING * np.abs(means)
    intercepts = np.flatnonzero(constant & (means != 0))
    if not intercepts.size:
        # With no intercept, the other columns have to carry the response's level.
        spread *= math.hypot(1, centre / unit)
        return locations, spread * np.sqrt(inverse_gram(fixed.T, weights).diagonal())
    centred[constant] = means[constant, None]
    sds = spread * np.sqrt(inverse_gram(centred, weights).diagonal())
    # The intercept stands at covariates of zero, which may be far from the data.
    first, reach = intercepts[0], np.sum((means * sds)[~constant] ** 2) + (2 * spread) ** 2
    sds[first], locations[first] = np.sqrt(reach) / abs(means[first]), centre / means[first]
    return locations, sds


def inverse_gram(columns: Floats, weights: Floats) -> Floats:
    """C = (XᵀWX)⁻¹, for `columns` that holds Xᵀ, and W with `weights` on its diagonal.

    Nearly collinear columns, such as powers of a calendar year, keep their digits through a QR
    factor. A direction in which X does not vary at all is left out, and no Cᵢᵢ is then taken below
    what column i would have by itself.
    """
    gram = (columns * weights) @ columns.T
    if len(gram) < 2:
        return 1 / np.where(gram > 0, gram, 1.0)
    root, failed = dpotrf(gram)
    if not failed and (root.diagonal() ** 2 > _WELL_POSED * gram.diagonal()).all():
        inverse = dtrtri(root)[0]
        return inverse @ inverse.T
    sizes = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    root = np.linalg.qr((columns * np.sqrt(weights)).T, mode="r")
    _, lengths, turn = np.linalg.svd(root / sizes, full_matrices=False)
    scaled = turn[lengths > _ROUNDING].T / lengths[lengths > _ROUNDING]
    inverse = scaled @ scaled.T
    np.fill_diagonal(inverse, np.maximum(inverse.diagonal(), 1.0))
    return inverse / np.outer(sizes, sizes)


def _normal(mean: float, sd: float) -> Prior:
    return Normal(_rounded(mean), var=_rounded(sd**2))


def _rounded(value: float) -> float:
    """Six digits: enough to print in full, and the same in any order of the rows."""
    return float(f"{value:.6g}")
