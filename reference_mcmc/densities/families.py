"""Each family's log-likelihood, up to a constant, from η, the family's own θ, and the data."""

import pymc as pm
import pytensor.tensor as pt

from reference_mcmc.densities.priors import normal
from reference_mcmc.densities.private import Tensor


def _binomial(eta: Tensor, theta: list[Tensor], data: Tensor) -> Tensor:
    """All of a row's trials count as its commoner outcome, less the log odds for each other one.

    PyMC's Binomial would work out its log-gamma constants at every gradient. The 1 is data, which
    keeps PyTensor from rewriting exp and log into a softplus that takes three times as long.
    """
    log_odds = data["signs"] * eta
    commoner = pm.Bernoulli.dist(p=1 / (data["one"] + pt.exp(-log_odds)))
    return pt.sum(data["trials"] * pm.logp(commoner, 1) - data["minority"] * log_odds)


def _poisson(eta: Tensor, theta: list[Tensor], data: Tensor) -> Tensor:
    """p(y) ∝ p(0) μʸ, which spares PyMC's Poisson a log-gamma for each row at every gradient."""
    return pt.sum(pm.logp(pm.Poisson.dist(pt.exp(eta)), 0) + data["response"] * eta)


def _gaussian(eta: Tensor, theta: list[Tensor], data: Tensor) -> Tensor:
    return normal(data["response"], eta, pt.exp(-theta[0] / 2))


def _probit(eta: Tensor, theta: list[Tensor], data: Tensor) -> Tensor:
    success, failure = (pm.logcdf(pm.Normal.dist(), side) for side in (eta, -eta))
    return pt.sum(data["response"] * success + (data["trials"] - data["response"]) * failure)


def _cloglog(eta: Tensor, theta: list[Tensor], data: Tensor) -> Tensor:
    """A trial succeeds if an event with the rate exp(η) comes within one unit of time."""
    rate = pt.exp(eta)
    success, failure = pm.logcdf(pm.Exponential.dist(), rate), pm.logp(pm.Poisson.dist(rate), 0)
    return pt.sum(data["response"] * success + (data["trials"] - data["response"]) * failure)


def _negbinomial(eta: Tensor, theta: list[Tensor], data: Tensor) -> Tensor:
    counts = pm.NegativeBinomial.dist(mu=pt.exp(eta), alpha=pt.exp(theta[0]))
    return pt.sum(pm.logp(counts, data["response"]))


LIKELIHOODS = {
    ("binomial", None): _binomial,
    ("binomial", "probit"): _probit,
    ("binomial", "cloglog"): _cloglog,
    ("poisson", None): _poisson,
    ("negbinomial", None): _negbinomial,
    ("gaussian", None): _gaussian,
}
"""By family and link."""
