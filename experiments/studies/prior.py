"""A data set drawn from a model's own prior, for simulation-based calibration."""

import numpy as np

from inla_core import InputError, Model
from inla_core.model.hyperprior import Hyperprior


def from_prior(model: Model, seed: int) -> tuple[Model, dict[str, float]]:
    """Draw every parameter from its prior, then the random effects, and then the responses.

    Example:
        Study(name="calibration", simulate=lambda seed: from_prior(model, seed), replicates=1000)

    Args:
        model: Gives the design and the priors. Its responses are replaced.
        seed: The one that `simulate` is given.

    Returns:
        The model with the new responses, and the true value of each of its parameters.
    """
    rng = np.random.default_rng(seed)
    means, variances = model.fixed_prior()
    fixed, theta = rng.normal(means, np.sqrt(variances)), Hyperprior(model).draw(rng)
    spans = zip(model.terms, model.theta_spans, strict=True)
    effects = [term.draw(theta[span].tolist(), rng) for term, span in spans]
    eta = model.offset + model.fixed @ fixed + sum(model.by_row(effects))
    own = theta[len(theta) - len(model.likelihood.hyperparameters) :].tolist()
    try:
        with np.errstate(over="ignore"):
            drawn = model.with_response(model.likelihood.draw(eta, model.trials, own, rng))
    except (ValueError, InputError) as error:
        raise InputError(
            f"the prior gave a linear predictor of {eta[np.argmax(np.abs(eta))]:.3g}, from which "
            f"no data can be drawn ({error}). Calibrate under narrower priors"
        ) from error
    truth = model.parameter_values(fixed, theta)
    return drawn, {name: float(truth[name]) for name in model.parameters}
