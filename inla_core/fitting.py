"""The one call from a formula and a frame to a posterior."""

import warnings
from collections.abc import Mapping
from typing import Any

from inla_core.errors import FitError, FitWarning, InputError
from inla_core.methods import method_named
from inla_core.model import Model
from inla_core.posterior import Posterior
from inla_core.verdict.causes import explained


def fit(
    formula: str | Model,
    frame: Any = None,
    family: str | None = None,
    method: str = "auto",
    priors: Mapping[str, Any] | None = None,
    link: str | None = None,
    graphs: Mapping[str, Any] | None = None,
    weights: Any = None,
) -> Posterior:
    """Fit an lme4 formula to a data frame, or fit a Model.

    Args:
        formula: Such as `y ~ t*x + (1|id)`. A Model may stand here instead, and then only
            `method` may be given with it.
        frame: The data, with a column for each variable of the formula: a pandas frame, or any
            table with Arrow's stream interface, such as a polars frame.
        family: The likelihood's name. It is binomial if omitted.
        method: A method's name, with any options, as in `copula(xi=10)`. `auto` takes the most
            accurate fast method that the model allows.
        priors: A prior, as text or as an object, for any of the quantities, such as `fixed` or
            `prec[id]`. The others take defaults that follow the scale of the data.
        link: `probit` or `cloglog`, in place of the binomial family's logit.
        graphs: For each column of areas in `besag` or `bym2`, who neighbours whom: a frame of
            pairs, a file's path or a sparse matrix.
        weights: The trials of a binomial proportion: a column's name, or one for each row.

    Returns:
        The posterior. Each reservation about it is also issued as a FitWarning.

    Raises:
        InputError: If the data, the formula, a prior or an option cannot be used.
        FitError: If the model is valid and the method fails on it.

    Example:
        >>> posterior = fit("y ~ x + (1|id)", frame, priors={"sd[id]": "exponential(1)"})
        >>> posterior.summary()
    """
    if not isinstance(method, str):
        raise InputError(f"method must be a name, such as 'copula(xi=10)', not {method!r}")
    run = method_named(method)  # methods/__init__.py lists them.
    if isinstance(formula, Model):
        if any(given is not None for given in (frame, family, priors, link, graphs, weights)):
            raise InputError("a Model holds its own data, family and priors: give only method=")
        model = formula
    elif frame is None:
        raise InputError("a formula needs a data frame")
    else:
        family = "binomial" if family is None else family
        model = Model.from_formula(formula, frame, family, priors, link, graphs, weights)
    try:
        posterior = run(model)
    except FitError as error:
        raise explained(model, error) from None
    for warning in (*posterior.warnings, *posterior.data_warnings()):
        warnings.warn(warning, FitWarning, stacklevel=2)
    return posterior
