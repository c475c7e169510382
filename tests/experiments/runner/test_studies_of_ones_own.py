"""Factors, scores against the truth, and the mistakes that a study can hold."""

import re
import shlex
import subprocess
import sys
from dataclasses import replace
from os import environ, getpid
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from joblib import Parallel, delayed
from scipy import stats

import experiments
from experiments import Study
from experiments.cli import main
from experiments.report.averages import average
from experiments.report.paired import differences_csv
from experiments.runner.api import plan_run
from experiments.runner.options import Options
from experiments.store.finished import read_run
from experiments.studies import STUDIES
from inla_core import InputError, Model

PRIORS = {"fixed": "normal(0, sd=1)", "sd[residual]": "exponential(1)"}
PLAIN = {"reference": "none", "jobs": 0}


def normal_data(seed, rows=4, mu=1.0, **others):
    y = np.random.default_rng(seed).normal(mu, 1, rows)
    return Model.from_arrays(y, family="gaussian", priors=PRIORS)


def shrunk(model, by=0.7):
    return {"Intercept": {"mean": by * model.response.mean(), "sd": 0.3}}


def unshrunk(model):
    return shrunk(model, 1.0)


def normal_means(**changes):
    fields = {"name": "means", "simulate": normal_data, "parameters": ("Intercept",)}
    return Study(**fields | {"truth": {"Intercept": 1.0}, "replicates": 3} | changes)


def closed_forms(by):
    error = stats.norm(by - 1, by / 2)
    return {
        "truth_bias": error.mean(),
        "empirical_se": error.std(),
        "rmse": np.hypot(error.mean(), error.std()),
        "truth_coverage": error.cdf(1.959964 * 0.3) - error.cdf(-1.959964 * 0.3),
        "width": 2 * 1.959964 * 0.3,
    }


def test_scores_and_their_errors_agree_with_closed_forms_and_repeated_runs(bench):

    study = normal_means(factors={"repeat": range(40)}, replicates=50)
    experiments.run(study, methods=[shrunk, unshrunk], out="out", **PLAIN)
    (bench.path / "paired.csv").write_text(differences_csv(average(read_run(bench.path / "out"))))
    table, paired = pd.read_csv("out/tables.csv"), pd.read_csv("paired.csv")
    exact, other = closed_forms(0.7), closed_forms(1.0)
    assert set(table["metric"]) == {"mean", *exact}
    for metric, value in exact.items():
        own = table[(table["metric"] == metric) & (table["method"] == "shrunk")]
        for rows, expected in (
            (own, value),
            (paired[paired["metric"] == metric], other[metric] - value),
        ):
            error = np.sqrt((rows["mcse"] ** 2).mean())
            assert len(rows) == 40
            assert rows["value"].mean() == pytest.approx(expected, abs=3.5 * error / 40**0.5 + 1e-5)
            # The sd of 40 repeats is itself good to 11%.
            assert rows["value"].std() == pytest.approx(error, rel=0.35, abs=1e-9)


def test_a_cell_depends_on_its_own_levels_alone(bench, capsys):
    study = normal_means(
        factors={"rows": [2, 7], "mu": [0.5, 2]}, truth=lambda rows, mu: {"Intercept": mu}
    )
    first = experiments.run(study, methods=shrunk, out="out", **PLAIN)
    assert list(first.columns[-2:]) == ["rows", "mu"] and (first["truth"] == first["mu"]).all()
    assert first["mean"].is_unique and experiments.load_run("out").equals(first)
    assert first["mean"].iloc[-1] == pytest.approx(
        0.7 * study.model(2, rows=7, mu=2).response.mean()
    )
    header = (bench.path / "out/tables.csv").read_text().splitlines()[0]
    assert (
        header == "study,table,metric,method,parameter,value,mcse,replicates,failed,paper,rows,mu"
    )

    grown = replace(study, factors={"mu": [2.0, 1, 0.5], "rows": [7, 2]})
    capsys.readouterr()
    second = experiments.run(grown, methods=shrunk, out="out", **PLAIN)
    assert "Reusing 12 fits, with 6 to run" in capsys.readouterr().err
    both = first.merge(second, on=["rows", "mu", "replicate"])
    assert len(both) == 12 and both["mean_x"].equals(both["mean_y"])


def test_studies_with_other_factors_and_with_none_share_a_run(bench):
    studies = [
        normal_means(name="a", factors={"kind": ["=x", 2], "flag": [True]}),
        normal_means(name="b", factors={"rows": np.array([3, 5])}),
        normal_means(name="c"),
    ]
    scores = experiments.run(studies, methods=shrunk, replicates=1, out="out", **PLAIN)
    assert scores["kind"].dropna().tolist() == ["=x", "2"]
    assert experiments.load_run("out")["rows"].dropna().tolist() == [3, 5]
    table = pd.read_csv("out/tables.csv", keep_default_na=False, dtype=str)
    cells = set(table[["study", "kind", "rows"]].itertuples(index=False, name=None))
    assert cells == {
        ("a", "'=x", ""),
        ("a", "2", ""),
        ("b", "", "3"),
        ("b", "", "5"),
        ("c", "", ""),
    }


