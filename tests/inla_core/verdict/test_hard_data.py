import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import inla_core
from experiments.studies.toenail import FORMULA, PRIORS, toenail_frame
from inla_core import FitWarning, Model
from inla_core.methods import method_named
from inla_core.verdict.data import _separating_direction
from tests.inla_core.hard_data import BINARY, KINDS, series, trial, with_gaps

CASES = Path(__file__).parents[2] / "cases"


def posterior_of(model, method="auto"):
    return method_named(method)(model)


@pytest.mark.parametrize("name", KINDS)
def test_each_kind_is_fitted_and_warned_of_where_the_prior_does_the_work(name):
    kind = KINDS[name]
    posterior = posterior_of(kind.model())
    warnings = [*posterior.warnings, *posterior.data_warnings()]
    if kind.warning is None:
        assert warnings == []
        assert posterior.verdict().trusted
    else:
        assert any(re.search(kind.warning, warning) for warning in warnings), warnings
    if kind.note:
        assert any(kind.note in note for note in posterior.notes), posterior.notes
    summary = posterior.summary().loc[list(posterior.model.internal_parameters)]
    assert np.isfinite(summary.to_numpy()).all()
    assert ((summary.q025 < summary.q50) & (summary.q50 < summary.q975)).all()


@pytest.mark.parametrize(
    ("name", "unit"),
    [("incomes in millions", 4e6), ("tiny units", 1e-9), ("seconds since 1970", 3600)],
)
def test_a_raw_scale_changes_only_the_units(name, unit):
    plain, raw = (posterior_of(KINDS[key].model()).summary() for key in ("ordinary", name))
    raw.loc["x"] *= unit
    gaps = (raw - plain).div(plain["sd"], axis=0).drop("Intercept")
    assert gaps.abs().max().max() < 0.1


@pytest.mark.parametrize("name", ["counts in the millions", "trials in the millions"])
def test_huge_counts_recover_the_simulating_slope(name):
    slope = posterior_of(KINDS[name].model()).marginal("x")
    assert slope.sd < 1e-4
    assert abs(slope.mean - 0.8) < 4 * slope.sd


def test_missing_values_are_counted_once_by_reason():
    model = Model.from_formula(BINARY, with_gaps())
    assert model.source.dropped == {
        "y is missing": 3,
        "x is missing": 1,
        "arm is missing": 1,
        "id is missing": 2,
    }
    complete = Model.from_formula(BINARY, with_gaps().dropna())
    np.testing.assert_array_equal(model.fixed, complete.fixed)
    np.testing.assert_array_equal(model.terms[0].index, complete.terms[0].index)
    assert model.source.index.equals(complete.source.index)


def test_a_gap_in_time_stays_a_gap():
    (term,) = KINDS["a gap in time"].model().terms
    np.testing.assert_array_equal(term.levels, np.arange(1801, 2001))
    np.testing.assert_array_equal(term.levels[term.index], series().dropna()["time"])


@pytest.mark.parametrize("method", ["laplace", "auto"])
@pytest.mark.parametrize("priors", [None, "vague"])
def test_ordinary_data_give_no_warning(method, priors):
    vague = {"fixed": "normal(0, var=1000)", "prec[id]": "gamma(0.5, 0.0164)"}
    for model in (
        Model.from_formula(FORMULA, toenail_frame(), priors=priors and PRIORS),
        Model.from_formula(
            "y ~ t*x + (1|id)", pd.read_csv(CASES / "fong_a.csv"), priors=priors and vague
        ),
    ):
        assert posterior_of(model, method).data_warnings() == []


@pytest.mark.parametrize("prior", ["normal(0, sd=1)", "normal(0, sd=100)"])
def test_fit_issues_the_warning_under_any_prior(prior):
    frame = KINDS["an all-zero level"].frame()
    with pytest.warns(FitWarning, match="Separation"):
        inla_core.fit(BINARY, frame, method="laplace", priors={"fixed": prior})


def test_a_prior_at_odds_with_the_data_is_warned_of():
    with pytest.warns(FitWarning, match="data put x over 3 prior sds"):
        inla_core.fit(BINARY, trial(), method="laplace", priors={"x": "normal(-1, sd=0.3)"})


def test_separation_agrees_with_a_linear_programme():
    rng, answers = np.random.default_rng(0), []
    for _ in range(150):
        rows = rng.integers(6, 30)
        design = np.column_stack(
            [np.ones(rows), 2000 + rng.normal(size=rows), rng.random((rows, 2)) < 0.3]
        )
        trials = rng.integers(1, 3, rows) if rng.random() < 0.3 else 1
        y = rng.binomial(trials, np.where(design[:, 1] > 2000, 0.85, 0.15))
        below, above = y > 0, y < trials
        centred = design - [0, 2000, 0, 0]
        signed = np.vstack([centred[below], -centred[above]])
        best = linprog(-signed.sum(axis=0), -signed, np.zeros(len(signed)), bounds=(-1, 1))
        answers.append(-best.fun > 1e-7)
        assert (_separating_direction(design, below, above) is not None) == answers[-1]
    assert 30 < sum(answers) < 120
