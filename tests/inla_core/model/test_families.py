import numpy as np
import oracle
import pytest
from known import random_model
from scipy import stats

from inla_core import InputError, Model
from inla_core.latent.clusters.marginal import Clusters
from inla_core.model.families import LIKELIHOODS
from inla_core.numerics import compiled

RESPONSES = {
    "binomial": ([0, 1, 1, 0, 3, 40, 0], [1, 1, 2, 4, 3, 100, 0]),
    "poisson": ([0, 1, 2, 0, 7, 40, 3], [1] * 7),
    "negbinomial": ([0, 1, 2, 0, 7, 40, 3], [1] * 7),
    "gaussian": ([0.3, -1, 2, 0, 7, 4, 3], [1] * 7),
}
ETA = np.array([-6.0, -2.0, -0.3, 0.0, 0.8, 2.5, 5.0])


@pytest.fixture(params=LIKELIHOODS, ids=lambda family: f"{family.name}-{family.link}")
def family(request):
    return request.param


def prepared(family):
    y, trials = np.array(RESPONSES[family.name], dtype=float)
    return family.data(y, trials), [0.4] * len(family.hyperparameters)


def test_the_density_is_scipys(family):
    data, theta = prepared(family)
    model = Model.from_arrays(data[0], trials=data[1], family=family.name, link=family.link)
    wanted = oracle.likelihood(model, ETA, theta)[0].sum()
    constant = family.constant(data[0], data[1])
    assert constant + family.expand(data, ETA, theta)[0] == pytest.approx(wanted, rel=1e-12)
    assert constant + family.log_kernel(data, ETA[None], theta).sum() == pytest.approx(wanted)


@pytest.mark.parametrize("eta", [ETA, -ETA, *np.outer([-300, -40, -9, -2.3, 9, 40, 300], [1] * 7)])
def test_every_derivative_matches_finite_differences_far_into_the_tails(family, eta):
    data, theta = prepared(family)

    def ladder(eta):
        _, first, weight, third = family.expand(data, eta, theta)
        return np.array([family.log_kernel(data, eta[None], theta)[0], first, -weight, third])

    here, slopes = ladder(eta), (ladder(eta + 1e-5) - ladder(eta - 1e-5)) / 2e-5
    # A difference is no better than the rounding of what it is taken from.
    allowed = 1e-6 * np.abs(slopes[:-1]) + 1e-9 * np.maximum(np.abs(here[:-1]), [[1], [0], [0]])
    assert (np.abs(here[1:] - slopes[:-1]) <= allowed + 1e-200).all()
    assert (here[2] <= 0).all()


@pytest.mark.parametrize(("link", "law"), [("probit", stats.norm), ("cloglog", stats.gumbel_l)])
def test_one_trials_log_probability_is_scipys_at_every_eta(link, law):
    family = Model.from_arrays([0, 1], link=link).likelihood
    eta = np.concatenate([np.linspace(-8, 8, 801), [-500, -60, 60, 500]])
    kernels = family.log_kernel(family.data(np.arange(2.0), np.ones(2)), np.c_[eta, eta], ())
    assert kernels == pytest.approx(np.c_[law.logsf(eta), law.logcdf(eta)], rel=1e-12, abs=1e-14)


@pytest.mark.parametrize("log_size", [-12.0, 0.0, 6.0, 8.0, 40.0])
def test_the_negative_binomial_holds_at_any_size_and_tends_to_the_poisson(log_size):
    y, eta, size = np.array([0.0, 5, 31, 32, 900]), np.log([2.0, 3, 20, 50, 1000]), np.exp(log_size)
    family = Model.from_arrays(y, family="negbinomial").likelihood
    law = (
        stats.nbinom(size, size / (size + np.exp(eta)))
        if size < 1e9
        else stats.poisson(np.exp(eta))
    )
    ours = family.log_kernel(family.data(y, 0 * y + 1), eta[None], [log_size])[0]
    assert ours == pytest.approx(law.logpmf(y), rel=1e-9)


