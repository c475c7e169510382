import numpy as np
import pytest
from known import case, distance, random_model

from inla_core import Grouped, Model
from inla_core.methods import method_named


@pytest.mark.parametrize("method", ["laplace", "copula", "ep"])
@pytest.mark.parametrize("name", ["fong_a", "two_a", "poisson_a", "toenail", "slope_a"])
def test_the_estimated_error_is_near_the_true_one(name, method):
    posterior = method_named(method)(case(name))
    bias, _ = distance(posterior, method_named("quadrature")(case(name)).summary())
    verdict = posterior.verdict()
    assert verdict.error == pytest.approx(bias, rel=0.15, abs=0.03)
    assert verdict.trusted or "Run quadrature" in str(verdict)


def test_ep_is_doubted_where_a_few_rows_share_a_large_effect_among_several_terms():
    toenail = case("toenail")
    site = Grouped.from_labels("site", np.arange(len(toenail.response)) % 7)
    model = Model.from_arrays(toenail.response, toenail.fixed, [*toenail.terms, site])
    posterior = method_named("ep")(model)
    assert not posterior.verdict().trusted
    assert "patient" in posterior.verdict().reason and "mcmc" in posterior.verdict().advice


def test_ep_is_trusted_on_a_well_informed_crossed_model():
    assert method_named("ep")(random_model(0, "crossed", rows=400)).verdict().trusted


def test_laplace_is_doubted_on_the_binary_series():
    verdict = method_named("laplace")(case("ar1_a")).verdict()
    assert not verdict.trusted and "Run ep" in verdict.advice
