import shlex

import numpy as np
import pytest

import experiments
from experiments import Study
from experiments.cli import main
from experiments.metrics import NUMBERS
from experiments.runner import fitting, supervisor
from experiments.studies import STUDIES
from inla_core import FitError

BINARY = STUDIES["binary"]


def errors(scores, method):
    failed = scores[scores["failed"] & (scores["method"] == method)]
    return dict(zip(failed["replicate"], failed["error"], strict=True))


def test_each_kind_of_failure_is_recorded_for_that_fit_alone(bench, capfd):
    methods = ["kit.py:deadly", "kit.py:faulty", "kit.py:normal"]
    settings = {"methods": methods, "replicates": 7, "time_limit": 4, "out": "out"}
    scores = experiments.run("binary", jobs=1, **settings)

    assert errors(scores, "kit.py:deadly") == {
        1: "the fit passed the time limit of 4 s",
        3: "the fit ended its worker with exit status 0",
        4: "the fit ended its worker with SIGKILL",
    }
    faulty = errors(scores, "kit.py:faulty")
    assert list(faulty) == [1, 2, 3, 4]
    assert faulty[1].startswith("ZeroDivisionError: the method's own words (kit.py, line ")
    assert "unusable posterior" in faulty[2]
    assert "SystemExit" in faulty[3]
    assert "returned int" in faulty[4]
    assert errors(scores, "kit.py:normal") == {}
    assert len(scores) == 7 * 3 * len(BINARY.parameters)
    assert scores.loc[scores["failed"], list(NUMBERS)].isna().all(axis=None)
    assert np.isfinite(scores.loc[~scores["failed"], list(NUMBERS)]).all(axis=None)

    bench.wait_for(lambda: bench.is_gone((bench.path / "sleeper").read_text()))
    assert not supervisor.children
    printed = capfd.readouterr()
    assert "chatter" in printed.err and printed.out == ""
    assert "7 of 21 fits failed" in printed.err

    # Failures are results: the same command repeats none of them.
    bench.calls()
    assert experiments.run("binary", jobs=1, **settings).equals(scores)
    assert "Reusing 21 fits, with 0 to run" in capfd.readouterr().err


def test_a_timed_out_fit_is_run_again_under_another_limit(bench):
    (bench.path / "stall").touch()
    settings = {"methods": "kit.py:rough", "replicates": 8, "out": "out"}
    scores = experiments.run("binary", time_limit=3, jobs=1, **settings)
    assert list(errors(scores, "kit.py:rough")) == [6]
    (bench.path / "stall").unlink()
    bench.calls()
    assert not experiments.run("binary", jobs=0, **settings)["failed"].any()
    assert bench.calls() == ["rough 6"]


def test_a_run_with_failures_writes_its_tables_exits_1_and_says_how_to_replay(bench, capsys):
    command = ["run", "binary", "--replicates", "2", "--method", "kit.py:faulty", "--jobs", "0"]
    assert main(command) == 1
    table = (bench.path / "runs/binary/tables.csv").read_text()
    assert next(r for r in table.splitlines() if ",bias,kit.py:faulty," in r).split(",")[-2] == "1"
    replay = capsys.readouterr().err.split("replay: ")[1].splitlines()[0]
    before = (bench.path / "runs/binary/fits.log").read_bytes()

    assert main([*shlex.split(replay)[1:], "--jobs", "0"]) == 1
    printed = capsys.readouterr().err
    assert "replicate 1: ZeroDivisionError" in printed and "in faulty" in printed
    assert (bench.path / "runs/binary/fits.log").read_bytes() == before

    assert main([*command, "--retry-failed"]) == 1
    assert "Reusing 1 fit, with 1 to run" in capsys.readouterr().err


def test_a_failed_reference_fails_its_data_set_and_is_tried_again(bench, monkeypatch):
    working = fitting.quadrature_reference

    def failing(model, job):
        if job.replicate == 1:
            raise FitError("no convergence")
        return working(model, job)

    settings = {"methods": "kit.py:normal", "replicates": 2, "reference": "quadrature", "jobs": 0}
    monkeypatch.setattr(fitting, "quadrature_reference", failing)
    scores = experiments.run("binary", out="out", **settings)
    assert errors(scores, "kit.py:normal") == {1: "the reference failed: no convergence"}
    monkeypatch.setattr(fitting, "quadrature_reference", working)
    experiments.run("binary", out="out", **settings | {"methods": "kit.py:rough"})
    assert not experiments.run("binary", out="out", **settings)["failed"].any()


def test_a_data_set_that_cannot_be_simulated_is_a_failure_not_a_gap(bench):
    unlucky = experiments.studies.stream.data_seed(0, BINARY.design, 0)

    def simulate(seed):
        if seed == unlucky:
            raise ValueError("bad luck")
        return STUDIES["binary"].simulate(seed)

    study = Study(name="mine", design=BINARY.design, simulate=simulate, replicates=3)
    scores = experiments.run(study, methods="kit.py:normal", jobs=0)
    assert list(errors(scores, "kit.py:normal")) == [0]
    assert scores.groupby("replicate").size().tolist() == [7, 7, 7]


def test_compiling_counts_neither_against_the_limit_nor_as_time(bench):
    def compiling(model):
        import time

        from numba.core.compiler_lock import global_compiler_lock

        with global_compiler_lock:
            started = time.process_time()
            time.sleep(3)
            while time.process_time() < started + 0.5:
                pass
        return {name: np.arange(200.0) for name in model.internal_parameters}

    scores = experiments.run("binary", methods=compiling, replicates=1, time_limit=2, jobs=1)
    assert not scores["failed"].any()
    assert scores["seconds"].max() < 0.5


@pytest.mark.parametrize("jobs", [1, 2])
def test_workers_have_one_thread(bench, monkeypatch, jobs):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
        monkeypatch.setenv(name, "2")
    scores = experiments.run("binary", methods="kit.py:threads", replicates=jobs, jobs=jobs)
    assert scores.loc[scores["parameter"] == "t", "mean"].tolist() == pytest.approx([1] * jobs)
