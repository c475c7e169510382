"""INLA at one θ, slowly and plainly: dense matrices, covariances written out, SciPy's densities."""

from types import SimpleNamespace

import numpy as np
from scipy import stats
from scipy.linalg import block_diag
from scipy.special import expit

from inla_core import AR1


def design(model):
    blocks = [model.fixed]
    for term in model.terms:
        chosen = np.eye(len(term.levels))[term.index]
        blocks.append((chosen[:, :, None] * term.values[:, None, :]).reshape(len(chosen), -1))
    return np.hstack(blocks)


def term_covariance(term, theta):
    """Of one level's effects, or of the whole series."""
    sd = np.exp(-np.asarray(theta[: len(term.effects)]) / 2)
    cor = 2 * expit(theta[-1]) - 1
    if isinstance(term, AR1):
        return sd**2 * cor ** np.abs(np.subtract.outer(term.levels, term.levels))
    return np.outer(sd, sd) * (np.array([[1, cor], [cor, 1]]) if len(sd) == 2 else 1)


def prior(model, theta):
    """The latent field's prior mean and covariance."""
    means, variances = model.fixed_prior()
    blocks = [np.diag(variances)]
    for term, span in zip(model.terms, model.theta_spans, strict=True):
        blocks += [term_covariance(term, theta[span])] * (
            1 if isinstance(term, AR1) else len(term.levels)
        )
    covariance = block_diag(*blocks)
    return np.pad(means, (0, len(covariance) - len(means))), covariance


def likelihood(model, eta, theta):
    """Each row's log density, and its first three derivatives."""
    y, m = model.response, model.trials
    if model.family == "binomial":
        p = expit(eta)
        spread = m * p * (1 - p)
        return stats.binom.logpmf(y, m, p), y - m * p, -spread, -spread * (1 - 2 * p)
    if model.family == "poisson":
        mean = np.exp(eta)
        return stats.poisson.logpmf(y, mean), y - mean, -mean, -mean
    precision = np.exp(theta[-1])
    density = stats.norm.logpdf(y, eta, precision**-0.5)
    return density, precision * (y - eta), -precision + 0 * eta, 0 * eta


def laplace(model, theta):
    A = design(model)
    mean, covariance = prior(model, theta)
    Q0, x = np.linalg.inv(covariance), mean.copy()
    for _ in range(100):
        density, d1, d2, d3 = likelihood(model, A @ x + model.offset, theta)
        Q = Q0 - A.T * d2 @ A
        step = np.linalg.solve(Q, A.T @ d1 - Q0 @ (x - mean))
        x += step / max(1, np.abs(step).max())
        if np.abs(step).max() < 1e-11:
            break
    else:
        raise AssertionError("the oracle did not converge")
    S = np.linalg.inv(Q)
    evidence = density.sum() - (x - mean) @ Q0 @ (x - mean) / 2
    evidence += (np.linalg.slogdet(Q0)[1] - np.linalg.slogdet(Q)[1]) / 2
    firsts = len(model.fixed_names) + np.cumsum([0, *(term.size for term in model.terms)])
    J = [*range(firsts[0]), *(f for f, t in zip(firsts, model.terms, strict=False) if t.size == 1)]
    sd, v = np.sqrt(np.diag(S)[J]), np.diag(A @ S @ A.T)
    a = (A @ S)[:, J] / sd
    gamma1, gamma3 = 0.5 * d3 @ ((v[:, None] - a**2) * a), d3 @ a**3
    correction = 0.5 * (sd * gamma1) @ np.linalg.solve(S[np.ix_(J, J)], sd * gamma1)
    return SimpleNamespace(
        x=x, covariance=S, v=v, evidence=evidence, sd=sd, gamma1=gamma1, gamma3=gamma3, C=correction
    )


def expectation_propagation(model, theta, sweeps=40):
    """Sequential EP with cavities divided out, and moments on a fine grid."""
    A, (mean, covariance) = design(model), prior(model, theta)
    Q0, z = np.linalg.inv(covariance), np.linspace(-9, 9, 361)[:, None]
    tau, nu = np.zeros((2, len(A)))

    def cavities():
        S = np.linalg.inv(Q0 + A.T * tau @ A)
        x = S @ (Q0 @ mean + A.T @ (nu - tau * model.offset))
        v = np.diag(A @ S @ A.T)
        own = 1 / (1 / v - tau)
        return x, S, own * ((A @ x + model.offset) / v - nu), own

    for _ in range(sweeps):
        x, S, centre, variance = cavities()
        eta = centre + np.sqrt(variance) * z
        mass = np.exp(likelihood(model, eta, theta)[0]) * stats.norm.pdf(z) * (z[1] - z[0])
        m = (mass * eta).sum(axis=0) / mass.sum(axis=0)
        v = (mass * (eta - m) ** 2).sum(axis=0) / mass.sum(axis=0)
        tau += 0.5 * (1 / v - 1 / variance - tau)
        nu += 0.5 * (m / v - centre / variance - nu)
    # Each site is a Gaussian in a pseudo-observation nu/tau.
    sites = np.log(mass.sum(axis=0)) - stats.norm.logpdf(
        nu / tau, centre, np.sqrt(variance + 1 / tau)
    )
    joint = stats.multivariate_normal(
        A @ mean + model.offset, A @ covariance @ A.T + np.diag(1 / tau)
    )
    return SimpleNamespace(x=x, covariance=S, evidence=sites.sum() + joint.logpdf(nu / tau))


def cluster_log_likelihood(model, theta, fixed, points):
    """log p(y | β, θ) of a one-term model, on a plain grid over each level's effects."""
    term = model.terms[0]
    axis = np.linspace(-7.5, 7.5, points)
    z = np.stack(np.meshgrid(*[axis] * len(term.effects)), -1).reshape(-1, len(term.effects))
    weights = stats.norm.pdf(z).prod(axis=1) * (axis[1] - axis[0]) ** len(term.effects)
    u = z @ np.linalg.cholesky(term_covariance(term, theta)).T
    eta = model.fixed @ fixed + model.offset + u @ term.values.T
    by_level = (
        np.nan_to_num(likelihood(model, eta, theta)[0], neginf=-1e5)
        @ np.eye(len(term.levels))[term.index]
    )
    top = by_level.max(axis=0)
    return np.sum(top + np.log(weights @ np.exp(by_level - top)))
