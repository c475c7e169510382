import numpy as np
import oracle
import pytest
from known import case, distance, internal, random_model
from scipy import stats
from scipy.special import expit

from experiments.speed.cases import unbalanced
from inla_core import Grouped, InputError, Model
from inla_core.latent.clusters.marginal import Clusters
from inla_core.methods import method_named
from inla_core.methods import quadrature as module
from inla_core.methods.quadrature import quadrature
from inla_core.model.hyperprior import Hyperprior
from inla_core.numerics.weights import normalised


def log_prior(model, fixed):
    means, variances = model.fixed_prior()
    return stats.norm.logpdf(fixed, means, np.sqrt(variances)).sum(axis=-1)


@pytest.mark.parametrize(
    "model",
    [
        *(random_model(1, s, f) for s in ("intercept", "slope") for f in ("binomial", "poisson")),
        case("fong_a"),
        case("poisson_a"),
    ],
)
def test_cluster_integrals_and_their_derivatives(model):
    clusters, theta = Clusters(model), np.array([-0.7, 0.5, 1.0])[: len(model.hyperparameters)]
    clusters.order = 40
    frame, _ = clusters.frame(theta, None)
    fixed = frame.fixed + np.random.default_rng(0).normal(0, 0.1, (2, len(frame.fixed)))
    points = 1501 if clusters.dimensions == 1 else 181
    plain = [oracle.cluster_log_likelihood(model, theta, row, points) for row in fixed]
    ours = clusters.log_joint(frame, fixed, 40)
    assert ours == pytest.approx(plain + log_prior(model, fixed), abs=1e-4)

    def at(move):
        return clusters.log_joint(frame, (frame.fixed + move)[None], 40)[0]

    steps = 1e-3 * np.eye(len(frame.fixed))
    value, gradient, curvature = clusters.expand(frame)
    bends = [[at(a + b) - at(a - b) - at(b - a) + at(-a - b) for a in steps] for b in steps]
    assert value == pytest.approx(at(0))
    assert gradient == pytest.approx([(at(a) - at(-a)) / 2e-3 for a in steps], abs=1e-3)
    assert curvature == pytest.approx(-np.array(bends) / 4e-6, rel=1e-3, abs=1e-2)


def intercept_model(sd, sizes, family="binomial", level=-1.0, columns=0, priors=None):
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(len(sizes)), sizes)
    fixed = np.column_stack([np.ones(len(group)), rng.normal(size=(len(group), columns))])
    eta = level + 0.3 * fixed[:, 1:].sum(axis=1) + sd * rng.normal(size=len(sizes))[group]
    y = rng.binomial(1, expit(eta)) if family == "binomial" else rng.poisson(np.exp(eta))
    terms = [Grouped.from_labels("g", group)]
    return Model.from_arrays(y, fixed, terms, family=family, priors=priors)


def test_a_very_large_sd_matches_a_brute_force_posterior():
    priors = {"fixed": "normal(0, var=25)", "log_prec[g]": "normal(-5, var=1)"}
    model = intercept_model(15.0, [4] * 30, priors=priors)
    counts = np.bincount(model.response.reshape(30, 4).sum(axis=1).astype(int), minlength=5)
    fixed, theta = np.linspace(-20, 20, 161), np.linspace(-10, -1, 91)
    eta = np.arange(-1200, 1200, 0.4)
    chances = np.array([expit(eta) ** k * expit(-eta) ** (4 - k) for k in range(5)])
    table = np.array(
        [
            np.log(0.4 * stats.norm.pdf(eta, fixed[:, None], np.exp(-t / 2)) @ chances.T) @ counts
            + log_prior(model, fixed[:, None])
            + Hyperprior(model).log_density([t])
            for t in theta
        ]
    )
    weights, total = normalised(table)
    posterior = quadrature(model)
    assert posterior.log_marginal_likelihood == pytest.approx(total + np.log(0.025), abs=0.02)
    for name, values, share in (
        ("x0", fixed, weights.sum(0)),
        ("log_prec[g]", theta, weights.sum(1)),
    ):
        mean, marginal = share @ values, posterior.marginal(name)
        sd = np.sqrt(share @ (values - mean) ** 2)
        assert (marginal.mean, marginal.sd) == pytest.approx((mean, sd), abs=0.02 * sd)


@pytest.mark.parametrize(
    "model",
    [
        intercept_model(1.0, [1500] * 6, columns=1),
        intercept_model(1.0, [3] * 25, "poisson", level=14.0, columns=1),
        intercept_model(0.7, [2, 5, 400, 30, 90, 11, 250, 60], "poisson", level=2.0, columns=1),
        intercept_model(0.7, [40] * 25, columns=11),
    ],
    ids=["large clusters", "large counts", "unbalanced", "a dozen fixed effects"],
)
def test_it_agrees_with_ep_where_the_clusters_are_nearly_gaussian(model):
    posterior = quadrature(model)
    assert posterior.diagnostics["error"] <= 0.01
    assert max(distance(posterior, internal(method_named("ep")(model)))) < 0.035


@pytest.mark.parametrize("name", ["two_a", "toenail"])
def test_a_tighter_tolerance_is_met_and_bears_out_the_estimate(name):
    loose, tight = quadrature(case(name)), quadrature(case(name), tolerance=0.002)
    assert tight.diagnostics["error"] <= 0.002
    assert tight.diagnostics["points"] > loose.diagnostics["points"]
    assert max(distance(loose, internal(tight))) < 3 * loose.diagnostics["error"]


def test_a_tolerance_that_is_missed_is_reported(monkeypatch):
    monkeypatch.setattr(module, "_LAST_SIZE", module.USUAL_SIZE)
    assert "above its tolerance" in quadrature(case("two_a"), tolerance=1e-5).warnings[0]


@pytest.mark.parametrize(
    ("structure", "reason"),
    [("crossed", "more than one grouping factor"), ("ar1", "no clusters"), ("none", "no random")],
)
def test_other_models_are_refused_with_the_reason(structure, reason):
    with pytest.raises(InputError, match=reason):
        quadrature(random_model(0, structure))


def test_a_model_without_fixed_effects():
    whole = random_model(0, "intercept", "poisson", rows=300)
    model = Model.from_arrays(whole.response, np.zeros((300, 0)), whole.terms, family="poisson")
    assert max(distance(quadrature(model), internal(method_named("ep")(model)))) < 0.02
    assert method_named("copula")(model).sample(3).fixed.shape == (3, 0)


def test_a_trial_on_large_data_agrees_with_the_usual_sample_and_draws_take_that(monkeypatch):
    model = unbalanced(30_000).fit("laplace").model
    trial = quadrature(model)
    monkeypatch.setattr(module, "_LARGE", np.inf)
    usual = quadrature(model)
    assert (trial.diagnostics["points"], usual.diagnostics["points"]) == (128, 2048)
    assert max(distance(trial, internal(usual))) < 0.01
    gaps = (trial.summary() - usual.summary()).div(usual.summary()["sd"], axis=0)
    assert gaps.abs().max(axis=None) < 0.05
    assert np.array_equal(trial.sample(20).fixed, usual.sample(20).fixed)


def test_a_trial_that_is_not_well_within_the_tolerance_is_set_aside(monkeypatch):
    usual = quadrature(case("toenail")).summary()
    monkeypatch.setattr(module, "_LARGE", 0)
    assert quadrature(case("toenail")).summary().equals(usual)
