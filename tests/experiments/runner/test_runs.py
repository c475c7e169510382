import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import experiments
import inla_core
from experiments.cli import main
from experiments.runner.methods import Method
from experiments.runner.schedule import Schedule
from experiments.runner.selection import select
from experiments.runner.tasks import Job, Outcome
from experiments.speed import harness
from experiments.speed.measurement import Settings
from experiments.store.finished import read_run
from experiments.store.run_data import HISTOGRAM, SCORE_TYPES
from experiments.store.shipped import find_reference
from experiments.studies import STUDIES
from reference_mcmc.libraries import load_libraries

EXAMPLES = Path(__file__).parents[3] / "examples"


def test_the_rows_are_those_of_fitting_by_hand(bench):
    scores = experiments.run("table1", methods="copula( xi=10 )", replicates=2, jobs=0)
    assert list(scores.columns) == list(SCORE_TYPES)
    assert not list(bench.path.glob("runs"))
    model = STUDIES["binary"].model(1)
    summary = inla_core.fit(model, method="copula(xi=10)").summary()
    reference = find_reference(model, 1000)
    for row in scores[scores["replicate"] == 1].itertuples():
        own, sd = summary.loc[row.parameter], reference.sd(row.parameter)
        assert (row.method, row.used) == ("copula(xi=10)", "copula")
        assert (row.q025, row.q975) == pytest.approx((own["q025"], own["q975"]))
        assert row.bias == pytest.approx((own["mean"] - reference.mean(row.parameter)) / sd)
        assert row.variance_ratio == pytest.approx((own["sd"] / sd) ** 2)
        assert row.seconds > 0


def test_the_example_study_against_quadrature_with_its_whole_report(tmp_path, capsys):
    study = str(EXAMPLES / "small_clusters.py")
    options = ["--reference", "quadrature", "--replicates", "2", "--jobs", "1"]
    options += ["--method", "quadrature", "--method", "laplace", "--out", str(tmp_path)]
    assert main(["run", study, *options]) == 0
    assert "Forty families" in capsys.readouterr().out
    assert str(EXAMPLES) not in (tmp_path / "report.html").read_text()
    scores = experiments.load_run(tmp_path)
    itself = scores[scores["method"] == "quadrature"]
    np.testing.assert_allclose(itself[["bias", "variance_ratio"]], [[0, 1]] * 6, atol=1e-12)
    np.testing.assert_allclose(itself["coverage"], 0.95, atol=2e-4)
    assert scores.loc[scores["method"] == "laplace", "abs_bias"].max() > 0.05


@pytest.mark.chains
def test_the_example_method_is_near_the_posterior(bench):
    load_libraries()
    import pytensor

    shutil.copy(EXAMPLES / "advi.py", bench.path)
    bench.edit("advi.py", "iterations: int = 20_000", "iterations: int = 1000")
    options = {"replicates": 1, "reference": "quadrature", "jobs": 0}
    # For so few iterations, compiling would take longer than it saves.
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        scores = experiments.run(EXAMPLES / "small_clusters.py", methods="advi.py:advi", **options)
    assert scores["error"].tolist() == [""] * 3
    assert scores["abs_bias"].max() < 2


@pytest.mark.chains
def test_fresh_chains_in_two_workers_judge_chains_with_another_seed(bench, capsys):
    options = ["--replicates", "2", "--seed", "7", "--reference", "mcmc", "--jobs", "2"]
    assert main(["run", "table1", *options, "--method", "mcmc", "--method", "copula"]) == 0
    assert "Running fresh chains for 2 data sets" in capsys.readouterr().err
    scores = experiments.load_run("runs/table1-seed7-mcmc")
    assert scores.loc[scores["method"] == "mcmc", "abs_bias"].between(1e-5, 0.25).all()
    assert len((bench.path / "runs/table1-seed7-mcmc/references.log").read_text().splitlines()) == 2


def test_a_method_may_return_a_data_frame():
    model = STUDIES["binary"].model(0)
    frame = pd.DataFrame(dict.fromkeys(model.internal_parameters, [-2.0, 0.0] * 16))
    posterior = Method.of(lambda model: frame).load()(model)
    assert posterior.marginal("sd[id]").mean == pytest.approx((np.e + 1) / 2)


def test_a_figure_keeps_its_one_data_set_and_has_curves(bench):
    options = {"methods": "laplace", "reference": "quadrature", "jobs": 0, "out": "out"}
    scores = experiments.run("figure1", replicates=5, **options)
    assert set(scores["replicate"]) == {0}
    curves = read_run(bench.path / "out").curves
    assert set(curves["method"]) == {HISTOGRAM, "laplace"}
    for _, curve in curves.groupby(["method", "parameter"]):
        assert np.trapezoid(curve["density"], curve["x"]) == pytest.approx(1, abs=0.01)


