"""Predictions for groups that the fit does not know, and fits that have been stored."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

from inla_core import FitWarning, InputError, Model
from inla_core.methods import METHODS, method_named
from tests.inla_core.hard_data import trial

FRAME = trial(groups=12).assign(id=lambda f: [f"{k:03d}" for k in f.id])


def fitted(formula, method="laplace", frame=FRAME):
    return method_named(method)(Model.from_formula(formula, frame))


@pytest.mark.parametrize(
    ("known", "new", "ending"),
    [
        (FRAME.id, FRAME.id.astype(int), "12 of its 12 groups .* Is '0' the fit's '000'\\?"),
        ("Ward " + FRAME.id, ["Ward 001", "ward 002"], "1 of its 2 .* the fit's 'Ward 002'\\?"),
        ("clinic " + FRAME.id, ["clinik 007"], "the fit's 'clinic 007'\\?"),
        (FRAME.id, ["500", "500", "001"], "1 of its 2 groups .* in 2 of the rows\\.$"),
    ],
)
@pytest.mark.parametrize("term", ["(1|id)", "ar1(t|id)"])
def test_unknown_groups_are_counted_and_a_near_one_is_named(term, known, new, ending):
    frame = FRAME.assign(id=known, t=FRAME.index % 8)
    posterior = fitted(f"y ~ {term}", frame=frame)
    with pytest.warns(FitWarning, match=ending):
        posterior.predict(pd.DataFrame({"id": new, "t": 1}), draws=10)
    with warnings.catch_warnings(action="error"):
        posterior.predict(frame, draws=10)


def test_the_fixed_part_alone_needs_no_groups():
    posterior = fitted("y ~ x + offset(o) + (1|id)", frame=FRAME.assign(o=0.3))
    new = pd.DataFrame({"x": [-1.0, 2.0], "o": [0.0, 5.0]}, index=["low", "high"])
    with pytest.raises(InputError, match="no column 'id'"):
        posterior.predict(new)
    table = posterior.predict(new, "link", 500, include_group_specific=False)
    eta = posterior.sample(500).fixed @ [[1, 1], new.x] + new.o.to_numpy()
    np.testing.assert_allclose(table[["mean", "sd"]].T, [eta.mean(axis=0), eta.std(axis=0, ddof=1)])
    assert list(table.index) == ["low", "high"]


@pytest.mark.parametrize(
    ("method", "terms"),
    [
        *((method, "(1|id)") for method in METHODS if method != "mcmc"),
        ("laplace", "(1|id) + ar1(day)"),
        ("auto", "(1|id) + rw2(day)"),
        ("quadrature", "(x|id)"),
        pytest.param("mcmc(ess=200)", "(1|id)", marks=pytest.mark.chains),
    ],
)
def test_a_fit_comes_back_whole_from_a_pickle(method, terms):
    frame = FRAME.assign(day=pd.to_datetime(7 * (FRAME.index % 8), unit="D"))
    posterior = fitted(f"y ~ ns(x, 2) + {terms}", method, frame)
    copy = pickle.loads(pickle.dumps(posterior))
    pd.testing.assert_frame_equal(copy.summary(), posterior.summary())
    assert (str(copy.verdict()), copy.notes) == (str(posterior.verdict()), posterior.notes)
    assert copy.verdict().error == pytest.approx(posterior.verdict().error, rel=1e-9, nan_ok=True)
    used = pickle.loads(pickle.dumps(copy))
    assert used.marginal("sd[id]").density(0.5) == posterior.marginal("sd[id]").density(0.5)
    pd.testing.assert_frame_equal(used.predict(frame, draws=20), posterior.predict(frame, draws=20))
