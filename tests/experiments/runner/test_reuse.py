"""What a second command computes, and what it leaves alone."""

import dataclasses
import shutil
from pathlib import Path

import pandas as pd
import pytest

import experiments
from experiments.cli import main
from experiments.runner import fitting
from experiments.runner import methods as methods_module
from experiments.store.shipped import find_reference
from experiments.studies import STUDIES

EXAMPLE = Path(__file__).parents[3] / "examples" / "small_clusters.py"
ROUGH, NORMAL = "kit.py:rough", "kit.py:normal"


def run(study="binary", methods=ROUGH, replicates=2, out="out", **options):
    return experiments.run(
        study, methods=methods, replicates=replicates, out=out, jobs=0, **options
    )


@pytest.fixture
def chains(monkeypatch):
    """The data sets whose chains are asked for. A shipped reference stands in for them."""
    asked = []
    shipped = find_reference(STUDIES["binary"].model(0), 1000)

    def run_reference(model, ess, design, replicate):
        asked.append(replicate)
        return dataclasses.replace(shipped, key=fitting.reference_key(model, ess))

    monkeypatch.setattr(fitting, "run_reference", run_reference)
    monkeypatch.setattr(fitting, "compile_sampler", lambda model: None)
    return asked


def test_more_replicates_and_methods_compute_only_what_is_new(bench):
    run()
    assert bench.calls() == ["rough 0", "rough 1"]
    grown = run(methods=[ROUGH, NORMAL], replicates=3)
    assert bench.calls() == ["normal 0", "normal 1", "normal 2", "rough 2"]
    table = (bench.path / "out/tables.csv").read_bytes()

    assert run("table1", [NORMAL, ROUGH], 3).equals(grown)
    assert (bench.path / "out/tables.csv").read_bytes() == table
    assert experiments.load_run("out").equals(grown)
    assert set(run(replicates=1)["replicate"]) == {0}
    assert bench.calls() == []

    run(methods=[NORMAL, ROUGH], replicates=3, out="fresh")
    assert (bench.path / "fresh/tables.csv").read_bytes() == table


def test_a_changed_method_is_run_again_with_a_note(bench, capsys):
    before = run()
    bench.edit("kit.py", "SHIFT = 0.0", "SHIFT = 1.0")
    after = run()
    assert "2 results in this folder came from another" in capsys.readouterr().err
    moved = (after["mean"] - before["mean"])[after["parameter"] == "t"]
    assert moved.tolist() == pytest.approx([1, 1])


def test_a_changed_module_beside_the_method_is_seen(bench):
    (bench.path / "beside.py").write_text("CENTRE = 1\n")
    (bench.path / "mine.py").write_text(
        "def method(model):\n"
        "    from beside import CENTRE\n"
        "    return dict.fromkeys(model.internal_parameters, [CENTRE - 1, CENTRE + 1] * 16)\n"
    )
    assert run(methods="mine.py:method")["mean"].iloc[-1] == 1
    bench.edit("beside.py", "1", "2")
    assert run(methods="mine.py:method")["mean"].iloc[-1] == 2


def test_a_function_is_keyed_by_the_values_that_it_holds(bench):
    def centred(centre):
        return lambda model: dict.fromkeys(model.internal_parameters, [centre - 1, centre + 1] * 16)

    assert [run(methods=centred(c))["mean"].iloc[-1] for c in (1, 2)] == [1, 2]


def test_a_new_inla_core_is_run_again_but_its_references_are_not(bench, chains, monkeypatch):
    run(seed=7)
    bench.calls()
    monkeypatch.setattr(methods_module, "own_fingerprint", lambda name: "another version")
    run(seed=7)
    assert len(bench.calls()) == 2
    assert chains == [0, 1]


def test_another_seed_is_run_afresh_and_a_miss_is_announced(bench, chains, capsys):
    first = run()
    assert chains == []
    assert not run(seed=7)["mean"].equals(first["mean"])
    printed = capsys.readouterr().err
    assert "no stored reference for 2 data sets" in printed and "from another seed" in printed
    bench.calls()
    assert run().equals(first)
    assert bench.calls() == []


def test_fresh_chains_run_once_for_all_methods_and_studies_that_share_them(bench, chains):
    run(["binary", "remarks-binary"], reference="mcmc")
    run(methods=[ROUGH, NORMAL], reference="mcmc")
    assert chains == [0, 1]


def test_a_changed_prior_in_a_study_file_is_seen(bench, capsys):
    shutil.copy(EXAMPLE, "study.py")
    before = run("study.py", "laplace", reference="quadrature")
    assert not before["failed"].any()
    assert before["parameter"].tolist() == ["sd[family]", "Intercept", "x"] * 2
    bench.edit("study.py", "exponential(1)", "exponential(5)")
    after = run("study.py", "laplace", reference="quadrature")
    assert "2 results in this folder came from another" in capsys.readouterr().err
    assert after["mean"][0] < before["mean"][0]
    assert after["reference_mean"][0] < before["reference_mean"][0]


def test_verdicts_are_worked_out_only_when_asked(bench):
    assert run(methods="laplace", replicates=1)["trusted"].isna().all()
    assert run(methods="laplace", replicates=1, verdicts=True)["trusted"].notna().all()
    assert run(methods="laplace", replicates=1)["trusted"].isna().all()


def test_a_damaged_line_is_computed_again(bench, capsys):
    whole = run()
    bench.calls()
    bench.edit("out/fits.log", '"replicate":1', '"replicate":7')
    pd.testing.assert_frame_equal(run().drop(columns="seconds"), whole.drop(columns="seconds"))
    assert bench.calls() == ["rough 1"]
    assert "1 damaged line" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["tables.csv", "fits.log", "run.json", "README.md", "figures"])
def test_a_run_never_overwrites_a_file_that_it_did_not_make(bench, capsys, name):
    (bench.path / "out").mkdir()
    (bench.path / "out" / name).write_text("mine")
    assert main(["run", "binary", "--method", ROUGH, "--out", "out", "--replicates", "1"]) == 2
    assert name in capsys.readouterr().err
    assert (bench.path / "out" / name).read_text() == "mine"
    assert bench.calls() == []


def test_report_out_rewrites_only_its_own_files(bench):
    run()
    results = bench.path / "results"
    results.mkdir()
    (results / "speed.csv").write_text("theirs")
    for _ in range(2):
        assert main(["report", "out", "--out", "results"]) == 0
    shown = {path.name for path in results.iterdir()}
    assert shown == {"speed.csv", "tables.csv", ".inla-bench-report.json"}
    assert (results / "tables.csv").read_bytes() == (bench.path / "out/tables.csv").read_bytes()

    (bench.path / "other").mkdir()
    (bench.path / "other/tables.csv").write_text("theirs")
    assert main(["report", "out", "--out", "other"]) == 2
    assert (bench.path / "other/tables.csv").read_text() == "theirs"
