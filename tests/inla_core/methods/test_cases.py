"""Every method against the answers of other implementations."""

import pandas as pd
import pytest
from known import CASES, FOLDER, case, distance, expected, truth

from inla_core.methods import method_named
from inla_core.methods.copula import corrections


@pytest.mark.parametrize("name", ["fong_a", "toenail"])
def test_evidence_and_correction_at_fixed_theta(name):
    known = pd.read_csv(FOLDER / "fixed_theta.csv").query("case == @name")
    columns = ["log_evidence", "correction", "thresholded"]
    ours = corrections(case(name), known.log_prec)[columns].to_numpy()
    assert ours.shape == (6, 3)
    assert ours == pytest.approx(known[columns].to_numpy(), abs=0.01)


@pytest.mark.parametrize("method", ["laplace", "copula", "copula-skew"])
@pytest.mark.parametrize("name", CASES)
def test_the_papers_methods(name, method):
    posterior = method_named(method)(case(name))
    assert max(distance(posterior, expected(name, method))) < (0.05 if name == "slope_a" else 0.02)
    assert not posterior.warnings


@pytest.mark.parametrize("name", CASES)
def test_auto_is_close_to_the_true_posterior(name):
    posterior = method_named("auto")(case(name))
    assert max(distance(posterior, truth(name))) < 0.03
    assert posterior.method == ("ep-corrected" if name in ("ar1_a", "slope_a") else "quadrature")
    assert f"auto took {posterior.method}" in " ".join(posterior.notes)
    assert posterior.verdict().trusted


@pytest.mark.parametrize("name", ["minimal_a", "poisson_a"])
def test_ep_is_close_where_each_row_has_its_own_effect(name):
    assert max(distance(method_named("ep")(case(name)), truth(name))) < 0.02


def test_a_false_mode_beyond_a_deep_valley_is_left_out():
    posterior = method_named("copula(xi=100)")(case("fong_a"))
    assert max(distance(posterior, expected("fong_a", "copula"))) < 0.02


def test_a_false_mode_that_takes_the_posterior_is_warned_of():
    posterior = method_named("copula(xi=100)")(case("minimal_a"))
    assert "false mode" in posterior.warnings[0]
    assert not posterior.verdict().trusted
