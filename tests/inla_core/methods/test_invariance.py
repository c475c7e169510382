"""What must leave a posterior as it is."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from inla_core import Model, Normal
from inla_core.methods import method_named
from tests.inla_core.hard_data import COUNTS, trial

METHODS = ["laplace", "copula", "copula-skew", "ep", "quadrature"]
seeds = st.integers(0, 2**32 - 1)
few = settings(max_examples=4)


def data(seed):
    return trial([2, 3, 5], trials=3, groups=20, seed=seed)


def summary(method, frame, formula=COUNTS, priors=None):
    return method_named(method)(Model.from_formula(formula, frame, priors=priors)).summary()


def assert_same(first, second, method):
    """In units of each 95% interval. Quadrature's points are quasi-random, and EP iterates."""
    tolerance = {"quadrature": 0.01, "ep": 1e-3}.get(method, 1e-4)
    assert first.index.equals(second.index)
    gaps = (first - second).div(first.q975 - first.q025, axis=0)
    assert np.abs(gaps.to_numpy()).max() < tolerance


@pytest.mark.parametrize("method", METHODS)
@few
@given(seeds)
def test_row_order_and_group_labels(method, seed):
    frame, rng = data(seed), np.random.default_rng(seed)
    names = np.array([f"clinic {k}" for k in rng.permutation(20)])
    other = frame.assign(id=names[frame["id"]]).iloc[rng.permutation(len(frame))]
    assert_same(summary(method, frame), summary(method, other), method)


@pytest.mark.parametrize("method", [method for method in METHODS if method != "ep"])
@few
@given(seeds)
def test_binomial_rows_split_into_bernoulli_ones(method, seed):
    frame = data(seed)
    split = frame.loc[frame.index.repeat(frame["m"])]
    split = split.assign(y=split.groupby(level=0).cumcount().to_numpy() < split["y"].to_numpy())
    single = summary(method, split, "y ~ x + arm + (1|id)")
    assert_same(summary(method, frame), single, method)


@pytest.mark.parametrize("method", METHODS)
@few
@given(seeds, st.sampled_from([1e6, 1e-6, 12.0]), st.booleans())
def test_a_covariate_and_its_prior_rescaled_together(method, seed, factor, default):
    frame = data(seed)

    def scaled(by):
        priors = None if default else {"x": Normal(0.5 / by, sd=2 / by)}
        table = summary(method, frame.assign(x=frame["x"] * by), priors=priors)
        table.loc["x"] *= by
        return table

    assert_same(scaled(1.0), scaled(factor), method)
