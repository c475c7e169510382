"""Chains where θ has two distant modes, against the exact posterior of a balanced design."""

import numpy as np
import pandas as pd
import pytest
from known import FOLDER, case

from inla_core import Model
from reference_mcmc import mcmc, modes
from reference_mcmc.sampling import sample_to_bar

PRIORS = {
    "fixed": "normal(0, sd=10000)",
    "prec[g]": "gamma(1, 5e-5)",
    "prec[residual]": "gamma(1, 5e-5)",
}


def spread(factor):
    """The data of second_mode.csv, with the groups' means this many times as far apart."""
    frame = pd.read_csv(FOLDER / "second_mode.csv")
    frame["y"] += (factor - 1) * (frame.groupby("g").y.transform("mean") - frame.y.mean())
    return Model.from_formula("y ~ 1 + (1|g)", frame, "gaussian", PRIORS)


def exact_share_off(model):
    """P(sd[g] < 1), on a grid, from the sums of squares within and between 20 groups of 5."""
    y = model.response[np.argsort(model.terms[0].index)].reshape(20, 5)
    a, b = np.meshgrid(*[np.arange(-22, 14, 0.05)] * 2)
    between = np.exp(-a) + np.exp(-b) / 5
    overall = between / 20 + 1e8
    log_density = 80 * b - 100 * y.var(axis=1).mean() * np.exp(b) - 19 * np.log(between)
    log_density -= 20 * y.mean(axis=1).var() / between + np.log(overall) + y.mean() ** 2 / overall
    log_density = log_density / 2 + a + b - 5e-5 * (np.exp(a) + np.exp(b))
    mass = np.exp(log_density - log_density.max())
    return mass[a > 0].sum() / mass.sum()


@pytest.mark.parametrize("fitted", [[-11.5, -11.5], [9.9, -12.2]])
def test_both_modes_are_found_whichever_a_fit_has_seen(fitted):
    starts, (valley,) = modes.survey(spread(1), np.array(fitted))
    assert np.array(starts) == pytest.approx(np.array([[9.9, -12.2], [-11.5, -11.5]]), abs=0.1)
    assert valley.axis == 0


def test_no_chain_starts_at_a_mode_without_mass():
    starts, valleys = modes.survey(spread(1.8), np.array([-12.8, -11.5]))
    assert not valleys and all(start[0] < 0 for start in starts)


def test_with_one_mode_the_starts_do_not_depend_on_the_fit():
    first, second = (modes.survey(case("fong_a"), np.array([fitted])) for fitted in (-3.0, 1.5))
    assert not first.valleys and not second.valleys
    assert np.ravel(first.starts) == pytest.approx(np.ravel(second.starts), abs=0)
    assert first.starts[1] == pytest.approx(np.log(0.5 / 0.0164))


@pytest.mark.chains
@pytest.mark.parametrize(("factor", "share"), [(1, 0.956), (1.08, 0.479), (1.8, 0)])
def test_the_chains_weigh_the_modes_rightly(factor, share):
    assert exact_share_off(model := spread(factor)) == pytest.approx(share, abs=0.001)
    posterior = mcmc(model, ess=500)
    assert posterior.verdict().trusted
    error = np.sqrt(share * (1 - share) / 500)
    assert posterior.marginal("sd[g]").cdf(1.0) == pytest.approx(share, abs=4 * error + 1e-3)


@pytest.mark.chains
def test_without_the_filling_chains_are_flagged_unless_they_are_right(monkeypatch):
    monkeypatch.setattr(modes, "_VALLEY_MASS", 1e-30)
    outcome = sample_to_bar(spread(1.08), 200, 0, retries=0)
    share = np.mean(outcome.draws["sd[g]"] < 1)
    assert outcome.diagnostics.shortfalls(200) or share == pytest.approx(0.479, abs=0.15)
