from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from known import case, distance, internal, random_model

from experiments.studies import STUDIES
from inla_core import Grouped, Model
from inla_core.integration import Target, integrate
from inla_core.latent.laplace import Laplace
from inla_core.methods import method_named
from inla_core.posterior.mixing import mix


@pytest.mark.parametrize("method", ["laplace", "copula", "ep"])
@pytest.mark.parametrize("name", ["fong_a", "two_a", "poisson_a", "toenail", "slope_a"])
def test_the_estimated_error_is_near_the_true_one(name, method):
    posterior = method_named(method)(case(name))
    exact = method_named("quadrature")(case(name))
    bias, spread = distance(posterior, exact.summary())[0], distance(posterior, internal(exact))[1]
    verdict = posterior.verdict()
    assert verdict.error == pytest.approx(bias, rel=0.15, abs=0.03)
    assert verdict.sd_error == pytest.approx(spread, rel=0.15, abs=0.03)
    assert verdict.trusted or "Run quadrature" in str(verdict)


def test_ep_is_doubted_where_a_few_rows_share_a_large_effect_among_several_terms():
    toenail = case("toenail")
    site = Grouped.from_labels("site", np.arange(len(toenail.response)) % 7)
    model = Model.from_arrays(toenail.response, toenail.fixed, [*toenail.terms, site])
    posterior = method_named("ep")(model)
    assert not posterior.verdict().trusted
    assert "patient" in posterior.verdict().reason and "Run auto" in posterior.verdict().advice
    assert method_named("auto")(model).verdict().trusted


def test_ep_is_trusted_on_a_well_informed_crossed_model():
    assert method_named("ep")(random_model(0, "crossed", rows=400)).verdict().trusted


def test_laplace_is_doubted_on_the_binary_series():
    verdict = method_named("laplace")(case("ar1_a")).verdict()
    assert not verdict.trusted and "Run auto" in verdict.advice


def test_a_wrong_sd_is_doubted_though_the_mean_is_right():
    model = Model.from_arrays(
        np.zeros(20), np.ones((20, 1)), [], priors={"fixed": "normal(0, sd=10)"}
    )
    verdict = method_named("ep")(model).verdict()
    assert verdict.error < 0.05 and not verdict.trusted
    assert "the sd of" in verdict.reason and "mean" not in verdict.reason


@pytest.mark.slow
def test_auto_is_doubted_where_a_series_and_its_own_intercept_are_both_large():
    """The correction treats the two terms apart, and so misses part of what they do together."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.arange(1200) // 8, "time": np.arange(1200) % 8})
    walks = rng.normal(size=(150, 8)).cumsum(axis=1) + 5 * rng.normal(size=(150, 1))
    frame["y"] = (walks.ravel() + rng.logistic(size=1200) > 0).astype(int)
    verdict = method_named("auto")(
        Model.from_formula("y ~ 1 + (1|id) + ar1(time|id)", frame, "binomial")
    ).verdict()
    assert not verdict.trusted and "leaves out" in verdict.reason and verdict.advice == "Run mcmc."


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_integration_over_theta_is_judged_too(family):
    model = random_model(0, "intercept", family)
    method = Laplace(model)
    design = integrate(Target(model, method))
    assert mix("laplace", method, design).verdict().trusted
    verdict = mix("laplace", method, replace(design, error=0.25)).verdict()
    assert not verdict.trusted and "integration" in verdict.reason and verdict.error == 0.25


def test_an_error_beyond_the_fits_own_points_is_given_as_a_bound():
    verdict = method_named("laplace")(STUDIES["toenail-sd16"].model(0)).verdict()
    assert not verdict.trusted and "by more than 2 sd" in verdict.reason
