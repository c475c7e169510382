import numpy as np
import pandas as pd
import pytest
from known import case, random_model
from oracle import term_covariance
from scipy import stats

from inla_core import Exponential, Gamma, InputError, Model, Normal, Wishart
from inla_core.model.hyperprior import Hyperprior, tail_indices
from inla_core.model.priors import parse_prior


@pytest.mark.parametrize(
    ("text", "prior"),
    [
        ("normal(0, var=1000)", Normal(0, var=1000)),
        (" Normal(-1, sd=2) ", Normal(-1, var=4)),
        ("gamma(0.5, rate=1.64e-2)", Gamma(0.5, 0.0164)),
        ("exponential(1)", Exponential(1)),
        ("wishart(3, inverse_scale=[0.17, 0.025])", Wishart(3, inverse_scale=(0.17, 0.025))),
    ],
)
def test_text_and_objects_agree(text, prior):
    assert parse_prior(text) == prior == parse_prior(str(prior))


@pytest.mark.parametrize(
    "text",
    ["", "normal(0, 1)", "normal(0)", "gamma(-1, 1)", "gamma(1)", "cauchy(1)", "gamma(1, 1/0)", 3],
)
def test_a_malformed_prior_is_refused(text):
    with pytest.raises(InputError, match="the prior"):
        parse_prior(text)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"prec[z]": "gamma(1, 1)"}, "no quantity"),
        ({"sd[a]": "normal(0, sd=1)"}, "is positive"),
        ({"x1": "gamma(1, 1)"}, "can be negative"),
        ({"fixed": "gamma(1, 1)"}, "can be negative"),
        ({"sd[a]": "exponential(1)", "prec[a]": "gamma(1, 1)"}, "both set"),
        ({"prec[a]": "wishart(3, inverse_scale=[1, 1])"}, "two correlated effects"),
    ],
)
def test_a_prior_in_the_wrong_place_is_refused(priors, message):
    with pytest.raises(InputError, match=message):
        random_model(0, "intercept", priors=priors)


def test_a_named_fixed_effect_overrides_the_shared_prior():
    model = random_model(0, "intercept", priors={"x1": "normal(1, sd=3)"})
    assert list(model.fixed_prior()[1]) == [4, 9, 4]


@pytest.mark.parametrize(
    ("quantity", "text", "law", "power"),
    [
        ("prec", "gamma(0.5, 0.0164)", stats.gamma(0.5, scale=1 / 0.0164), 1),
        ("sd", "exponential(2)", stats.expon(scale=0.5), -0.5),
        ("var", "gamma(2, 3)", stats.gamma(2, scale=1 / 3), -1),
        ("log_prec", "normal(1, var=4)", stats.lognorm(2, scale=np.e), 1),
    ],
)
def test_the_jacobian_of_one_precision(quantity, text, law, power):
    prior = Hyperprior(random_model(0, "intercept", priors={f"{quantity}[a]": text}))
    for theta in (-1.0, 0.3, 3.0):
        slope = np.diff(law.cdf(np.exp(power * (theta + np.array([-1e-5, 1e-5])))))[0] / 2e-5
        assert prior.log_density([theta]) == pytest.approx(np.log(abs(slope)), abs=1e-5)


def test_the_wishart_is_scipys_with_a_numerical_jacobian():
    model = random_model(
        0, "slope", priors={"prec[a]": "wishart(4.5, inverse_scale=[0.17, 0.025])"}
    )

    def precision(theta):
        return np.linalg.inv(term_covariance(model.terms[0], theta))

    for theta in np.random.default_rng(0).normal(1, 1, (5, 3)):
        columns = [(precision(theta + e) - precision(theta - e)) / 2e-6 for e in 1e-6 * np.eye(3)]
        jacobian = np.linalg.det([column[np.tril_indices(2)] for column in columns])
        wanted = stats.wishart(4.5, np.diag([1 / 0.17, 1 / 0.025])).logpdf(precision(theta))
        ours = Hyperprior(model).log_density(theta)
        assert ours == pytest.approx(wanted + np.log(abs(jacobian)), abs=1e-6)


def test_tails_come_from_the_prior_and_the_design():
    assert tail_indices(case("minimal_a"))[0] == 2
    assert tail_indices(case("two_a"))[0] == np.inf
    counts = case("poisson_a").response
    assert tail_indices(case("poisson_a"))[0] == 2 + np.count_nonzero(counts)


@pytest.mark.parametrize(("t", "wanted"), [([0, 0, 1], 1 + 5), ([-1, 1, 1], 1 + 1)])
def test_an_unbound_slope_frees_only_the_rows_that_it_enters(t, wanted):
    """Each of five groups has a failure and a success, and then one more row."""
    frame = pd.DataFrame({"id": np.repeat(range(5), 3), "t": t * 5, "y": [0, 1, 1] * 5})
    priors = dict.fromkeys(["prec[id]", "prec[t|id]"], "gamma(0.5, 0.0164)")
    model = Model.from_formula("y ~ 1 + (1 + t||id)", frame, priors=priors)
    assert tail_indices(model)[0] == wanted