@pytest.mark.parametrize(("spread", "samples"), [(1.0, 900), (60.0, 3), (400.0, 3)])
def test_cluster_sums_match_the_plain_version(family, spread, samples):
    data, theta = prepared(family)
    rng = np.random.default_rng(0)
    shifts, nodes = rng.normal(0, spread, (samples, 7)), rng.normal(0, spread, (7, 11))
    fast = np.ones((2, samples, 11))
    family.cluster_sums(data, np.array([0, 5, 7]), shifts, nodes, fast, theta)
    kernels = np.array([family.log_kernel(data, (s + nodes.T).copy(), theta) for s in shifts])
    plain = 1 + np.array([kernels[..., :5].sum(axis=2), kernels[..., 5:].sum(axis=2)])
    np.testing.assert_allclose(fast, plain, rtol=1e-8 if spread == 1 else 1e-10, atol=1e-6)


def test_clusters_that_share_a_design_and_a_total_are_integrated_rightly(family):
    """Only under a canonical link are such clusters alike."""
    whole = random_model(0, "intercept", family.name, link=family.link)
    term = whole.terms[0].from_labels("a", np.arange(90) // 3)
    fixed, y = np.tile(whole.fixed[:3], (30, 1)), np.minimum(np.abs(np.round(whole.response)), 1)
    model = Model.from_arrays(y, fixed, [term], family=family.name, link=family.link)
    theta, clusters = np.array([0.3, 0.7][: len(model.hyperparameters)]), Clusters(model)
    frame, _ = clusters.frame(theta, None)
    beta, (means, variances) = frame.fixed + 0.1, model.fixed_prior()
    wanted = oracle.cluster_log_likelihood(model, theta[:1], beta, 401, theta)
    wanted += stats.norm(means, np.sqrt(variances)).logpdf(beta).sum()
    assert len(clusters.distinct.counts) <= 8
    assert clusters.log_joint(frame, beta[None], 52)[0] == pytest.approx(wanted, abs=1e-5)


def test_bounded_says_where_the_likelihood_vanishes(family):
    data, theta = prepared(family)
    ends = family.log_kernel(data, np.array([[-200.0] * 7, [200.0] * 7]), theta)
    assert np.array_equal(ends < -50, family.bounded(data[0], data[1]))


def test_draws_follow_the_density(family):
    """Under its own density a score has mean zero, and the information as its variance."""
    eta, theta = np.full(40_000, 0.4), prepared(family)[1]
    trials = np.full(len(eta), 3.0 if family.name == "binomial" else 1.0)
    y = family.draw(eta, trials, theta, np.random.default_rng(0))
    _, score, weight, _ = family.expand(family.data(y, trials), eta, theta)
    assert abs(score.mean()) < 0.02 * score.std()
    assert score.var() == pytest.approx(weight.mean(), rel=0.04)


def test_a_link_belongs_to_its_family_and_stays_with_the_model():
    model = random_model(0, "intercept", link="probit")
    assert model.with_response(0 * model.response).likelihood.link == "probit"
    assert model.restricted(slice(None), []).likelihood.link == "probit"
    assert Model.from_arrays([0, 1], link="logit").link is None
    with pytest.raises(InputError, match="the poisson family has no link 'probit'. It takes: log"):
        Model.from_arrays([0, 1], family="poisson", link="probit")


@pytest.mark.parametrize(
    ("family", "response"),
    [("binomial", 2), ("binomial", 0.5), ("poisson", -1), ("poisson", 1.5), ("negbinomial", 0.5)],
)
def test_a_response_out_of_range_is_named(family, response):
    with pytest.raises(InputError, match=f"row 2 has {response}"):
        Model.from_arrays([0, response, 1], family=family)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("exp", np.linspace(-699, 699, 3001)),
        ("log", np.geomspace(1e-300, 1e300, 3000)),
        ("log", np.linspace(0.5, 2, 1001)),
        ("log1p", np.geomspace(1e-30, 1, 3000)),
    ],
)
def test_elementary_functions_match_numpy(name, values):
    ours = [getattr(compiled, name)(value) for value in values]
    np.testing.assert_allclose(ours, getattr(np, name)(values), rtol=2e-15)
