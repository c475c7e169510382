"""Chains against the exact posteriors, and the bar that they must clear."""

from dataclasses import replace

import numpy as np
import pytest
from known import case, distance, internal, random_model, truth

from experiments.studies.areal import scotland
from inla_core import Model
from inla_core.methods import method_named
from reference_mcmc import Reference, engine, mcmc, reference_key, run_reference, sampling
from reference_mcmc.diagnostics import Diagnostics

pytestmark = pytest.mark.chains


@pytest.mark.parametrize(
    "name", ["fong_a", "two_a", "minimal_a", "poisson_a", "ar1_a", "slope_a", "toenail"]
)
def test_chains_match_the_known_posterior_to_monte_carlo_error(name):
    # The sd of a long-tailed posterior has a sound error estimate only from long chains.
    ess = 10_000 if name == "minimal_a" else 1000
    reference, known = run_reference(case(name), ess), truth(name)
    assert not reference.flagged
    assert set(known.index) == set(case(name).internal_parameters)
    for parameter, row in known.iterrows():
        mean, sd, mean_error, sd_error = reference.moments[parameter]
        assert mean_error < 0.04 * sd
        assert abs(mean - row["mean"]) < 4 * np.hypot(mean_error, row.get("mcse_mean", 0))
        assert abs(sd - row["sd"]) < 4 * np.hypot(sd_error, row.get("mcse_mean", 0))


def test_chains_match_the_known_posterior_on_a_map_with_islands():
    frame, pairs = scotland()
    priors = {
        "fixed": "normal(0, sd=10)",
        "sd[district]": "exponential(1)",
        "logit_mix[district]": "normal(0, sd=1.5)",
    }
    formula = "cases ~ outdoor + offset(log(expected)) + bym2(district)"
    model = Model.from_formula(formula, frame, "poisson", priors, graphs={"district": pairs})
    chains = mcmc(model, ess=2000)
    assert chains.verdict().trusted and max(distance(chains, truth("scotland"))) < 0.1


def test_a_gaussian_model_with_two_terms_matches_its_exact_fit():
    model = random_model(0, "crossed", "gaussian", rows=150)
    chains, exact = mcmc(model), method_named("laplace")(model)
    assert chains.verdict().trusted and not chains.warnings
    assert max(distance(chains, internal(exact))) < 0.12
    ours, theirs = exact.sample(4000).effects[0], chains.sample(4000).effects[0]
    assert np.abs((ours.mean(axis=0) - theirs.mean(axis=0)) / theirs.std(axis=0)).max() < 0.15


def test_a_shape_is_compiled_once_and_takes_other_data():
    first = run_reference(case("minimal_a"), 300)
    shapes = len(engine._compiled)
    flipped = run_reference(case("minimal_a").with_response(1 - case("minimal_a").response), 300)
    assert len(engine._compiled) == shapes
    assert flipped.mean("Intercept") == pytest.approx(-first.mean("Intercept"), abs=0.1)
    assert run_reference(case("minimal_a"), 300).moments == first.moments


def test_a_figures_reference_has_histograms_and_survives_storage():
    model = case("minimal_a")
    made = run_reference(model, 10_000, "a design", 3)
    reference = Reference.from_json(made.to_json())
    assert vars(reference) == vars(made)
    assert reference.key == reference_key(model, 10_000)
    assert min(reference.diagnostics["ess_bulk"], reference.diagnostics["ess_tail"]) >= 10_000
    exact = method_named("quadrature")(model)
    edges, density = reference.histograms["log_prec[id]"]
    wanted = np.diff(exact.marginal("log_prec[id]").cdf(edges))
    assert density * np.diff(edges) == pytest.approx(wanted, abs=0.006)
    for name in model.parameters:
        quantiles = exact.marginal(name).quantile([0.025, 0.975])
        assert reference.cdf(name, quantiles) == pytest.approx([0.025, 0.975], abs=0.006)


def test_chains_that_miss_the_bar_are_retried_three_times_then_kept_and_flagged(monkeypatch):
    diagnose = sampling.diagnose
    monkeypatch.setattr(sampling, "diagnose", lambda *a: replace(diagnose(*a), divergences=1))
    reference = run_reference(case("minimal_a"), 300)
    assert reference.flagged
    assert reference.diagnostics["tries"] == 4
    assert reference.diagnostics["parameterisation"] == "non-centred"
    assert reference.diagnostics["target_accept"] > 0.99
    known = truth("minimal_a").loc["log_prec[id]"]
    assert reference.mean("log_prec[id]") == pytest.approx(known["mean"], abs=0.25 * known["sd"])
    posterior = mcmc(case("minimal_a"), ess=100)
    assert "1 divergences" in posterior.warnings[0] and not posterior.verdict().trusted


@pytest.mark.parametrize(
    "change", [{"r_hat": 1.01}, {"r_hat": np.nan}, {"ess_bulk": 999}, {"ess_tail": 999}]
)
def test_each_part_of_the_bar(change):
    good = Diagnostics(r_hat=1.009, ess_bulk=1000, ess_tail=1000, divergences=0)
    assert not good.shortfalls(1000)
    assert len(replace(good, **change).shortfalls(1000)) == 1
