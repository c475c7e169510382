from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from known import case
from scipy.special import expit

import inla_core
from inla_core import FitWarning, InputError, Model, Posterior
from inla_core.methods import method_named
from inla_core.posterior import Draws, predict
from tests.inla_core.hard_data import BINARY, trial, with_gaps


@pytest.fixture(scope="module")
def frame():
    return with_gaps().assign(id=lambda f: f["id"].map("P{:02.0f}".format, na_action="ignore"))


@pytest.fixture(scope="module")
def posterior(frame):
    return inla_core.fit(BINARY, frame, method="copula")


def pinned(model, fixed, theta, *effects):
    """A posterior with all its mass at one point, so that predictions have closed forms."""

    def sampler(size, rng):
        same = [np.tile(part, (size, *[1] * np.ndim(part))) for part in (fixed, theta, *effects)]
        return Draws(same[0], same[1], tuple(same[2:]))

    return Posterior(model, "pinned", {}, _sampler=sampler)


def test_random_effects_go_by_their_level_names(posterior, frame):
    effects = posterior.random_effects().loc["id"]
    assert list(effects.index) == sorted(frame["id"].dropna().unique())
    shares = frame.groupby("id")["y"].mean()
    assert effects["mean"].corr(shares) > 0.9


def test_each_effect_of_each_term_keeps_its_place(monkeypatch):
    monkeypatch.setattr(predict, "_CHUNK", 8)
    model = Model.from_formula("y ~ (x|id) + (1|arm)", trial(groups=3))
    pairs, arms = np.array([[1.0, 10], [2, 20], [3, 30]]), np.array([[7.0], [8], [9]])
    means = pinned(model, [0.0], np.zeros(4), pairs, arms).random_effects(draws=2)["mean"]
    assert means.tolist() == [1, 2, 3, 10, 20, 30, 7, 8, 9]
    assert (means["x|id", 1], means["arm", "c"]) == (20, 9)


def test_fitted_values_are_those_of_the_draws(posterior, frame):
    model, draws = posterior.model, posterior.sample(500, 3)
    eta = draws.fixed @ model.fixed.T + draws.effects[0][:, model.terms[0].index, 0]
    fitted = posterior.fitted(draws=500, seed=3)
    assert fitted.index.equals(frame.dropna().index)
    np.testing.assert_allclose(fitted["mean"], expit(eta).mean(axis=0))
    np.testing.assert_allclose(posterior.fitted("link", 500, 3)["q50"], np.median(eta, axis=0))


def test_predicting_the_fitted_rows_gives_the_fitted_values(posterior, frame):
    with pytest.warns(FitWarning, match="No prediction for"):
        predicted = posterior.predict(frame.drop(columns="y")[::-1], draws=200)
    fitted = posterior.fitted(draws=200)
    pd.testing.assert_frame_equal(predicted.loc[fitted.index], fitted)
    assert predicted.loc[[70, 90, 100]].isna().all().all()


def test_a_new_group_has_its_prior():
    model = Model.from_formula("y ~ x + offset(m) + (x|id)", trial(groups=2))
    theta = [np.log(1 / 4), np.log(1 / 9), 2 * np.arctanh(-0.5)]
    posterior = pinned(model, [1.0, 2.0], theta, np.array([[0.0, 0], [5, 1]]))
    new = pd.DataFrame({"id": [1.0, 99], "x": 2.0, "m": 0.5})
    table = posterior.predict(new, "link", draws=40_000)
    np.testing.assert_allclose(table["mean"], [12.5, 5.5], atol=0.1)
    np.testing.assert_allclose(table["sd"], [0, np.sqrt(4 + 36 - 12)], rtol=0.02, atol=1e-9)


def test_a_series_is_forecast_both_ways():
    model = Model.from_formula("y ~ 0 + ar1(t)", pd.DataFrame({"t": [10, 12], "y": [0, 1]}))
    theta = [np.log(1 / 4), 2 * np.arctanh(-0.8)]
    posterior = pinned(model, np.zeros(0), theta, np.array([[1.0], [2], [3]]))
    table = posterior.predict(pd.DataFrame({"t": [11, 13, 8, 500]}), "link", draws=40_000)
    np.testing.assert_allclose(table["mean"], [2, -2.4, 0.64, 0], atol=0.04)
    np.testing.assert_allclose(table["sd"], [0, 1.2, 2 * np.sqrt(1 - 0.8**4), 2], rtol=0.02)


@pytest.mark.parametrize("rows", [10, 400])
def test_batches_agree_with_holding_every_draw(posterior, frame, monkeypatch, rows):
    new = frame.dropna()[:rows]
    whole = posterior.predict(new)
    sizes = []

    def sampler(size, rng):
        sizes.append(size)
        return posterior._sampler(size, rng)

    monkeypatch.setattr(predict, "HELD", 50_000)
    batched = replace(posterior, _sampler=sampler).predict(new)
    assert sum(sizes) == 4000 and max(sizes) < 1000
    gaps = (batched - whole).div(whole["sd"], axis=0).abs()
    assert gaps.mean().max() < 0.08 and gaps.max().max() < 0.5


def test_a_row_that_needs_a_dropped_effect_is_warned_of():
    frame = trial().assign(z=lambda f: 2 * f.x)
    posterior = method_named("laplace")(Model.from_formula("y ~ x + z", frame))
    assert posterior.random_effects().empty
    with pytest.warns(FitWarning, match="cannot inform 1 of the rows, first row 2"):
        posterior.predict(pd.DataFrame({"x": [1.0, 1.0], "z": [2.0, 5.0]}), draws=10)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"scale": "odds"}, "scale"), ({"draws": 1.5}, "draws"), ({"seed": -1}, "seed")],
)
def test_bad_options_are_refused(posterior, options, message):
    with pytest.raises(InputError, match=message):
        posterior.fitted(**options)


@pytest.mark.filterwarnings("error")
def test_a_new_groups_expected_count_comes_with_a_warning():
    rng, group = np.random.default_rng(0), np.repeat(range(8), 5)
    counts = pd.DataFrame({"id": group, "y": rng.poisson(np.exp(1 + rng.normal(size=8))[group])})
    posterior = method_named("laplace")(Model.from_formula("y ~ 1 + (1|id)", counts, "poisson"))
    new = pd.DataFrame({"id": [99]})
    for scale in ("response", "link"):
        with pytest.warns(FitWarning) as caught:
            posterior.predict(new, scale, draws=100)
        assert any("Use the quantiles" in str(w.message) for w in caught) == (scale == "response")
    posterior.predict(counts, draws=100)


def test_effects_whose_variance_has_no_mean_come_with_a_warning():
    posterior = method_named("laplace")(case("minimal_a"))
    with pytest.warns(FitWarning, match="no finite sd"):
        posterior.random_effects(draws=100)
