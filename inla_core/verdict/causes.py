"""Inputs that are valid, but that no fit can make sense of. Each is named in the user's terms."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsmr
from scipy.special import softmax, xlogy

from inla_core.errors import FitError
from inla_core.formula.rows import listed
from inla_core.model import Model
from inla_core.model.defaults import inverse_gram

LEAST_OWN = 2e-7
"""Where less than this share of a column's length is its own, XᵀX keeps under three digits."""
_EXACT = 1e-9
"""Residuals below this share of the response's size are rounding error."""
_WORSE = 1.5
"""An offset is suspect if its deviance is this many times what its logarithm would leave."""


def explained(model: Model, error: FitError) -> FitError:
    """`error` with its likely cause in front, if the model shows one."""
    cause = raw_offset(model) or exact_fit(model) or lost_digits(model)
    return FitError(f"{cause} ({error})") if cause else error


def raw_offset(model: Model) -> str | None:
    """Says so if counts follow the offset itself far better than its exponential."""
    offset, counts = model.offset, model.response
    if not model.likelihood.log_link or offset.min() <= 0 or offset.std() < 1 or not counts.any():
        return None
    if "offset(log" in "".join((model.formula or "").split()):
        return None

    def deviance(shares: np.ndarray) -> float:
        expected = np.maximum(counts.sum() * shares, np.finfo(float).tiny)
        return float(np.sum(xlogy(counts, counts) - counts * np.log(expected)))

    if deviance(softmax(offset)) < _WORSE * deviance(offset / offset.sum()):
        return None
    return (
        f"An offset is on the log scale, and this one runs from {offset.min():.4g} to "
        f"{offset.max():.4g}. If it is an exposure, write offset(log(…))."
    )


def exact_fit(model: Model) -> str | None:
    """Says so if the effects, though fewer than the rows, leave a Gaussian model no residual."""
    if not model.likelihood.quadratic:
        return None
    left, rows = model.response - model.offset, np.arange(len(model.response))
    least, basis = _EXACT * np.linalg.norm(left), np.linalg.qr(model.fixed)[0]
    effects = [
        sparse.csr_array((column / (np.abs(column).max() or 1), (rows, term.index)))
        for term in model.terms
        for column in term.values.T
    ]
    left, by = left - basis @ (left @ basis), "the fixed effects"
    if effects and np.linalg.norm(left) > least:
        design = sparse.hstack([sparse.csr_array(basis), *effects])
        if design.shape[1] < len(rows):
            solution = lsmr(design, left, atol=_EXACT**2, btol=_EXACT**2, maxiter=500)[0]
            left, by = left - design @ solution, "the fixed and random effects"
    if np.linalg.norm(left) > least:
        return None
    return (
        f"The fit is exact: {by} give every response with no residual, so sd[residual] has no "
        "posterior. Is the response made from a covariate?"
    )


def lost_digits(model: Model) -> str | None:
    """Says so if columns are so nearly collinear that rounding decides their coefficients."""
    weights = np.full(len(model.response), 1 / len(model.response))
    inflation = inverse_gram(model.fixed.T, weights).diagonal() * (weights @ model.fixed**2)
    if not (inflation > LEAST_OWN**-2).any():
        return None
    names = np.array(model.fixed_names)[inflation > inflation.max() / 1000]
    return (
        f"The columns {listed(names)} are so nearly collinear that rounding error can decide the "
        "fit, as with high powers of a calendar year. Centre the covariate, or use poly()."
    )
