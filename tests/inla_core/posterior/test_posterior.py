import dataclasses
import pickle
import subprocess
import sys

import numpy as np
import pytest
from known import case, distance, internal, random_model
from scipy import integrate, stats

import inla_core
from inla_core import InputError, Model, Posterior
from inla_core.methods import method_named
from inla_core.numerics import skew_normal
from inla_core.numerics.marginals import kernel_density


@pytest.mark.parametrize("method", ["copula", "ep", "quadrature"])
@pytest.mark.parametrize("name", ["fong_a", "slope_a"])
def test_moments_quantiles_and_density_tell_one_story(name, method):
    posterior = method_named(method)(case(name))
    for parameter in posterior.parameters:
        marginal = posterior.marginal(parameter)
        levels = stats.norm.cdf(np.linspace(-4.3, 4.3, 3001))
        x = marginal.quantile(levels)
        assert marginal.cdf(x) == pytest.approx(levels, abs=1e-6)
        mass = integrate.cumulative_trapezoid(marginal.density(x), x, initial=0)
        assert mass == pytest.approx(levels, abs=2e-3)
        mean = np.trapezoid(x, levels)
        assert mean == pytest.approx(marginal.mean, abs=0.01 * marginal.sd)
        assert np.trapezoid((x - mean) ** 2, levels) ** 0.5 == pytest.approx(marginal.sd, rel=0.02)


def test_moments_that_do_not_exist_are_infinite_and_noted():
    posterior = method_named("copula")(case("minimal_a"))
    summary = posterior.summary()
    assert np.isinf(summary.loc["var[id]", ["mean", "sd"]]).all()
    assert np.isinf(summary.loc["sd[id]", "sd"]) and np.isfinite(summary.loc["sd[id]", "mean"])
    assert np.isfinite(summary[["q025", "q50", "q975"]].to_numpy()).all()
    assert any("var[id] has no finite posterior mean" in note for note in posterior.notes)


@pytest.mark.parametrize("third", [-3.0, -0.2, 0.0, 0.01, 0.7])
def test_the_skew_normal_is_standardised(third):
    location, scale, shape = np.ravel(skew_normal.standardised(np.array([third])))
    law = stats.skewnorm(shape, location, scale)
    assert (law.mean(), law.var()) == pytest.approx((0, 1), abs=1e-12)
    assert (shape / scale) ** 3 * 2**0.5 * (4 - np.pi) / np.pi**1.5 == pytest.approx(third)
    marginal = skew_normal.mixture(*np.array([[1.0], [0.0], [1.0], [third]]))
    assert marginal.quantile([0.025, 0.975]) == pytest.approx(law.ppf([0.025, 0.975]), abs=2e-3)


@pytest.mark.parametrize("third", [-0.8, 0.05, 0.8])
@pytest.mark.parametrize("s", [-60.0, -9.0, -3.0, -0.2, 1.5, 5.0, 45.0])
def test_normal_scores_hold_where_the_cdf_underflows(s, third):
    location, scale, shape = np.ravel(skew_normal.standardised(np.array([third])))
    law, side = stats.skewnorm(shape, location, scale), np.sign(s)
    ratio = integrate.quad(
        lambda t: np.exp(law.logpdf(s + side * t) - law.logpdf(s)), 0, 12, points=[0.01, 0.1, 1]
    )
    (score,), (log_density,) = skew_normal.normal_scores(np.array([s]), np.array([third]))
    assert log_density == pytest.approx(law.logpdf(s))
    assert stats.norm.logsf(side * score) == pytest.approx(
        law.logpdf(s) + np.log(ratio[0]), abs=1e-6
    )


@pytest.mark.parametrize(
    ("method", "structure"),
    [
        ("copula", "intercept"),
        ("ep", "crossed"),
        ("quadrature", "intercept"),
        ("quadrature", "independent"),
    ],
)
def test_joint_draws_have_the_reported_marginals(method, structure):
    model = random_model(1, structure, rows=200)
    posterior = method_named(method)(model)
    draws = posterior.sample(6000, seed=1)
    columns = np.hstack([draws.fixed, draws.theta]).T
    again = Posterior.from_draws(model, dict(zip(model.internal_parameters, columns, strict=True)))
    assert max(distance(again, internal(posterior))) < 0.05
    assert [u.shape for u in draws.effects] == [(6000, len(t.levels), 1) for t in model.terms]


