"""Default priors leave to the data whatever the data can decide."""

import numpy as np
import pandas as pd
import pytest
from known import CASES, FOLDER
from scipy.special import expit

from experiments.studies.toenail import toenail_frame
from inla_core import Exponential, Model, Normal
from inla_core.methods import method_named

auto = method_named("auto")
KNOWN = {
    "year_squared": ("y ~ year + I(year^2) + (1|g)", "gaussian", "I(year ** 2)", 0.209, 0.011),
    "ph_squared": ("y ~ ph + I(ph^2) + (1|g)", "binomial", "I(ph ** 2)", -10.6, 1.35),
    "year_by_arm": ("y ~ year*arm + (1|g)", "gaussian", "year:arm[b]", 0.458, 0.069),
    "before_after": ("y ~ before + after + (1|g)", "binomial", "after", 1.39, 0.27),
}
"""Each with lme4's estimate of one coefficient, and its standard error."""


def data(name):
    return pd.read_csv(FOLDER / "faults" / f"{name}.csv")


def own_scale_priors(model):
    """Priors that scale each column by its own spread, whatever the other columns are."""
    centre, unit = model.likelihood.link_scale(model.response, model.trials, model.offset)
    weights = model.trials / model.trials.sum()
    means = weights @ model.fixed[:, 1:]
    sds = 2.5 * unit / np.sqrt(weights @ (model.fixed[:, 1:] - means) ** 2)
    priors = {name: Normal(0, sd=sd) for name, sd in zip(model.fixed_names[1:], sds, strict=True)}
    priors["Intercept"] = Normal(centre, var=25 * unit**2 + np.sum((means * sds) ** 2))
    for term in model.terms:
        for label, column in zip(term.labels, term.values.T, strict=True):
            priors[f"sd[{label}]"] = Exponential(np.sqrt(weights @ column**2) / (2 * unit))
        if len(term.effects) == 2:
            priors[f"logit_cor[{term.group}]"] = Normal(0, sd=1.5)
    return priors


@pytest.mark.parametrize("name", KNOWN)
def test_columns_that_nearly_agree_are_left_to_the_data(name):
    formula, family, effect, estimate, error = KNOWN[name]
    posterior = auto(Model.from_formula(formula, data(name), family))
    assert posterior.marginal(effect).mean == pytest.approx(estimate, abs=0.2 * error)
    assert posterior.marginal(effect).sd == pytest.approx(error, rel=0.06)
    assert not any(effect in warning for warning in posterior.data_warnings())


@pytest.mark.parametrize("name", KNOWN)
def test_stated_priors_that_overrule_the_data_are_warned_of(name):
    formula, family, effect, estimate, error = KNOWN[name]
    priors = own_scale_priors(Model.from_formula(formula, data(name), family))
    posterior = auto(Model.from_formula(formula, data(name), family, priors))
    assert abs(posterior.marginal(effect).mean - estimate) > 3 * error
    assert any("overrule the data" in w and effect in w for w in posterior.data_warnings())


@pytest.mark.parametrize(
    ("name", "prior", "wanted"),
    [("sd[g]", "exponential(40)", "larger"), ("sd[residual]", "gamma(400, 40)", "smaller")],
)
def test_a_prior_that_overrules_the_data_on_a_variance_is_warned_of(name, prior, wanted):
    formula = "y ~ poly(year, 2) + (1|g)"
    model = Model.from_formula(formula, data("year_squared"), "gaussian", {name: prior})
    warnings = " ".join(auto(model).data_warnings())
    assert f"holds {name} back: the data ask for a {wanted} value" in warnings


@pytest.mark.parametrize("name", ["toenail", "fong_a", "slope_a"])
def test_ordinary_designs_hardly_feel_how_the_priors_are_scaled(name):
    frame = toenail_frame() if name == "toenail" else pd.read_csv(FOLDER / f"{name}.csv")
    model = Model.from_formula(CASES[name][0], frame)
    other = Model.from_formula(CASES[name][0], frame, priors=own_scale_priors(model))
    ours, theirs = auto(model).summary(), auto(other).summary()
    assert ((ours["mean"] - theirs["mean"]) / ours["sd"]).abs().max() < 0.1


