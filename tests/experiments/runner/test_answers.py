"""What a method returns is read for what it is, or refused."""

import subprocess
import sys
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import experiments
from experiments.cli import main
from experiments.runner.answers import Answer
from experiments.runner.answers.noise import effective_size, rank
from experiments.runner.methods import Method
from experiments.studies import STUDIES
from inla_core import FitError, InputError, Posterior

MODEL = STUDIES["binary"].model(0)
EXACT = stats.norm(-2.4, 0.3)
DRAWS = EXACT.rvs(40_000, random_state=0)
X = EXACT.ppf(np.linspace(1e-4, 1 - 1e-4, 75))
LEVELS = np.linspace(0.01, 0.99, 99)


@pytest.mark.parametrize(
    "value",
    [
        DRAWS,
        DRAWS.tolist(),
        np.sort(DRAWS),
        DRAWS.reshape(2, -1),
        DRAWS.reshape(-1, 2),
        pd.Series(DRAWS),
        {"mean": -2.4, "sd": 0.3},
        pd.Series({"sd": 0.3, "mean": -2.4}),
        namedtuple("Moments", "sd mean")(0.3, -2.4),
        np.c_[X, EXACT.pdf(X)],
        (X[::-1], EXACT.pdf(X[::-1])),
        pd.DataFrame({"y": 7 * EXACT.pdf(X), "x": X}),
        EXACT,
        stats.Normal(mu=-2.4, sigma=0.3),
    ],
)
def test_every_form_gives_the_same_marginal(value):
    found = Answer({"t": value, "x": DRAWS}, MODEL, "m").marginal("t")
    assert (found.mean, found.sd) == pytest.approx((-2.4, 0.3), abs=0.004)
    assert found.quantile([0.025, 0.975]) == pytest.approx(EXACT.interval(0.95), abs=0.01)
    assert found.cdf(-2.1) == pytest.approx(EXACT.cdf(-2.1), abs=0.005)
    assert found.density(-2.4) == pytest.approx(EXACT.pdf(-2.4), rel=0.04)


@pytest.mark.parametrize(
    "value",
    [
        -2.4,
        None,
        "normal",
        (-2.4, 0.3),
        np.array([-2.4, 0.3]),
        (-2.4, 0.3, (-3, -1.8)),
        EXACT.ppf([0.025, 0.5, 0.975]),
        EXACT.ppf(LEVELS),
        np.c_[LEVELS, EXACT.ppf(LEVELS) + 3.4],
        np.c_[X, EXACT.logpdf(X)],
        np.c_[X, EXACT.pdf(X), EXACT.cdf(X)],
        pd.Series({"mean": -2.4, "sd": 0.3, "low": -3, "high": -1.8}),
        pd.Series(DRAWS).describe(LEVELS[::3]),
        {"mean": -2.4, "var": 0.09},
        stats.poisson(3),
    ],
)
def test_anything_else_is_refused_with_the_forms_that_are_taken(value):
    with pytest.raises(FitError, match="t is .* Give an array of draws, a mean and sd by name"):
        Answer({"t": value}, MODEL, "m").marginal("t")


def test_from_draws_still_takes_any_two_numbers():
    posterior = Posterior.from_draws(MODEL, dict.fromkeys(MODEL.internal_parameters, (2, 4)))
    assert posterior.marginal("t").mean == 3


@pytest.mark.parametrize("name", ["log_prec[id]", "sd[id]", "var[id]", "Precision for id"])
@pytest.mark.parametrize("form", ["draws", "density", "distribution"])
def test_a_hyperparameter_may_come_on_any_scale(name, form):
    power = {"sd[id]": -0.5, "var[id]": -1, "Precision for id": 1}.get(name)
    given = stats.lognorm(0.4 * abs(power), scale=np.exp(power)) if power else stats.norm(1, 0.4)
    x = given.ppf(stats.norm.cdf(np.linspace(-4.5, 4.5, 43)))
    forms = {"draws": given.rvs(40_000, random_state=0), "density": np.c_[x, given.pdf(x)]}
    answer = Answer({name: forms.get(form, given)}, MODEL, "m")
    internal, sd = answer.marginal("log_prec[id]"), answer.marginal("sd[id]")
    assert (internal.mean, internal.sd) == pytest.approx((1, 0.4), abs=0.006)
    assert sd.mean == pytest.approx(np.exp(-0.5 + 0.02), abs=0.003)


