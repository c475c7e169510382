"""The integration over θ, against brute force and against densities with known moments."""

from dataclasses import replace

import numpy as np
import pytest
from known import case, random_model
from scipy import stats
from scipy.special import logsumexp

from experiments.speed.cases import lattice
from inla_core import FitError, Grouped, Model
from inla_core.integration import Target, integrate
from inla_core.latent.ep import ExpectationPropagation
from inla_core.latent.laplace import Laplace
from inla_core.latent.node import Node
from inla_core.methods import method_named
from inla_core.methods.copula import Copula
from inla_core.model.hyperprior import Hyperprior
from inla_core.numerics.weights import choose, normalised
from inla_core.posterior.mixing import spread_theta


@pytest.mark.parametrize("name", ["fong_a", "two_a", "minimal_a", "toenail"])
def test_one_hyperparameter_matches_a_brute_force_grid(name):
    model = case(name)
    target, theta = Target(model, Copula(model, 5, skew=False)), np.arange(-9, 8, 0.02)
    nodes = [target(np.array([value]), None) for value in theta]
    weights, total = normalised(np.array([node.log_density for node in nodes]))
    posterior = method_named("copula")(model)
    assert posterior.log_marginal_likelihood == pytest.approx(total + np.log(0.02), abs=1e-3)

    label = model.hyperparameters[0].removeprefix("log_prec")
    scales = {"log_prec": theta, "sd": np.exp(-theta / 2), "var": np.exp(-theta)}
    for scale in scales if name != "minimal_a" else ["log_prec"]:
        marginal, mean = posterior.marginal(scale + label), weights @ scales[scale]
        sd = np.sqrt(weights @ (scales[scale] - mean) ** 2)
        assert (marginal.mean, marginal.sd) == pytest.approx((mean, sd), abs=5e-3 * sd)
    marginal = posterior.marginal("log_prec" + label)
    assert marginal.cdf(theta) == pytest.approx(np.cumsum(weights) - weights / 2, abs=1e-3)
    assert marginal.density(theta) == pytest.approx(weights / 0.02, abs=5e-3 * weights.max() / 0.02)


def made_up(model, log_density):
    """A target whose log posterior is `log_density`."""
    prior, none = Hyperprior(model), np.zeros(0)

    def conditional(theta, start):
        return Node(log_density(theta) - prior.log_density(theta), none, none, none, none)

    return Target(model, conditional)


def with_hyperparameters(count):
    terms = [Grouped.from_labels(f"g{k}", [0, 1]) for k in range(count)]
    priors = {f"log_prec[g{k}]": "normal(0, sd=30)" for k in range(count)}
    # With so many trials the data see any σ, as they would have to for a made-up evidence.
    return Model.from_arrays([5e11, 5e11], terms=terms, priors=priors, trials=1e12)


@pytest.mark.parametrize(
    "parts",
    [
        [stats.norm(7, 0.002)],
        [stats.norm(-3, 2.5)],
        [stats.loggamma(3.0, 4)],
        [stats.gumbel_r(-1, 2)],
        [stats.norm(0, 0.3), stats.norm(2.5, 0.25)],
        [stats.norm(0, 0.2), stats.norm(2, 1.5)],
    ],
    ids=["narrow", "wide", "cliff", "long tail", "two modes", "shoulder"],
)
def test_the_lattice_finds_its_own_range_and_step(parts):
    def log_density(theta):
        return logsumexp([part.logpdf(theta[0]) for part in parts]) - np.log(len(parts))

    design = integrate(made_up(with_hyperparameters(1), log_density))
    weights, total = normalised(design.log_weights())
    marginal, levels = design.marginal(0, weights), np.array([0.025, 0.3, 0.975])
    assert total == pytest.approx(0, abs=1e-3)
    assert marginal.mean == pytest.approx(
        np.mean([p.mean() for p in parts]), abs=2e-3 * marginal.sd
    )
    shares = np.mean([part.cdf(marginal.quantile(levels)) for part in parts], axis=0)
    assert shares == pytest.approx(levels, abs=1e-3)


@pytest.mark.parametrize("count", [2, 3, 5, 8])
def test_several_skewed_and_correlated_hyperparameters(count):
    mixing = 0.5 * np.eye(count) + 0.3 * np.eye(count, k=-1)
    base, unmixing = stats.loggamma(2.0), np.linalg.inv(mixing)

    def log_density(theta):
        z = unmixing @ theta
        return np.sum(2 * z - np.exp(z)) + count * np.log(2)

    design = integrate(made_up(with_hyperparameters(count), log_density))
    weights, total = normalised(design.log_weights())
    assert design.error < 0.05
    assert total == pytest.approx(0, abs=0.03)
    for axis, row in enumerate(mixing):
        marginal, sd = design.marginal(axis, weights), base.std() * np.linalg.norm(row)
        wanted = (base.mean() * row.sum(), sd)
        assert (marginal.mean, marginal.sd) == pytest.approx(wanted, abs=0.04 * sd)


def on_a_grid(target, axes):
    """Every internal parameter's mean and sd, from the target at each point of a plain grid."""
    theta = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
    nodes = [target(point, None) for point in theta]
    weights, _ = normalised(np.array([node.log_density for node in nodes]))
    values = np.hstack([[node.mean for node in nodes], theta])
    within = np.hstack([[node.sd for node in nodes], 0 * theta])
    means = weights @ values
    return means, np.sqrt(weights @ ((values - means) ** 2 + within**2))