def test_a_drawn_truth_has_its_rank_and_is_part_of_the_key(bench):
    def drawing(shift):
        return lambda seed: (normal_data(seed), {"Intercept": seed % 7 / 7 + shift})

    for shift in (0, 1):
        study = normal_means(simulate=drawing(shift), truth={})
        scores = experiments.run(study, methods=shrunk, out="out", **PLAIN)
        expected = stats.norm.cdf(scores["truth"], scores["mean"], 0.3)
        assert scores["truth_rank"].tolist() == pytest.approx(expected, abs=1e-9)


def test_a_truth_on_one_scale_gives_the_others():
    study = normal_means(truth={"sd[residual]": 2}, parameters=("log_prec[residual]",))
    scores = experiments.run(study, methods="laplace", replicates=1, **PLAIN)
    assert scores["truth"].tolist() == pytest.approx([-np.log(4)])


def old_generator(seed):
    return normal_data(stats.binom.rvs(1000, 0.4, random_state=seed))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"truth": {"intercept": 1}}, "has a truth for intercept, which its model lacks"),
        ({"simulate": lambda seed: (normal_data(seed), {"mu": seed})}, "has a truth for mu"),
        ({"truth": {"Intercept": "1"}}, "must be a number"),
        ({"truth": {"sd[residual]": -1}}, "cannot be -1"),
        ({"truth": lambda sigma: {}}, "the truth of study means failed"),
        ({"simulate": lambda seed: normal_data(0)}, "the same data set for every seed"),
        ({"simulate": old_generator}, r"default_rng\(seed\).*seed % 2\*\*32"),
        ({"factors": {"method": [1]}}, "a factor named method"),
        ({"factors": {"rows": 3}}, "needs a list of levels"),
        ({"factors": {"rows": [2, 2.0]}}, "each given once"),
        ({"factors": {"rows": [(2, 3)]}}, "Levels are numbers"),
        ({"factors": {"rows": [2, -1]}}, r"study means \(rows=-1\) gives no data set"),
    ],
)
def test_a_mistake_in_a_study_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        experiments.run(normal_means(**changes), methods=shrunk, **PLAIN)


def test_a_study_of_one_fixed_data_set_keeps_its_one(capsys):
    study = normal_means(simulate=lambda seed: normal_data(0), replicates=1)
    assert len(experiments.run(study, methods=shrunk, replicates=5, **PLAIN)) == 1
    assert "keeps its one" in capsys.readouterr().err


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize("rare", ["a", "b"])
def test_a_data_set_without_the_reference_level_fails_and_no_other(declared, rare):
    def simulate(seed):
        rng = np.random.default_rng(seed)
        arm = rng.choice(list("abc"), 50, p=[0.02 if level == rare else 0.49 for level in "abc"])
        arm = pd.Categorical(arm, categories=list("abc")) if declared else arm
        frame = pd.DataFrame({"y": rng.poisson(3, 50), "arm": arm})
        return Model.from_formula("y ~ arm", frame, family="poisson")

    study = Study(name="rare", simulate=simulate, replicates=12, parameters=("arm[c]",))
    scores = experiments.run(study, methods=lambda model: {"arm[c]": stats.norm()}, **PLAIN)
    lacking = [len(study.model(number).fixed_names) == 2 for number in range(12)]
    assert 0 < sum(lacking) < 12
    assert scores["failed"].tolist() == [lacks and rare == "a" for lacks in lacking]
    assert scores["error"][scores["failed"]].str.contains("reference level a of arm").all()


def test_the_callers_pool_is_left_alone():
    with Parallel(2) as pool:
        before = set(pool(delayed(getpid)() for _ in range(2)))
        experiments.run(normal_means(), methods=shrunk, reference="none", jobs=2)
        assert len(pool(delayed(getpid)() for _ in range(2))) == 2
        assert all(map(psutil.pid_exists, before))


def test_a_stream_without_greek_gets_the_list():
    command = [sys.executable, "-m", "experiments.cli", "list"]
    done = subprocess.run(
        command, env=environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True
    )
    assert done.returncode == 0 and "sigma" in done.stdout.decode("cp1252")


def test_a_factor_may_be_named_as_a_scale_is():
    def simulate(seed):
        frame = pd.DataFrame({"y": normal_data(seed).response, "size": list("abab")})
        return Model.from_formula("y ~ size", frame, family="gaussian")

    study = normal_means(simulate=simulate, parameters=("size[b]",), truth={"size[b]": -1})
    assert experiments.run(study, methods="laplace", replicates=1, **PLAIN)["truth"][0] == -1


def test_every_built_in_study_passes_these_checks():
    plan = plan_run(list(STUDIES), ["laplace"], Options(replicates=2, reference="none"))
    assert not any(data_set.error for part in plan.parts for data_set in part.data_sets)


@pytest.mark.slow
def test_the_page_on_a_study_of_ones_own_runs_as_written(tmp_path, monkeypatch):
    page = (Path(__file__).parents[3] / "docs" / "own-study.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    code = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    for name, text in zip(("study.py", "mine.py", "calibration.py"), code, strict=True):
        Path(name).write_text(text)
    for command in re.findall(r"```sh\n(.*?)```", page, re.DOTALL):
        words = shlex.split(command.replace("\\\n", ""))[1:]
        assert main([*words, "--jobs", "0", *["--replicates", "3"] * (words[0] == "run")]) == 0
    assert {"rows", "sigma"} <= set(pd.read_csv("runs/grid/differences.csv"))
    assert "mine" in Path("runs/calibration-none/calibration.csv").read_text()
    assert 'tests="2" failures="0"' in Path("accuracy.xml").read_text()
