import numpy as np
import pytest

from experiments.report.averages import average
from experiments.report.opening.finding import finding
from tests.experiments.report.synthetic import fail, flag, info, run, where


def found(data):
    result = finding(average(data), data.reference)
    return result.headline, " ".join(result.paragraphs)


@pytest.mark.parametrize(
    ("plain", "corrected", "words"),
    [
        (
            -0.4,
            0.0,
            "underestimates the random-effect variance, and the copula correction repairs it",
        ),
        (-0.4, -0.2, "repairs part of it"),
        (-0.4, 0.2, "overshoots"),
        (-0.4, 0.9, "does no better"),
        (0.4, 0.0, "overestimates"),
        (0.0, 0.0, "The methods' means are off from MCMC by 0.02 to 0.10 posterior sd"),
    ],
)
@pytest.mark.parametrize("study", ["binary", "minimal"])
def test_the_headline_follows_the_numbers(study, plain, corrected, words):
    headline, _ = found(run(info(study, 100), biases={"laplace": plain, "copula": corrected}))
    assert words in headline


def test_a_bias_within_its_monte_carlo_error_is_not_claimed():
    data = run(info("binary", 4))
    data.scores.loc[where(data, "laplace", parameter="var[id]"), "bias"] = [-2, 1, -1, 0.4]
    assert "underestimates" not in found(data)[0]


def test_a_correction_that_harms_is_named():
    data = run(info("binary"), info("poisson-beta-3"))
    sparse = where(data, "copula") & (data.scores["study"] == "poisson-beta-3")
    assert "further off" not in found(data)[1]
    data.scores.loc[sparse, "abs_bias"] = 3.0
    assert (
        "further off than no correction in poisson-beta-3: 3.00 sd against 0.40" in found(data)[1]
    )


def test_a_failing_method_is_not_praised():
    headline, text = found(fail(run(info("crossed", 10, methods=("m.py:f",))), "m.py:f", range(8)))
    assert headline.endswith("8 of 10 fits failed")
    assert "without 8 failed fits" in text
    headline, text = found(fail(run(info("crossed", methods=("m.py:f",))), "m.py:f"))
    assert headline == "Every fit failed"
    assert "nan" not in text


def test_an_infinite_error_is_said_and_not_ranked():
    data = run(info("binary"))
    data.scores.loc[where(data, "ep", [0], "var[id]"), ["mean", "bias", "abs_bias"]] = np.inf
    assert "This leaves out ep altogether" in found(data)[1]
    data = run(info("binary"), info("two-rows"))
    data.scores.loc[where(data, "ep") & (data.scores["study"] == "two-rows"), "abs_bias"] = np.inf
    assert "This leaves out two-rows (because of ep)" in found(data)[1]


def test_a_reference_that_two_studies_share_counts_once():
    data = flag(run(info("binary", 10), info("remarks-binary", 10)), [3])
    assert "Flagged references: 1 of 10." in found(data)[1]
