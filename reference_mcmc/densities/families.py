"""Each family's log-likelihood, up to a constant, from η, θ by name, and the model's data."""

import pymc as pm
import pytensor.tensor as pt

from reference_mcmc.densities.priors import normal
from reference_mcmc.densities.private import Tensor


def _binomial(eta: Tensor, theta: Tensor, data: Tensor) -> Tensor:
    """All of a row's trials count as its commoner outcome, less the log odds for each other one.

    PyMC's Binomial would work out its log-gamma constants at every gradient. The 1 is data, which
    keeps PyTensor from rewriting exp and log into a softplus that takes three times as long.
    """
    log_odds = data["signs"] * eta
    commoner = pm.Bernoulli.dist(p=1 / (data["one"] + pt.exp(-log_odds)))
    return pt.sum(data["trials"] * pm.logp(commoner, 1) - data["minority"] * log_odds)


def _poisson(eta: Tensor, theta: Tensor, data: Tensor) -> Tensor:
    return pt.sum(pm.logp(pm.Poisson.dist(pt.exp(eta)), data["response"]))


def _gaussian(eta: Tensor, theta: Tensor, data: Tensor) -> Tensor:
    return normal(data["response"], eta, pt.exp(-theta["log_prec[residual]"] / 2))


LIKELIHOODS = {"binomial": _binomial, "poisson": _poisson, "gaussian": _gaussian}
