import numpy as np
import pandas as pd
import pytest
from known import case, random_model
from oracle import correlations, term_covariance
from scipy import stats

from inla_core import (
    LKJ,
    PC,
    RW1,
    Exponential,
    Gamma,
    Grouped,
    HalfNormal,
    HalfT,
    InputError,
    Model,
    Normal,
    Wishart,
)
from inla_core.model.hyperprior import Hyperprior, tail_indices
from inla_core.model.priors import parse_prior


@pytest.mark.parametrize(
    ("text", "prior"),
    [
        ("normal(0, var=1000)", Normal(0, var=1000)),
        (" Normal(-1, sd=2) ", Normal(-1, var=4)),
        ("gamma(0.5, rate=1.64e-2)", Gamma(0.5, 0.0164)),
        ("exponential(1)", Exponential(1)),
        ("lkj(2)", LKJ(2)),
        ("halfnormal(sd=1)", HalfNormal(1)),
        ("halft(3, scale=1)", HalfT(3, 1)),
        ("pc(1, 0.01)", PC(1, 0.01)),
        ("wishart(3, inverse_scale=[0.17, 0.025])", Wishart(3, inverse_scale=(0.17, 0.025))),
    ],
)
def test_text_and_objects_agree(text, prior):
    assert parse_prior(text) == prior == parse_prior(str(prior))


@pytest.mark.parametrize(
    "text",
    [
        "",
        "normal(0, 1)",
        "normal(0)",
        "gamma(-1, 1)",
        "gamma(1)",
        "cauchy(1)",
        "pc(1, 1)",
        "gamma(1, 1/0)",
        3,
    ],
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
        ({"cor[a]": "lkj(2)"}, "a term with correlated effects"),
        ({"prec[a]": "pc(1, 0.01)"}, "go on a standard deviation"),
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
        ("sd", "halfnormal(sd=0.7)", stats.halfnorm(scale=0.7), -0.5),
        ("sd", "halft(3, scale=2)", stats.t(3, scale=2), -0.5),
        ("sd", "pc(2, 0.05)", stats.expon(scale=2 / np.log(20)), -0.5),
        ("var", "gamma(2, 3)", stats.gamma(2, scale=1 / 3), -1),
        ("log_prec", "normal(1, var=4)", stats.lognorm(2, scale=np.e), 1),
    ],
)
def test_the_jacobian_of_one_precision(quantity, text, law, power):
    prior = Hyperprior(random_model(0, "intercept", priors={f"{quantity}[a]": text}))
    for theta in (-1.0, 0.3, 3.0):
        slope = np.diff(law.cdf(np.exp(power * (theta + np.array([-1e-5, 1e-5])))))[0] / 2e-5
        slope /= law.sf(0)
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


def correlated(width, priors):
    values = np.random.default_rng(0).normal(size=(20, width))
    term = Grouped.from_labels("id", np.arange(20) % 5, values, "abcd"[:width])
    return Model.from_arrays(np.arange(20) % 2, terms=[term], priors=priors)


@pytest.mark.parametrize("width", [2, 3, 4])
def test_lkj_is_a_power_of_the_determinant_with_a_numerical_jacobian(width):
    prior, pairs = LKJ(1.7), np.triu_indices(width, 1)
    gaps = []
    for theta in np.random.default_rng(0).normal(0, 1.5, (4, len(pairs[0]))):
        steps = 1e-6 * np.eye(len(theta))
        slopes = [
            (correlations(theta + e, width) - correlations(theta - e, width))[pairs] for e in steps
        ]
        wanted = 0.7 * np.linalg.slogdet(correlations(theta, width))[1]
        wanted += np.linalg.slogdet(np.array(slopes) / 2e-6)[1]
        gaps.append(prior.log_density(theta.tolist(), 1.0) - wanted)
    assert np.ptp(gaps) < 1e-6


@pytest.mark.parametrize(
    ("width", "priors"),
    [
        (2, {"prec[id]": "wishart(3.5, inverse_scale=[0.2, 4])"}),
        (2, {"sd[a|id]": "halft(2, scale=3)", "sd[b|id]": "halfnormal(2)", "cor[id]": "lkj(0.6)"}),
        (2, {"var[a|id]": "gamma(0.3, 2)", "sd[b|id]": "pc(1, 0.1)"}),
        (4, {"cor[id]": "lkj(1.5)"}),
    ],
)
def test_draws_follow_the_density_which_integrates_to_one(width, priors):
    prior, rng = Hyperprior(correlated(width, priors)), np.random.default_rng(0)
    draws = np.array([prior.draw(rng) for _ in range(3000)])
    assert draws.std(axis=0) == pytest.approx(prior.spreads, rel=0.1)
    # For any density q with lighter tails, q/π has mean 1 under π.
    narrow = stats.multivariate_normal(np.median(draws, axis=0), 0.6 * np.cov(draws.T))
    densities = prior.log_density(draws)
    assert np.exp(narrow.logpdf(draws) - densities).mean() == pytest.approx(1, abs=0.1)
    assert densities[7] == pytest.approx(prior.log_density(draws[7].tolist()))


@pytest.mark.parametrize("quantity", ["cor[b,c|id]", "logit_cor[a,b|id]", "cor[id]"])
def test_three_correlations_take_only_a_joint_prior(quantity):
    assert correlated(3, {}).priors["cor[id]"] == LKJ(2)
    with pytest.raises(InputError, match=r"Put a prior such as lkj\(2\) on cor\[id\]$"):
        correlated(3, {quantity: "normal(0, sd=1)"})


def test_a_size_takes_a_prior_on_either_scale_and_keeps_it_in_a_part_of_the_model():
    model = random_model(0, "crossed", "negbinomial", priors={"size[residual]": "gamma(2, 0.1)"})
    part = model.restricted(slice(None), [])
    wanted = stats.gamma(2, scale=10).logpdf(np.e) + 1
    assert Hyperprior(part).log_density([1.0]) == pytest.approx(wanted)


def test_a_constraint_takes_one_from_the_tail_index():
    walk, priors = RW1.from_times("t", range(6)), {"sd[t]": "halft(3, scale=1)"}
    model = Model.from_arrays([1, 2, 3, 1, 2, 3], terms=[walk], family="poisson", priors=priors)
    assert tail_indices(model)[0] == 3 + 5