@pytest.mark.parametrize("structure", ["intercept", "slope"])
def test_quadrature_and_ep_draw_the_same_effects_where_both_are_good(structure):
    model = random_model(2, structure, "poisson", rows=300)
    exact, other = (method_named(m)(model).sample(4000).effects[0] for m in ("quadrature", "ep"))
    assert np.abs((exact.mean(axis=0) - other.mean(axis=0)) / other.std(axis=0)).max() < 0.1
    assert exact.std(axis=0) == pytest.approx(other.std(axis=0), rel=0.1)


def test_another_programs_marginals():
    laws = {"Intercept": stats.norm(2, 0.5), "log_prec[id]": stats.norm(0.3, 0.4)}
    posterior = Posterior.from_marginals(case("poisson_a"), laws)
    law = stats.lognorm(0.4, scale=np.exp(-0.3))
    wanted = [law.mean(), law.std(), *law.ppf([0.025, 0.5, 0.975])]
    assert list(posterior.summary().loc["var[id]"]) == pytest.approx(wanted, rel=1e-3)
    assert posterior.verdict().trusted is None


def test_draws_that_are_missing_or_not_numbers_are_refused():
    with pytest.raises(InputError, match=r"nothing for log_prec\[id\]"):
        Posterior.from_draws(case("poisson_a"), {"Intercept": [1, 2]})
    with pytest.raises(InputError, match="missing or infinite"):
        Posterior.from_draws(case("poisson_a"), {"Intercept": [1, np.nan], "log_prec[id]": [1, 2]})


@pytest.mark.parametrize("method", ["copula", "ep", "auto"])
@pytest.mark.parametrize("structure", ["intercept", "crossed"])
def test_a_posterior_can_be_pickled(method, structure):
    posterior = method_named(method)(random_model(0, structure))
    copy = pickle.loads(pickle.dumps(posterior))
    assert copy.summary().equals(posterior.summary())
    assert copy.sample(5).fixed == pytest.approx(posterior.sample(5).fixed)


def test_a_model_cannot_be_changed():
    response = np.array([0.0, 1.0, 1.0])
    model = Model.from_arrays(response)
    response[0] = 1
    assert model.response[0] == 0
    with pytest.raises(ValueError, match="read-only"):
        model.response[0] = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.family = "poisson"
    with pytest.raises(TypeError):
        model.priors["Intercept"] = "normal(0, sd=1)"


@pytest.mark.parametrize(
    "method", ["copla", "copula(xi=0)", "copula(x=1)", "copula(xi=1", "ep(xi=1)", "copula(xi=a)"]
)
def test_a_bad_method_is_refused(method):
    with pytest.raises(InputError, match="xi|copula"):
        inla_core.fit(case("two_a"), method=method)


def test_the_core_loads_no_sampler_plotting_or_command_library():
    code = "import sys, inla_core; print({m.split('.')[0] for m in sys.modules})"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert "'numba'" in loaded.stdout
    for name in ("pymc", "arviz", "matplotlib", "typer", "rich", "experiments", "reference_mcmc"):
        assert f"'{name}'" not in loaded.stdout


def test_the_kernel_density_matches_a_plain_sum():
    rng = np.random.default_rng(0)
    x, values, weights = np.sinh(np.linspace(-3, 3, 41)), 5 * rng.normal(size=300), rng.random(300)
    gaps = np.diff(x)[np.clip(np.searchsorted(x, values) - 1, 0, len(x) - 2)]
    radii = 3 * np.maximum(0.3, gaps)
    kernels = 35 / 32 * np.maximum(1 - ((x[:, None] - values) / radii) ** 2, 0) ** 3 / radii
    assert values.min() < x[0] and values.max() > x[-1]
    np.testing.assert_allclose(kernel_density(x, values, weights, 0.3), kernels @ weights)