def test_only_the_scored_parameters_are_needed_and_a_missing_one_is_named():
    study = experiments.Study(name="s", simulate=STUDIES["binary"].simulate, parameters=("t",))
    methods = {"has": lambda model: {"t": EXACT}, "lacks": lambda model: {"x": EXACT}}
    scores = experiments.run(study, methods=methods, replicates=1, reference="none", jobs=0)
    assert scores["mean"][0] == pytest.approx(-2.4)
    assert "nothing for t. It gave x" in scores["error"][1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("whole", [False, True])
def test_a_variance_that_overflows_costs_no_other_parameter(whole):
    def wide(model):
        given = dict.fromkeys(model.internal_parameters, EXACT) | {
            "log_prec[id]": stats.norm(0, 120)
        }
        return Posterior.from_marginals(model, given) if whole else given

    scores = experiments.run("binary", methods=wide, replicates=1, jobs=0).set_index("parameter")
    assert not scores["failed"].any() and np.isfinite(scores.loc["t", "bias"])
    assert scores.loc["var[id]", ["mean", "sd"]].tolist() == [np.inf, np.inf]


def test_a_mapping_labels_its_methods_and_the_report_is_not_misled(bench):
    def mine(model):
        return dict.fromkeys(model.internal_parameters, EXACT)

    methods = {"laplace": mine, "tight": "copula(xi=1)"}
    scores = experiments.run("table1", methods=methods, replicates=1, jobs=0, out="out")
    means = scores[scores["parameter"] == "t"].set_index("method")["mean"]
    assert means["laplace"] == pytest.approx(-2.4) and means["tight"] > 0
    table = pd.read_csv("out/tables.csv")
    assert table.loc[table["method"] == "laplace", "paper"].isna().all()


def test_options_reach_the_function_and_are_part_of_its_key(bench, capsys):
    (bench.path / "m.py").write_text(
        "def fit(model, centre=0, side='up'):\n"
        "    mean = centre if side == 'up' else -centre\n"
        "    return dict.fromkeys(model.internal_parameters, {'mean': mean, 'sd': 1})\n"
    )

    def mean(method):
        scores = experiments.run("binary", methods=method, replicates=1, jobs=0, out="out")
        assert set(scores["method"]) == {method.partition("=")[0]}
        return round(scores["mean"].iloc[-1], 9), "Reusing 1" in capsys.readouterr().err

    assert mean("a=m.py:fit(centre=2)") == (2, False)
    assert mean("a=m.py:fit(centre=2, side=down)") == (-2, False)
    assert mean("b=m.py:fit(side='down',centre=2)") == (-2, True)
    for text, cause in [
        ("m.py:fit(center=2)", "unexpected keyword argument 'center'"),
        ("m.py:fit(2)", "name=value"),
        ("m.py:fit(centre=open('made', 'w'))", "name=value"),
        ("truth=m.py:fit", "cannot have the label"),
    ]:
        with pytest.raises(InputError, match=cause):
            Method.of(text)
    assert not (bench.path / "made").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="only what the method captures is kept there")
def test_a_failed_programs_words_are_kept_and_so_is_the_references_row(bench, capfd):
    def calling(model):
        code = "import sys; sys.exit('no licence for the sampler')"
        subprocess.run([sys.executable, "-c", code], check=True)

    scores = experiments.run("binary", methods=calling, replicates=2, jobs=1, out="out")
    assert scores["error"].str.contains("exit status 1: no licence for the sampler").all()
    assert capfd.readouterr().err.startswith("no licence for the sampler\n" * 2)
    assert main(["report", "out"]) == 0
    table = pd.read_csv("out/tables.csv").set_index(["method", "parameter"]).sort_index()
    working = experiments.run("binary", methods="kit.py:normal", replicates=2, jobs=0)
    expected = working.loc[working["parameter"] == "t", "reference_mean"].mean()
    row = table.loc[[("mcmc", "t")]].iloc[0]
    assert (row["value"], row["failed"]) == (pytest.approx(expected, rel=1e-5), 0)


def test_the_effective_size_of_an_autoregression():
    noise = np.random.default_rng(0).normal(size=100_000)
    series = pd.Series(noise).ewm(alpha=0.2, adjust=False).mean().to_numpy()
    assert effective_size(series) == pytest.approx(len(noise) * 0.2 / 1.8, rel=0.1)
    assert effective_size(noise) == pytest.approx(len(noise), rel=0.05)


def test_a_rank_among_three_draws_is_uniform():
    random = np.random.default_rng(0)
    rows = zip(random.normal(size=(2000, 4)), random.random(2000), strict=True)
    ranks = [rank(None, row[1:], row[0], uniform) for row, uniform in rows]
    assert stats.kstest(ranks, "uniform").pvalue > 0.01
