"""`ep-corrected` against long chains, quadrature and brute force."""

import numpy as np
import pandas as pd
import pytest
from known import FOLDER, case, distance, expected, internal
from scipy.special import expit, log_expit, logsumexp
from scipy.stats import norm

from experiments.store.shipped import find_reference
from experiments.studies import STUDIES
from inla_core import Grouped, Model
from inla_core.methods import method_named

corrected, quadrature = method_named("ep-corrected"), method_named("quadrature")
TWO_FACTORS = {
    "panel_a": ("x", "subject", "item"),
    "sparse_a": ("x", "subject", "item"),
    "nested_a": ("x + z", "village", "family"),
}


@pytest.mark.parametrize("name", TWO_FACTORS)
def test_auto_agrees_with_long_chains_on_two_factors(name):
    fixed, a, b = TWO_FACTORS[name]
    priors = {"fixed": "normal(0, sd=10)", f"prec[{a}]": "gamma(1, 1)", f"prec[{b}]": "gamma(1, 1)"}
    frame = pd.read_csv(FOLDER / f"{name}.csv")
    model = Model.from_formula(f"y ~ {fixed} + (1|{a}) + (1|{b})", frame, "binomial", priors)
    posterior = method_named("auto")(model)
    assert posterior.method == "ep-corrected"
    assert max(distance(posterior, expected(name, "nuts"))) < 0.05


@pytest.mark.parametrize(
    "name", ["fong_a", "two_a", "minimal_a", "poisson_a", "toenail", "slope_a"]
)
def test_it_agrees_with_quadrature_on_one_factor(name):
    posterior, exact = corrected(case(name)), quadrature(case(name))
    assert max(distance(posterior, internal(exact))) < 0.03
    assert posterior.log_marginal_likelihood == pytest.approx(
        exact.log_marginal_likelihood, abs=0.1
    )


def test_it_agrees_with_quadrature_where_sigma_is_16():
    model = STUDIES["toenail-sd16"].model(0)
    assert max(distance(corrected(model), internal(quadrature(model)))) < 0.05


def summary(log_density, **axes):
    """Means and sds on a grid with one axis for each parameter."""
    weights, rows = np.exp(log_density - logsumexp(log_density)), {}
    for name, values in zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True):
        mean = np.sum(weights * values)
        rows[name] = mean, np.sqrt(np.sum(weights * (values - mean) ** 2))
    return pd.DataFrame(rows, index=["mean", "sd"]).T


def tiny(a, b, sds, seed):
    rng = np.random.default_rng(seed)
    eta = 0.5 + sds[0] * rng.normal(size=a.max() + 1)[a] + sds[1] * rng.normal(size=b.max() + 1)[b]
    y = rng.binomial(1, expit(eta))
    terms = [Grouped.from_labels("a", a), Grouped.from_labels("b", b)]
    priors = {"fixed": "normal(0, sd=2)"} | {f"log_prec[{g}]": "normal(-1, sd=0.7)" for g in "ab"}
    return 2 * y - 1, Model.from_arrays(y, np.ones((len(y), 1)), terms, priors=priors)


THETA, BETA = np.linspace(-4.6, 2.2, 18), np.linspace(-7, 8, 31)
LOG_PRIOR = (
    norm.logpdf(BETA, 0, 2)[:, None, None]
    + norm.logpdf(THETA, -1, 0.7)[:, None]
    + norm.logpdf(THETA, -1, 0.7)
)


def spread(centres, grid):
    """For each θ, the probabilities of the grid's points under N(centre, exp(−θ))."""
    density = norm.pdf(grid, centres[:, None], np.exp(-THETA / 2)[:, None, None])
    return density * (grid[1] - grid[0])


def check_against(model, log_likelihood):
    names = dict(zip(model.internal_parameters, (BETA, THETA, THETA), strict=True))
    exact = summary(LOG_PRIOR + log_likelihood, **names)
    assert (
        max(distance(corrected(model), exact))
        < 0.05
        < max(distance(method_named("ep")(model), exact))
    )


def test_it_agrees_with_brute_force_on_nested_factors():
    family = np.repeat(np.arange(36), 4)
    sign, model = tiny(family // 3, family, (2.0, 3.0), seed=0)
    grid = np.linspace(-40, 40, 241)
    families = np.exp(log_expit(sign[:, None] * grid).reshape(36, 4, -1).sum(axis=1))
    villages = (spread(grid, grid) @ families.T).reshape(len(THETA), len(grid), 12, 3).prod(axis=3)
    whole = np.log(np.einsum("amg,bgv->mabv", spread(BETA, grid), villages)).sum(axis=3)
    check_against(model, whole)


def test_it_agrees_with_brute_force_on_crossed_factors():
    """Each of 30 subjects answers two items twice. The grid is over β + each item's effect."""
    subject, item = np.repeat(np.arange(30), 4), np.tile([0, 0, 1, 1], 30)
    sign, model = tiny(subject, item, (3.0, 1.0), seed=0)
    own, items = np.linspace(-40, 40, 201), np.linspace(-8, 9, 52)
    cells = np.exp(log_expit(sign[:, None, None] * (items[:, None] + own)))
    first, second = cells.reshape(30, 2, 2, len(items), -1).prod(axis=2).transpose(1, 0, 2, 3)
    given_items = np.array(
        [(first * w @ second.transpose(0, 2, 1)).prod(axis=0) for w in spread(np.zeros(1), own)]
    )
    around = spread(BETA, items)
    check_against(model, np.log(np.einsum("bmi,aij,bmj->mab", around, given_items, around)))


def test_the_effects_have_their_corrected_means_sds_and_tails():
    model = case("toenail")
    ours, exact, plain = (
        method_named(name)(model).sample(4000).effects[0][:, :, 0]
        for name in ("ep-corrected", "quadrature", "ep")
    )
    sd = exact.std(axis=0)

    def error(draws, statistic):
        return np.sqrt(np.mean(((statistic(draws) - statistic(exact)) / sd) ** 2))

    assert error(ours, lambda x: x.mean(axis=0)) < 0.03
    assert error(ours, lambda x: x.std(axis=0)) < 0.03 < 0.1 < error(plain, lambda x: x.std(axis=0))
    assert error(ours, lambda x: np.quantile(x, 0.05, axis=0)) < 0.1


@pytest.mark.parametrize("events", [0, 1, 2])
def test_rare_events_widen_a_fixed_effect(events):
    y, beta = np.arange(40) < events, np.linspace(-40, 10, 2001)
    model = Model.from_arrays(y, np.ones((40, 1)), [], priors={"fixed": "normal(0, sd=5)"})
    log_density = events * log_expit(beta) + (40 - events) * log_expit(-beta) - beta**2 / 50
    exact = summary(log_density, **{model.fixed_names[0]: beta})
    assert (
        max(distance(corrected(model), exact))
        < 0.06
        < distance(method_named("ep")(model), exact)[1]
    )


def test_neighbours_on_a_sparse_map_take_away_most_of_eps_bias():
    biases = []
    for replicate in range(6):
        model = STUDIES["cox-50"].model(replicate)
        mean, sd, *_ = find_reference(model, 1000).moments["log_prec[cell]"]
        fits = corrected(model), method_named("ep")(model)
        biases.append([(fit.marginal("log_prec[cell]").mean - mean) / sd for fit in fits])
    ours, plain = np.abs(np.mean(biases, axis=0))
    assert ours < 0.05 < plain
