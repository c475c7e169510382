"""Under R-INLA's default prior a variance can have two distant modes. Each must get its mass."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known import FOLDER
from scipy.signal import lfilter
from scipy.special import expit

from inla_core import Grouped, Model
from inla_core.integration import Target, integrate
from inla_core.integration.modes import may_have_several
from inla_core.latent.laplace import Laplace
from inla_core.methods import method_named
from inla_core.numerics.weights import moments, normalised

VAGUE = "gamma(1, 5e-5)"
OFF = 6.0
"""Above this log precision lies nearly all of the prior's own mode."""


def test_the_mode_with_most_of_the_mass_is_found():
    priors = {"fixed": "normal(0, sd=10000)", "prec[g]": VAGUE, "prec[residual]": VAGUE}
    frame = pd.read_csv(FOLDER / "second_mode.csv")
    posterior = method_named("auto")(Model.from_formula("y ~ 1 + (1|g)", frame, "gaussian", priors))
    assert posterior.marginal("sd[g]").cdf(1.0) == pytest.approx(0.956, abs=0.003)
    assert posterior.marginal("sd[g]").mean == pytest.approx(14.1, abs=0.3)
    assert posterior.marginal("sd[residual]").mean == pytest.approx(447.7, abs=0.5)
    assert posterior.log_marginal_likelihood == pytest.approx(-781.91, abs=0.01)


def vague_model(seed, family, factors, unit=1.0):
    """The effects are of a size at which the data's gain about matches the prior's loss."""
    rng = np.random.default_rng(seed)
    rows, levels = 100, (20, 10)[:factors]
    terms = [Grouped.from_labels(f"g{k}", rng.permutation(rows) % n) for k, n in enumerate(levels)]
    size = np.sqrt(0.35 + 0.07 * max(np.log(unit) + 3, 0)) if family == "gaussian" else 1.0
    eta = sum(size * rng.uniform(0.6, 1.3) * rng.normal(size=len(t.levels))[t.index] for t in terms)
    y = {
        "gaussian": lambda: unit * (eta + rng.normal(size=rows)),
        "binomial": lambda: rng.binomial(3, expit(eta)),
        "poisson": lambda: rng.poisson(np.exp(0.7 * eta)),
    }[family]()
    names = [term.group for term in terms] + ["residual"] * (family == "gaussian")
    priors = {f"prec[{name}]": VAGUE for name in names} | {"fixed": f"normal(0, sd={10 * unit})"}
    trials = 3 if family == "binomial" else 1
    return Model.from_arrays(y, terms=terms, family=family, priors=priors, trials=trials)


def corner_masses(theta, weights, factors):
    """The mass of each way to switch the terms on and off."""
    corner = (theta[:, :factors] > OFF) @ 2 ** np.arange(factors)
    return np.bincount(corner, weights, 2**factors)


def masses_and_brute_force(model, unit=1.0):
    target, factors = Target(model, Laplace(model)), len(model.terms)
    design = integrate(target)
    ours = corner_masses(*design.cloud(normalised(design.log_weights())[0]), factors)
    step, level = 0.5 if factors > 1 else 0.25, -2 * np.log(unit)
    axes = [np.arange(OFF + step / 2 - np.ceil(OFF + 4 - min(level, 8)), 13, step)] * factors
    if model.family == "gaussian":
        centre = -np.log(np.var(model.response) + 1e-4 / 102)
        axes.append(np.arange(centre - 0.7, centre + 2.3, 0.2))
    theta = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
    weights, _ = normalised(np.array([target(point, None).log_density for point in theta]))
    return ours, corner_masses(theta, weights, factors)


@given(seed=st.integers(0, 10**6), power=st.floats(-3, 4))
def test_gaussian_modes_have_their_mass_in_any_units(seed, power):
    ours, exact = masses_and_brute_force(vague_model(seed, "gaussian", 1, 10**power), 10**power)
    assert ours == pytest.approx(exact, abs=0.02)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("factors", [1, 2])
@settings(max_examples=3)
@given(seed=st.integers(0, 10**6))
def test_modes_of_counts_have_their_mass(family, factors, seed):
    ours, exact = masses_and_brute_force(vague_model(seed, family, factors))
    assert ours == pytest.approx(exact, abs=0.02)


@settings(max_examples=3)
@given(seed=st.integers(0, 10**6), power=st.floats(0, 2))
def test_modes_of_two_gaussian_factors_have_their_mass(seed, power):
    ours, exact = masses_and_brute_force(vague_model(seed, "gaussian", 2, 10**power), 10**power)
    assert ours == pytest.approx(exact, abs=0.02)


def test_default_priors_need_no_search():
    vague = vague_model(0, "binomial", 2)
    plain = Model.from_arrays(vague.response, terms=vague.terms, trials=3)
    assert may_have_several(Target(vague, Laplace(vague)))
    assert not may_have_several(Target(plain, Laplace(plain)))


def assert_matches_a_grid(posterior, axes):
    target = Target(posterior.model, Laplace(posterior.model))
    theta = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
    weights, _ = normalised(np.array([target(point, None).log_density for point in theta]))
    for name, values in zip(posterior.model.hyperparameters, theta.T, strict=True):
        mean, sd = moments(values, weights)
        marginal = posterior.marginal(name)
        assert (marginal.mean, marginal.sd) == pytest.approx((mean, sd), abs=0.05 * sd)


def test_a_cycle_that_a_rough_curve_explains_better_than_noise_is_found():
    t, rng = np.arange(144), np.random.default_rng(0)
    y = 2 * np.sin(t / 25) + np.sin(2 * np.pi * t / 12) + 0.4 * rng.normal(size=144)
    model = Model.from_formula("y ~ rw2(t)", pd.DataFrame({"t": t, "y": y}), "gaussian")
    assert_matches_a_grid(
        method_named("auto")(model), [np.arange(-8, 5, 0.2), np.arange(-1, 4, 0.15)]
    )


def test_a_variance_that_bridges_the_gap_to_a_tight_prior_is_found():
    rng, g = np.random.default_rng(0), np.repeat(np.arange(30), 4)
    frame = pd.DataFrame({"g": g, "y": 16 + (rng.normal(size=30)[g] + rng.normal(size=120)) / 2})
    model = Model.from_formula("y ~ (1|g)", frame, "gaussian", {"fixed": "normal(0, sd=1)"})
    assert_matches_a_grid(
        method_named("auto")(model), [np.arange(-8, 5, 0.2), np.arange(0, 3, 0.1)]
    )


@pytest.mark.slow
def test_a_series_with_noise_keeps_the_tail_where_the_noise_vanishes():
    rng = np.random.default_rng(1)
    u = lfilter([1], [1, -0.85], np.sqrt(1 - 0.85**2) * rng.normal(size=80))
    frame = pd.DataFrame({"t": np.arange(80), "y": u + 0.7 * rng.normal(size=80)})
    posterior = method_named("auto")(Model.from_formula("y ~ ar1(t)", frame, "gaussian"))
    noise = np.arange(-0.5, 18, 0.25)
    assert_matches_a_grid(posterior, [np.arange(-3, 18, 0.25), np.arange(-5, 7, 0.45), noise])
