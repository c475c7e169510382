"""The fast kernels against the dense oracle."""

import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from known import STRUCTURES, distance, internal, random_model
from scipy import stats
from scipy.special import expit

from inla_core import FitError, Grouped, Model
from inla_core.latent import newton, pattern
from inla_core.latent.cross_products import CrossProducts
from inla_core.latent.ep import ExpectationPropagation
from inla_core.latent.field import Field
from inla_core.latent.laplace import Laplace
from inla_core.latent.precision import Precision
from inla_core.latent.tilted import Tilted
from inla_core.methods import method_named
from inla_core.methods.copula import mean_correction
from inla_core.model.families import FAMILIES
from inla_core.numerics import ordering


def random_theta(model, seed):
    return np.random.default_rng(seed).uniform(-1.5, 2, len(model.hyperparameters))


def flattened(field, x):
    effects = (u.reshape(*x.shape[:-1], -1) for u in field.split(x))
    return np.concatenate([x[..., : field.count], *effects], axis=-1)


def assert_matches_oracle(model, theta):
    method, dense = Laplace(model), oracle.laplace(model, theta)
    mode = newton.find_mode(method.field, method.field.prior(theta), None)
    skewness = method.skewness(mode)
    assert flattened(method.field, mode.x) == pytest.approx(dense.x, abs=1e-4)
    assert mode.log_evidence(skewness.variances) == pytest.approx(dense.evidence, abs=3e-4)
    assert mode.precision.covariances()[0] == pytest.approx(dense.v[method.field.rows], rel=1e-4)
    assert skewness.sd == pytest.approx(dense.sd, rel=1e-4)
    assert skewness.shift == pytest.approx(dense.gamma1, abs=1e-4)
    assert skewness.third == pytest.approx(dense.gamma3, abs=1e-4)
    assert mean_correction(skewness) == pytest.approx(dense.C, rel=1e-3, abs=1e-6)
    warm = method(theta, method(theta + 0.3, None).state)
    assert warm.log_evidence == pytest.approx(dense.evidence, abs=3e-4)
    assert warm.mean == pytest.approx(dense.x[:3] + (dense.sd * dense.gamma1)[:3], abs=1e-3)


@pytest.mark.parametrize("structure", [*STRUCTURES, "none"])
@given(seed=st.integers(0, 10**6), family=st.sampled_from(list(FAMILIES)))
def test_one_theta_matches_the_oracle(structure, seed, family):
    model = random_model(seed, structure, family)
    assert_matches_oracle(model, random_theta(model, seed))


@pytest.fixture(params=[2, 10**9], ids=["dense block", "sparse"])
def sparse_path(request, monkeypatch):
    """Send every model through the general ordering, and what it leaves through LAPACK or not."""
    monkeypatch.setattr(ordering, "_SMALLEST_BLOCK", request.param)
    return lambda: monkeypatch.setattr("inla_core.latent.field.analyse", pattern.analyse_sparse)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_general_path_matches_the_oracle(structure, sparse_path):
    sparse_path()
    for seed, family in enumerate(["binomial", "poisson", "gaussian"]):
        model = random_model(seed, structure, family)
        assert_matches_oracle(model, random_theta(model, seed))


def test_more_rows_than_one_tile_match_the_oracle():
    model = random_model(0, "slope", rows=2500)
    assert_matches_oracle(model, random_theta(model, 0))


@pytest.mark.parametrize("structure", ["intercept", "independent"])
def test_the_sparse_path_gives_the_block_paths_posterior(structure, sparse_path):
    model = random_model(1, structure)
    blocks = internal(method_named("copula")(model))
    sparse_path()
    assert max(distance(method_named("copula")(model), blocks)) < 1e-6


@pytest.mark.parametrize("structure", ["intercept", "slope", "crossed"])
def test_a_precision_that_is_not_positive_definite_names_theta(structure, sparse_path):
    field = Field(random_model(0, structure))
    prior = field.prior(np.full(len(field.model.hyperparameters), 0.25))
    with pytest.raises(FitError, match=r"not positive definite at θ = \(log_prec\[a\] = 0.25"):
        Precision(field, prior, np.full(90, -5.0))


