"""The correction at one θ, against plain integration."""

import numpy as np
import pandas as pd
import pytest
from known import STRUCTURES, random_model
from scipy.special import expit, log_expit, logsumexp, softmax
from scipy.stats import norm

from experiments.studies import STUDIES
from inla_core import AR1, Grouped, Model
from inla_core.latent.clusters.marginal import Clusters
from inla_core.latent.corrected import CorrectedEP, NextOrder, pairs

PINNED = {"fixed": "normal(0, sd=0.001)"}
"""With β held at zero, the evidence is an integral over the effects alone."""


def at(model, *theta):
    """The answers of the corrected and the plain approximation."""
    method = CorrectedEP(model)
    return method(np.array(theta), None), method.ep(np.array(theta), None)


def clustered(levels=60, size=5, sd=3.0, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"id": np.arange(levels * size) // size})
    frame["x"] = rng.normal(size=len(frame))
    eta = -1.5 + 0.5 * frame.x + sd * rng.normal(size=levels)[frame.id]
    return frame.assign(y=rng.binomial(1, expit(eta)), n=rng.poisson(np.exp(eta - 1)))


def by_quadrature(model, theta):
    """log p(y | θ), and the means and sds of two fixed effects, from a grid over them."""
    clusters = Clusters(model)
    clusters.order = 52
    node = clusters(theta, None)
    frame, root = node.detail
    fixed = node.mean + (np.indices((15, 15)).reshape(2, -1).T - 7.0) @ root
    log_joint = clusters.log_joint(frame, fixed, 52)
    weights = softmax(log_joint)
    mean = weights @ fixed
    evidence = logsumexp(log_joint) + np.log(np.linalg.det(root))
    return evidence, mean, np.sqrt(weights @ (fixed - mean) ** 2)


@pytest.mark.parametrize(
    ("response", "family", "link", "own"),
    [
        ("y", "binomial", "probit", ()),
        ("y", "binomial", "cloglog", ()),
        ("n", "poisson", None, ()),
        ("n", "negbinomial", None, (0.5,)),
    ],
)
def test_it_agrees_with_quadrature_in_every_family(response, family, link, own):
    model = Model.from_formula(f"{response} ~ x + (1|id)", clustered(), family, link=link)
    evidence, mean, sd = by_quadrature(model, np.array([-2.0, *own]))
    node, plain = at(model, -2.0, *own)
    assert node.log_evidence == pytest.approx(evidence, abs=0.05)
    assert abs(plain.log_evidence - evidence) > 1
    assert np.abs((node.mean - mean) / sd).max() < 0.03
    assert node.sd == pytest.approx(sd, rel=0.03)


def test_series_agree_with_a_forward_pass_on_a_fine_grid():
    """Times are drawn with replacement, so there are gaps and repeats."""
    rng = np.random.default_rng(0)
    series, time = np.repeat(np.arange(12), 8), rng.integers(10, size=96)
    y = rng.binomial(1, expit(4 * rng.normal(size=12)[series]))
    term = AR1.from_times("time|id", time, series=series)
    node, plain = at(Model.from_arrays(y, np.ones((96, 1)), [term], priors=PINNED), -3.0, 3.0)

    sd, rho, u = np.exp(1.5), np.tanh(1.5), np.linspace(-30, 30, 301)
    step = norm.pdf(u, rho * u[:, None], sd * np.sqrt(1 - rho**2)) * 0.2
    exact = 0.0
    for own in range(12):
        mass = norm.pdf(u, 0, sd) * 0.2
        for now in range(10):
            signs = 2 * y[(series == own) & (time == now)] - 1
            mass = mass * expit(signs[:, None] * u).prod(axis=0) @ step
        exact += np.log(mass.sum())
    assert node.log_evidence == pytest.approx(exact, abs=0.01)
    assert abs(plain.log_evidence - exact) > 0.3


def test_a_level_too_large_to_keep_is_worked_twice_to_the_same_end():
    y, u = np.zeros(6000), np.linspace(-40, 10, 2001)
    term = Grouped.from_labels("id", np.zeros(6000))
    node, plain = at(Model.from_arrays(y, np.ones((6000, 1)), [term], priors=PINNED), -2.0)
    exact = np.log(np.exp(6000 * log_expit(-u)) @ norm.pdf(u, 0, np.e) * 0.025)
    assert abs(node.log_evidence - exact) < 0.1 * abs(plain.log_evidence - exact)


@pytest.mark.parametrize(
    ("inner", "theta"),
    [
        ("(1|half)", [12]),
        ("(1 + x|half)", [12, 12, 0]),
        ("(1 + x|half) + (1|row)", [12, 12, 0, 12]),
    ],
)
def test_pairs_that_share_two_levels_count_once(inner, theta):
    """An inner term with no variance must change nothing."""
    frame = clustered(size=6).assign(row=np.arange(360), half=np.arange(360) // 3)
    alone, plain = at(Model.from_formula("y ~ x + (1|id)", frame, "binomial"), -2.5)
    both, _ = at(Model.from_formula(f"y ~ x + (1|id) + {inner}", frame, "binomial"), -2.5, *theta)
    assert both.log_evidence == pytest.approx(alone.log_evidence, abs=0.05)
    assert alone.log_evidence - plain.log_evidence > 1


def test_the_order_of_the_rows_changes_nothing():
    frame = clustered().assign(item=np.arange(300) % 7)
    models = (
        Model.from_formula("y ~ x + (1 + x|id) + (1|item)", rows, "binomial")
        for rows in (frame, frame.sample(frac=1, random_state=0))
    )
    first, second = (at(model, -2.0, 0.0, 0.5, 0.0)[0] for model in models)
    assert first.log_evidence == pytest.approx(second.log_evidence, abs=1e-6)
    assert first.sd == pytest.approx(second.sd, rel=1e-6)


def test_it_is_smooth_in_theta_from_where_levels_are_skipped_to_wide_grids():
    method = CorrectedEP(Model.from_formula("y ~ x + (1|id)", clustered(30), "binomial"))
    method.ep.tolerance = 1e-5
    points = (method.field.prior(np.array([theta])) for theta in np.linspace(4, -4, 161))
    values = [method.correction(method.ep.converge(p, None)).levels.log_ratio for p in points]
    assert values[0] == 0 and values[-1] > 1
    assert np.abs(np.diff(values, 3)).max() < 2e-3


def test_levels_with_large_counts_are_skipped():
    frame = clustered(sd=0.5).assign(n=lambda frame: 500 + 100 * frame.n)
    method = CorrectedEP(Model.from_formula("n ~ x + (1|id)", frame, "poisson"))
    fixed = method.ep.converge(method.field.prior(np.zeros(1)), None)
    assert method.stages and method.correction(fixed).levels.log_ratio == 0


RING = pd.DataFrame({"area": np.arange(30), "neighbour": (np.arange(30) + 1) % 30})
OTHER_TERMS = (
    "rw1(id)",
    "rw2(id) + (1|item)",
    "besag(id) + (0 + x|id)",
    "bym2(id)",
    "ar1(item|id) + (1|id)",
    "(1 + x + I(x^2) + I(x^3)|id)",
    "(1 + x + I(x^2) + I(x^3) + I(x^4)||id) + (1|item)",
)


@pytest.mark.parametrize("structure", STRUCTURES + OTHER_TERMS)
def test_draws_have_the_corrected_moments_and_keep_constraints(structure):
    if structure in STRUCTURES:
        model = random_model(1, structure)
    else:
        frame = clustered(30).assign(item=np.arange(150) % 4)
        graphs = {"id": RING} if structure.startswith("b") else None
        model = Model.from_formula(f"y ~ x + {structure}", frame, "binomial", graphs=graphs)
    method, theta = CorrectedEP(model), np.full(len(model.hyperparameters), -1.5)
    field, node = method.field, method(theta, None)
    half = np.sqrt(field.size) * np.eye(field.size)
    draws = method.draw(theta, np.vstack([half, -half]))
    assert draws[:, : field.count].mean(axis=0) == pytest.approx(node.mean)
    assert draws[:, : field.count].std(axis=0) == pytest.approx(node.sd)
    for term, position in zip(model.terms, field.positions, strict=True):
        if (constraints := term.constraints()) is not None:
            assert np.abs(constraints @ draws[:, field.count + position].T).max() < 1e-6


def test_the_next_order_is_nothing_where_the_factors_are_exact():
    frame = clustered(size=6).assign(half=np.arange(360) // 3)
    model = Model.from_formula("y ~ x + (1|id) + (1|half)", frame, "binomial")
    node, plain = at(model, -2.0, -1.0)
    assert node.log_evidence - plain.log_evidence > 1
    further = NextOrder(model)(np.array([-2.0, -1.0]), None)
    assert further.log_evidence == pytest.approx(node.log_evidence, abs=1e-3)


@pytest.mark.parametrize("study", ["cox-50", "smooth"])
def test_the_sampled_pairs_are_near_the_sum_over_a_dense_covariance(study, monkeypatch):
    method = CorrectedEP(STUDIES[study].model(0))
    field = method.field
    fixed = method.ep.converge(field.prior(np.array([-1.0])), None)
    design = np.array([field.transposed_times(row) for row in np.eye(len(fixed.sd))])
    covariance = design @ np.array([fixed.precision.solve_effects(row) for row in design]).T
    cubes = (covariance / np.outer(fixed.sd, fixed.sd)) ** 3
    np.fill_diagonal(cubes, 0.0)
    whole = fixed.tilted[3] @ cubes @ fixed.tilted[3] / 12
    levels = method.correction(fixed).levels
    assert method.neighbours(fixed, levels) == pytest.approx(whole, rel=0.25)
    monkeypatch.setattr(pairs, "_SAMPLE", 1_000_000)
    assert pairs.Pairs(0.5)(fixed, []) == pytest.approx(whole, rel=1e-3)
