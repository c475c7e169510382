import math

import pytest
from scipy import stats
from scipy.integrate import quad

from experiments.metrics import score
from experiments.runner.references import quadrature_reference
from experiments.runner.tasks import Job
from experiments.store.shipped import find_reference
from experiments.studies import STUDIES
from inla_core import FitError, fit
from inla_core.posterior import Posterior


def normal(model, mean, sd):
    marginals = dict.fromkeys(model.internal_parameters, stats.norm(mean, sd))
    return Posterior.from_marginals(model, marginals)


def test_the_metrics_of_two_normals():
    model = STUDIES["binary"].model(0)
    rows = score(normal(model, 0.8, 0.2), normal(model, 1, 0.4), ["t", "sd[id]"])
    inside = stats.norm(1, 0.4).cdf(stats.norm(0.8, 0.2).interval(0.95))
    expected = {"bias": -0.5, "abs_bias": 0.5, "variance_ratio": 0.25, "reference_sd": 0.4}
    assert {name: rows[0][name] for name in expected} == pytest.approx(expected, abs=1e-6)
    # An sd falls as its log precision rises, and its interval holds the same draws.
    assert [row["coverage"] for row in rows] == pytest.approx([inside[1] - inside[0]] * 2, abs=1e-3)
    assert rows[1]["bias"] > 0


def test_a_moment_that_does_not_exist_is_not_a_failure():
    model = STUDIES["minimal"].model(0)
    (row,) = score(normal(model, 0, 1), normal(model, 0, 1), ["var[id]"])
    assert row["sd"] == math.inf and math.isnan(row["variance_ratio"])
    assert row["coverage"] == pytest.approx(0.95, abs=1e-3)


def test_stored_chains_do_not_lend_a_moment_to_a_posterior_that_has_none():
    study = STUDIES["minimal"]
    model = study.model(0)
    reference = find_reference(model, study.ess)
    assert math.isfinite(reference.mean("var[id]"))
    sd, var = score(normal(model, 0, 1), reference, ["sd[id]", "var[id]"])
    assert math.isfinite(sd["reference_mean"]) and sd["reference_sd"] == math.inf
    assert var["reference_mean"] == math.inf
    assert math.isnan(sd["bias"]) and math.isnan(var["bias"])


@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_a_fixed_effect_that_is_not_finite_is(value):
    model = STUDIES["binary"].model(0)
    broken = normal(model, 0, 1)
    broken.marginal("t").mean = value
    with pytest.raises(FitError, match="posterior of t is not finite"):
        score(broken, normal(model, 0, 1), ["t"])


def test_shape_scores_against_their_integrals_and_stored_quantiles():
    model = STUDIES["binary"].model(0)
    heavy = stats.t(4, scale=2**-0.5)
    student = Posterior.from_marginals(model, dict.fromkeys(model.internal_parameters, heavy))
    (row,) = score(student, normal(model, 0, 1), ["t"])
    distance = (
        2 * quad(lambda x: abs(heavy.cdf(x) - stats.norm.cdf(x)), 0, 200, points=[1, 2, 9])[0]
    )
    # The outer 0.1% is beyond the stored quantiles, and holds 3% of this distance.
    assert row["wasserstein"] == pytest.approx(distance, rel=0.04)
    assert row["tail"] == pytest.approx(2 * stats.norm.cdf(heavy.ppf(0.005)), abs=5e-5)

    # The stored form gives what the posterior that it was made from gives, on every scale.
    stored = quadrature_reference(model, Job("", "", 0, 0, 1000, "", "", None, ()))
    plain, exact = (fit(model, method=method) for method in ("laplace", "quadrature"))
    for one, other in zip(
        *(score(plain, r, model.parameters) for r in (stored, exact)), strict=True
    ):
        assert one == pytest.approx(other, abs=2e-4)