def test_newton_steps_that_do_not_converge_name_theta(monkeypatch):
    monkeypatch.setattr(newton, "MAX_STEPS", 1)
    with pytest.raises(FitError, match=r"did not converge at θ = \(log_prec\[a\] = "):
        method_named("laplace")(random_model(0, "intercept"))


@pytest.mark.parametrize("structure", ["slope", "ar1", "crossed"])
def test_gaussian_draws_have_the_oracles_covariance(structure):
    model = random_model(2, structure)
    field, theta = Field(model), random_theta(model, 2)
    mode = newton.find_mode(field, field.prior(theta), None)
    root = flattened(field, mode.precision.sample(np.eye(field.size)))
    assert root.T @ root == pytest.approx(oracle.laplace(model, theta).covariance, abs=1e-4)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_gaussian_model_has_its_closed_form_evidence(structure):
    model = random_model(3, structure, "gaussian")
    theta, A = random_theta(model, 3), oracle.design(model)
    mean, covariance = oracle.prior(model, theta)
    noise = np.exp(-theta[-1]) * np.eye(len(A))
    exact = stats.multivariate_normal(A @ mean + model.offset, A @ covariance @ A.T + noise)
    assert Laplace(model)(theta, None).log_evidence == pytest.approx(
        exact.logpdf(model.response), abs=1e-8
    )


def test_cross_products_give_way_to_the_rows_where_they_would_lose_digits():
    rng, group = np.random.default_rng(0), np.repeat(np.arange(8), 4)
    y = 1e7 * rng.normal(size=8)[group] + rng.normal(size=32)
    model = Model.from_arrays(y, terms=[Grouped.from_labels("g", group)], family="gaussian")
    theta, method = np.array([-2 * np.log(1e7), 0.0]), Laplace(model)
    assert CrossProducts(method.field)(theta) is None
    # The rows' own means and what is left around them are independent.
    (centre,), (variance,) = model.fixed_prior()
    means = y.reshape(8, 4).mean(axis=1)
    between = stats.multivariate_normal(np.full(8, centre), variance + (1e14 + 0.25) * np.eye(8))
    within = stats.norm.logpdf(y - means[group]).sum() + 4 * np.log(2 * np.pi / 4)
    exact = between.logpdf(means) + within
    assert method(theta, None).log_evidence == pytest.approx(exact, abs=1e-4)


def test_every_method_agrees_on_a_gaussian_model():
    model = random_model(4, "intercept", "gaussian")
    plain = method_named("laplace")(model)
    for name in ("copula", "copula-skew", "ep", "quadrature", "auto"):
        other = method_named(name)(model)
        assert max(distance(other, plain.summary())) < 1e-6
        assert other.log_marginal_likelihood == pytest.approx(plain.log_marginal_likelihood)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("structure", ["slope", "ar1", "crossed"])
def test_ep_matches_a_plain_dense_ep(structure, family):
    model = random_model(5, structure, family)
    theta = random_theta(model, 5) / 2 + 0.5
    node, dense = (
        ExpectationPropagation(model)(theta, None),
        oracle.expectation_propagation(model, theta),
    )
    assert node.log_evidence == pytest.approx(dense.evidence, abs=2e-3)
    assert node.mean == pytest.approx(dense.x[:3], abs=2e-3)
    assert node.sd == pytest.approx(np.sqrt(np.diag(dense.covariance)[:3]), rel=3e-3)


@pytest.mark.parametrize("sd", [0.5, 2.9, 3.1, 40.0, 3000.0])
def test_tilted_moments_hold_for_marginals_of_any_width(sd):
    model = Model.from_arrays([0, 1, 1, 0])
    mean, z = sd * np.array([-1.0, 0.3, -2.0, -6.0]), np.linspace(-9, 9, 200_001)[:, None]
    ours = Tilted(Field(model))([], np.zeros((2, 4)), mean, np.full(4, sd), sd)
    mass = stats.norm.pdf(z) * expit((2 * model.response - 1) * (mean + sd * z)) * 9e-5
    first = (mass * z).sum(axis=0) / mass.sum(axis=0)
    second = (mass * (z - first) ** 2).sum(axis=0) / mass.sum(axis=0)
    assert ours[:3] == pytest.approx(np.array([np.log(mass.sum(axis=0)), first, second]), abs=1e-3)
