"""INLA at one θ, slowly and plainly: dense matrices, covariances written out, SciPy's densities."""

from itertools import combinations
from types import SimpleNamespace

import numpy as np
from scipy import stats
from scipy.linalg import block_diag
from scipy.sparse.csgraph import connected_components
from scipy.special import comb, expit


def design(model):
    blocks = [model.fixed]
    for term in model.terms:
        chosen = np.eye(len(term.levels))[term.index]
        blocks.append((chosen[:, :, None] * term.values[:, None, :]).reshape(len(chosen), -1))
    return np.hstack(blocks)


def correlations(logits, width):
    """From the logits of partial correlations, by the recursion that defines them."""
    partial = dict(zip(combinations(range(width), 2), np.tanh(np.asarray(logits) / 2), strict=True))
    matrix = np.eye(width)
    for (i, j), cor in partial.items():
        for given in reversed(range(i)):
            a, b = partial[given, i], partial[given, j]
            cor = cor * np.sqrt((1 - a**2) * (1 - b**2)) + a * b
        matrix[i, j] = matrix[j, i] = cor
    return matrix


def scaled_inverse(structure):
    """K⁺ over the geometric mean of its diagonal."""
    inverse = np.linalg.pinv(structure, rcond=1e-11, hermitian=True)
    return inverse / stats.gmean(np.diag(inverse))


def term_covariance(term, theta):
    """Of one level's effects if the levels are independent, and otherwise of all the levels."""
    width, count = len(term.effects), len(term.levels)
    sd = np.exp(-np.asarray(theta[:width]) / 2)
    if term.kind == "grouped":
        return np.outer(sd, sd) * correlations(theta[width:], width)
    if term.kind == "ar1":
        lags = (np.subtract.outer(range(n), range(n)) for n in np.diff(term.starts))
        return sd**2 * block_diag(*((2 * expit(theta[1]) - 1) ** np.abs(lag) for lag in lags))
    if term.kind in ("rw1", "rw2"):
        differences = np.eye(count)
        for _ in range(int(term.kind[-1])):
            differences = (np.roll(differences, 1, axis=0) - differences)[0 if term.cyclic else 1 :]
        return sd**2 * scaled_inverse(differences.T @ differences)
    adjacent, spatial = np.zeros((count, count)), np.eye(count)
    adjacent[tuple(term.pairs.T)] = adjacent[tuple(term.pairs.T[::-1])] = 1
    parts = connected_components(adjacent)[1]
    for part in np.flatnonzero(np.bincount(parts) > 1):
        block = np.ix_(parts == part, parts == part)
        spatial[block] = scaled_inverse((np.diag(adjacent.sum(axis=0)) - adjacent)[block])
    mix = expit(theta[1]) if term.kind == "bym2" else 1
    return sd**2 * (mix * spatial + (1 - mix) * np.eye(count))


def prior(model, theta):
    """The latent field's prior mean and covariance."""
    means, variances = model.fixed_prior()
    blocks = [np.diag(variances)]
    for term, span in zip(model.terms, model.theta_spans, strict=True):
        blocks += [term_covariance(term, theta[span])] * (
            len(term.levels) if term.kind == "grouped" else 1
        )
    covariance = block_diag(*blocks)
    return np.pad(means, (0, len(covariance) - len(means))), covariance


def likelihood(model, eta, theta):
    """Each row's log density, and its first three derivatives."""
    y, m = model.response, model.trials
    if model.link:
        return _other_link(model.link, y, m, eta)
    if model.family == "negbinomial":
        size = np.exp(theta[-1])
        p = expit(eta - theta[-1])
        density, spread = stats.nbinom.logpmf(y, size, 1 - p), (y + size) * p * (1 - p)
        return density, y - (y + size) * p, -spread, -spread * (1 - 2 * p)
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


def _other_link(link, y, m, eta):
    """From the distribution function p(η), its density f, and f's relative slope f′/f."""
    if link == "probit":
        law, slope, bend = stats.norm, -eta, -1
    else:
        law, slope, bend = stats.gumbel_l, 1 - np.exp(eta), -np.exp(eta)
    total = np.zeros((4, *np.shape(eta)))
    for count, sign, log_p in ((y, 1, law.logcdf(eta)), (m - y, -1, law.logsf(eta))):
        h = sign * np.exp(law.logpdf(eta) - log_p)
        second = h * (slope - h)
        total += count * np.array([log_p, h, second, second * (slope - 2 * h) + h * bend])
    total[0] += np.log(comb(m, y))
    return total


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


def cluster_log_likelihood(model, theta, fixed, points, whole=None):
    """log p(y | β, θ) of a one-term model, on a plain grid over each level's effects.

    `theta` is the term's own, and `whole` also has the family's, if it has any.
    """
    term = model.terms[0]
    axis = np.linspace(-7.5, 7.5, points)
    z = np.stack(np.meshgrid(*[axis] * len(term.effects)), -1).reshape(-1, len(term.effects))
    weights = stats.norm.pdf(z).prod(axis=1) * (axis[1] - axis[0]) ** len(term.effects)
    u = z @ np.linalg.cholesky(term_covariance(term, theta)).T
    eta = model.fixed @ fixed + model.offset + u @ term.values.T
    by_level = (
        np.nan_to_num(likelihood(model, eta, whole)[0], neginf=-1e5)
        @ np.eye(len(term.levels))[term.index]
    )
    top = by_level.max(axis=0)
    return np.sum(top + np.log(weights @ np.exp(by_level - top)))