def test_the_papers_names():
    def names(*arguments):
        return [selected.study.name for selected in select(arguments)]

    assert names("table9", "table2", "binary") == ["binary", "two-rows"]
    assert names("figure2") == []
    assert len(names("figure4")) == 8
    assert names("paper", "beyond") == list(STUDIES)
    assert set(names("paper")) & set(names("beyond")) == {"crossed"}
    assert not any(STUDIES[name].table or STUDIES[name].figure for name in names("beyond"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run tabel1", "Did you mean table1?"),
        ("run absent.py", "there is no file absent.py"),
        ("run kit.py", "has no study"),
        ("run broken.py", "SyntaxError"),
        ("run unseeded.py", "two different data sets for one seed"),
        ("run binary --method lapalce", "Did you mean laplace?"),
        ("run binary --method kit.py", "name the function too"),
        ("run binary --method kit.py:absent", "has no function 'absent'"),
        ("run binary --method kit.py:SHIFT", "is not a function"),
        ("run binary --method absent:f", "there is no module absent"),
        ("run binary --replicates 0", "replicates must be from 1"),
        ("run binary --jobs -1", "jobs must be from 0"),
        ("run binary --time-limit nan", "time limit"),
        ("run binary --reference exact", "stored, mcmc, quadrature"),
        ("run binary --replicates 1 --out kit.py", "is a file"),
        ("run crossed --replicates 1 --reference quadrature", "cannot be the reference of study"),
        ("report absent", "is not the folder of a run"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(bench, capsys, arguments, cause):
    (bench.path / "broken.py").write_text("def (")
    example = (EXAMPLES / "small_clusters.py").read_text()
    (bench.path / "unseeded.py").write_text(example.replace("default_rng(seed)", "default_rng()"))
    assert main(arguments.split()) == 2
    printed = capsys.readouterr()
    assert cause in printed.err and printed.out == ""
    assert not (bench.path / "runs").exists()


def test_a_package_and_a_study_file_travel_as_their_text(bench):
    package = bench.path / "my_lab"
    package.mkdir()
    (package / "__init__.py").touch()
    (package / "numbers_used.py").write_text("DRAWS = [2.0, 4.0] * 16")
    (package / "fits.py").write_text(
        "from . import numbers_used\n"
        "def fit(model): return dict.fromkeys(model.internal_parameters, numbers_used.DRAWS)"
    )
    method = Method.of("my_lab.fits:fit")
    assert set(method.code.texts) == {"my_lab", "my_lab.fits", "my_lab.numbers_used"}
    # A worker without the client's disk has what was sent, and nothing else.
    sent = pickle.dumps(
        (method, select([shutil.copy(EXAMPLES / "small_clusters.py", package)])[0].source)
    )
    shutil.rmtree(package)
    for name in [name for name in sys.modules if name.startswith(("my_lab", "inla_bench_user"))]:
        del sys.modules[name]
    method, source = pickle.loads(sent)
    assert len(source.load()(0).response) == 160
    assert method.load()(STUDIES["binary"].model(0)).marginal("t").mean == 3


def test_list_names_every_study_within_100_columns(capsys):
    assert main(["list"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert set(STUDIES) <= {line.partition(" ")[0] for line in lines}
    assert max(map(len, lines)) <= 100


def test_help_loads_no_numerical_library():
    code = "import sys; from experiments.cli import main; main(['-h']); print(sorted(sys.modules))"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "check" in printed and "'typer'" in printed and "'numpy'" not in printed


@pytest.mark.parametrize(("seconds", "largest"), [(0.01, 50), (30.0, 1)])
def test_batches_grow_to_half_a_second_and_hold_each_job_once(seconds, largest):
    schedule = Schedule(Job("s", "d", n, n, 1000, str(n), "", b"", ()) for n in range(300))
    batches = []
    for batch in schedule.batches():
        batches.append([job.data_key for job in batch])
        schedule.finish(Outcome(batches[-1], seconds=seconds * len(batch)))
    assert [key for batch in batches for key in batch] == list(map(str, range(300)))
    assert max(map(len, batches)) in (largest, largest - 1)


def test_the_harness_benchmark_gives_its_ratios():
    cells = harness.measure(Settings(repeats=2, quick=True, chains=False)).measurements
    assert {"speedup", "overhead", "memory growth"} <= {cell.subject for cell in cells}
    assert all(cell.case == "fits" and cell.repeats == 2 for cell in cells)
    assert all(0 < cell.low <= cell.value <= cell.high < np.inf for cell in cells)
