"""`vb` against a direct minimisation of its objective, with dense matrices."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, special, stats

from inla_core import Model, fit
from inla_core.latent.vb import Variational, chosen_effects

PRIORS = {"fixed": "normal(0.3, var=4)"}
LIKELIHOODS = {
    "binomial": lambda y, eta: -np.logaddexp(0, np.where(y == 1, -eta, eta)),
    "poisson": lambda y, eta: stats.poisson.logpmf(y, np.exp(eta)),
}
SCORES = {
    "binomial": lambda y, eta: y - special.expit(eta),
    "poisson": lambda y, eta: y - np.exp(eta),
}


def data(groups):
    random = np.random.default_rng(1)
    frame = pd.DataFrame(
        {"id": np.repeat(np.arange(groups), 3), "x": random.normal(size=3 * groups)}
    )
    eta = -1 + frame["x"] + 1.5 * random.normal(size=groups)[frame["id"]]
    return frame.assign(y=(random.random(len(frame)) < special.expit(eta)).astype(int))


def direct(frame, family, variances):
    """The mode, the corrected mean and the sds, of β and then all intercepts and all slopes."""
    y, x, groups = frame["y"].to_numpy(), frame["x"].to_numpy(), pd.get_dummies(frame["id"]).values
    design = np.column_stack([np.ones(len(x)), x, *[groups, groups * x[:, None]][: len(variances)]])
    prior = np.diag(1 / np.concatenate([[4, 4], np.repeat(variances, groups.shape[1])]))
    centre = np.pad([0.3, 0.3], (0, len(prior) - 2))

    def minimum(origin, basis, sd):
        nodes, weights = special.roots_hermitenorm(15)
        weights /= weights.sum()

        def objective(lam):
            mean = origin + basis @ lam
            eta, pull = design @ mean + nodes[:, None] * sd, prior @ (mean - centre)
            value = (mean - centre) @ pull / 2 - (weights @ LIKELIHOODS[family](y, eta)).sum()
            return value, basis.T @ (pull - design.T @ (weights @ SCORES[family](y, eta)))

        found = optimize.minimize(objective, np.zeros(basis.shape[1]), jac=True, tol=1e-9)
        return origin + basis @ found.x

    mode = minimum(centre, np.eye(len(prior)), 0 * x)
    eta, score = design @ mode, SCORES[family]
    weight = (score(y, eta - 1e-5) - score(y, eta + 1e-5)) / 2e-5
    covariance = linalg.inv(prior + design.T * weight @ design)
    members = [0, 1, *(2 + chosen_effects(len(prior) - 2))]
    sd = np.sqrt(np.einsum("ji,ik,jk->j", design, covariance, design))
    return mode, minimum(mode, covariance[:, members], sd), np.sqrt(covariance.diagonal())


@pytest.mark.parametrize(
    ("family", "groups", "term", "variances"),
    [
        ("binomial", 12, "(1|id)", [3.0]),
        ("binomial", 70, "(1|id)", [3.0]),
        ("binomial", 40, "(1 + x|id)", [2.0, 0.5]),
        ("poisson", 70, "(1|id)", [4.0]),
    ],
)
def test_the_mean_minimises_the_objective(family, groups, term, variances):
    frame = data(groups)
    method = Variational(Model.from_formula(f"y ~ x + {term}", frame, family=family, priors=PRIORS))
    theta = np.pad(-np.log(variances), (0, len(variances) - 1))
    mode, mean, sd = direct(frame, family, variances)
    ours = method.draw(theta, np.zeros((1, method.field.size)))[0]
    ours = np.concatenate([ours[:2], method.field.split(ours)[0].T.ravel()])
    assert np.abs((mode - mean) / sd).max() > 0.2
    assert np.abs((ours - mean) / sd).max() < 1e-3
    node = method(theta, None)
    assert node.mean == pytest.approx(mean[:2], abs=1e-3)
    assert node.sd == pytest.approx(sd[:2], rel=1e-4)
    assert not node.skew.any()


def test_the_chosen_effects_are_evenly_spaced():
    assert chosen_effects(30).tolist() == list(range(30))
    assert chosen_effects(31).tolist() == list(range(1, 31))
    assert chosen_effects(100).tolist() == list(range(1, 90, 3))
    assert chosen_effects(200).tolist() == list(range(3, 180, 6))


def test_the_variance_is_left_as_laplace_has_it():
    plain, ours = (fit("y ~ x + (1|id)", data(70), method=m).summary() for m in ("laplace", "vb"))
    assert ours.loc["sd[id]"].to_numpy() == pytest.approx(plain.loc["sd[id]"].to_numpy())
    assert ours.loc["x", "mean"] != pytest.approx(plain.loc["x", "mean"], abs=1e-3)


def test_a_gaussian_model_needs_no_correction():
    fits = (fit("x ~ y + (1|id)", data(20), family="gaussian", method=m) for m in ("laplace", "vb"))
    pd.testing.assert_frame_equal(*(posterior.summary() for posterior in fits))


@pytest.mark.filterwarnings("ignore::inla_core.FitWarning")
@pytest.mark.parametrize("count", [0, 3])
def test_a_constrained_term_that_is_all_in_the_index_set(count):
    frame = pd.DataFrame({"t": np.tile(np.arange(24), 10), "y": count})
    posterior = fit("y ~ rw2(t)", frame, family="poisson", method="vb")
    assert np.isfinite(posterior.summary().loc[["Intercept", "t"]].to_numpy()).all()
    assert np.abs(posterior.sample(20).effects[0].sum(axis=1)).max() < 1e-6
