"""The cases with known answers, and small random models."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from experiments.studies.toenail import toenail_frame
from inla_core import AR1, Grouped, Model

FOLDER = Path(__file__).parent / "cases"
_UNIT = {"fixed": "normal(0, var=1)"}
_VAGUE = {"fixed": "normal(0, var=1000)"}
CASES = {
    "fong_a": ("y ~ t*x + (1|id)", "binomial", _VAGUE | {"prec[id]": "gamma(0.5, 0.0164)"}),
    "two_a": ("y ~ t*x + (1|id)", "binomial", _UNIT | {"log_prec[id]": "normal(0, var=1)"}),
    "minimal_a": ("y ~ 1 + (1|id)", "binomial", _UNIT | {"prec[id]": "gamma(1, 1)"}),
    "poisson_a": ("y ~ 1 + (1|id)", "poisson", _UNIT | {"prec[id]": "gamma(1, 1)"}),
    "slope_a": (
        "p(y, m) ~ t*x + (1 + t|id)",
        "binomial",
        _VAGUE | {"prec[id]": "wishart(3, inverse_scale=[0.17, 0.025])"},
    ),
    "ar1_a": (
        "y ~ 1 + ar1(time)",
        "binomial",
        _UNIT | {"prec[time]": "gamma(1, 1)", "logit_cor[time]": "normal(0, var=1)"},
    ),
    "toenail": (
        "y ~ time*terbinafine + (1|patient)",
        "binomial",
        {"fixed": "normal(0, var=10000)", "prec[patient]": "gamma(0.5, 0.0164)"},
    ),
}


@cache
def case(name):
    formula, family, priors = CASES[name]
    frame = toenail_frame() if name == "toenail" else pd.read_csv(FOLDER / f"{name}.csv")
    return Model.from_formula(formula, frame, family, priors)


def expected(name, method):
    """Means and sds by parameter. The method `nuts` is the long chains of nuts.csv."""
    table = pd.read_csv(FOLDER / ("nuts.csv" if method == "nuts" else "expected.csv"))
    rows = table[(table.case == name) & (table.get("method", "nuts") == method)]
    return rows.set_index("parameter")


def truth(name):
    """The exact posterior where it is known, and the long chains otherwise."""
    exact = expected(name, "exact")
    return exact if len(exact) else expected(name, "nuts")


def distance(posterior, other):
    """The worst error of a mean, in sds, and the worst relative error of an sd."""
    assert len(other)
    ours = posterior.summary().loc[other.index]
    bias = ((ours["mean"] - other["mean"]) / other["sd"]).abs()
    return bias.max(skipna=False), (ours["sd"] / other["sd"] - 1).abs().max(skipna=False)


def internal(posterior):
    return posterior.summary().loc[list(posterior.model.internal_parameters)]


STRUCTURES = ("intercept", "slope", "independent", "ar1", "crossed", "nested", "mixed", "lone")


def random_model(seed, structure, family="binomial", rows=90, priors=None, link=None):
    """Unbalanced, in no order, with an offset, and with up to four trials in a binomial row."""
    rng = np.random.default_rng(seed)
    fixed = np.column_stack([np.ones(rows), rng.normal(size=(rows, 2))])
    a = rng.choice(12, rows, p=rng.dirichlet(np.full(12, 2.0)))
    b, time = rng.integers(5, size=rows), rng.integers(25, size=rows)
    intercept = Grouped.from_labels("a", a)
    slope = Grouped.from_labels("a", a, fixed[:, :2], ("Intercept", "x1"))
    terms = {
        "none": [],
        "intercept": [intercept],
        "slope": [slope],
        "independent": [intercept, Grouped.from_labels("a", a, fixed[:, 1:2], ("x1",))],
        "ar1": [AR1.from_times("time", time)],
        "crossed": [intercept, Grouped.from_labels("b", b)],
        "nested": [intercept, Grouped.from_labels("a:b", 5 * a + b)],
        "mixed": [slope, AR1.from_times("time", time)],
        "lone": [intercept, Grouped.from_labels("one", np.zeros(rows), fixed[:, 1:2] ** 2, ("z",))],
    }[structure]
    offset = rng.normal(0, 0.3, rows)
    eta = fixed @ [-0.3, 0.6, -0.4] + rng.normal(size=12)[a] + 0.5 * rng.normal(size=5)[b] + offset
    trials = rng.integers(1, 5, rows) if family == "binomial" else None
    response = {
        "binomial": lambda: rng.binomial(trials, expit(eta)),
        "poisson": lambda: rng.poisson(np.exp(eta)),
        "negbinomial": lambda: rng.poisson(np.exp(eta) * rng.exponential(size=rows)),
        "gaussian": lambda: rng.normal(eta, 0.7),
    }[family]()
    priors = {"fixed": "normal(0.2, var=4)"} | (priors or {})
    return Model.from_arrays(
        response,
        fixed,
        terms,
        family=family,
        trials=trials,
        offset=offset,
        priors=priors,
        link=link,
    )
