import numpy as np
import pandas as pd
import pytest

from experiments import from_prior
from inla_core import InputError, Model

FRAME = pd.DataFrame({"y": [0, 1, 1, 0, 1, 0], "t": [0, 1, 2] * 2, "g": [0, 0, 0, 1, 1, 1]})


def test_the_responses_have_the_priors_moments_and_follow_the_truth():
    priors = {
        "fixed": "normal(1, sd=1)",
        "sd[g]": "exponential(1)",
        "sd[residual]": "exponential(2)",
    }
    model = Model.from_formula("y ~ 1 + offset(t) + (1|g)", FRAME, "gaussian", priors)
    made = [from_prior(model, seed) for seed in range(3000)]
    y = np.array([drawn.response for drawn, _ in made]) - model.offset
    truth = pd.DataFrame([values for _, values in made])
    assert y.mean() == pytest.approx(1, abs=0.1)
    # An exponential sd of rate r has E σ² = 2/r².
    assert np.cov(y.T)[0, [0, 1, 3]] == pytest.approx([3.5, 3, 1], rel=0.15)
    standard = (y[:, 0] - truth["Intercept"]) / np.sqrt(truth["var[g]"] + truth["var[residual]"])
    assert standard.std() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("formula", "family"), [("y ~ t + (t|g)", "binomial"), ("y ~ ar1(t)", "negbinomial")]
)
def test_every_parameter_has_a_truth_and_the_priors_stay(formula, family):
    model = Model.from_formula(formula, FRAME, family)
    drawn, truth = from_prior(model, 1)
    assert tuple(truth) == model.parameters and dict(drawn.priors) == dict(model.priors)


def test_a_prior_too_vague_to_give_data_is_named():
    model = Model.from_formula("y ~ 1", FRAME, "poisson", {"fixed": "normal(1000, sd=1)"})
    with pytest.raises(InputError, match="narrower priors"):
        from_prior(model, 0)