def moved(seed, family, rows=400):
    """By how many sds a mean moves when covariates are shifted, rescaled and recombined."""
    rng = np.random.default_rng(seed)
    group, x = np.arange(rows) % 40, rng.normal(size=(rows, 2))
    plain = np.column_stack([np.ones(rows), x, x[:, 0] ** 2, x.prod(axis=1)])
    eta = plain @ rng.uniform(-0.5, 0.5, 5) + rng.normal(0, 0.6, 40)[group]
    y = {
        "gaussian": 10 ** rng.uniform(-3, 4) * rng.normal(eta),
        "binomial": rng.binomial(1, expit(eta)),
        "poisson": rng.poisson(np.exp(eta)),
    }[family]
    mixed = x @ [[1, 10 ** rng.uniform(-1, 2)], [0, 1]]
    w = (mixed + rng.choice([-1, 1], 2) * 10 ** rng.uniform(0, 2.5, 2)) * 10 ** rng.uniform(
        -4, 4, 2
    )
    first, second = (
        auto(Model.from_formula("y ~ a + b + I(a^2) + a:b + (1|g)", frame, family))
        for frame in (pd.DataFrame({"y": y, "g": group, "a": a, "b": b}) for a, b in (x.T, w.T))
    )
    sizes = np.linalg.norm(first.model.fixed, axis=0)
    turn = np.linalg.lstsq(first.model.fixed / sizes, second.model.fixed)[0] / sizes[:, None]
    ours, theirs = first.summary(), second.summary()["mean"].to_numpy()
    return np.abs((ours["mean"] - np.append(turn @ theirs[:5], theirs[5:])) / ours["sd"]).max()


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("seed", range(5))
def test_shifting_rescaling_and_recombining_covariates_moves_nothing(seed, family):
    assert moved(seed, family) < 0.1


@pytest.mark.parametrize("zero", [2010, 1990, 0])
def test_a_random_slope_does_not_depend_on_its_columns_zero(zero):
    frame = data("year_slope")
    centred, shifted = (
        auto(Model.from_formula("y ~ t + (t|g)", frame.assign(t=frame.year - at), "gaussian"))
        for at in (frame.year.mean(), zero)
    )
    for name in ("t", "sd[t|g]", "sd[residual]"):
        wanted = centred.marginal(name)
        assert shifted.marginal(name).mean == pytest.approx(wanted.mean, abs=0.1 * wanted.sd)
    assert shifted.marginal("sd[t|g]").mean == pytest.approx(0.34, abs=0.01)
    assert any("centred at 2014.5" in w for w in shifted.warnings) == (zero == 0)
    again = shifted.model.source.code(frame.assign(t=frame.year - zero)[:3]).terms[0].values
    np.testing.assert_array_equal(again, shifted.model.terms[0].values[:3])


@pytest.mark.parametrize(
    ("term", "priors"), [("(year|g)", {"sd[g]": "exponential(1)"}), ("(year||g)", None)]
)
def test_a_far_slope_that_cannot_be_centred_is_warned_of(term, priors):
    model = Model.from_formula(f"y ~ year + {term}", data("year_slope"), "gaussian", priors)
    assert model.terms[-1].values[0, -1] == 2010
    assert any("Centre year" in w for w in method_named("laplace")(model).data_warnings())


def test_columns_that_are_exactly_collinear_keep_finite_priors():
    x = np.arange(10.0)
    model = Model.from_arrays(x > 4, np.column_stack([x**0, x, 2 * x, 0 * x]))
    np.testing.assert_allclose(model.fixed_prior()[1][1:], 6.25 / np.array([8.25, 33, 1]), 1e-5)
