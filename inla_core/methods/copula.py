"""The copula correction of Ferkingstad and Rue (2015), section 2 and Appendix A.

Plain INLA divides p(y, x, θ) by a Gaussian approximation of p(x | y, θ), at that Gaussian's mode μ.
It also has better marginals for the fixed effects, the set J: skew normals with means μ̃. Joining
those with the Gaussian's copula gives a better denominator, their equation (4), and adds to
log p̃(θ | y)

    C(θ) = ½ (μ_J − μ̃_J)ᵀ (Σ_JJ)⁻¹ (μ_J − μ̃_J)

if only the means are used (equations 5 to 7).
A soft threshold keeps the correction from growing without bound.
"""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from inla_core.errors import InputError
from inla_core.integration import Design, Target, integrate
from inla_core.integration.shortcuts import shortcut
from inla_core.latent.laplace import Laplace, Skewness
from inla_core.latent.newton import find_mode
from inla_core.methods.options import positive_option
from inla_core.model import Model
from inla_core.numerics.arrays import Floats
from inla_core.numerics.compiled import kernel
from inla_core.numerics.dense import inverse_root
from inla_core.numerics.skew_normal import normal_scores
from inla_core.numerics.weights import moments, normalised
from inla_core.posterior import Posterior
from inla_core.posterior.mixing import mix

XI = 5.0
"""The paper prints 10, but its tables follow code that amounts to 5. See docs/reproduction.md."""
_FAR, _FAR_SHARE = 4.0, 0.05
"""A sound correction moves θ by an sd or two. So we warn of a false mode if it puts this share of
the posterior more than this many uncorrected sds from the uncorrected mean."""


@kernel
def half_distance(covariance: Floats, sd: Floats, scores: Floats) -> float:
    """½ dᵀ (Σ_JJ)⁻¹ d for d = sd × scores; NaN if the covariance is not positive definite."""
    root, log_det = inverse_root(covariance)
    total = 0.0 * log_det  # NaN if the factorisation failed.
    for a in range(len(sd)):
        white = 0.0
        for b in range(a + 1):
            white += root[a, b] * sd[b] * scores[b]
        total += white**2
    return total / 2


def mean_correction(skewness: Skewness) -> float:
    """C(θ). Each mean has moved by μ̃ᵢ − μᵢ = σᵢγ₁, and the sign does not matter."""
    return half_distance(skewness.covariance, skewness.sd, skewness.shift)


def skew_correction(skewness: Skewness) -> float:
    """C_skew(θ) of Appendix A, which uses the whole skew normals and not their means alone.

        C_skew = ½ zᵀR⁻¹z − Σᵢ log fᵢ(sᵢ) + Σᵢ log φ(zᵢ),    zᵢ = Φ⁻¹(Fᵢ(sᵢ))

    Here sᵢ = (μᵢ − μ̃ᵢ)/σᵢ, which is −γ₁ of effect i. R is the correlation matrix of Σ_JJ,
    and fᵢ and Fᵢ are the standardised skew normals, the paper's f̃ and F̃. The signs
    of the two sums follow from the appendix's density. Its last display prints them the other way.
    """
    scores, log_density = normal_scores(-skewness.shift, skewness.third)
    log_normal = -(scores**2 + math.log(2 * math.pi)) / 2
    distance = half_distance(skewness.covariance, skewness.sd, scores)
    return distance + float(np.sum(log_normal - log_density))


def threshold(correction: float, count: int, xi: float) -> float:
    """The soft threshold C_t = u tanh(C/u), with u = n_f ξ and n_f = `count` the size of J.

    The paper writes tanh t as 2/(1 + exp(−2t)) − 1.
    """
    return count * xi * math.tanh(correction / (count * xi)) if count else 0.0


class Copula(Laplace):
    """The Laplace approximation at one θ, with C_t added to its log evidence.

    Args:
        model: The model to approximate.
        xi: ξ, the most that each fixed effect may add.
        skew: Whether to take C_skew in place of C.
    """

    def __init__(self, model: Model, xi: float, skew: bool):
        super().__init__(model)
        self.xi, self.skew = positive_option("xi", xi), skew

    def correction(self, skewness: Skewness) -> float:
        raw = skew_correction(skewness) if self.skew else mean_correction(skewness)
        return threshold(raw, len(skewness.sd), self.xi)


def _false_mode_warnings(model: Model, design: Design) -> tuple[str, ...]:
    """C grows without bound as a precision falls, and can raise a mode where there is none."""
    log_weights = design.log_weights()
    corrected, _ = normalised(log_weights)
    plain, _ = normalised(log_weights - [node.correction for node in design.nodes])
    warnings = []
    for name, theta in zip(model.hyperparameters, design.theta.T, strict=True):
        mean, sd = moments(theta, plain)
        share = corrected[np.abs(theta - mean) > _FAR * sd].sum()
        if share > _FAR_SHARE + plain[np.abs(theta - mean) > _FAR * sd].sum():
            warnings.append(
                f"The correction moves {share:.0%} of the posterior of {name} more than {_FAR:g} "
                "sds from the plain one, where it may have made a false mode. Use auto, or a "
                "smaller xi."
            )
    return tuple(warnings)


def _fit(name: str, method: Copula, integration: str) -> Posterior:
    model = method.field.model
    target = Target(model, method)
    design = integrate(target)
    fixed_over = shortcut(integration, target, design)
    return mix(name, method, design, _false_mode_warnings(model, design), fixed_over)


def copula(model: Model, xi: float = XI, integration: str = "full") -> Posterior:
    """The posterior by INLA with the correction for the means.

    Args:
        model: The model to fit.
        xi: The threshold ξ. 5 reproduces the paper's tables, and 10 is its formula as printed.
        integration: How the fixed effects are mixed over θ: `full`, or R-INLA's `ccd`, `grid`
            or `mode`.
    """
    return _fit("copula", Copula(model, xi, skew=False), integration)


def copula_skew(model: Model, xi: float = XI, integration: str = "full") -> Posterior:
    """The same as `copula`, with the correction for both the means and the skewness."""
    return _fit("copula-skew", Copula(model, xi, skew=True), integration)


def corrections(model: Model, log_precs: Iterable[float], xi: float = XI) -> pd.DataFrame:
    """log p̃(y | θ) and both corrections, before and after the threshold, at each log precision."""
    if len(model.hyperparameters) != 1:
        raise InputError("corrections are tabulated for models with one hyperparameter")
    method, table = Laplace(model), []
    for log_prec in log_precs:
        mode = find_mode(method.field, method.field.prior(np.array([float(log_prec)])), None)
        skewness = method.skewness(mode)
        row = [log_prec, mode.log_evidence(skewness.variances)]
        for raw in (mean_correction(skewness), skew_correction(skewness)):
            row += [raw, threshold(raw, len(skewness.sd), xi)]
        table.append(row)
    columns = ["log_prec", "log_evidence", "correction", "thresholded", "skew", "skew_thresholded"]
    return pd.DataFrame(table, columns=columns)