@pytest.mark.parametrize(
    "structure, family, method",
    [
        ("intercept", "gaussian", "laplace"),
        ("crossed", "gaussian", "laplace"),
        ("ar1", "poisson", "laplace"),
        ("crossed", "binomial", "ep"),
    ],
)
def test_the_surrogate_matches_a_brute_force_grid(structure, family, method):
    model = random_model(7, structure, family)
    posterior = method_named(method)(model)
    marginals = [posterior.marginal(name) for name in model.internal_parameters]
    axes = [
        np.linspace(m.mean - 5 * m.sd, m.mean + 8 * m.sd, 26 if len(model.terms) > 1 else 36)
        for m in marginals[len(model.fixed_names) :]
    ]
    approximation = (Laplace if method == "laplace" else ExpectationPropagation)(model)
    means, sds = on_a_grid(Target(model, approximation), axes)
    assert np.abs(([m.mean for m in marginals] - means) / sds).max() < 0.02
    assert [m.sd for m in marginals] == pytest.approx(sds, rel=0.02)
    assert posterior.diagnostics["theta_points"] < 200


def test_a_fit_that_fails_where_there_is_mass_is_an_error_and_elsewhere_is_not():
    def failing_beyond(edge):
        def log_density(theta):
            if theta[0] > edge:
                raise FitError("no answer here")
            return -2 * theta @ theta

        return made_up(with_hyperparameters(2), log_density)

    assert integrate(failing_beyond(2.2)).error < 0.02
    with pytest.raises(FitError, match="no answer here"):
        integrate(failing_beyond(0.6))


def test_draws_of_several_hyperparameters_keep_their_marginals_and_correlation():
    covariance = np.array([[1.0, 0.8], [0.8, 1.0]]) / 4
    design = integrate(
        made_up(with_hyperparameters(2), stats.multivariate_normal(cov=covariance).logpdf)
    )
    weights, rng = normalised(design.log_weights())[0], np.random.default_rng(0)
    draws = spread_theta(design, weights, choose(weights, 20_000, rng), rng)
    assert np.cov(draws.T) == pytest.approx(covariance, abs=0.01)


def test_a_mode_that_the_prior_makes_beyond_a_deep_valley_is_found():
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(8), 6)
    y = 1e7 * (0.7 * rng.normal(size=8)[group] + rng.normal(size=48))
    priors = {"prec[g]": "gamma(1, 0.01)"}
    model = Model.from_arrays(
        y, terms=[Grouped.from_labels("g", group)], family="gaussian", priors=priors
    )
    # The prior at the data's own mode is e⁻³⁰ of its peak, so the posterior is the prior.
    marginal = method_named("laplace")(model).marginal("log_prec[g]")
    assert marginal.mean == pytest.approx(stats.loggamma(1, np.log(100)).mean(), abs=0.02)


def test_a_posterior_that_never_dies_away_is_an_error():
    priors = {"prec[g]": "gamma(0.001, 0.001)", "fixed": "normal(0, var=1)"}
    terms = [Grouped.from_labels("g", np.repeat([0, 1], 4))]
    model = Model.from_arrays(np.repeat([0, 1], 4), terms=terms, priors=priors)
    with pytest.raises(FitError, match="at θ = "):
        method_named("auto")(model)


def test_a_model_without_hyperparameters_has_one_point():
    posterior = method_named("laplace")(random_model(0, "none"))
    assert posterior.diagnostics["theta_points"] == 1
    assert np.isfinite(posterior.summary().to_numpy()).all()
    assert posterior.verdict().trusted
    assert posterior.sample(10).theta.shape == (10, 0)


@pytest.mark.parametrize("method", ["laplace", "quadrature"])
def test_a_moment_that_barely_exists_is_not_trusted(method):
    whole = case("minimal_a")
    priors = {"fixed": "normal(0, var=1)", "prec[id]": "gamma(1.1, 1)"}
    posterior = method_named(method)(
        Model.from_arrays(whole.response, None, whole.terms, priors=priors)
    )
    assert "too long to follow" in posterior.warnings[0]
    assert not posterior.verdict().trusted


def test_two_variances_that_can_grow_together_lose_their_moments():
    rng, group = np.random.default_rng(0), np.repeat(np.arange(12), 6)
    terms = [Grouped.from_labels("g", group), Grouped.from_labels("row", np.arange(72))]
    priors = {"fixed": "normal(0, var=1)"} | {
        f"prec[{t.group}]": "gamma(0.5, 0.0164)" for t in terms
    }
    y = rng.random(72) < rng.beta(2, 2, 12)[group]
    posterior = method_named("auto")(Model.from_arrays(y, terms=terms, priors=priors))
    assert np.isinf(posterior.marginal("var[g]").mean)
    assert np.isfinite(posterior.marginal("sd[g]").mean)


@pytest.mark.parametrize("family", ["poisson", "gaussian"])
def test_the_surrogate_learns_a_map_whose_independent_part_may_vanish(family):
    diagnostics = replace(lattice(400), family=family).fit("auto").diagnostics
    assert diagnostics["theta_points"] < 200 and diagnostics["theta_error"] < 0.02
