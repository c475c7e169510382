"""Whether a peer fitted our model: the same rows, groups and names, and the same likelihood."""

import math
from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from experiments.speed.rscript import PeerFit, plain_name
from inla_core import FitError, Model, Posterior
from inla_core.numerics.arrays import Floats

_GAP, _GAP_PER_ROW = 0.05, 1e-4
"""How far the log-likelihoods may differ. glmer stops its inner iteration early, and so is off
by a little in each row."""


def _standard_design(model: Model, covariances: Mapping[str, Floats]) -> sparse.csc_array:
    """Z Λ, over effects that are standard normal, so that a singular covariance is no trouble."""
    blocks = []
    for term in model.terms:
        values, vectors = np.linalg.eigh(covariances[plain_name(term.group)])
        loadings = term.values @ (vectors * np.sqrt(np.maximum(values, 0)))
        rows, effects = np.indices(loadings.shape)
        where = rows.ravel(), (term.index[:, None] * len(values) + effects).ravel()
        blocks.append(sparse.coo_array((loadings.ravel(), where), (len(loadings), term.size)))
    return sparse.hstack(blocks, format="csc")


def laplace_log_likelihood(
    model: Model, fixed: Floats, covariances: Mapping[str, Floats], sigma: float
) -> float:
    """What the peers maximise: the likelihood with the random effects integrated out by Laplace.

    With u the standardised effects, û their mode and W the rows' weights there, it is
    log p(y | û) − ½ ûᵀû − ½ log|ΛᵀZᵀWZΛ + I|. It is NaN if Newton's method does not converge.

    Args:
        model: Our reading of the formula and the data.
        fixed: The peer's fixed effects, in the model's order.
        covariances: The peer's covariance matrix of each term, by the plain name of its group.
        sigma: Its residual sd, or its size of the negative binomial.
    """
    family, design = model.likelihood, _standard_design(model, covariances)
    data, base = family.data(model.response, model.trials), model.fixed @ fixed + model.offset

    # R reports an sd where we have a log precision, and a size where we have its log.
    own = [(-2 if "prec" in name else 1) * math.log(sigma) for name in family.hyperparameters]

    def objective(effects: Floats) -> float:
        return family.expand(data, base + design @ effects, own)[0] - float(effects @ effects) / 2

    effects = np.zeros(design.shape[1])
    for _ in range(100):
        _, first, weight, _ = family.expand(data, base + design @ effects, own)
        curvature = design.T @ sparse.diags_array(weight) @ design + sparse.eye_array(len(effects))
        factor, reached = splu(curvature.tocsc(), "MMD_AT_PLUS_A", 0.0), objective(effects)
        step = factor.solve(design.T @ first - effects)
        if np.abs(step).max() < 1e-7:
            log_det = np.log(np.abs(factor.U.diagonal())).sum()
            return reached - log_det / 2 + family.constant(model.response, model.trials)
        while objective(effects + step) < reached - 1e-9 * abs(reached):
            step /= 2
        effects += step
    return math.nan


def require_same_model(peer: str, fit: PeerFit, ours: Posterior) -> tuple[float, float]:
    """Check that a peer fitted the model that we did.

    Args:
        peer: Its name, for the error.
        fit: What it returned.
        ours: Our fit of the same case.

    Returns:
        The largest distance of its fixed effects from our means, in our sds, and the gap between
        its log-likelihood and that of our model at its estimates.

    Raises:
        FitError: If the rows, groups or names differ, or that gap is too large. The distance is
            no test: with few binary rows in a group, Laplace's maximum can lie far away.
    """
    model = ours.model

    def refuse(what: str, theirs: object, own: object) -> FitError:
        return FitError(f"{peer} did not fit our {model!r}: {what} {theirs}, against our {own}")

    for what, theirs, own in (
        ("its rows are", fit.rows, len(model.response)),
        (
            "its groups are",
            fit.levels,
            {plain_name(term.group): len(term.levels) for term in model.terms},
        ),
        ("its fixed effects are", sorted(fit.fixed), sorted(map(plain_name, model.fixed_names))),
        (
            "its effects in a group are",
            {group: len(covariance) for group, covariance in fit.covariances.items()},
            {plain_name(term.group): len(term.effects) for term in model.terms},
        ),
    ):
        if theirs != own:
            raise refuse(what, theirs, own)
    fixed = np.array([fit.fixed[plain_name(name)] for name in model.fixed_names])
    mean, sd = ours.summary().loc[list(model.fixed_names), ["mean", "sd"]].to_numpy().T
    distance = float(np.max(np.abs(fixed - mean) / sd))
    likelihood = laplace_log_likelihood(model, fixed, fit.covariances, fit.sigma)
    gap = abs(fit.log_likelihood - likelihood)
    if not gap <= _GAP + _GAP_PER_ROW * fit.rows:
        raise refuse("at its estimates its log-likelihood is", fit.log_likelihood, likelihood)
    return distance, float(gap)
