"""The PyMC model against dense matrices and SciPy's densities, without compiling it."""

from dataclasses import replace

import numpy as np
import oracle
import pytest
from known import random_model
from scipy import stats

from inla_core import AR1, BYM2, RW1, RW2, Besag, Grouped
from inla_core.model.hyperprior import Hyperprior
from inla_core.posterior import Draws
from reference_mcmc.coordinates import WARP_KNOTS
from reference_mcmc.eigenbases import lattice_pairs
from reference_mcmc.libraries import load_libraries
from reference_mcmc.stand_ins import stand_ins

pytestmark = pytest.mark.chains

ROWS = 40
_RNG = np.random.default_rng(0)
LEVEL, OTHER = _RNG.permutation(ROWS) % 12, _RNG.permutation(ROWS) % 3
WIDE = np.column_stack([np.ones(ROWS), _RNG.normal(size=(ROWS, 3))])
PARTS = np.array([[0, 1], [1, 2], [0, 2], [2, 3], [5, 6], [6, 7], [7, 9], [9, 10]])


def on_map(kind, pairs):
    return kind("a", LEVEL, np.arange(12), WIDE[:, :1], ("Intercept",), pairs)


def correlated(width):
    return Grouped.from_labels("a", OTHER, WIDE[:, :width], ("Intercept", *"uvw")[:width])


INTERCEPTS, OUTER = Grouped.from_labels("a", LEVEL), Grouped.from_labels("b", OTHER)
WISHART = {"prec[a]": "wishart(3, inverse_scale=[0.2, 0.5])"}
MODELS = {
    "nested": ([INTERCEPTS, OUTER], "binomial", None, {"sd[a]": "halft(3, scale=2)"}),
    "table": ([OUTER], "binomial", "probit", {"sd[b]": "halfnormal(sd=2)"}),
    "slopes": ([correlated(2), RW1.from_times("t", LEVEL)], "gaussian", None, WISHART),
    "three": ([correlated(3)], "binomial", "cloglog", {"cor[a]": "lkj(2)"}),
    "four": ([correlated(4)], "poisson", None, {"cor[a]": "lkj(1.5)", "var[a]": "gamma(2, 3)"}),
    "series": ([AR1.from_times("t|b", LEVEL, OTHER)], "poisson", None, {"cor[t|b]": "lkj(2)"}),
    "rw2": ([RW2.from_times("t", LEVEL)], "negbinomial", None, {"size[residual]": "gamma(2, 1)"}),
    "cyclic": ([RW2.from_times("t", LEVEL, True)], "poisson", None, {"sd[t]": "pc(1, 0.01)"}),
    "parts": ([on_map(Besag, PARTS)], "poisson", None, {"prec[a]": "gamma(1, 1)"}),
    "bym2": ([on_map(BYM2, PARTS), OUTER], "poisson", None, {}),
    "lattice": ([on_map(Besag, lattice_pairs(3, 4))], "poisson", None, {}),
}


def some_coordinates(model, rng):
    count, dimensions = len(model.fixed_names), len(model.hyperparameters)
    effects = tuple(rng.normal(size=(2, len(t.levels), len(t.effects))) for t in model.terms)
    draws = Draws(rng.normal(size=(2, count)) / 4, rng.normal(size=(2, dimensions)), effects)
    return stand_ins(model, draws) | {
        "origin": np.zeros(count + dimensions),
        "scale": np.eye(count + dimensions),
        "warp_level": rng.normal(size=dimensions) / 4,
        "warp_slope": np.full(dimensions, 0.5),
        "warp_heights": rng.random((dimensions, len(WARP_KNOTS))) / 20,
        "lift_knots": np.zeros((dimensions, 1)),
        "lift_heights": np.ones((dimensions, 1)),
        "ridge_shifts": np.triu(np.ones((dimensions, dimensions)), 1) / 4,
    }


def evaluator(model, rng):
    """From the free coordinates and the noise to: logp, its gradient in the noise, θ, lift, u."""
    load_libraries()
    import pytensor
    import pytensor.tensor as pt

    from reference_mcmc.densities import graph

    with pytensor.config.change_flags(cxx=""):
        built = graph.build(model, graph.model_data(model) | some_coordinates(model, rng))
        effects = [built[f"effects{number}"].ravel() for number in range(len(model.terms))]
        named = [built["theta"], built["lift"], pt.concatenate(effects)]
        free, *noise = built.value_vars
        gradient = pt.concatenate(pytensor.grad(logp := built.logp(), noise))
        outputs = [logp, gradient, *built.replace_rvs_by_values(named)]
        code = pytensor.function([free, *noise], outputs, mode=pytensor.compile.Mode("py", None))
    ends = np.cumsum([each.type.shape[0] for each in noise])
    return lambda free, z: code(free, *np.split(z, ends[:-1])), ends[-1]


@pytest.mark.parametrize("name", MODELS)
def test_the_density_is_the_likelihood_times_the_stated_priors(name, monkeypatch):
    """Less the likelihood, the density is Gaussian in the noise. That Gaussian must give the
    effects their prior, and its integral must be the prior of the free coordinates."""
    monkeypatch.setattr("reference_mcmc.stand_ins._DIRECTIONS", 5)
    terms, family, link, priors = MODELS[name]
    base = random_model(1, "none", family, ROWS, link=link)
    model = replace(base, terms=tuple(terms), priors={"fixed": "normal(0.2, var=4)"} | priors)
    rng, count, design = np.random.default_rng(2), len(model.fixed_names), oracle.design(model)
    evaluate, size = evaluator(model, rng)

    def constant(free):
        points = [evaluate(free, z) for z in np.vstack([np.zeros(size), np.eye(size)])]
        logp, _, theta, lift, centre = points[0]
        jacobian = np.array([point[-1] - centre for point in points[1:]]).T
        etas = (design @ np.append(free[:count], point[-1]) + model.offset for point in points)
        rows = [oracle.likelihood(model, eta, theta) for eta in etas]
        pushes = np.array([row[1] for row in rows]) @ design[:, count:] @ jacobian
        slopes = np.array([point[1] for point in points]) - pushes
        precision = slopes[0] - slopes[1:]
        peak = np.linalg.solve(precision, slopes[0])
        assert centre + jacobian @ peak == pytest.approx(0, abs=1e-5)
        covariance = jacobian @ np.linalg.solve(precision, jacobian.T)
        assert covariance == pytest.approx(oracle.prior(model, theta)[1][count:, count:], abs=1e-5)
        integral = logp - lift - rows[0][0].sum() + slopes[0] @ peak / 2
        integral -= np.linalg.slogdet(precision)[1] / 2
        nudged = [evaluate(free + step, np.zeros(size))[2] for step in 1e-7 * np.eye(len(free))]
        warp = np.linalg.slogdet((nudged[count:] - theta) / 1e-7)[1]
        prior = Hyperprior(model).log_density(theta) + stats.norm.logpdf(free[:count], 0.2, 2).sum()
        return integral - prior - warp

    first, second = rng.normal(size=(2, len(model.internal_parameters))) * 0.7
    assert constant(first) == pytest.approx(constant(second), abs=1e-5)
